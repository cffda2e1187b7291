"""The groups as the alignment of their configural model places them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skpsem._matrices import normal_draws
from skpsem._messages import muted
from skpsem._typing import Bools, Floats
from skpsem.inference._fit import Choice
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import Matrix, submatrix
from skpsem.inference.errors._covariance import covariance, safest_errors
from skpsem.inference.errors._selective import half_width
from skpsem.invariance._common import with_common_values
from skpsem.invariance._simplicity import Simplicity, align, steady_sensitivity
from skpsem.invariance._solution import Solution
from skpsem.optimize._problem import Problem
from skpsem.selection._fitting import fit_problem

LEVEL = 0.001  # of the test of each parameter in each group
# Two groups cannot determine the origin, so it is held between them.
_PULL, _PULL_OF_TWO = 0.1, 100.0


class AlignedSolution(Solution):
    """`fit` is the configural model. Private arrays have a row for each parameter that may deviate.

    They are standardized, their factors have one sign in all groups, and a threshold is negated,
    which makes it an intercept.
    """

    @cached_property
    def _signs(self) -> Floats:
        """By group and factor, what turns it to agree with the others, and mostly load upward."""
        copies, signs = self.copies, []
        values = np.where(copies.is_seen, self.totals[copies.rows], 0)
        values /= np.append(self.item_sd, np.ones(len(copies.factors)))[copies.left, None]
        for factor in len(copies.items) + np.arange(len(copies.factors)):
            loadings = values[copies.is_loading & (copies.right == factor)]
            # One group's outsized loading must not set the pattern.
            pattern = np.linalg.svd(loadings.clip(-1, 1), full_matrices=False)[0][:, 0]
            signs.append(np.where(pattern @ loadings * np.copysign(1, pattern.sum()) < 0, -1, 1))
        return np.transpose(signs)

    @cached_property
    def _scales(self) -> Floats:
        """What takes an intercept, threshold or loading to the private form."""
        copies, at = self.copies, self.copies.may_deviate
        return np.where(copies.is_threshold[at], -1, 1) / self.item_sd[copies.left[at]]

    @cached_property
    def _conversion(self) -> Floats:
        """The same by group, with the factors' signs, and 0 for what a group lacks."""
        copies, at = self.copies, self.copies.may_deviate
        signs = np.ones(copies.rows.shape)
        signs[copies.is_loading] = self._signs.T[
            copies.right[copies.is_loading] - len(copies.items)
        ]
        return (signs * copies.is_seen)[at] * self._scales[:, None]

    def _values(self, totals: Floats) -> Floats:
        values = totals[self.copies.rows[self.copies.may_deviate]]
        return np.where(self._conversion == 0, 0, values * self._conversion)

    @cached_property
    def simplicity(self) -> Simplicity:
        copies, at = self.copies, self.copies.may_deviate
        is_loading, item = copies.is_loading[at], copies.left[at]
        slopes = np.full((len(item), len(copies.factors)), -1)
        for k, factor in enumerate(copies.right[at] - len(copies.items)):
            if is_loading[k]:
                slopes[k, factor] = slopes[~is_loading & (item == item[k]), factor] = k
        shares = copies.shares(self.fit.table, self.fit.sample)
        pull = _PULL if len(shares) > 2 else _PULL_OF_TWO
        values = self._values(self.totals)
        return Simplicity(values, copies.is_seen[at], is_loading, slopes, shares, shares, pull)

    @cached_property
    def _minimum(self) -> tuple[Floats, bool]:
        # A start costs the square of the groups, and with many, seldom improves on the first.
        n_starts = int(np.clip(200 // len(self.copies.labels), 2, 20))
        return align(self.simplicity, n_starts, self.fit.request.options.seed)

    @property
    def converged(self) -> bool:
        return self._minimum[1]

    @cached_property
    def placed(self) -> tuple[Floats, Floats]:
        return _moments(self._minimum[0])

    @cached_property
    def placement(self) -> tuple[Floats, Floats]:
        return self.moments[0], self._signs * np.sqrt(self.moments[1])

    def _correlations(self) -> Floats:
        return super()._correlations() * self._signs[:, None] * self._signs[:, :, None]

    @cached_property
    def _covariances(self) -> tuple[Matrix, Floats, Floats, Bools]:
        """Of the configural values, of them with the placement, of that, and who has none.

        The first is without `_conversion`.
        """
        fit, copies = self.fit, self.copies
        with muted():  # the fit has warned of what is not identified
            point = Point.of(fit)
            errors = covariance(point, safest_errors(point))
        entries = fit.table.index[copies.rows[copies.may_deviate]].ravel()
        entries = (np.cumsum(fit.active) - 1)[entries]
        is_open = errors.is_unidentified[entries].reshape(self._conversion.shape)
        is_open = (is_open & self.simplicity.is_seen).any(axis=0)
        conversion = (self._conversion * ~is_open).reshape(-1, 1)
        matrix = submatrix(errors.matrix, entries, entries)
        sensitivity = steady_sensitivity(self.simplicity, self._minimum[0])
        between = conversion * (matrix @ (conversion * sensitivity.T))
        return matrix, between, sensitivity @ between, is_open

    def _covariance_of_aligned(self, k: int, multipliers: Floats, jacobian: Floats) -> Floats:
        """Return that of one aligned parameter over the groups, by the delta method."""
        simplicity, (matrix, between, within, is_open) = self.simplicity, self._covariances
        n, has_slope = len(is_open), simplicity.slopes[k] >= 0
        sources, weights = simplicity.slopes[k, has_slope], multipliers[has_slope]
        if not simplicity.is_loading[k]:
            sources, weights = np.append(sources, k), np.vstack([weights, np.ones(n)])
        at = (n * sources[:, None] + np.arange(n)).ravel()
        direct, moved = _side_by_side(weights), _side_by_side(jacobian.reshape(-1, n))
        converted = _side_by_side(weights * self._conversion[sources] * ~is_open)
        both = direct @ between[at] @ moved.T
        own = converted @ matrix[np.ix_(at, at)] @ converted.T
        return own + both + both.T + moved @ within @ moved.T

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        copies, simplicity, placement = self.copies, self.simplicity, self._minimum[0]
        multipliers, jacobian = simplicity.multipliers(placement)[0], simplicity.jacobian(placement)
        common, deviations = np.zeros(len(copies.rows)), np.zeros(copies.rows.shape)
        aligned, is_open = simplicity.aligned(placement), self._covariances[3]
        for k, at in enumerate(np.flatnonzero(copies.may_deviate)):
            if not (is_seen := copies.is_seen[at]).any():
                continue
            cov = self._covariance_of_aligned(k, multipliers[k], jacobian[k])
            sizes = simplicity.sizes * (is_seen & ~is_open)
            agree = invariant_groups(aligned[k], cov, sizes, self.fit.sample.error_df)
            values = aligned[k] / self._scales[k]
            weights = simplicity.sizes * agree if agree.any() else is_seen
            common[at] = np.average(values, weights=weights)
            deviations[at] = np.where(agree | ~is_seen, 0, values - common[at])
        return common, deviations

    def draw(self, inference: str, n: int, seed: int, n_jobs: int | None) -> tuple[Floats, Floats]:
        placement, simplicity = self._minimum[0], self.simplicity
        if inference == "bootstrap":
            placements = []
            for totals in self.fit.table.totals(self.refits(n, seed, n_jobs)):
                values = self._values(totals)
                is_seen = simplicity.is_seen & ~np.isnan(values)
                drawn = replace(simplicity, values=np.nan_to_num(values), is_seen=is_seen)
                placements.append(align(drawn, 0, seed, placement)[0])
            return _moments(np.array(placements))
        _, _, matrix, is_open = self._covariances
        noise = normal_draws(matrix, n, np.random.default_rng(seed)).reshape(n, *placement.shape)
        # The reported scale rests on every group, so none has an error if one has none.
        return _moments(placement + (noise * np.nan if is_open.any() else noise))

    def under_invariance(self) -> tuple[Floats, Floats]:
        fit, p = self.fit, len(self.copies.items)
        with muted():
            configural = Problem(fit.table, fit.sample, fit.method, "centred")
            table, copies = with_common_values(configural, self.copies)
            is_kept = ~table.is_penalized
            index = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
            table = table.restricted(index, np.zeros(len(index)))
            equal = fit_problem(Problem(table, fit.sample, fit.method), fit.request, Choice())
        totals, at = table.totals(equal.theta), copies.is_loading
        means, variances = copies.factor_moments(np.where(equal.path.converged[0], totals, np.nan))
        products = totals[copies.rows[at].max(axis=1)] * self.parts[0][at]
        agreement = np.bincount(copies.right[at] - p, products / self.item_sd[copies.left[at]] ** 2)
        return means * np.sign(agreement), variances


def invariant_groups(values: Floats, cov: Floats, sizes: Floats, df: float = np.inf) -> Bools:
    """Mark the groups whose values do not differ significantly from their own weighted mean.

    The most significant one leaves until none is; those that agree with the rest then return.
    If the last two differ, no group is marked. Nor is one of size 0.
    """
    critical, agree = half_width(1 - LEVEL, df), sizes > 0

    def distances() -> Floats:
        weights = sizes * agree / (sizes @ agree)
        with_mean = cov @ weights
        variances = cov.diagonal() - 2 * with_mean + weights @ with_mean
        return np.abs(values - weights @ values) / np.sqrt(variances.clip(1e-16))

    while agree.any() and (z := distances())[agree].max() > critical:
        if agree.sum() == 2:
            return np.zeros_like(agree)
        agree[np.where(agree, z, 0).argmax()] = False
    return agree | ((sizes > 0) & (z <= critical)) if agree.any() else agree


def _moments(placements: Floats) -> tuple[Floats, Floats]:
    means, logs = np.moveaxis(placements.swapaxes(-1, -2), -3, 0)
    return means, np.exp(2 * logs)


def _side_by_side(diagonals: Floats) -> sparse.csr_array:
    columns = np.arange(diagonals.size)
    return sparse.csr_array((diagonals.ravel(), (columns % diagonals.shape[1], columns)))
