"""The order in which moments stand in one vector."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from skpsem._limits import check_limit
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._rows import Coding
from skpsem.exceptions import DataError
from skpsem.moments._sample import GroupSample


def check_full_size(n_moments: float) -> None:
    remedy = "Use fewer columns, a loss other than 'wls', or with gaps se='observed' under FIML."
    check_limit("moments in a full weight or covariance matrix", n_moments, remedy, DataError)


def count_positions(n_columns: int, n_categories: Ints) -> int:
    """Count a group's moments. An ordinal column has thresholds in place of mean and variance."""
    n_further = sum([count - 3 for count in n_categories.tolist() if count])
    return n_columns * (n_columns + 3) // 2 + n_further


class MomentPositions:
    """First each column's mean or thresholds, then the lower triangle column by column.

    The variances of ordinal columns are 1 and are left out.
    """

    def __init__(self, n_categories: Ints) -> None:
        columns = np.arange(len(n_categories))
        self.n_categories = n_categories
        self.is_ordinal = self.n_categories > 0
        self.has_ordinal = bool(self.is_ordinal.any())
        self.owner = columns.repeat(np.maximum(self.n_categories - 1, 1))
        self.n_first = len(self.owner)
        self.first_of = self.owner.searchsorted(columns)
        first_row = columns + self.is_ordinal  # of each column of the triangle
        self.right, self.left = (first_row[:, None] <= columns).nonzero()
        self.size = self.n_first + len(self.left)

    @cached_property
    def of_pair(self) -> Ints:
        """Where the covariance of each two columns stands; -1 if it is no moment."""
        at = np.full((len(self.n_categories),) * 2, -1)
        at[self.left, self.right] = at[self.right, self.left] = np.arange(self.n_first, self.size)
        return at

    @property
    def of_column(self) -> Ints:
        """Where each column's covariances stand, then its mean or thresholds; -1 for none."""
        counts = np.bincount(self.owner)
        steps = np.arange(counts.max())
        first = np.where(steps < counts[:, None], self.first_of[:, None] + steps, -1)
        return np.hstack([self.of_pair, first])


class MomentLayout(MomentPositions):
    """The positions and the names of the moments of a coding's modelled columns."""

    def __init__(self, coding: Coding) -> None:
        coding = coding.of_components()
        super().__init__(coding.n_categories[: coding.n_modelled])
        self.columns = coding.columns[: coding.n_modelled]
        # With ordinal outcomes, the pair of an outcome and such a covariate holds a slope.
        self.is_given = coding.is_covariate[: coding.n_modelled] & self.has_ordinal

    @cached_property
    def of_covariates(self) -> Bools:
        """The moments of the covariates that ordinal outcomes are modelled given."""
        given = self.is_given
        return np.append(given[self.owner], given[self.left] & given[self.right])

    def stack(self, mean: Floats, cov: Floats, thresholds: Sequence[Floats] = ()) -> Floats:
        first = np.array(mean[self.owner])
        for column, values in enumerate(thresholds):
            if len(values):
                first[self.first_of[column] : self.first_of[column] + len(values)] = values
        return np.concatenate([first, cov[self.left, self.right]])

    def of(self, group: GroupSample) -> Floats:
        return self.stack(*self.as_fitted(group, group.mean, group.cov, group.thresholds))

    def as_fitted(
        self, group: GroupSample, mean: Floats, cov: Floats, thresholds: Sequence[Floats]
    ) -> tuple[Floats, Floats, Sequence[Floats]]:
        """Return moments of all columns together in the form that the group's loss compares."""
        if group.coordinates is None:
            return mean, cov, thresholds
        return group.coordinates.regress(self.is_given, mean, cov, thresholds)

    def scales(self, group: GroupSample, cov: Floats) -> Floats:
        """Return the s for which s_i s_j is the unit of each pair's moment, given such a `cov`.

        That is a standard deviation; for a covariate in a slope, one over that of its z.
        """
        sd, given = np.sqrt(cov.diagonal()[: len(self.columns)]), group.coordinates
        if given is not None:
            x = np.flatnonzero(self.is_given)
            sd[x[given.kept]] = given.of(given.of(group.cov_of(x)).T).diagonal() ** -0.5
        return sd

    def is_unweighed(self, group: GroupSample) -> Bools:
        """Mark the covariates' own moments, and the slopes on those that repeat the others."""
        if group.coordinates is None:
            return np.zeros(self.size, dtype=bool)
        repeats = self.is_given.copy()
        repeats[self.is_given] = ~group.coordinates.basis.any(axis=0)
        return self.of_covariates | np.append(
            repeats[self.owner], repeats[self.left] | repeats[self.right]
        )

    def is_lacking(self, group: GroupSample) -> Bools:
        """Mark the moments that a group lacks, for want of an ordinal category."""
        if not group.lacks:
            return np.zeros(self.size, dtype=bool)
        return np.isnan(self.of(group.without_stand_ins()))

    def unstack(self, moments: Floats) -> Floats:
        """Turn the second moments in the last axis into symmetric matrices, zero where none is."""
        p = len(self.columns)
        matrices = np.zeros((*moments.shape[:-1], p, p))
        matrices[..., self.left, self.right] = moments[..., self.n_first :]
        matrices[..., self.right, self.left] = moments[..., self.n_first :]
        return matrices

    @cached_property
    def names(self) -> list[str]:
        return self.names_for(self.columns)

    def names_for(self, order: Sequence[str]) -> list[str]:
        """Return the moments' names if the columns stood in another order, perhaps among others."""
        levels = dict(zip(self.columns, self.n_categories.tolist(), strict=True))
        names = []
        for name in order:
            names += [f"{name}|t{t}" for t in range(1, levels.get(name, 0))] or [f"{name}<-1"]
        for at, first in enumerate(order):
            names += [self._pair(first, b) for b in order[at + bool(levels.get(first)) :]]
        return names

    def canonical(self, name: object) -> str:
        """Our spelling of a moment's name."""
        parts = [part.strip() for part in re.split("<->|~~", str(name), maxsplit=1)]
        if self._given and len(parts) == 1:
            parts = [part.strip() for part in re.split(r"(?:<-|~)(?!\s*1$)", parts[0], maxsplit=1)]
        return self._pair(*parts) if len(parts) == 2 else re.sub(r"\s*~\s*1$", "<-1", parts[0])

    def _pair(self, first: str, second: str) -> str:
        if (first in self._given) != (second in self._given):
            return f"{second}<-{first}" if first in self._given else f"{first}<-{second}"
        swapped = self._position.get(second, -1) < self._position.get(first, -1)
        return f"{second}<->{first}" if swapped else f"{first}<->{second}"

    @cached_property
    def _given(self) -> set[str]:
        return set(compress(self.columns, self.is_given))

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.columns)}
