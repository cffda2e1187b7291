"""From the moments of a two-level model's components to those of the columns, and back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._rows import Coding


class LevelMoments(NamedTuple):
    """Over all columns. A level's matrix is zero in the columns that the level lacks."""

    mean: Floats
    within: Floats
    between: Floats


@dataclass(frozen=True, eq=False)
class Components(Frozen):
    """Each component's column and level."""

    column: Ints
    is_between: Bools

    @classmethod
    def of(cls, coding: Coding) -> "Components":
        column = np.array(coding.within + coding.between)
        return cls(column, np.arange(len(column)) >= len(coding.within))

    @cached
    def sums(self) -> Floats:
        """By column, the components whose sum it is."""
        return 1.0 * (np.arange(self.column.max() + 1)[:, None] == self.column)

    @cached
    def has_within(self) -> Bools:
        return self.sums @ ~self.is_between > 0

    @cached
    def has_between(self) -> Bools:
        return self.sums @ self.is_between > 0

    @cached
    def _by_level(self) -> tuple[Floats, Floats]:
        return self.sums * ~self.is_between, self.sums * self.is_between

    def of_columns(self, mean: Floats, cov: Floats) -> LevelMoments:
        """Take the moments of all variables, of which the components are the first."""
        size, (within, between) = len(self.column), self._by_level
        cov = cov[:size, :size]
        return LevelMoments(
            self.sums @ mean[:size], within @ cov @ within.T, between @ cov @ between.T
        )

    def stacked(self, moments: LevelMoments) -> tuple[Floats, Floats]:
        """Return the components' moments. A column's mean goes to its highest level."""
        within, between = self._by_level
        holds_mean = self.is_between | ~self.has_between[self.column]
        cov = within.T @ moments.within @ within + between.T @ moments.between @ between
        return moments.mean[self.column] * holds_mean, cov
