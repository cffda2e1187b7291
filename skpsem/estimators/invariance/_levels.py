"""The configural model's table, restricted to each level of invariance.

A *copy* is the measurement model in one group or at one occasion. Each level holds more of the
copies' parameters equal, and frees what that identifies (Wu and Estabrook 2016).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from enum import IntEnum

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skpsem._typing import Bools
from skpsem.model._table import Key, Kind, ParameterTable, Status

# By a parameter of the measurement model, its row in each copy that has it.
Copies = Mapping[Key, Mapping[int, int]]


class Level(IntEnum):
    CONFIGURAL = 0
    THRESHOLDS = 1
    METRIC = 2
    SCALAR = 3
    STRICT = 4


def copies_in_groups(table: ParameterTable) -> Copies:
    copies: dict[Key, dict[int, int]] = defaultdict(dict)
    for row, right in enumerate(table.right_names):
        key = Kind(table.kind[row]), table.variables[table.left[row]], right
        copies[key][int(table.group[row])] = row
    return dict(copies)


class Ladder:
    """The tables of the levels. `is_lacking` marks the rows that no moment informs."""

    def __init__(
        self, table: ParameterTable, copies: Copies, partial: Collection[Key], is_lacking: Bools
    ) -> None:
        self.table, self.copies, self.partial = table, copies, partial
        self.loadings = [key for key, rows in copies.items() if table.is_loading[rows[min(rows)]]]
        self.factors = {factor for _, _, factor in self.loadings}
        self.items = list(dict.fromkeys(y for _, y, _ in self.loadings if y not in self.factors))
        self.ordinal = [y for y in self.items if (Kind.SCALE, y, y) in copies]
        self.thresholds = [k for k in copies if k[0] == Kind.THRESHOLD and k[1] in self.items]
        n_copies = 1 + max(map(max, copies.values()))
        # By ordinal item and copy, how many equal thresholds link it with the other copies.
        self.n_links = {item: np.zeros(n_copies, dtype=int) for item in self.ordinal}
        for key in self._shared(self.thresholds):
            having = [copy for copy, row in copies[key].items() if not is_lacking[row]]
            self.n_links[key[1]][having] += len(having) > 1

    @property
    def tests_thresholds(self) -> bool:
        """Whether equal thresholds restrict anything: two only set an item's origin and scale."""
        return any(counts.max() > 2 for counts in self.n_links.values())

    def at(self, level: Level) -> ParameterTable:
        """Return the table of a level. That of strict invariance needs theta's parameters."""
        equal = {
            Level.THRESHOLDS: self.thresholds,
            Level.METRIC: self.loadings,
            Level.SCALAR: [(Kind.INTERCEPT, item, "1") for item in self.items],
            Level.STRICT: [(Kind.COVARIANCE, item, item) for item in self.items],
        }
        keys = self._shared(key for at, found in equal.items() if at <= level for key in found)
        freed = [*self._of_items(level, set(keys)), *self._of_factors(level)]
        return _restricted(self.table, [list(self.copies[key].values()) for key in keys], freed)

    def _shared(self, keys: Iterable[Key]) -> list[Key]:
        return [key for key in keys if key not in self.partial]

    def _of_items(self, level: Level, equal: set[Key]) -> Iterator[int]:
        """Yield the rows of the latent responses' origins and scales that are identified."""
        scaling = Kind.COVARIANCE if self.table.is_theta else Kind.SCALE
        has_equal_loading = {key[1] for key in self.loadings if key in equal}
        kept = self._unscaled(has_equal_loading) if level == Level.METRIC else set()
        for item in self.ordinal if level > Level.CONFIGURAL else ():
            counts, has_loading = self.n_links[item], item in has_equal_loading
            origin, scale = (Kind.INTERCEPT, item, "1"), (scaling, item, item)
            for copy in set(range(len(counts))) - {counts.argmax()}:
                is_scaled = counts[copy] > 1 or has_loading
                # One threshold could set the scale in place of the origin, but not if it is near 0.
                is_unlinked = not is_scaled and scale not in equal
                if counts[copy] and (origin not in equal or is_unlinked):
                    yield self.copies[origin][copy]
                if is_scaled and scale not in equal and (item, copy) not in kept:
                    yield self.copies[scale][copy]

    def _unscaled(self, has_equal_loading: set[str]) -> set[tuple[str, int]]:
        """Return items whose scale stays fixed in a copy, since nothing else sets their factors'.

        That is so where all of the items that some factors share are binary.
        """
        names = [*self.items, *self.factors]
        ends = [(names.index(y), names.index(f)) for _, y, f in self._shared(self.loadings)]
        labels = _components(len(names), ends)[: len(self.items)]
        kept = set()
        for label in np.unique(labels):
            items = [y for y, own in zip(self.items, labels, strict=True) if own == label]
            if not set(items) <= has_equal_loading & set(self.ordinal):
                continue
            counts = np.array([self.n_links[item] for item in items])
            for copy in np.flatnonzero(counts.max(axis=0) < 2).tolist():
                kept.add((items[np.argmax(counts[:, copy] * counts[:, 0])], copy))
        return kept

    def _of_factors(self, level: Level) -> Iterator[int]:
        """Yield the rows of the later copies' factor variances and means that are identified."""
        table = self.table
        for factor in self.factors:
            loadings = [key for key in self.loadings if key[2] == factor]
            has_marker = any(table.fixed_values[self.copies[key][0]] for key in loadings)
            keys = []
            if level >= Level.METRIC and not has_marker:
                keys.append((Kind.COVARIANCE, factor, factor))
            # The mean of a higher factor would only repeat those of the factors below it.
            if level >= Level.SCALAR and any(key[1] in self.items for key in loadings):
                keys.append((Kind.INTERCEPT, factor, "1"))
            for key in keys:
                rows = [row for copy, row in self.copies[key].items() if copy > 0]
                yield from (r for r in rows if table.is_intercept[r] or table.fixed_values[r])


def _components(size: int, ends: list[tuple[int, int]]) -> np.ndarray:
    pairs = np.array(ends, dtype=int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(ends)), tuple(pairs)), (size, size))
    return connected_components(graph, directed=False)[1]


def _restricted(table: ParameterTable, equal: list[list[int]], freed: list[int]) -> ParameterTable:
    """Return the table with each list of estimated rows held equal, and other rows set free."""
    index, status, value = table.index.copy(), table.status.copy(), table.value.copy()
    rows = [row for row in freed if table.is_fixed[row]]
    index[rows] = table.n_parameters + np.arange(len(rows))
    status[rows], value[rows] = Status.FREE, np.nan
    entries = [[entry for entry in table.index[same].tolist() if entry >= 0] for same in equal]
    ends = [(same[0], entry) for same in entries for entry in same]
    index = np.append(_components(table.n_parameters + len(rows), ends), -1)[index]
    return replace(table, index=index, status=status, value=value)
