"""A fit's factors on the scale that is reported, and its deviations on that scale."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from skpsem._typing import Floats
from skpsem.exceptions import DataError
from skpsem.inference._fit import Fit
from skpsem.invariance._copies import Copies
from skpsem.model._table import Kind
from skpsem.resample._resampling import Resampler


class Solution(ABC):
    """What a method of placing the groups makes of a fit. Arrays have a column for each group.

    The reported factors have means that average 0 and variances whose geometric mean is 1, or a
    mean of 0 and a variance of 1 in the group at `reference`.
    """

    def __init__(self, fit: Fit, copies: Copies, reference: int | None) -> None:
        self.fit, self.copies, self.reference = fit, copies, reference
        self.totals = fit.table.totals(fit.theta)

    @property
    @abstractmethod
    def placed(self) -> tuple[Floats, Floats]:
        """The factors' means and variances by group, on some scale that all groups share."""

    @property
    @abstractmethod
    def parts(self) -> tuple[Floats, Floats]:
        """The parameters' common values, and their deviations, on the scale of `placed`.

        Only those of loadings, intercepts and thresholds are read.
        """

    @abstractmethod
    def draw(self, inference: str, n: int, seed: int, n_jobs: int | None) -> tuple[Floats, Floats]:
        """Return stacks like `placed`, which scatter about it as its errors do."""

    @abstractmethod
    def under_invariance(self) -> tuple[Floats, Floats]:
        """Return what `placed` would be if nothing deviated."""

    @property
    def converged(self) -> bool:
        """Whether all that follows the fit itself reached a minimum."""
        return True

    def refits(self, n: int, seed: int, n_jobs: int | None) -> Floats:
        """Return the fit's estimates on resampled rows."""
        design = self.fit.sample.design("inference='bootstrap'")
        resampler = Resampler(self.fit, seed, n_jobs, False)
        thetas = resampler.run(design.bootstrap, n, "bootstrap draws").theta
        if len(thetas) < 2:
            raise DataError(f"Only {len(thetas)} bootstrap draws succeeded.")
        return thetas

    def restated(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Put means and variances, or stacks of them, on the reported scale."""
        origin, unit = self._origin_and_unit(means, variances)
        return (means - origin) / unit, variances / unit**2

    def _origin_and_unit(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        if self.reference is not None:
            means, variances = (one[..., [self.reference], :] for one in (means, variances))
        is_proper = variances > 0
        logs = np.log(np.where(is_proper, variances, 1)).sum(axis=-2, keepdims=True)
        with np.errstate(invalid="ignore"):
            unit = np.exp(logs / is_proper.sum(axis=-2, keepdims=True) / 2)
        return means.mean(axis=-2, keepdims=True), unit

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The reported means and variances, of shape (n_groups, n_factors)."""
        return self.restated(*self.placed)

    @cached_property
    def placement(self) -> tuple[Floats, Floats]:
        """By group, the shift and the stretch that take the fit's factors to the reported ones."""
        means, variances = self.copies.factor_moments(self.totals)
        stretch = np.sqrt(self.moments[1] / variances)
        return self.moments[0] - stretch * means, stretch

    @cached_property
    def _units(self) -> Floats:
        """What restates each parameter. A latent response's residual variances average 1."""
        copies, p = self.copies, len(self.copies.items)
        rows, is_seen = copies.rows[copies.variances[:p]], copies.is_seen[copies.variances[:p]]
        is_proper = is_seen & (self.totals[rows] > 0)
        logs = np.log(np.where(is_proper, self.totals[rows], 1)).sum(axis=1)
        sd = np.exp(logs / np.maximum(is_proper.sum(axis=1), 1) / 2 * (copies.n_thresholds[:p] > 0))
        return self._standardizing(np.append(sd, self._origin_and_unit(*self.placed)[1]))

    def _standardizing(self, sd: Floats) -> Floats:
        """Return what multiplies each parameter when the variables are divided by `sd`."""
        copies = self.copies
        of_factor = np.where(copies.is_loading, sd[copies.right * copies.is_loading], 1)
        return of_factor / sd[copies.left]

    @cached_property
    def common(self) -> Floats:
        return self.parts[0] * self._units

    @cached_property
    def deviations(self) -> Floats:
        """On the reported scale, but at the fitted origin. NaN where a group lacks one."""
        return np.where(self.copies.is_seen, self.parts[1] * self._units[:, None], np.nan)

    @cached_property
    def item_sd(self) -> Floats:
        """Each item's standard deviation within groups, or its latent response's."""
        table, copies = self.fit.table, self.copies
        rows = copies.rows[copies.intercepts[: len(copies.items)]]
        variances = np.array([implied.cov.diagonal() for implied in self.fit.implied])
        weights = copies.is_seen[copies.intercepts[: len(rows)]] * copies.shares(
            table, self.fit.sample
        )
        return np.sqrt(np.average(variances[table.group[rows], table.left[rows]], 1, weights))

    @cached_property
    def standardized(self) -> Floats:
        """The deviations in their items' standard deviations, and a loading's in its factor's."""
        copies, variances = self.copies, np.abs(self.placed[1])
        units = self._standardizing(np.append(self.item_sd, np.sqrt(variances.mean(axis=0))))
        return (
            np.where(copies.is_seen & copies.may_deviate[:, None], self.parts[1], 0)
            * units[:, None]
        )

    @cached_property
    def sizes(self) -> Floats:
        """By item and group, how far the expected response is from the common one, in item SDs.

        It is the root of the mean square over the group's factors and the item's thresholds, with
        the sign of the mean. No choice of origin changes it.
        """
        copies, p, (means, variances) = self.copies, len(self.copies.items), self.placed
        deviations = np.where(copies.is_seen, self.parts[1], 0)
        slopes = np.zeros((len(means), p, len(copies.factors)))
        at = copies.is_loading
        slopes[:, copies.left[at], copies.right[at] - p] = deviations[at].T
        slopes_sd = slopes * np.sqrt(np.abs(variances))[:, None]
        spread = np.einsum("gik,gkl,gil->ig", slopes_sd, self._correlations(), slopes_sd)
        at = copies.is_location
        shifts = np.einsum("gik,gk->ig", slopes, means)[copies.left[at]]
        shifts += np.where(copies.is_threshold[at, None], -1, 1) * deviations[at]
        weights = (copies.left[at] == np.arange(p)[:, None])[:, :, None] * copies.is_seen[at]
        with np.errstate(invalid="ignore"):
            mean, square = ((weights * shifts**k).sum(axis=1) / weights.sum(axis=1) for k in (1, 2))
        return np.where(mean < 0, -1, 1) * np.sqrt(square + np.abs(spread)) / self.item_sd[:, None]

    def _correlations(self) -> Floats:
        copies, p, m = self.copies, len(self.copies.items), len(self.copies.factors)
        at = (copies.kind == Kind.COVARIANCE) & (copies.left >= p) & (copies.right >= p)
        matrices, left, right = (
            np.zeros((len(copies.labels), m, m)),
            copies.left[at],
            copies.right[at],
        )
        matrices[:, left - p, right - p] = matrices[:, right - p, left - p] = self.totals[
            copies.rows[at]
        ].T
        sd = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)))
        return matrices / sd[:, None] / sd[:, :, None]
