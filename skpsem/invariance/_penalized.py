"""The groups as the penalty on their deviations places them."""

from functools import cached_property

import numpy as np

from skpsem._messages import muted
from skpsem._typing import Floats
from skpsem.exceptions import DataError
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import covariance
from skpsem.invariance._solution import Solution
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._unpenalized import Selections
from skpsem.penalties._distinct import distinct_values
from skpsem.resample._resampling import Resampler
from skpsem.selection._choice import at_best_bic
from skpsem.selection._posterior import QUICK, Posterior

_MOST_CELLS = 2_000_000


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
        fit, random = self.fit, np.random.default_rng(seed)
        if inference == "bootstrap":
            design = fit.sample.design("inference='bootstrap'")
            thetas = (
                Resampler(fit, seed, n_jobs, False)
                .run(design.bootstrap, n, "bootstrap draws")
                .theta
            )
            if len(thetas) < 2:
                raise DataError(f"Only {len(thetas)} bootstrap draws succeeded.")
        elif inference == "average":
            posterior = Posterior(at_best_bic(fit), "inference='average'", seed, QUICK)
            xs, totals = posterior.draw(n), fit.table.totals
            # In parts, as the draws of all parameters of many groups would fill the memory.
            parts = [
                self.copies.factor_moments(totals(posterior.quadratic.thetas(part, random)))
                for part in np.array_split(xs, 1 + len(xs) * len(fit.theta) // _MOST_CELLS)
            ]
            means, variances = map(np.concatenate, zip(*parts, strict=True))
            return means, _positive(variances, self.placed[1])
        else:
            entries = np.ravel(self.copies.factor_moments(fit.table.index)).astype(np.intp)
            picks = 1.0 * (entries[:, None] == np.flatnonzero(fit.active))
            matrix, thetas = covariance(Point.of(fit), "auto").of(picks), np.tile(fit.theta, (n, 1))
            sizes, axes = np.linalg.eigh(np.nan_to_num(matrix))
            noise = random.standard_normal((n, len(sizes))) * np.sqrt(sizes.clip(0)) @ axes.T
            thetas[:, entries] += noise + 0 * matrix.diagonal()  # NaN where it is not identified
        means, variances = self.copies.factor_moments(fit.table.totals(thetas))
        return means, variances if inference == "bootstrap" else _positive(
            variances, self.placed[1]
        )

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


def _positive(draws: Floats, variances: Floats) -> Floats:
    """Read a linear approximation's draws of variances as changes of their logarithms."""
    return variances * np.exp(np.clip(draws / variances - 1, -20, 20))


def _fair_centre(deviations: Floats) -> float:
    """Return where the common value lies if the data cannot say which side deviates, or else 0."""
    apart = deviations[deviations != 0]
    n_agreeing = len(deviations) - len(apart)
    if n_agreeing <= 1:
        return float(deviations.mean())
    is_even_split = n_agreeing == len(apart) == abs(np.sign(apart).sum())
    return float(apart.mean() / 2) if is_even_split else 0.0
