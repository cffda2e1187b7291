"""The fits that come before a path: where it starts, and the scales of its penalty and grid."""

from dataclasses import replace

import numpy as np

from skpsem._messages import muted
from skpsem._typing import Bools, Floats
from skpsem.implied._moments import implied_groups
from skpsem.implied._units import natural_units
from skpsem.moments.levels._sample import count_clusters
from skpsem.optimize._problem import Problem
from skpsem.optimize.constraints._guards import scale_limits
from skpsem.optimize.path._grids import Grid, Landscape, typical
from skpsem.optimize.path._kernels.minima import least_variance, penalizes_time_scores
from skpsem.optimize.path._search import search_minimum
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.optimize.starts._default import find_start
from skpsem.penalties._coupled import CoupledPenalty
from skpsem.penalties._distinct import DistinctValues, distinct_values
from skpsem.penalties._penalties import Penalties, no_penalties

# The adaptive lasso's pilot is a ridge fit at this share of each parameter's curvature.
_PILOT_RIDGE = 0.01
_LIGHT_LASSO, _HEAVY_LASSO = 0.01, 100.0
_OUTLYING = 20  # times the median
_FEW_STEPS = 20  # a smaller max_iter is a wish to stop early, not a sign of trouble
# Below this N, a few steps of separable least squares make a start that converges more often.
_SMALL_SAMPLE = 60


def fit_unpenalized(
    solver: PathSolver, at_zero: Bools, penalties: Penalties | None = None
) -> Solutions:
    """Fit with some entries held. Any `penalties` get a lam of zero."""
    problem, theta = solver.problem, solver.start.theta
    penalties = penalties or no_penalties(len(theta))
    is_small = problem.sample.n < _SMALL_SAMPLE and not problem.sample.is_singular
    if is_small and solver.options.solver == "auto" and solver.lagrangian is None:
        steps = min(solver.options.max_iter, 30)
        rough = solver.fork(SolverOptions("snlls", max_iter=steps))
        rough.hold(at_zero)
        theta = rough.solve(penalties, theta, restart=False).theta[0]
    solver.hold(at_zero)
    found = solver.check_run_off(solver.solve(penalties, theta, restart=False))
    found = search_minimum(solver, penalties, found, at_zero)
    solver.release()
    return found


def fit_restricted(solver: PathSolver, distinct: DistinctValues) -> Solutions:
    """Fit the distinct values without a penalty, and return the solution over all of theta."""
    problem = solver.problem
    table = problem.table.restricted(distinct.index, distinct.held)
    other = Problem(table, problem.sample, problem.method)
    helper = PathSolver(other, find_start(other), solver.options)
    found = fit_unpenalized(helper, np.zeros(table.n_parameters, dtype=bool))
    theta = distinct.expand(other.centring.to_model(found.theta)[0])
    theta = np.where(problem.is_known, solver.start.theta, problem.centring.to_solver(theta[None]))
    return found._replace(theta=theta)


def run_pilots(
    solver: PathSolver, penalties: Penalties, standardize: bool
) -> tuple[Solutions, Penalties, Landscape]:
    """Return the fit to start from, the penalties with their weights, and the grid's scales."""
    problem, table = solver.problem, solver.problem.table
    first, descends = _first_fit(solver, penalties)
    theta, is_solved = first.theta[0], first.outcome[0] == Outcome.CONVERGED
    origin = theta if descends and is_solved else solver.start.theta
    solver.floor_variances(origin)
    if is_solved:
        shares = problem.sample.shares
        solver.limit_scales(scale_limits(problem.centring.table, origin, solver.start.sd, shares))
    unit = solver.start.unit
    if standardize:
        sd = _fitted_sd(solver, theta) if is_solved else solver.start.sd
        unit = natural_units(table, sd)[table.first_row]
        scale = np.concatenate([1 / unit, 1 / _pair_means(penalties, unit)])
        penalties = replace(penalties, scale=np.append(scale, penalties.scale[len(scale) :]))
    if table.has_levels:
        penalties = _for_fewer_units(problem, penalties)
    curvature = _by_term(penalties, problem.objective.diagonal(theta))
    if standardize and table.has_common_values:
        # In units of their precision, a small group's deviations enter as soon as a large one's.
        scale = np.sqrt(np.maximum(curvature, 1e-12 / unit**2) * table.n_groups / 2)
        penalties = replace(penalties, scale=scale)
    if any(function.is_adaptive for function in penalties.functions_in_use):
        is_adaptive = penalties.where(lambda function: function.is_adaptive)
        pilot = _ridge_pilot(solver, penalties, theta)
        size = np.maximum(np.abs(penalties.sizes(pilot)), 1e-8 * _term_units(penalties, unit))
        weight = penalties.weight / np.where(is_adaptive, size * penalties.scale, 1)
        penalties = replace(penalties, weight=weight)

    per_lam = np.where(penalties.kind, penalties.weight, np.inf) * penalties.scale
    if descends:
        threshold = _entry_thresholds(solver, penalties, theta, per_lam * penalties.level)
    else:
        threshold = curvature * np.abs(penalties.sizes(theta)) / (per_lam * penalties.level)
        # A pair of columns that all but copy each other would set the scale for all the others.
        threshold = np.minimum(threshold, _OUTLYING * typical(threshold))
        threshold *= _share_until_collapse(solver, penalties, theta, threshold.max())
    curvature /= _crowding(penalties) * per_lam * penalties.scale
    unit = _term_units(penalties, unit) * penalties.scale
    return first, penalties, Landscape(threshold, curvature, unit, descends)


def _for_fewer_units(problem: Problem, penalties: Penalties) -> Penalties:
    """Scale what only the clusters inform, so that a lam asks the same evidence of both levels."""
    root = np.sqrt(count_clusters(problem.sample) / problem.sample.n)
    factor = np.where(problem.table.is_between_entry, root, 1.0)
    first, second = penalties.pairs.T
    of_pairs = np.minimum(factor[first], factor[np.where(second < 0, first, second)])
    factor = np.append(factor, of_pairs)
    factor = np.pad(factor, (0, len(penalties.scale) - len(factor)), constant_values=1)
    return replace(penalties, scale=penalties.scale * factor)


def landscape_at(
    solver: PathSolver, penalties: Penalties, landscape: Landscape, theta: Floats
) -> Landscape:
    """Return the scales at another fit without a penalty than the empty one."""
    per_lam = np.where(penalties.kind, penalties.weight, np.inf) * penalties.scale
    curvature = _by_term(penalties, solver.problem.objective.diagonal(theta))
    return landscape._replace(
        threshold=_entry_thresholds(solver, penalties, theta, per_lam * penalties.level),
        curvature=curvature / (_crowding(penalties) * per_lam * penalties.scale),
    )


def rich_start(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid
) -> Floats | None:
    """Return a fit with few zeros, if a walk from the sparse end may miss the best branch."""
    last, table = grid.lam.sum(axis=1).argmin(), solver.problem.table
    is_stuck = found.outcome[last] == Outcome.MOVING and solver.options.max_iter >= _FEW_STEPS
    # Time scores of zero are no curve at all, and may lead to one that is upside down.
    is_stuck = is_stuck or penalizes_time_scores(table)
    is_stuck = is_stuck or least_variance(table, found.theta[last]) < 0
    # Past the count of the moments, the unpenalized fit is an arbitrary one among perfect fits.
    is_stuck = is_stuck and table.n_parameters <= solver.problem.most_moments
    if is_stuck and not table.has_common_values:
        every = DistinctValues(np.arange(table.n_parameters), penalties.target)
        with muted():
            return fit_restricted(solver, every).theta[0]
    if any(function.has_many_minima for function in penalties.functions_in_use):
        return _ridge_pilot(solver, penalties, found.theta[last])
    return None


def _first_fit(solver: PathSolver, penalties: Penalties) -> tuple[Solutions, bool]:
    """Fit with every term of the penalty at zero or, where that is no start, with few of them."""
    start = solver.start
    if not start.is_unanchored:
        with muted():
            null = _null_fit(solver, penalties)
        if null.outcome[0] == Outcome.CONVERGED:
            return null, True
        if null.outcome[0] != Outcome.INFEASIBLE:
            # Its estimates have run off, and the penalized parameters may be what it lacks.
            return null._replace(theta=start.theta[None]), True
    return solver.solve(_even_lasso(solver, penalties), start.theta, _LIGHT_LASSO), False


def _even_lasso(solver: PathSolver, penalties: Penalties) -> Penalties:
    """The lasso under which a lam means the same for every term, whatever its units."""
    start = solver.start
    curvature = np.nan_to_num(solver.problem.objective.diagonal(start.theta))
    weight = _by_term(penalties, np.sqrt(curvature * solver.typical_curvature) * start.unit)
    return replace(penalties.replaced_by("lasso"), weight=weight / penalties.level)


def _null_fit(solver: PathSolver, penalties: Penalties) -> Solutions:
    if penalties.are_plain:  # the path can then go on with the same kernel
        null = fit_unpenalized(solver, penalties.acts_on, penalties)
        solver.forget()
        return null
    if not len(penalties.pairs):
        return fit_unpenalized(solver, penalties.acts_on)
    null = fit_restricted(solver, distinct_values(penalties, penalties.kind != 0))
    if not any(guard.values(null.theta)[0] for guard in solver.guards):
        return null
    # That fit knows no guards, and has let some group's factors become collinear.
    theta, entries = null.theta[0].copy(), np.concatenate([g.entries for g in solver.guards])
    theta[entries] = solver.start.theta[entries]
    return solver.solve(_even_lasso(solver, penalties), theta, _HEAVY_LASSO, restart=False)


def _pair_means(penalties: Penalties, values: Floats) -> Floats:
    first, second = penalties.pairs.T
    return (values[first] + values[np.where(second < 0, first, second)]) / 2


def _by_term(penalties: Penalties, curvature: Floats) -> Floats:
    """Turn the entries' curvatures into those in the size of each term."""
    if penalties.couplings is None:
        return curvature
    scaled = np.sqrt(np.abs(curvature)) / penalties.scale[: len(curvature)]
    norms = penalties.group_norms(scaled)
    of_groups = (norms / penalties.level[len(penalties.kind) - len(norms) :]) ** 2
    return np.concatenate([curvature, _pair_means(penalties, curvature), of_groups])


def _term_units(penalties: Penalties, unit: Floats) -> Floats:
    if penalties.couplings is None:
        return unit
    of_groups = penalties.group_norms(unit * penalties.scale[: len(unit)])
    return np.concatenate([unit, _pair_means(penalties, unit), of_groups])


def _crowding(penalties: Penalties) -> Floats | float:
    """How many differences pull on a parameter at once, for each difference; else 1."""
    if penalties.couplings is None:
        return 1.0
    n, pairs = penalties.n_parameters, penalties.pairs
    crowding = np.ones(len(penalties.kind))
    degree = np.bincount(pairs[pairs >= 0], minlength=n)
    crowding[n : n + len(pairs)] = np.maximum(_pair_means(penalties, degree.astype(float)), 1)
    return crowding


def _entry_thresholds(
    solver: PathSolver, penalties: Penalties, theta: Floats, per_lam: Floats
) -> Floats:
    """Return the lasso's lam at which each term leaves zero, from the fit that has all at zero."""
    gradient, n = solver.objective.gradient(theta), penalties.n_parameters
    if penalties.couplings is None:
        return np.abs(gradient) / per_lam
    of_groups = penalties.group_norms(gradient / penalties.scale[:n])
    of_pairs = _pair_means(penalties, np.abs(gradient))
    threshold = np.concatenate([np.abs(gradient), of_pairs, of_groups]) / per_lam
    kernel = penalties.replaced_by("lasso").kernel()
    assert isinstance(kernel, CoupledPenalty)
    is_own = np.isfinite(per_lam)
    ceiling = np.full(len(penalties.sets), 2 * n * threshold.max())

    def distance(axis: int, lam: float) -> float:
        levels = np.where(np.arange(len(ceiling)) == axis, lam, ceiling)
        return kernel.subdiff_distance(levels, levels, theta, gradient, solver.box)

    # Fused parameters hold each other, so the first to leave is found by bisection.
    for axis in np.unique(penalties.axis[n : n + len(of_pairs)]).tolist():
        low, high = 1e-6 * ceiling[axis] / n, ceiling[axis]
        floor = distance(axis, high) + solver.options.tol / 2
        while high > (1 + 1e-6) * low:
            middle = np.sqrt(low * high)
            low, high = (middle, high) if distance(axis, middle) > floor else (low, middle)
        # There the distance is at the floor, and not yet zero: go on along its slope.
        if (rise := distance(axis, 0.9 * high) - floor) > floor:
            high *= 1 + 0.4 * floor / rise
        threshold[is_own & (penalties.axis == axis)] = high
    return threshold


def _share_until_collapse(
    solver: PathSolver, penalties: Penalties, theta: Floats, top: float
) -> float:
    """The share of `top` at which the lasso, walking up, starts to leave factors without paths."""
    table, shares = solver.problem.table, 2 ** np.arange(-6, 0.25, 0.5)
    lam = np.repeat(top * shares[:, None], len(penalties.sets), axis=1)
    parent = np.arange(-1, len(shares) - 1, dtype=np.intc)
    found = solver.walk(penalties.replaced_by("lasso"), theta, lam, lam, parent, restart=False)
    paths = np.flatnonzero(table.is_path & (table.right >= len(table.observed)))
    is_nonzero = table.totals(found.theta)[:, paths] != 0
    n_alive = np.array([len(np.unique(table.right[paths[row]])) for row in is_nonzero])
    # Spare factors vanish early: the end is where those that lasted half the way start to go.
    is_past = (n_alive < n_alive[len(shares) // 2]) | (n_alive == 0)
    return float(shares[is_past.argmax()]) if is_past.any() else 1.0


def _ridge_pilot(solver: PathSolver, penalties: Penalties, theta: Floats) -> Floats:
    # The unpenalized model is often not identified; a light ridge makes it so.
    weight = _by_term(penalties, solver.problem.objective.diagonal(theta)) / penalties.scale**2
    ridge = replace(penalties.replaced_by("ridge"), weight=weight / penalties.level)
    return solver.solve(ridge, theta, _PILOT_RIDGE).theta[0]


def _fitted_sd(solver: PathSolver, theta: Floats) -> Floats:
    """The sample's standard deviations for columns, and the fit's for factors."""
    problem, sd = solver.problem, solver.start.sd.copy()
    variances = [implied.variances for implied in implied_groups(problem.centring.table, theta)]
    pooled = problem.sample.shares @ np.array(variances)
    is_fitted = (np.arange(len(sd)) >= len(problem.table.observed)) & (pooled > 1e-8 * sd**2)
    sd[is_fitted] = np.sqrt(pooled[is_fitted])
    return sd
