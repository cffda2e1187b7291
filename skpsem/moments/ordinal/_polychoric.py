"""The moments of the normal responses behind ordinal columns, and their sampling covariance.

Throughout, `values` is (n_rows, p) with NaN for gaps, and its ordinal columns hold the codes
0, ..., K - 1. `n_categories` gives each column's K, or 0 for a continuous one. `weights` are
non-negative, and a weight of 2 stands for the row twice.
The moment vector is laid out as `MomentPositions` says.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.moments.ordinal._influence import Influence
from skpsem.moments.ordinal._margins import Margins, fit_margins
from skpsem.moments.ordinal._polyserial import (
    fit_pearson,
    fit_polyserial,
    pearson_pairs,
    polyserial_pairs,
)
from skpsem.moments.ordinal._search import LATENT_CAP, PEARSON_CAP
from skpsem.moments.ordinal._tables import fit_polychoric, tables_by_shape


@dataclass(frozen=True)
class LatentMoments:
    """Two-step estimates. Pairs are (i, j) with i < j, in order.

    Attributes
    ----------
    thresholds : tuple of p arrays
        Empty for a continuous column.
    mean : ndarray of shape (p,)
        0 for an ordinal column.
    cov : ndarray of shape (p, p)
        With divisor N, and variance 1 for an ordinal column. Each entry is estimated on its own,
        so the matrix need not be positive definite.
    sparse_pairs : tuple of pairs
        Ordinal columns, other than the extreme ones, whose cross-table is one-sided: its empty
        cells leave no discordant pair of rows, or no concordant one.
    extreme_pairs : tuple of pairs
        Columns whose correlation was capped: at ±0.999, or at ±(1 - 1e-8) if both are continuous.
    """

    thresholds: tuple[Floats, ...]
    mean: Floats
    cov: Floats
    sparse_pairs: tuple[tuple[int, int], ...]
    extreme_pairs: tuple[tuple[int, int], ...]


def latent_moments(
    values: Floats, n_categories: Ints, weights: Floats | None = None
) -> LatentMoments:
    """Estimate thresholds and polychoric, polyserial and Pearson covariances (Muthén 1984).

    Each margin comes from the rows that have its column, and each correlation, given the margins,
    from the rows that have both. A 2 x 2 table with one empty cell has half a row moved there.
    """
    weights = _row_weights(values, weights)
    thresholds, mean, variance = fit_margins(values, n_categories, weights)
    margins = Margins(thresholds, mean, variance)
    ordinal, continuous = margins.ordinal, margins.continuous

    rho = np.zeros((len(mean), len(mean)))
    is_sparse = np.zeros(rho.shape, dtype=bool)
    counts = margins.cross_tables(values, weights)
    for tables in tables_by_shape(margins):
        cells = counts[tables.cells]
        rho[tables.first, tables.second] = fit_polychoric(tables, cells)
        is_sparse[tables.first, tables.second] = _is_one_sided(cells > 0)
    x, y = polyserial_pairs(margins)
    rho[ordinal[x], continuous[y]] = fit_polyserial(margins, values, weights)
    x, y = pearson_pairs(margins)
    rho[continuous[x], continuous[y]] = fit_pearson(margins, values, weights)
    rho = rho + rho.T

    cov = rho * np.outer(np.sqrt(variance), np.sqrt(variance))
    np.fill_diagonal(cov, variance)
    cap = np.full(rho.shape, LATENT_CAP)
    cap[np.ix_(continuous, continuous)] = PEARSON_CAP
    is_extreme = np.abs(rho) >= cap
    return LatentMoments(thresholds, mean, cov, _pairs(is_sparse & ~is_extreme), _pairs(is_extreme))


def _is_one_sided(is_occupied: Bools) -> Bools:
    """Tell whether Goodman and Kruskal's gamma is ±1 in each of these cross-tables.

    Then no two rows speak against a perfect correlation, and the estimate rests on the empty cells.
    Other empty cells, as in the corners of two Likert items' table, do no harm.
    """

    def has_concordant(cells: Bools) -> Bools:
        up_to = np.logical_or.accumulate(np.logical_or.accumulate(cells, axis=1), axis=2)
        return np.any(cells[:, 1:, 1:] & up_to[:, :-1, :-1], axis=(1, 2))

    return ~(has_concordant(is_occupied) & has_concordant(is_occupied[:, ::-1]))


def latent_influence(
    values: Floats,
    n_categories: Ints,
    moments: LatentMoments,
    weights: Floats | None = None,
    exact: bool = False,
) -> Iterator[tuple[slice, Floats]]:
    """Yield rows and their influence on the moment vector, a few megabytes at a time.

    With N the sum of the weights, Gamma = (influence * weights[:, None]).T @ influence / N is N
    times the moments' asymptotic covariance, as lavaan estimates it. That estimate takes outer
    products of scores for the information, so it relies on the continuous columns being normal,
    unless it is `exact`.

    A row of weight zero has no influence. A capped correlation has no asymptotic distribution;
    its scores are taken at 0, which gives it a finite and cautious variance.
    """
    return _influence(values, n_categories, moments, weights, exact).blocks()


def latent_variances(
    values: Floats, n_categories: Ints, moments: LatentMoments, weights: Floats | None = None
) -> Floats:
    """Return the diagonal of the Gamma of `latent_influence`; for ordinal pairs, from tables."""
    return _influence(values, n_categories, moments, weights).variances()


def _influence(
    values: Floats,
    n_categories: Ints,
    moments: LatentMoments,
    weights: Floats | None,
    exact: bool = False,
) -> Influence:
    n_cuts = [len(cuts) for cuts in moments.thresholds]
    if not np.array_equal(n_cuts, np.maximum(n_categories, 1) - 1):
        raise ValueError("The moments were estimated with other numbers of categories.")
    weights = _row_weights(values, weights)
    return Influence(
        values, weights, n_categories, moments.thresholds, moments.mean, moments.cov, exact
    )


def _row_weights(values: Floats, weights: Floats | None) -> Floats:
    return np.ones(len(values)) if weights is None else np.asarray(weights, dtype=np.float64)


def _pairs(mask: Bools) -> tuple[tuple[int, int], ...]:
    return tuple((i, j) for i, j in np.argwhere(np.triu(mask, 1)).tolist())
