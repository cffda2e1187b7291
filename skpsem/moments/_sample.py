"""What the data come to: each group's moments."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._design import SamplingDesign
from skpsem.data._rows import Coding, Rows
from skpsem.data._units import SamplingUnits
from skpsem.exceptions import OptionError
from skpsem.moments.conditional._coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class MissingPatterns(Frozen):
    """Rows by pattern of gaps, at most one more than there are columns for each pattern.

    Large patterns are replaced by their QR factor, which has the same cross-products. The last
    column is the constant 1, and gaps hold zeros.
    """

    missing: Bools  # (n_patterns, n_columns + 1)
    counts: Ints  # the rows of each pattern
    weight: Floats  # each pattern's total weight
    rows: Floats


@dataclass(frozen=True, eq=False)
class GroupSample(Frozen):
    """One group's saturated moments, over all of the coding's columns."""

    n: float
    mean: Floats
    cov: Floats  # the divisor is n - ddof
    log_det: float  # of the modelled columns; that of the diagonal if they are singular
    is_singular: bool = False
    thresholds: tuple[Floats, ...] = ()
    gaps: MissingPatterns | None = None  # centred at `mean`, with a total weight of 1
    acov: Floats | None = None  # n times the moments' covariance, if it was given
    lacks: tuple[Bools, ...] = ()  # if any threshold is a stand-in, each column's marks
    coordinates: Coordinates | None = None  # if ordinal outcomes are modelled given covariates

    @property
    def variances(self) -> Floats:
        return self.cov.diagonal()

    def cov_of(self, columns: Ints) -> Floats:
        return self.cov.take(columns, 0).take(columns, 1)

    def rough_cov(self, columns: Ints) -> Floats:
        """Return covariances to start from, in which no variance is zero by mere chance."""
        return self.cov_of(columns)

    @property
    def n_dependent(self) -> int:
        """How many of the covariates that the outcomes are modelled given repeat the others."""
        given = self.coordinates
        return 0 if given is None else len(given.origin) - len(given.kept)

    @cached
    def is_observed(self) -> Bools:
        """Whether some row has both of two columns. The other moments are only stand-ins."""
        if self.lacks:
            varies = [not len(marks) or not marks.all() for marks in self.lacks]
            return np.outer(varies, varies)
        if self.gaps is None or not self.gaps.missing[0].any():
            return np.ones(self.cov.shape, dtype=bool)
        seen = (~self.gaps.missing[:, :-1]).astype(float)
        return seen.T @ seen > 0

    def without_stand_ins(self) -> "GroupSample":
        """Put NaN, for reports, in the thresholds and the columns that the group lacks."""
        blank = np.where(self.is_observed.diagonal(), 0, np.nan)
        pairs = zip(self.lacks, self.thresholds, strict=False)
        thresholds = tuple(np.where(marks, np.nan, cuts) for marks, cuts in pairs)
        mean, cov = self.mean + blank, self.cov + blank + blank[:, None]
        return replace(self, mean=mean, cov=cov, thresholds=thresholds or self.thresholds)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupRows(GroupSample):
    """Continuous outcomes and their covariates, in room that is linear in the columns' number.

    `log_det` and `is_singular` are of the outcomes given the covariates. Only a report that asks
    for `cov` makes that matrix.
    """

    root: Floats  # as the rows of `gaps`, but with each gap at its expectation
    is_outcome: Bools
    unseen: Floats  # what the gaps' spread about that adds to the outcomes' covariances
    rank: int  # of the covariates; their number if the rows are too few for a regression on them
    cov: Any = field(
        init=False, repr=False, default=cached(lambda self: self.cov_of(np.arange(len(self.mean))))
    )

    @cached
    def variances(self) -> Floats:
        variances = np.einsum("ij,ij->j", self.root, self.root)[:-1]
        variances[self.is_outcome] += self.unseen.diagonal()
        return variances

    def cov_of(self, columns: Ints) -> Floats:
        root, at = self.root[:, columns], np.flatnonzero(self.is_outcome[columns])
        cov, own = root.T @ root, (np.cumsum(self.is_outcome) - 1)[columns[at]]
        cov[np.ix_(at, at)] += self.unseen[np.ix_(own, own)]
        return cov

    @property
    def n_dependent(self) -> int:
        return int(np.count_nonzero(~self.is_outcome)) - self.rank

    @cached
    def covariate_root(self) -> Floats:
        return self.root[:, :-1][:, ~self.is_outcome]

    @property
    def patterns(self) -> MissingPatterns:
        """The rows by pattern, of which there is one if they are complete."""
        none = np.zeros((1, self.root.shape[1]), dtype=bool)
        return self.gaps or MissingPatterns(none, np.array([len(self.root)]), np.ones(1), self.root)

    @cached
    def is_observed(self) -> Bools:
        is_observed = np.ones((len(self.mean),) * 2, dtype=bool)
        seen = ~self.patterns.missing[:, :-1][:, self.is_outcome]
        is_observed[np.ix_(self.is_outcome, self.is_outcome)] = seen.T @ seen
        return is_observed

    def without_stand_ins(self) -> GroupSample:
        return self


@dataclass(frozen=True)
class Handling:
    """What was asked for, about gaps and the covariance matrix."""

    missing: str = "two_stage"
    shrinkage: float = 0.0
    ddof: int = 0  # 1 for the Wishart likelihood


@dataclass(frozen=True, eq=False)
class Sample(Frozen):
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

    @cached
    def lacks(self) -> Bools | None:
        """By group, column and threshold, those that an empty category leaves without an estimate.

        None if every group has every category.
        """
        if not any(group.lacks for group in self.groups):
            return None
        sizes = self.coding.n_categories
        lacks = np.zeros((len(self.groups), len(sizes), sizes.max() - 1), dtype=bool)
        for of_group, group in zip(lacks, self.groups, strict=True):
            for of_column, marks in zip(of_group, group.lacks, strict=False):
                of_column[: len(marks)] = marks
        return lacks

    @cached
    def n(self) -> float:
        return sum(group.n for group in self.groups)

    @cached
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

    def stored_rows(self, purpose: str) -> Rows:
        """Return the rows, or refuse the `purpose` that needs them."""
        if self.rows is None:
            remedy = (
                "with store_data=True, on a frame in memory: a Dask frame's rows are never "
                "collected"
                if self.source == "rows"
                else "with fit(), not fit_moments()"
            )
            raise OptionError(
                f"{purpose} needs the data's rows, and this fit has none. Fit {remedy}."
            )
        return self.rows

    def design(self, purpose: str, group: int | None = None) -> SamplingDesign:
        """Return the design of one group's rows, or of them all."""
        rows = self.stored_rows(purpose)
        # Only clusters and strata take a sort, which is worth keeping.
        designs = self._designs if self.coding.design_columns else {}
        if group not in designs:
            designs[group] = (
                SamplingDesign(rows)
                if group is None
                else self.design(purpose).of_group(group, self.groups[group].n)
            )
        return designs[group]

    @cached_property
    def _designs(self) -> dict[int | None, SamplingDesign]:
        return {}

    @property
    def units(self) -> SamplingUnits | None:
        """The clusters, or the rows of strata, if there are such and the rows are stored."""
        return self.design("").units if self.coding.design_columns and self.rows else None

    @property
    def links_groups(self) -> bool:
        """Whether clusters or strata span groups, whose moments then covary."""
        return self.units is not None and self.units.links_groups

    @property
    def error_df(self) -> float:
        """The degrees of freedom of a sandwich error; infinite for rows drawn one by one."""
        return np.inf if self.units is None else self.units.degrees_of_freedom

    def without_design(self) -> "Sample":
        """Return the sample as if its rows had been drawn one by one."""
        if not self.coding.design_columns:
            return self
        rows = self.rows and replace(self.rows, cluster=None, strata=None, repeats=None)
        return replace(self, coding=replace(self.coding, cluster=None, strata=None), rows=rows)

    @property
    def has_gamma(self) -> bool:
        """Whether the moments' covariance is known without assuming normal data."""
        return self.rows is not None or self.groups[0].acov is not None

    def require_gamma(self, purpose: str) -> None:
        if not self.has_gamma:
            self.stored_rows(purpose)
