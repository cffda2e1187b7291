"""Whether the automatic grid's best point has wandered in the factors' rotation.

Where MCP or SCAD is flat, it no longer holds the rotation. Real items have many small
cross-loadings, and a path then drifts to whichever rotation zeroes a few more of them in this
sample. The lasso never does, so its solution is the yardstick.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from skpsem._typing import Bools, Floats
from skpsem.implied._units import natural_units
from skpsem.inference._fit import Fit
from skpsem.model._table import ParameterTable
from skpsem.moments.levels._sample import count_clusters
from skpsem.optimize.path._path import PathRequest

# The share of its slope at zero that the penalty on loadings keeps once it has drifted: the least
# at which halves of the bfi items agree. Without anchors nothing else holds the rotation.
_ANCHORED_SHARE, _UNANCHORED_SHARE = 0.45, 0.65
# Both are over the root of N: a turn of one factor toward another that sampling error does not
# explain, and a standardized loading that is beyond doubt.
_TURN, _CLEAR = 2.5, 6


def may_drift(table: ParameterTable, request: PathRequest) -> bool:
    """Tell whether a path is to be watched. Stated grids never are."""
    is_automatic = request.grid.lam is None and request.grid.delta is None
    return is_automatic and not request.lasso_share and len(table.latent) > 1


def needed_lasso_share(fit: Fit) -> float:
    """Return the share of the lasso with which to trace the path again, or 0 if it may stay."""
    if not _has_drifted(fit):
        return 0.0
    return _UNANCHORED_SHARE if fit.path.is_unanchored else _ANCHORED_SHARE


def _has_drifted(fit: Fit) -> bool:
    """Whether BIC's best point is a rotation away from its best under the lasso."""
    table, path = fit.table, fit.path
    is_lasso = np.isinf(path.delta).all(axis=1)
    if not may_drift(table, fit.request) or not is_lasso.any():
        return False
    bic = np.where(path.converged & np.isfinite(fit.measures["bic"]), fit.measures["bic"], np.inf)
    points = [int(np.where(is_lasso, bic, np.inf).argmin()), int(bic.argmin())]
    best = _as_matrix(fit, table.totals(path.theta[points[1]]) / natural_units(table, path.sd))
    sizes, is_doubtful = np.abs(best), _as_matrix(fit, table.by_row(fit.is_selectable)) != 0
    is_kept = is_doubtful & (sizes > 0) & (sizes < sizes.max(axis=1, keepdims=True))
    kept = (sizes * _root_n(fit))[is_kept]
    # If most cross-loadings are large, the data are sparse, and the lasso is the one that is off.
    is_sparse = np.sum(kept < _CLEAR) <= len(kept) / 4
    if is_sparse or not np.isfinite(bic[points]).all():
        return False
    return has_turned(fit, *path.theta[points])


def has_turned(fit: Fit, first: Floats, second: Floats) -> bool:
    """Tell whether two estimates differ in the factors' rotation by more than sampling error."""
    table = fit.table
    values = table.totals(np.array([first, second])) / natural_units(table, fit.path.sd)
    before, after, can_load = (_as_matrix(fit, one) for one in (*values, table.index >= 0))
    root_n, is_unanchored = _root_n(fit), fit.path.is_unanchored
    return any(
        _turn(before[:, at], after[:, at], can_load[:, at] != 0, is_unanchored) > _TURN / root
        for root in np.unique(root_n)
        for at in [root_n == root]
    )


def _root_n(fit: Fit) -> Floats:
    """By factor, the root of the number of rows, or between clusters of those."""
    is_between = fit.table.is_between[len(fit.table.observed) :]
    return np.sqrt(np.where(is_between, count_clusters(fit.sample), fit.sample.n))


def _as_matrix(fit: Fit, by_row: Floats | Bools) -> Floats:
    """The loadings, with the groups' variables below each other and a column for each factor."""
    table, p = fit.table, len(fit.table.observed)
    rows = np.flatnonzero(table.is_loading & (table.right >= p))
    matrix = np.zeros((table.n_groups, len(table.variables), len(table.latent)))
    matrix[table.group[rows], table.left[rows], table.right[rows] - p] = by_row[rows]
    return matrix.reshape(-1, len(table.latent))


def _turn(first: Floats, second: Floats, can_load: Bools, is_unanchored: bool) -> float:
    """The largest share of one factor's `first` loadings that another has taken on in `second`."""
    is_live = first.any(axis=0), second.any(axis=0)
    if is_live[0].sum() != is_live[1].sum() or is_live[0].sum() < 2:
        return 0.0
    mixing = np.abs(np.linalg.lstsq(first[:, is_live[0]], second[:, is_live[1]], rcond=None)[0])
    if is_unanchored:
        mixing = mixing[:, linear_sum_assignment(-mixing)[1]]
    # A factor can turn only toward another whose items may load on it.
    n_barred = (first[:, is_live[0]] != 0).T @ (1.0 - can_load[:, is_live[1]])
    can_turn = (n_barred == 0) & ~np.eye(len(mixing), dtype=bool)
    return float((can_turn * mixing / np.maximum(mixing.diagonal(), 1e-6)).max())
