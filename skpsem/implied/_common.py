"""The directions in which common values and their deviations trade off at no cost."""

import numpy as np
from scipy import linalg

from skpsem._typing import Bools, Floats
from skpsem.model._table import COMMON, ParameterTable


def common_restrictions(table: ParameterTable, theta: Floats, active: Bools) -> Floats:
    """Return rows over theta that remove those directions, one for each.

    A common value is arbitrary if every group deviates from it. So is the factors' origin, unless
    some item deviates in a loading and yet keeps a common intercept or threshold.
    """
    is_open, is_own = table.by_row(active), table.is_increment
    n_held = np.bincount(
        table.base[is_own], ~is_open[is_own], np.count_nonzero(table.group == COMMON)
    )
    arbitrary = np.flatnonzero((n_held == 0) & is_open[: len(n_held)])
    rows = np.zeros((len(arbitrary), len(theta)))
    rows[np.arange(len(arbitrary)), table.index[arbitrary]] = 1

    p, loadings = len(table.observed), np.flatnonzero(is_own & table.is_loading)
    cell, is_held = table.group * p + table.left, is_own & ~is_open
    is_anchored = np.isin(cell[loadings], cell[is_held & table.is_intercept]) & (
        np.isin(cell[loadings], cell[is_held & table.is_threshold])
        | ~np.isin(table.left[loadings], table.left[table.is_threshold])
    )
    # Each factor is known by its first copy, which is that of the common loadings.
    first = np.zeros(len(table.variables), dtype=np.intp)
    first[table.right[loadings]] = table.right[table.base[loadings]]
    factors, loadings = np.unique(first[p:]), loadings[is_anchored]
    cells, slopes = (
        np.unique(cell[loadings], return_inverse=True)[1],
        table.own_values(theta)[loadings],
    )
    design = np.zeros((cells.max(initial=0) + 1, len(factors)))
    design[cells, factors.searchsorted(first[table.right[loadings]])] = slopes
    design /= np.maximum(np.abs(design).max(axis=1, keepdims=True), 1e-300)
    shifts = linalg.null_space(design.T @ design, 1e-12).T
    means = np.flatnonzero(table.is_intercept & (table.left >= p))
    origins = np.zeros((len(shifts), len(theta)))
    origins[:, table.index[means]] = shifts[:, factors.searchsorted(first[table.left[means]])]
    return np.vstack([rows, origins])
