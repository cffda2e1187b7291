"""How far an automatic grid is traced, and under which penalty on loadings.

A weaker penalty keeps no fewer parameters, and no loss is below zero. So once a perfect fit with
as many parameters as the latest points have would still lose, the rest of the grid has lost too.
A walk toward stronger penalties ends likewise, once its loss would lose even without a penalized
parameter to pay for.

In a large model the dense points before that end take most of the time. There the walk ends once
the selector's criterion is well past its minimum, and another selector traces what it needs.
"""

from collections.abc import Mapping

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.inference._fit import Choice, Fit
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import Guide, Path, PathRequest
from skpsem.optimize.path._walk import CLEARLY, STRETCH, Walked
from skpsem.selection._choice import contest
from skpsem.selection._criteria import CRITERIA, costs, costs_at, measured
from skpsem.selection._drift import may_drift, needed_lasso_share

# A criterion is well past its minimum when it has risen by this share of what the parameters that
# entered since then cost. That is more than its bumps from one step to the next.
_WASTED = 0.15
_SAME = 1e-7  # a difference in a criterion that is rounding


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
        self.has_watched, self.settled_cost = False, np.inf
        self._latest: Fit | None = None

    def measured(self, path: Path) -> Fit:
        """Return the fit of a path at its first point."""
        if self._latest is None or self._latest.path is not path:
            problem = self.problem
            parts = problem.table, problem.sample, problem.method, self.request, path
            self._latest = measured(Fit(*parts, {}, self.choice, 0), problem)
        return self._latest

    def lasso_share(self, path: Path) -> float:
        self.has_watched = True
        return needed_lasso_share(self.measured(path))

    def rate(self, walked: Walked) -> Floats:
        n = self.problem.sample.n
        return n * walked.loss + np.log(n) * walked.n_estimated  # BIC

    def can_end(self, walked: Walked) -> bool:
        if not np.isfinite(walked.loss[walked.is_latest]).all():
            return False
        table, n = self.problem.table, self.problem.sample.n
        by_name = costs_at(n, table.n_parameters, self.choice.ebic_gamma)
        cost = np.array([*by_name.values()])
        values = n * walked.loss + np.outer(cost, walked.n_estimated)
        best = values[:, walked.has_variances].min(axis=1, initial=np.inf)
        if not walked.descends:
            least = n * walked.loss[walked.is_latest].min()
            floor = least + cost * np.count_nonzero(~table.is_penalized)
            # In place of an improper best point, any other may be chosen.
            is_proper = walked.has_variances[values.argmin(axis=1)]
            return bool((is_proper & (best + CLEARLY < floor)).all())
        fewest = walked.n_estimated[walked.is_latest].min()
        if fewest > self.problem.most_moments or (best + CLEARLY < cost * fewest).all():
            return True
        # BIC's best point is needed under any selector: drift shows there.
        own = min(by_name[self.choice.criterion], by_name["bic"])
        # Where there are several branches, a later one may prove better at these points too.
        if walked.is_costly and self._is_past_minimum(walked, own) and not walked.has_jumped():
            self.settled_cost = own
            return True
        return False

    def _is_past_minimum(self, walked: Walked, cost: float) -> bool:
        """Tell whether the parameters that came after the best point were far from worth `cost`."""
        problem, n = self.problem, self.problem.sample.n
        values = n * walked.loss + cost * walked.n_estimated
        best, latest = values.argmin(), np.where(walked.is_latest, values, np.inf).argmin()
        entered = walked.n_estimated[latest] - walked.n_estimated[best]
        margin = values[latest] - values[best] - CLEARLY - _WASTED * cost * entered
        if margin <= 0 or entered <= 0 or not walked.has_variances[best]:
            return False
        # With columns in unlike units, a strong parameter can enter long after weak ones.
        theta, is_penalized = walked.theta[latest], problem.table.is_penalized
        gradient = problem.objective.gradient(theta)[is_penalized]
        curvature = problem.objective.diagonal(theta)[is_penalized]
        gains = n * gradient**2 / (2 * np.maximum(curvature, np.finfo(float).tiny))
        return bool(np.maximum(gains - cost, 0).sum() < margin)


def may_lie_beyond(fit: Fit) -> bool:
    """Tell whether the points that the grid left out could change the fit's choice."""
    path, choice, n = fit.path, fit.choice, fit.sample.n
    if not path.is_cut:
        return False
    # In the order of the walk, which goes up where a factor has no anchor.
    sign = 1 if path.is_unanchored else -1
    walked = sign * path.lam[:, 0]
    if choice.lam is not None:
        named = choice.lam.values() if isinstance(choice.lam, Mapping) else [choice.lam]
        return any(value is not None and sign * value > walked.max() for value in named)
    values, competes = contest(fit, choice)
    is_latest = competes & (walked >= np.unique(walked)[-STRETCH])
    if not is_latest.any():
        return True
    if not path.is_unanchored and np.median(fit.measures["df"][is_latest]) < 0:
        return False  # no such model is identified
    if fit.faults:
        return True
    is_lowest = values[fit.index] < values.min() + _SAME
    is_plain = choice.criterion in CRITERIA and not choice.names_a_point
    if is_lowest and is_plain and costs(fit)[choice.criterion] >= fit.settled_cost:
        return False
    return not n * values[fit.index] + CLEARLY < _floor(fit, is_latest)


def _floor(fit: Fit, is_latest: Bools) -> float:
    """Return a value of N times the criterion that no point after the latest can go below."""
    path, criterion = fit.path, fit.choice.criterion
    cost = costs(fit)[criterion]
    df = fit.measures["df" if criterion in CRITERIA else "robust_df"][is_latest]
    if not path.is_unanchored:
        return float(-cost * df.max())
    if criterion not in CRITERIA:  # the robust df of a sparser model have no such bound
        return -np.inf
    is_kept = fit.is_selectable & (path.theta[is_latest] != path.penalties.target)
    most_df = (df + is_kept.sum(axis=1)).max()
    return float(fit.sample.n * path.loss[is_latest].min() - cost * most_df)
