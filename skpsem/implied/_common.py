"""The directions in which common values and their deviations trade off at no cost."""

import numpy as np
from scipy import sparse

from skpsem._typing import Bools, Floats, Ints
from skpsem.model._table import COMMON, ParameterTable

_FLAT = 1e-10  # an eigenvalue of a sum of unit vectors' outer products


class ArbitraryDirections:
    """At a stack of points, with their active entries.

    A common value is arbitrary if every group deviates from it. So is the factors' origin, unless
    some item deviates in a loading and yet keeps its common intercept and some threshold.
    """

    def __init__(self, table: ParameterTable, thetas: Floats, active: Bools) -> None:
        self._table, self._theta, p = table, thetas[0], len(table.observed)
        is_held = ~np.pad(active, [(0, 0), (0, 1)])[:, table.index]
        n_common, own = int(np.count_nonzero(table.group == COMMON)), table.is_increment
        self._is_arbitrary = ~_any_by(table.base, own, n_common, is_held) & ~is_held[:, :n_common]

        # Each factor is known by its first copy, which is that of the common loadings.
        loadings = np.flatnonzero(own & table.is_loading)
        first = np.zeros(len(table.variables), dtype=np.intp)
        first[table.right[loadings]] = table.right[table.base[loadings]]
        factors, self._factor = np.unique(first[p:], return_inverse=True)
        cell, n_cells = table.group * p + table.left, table.n_groups * p
        is_anchored = _any_by(cell, own & table.is_intercept, n_cells, is_held)
        has_none = np.bincount(cell[own & table.is_threshold], minlength=n_cells) == 0
        is_anchored &= _any_by(cell, own & table.is_threshold, n_cells, is_held) | has_none
        slopes = np.zeros((len(thetas), n_cells, len(factors)))
        at = cell[loadings], self._factor[table.right[loadings] - p]
        slopes[:, *at] = table.own_values(thetas)[:, loadings] * is_anchored[:, at[0]]
        slopes /= np.maximum(np.linalg.norm(slopes, axis=2, keepdims=True), 1e-300)
        self._sizes, self._axes = np.linalg.eigh(np.nan_to_num(slopes.transpose(0, 2, 1) @ slopes))

    def counts(self) -> Ints:
        """Return their number at each point."""
        return self._is_arbitrary.sum(axis=1) + (self._sizes < _FLAT).sum(axis=1)

    def restrictions(self, at_bound: Bools) -> Floats:
        """Return rows over theta that remove those of the first point which no bound removes."""
        table, p = self._table, len(self._table.observed)
        entries = table.index[np.flatnonzero(self._is_arbitrary[0])]
        shifts = self._axes[0][:, self._sizes[0] < _FLAT].T
        moves = self._held_loadings(at_bound) @ shifts.T
        sizes, axes = np.linalg.eigh(moves.T @ moves)
        shifts = axes[:, sizes < _FLAT].T @ shifts
        rows = np.zeros((len(entries) + len(shifts), table.n_parameters))
        rows[np.arange(len(entries)), entries] = 1
        means = np.flatnonzero(table.is_intercept & (table.left >= p))
        rows[len(entries) :, table.index[means]] = shifts[:, self._factor[table.left[means] - p]]
        return rows

    def _held_loadings(self, at_bound: Bools) -> Floats:
        """Return the common loadings, as unit rows, of the items whose intercept is at a bound."""
        table, p = self._table, len(self._table.observed)
        is_common = table.group == COMMON
        is_held = (table.is_intercept & table.by_row(at_bound))[is_common] & ~self._is_arbitrary[0]
        at = np.flatnonzero(is_common & table.is_loading)
        loadings = np.zeros((p, len(self._sizes[0])))
        loadings[table.left[at], self._factor[table.right[at] - p]] = table.totals(self._theta)[at]
        held = loadings[table.left[is_common][is_held]]
        return held / np.linalg.norm(held, axis=1, keepdims=True)


def _any_by(key: Ints, rows: Bools, size: int, marks: Bools) -> Bools:
    """Tell for each point and each value of `key` whether one of these rows is marked."""
    at = np.flatnonzero(rows)
    belongs = sparse.csr_array((np.ones(len(at)), (key[at], at)), (size, len(key)))
    return (belongs @ marks.T).T > 0
