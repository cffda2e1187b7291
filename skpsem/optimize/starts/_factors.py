"""Rough loadings for each factor, from the correlations of its indicators."""

from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.linalg import lapack

from skpsem._typing import Bools, Floats, Ints
from skpsem.model._table import ParameterTable
from skpsem.optimize.starts._composites import rough_weights

_NO_GAIN = 1e-8  # in the varimax criterion; far less than matters to a start


class RoughFactors:
    """Correlations and standard deviations of all variables, with factors as if observed.

    `loadings[i, f]` is a standardized loading. `is_unanchored` says that a factor has only
    penalized paths, so that it vanishes where the penalized parameters are zero.
    """

    def __init__(self, table: ParameterTable, cov: Floats) -> None:
        self.table, p, size = table, len(table.observed), len(table.variables)
        self.sd = np.ones(size)
        self.sd[:p] = np.sqrt(np.diag(cov))
        self.correlation, self.loadings = np.eye(size), np.zeros((size, size))
        self.correlation[:p, :p] = cov / np.outer(self.sd[:p], self.sd[:p])
        self.is_unanchored = False

        self.fixed = table.fixed_values + table.target
        at = self._is_main(table.left) & table.is_variance
        self.fixed_variance = np.zeros(size)
        self.fixed_variance[table.left[at]] = self.fixed[at]
        self.is_exact = np.zeros(size, dtype=bool)
        self.is_exact[table.left[at]] = table.is_fixed[at] & (self.fixed[at] == 0)
        paths = np.flatnonzero(
            self._is_main(table.other_variable) & table.is_path & (table.right >= p)
        )
        paths = paths[(table.index[paths] >= 0) | (self.fixed[paths] != 0)]
        self._may_anchor = ~table.by_row(table.is_penalized) | (table.target != 0)
        origins = table.right[paths]
        self.indicators = {f: self._indicators(paths[origins == f]) for f in range(p, size)}
        self._estimate_all()
        for composite, total, components in table.composites:
            if max(components) < p:
                self._estimate_composite(composite, total, np.array(components))

    def _indicators(self, paths: np.ndarray) -> np.ndarray:
        table = self.table
        if len(loadings := paths[table.is_loading[paths]]):
            paths = loadings
        anchors = paths[self._may_anchor[paths]]
        self.is_unanchored |= len(paths) > len(anchors) == 0
        return anchors if len(anchors) else paths

    def _estimate_all(self) -> None:
        # Factors that nothing tells apart are extracted together and rotated.
        alike: dict[object, list[int]] = {}
        children = {f: self.table.left[rows].tolist() for f, rows in self.indicators.items()}
        for factor, rows in self.indicators.items():
            is_plain = len(rows) and not np.count_nonzero(self.fixed[rows])
            alike.setdefault(frozenset(children[factor]) if is_plain else factor, []).append(factor)
        leaders = {factors[0]: factors for factors in alike.values()}
        try:
            graph = {f: [c for c in found if c in children] for f, found in children.items()}
            order = list(TopologicalSorter(graph).static_order() if any(graph.values()) else graph)
        except CycleError:
            order = list(children)
        every = [child for leader in leaders for child in children[leader]]
        self.n_parents = np.bincount(np.array(every, dtype=int), minlength=len(self.sd))
        for factor in order:
            if factor in leaders:
                self._estimate(leaders[factor])

    def _estimate(self, factors: list[int]) -> None:
        rows = self.indicators[factors[0]]
        items = self.table.left[rows]
        for factor in factors:
            self.sd[factor] = max(self.fixed_variance[factor], 0) ** 0.5 or 1
        if not len(rows):
            return
        with_items = self.correlation.take(items, 0)
        loadings = _principal_axes(with_items.take(items, 1), len(factors))
        if len(items) == 1 and self.is_exact[items[0]]:
            loadings[:] = 1
        marker, n_sharing = self.fixed[rows] / self.sd[items], np.sqrt(self.n_parents[items])
        marker_size = marker @ marker
        for factor, column in zip(factors, loadings.T, strict=True):
            if column @ (marker if marker_size else column**2) < 0:
                column = -column
            shared = self.loadings[items, factor] = column / n_sharing
            if not self.fixed_variance[factor] > 0:
                self.sd[factor] = (
                    max(shared @ marker / marker_size, 0.05 / np.sqrt(marker_size))
                    if marker_size
                    else np.abs(shared) @ self.sd[items] / len(items)
                )
            with_all = _within(column @ with_items / (column @ column), 0.9)
            with_all[items], with_all[factors] = column, 0
            with_all[factor] = 1
            self.correlation[factor] = self.correlation[:, factor] = with_all

    def _estimate_composite(self, composite: int, total: int, components: Ints) -> None:
        """Its weights take the place of loadings: `loadings[c, i]` is a standardized weight."""
        table, p = self.table, len(self.table.observed)
        rows = np.flatnonzero(table.is_weight & (table.left == total) & self._is_main(total))
        given = np.full(len(self.sd), np.nan)
        given[table.right[rows]] = table.value[rows] * self.sd[table.right[rows]]
        if not np.nan_to_num(given).any() and table.is_loading[table.right == composite].any():
            return  # a loading scales it
        others = np.setdiff1d(np.arange(p), components)
        weights = rough_weights(self.correlation, components, others, given[components])
        self._set_sum([composite, total], total, components, weights)
        if total != composite:  # the hidden sum of all but the marker follows the total
            is_rest = np.isin(components, table.right[table.is_path & (table.left == total + 1)])
            self._set_sum([total + 1], total + 1, components[is_rest], weights[is_rest])
            self.loadings[components, composite] = self.correlation[components, composite]

    def _set_sum(self, variables: list[int], total: int, components: Ints, weights: Floats) -> None:
        with_all = weights @ self.correlation[components]
        sd = max(float(weights @ with_all[components]), 0) ** 0.5 or 1
        self.sd[variables], self.loadings[total, components] = sd, weights / sd
        self.correlation[variables] = _within(with_all / sd, 0.99)
        self.correlation[:, variables] = self.correlation[variables].T
        self.correlation[np.ix_(variables, variables)] = 1

    def _is_main(self, variable: Ints | int) -> Bools:
        return self.table.group == self.table.main_group[variable]


def _within(values: Floats, limit: float) -> Floats:
    return np.minimum(np.maximum(values, -limit), limit)


def _principal_axes(reduced: Floats, n_factors: int) -> Floats:
    """Extract loadings from a correlation matrix, whose diagonal becomes rough communalities."""
    size = len(reduced)
    reduced.flat[:: size + 1] = 0
    reduced.flat[:: size + 1] = np.abs(reduced).max(axis=0) if size > 1 else 0.5
    sizes, axes, _ = lapack.dsyevd(reduced)
    if n_factors == 1:
        return _within(axes[:, -1:] * max(sizes[-1], 0.1) ** 0.5, 0.95)
    largest = size - 1 - np.arange(n_factors) % size
    return _within(_varimax(axes[:, largest] * np.sqrt(np.maximum(sizes[largest], 0.1))), 0.95)


def _varimax(loadings: Floats) -> Floats:
    """Kaiser's (1958) rotation toward a few large loadings in each column, largest first."""
    rotated, criterion = loadings, 0.0
    for _ in range(200):
        left, sizes, right = np.linalg.svd(
            loadings.T @ (rotated**3 - rotated * (rotated**2).mean(0))
        )
        rotated = loadings @ left @ right
        if sizes.sum() <= criterion * (1 + _NO_GAIN):
            break
        criterion = sizes.sum()
    return rotated[:, np.argsort(-(rotated**2).sum(axis=0))]
