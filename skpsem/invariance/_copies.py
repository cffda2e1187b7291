"""Where each parameter of a measurement model stands in each group, or at each occasion."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._typing import Bools, Floats, Ints
from skpsem.methods._uninformed import lacking_rows
from skpsem.model._table import OPERATORS, Key, Kind, ParameterTable
from skpsem.moments._sample import Sample


@dataclass(frozen=True, eq=False)
class Copies(Frozen):
    """One row for each parameter of the model, and one column for each group or occasion."""

    title: str  # what the columns are
    labels: tuple[Hashable, ...]
    items: tuple[str, ...]
    factors: tuple[str, ...]
    kind: Ints
    left: Ints  # a position among the items and then the factors
    right: Ints  # the same; a threshold's number from 0; -1 for an intercept
    rows: Ints  # of the parameter table, or -1
    is_seen: Bools  # False where a category or an item is lacking

    @cached
    def is_loading(self) -> Bools:
        return self.kind == Kind.PATH

    @cached
    def is_threshold(self) -> Bools:
        return self.kind == Kind.THRESHOLD

    @cached
    def n_thresholds(self) -> Ints:
        """By item, and then zero for each factor."""
        size = len(self.items) + len(self.factors)
        return np.bincount(self.left[self.is_threshold], minlength=size)

    @cached
    def is_item_intercept(self) -> Bools:
        return (self.kind == Kind.INTERCEPT) & (self.left < len(self.items))

    @cached
    def is_location(self) -> Bools:
        """The continuous items' intercepts, and the ordinal ones' thresholds."""
        return self.is_threshold | (self.is_item_intercept & (self.n_thresholds[self.left] == 0))

    @cached
    def may_deviate(self) -> Bools:
        return self.is_loading | self.is_location

    @cached
    def intercepts(self) -> Ints:
        """The position of each item's intercept, and then of each factor's mean."""
        at = np.flatnonzero(self.kind == Kind.INTERCEPT)
        return at[np.argsort(self.left[at])]

    @cached
    def variances(self) -> Ints:
        """The position of each item's residual variance, and then of each factor's variance."""
        at = np.flatnonzero((self.kind == Kind.COVARIANCE) & (self.left == self.right))
        return at[np.argsort(self.left[at])]

    @cached
    def names(self) -> tuple[str, ...]:
        variables = *self.items, *self.factors, "1"
        return tuple(
            variables[left]
            + OPERATORS[kind]
            + (f"t{right + 1}" if kind == Kind.THRESHOLD else variables[right])
            for kind, left, right in zip(self.kind, self.left, self.right, strict=True)
        )

    def factor_moments(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors' means and variances by group, from totals or a stack of them."""
        p = len(self.items)
        means, variances = (self.rows[at[p:]].T for at in (self.intercepts, self.variances))
        return totals[..., means], totals[..., variances]

    def shares(self, table: ParameterTable, sample: Sample) -> Floats:
        """Return each group's share of the rows. Occasions have equal shares."""
        shares = sample.shares[table.group[self.rows[self.intercepts[0]]]]
        return shares / shares.sum()


def arrange(
    found: Mapping[Key, Mapping[int, int]],
    title: str,
    labels: tuple[Hashable, ...],
    table: ParameterTable,
    sample: Sample,
) -> Copies:
    """Return the copies, given each parameter's rows by group. Loadings come first."""
    loadings = [key for key in found if key[0] == Kind.PATH]
    items = tuple(dict.fromkeys(item for _, item, _ in loadings))
    factors = tuple(dict.fromkeys(factor for _, _, factor in loadings))
    position = {name: at for at, name in enumerate(items + factors)}
    numbered = {
        (int(kind), position[left], _right(kind, right, position)): rows
        for (kind, left, right), rows in found.items()
        if left in position and (kind != Kind.COVARIANCE or right in position)
    }
    keys = sorted(numbered, key=lambda key: (key[0] != Kind.PATH, key[1], key[0], key[2]))
    rows = np.array([[numbered[key].get(at, -1) for at in range(len(labels))] for key in keys])
    is_seen = ~lacking_rows(table, sample.lacks) & ~ungiven_rows(table, sample)
    kind, left, right = np.array(keys).T
    return Copies(
        title, labels, items, factors, kind, left, right, rows, is_seen[rows] & (rows >= 0)
    )


def ungiven_rows(table: ParameterTable, sample: Sample) -> Bools:
    """Mark the rows of the items that their group was not given."""
    is_absent = np.zeros((table.n_groups, len(table.variables) + 1), dtype=bool)
    for marks, group in zip(is_absent, sample.groups, strict=True):
        if group.gaps is not None:
            marks[: table.n_modelled] = ~group.is_observed.diagonal()[: table.n_modelled]
    return is_absent[table.group, table.left] | is_absent[table.group, table.other_variable]


def _right(kind: Kind, name: str, position: Mapping[str, int]) -> int:
    if kind == Kind.THRESHOLD:
        return int(name[1:]) - 1
    return -1 if kind == Kind.INTERCEPT else position[name]
