"""The groups as the penalty on their deviations places them."""

from functools import cached_property

import numpy as np

from skpsem._matrices import normal_draws
from skpsem._messages import muted
from skpsem._typing import Bools, Floats
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import covariance, safest_errors
from skpsem.invariance._solution import Solution
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._unpenalized import Selections
from skpsem.penalties._distinct import distinct_values
from skpsem.selection._choice import at_best_bic
from skpsem.selection.posterior._posterior import QUICK, Posterior

_MOST_CELLS = 2_000_000
_LEAST_KEPT = 0.1  # of the draws, if nearly all leave some group adrift
_OFTEN = 0.25  # of the draws, in which one group is adrift
_MORE, _MOST_THINNING = 3, 20  # how many times the draws it then takes, and how far apart
_LEAST_VARIANCE = 0.01  # of a draw, over the estimate


class PenalizedSolution(Solution):
    @cached_property
    def placed(self) -> tuple[Floats, Floats]:
        return self.copies.factor_moments(self.totals)

    @cached_property
    def parts(self) -> tuple[Floats, Floats]:
        table, copies = self.fit.table, self.copies
        common = self.totals[table.base[copies.rows.max(axis=1)]]
        deviations = table.own_values(self.fit.theta)[copies.rows]
        shifts = deviations[copies.intercepts[copies.left]] * copies.is_threshold[:, None]
        deviations = (deviations - shifts) * copies.may_deviate[:, None]
        for at in np.flatnonzero((deviations * copies.is_seen).any(axis=1)):
            shift = _fair_centre(deviations[at, copies.is_seen[at]])
            common[at], deviations[at] = common[at] + shift, deviations[at] - shift
        return common, deviations

    def draw(self, inference: str, n: int, seed: int, n_jobs: int | None) -> tuple[Floats, Floats]:
        if inference == "average":
            means, variances = self._averaged(n, seed)
        else:
            thetas = self._normal(n, seed) if inference == "naive" else self.refits(n, seed, n_jobs)
            means, variances = self.copies.factor_moments(self.fit.table.totals(thetas))
        # A draw of a variance below zero is a large error, but has no scale to be restated on.
        return means, np.maximum(variances, _LEAST_VARIANCE * np.abs(self.placed[1]))

    def _averaged(self, n: int, seed: int) -> tuple[Floats, Floats]:
        """Draw over the sets of deviations, given that two items of each factor agree.

        With fewer, any mean fits a group equally well, and the error would be the prior's alone.
        """
        fit, random = self.fit, np.random.default_rng(seed)
        posterior = Posterior(at_best_bic(fit), "inference='average'", seed, QUICK)
        means, variances, is_adrift = self._completed(posterior, posterior.draw(n), random)
        # Nothing holds a chain while a group is adrift, so it can stay away for thousands of
        # sweeps. Where that is frequent, the few draws that count must be taken far apart.
        n_sweeps = min(_MOST_CELLS // max(len(posterior.mean), 1), _MOST_THINNING * _MORE * n)
        if is_adrift.mean(axis=0).max() > _OFTEN and n_sweeps >= _MORE * n:
            xs = posterior.draw(n_sweeps)[:: n_sweeps // (_MORE * n)]
            means, variances, is_adrift = self._completed(posterior, xs, random)
        for factor, counts in enumerate(is_adrift.sum(axis=1).T):
            kept = np.flatnonzero(counts <= np.quantile(counts, _LEAST_KEPT * n / len(counts)))
            at = np.resize(random.permutation(kept), len(counts))
            for draws in means, variances:
                draws[..., factor] = draws[at, :, factor]
        return means, variances

    def _completed(
        self, posterior: Posterior, xs: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats, Bools]:
        """Turn draws of the deviations into means and variances, and mark the groups adrift."""
        parts = []
        # In parts, as the draws of all parameters of many groups would fill the memory.
        for part in np.array_split(xs, 1 + len(xs) * len(self.fit.theta) // _MOST_CELLS):
            thetas = posterior.quadratic.thetas(part, random)
            moments = self.copies.factor_moments(self.fit.table.totals(thetas))
            parts.append((*moments, self._is_adrift(thetas)))
        means, variances, is_adrift = map(np.concatenate, zip(*parts, strict=True))
        return means, variances, is_adrift

    def _is_adrift(self, thetas: Floats) -> Bools:
        """By point, group and factor, tell whether no two loadings, or locations, agree."""
        copies, p = self.copies, len(self.copies.items)
        agrees = (self.fit.table.own_values(thetas)[:, copies.rows] == 0) & copies.is_seen
        of_item = 1.0 * (copies.left == np.arange(p)[:, None]) * copies.is_location
        is_placed = agrees[:, copies.intercepts[:p]] & (of_item @ agrees > 0)
        is_adrift = []
        for factor in range(len(copies.factors)):
            at = copies.is_loading & (copies.right == p + factor)
            n_agreeing = np.sum([agrees[:, at], is_placed[:, copies.left[at]]], axis=2)
            is_adrift.append(n_agreeing.min(axis=0) < 2)
        return np.stack(is_adrift, axis=-1)

    def _normal(self, n: int, seed: int) -> Floats:
        """Return copies of theta whose factor means and variances scatter as their errors say."""
        fit, random = self.fit, np.random.default_rng(seed)
        entries = np.ravel(self.copies.factor_moments(fit.table.index)).astype(np.intp)
        picks = 1.0 * (entries[:, None] == np.flatnonzero(fit.active))
        point, thetas = Point.of(fit), np.tile(fit.theta, (n, 1))
        matrix = covariance(point, safest_errors(point)).of(picks)
        noise = normal_draws(np.nan_to_num(matrix), n, random)
        thetas[:, entries] += noise + 0 * matrix.diagonal()  # NaN where it is not identified
        return thetas

    def under_invariance(self) -> tuple[Floats, Floats]:
        fit = self.fit
        selections = Selections(
            Problem(fit.table, fit.sample, fit.method), fit.path, fit.request.options
        )
        with muted():
            path = selections.fit(
                distinct_values(fit.path.penalties, fit.is_term), fit.path.theta[0]
            )
        totals = np.where(path.converged[0], fit.table.totals(path.theta[0]), np.nan)
        return self.copies.factor_moments(totals)


def _fair_centre(deviations: Floats) -> float:
    """Return where the common value lies if the data cannot say which side deviates, or else 0."""
    apart = deviations[deviations != 0]
    n_agreeing = len(deviations) - len(apart)
    if n_agreeing <= 1:
        return float(deviations.mean())
    is_even_split = n_agreeing == len(apart) == abs(np.sign(apart).sum())
    return float(apart.mean() / 2) if is_even_split else 0.0
