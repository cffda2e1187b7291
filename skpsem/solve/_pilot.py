"""The fits that come before a path: where it starts, and the scales of its penalty and grid."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.solve._grids import Landscape
from skpsem.solve._guards import scale_limits
from skpsem.solve._implied import implied_groups
from skpsem.solve._kernels.penalty import PenaltyKind
from skpsem.solve._kernels.solver import Outcome
from skpsem.solve._penalties import Penalties, no_penalties, penalty_names
from skpsem.solve._problem import natural_units
from skpsem.solve._search import search_minimum
from skpsem.solve._walker import Method, Solutions, Walker

# The adaptive lasso's pilot is a ridge fit at this share of each parameter's curvature.
_PILOT_RIDGE = 0.01
_LIGHT_LASSO = 0.01
# Below this N, a few steps of separable least squares make a start that converges more often.
_SMALL_SAMPLE = 60


def fit_unpenalized(walker: Walker, at_zero: Bools) -> Solutions:
    problem, theta = walker.problem, walker.start.theta
    penalties = no_penalties(len(theta))
    is_small = problem.sample.n < _SMALL_SAMPLE and not problem.sample.is_singular
    if is_small and walker.method.solver == "auto" and walker.lagrangian is None:
        steps = min(walker.method.max_iter, 30)
        rough = walker.fork(Method("snlls", max_iter=steps))
        rough.hold(at_zero)
        theta = rough.solve(penalties, theta, restart=False).theta[0]
    walker.hold(at_zero)
    found = walker.check_run_off(walker.solve(penalties, theta, restart=False))
    found = search_minimum(walker, penalties, found, at_zero)
    walker.hold(np.zeros_like(at_zero))
    return found


def run_pilots(
    walker: Walker, penalties: Penalties, penalty: str, standardize: bool
) -> tuple[Solutions, Penalties, Landscape]:
    """The fit to start from, the penalties with their final weights, and the grid's scales."""
    table = walker.problem.table
    first, descends = _first_fit(walker, penalties)
    theta = first.theta[0]
    if first.outcome[0] == Outcome.CONVERGED:
        problem = walker.problem
        origin = theta if descends else walker.start.theta
        limits = scale_limits(
            problem.centring.table, origin, walker.start.sd, problem.sample.shares
        )
        walker.limit_scales(limits)
    if standardize:
        sd = _fitted_sd(walker, theta) if first.outcome[0] == Outcome.CONVERGED else walker.start.sd
        penalties = replace(penalties, scale=1 / natural_units(table, sd)[table.first_row])
    curvature = walker.problem.objective.diagonal(theta)
    is_adaptive = table.is_penalized.copy()
    is_adaptive[is_adaptive] = [name == "adaptive_lasso" for name in penalty_names(table, penalty)]
    if is_adaptive.any():
        size = _pilot_sizes(walker, penalties, theta, curvature) * penalties.scale
        penalties = replace(penalties, weight=penalties.weight / np.where(is_adaptive, size, 1))

    per_lam = np.where(penalties.kind, penalties.weight, np.inf) * penalties.scale
    if descends:
        threshold = np.abs(walker.objective.gradient(theta)) / per_lam
    else:
        threshold = curvature * np.abs(theta) / per_lam
        threshold *= _share_until_collapse(walker, penalties, theta, threshold.max())
    return first, penalties, Landscape(threshold, curvature / (per_lam * penalties.scale), descends)


def _as(penalties: Penalties, kind: PenaltyKind) -> Penalties:
    return replace(penalties, kind=np.where(penalties.kind, kind, PenaltyKind.NONE))


def _first_fit(walker: Walker, penalties: Penalties) -> tuple[Solutions, bool]:
    """The fit with every penalized parameter at zero or, where that is no start, a rich one."""
    start = walker.start
    if not start.is_unanchored:
        null = fit_unpenalized(walker, penalties.kind != PenaltyKind.NONE)
        if null.outcome[0] == Outcome.CONVERGED:
            return null, True
        if null.outcome[0] != Outcome.INFEASIBLE:
            # Its estimates have run off, and the penalized parameters may be what it lacks.
            return null._replace(theta=start.theta[None]), True
    curvature = np.nan_to_num(walker.problem.objective.diagonal(start.theta))
    weight = np.sqrt(curvature * walker.stiffness) * start.unit
    light = replace(_as(penalties, PenaltyKind.LASSO), weight=weight)
    return walker.solve(light, start.theta, _LIGHT_LASSO), False


def _share_until_collapse(walker: Walker, penalties: Penalties, theta: Floats, top: float) -> float:
    """The share of `top` at which the lasso, walking up, starts to leave factors without paths."""
    table, shares = walker.problem.table, 2 ** np.arange(-6, 0.25, 0.5)
    lam = np.repeat(top * shares[:, None], len(penalties.sets), axis=1)
    parent = np.arange(-1, len(shares) - 1, dtype=np.intc)
    found = walker.walk(_as(penalties, PenaltyKind.LASSO), theta, lam, lam, parent, restart=False)
    paths = np.flatnonzero(table.is_path & (table.right >= len(table.observed)))
    is_nonzero = table.totals(found.theta)[:, paths] != 0
    n_alive = np.array([len(np.unique(table.right[paths[row]])) for row in is_nonzero])
    # Spare factors vanish early: the end is where those that lasted half the way start to go.
    is_past = (n_alive < n_alive[len(shares) // 2]) | (n_alive == 0)
    return float(shares[is_past.argmax()]) if is_past.any() else 1.0


def _pilot_sizes(walker: Walker, penalties: Penalties, theta: Floats, curvature: Floats) -> Floats:
    # The unpenalized model is often not identified; a light ridge makes it so.
    ridge = replace(_as(penalties, PenaltyKind.RIDGE), weight=curvature, scale=np.ones(len(theta)))
    pilot = walker.solve(ridge, theta, _PILOT_RIDGE).theta[0]
    return np.maximum(np.abs(pilot), 1e-8 * walker.start.unit)


def _fitted_sd(walker: Walker, theta: Floats) -> Floats:
    """The sample's standard deviations for columns, and the fit's for factors."""
    problem, sd = walker.problem, walker.start.sd.copy()
    variances = [np.diag(implied.cov) for implied in implied_groups(problem.centring.table, theta)]
    pooled = problem.sample.shares @ np.array(variances)
    is_fitted = (np.arange(len(sd)) >= len(problem.table.observed)) & (pooled > 1e-8 * sd**2)
    sd[is_fitted] = np.sqrt(pooled[is_fitted])
    return sd
