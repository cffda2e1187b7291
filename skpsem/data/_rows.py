"""Rows of numbers, and the coding that makes them from a frame's cells."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._levels import BETWEEN, WITHIN, at_level
from skpsem._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Coding:
    """Which columns of X are used, and how their cells become numbers."""

    columns: tuple[str, ...]  # auxiliary columns come last
    n_modelled: int
    categories: tuple[tuple[Hashable, ...], ...]  # by column; empty if it is continuous
    group: str | None = None
    labels: tuple[Hashable, ...] = ()
    sampling_weight: str | None = None
    # The columns that X lacks, each with those that are multiplied to make it.
    products: tuple[tuple[str, tuple[str, ...]], ...] = ()
    unused: tuple[tuple[int, int], ...] = ()  # a group, and a column that its model leaves out
    covariates: tuple[int, ...] = ()  # the columns that the others are modelled given, if any
    cluster: str | None = None
    strata: str | None = None
    # What the codes in the fitted rows stand for, sorted. Dropped rows' labels are among them.
    cluster_labels: tuple[Hashable, ...] = ()
    strata_labels: tuple[Hashable, ...] = ()
    # In a two-level model, the columns that vary within clusters, and those that do between.
    within: tuple[int, ...] = ()
    between: tuple[int, ...] = ()

    @property
    def has_levels(self) -> bool:
        return bool(self.within)

    @property
    def adds_up_rows(self) -> bool:
        """Whether the sample needs only sums over the rows, which any block of them can give."""
        return not (self.has_ordinal or self.has_levels)

    def of_components(self) -> "Coding":
        """Return the coding of what the moments are of: the columns, or their parts by level."""
        if not self.has_levels:
            return self
        names = [at_level(self.columns[at], WITHIN) for at in self.within]
        names += [at_level(self.columns[at], BETWEEN) for at in self.between]
        return Coding(tuple(names), len(names), ((),) * len(names), self.group, self.labels)

    @property
    def is_covariate(self) -> Bools:
        marks = np.zeros(len(self.columns), dtype=bool)
        marks[list(self.covariates)] = True
        return marks

    @property
    def keeps_root(self) -> bool:
        """Whether groups are held as rows, as they are for continuous outcomes given covariates."""
        return bool(self.covariates) and not self.has_ordinal

    @cached
    def n_categories(self) -> Ints:
        return np.array([len(categories) for categories in self.categories])

    @property
    def has_ordinal(self) -> bool:
        return any(self.categories)

    @property
    def n_groups(self) -> int:
        return len(self.labels) or 1

    @property
    def design_columns(self) -> list[str]:
        """The columns of clusters and of strata, where there are any."""
        return [name for name in (self.cluster, self.strata) if name is not None]

    @property
    def all_columns(self) -> list[str]:
        """Every column of X that is read."""
        roles = self.group, self.sampling_weight, self.cluster, self.strata
        names = [*self.columns, *(name for name in roles if name is not None)]
        if not self.products:
            return names
        parts = dict(self.products)
        return list(dict.fromkeys(part for name in names for part in parts.get(name, [name])))

    @property
    def is_used(self) -> Bools:
        """By group and column, whether the group's model has the column."""
        is_used = np.ones((self.n_groups, len(self.columns)), dtype=bool)
        for cell in self.unused:
            is_used[cell] = False
        return is_used

    @property
    def own_columns(self) -> list[str]:
        """The columns that are read from X as they are."""
        made = dict(self.products)
        return [name for name in self.columns if name not in made]

    def of_model(self, weighted: bool) -> "Coding":
        """Return the coding of new rows: the model's columns, and survey weights if `weighted`."""
        has_roles = (self.sampling_weight, self.cluster, self.strata) != (None, None, None)
        if self.n_modelled == len(self.columns) and not has_roles:
            return self
        return replace(
            self,
            columns=self.columns[: self.n_modelled],
            categories=self.categories[: self.n_modelled],
            sampling_weight=self.sampling_weight if weighted else None,
            cluster=self.cluster if self.has_levels else None,
            strata=None,
        )

    def where(self, group: int) -> str:
        """Return words for a message about one group."""
        return f" in group {self.labels[group]!r}" if self.labels else ""


@dataclass(frozen=True, eq=False)
class Rows(Frozen):
    values: Floats  # NaN for gaps; codes from 0 in ordinal columns
    group: Ints | None = None  # -1 for no label
    frequency: Floats | None = None
    survey: Floats | None = None
    position: Ints | None = None  # in X, if some of its rows were dropped
    # Positions among the sorted labels of the frame that the rows are from; -1 for no label.
    cluster: Ints | None = None
    strata: Ints | None = None
    # In a resample of clusters, for how many clusters a row's own counts. `frequency` includes it.
    repeats: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Any) -> "Rows":
        return Rows(**{name: part[chosen] for name, part in vars(self).items() if part is not None})

    @property
    def has_labels(self) -> Bools:
        """Whether each row has a label for each of group, cluster and stratum that is in use."""
        has_labels = np.ones(len(self), dtype=bool)
        for codes in self.group, self.cluster, self.strata:
            if codes is not None:
                has_labels &= codes >= 0
        return has_labels

    @property
    def weights(self) -> Floats | None:
        if self.frequency is None or self.survey is None:
            return self.survey if self.frequency is None else self.frequency
        return self.frequency * self.survey

    @property
    def each_weight(self) -> Floats:
        """The weights, as ones if there are none."""
        return np.ones(len(self)) if (weights := self.weights) is None else weights

    @property
    def count(self) -> float:
        return len(self) if self.frequency is None else float(self.frequency.sum())

    def normalized(self) -> "Rows":
        """Return the rows with survey weights that average 1, so that a weight of 1 is one row."""
        if self.survey is None:
            return self
        return replace(self, survey=self.survey / np.average(self.survey, weights=self.frequency))

    def of_group(self, group: int) -> "Rows":
        return self if self.group is None else replace(self[self.group == group], group=None)
