"""Gamma, N times the covariance of a group's moments, as blocks of rows T with Gamma = sum T'T.

With the data at hand, a row of T is the influence of a row of data.
"""

from collections.abc import Iterator

import numpy as np

from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.sample._blocks import blocks
from skpsem.sample._layout import MomentLayout, check_full_size
from skpsem.sample._polychoric import LatentMoments, latent_influence, latent_variances
from skpsem.sample._sample import GroupSample, Handling, Rows, Sample
from skpsem.sample._saturated import SaturatedLikelihood
from skpsem.sample._shrinkage import unshrunk

# A Gamma of up to 8 MB is kept, as the errors, the test and the residuals each need it.
_MOST_KEPT_MOMENTS = 1000


def stored_rows(sample: Sample, purpose: str) -> Rows:
    if sample.rows is None:
        remedy = (
            "with store_data=True, on a frame in memory: a Dask frame's rows are never collected"
            if sample.source == "rows"
            else "with fit(), not fit_moments()"
        )
        raise OptionError(f"{purpose} needs the data's rows, and this fit has none. Fit {remedy}.")
    return sample.rows


def has_gamma(sample: Sample) -> bool:
    """Whether Gamma is known without assuming normal data."""
    return sample.rows is not None or sample.groups[0].acov is not None


def require_gamma(sample: Sample, purpose: str) -> None:
    if not has_gamma(sample):
        stored_rows(sample, purpose)


def row_scales(rows: Rows, n: float) -> Floats:
    """What multiplies each of a group's rows so that cross-products estimate a covariance."""
    frequency = np.ones(len(rows)) if rows.frequency is None else rows.frequency
    survey = 1.0 if rows.survey is None else rows.survey * n / (frequency @ rows.survey)
    return np.sqrt(frequency / n) * survey


def gamma_roots(sample: Sample, group: int) -> Iterator[Floats]:
    """From the rows, or else a given `acov`, or else under normal theory."""
    kept = _kept_by_shrinkage(sample)
    for root in _unshrunk_roots(sample, group):
        yield root * kept if sample.handling.shrinkage else root


def _kept_by_shrinkage(sample: Sample) -> Floats:
    layout = MomentLayout(sample.coding)
    is_shrunk = np.append(np.zeros(layout.n_first, dtype=bool), layout.left != layout.right)
    return 1 - sample.handling.shrinkage * is_shrunk


def _unshrunk_roots(sample: Sample, group: int) -> Iterator[Floats]:
    layout, moments = MomentLayout(sample.coding), unshrunk(sample, group)
    if moments.acov is not None:
        sizes, axes = np.linalg.eigh(moments.acov)
        yield (axes * np.sqrt(np.maximum(sizes, 0))).T
    elif sample.source != "rows":
        yield from _normal_roots(moments, layout)
    else:
        rows = stored_rows(sample, "The moments' covariance").of_group(group).normalized()
        scales = row_scales(rows, moments.n)[:, None]
        if layout.has_ordinal:
            latent = _latent(moments)
            parts = latent_influence(rows.values, layout.n_categories, latent, rows.weights)
        elif moments.gaps is not None:
            parts = SaturatedLikelihood(moments).influence(rows.values, layout)
        else:
            parts = _complete_influence(rows.values, moments, layout, sample.handling)
        for block, influence in parts:
            yield influence * scales[block]


def gamma(sample: Sample, group: int) -> Floats:
    size = MomentLayout(sample.coding).size
    check_full_size(size)
    if group in sample.gammas:
        return sample.gammas[group]
    matrix = sum((root.T @ root for root in gamma_roots(sample, group)), np.zeros((size, size)))
    if size <= _MOST_KEPT_MOMENTS:
        matrix.flags.writeable = False
        sample.gammas[group] = matrix
    return matrix


def gamma_diagonal(sample: Sample, group: int) -> Floats:
    coding, rows = sample.coding, sample.rows
    if coding.has_ordinal and rows is not None and rows.survey is None:
        rows, latent = rows.of_group(group), _latent(unshrunk(sample, group))
        variances = latent_variances(rows.values, coding.n_categories, latent, rows.weights)
        return variances * _kept_by_shrinkage(sample) ** 2
    return np.sum([np.einsum("ij,ij->j", root, root) for root in gamma_roots(sample, group)], 0)


def _latent(moments: GroupSample) -> LatentMoments:
    return LatentMoments(moments.thresholds, moments.mean, moments.cov, (), ())


def _complete_influence(
    values: Floats, moments: GroupSample, layout: MomentLayout, handling: Handling
) -> Iterator[tuple[slice, Floats]]:
    p, left, right = len(layout.columns), layout.left, layout.right
    centre = moments.cov[left, right] * (1 - handling.ddof / moments.n)
    for block in blocks(len(values), layout.size, at_least=16):
        centred = values[block, :p] - moments.mean[:p]
        products = centred[:, left] * centred[:, right] - centre
        yield block, np.hstack([centred, products])


def _normal_roots(moments: GroupSample, layout: MomentLayout) -> Iterator[Floats]:
    # With S = C C', the moments are linear in the uncorrelated moments of standard normals.
    p, left, right = len(layout.columns), layout.left, layout.right
    sizes, axes = np.linalg.eigh(moments.cov)
    root = (axes * np.sqrt(np.maximum(sizes, 0))).T
    yield np.hstack([root, np.zeros((p, len(left)))])
    for k in range(p):
        products = root[k, left] * root[k:, right] + root[k:, left] * root[k, right]
        products[0] /= np.sqrt(2)
        yield np.hstack([np.zeros((p - k, p)), products])
