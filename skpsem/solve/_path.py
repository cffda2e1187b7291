"""A problem to its path of estimates."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skpsem._messages import listing, warn
from skpsem._parallel import progress
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import IdentificationWarning, ModelError, ModelWarning, OptionError
from skpsem.sample._checks import dependent_columns
from skpsem.sample._sample import Sample
from skpsem.solve._branches import follow_better_branches
from skpsem.solve._covariates import decorrelate
from skpsem.solve._grids import GridRequest, make_grid
from skpsem.solve._kernels.solver import Outcome
from skpsem.solve._lanes import walk_grid
from skpsem.solve._penalties import (
    STEPWISE,
    Penalties,
    assign_penalties,
    no_penalties,
)
from skpsem.solve._pilot import fit_unpenalized, run_pilots
from skpsem.solve._problem import Problem, variance_floors
from skpsem.solve._starts import Start, find_start, singular_sample_error
from skpsem.solve._stepwise import search_stepwise
from skpsem.solve._symmetries import fix_signs, loose_factors
from skpsem.solve._walker import Method, Solutions, Walker


@dataclass(frozen=True)
class PathRequest:
    penalty: str = "none"
    grid: GridRequest = field(default_factory=GridRequest)
    standardize: bool = False
    max_steps: int | None = None
    method: Method = field(default_factory=Method)


class PenaltyTerms(NamedTuple):
    """By entry of theta."""

    value: Floats
    slope: Floats  # in |theta|
    ridge: Floats  # the curvature of the quadratic part


@dataclass(frozen=True, eq=False)
class Path:
    """The estimates at each point, largest lam and delta first, or step by step."""

    penalties: Penalties
    sd: Floats  # roughly, of every variable
    is_unanchored: bool  # a factor has only penalized paths
    lam: Floats  # (n_points, n_axes)
    delta: Floats
    theta: Floats  # (n_points, n_parameters)
    loss: Floats
    objective: Floats
    max_gradient: Floats
    converged: Bools
    n_iter: Ints
    n_extra_iter: int  # spent on points that are not reported
    at_scale_limit: Ints | None = None  # by point, a variable that is held at one, or -1

    def penalty_at(self, point: int, theta: Floats | None = None) -> PenaltyTerms:
        arrays = self.lam[point], self.delta[point], self.theta[point] if theta is None else theta
        return PenaltyTerms(*self.penalties.kernel().evaluate(*map(np.ascontiguousarray, arrays)))


def fit_path(
    problem: Problem,
    request: PathRequest,
    start: Start | None = None,
    verbose: bool = False,
    n_jobs: int | None = None,
) -> Path:
    if other := decorrelate(problem.table, problem.sample, problem.loss):
        path = _fit_path(Problem(*other[:3]), request, None, verbose, n_jobs)
        return replace(
            path, theta=other.backward(path.theta), sd=_with_columns(path.sd, problem.sample)
        )
    return _fit_path(problem, request, start, verbose, n_jobs)


def _with_columns(sd: Floats, sample: Sample) -> Floats:
    p = sample.coding.n_modelled
    variances = sample.shares @ np.array([group.cov.diagonal()[:p] for group in sample.groups])
    return np.append(np.sqrt(variances), sd[p:])


def _fit_path(
    problem: Problem, request: PathRequest, start: Start | None, verbose: bool, n_jobs: int | None
) -> Path:
    table, start = problem.table, start or find_start(problem)
    floors = variance_floors(table, start.sd)
    is_sum = (table.index >= 0) & (table.base >= 0) & (table.index[table.base] >= 0)
    is_guarded = np.zeros(len(floors), dtype=bool)
    is_bounded = start.is_unanchored or np.isfinite(table.min_variance)
    keeps_definite = bool(is_bounded or request.penalty not in ("none", *STEPWISE))
    while True:
        # Floors under a variance plus its increment cost time, and are seldom needed.
        walker = Walker(problem, start, request.method, np.flatnonzero(is_guarded), keeps_definite)
        path = _trace(walker, request, verbose, n_jobs)
        if not is_sum.any():
            return path
        is_broken = is_sum & ~is_guarded & (table.totals(path.theta) < floors).any(axis=0)
        if not is_broken.any():
            return path
        is_guarded |= is_broken


def _trace(walker: Walker, request: PathRequest, verbose: bool, n_jobs: int | None) -> Path:
    table = walker.problem.table
    penalties = no_penalties(table.n_parameters)
    if request.penalty == "forward" and walker.start.is_unanchored:
        raise OptionError(
            "A factor has only penalized loadings, and no single one of them improves the fit, so "
            "a forward search cannot start. Give it anchors, or use penalty='mcp'."
        )
    if request.penalty == "backward" and len(loose_factors(table)) > 1:
        warn(
            "Several factors have only penalized loadings, so the first steps of a backward search "
            "are ties, and the order of the text decides their rotation. Give them anchors, or "
            "use penalty='mcp'.",
            IdentificationWarning,
        )
    if request.penalty in STEPWISE:
        n_steps = int(table.is_penalized.sum())
        n_steps = n_steps if request.max_steps is None else min(n_steps, request.max_steps)
        with progress(n_steps + 1, "steps", verbose) as tick:
            forward = request.penalty == "forward"
            found = search_stepwise(walker, penalties, forward, n_steps, tick or (lambda: None))
        lam = np.full((n_steps + 1, 1), np.nan)
        return _finish(walker, penalties, found, lam, lam, np.arange(n_steps + 1))
    if request.penalty != "none" and table.weight[table.first_row][table.is_penalized].any():
        return _penalized(walker, request, verbose, n_jobs)
    if request.penalty != "none" and request.grid.lam is not None:
        warn(
            "lam is set, but the model has no penalized parameter, so it has no effect. Mark "
            "parameters with pen() or Model.penalize(), or set penalty='none'.",
            ModelWarning,
        )
    with progress(1, "path", verbose) as tick:
        found = fit_unpenalized(walker, np.zeros(table.n_parameters, dtype=bool))
        if tick:
            tick()
    return _finish(
        walker, penalties, found, np.zeros((1, 1)), np.full((1, 1), np.nan), np.arange(1)
    )


def _penalized(walker: Walker, request: PathRequest, verbose: bool, n_jobs: int | None) -> Path:
    penalties = assign_penalties(walker.problem.table, request.penalty, request.grid.by_set)
    first, penalties, landscape = run_pilots(
        walker, penalties, request.penalty, request.standardize
    )
    grid = make_grid(request.grid, penalties, landscape)
    with progress(len(grid.parent), "path", verbose) as tick:
        found = walk_grid(walker, penalties, first.theta[0], grid, tick, n_jobs)
    follow_better_branches(walker, penalties, found, grid)
    return _finish(walker, penalties, found, grid.lam, grid.delta, grid.shown, first.n_iter[0])


def _finish(
    walker: Walker,
    penalties: Penalties,
    found: Solutions,
    lam: Floats,
    delta: Floats,
    shown: Ints,
    n_first_iter: int = 0,
) -> Path:
    problem, outcome = walker.problem, found.outcome[shown]
    if (outcome == Outcome.INFEASIBLE).all():
        raise ModelError(
            f"No values meet {listing(walker.unmet)} together with the model's other constraints "
            "and bounds. They contradict each other, or are undefined at the starting values: "
            "drop one, or give start() values that meet them."
            if walker.unmet
            else "The bounds on the parameters leave no positive definite covariance matrix "
            "near the starting values. Give start() values within them, or loosen them."
        )
    if problem.sample.is_singular and (outcome == Outcome.SINGULAR).any():
        reached = shown[outcome != Outcome.SINGULAR]
        _refuse_empty_path(problem, found.theta[reached])
        shown = reached if len(reached) else shown
    theta = problem.centring.to_model(found.theta[shown])
    fix_signs(problem.table, theta)
    return Path(
        penalties,
        walker.start.sd,
        walker.start.is_unanchored,
        lam[shown],
        delta[shown],
        theta,
        found.loss[shown],
        found.objective[shown],
        found.violation[shown],
        found.outcome[shown] == Outcome.CONVERGED,
        found.n_iter[shown],
        int(n_first_iter + found.n_iter.sum() - found.n_iter[shown].sum()),
        walker.at_scale_limit(found.theta[shown]),
    )


def _refuse_empty_path(problem: Problem, thetas: Floats) -> None:
    """Refuse a path that dependent columns ended before they, or some factor, had a loading."""
    table, dependent = problem.table, dependent_columns(problem.sample)
    is_reached = (table.totals(thetas) != 0).any(axis=0)[table.is_loading]
    ends = np.array([table.left[table.is_loading], table.right[table.is_loading]])
    empty = [table.variables[at] for at in np.setdiff1d(ends, ends[:, is_reached])]
    lacks_loadings = not set(empty).isdisjoint([*dependent, *table.latent])
    if (dependent and not len(thetas)) or (len(thetas) and lacks_loadings):
        raise singular_sample_error(problem.sample)
