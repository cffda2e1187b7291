"""Gamma, N times the covariance of a group's moments, as blocks of rows T with Gamma = sum T'T.

With the data at hand, a row of T is the influence of a row of data, or of a cluster.
"""

from collections.abc import Iterator

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.data._blocks import blocks
from skpsem.data._design import RowScores
from skpsem.data._rows import Coding, Rows
from skpsem.moments._layout import MomentLayout, check_full_size
from skpsem.moments._sample import GroupSample, Handling, Sample
from skpsem.moments._shrinkage import unshrunk
from skpsem.moments.conditional._ordinal import conditional_influence
from skpsem.moments.missing._saturated import SaturatedLikelihood
from skpsem.moments.ordinal._lacking import Collapsed
from skpsem.moments.ordinal._polychoric import LatentMoments, latent_influence, latent_variances

# A Gamma of up to 8 MB is kept, as the errors, the test and the residuals each need it.
_MOST_KEPT_MOMENTS = 1000


def gamma_roots(sample: Sample, group: int, exact: bool = False) -> Iterator[Floats]:
    """Yield roots of Gamma: from the rows, or else a given `acov`, or else normal theory.

    Beside ordinal columns, only an `exact` one holds for continuous columns that are not normal.
    """
    kept = _kept_by_shrinkage(sample)
    for root in _unshrunk_roots(sample, group, exact):
        yield root * kept if sample.handling.shrinkage else root


def _kept_by_shrinkage(sample: Sample) -> Floats:
    layout = MomentLayout(sample.coding)
    is_pair = (layout.left != layout.right) & ~layout.is_given[[layout.left, layout.right]].any(
        axis=0
    )
    is_shrunk = np.append(np.zeros(layout.n_first, dtype=bool), is_pair)
    return 1 - sample.handling.shrinkage * is_shrunk


def _unshrunk_roots(sample: Sample, group: int, exact: bool) -> Iterator[Floats]:
    layout, moments = MomentLayout(sample.coding), unshrunk(sample, group)
    if moments.acov is not None:
        sizes, axes = np.linalg.eigh(moments.acov)
        yield (axes * np.sqrt(np.maximum(sizes, 0))).T
    elif sample.source != "rows":
        yield from _normal_roots(moments, layout)
    else:
        design = sample.design("The moments' covariance", group)
        rows = design.rows
        if layout.has_ordinal:
            parts = _ordinal_influence(rows, moments, layout, sample.coding, exact)
            if moments.lacks:
                parts = ((at, _with_lacking(part, moments, layout)) for at, part in parts)
        elif moments.gaps is not None:
            parts = SaturatedLikelihood(moments).influence(rows.values, layout)
        else:
            parts = _complete_influence(rows.values, moments, layout, sample.handling)
        yield from design.roots(parts)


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
    if coding.covariates and MomentLayout(coding).size <= _MOST_KEPT_MOMENTS:
        return gamma(sample, group).diagonal()
    is_simple = rows is not None and rows.survey is None and not coding.design_columns
    if coding.has_ordinal and not coding.covariates and rows is not None and is_simple:
        rows, moments, layout = rows.of_group(group), unshrunk(sample, group), MomentLayout(coding)
        variances = latent_variances(*_as_estimated(rows, moments, layout), rows.weights)
        return _with_lacking(variances, moments, layout) * _kept_by_shrinkage(sample) ** 2
    return np.sum([np.einsum("ij,ij->j", root, root) for root in gamma_roots(sample, group)], 0)


def _ordinal_influence(
    rows: Rows, moments: GroupSample, layout: MomentLayout, coding: Coding, exact: bool
) -> RowScores:
    values, n_categories, latent = _as_estimated(rows, moments, layout)
    if moments.coordinates is None:
        return latent_influence(values, n_categories, latent, rows.weights, exact)
    coding = Collapsed(moments.lacks).coding(coding) if moments.lacks else coding
    return conditional_influence(
        values, rows.each_weight, coding, latent, moments.coordinates, exact
    )


def _as_estimated(
    rows: Rows, moments: GroupSample, layout: MomentLayout
) -> tuple[Floats, Ints, LatentMoments]:
    """Return the codes, their counts and their moments, in the categories that the group has."""
    latent = LatentMoments(moments.thresholds, moments.mean, moments.cov, (), ())
    if not moments.lacks:
        return rows.values, layout.n_categories, latent
    collapsed = Collapsed(moments.lacks)
    return collapsed.recode(rows.values), collapsed.n_categories, collapsed.narrow(latent)


def _with_lacking(values: Floats, moments: GroupSample, layout: MomentLayout) -> Floats:
    """Put zeros for the moments that the group lacks into the last axis."""
    wide = np.zeros((*values.shape[:-1], layout.size))
    wide[..., ~layout.is_lacking(moments)] = values
    return wide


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
