"""Take the columns' means out of the problem, as far as the model allows.

A free intercept absorbs any shift of its variable and of that variable's predictors. Solving for
centred columns keeps slopes and intercepts apart, however large the means are, and saturated
means need no solving at all.
"""

from functools import cached_property

import numpy as np

from skpsem._matrices import positive_sd
from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._basis import FactorBasis
from skpsem.implied._kernels.intercepts import Intercepts
from skpsem.implied._origin import CommonShift, constrained_entries

# A mean of this many standard deviations slows the solver, unless it is taken out.
_FAR = 30


class Centring:
    """`means` has a row for each group. With `may_drop`, saturated means are dropped.

    `table` is the model in the factors of `basis`, which the solver's vectors belong to.
    """

    def __init__(
        self, basis: FactorBasis, means: Floats, variances: Floats, may_drop: bool
    ) -> None:
        self.basis, self.table = basis, basis.table
        table, p = self.table, len(self.table.observed)
        self._layout = layout = Intercepts(table, constrained_entries(table))
        self.rows, self.is_saturated = layout.rows, layout.is_saturated
        self.entries = layout.entries  # those of theta that differ between the two forms
        self.absorbs = layout.absorbs
        if table.schema.omits_covariates:  # a mean that is no parameter absorbs a shift too
            self.absorbs = layout.absorbs | np.pad(table.is_covariate, (0, len(table.latent)))
        self.is_dropped = may_drop and self.is_saturated
        self._carries = layout.carriers(with_factors=self.is_dropped)
        self.shift = self._own_shift = means
        self._common: CommonShift | None = None
        if not self.is_saturated:
            sd = positive_sd(variances)
            can_shift = np.array([self._can_shift(group)[:p] for group in range(table.n_groups)])
            is_far = ~can_shift & (np.abs(means) > _FAR * sd) & (not table.has_common_values)
            is_source = np.bincount(table.right[table.is_path], minlength=p)[:p] > 0
            common = np.zeros(p)
            if (is_far & (is_source | table.is_fixed[self.rows[:, :p]])).any():
                self._common = CommonShift(table, means.mean(axis=0), sd)
                common = self._common.shift
            self._own_shift = np.where(can_shift, means - common, 0.0)
            self.shift = self._own_shift + common

    @cached_property
    def paths(self) -> list[Ints]:
        """By group, the rows that are paths."""
        table = self.table
        return [np.flatnonzero(table.is_path & (table.group == g)) for g in range(table.n_groups)]

    @property
    def restricts_means(self) -> bool:
        """Whether the model says anything of the means, beyond how it carries its variables."""
        table, p = self.table, len(self.table.observed)
        is_plain = np.hstack([self.absorbs[:, :p], table.is_fixed[self.rows[:, p:]]])
        restated = [own for own, total, _ in table.composites if own != total]
        is_plain[:, [*restated, *table.restated_components]] = True
        return not (is_plain | ~table.is_present).all()

    @property
    def mixes(self) -> bool:
        """Whether an intercept depends on other parameters, beyond a constant."""
        return self._common is not None or bool(self.basis.is_restated.any()) or any(self._carries)

    def to_model(self, centred: Floats) -> Floats:
        """Turn a stack of parameter vectors from the solver's form into the model's."""
        return self.basis.to_model(self.to_intercepts(centred))

    def to_solver(self, theta: Floats) -> Floats:
        return self.to_centred(self.basis.to_solver(theta))

    def to_intercepts(self, centred: Floats) -> Floats:
        """Put the columns' means back, and leave the factors as they are."""
        theta = centred.copy()
        own = 0.0 if self.is_dropped else centred.take(self.entries, 1)
        theta[:, self.entries] = own + self._offsets(centred)
        if self._common is not None:
            theta[:, self._common.entries] += self._common.offsets(centred)
        return theta

    def to_centred(self, theta: Floats) -> Floats:
        centred = theta.copy()
        centred[:, self.entries] = theta.take(self.entries, 1) - self._offsets(theta)
        if self._common is not None:
            centred[:, self._common.entries] -= self._common.offsets(theta)
        return centred

    def _can_shift(self, group: int) -> Bools:
        """Mark the variables whose shift reaches no observed mean that could not absorb it."""
        table, absorbs = self.table, self.absorbs[group]
        left, right = table.left[self.paths[group]], table.right[self.paths[group]]
        is_blocked = ~absorbs & (np.arange(len(absorbs)) < len(table.observed))
        while True:
            feeds = np.bincount(right[is_blocked[left]], minlength=len(absorbs)) > 0
            if not (feeds & ~absorbs & ~is_blocked).any():
                return absorbs & ~feeds
            is_blocked |= feeds & ~absorbs

    def _offsets(self, theta: Floats) -> Floats:
        table, p = self.table, len(self.table.observed)
        if self.is_saturated and not (any(self._carries) or table.has_increments):
            return self._own_shift[self._layout.absorbs[:, :p]]  # each intercept is its mean
        offsets = np.zeros((len(theta), *self.rows.shape), dtype=theta.dtype)
        offsets[:, :, :p] = self._own_shift
        carries = self._carries
        totals = table.totals(theta) if any(carries) else theta
        for group in range(table.n_groups):
            if carries[group]:
                offsets[:, group] = self._intercepts(totals, offsets[:, group], group)
        reference = table.schema.reference
        if reference >= 0:
            base = offsets[:, reference] * self.absorbs[reference]
            offsets[:, np.arange(table.n_groups) != reference] -= base[:, None]
        return offsets[:, self._layout.absorbs]

    def _intercepts(self, totals: Floats, means: Floats, group: int) -> Floats:
        """Return (I - B) times the means, where factors that absorb nothing pass theirs on."""
        table, paths, p = self.table, self.paths[group], len(self.table.observed)
        left, right, slopes = table.left[paths], table.right[paths], totals[:, paths]

        def inflow() -> Floats:
            sums = np.zeros(means.shape[::-1], dtype=means.dtype)
            np.add.at(sums, left, (slopes * means[:, right]).T)
            return sums.T

        passing = p + np.flatnonzero(~self.absorbs[group, p:])
        position = np.full(means.shape[1], -1)
        position[passing] = np.arange(len(passing))
        is_inner = (position[left] >= 0) & (position[right] >= 0)
        system = np.tile(np.eye(len(passing), dtype=means.dtype), (len(means), 1, 1))
        system[:, position[left[is_inner]], position[right[is_inner]]] = -slopes[:, is_inner]
        own = totals[:, self.rows[group, passing]] if self.is_dropped else 0
        means = means.copy()
        means[:, passing] = np.linalg.solve(system, (inflow()[:, passing] + own)[..., None])[..., 0]
        return means - inflow()
