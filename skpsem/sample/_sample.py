"""What the data come to: rows of numbers, and each group's moments."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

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

    @property
    def n_categories(self) -> Ints:
        return np.array([len(categories) for categories in self.categories])

    @property
    def has_ordinal(self) -> bool:
        return any(self.categories)

    @property
    def n_groups(self) -> int:
        return len(self.labels) or 1

    @property
    def all_columns(self) -> list[str]:
        """Every column of X that is read."""
        roles = self.group, self.sampling_weight
        return [*self.columns, *(name for name in roles if name is not None)]

    def of_model(self, weighted: bool) -> "Coding":
        """For new rows, which need no auxiliary columns, and survey weights only to be averaged."""
        return replace(
            self,
            columns=self.columns[: self.n_modelled],
            categories=self.categories[: self.n_modelled],
            sampling_weight=self.sampling_weight if weighted else None,
        )

    def where(self, group: int) -> str:
        """Words for a message about one group."""
        return f" in group {self.labels[group]!r}" if self.labels else ""


@dataclass(frozen=True, eq=False)
class Rows:
    values: Floats  # NaN for gaps; codes from 0 in ordinal columns
    group: Ints | None = None  # -1 for no label
    frequency: Floats | None = None
    survey: Floats | None = None
    position: Ints | None = None  # in X, if some of its rows were dropped

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Any) -> "Rows":
        return Rows(**{name: part[chosen] for name, part in vars(self).items() if part is not None})

    @property
    def weights(self) -> Floats | None:
        if self.frequency is None or self.survey is None:
            return self.survey if self.frequency is None else self.frequency
        return self.frequency * self.survey

    @property
    def count(self) -> float:
        return len(self) if self.frequency is None else float(self.frequency.sum())

    def normalized(self) -> "Rows":
        """The rows with survey weights that average 1, so that a weight of 1 is one row."""
        if self.survey is None:
            return self
        return replace(self, survey=self.survey / np.average(self.survey, weights=self.frequency))

    def of_group(self, group: int) -> "Rows":
        return self if self.group is None else replace(self[self.group == group], group=None)


@dataclass(frozen=True, eq=False)
class Gaps:
    """Rows by pattern of gaps, at most one more than there are columns for each pattern.

    A pattern with more rows has others in their place, with the same cross-products. The last
    column is the constant 1, and gaps hold zeros.
    """

    missing: Bools  # (n_patterns, n_columns + 1)
    counts: Ints  # the rows of each pattern
    weight: Floats  # each pattern's total weight
    rows: Floats


@dataclass(frozen=True, eq=False)
class GroupSample:
    """One group's saturated moments, over all of the coding's columns."""

    n: float
    mean: Floats
    cov: Floats  # the divisor is n - ddof
    log_det: float  # of the modelled columns; that of the diagonal if they are singular
    is_singular: bool = False
    thresholds: tuple[Floats, ...] = ()
    gaps: Gaps | None = None  # centred at `mean`, with a total weight of 1
    acov: Floats | None = None  # n times the moments' covariance, if it was given

    @cached_property
    def is_observed(self) -> Bools:
        """Whether some row has both of two columns. The other moments are only stand-ins."""
        if self.gaps is None or not self.gaps.missing[0].any():
            return np.ones(self.cov.shape, dtype=bool)
        seen = (~self.gaps.missing[:, :-1]).astype(float)
        return seen.T @ seen > 0

    def without_stand_ins(self) -> "GroupSample":
        """For reports: NaN for the moments of the columns that the group was not given."""
        blank = np.where(self.is_observed.diagonal(), 0, np.nan)
        return replace(self, mean=self.mean + blank, cov=self.cov + blank + blank[:, None])


@dataclass(frozen=True)
class Handling:
    """What was asked for, about gaps and the covariance matrix."""

    missing: str = "two_stage"
    shrinkage: float = 0.0
    ddof: int = 0  # 1 for the Wishart likelihood


@dataclass(frozen=True, eq=False)
class Sample:
    coding: Coding
    groups: tuple[GroupSample, ...]
    handling: Handling
    rows: Rows | None = None
    missing: str = "none"  # or "listwise", "two_stage", "fiml", "pairwise", where there were gaps
    n_dropped: int = 0
    source: str = "rows"  # or "moments", or "covariances" if the means are unknown

    @cached_property
    def gammas(self) -> dict[int, Floats]:
        """By group, the covariances of the moments that have been computed. They are not stored."""
        return {}

    @property
    def n(self) -> float:
        return sum(group.n for group in self.groups)

    @property
    def shares(self) -> Floats:
        return np.array([group.n - self.handling.ddof for group in self.groups]) / self.n_effective

    @property
    def n_effective(self) -> float:
        """What multiplies the loss to make a test statistic."""
        return self.n - self.handling.ddof * len(self.groups)

    @property
    def has_gaps(self) -> bool:
        return self.missing not in ("none", "listwise")

    @property
    def is_singular(self) -> bool:
        return any(group.is_singular for group in self.groups)
