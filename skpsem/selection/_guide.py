"""How far an automatic grid is traced, and under which penalty on loadings.

A weaker penalty keeps no fewer parameters, and no loss is below zero. So once a perfect fit with
as many parameters as the latest points have would still lose, the rest of the grid has lost too.
"""

from collections.abc import Mapping

import numpy as np

from skpsem._typing import Floats
from skpsem.inference._fit import Choice, Fit
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import Guide, Path, PathRequest
from skpsem.optimize.path._walk import CLEARLY, STRETCH, Walked
from skpsem.selection._choice import contest, faults_at
from skpsem.selection._criteria import CRITERIA, costs, costs_at, measured
from skpsem.selection._drift import may_drift, needed_lasso_share


class CriteriaGuide(Guide):
    """The advice of the information criteria."""

    def __init__(self, problem: Problem, request: PathRequest, choice: Choice) -> None:
        self.problem, self.request, self.choice = problem, request, choice
        table = problem.table
        self.may_drift = may_drift(table, request)
        self.may_end = (
            request.grid.lam is None
            and not request.grid.by_set
            and choice.criterion in CRITERIA
            # There the criteria are no plain count of the parameters.
            and not (table.constraints or table.has_common_values or table.has_levels)
        )
        self._latest: Fit | None = None

    def measured(self, path: Path) -> Fit:
        """Return the fit of a path at its first point."""
        if self._latest is None or self._latest.path is not path:
            problem = self.problem
            parts = problem.table, problem.sample, problem.method, self.request, path
            self._latest = measured(Fit(*parts, {}, self.choice, 0), problem)
        return self._latest

    def has_seen(self, path: Path) -> bool:
        return self._latest is not None and self._latest.path is path

    def lasso_share(self, path: Path) -> float:
        return needed_lasso_share(self.measured(path))

    def rate(self, walked: Walked) -> Floats:
        n = self.problem.sample.n
        return n * walked.loss + np.log(n) * walked.n_estimated  # BIC

    def can_end(self, walked: Walked) -> bool:
        table, sample = self.problem.table, self.problem.sample
        if not np.isfinite(walked.loss[walked.is_latest]).all():
            return False
        fewest = walked.n_estimated[walked.is_latest].min()
        if fewest > self.problem.most_moments:
            return True
        cost = np.array([*costs_at(sample.n, table.n_parameters, self.choice.ebic_gamma).values()])
        values = sample.n * walked.loss + np.outer(cost, walked.n_estimated)
        best = values[:, walked.has_variances].min(axis=1, initial=np.inf)
        return bool((best + CLEARLY < cost * fewest).all())


def may_lie_beyond(fit: Fit) -> bool:
    """Tell whether the points that the grid left out could change the fit's choice."""
    path, choice, n = fit.path, fit.choice, fit.sample.n
    if not path.is_cut:
        return False
    if choice.lam is not None:
        named = choice.lam.values() if isinstance(choice.lam, Mapping) else [choice.lam]
        return any(value is not None and value < path.lam.min() for value in named)
    values, competes = contest(fit, choice)
    is_latest = competes & (path.lam[:, 0] <= np.unique(path.lam)[STRETCH - 1])
    if not is_latest.any():
        return True
    if np.median(fit.measures["df"][is_latest]) < 0:  # no such model is identified
        return False
    df = fit.measures["df" if choice.criterion in CRITERIA else "robust_df"][is_latest].max()
    floor = -costs(fit)[choice.criterion] * df
    return not n * values[fit.index] + CLEARLY < floor or bool(faults_at(fit, fit.index))
