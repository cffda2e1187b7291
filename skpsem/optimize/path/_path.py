"""A problem to its path of estimates."""

from dataclasses import dataclass, field, replace
from functools import partial
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from skpsem._frozen import Frozen
from skpsem._memo import NO_MEMO, Memo
from skpsem._messages import listing, warn
from skpsem._parallel import activity, progress
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import IdentificationWarning, ModelError, ModelWarning, OptionError
from skpsem.implied._kernels.signs import fix_signs
from skpsem.implied._symmetries import loose_factors
from skpsem.implied._units import variance_floors
from skpsem.implied.rotation._rotate import rotate
from skpsem.moments._checks import dependent_columns
from skpsem.moments._sample import Sample
from skpsem.optimize._covariates import decorrelate
from skpsem.optimize._echelon import in_echelon_form
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._grids import GridRequest, Landscape, make_grid
from skpsem.optimize.path._pilot import fit_unpenalized, run_pilots
from skpsem.optimize.path._routes import Routes
from skpsem.optimize.path._seek import early_lasso_share
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.path._stepwise import search_stepwise
from skpsem.optimize.path._terms import assign_penalties, has_penalty_terms, with_lasso_share
from skpsem.optimize.path._turning import falling_variances, most_steps, walk_to_turn
from skpsem.optimize.path._walk import GridWalk, Walked
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.optimize.starts._default import Start, find_start, singular_sample_error
from skpsem.penalties._penalties import Penalties, PenaltyAt, no_penalties
from skpsem.penalties._registry import STEPWISE

_BY_POINT = (
    *("lam", "delta", "theta", "loss", "objective"),
    *("max_gradient", "converged", "n_iter", "at_scale_limit"),
)


@dataclass(frozen=True)
class PathRequest:
    penalty: str = "none"
    grid: GridRequest = field(default_factory=GridRequest)
    standardize: bool = False
    max_steps: int | None = None
    options: SolverOptions = field(default_factory=SolverOptions)
    lasso_share: float = 0.0  # of the slope of a penalty on loadings, which then never levels off


@dataclass(frozen=True, eq=False)
class Path(Frozen):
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
    ends_in_refit: bool = False  # the last point is a selection's fit without a penalty
    is_cut: bool = False  # its automatic grid ended early, as no later point would be chosen

    def is_refit(self, point: int) -> bool:
        return self.ends_in_refit and point == len(self.loss) - 1

    def traced(self) -> "Path":
        """Return the points of the grid or the search alone."""
        if not self.ends_in_refit:
            return self
        points = {name: getattr(self, name)[:-1] for name in _BY_POINT}
        return replace(self, **points, ends_in_refit=False)

    def followed_by(self, refit: "Path") -> "Path":
        """Return these points and then the one of `refit`."""
        limits = np.full(len(self.loss), -1) if self.at_scale_limit is None else self.at_scale_limit
        own = replace(self, at_scale_limit=limits)
        points: dict[str, Any] = {
            name: np.concatenate([getattr(own, name), getattr(refit, name)]) for name in _BY_POINT
        }
        return replace(self, **points, ends_in_refit=True)

    def penalty_at(self, point: int, theta: Floats | None = None) -> PenaltyAt:
        """Return the penalty's derivatives at a point's level, and at its estimates or `theta`."""
        theta = self.theta[point] if theta is None else theta
        if self.is_refit(point):
            return PenaltyAt(np.zeros(len(theta)), np.zeros(len(self.penalties.kind)), None)
        return self.penalties.at(self.lam[point], self.delta[point], theta)


class Guide:
    """What a selector tells the walk along an automatic grid. This one has nothing to tell."""

    may_drift = may_end = False

    def rate(self, walked: Walked) -> Floats:
        """Return values, on the scale of a chi-square, whose lowest is where to look for drift."""
        return walked.loss

    def can_end(self, walked: Walked) -> bool:
        """Tell whether no later point can be chosen."""
        return False

    def lasso_share(self, path: Path) -> float:
        """Return the share of the lasso that the path needs to hold the factors' rotation."""
        return 0.0


class _Run(NamedTuple):
    verbose: bool
    n_jobs: int | None
    guide: Guide | None = None
    memo: Memo = NO_MEMO


class _Setting(NamedTuple):
    """The arguments of a `PathSolver`."""

    problem: Problem
    start: Start
    options: SolverOptions
    floor_rows: tuple[int, ...]
    keeps_definite: bool


def fit_path(
    problem: Problem,
    request: PathRequest,
    start: Start | None = None,
    verbose: bool = False,
    n_jobs: int | None = None,
    guide: Guide | None = None,
    memo: Memo = NO_MEMO,
) -> Path:
    """Trace the path. A `memo` keeps what this problem's paths on other grids have in common.

    A problem that is solved in another form has no use for that, or for the advice of `guide`.
    """
    if problem.table.rotations:
        unrotated, start = in_echelon_form(problem, start)
        path = fit_path(unrotated, request, start, verbose, n_jobs)
        return replace(path, theta=rotate(problem.table, path.theta, request.options.seed))
    if other := decorrelate(problem.table, problem.sample, problem.method):
        path = _fit_path(Problem(*other[:3]), request, None, _Run(verbose, n_jobs))
        return replace(
            path, theta=other.backward(path.theta), sd=_with_columns(path.sd, problem.sample)
        )
    return _fit_path(problem, request, start, _Run(verbose, n_jobs, guide, memo))


def _with_columns(sd: Floats, sample: Sample) -> Floats:
    p = sample.coding.n_modelled
    variances = sample.shares @ np.array([group.cov.diagonal()[:p] for group in sample.groups])
    return np.append(np.sqrt(variances), sd[p:])


def _fit_path(problem: Problem, request: PathRequest, start: Start | None, run: _Run) -> Path:
    table = problem.table
    start = start or run.memo.recall("start", problem, partial(find_start, problem))
    is_bounded = start.is_unanchored or isfinite(table.min_variance)
    is_penalized = request.penalty not in ("none", *STEPWISE)
    setting = _Setting(problem, start, request.options, (), is_bounded or is_penalized)
    while True:
        if is_penalized and has_penalty_terms(table):
            path = _penalized(setting, request, run)
        else:
            path = _trace(PathSolver(*setting), request, run)
        if not table.has_increments:
            return path
        # Floors under a variance plus its increment cost time, and are seldom needed.
        is_broken = (table.totals(path.theta) < variance_floors(table, start.sd)).any(axis=0)
        is_broken &= (table.index >= 0) & (table.base_index >= 0)
        rows = tuple(sorted({*setting.floor_rows, *np.flatnonzero(is_broken).tolist()}))
        if rows == setting.floor_rows:
            return path
        setting = setting._replace(floor_rows=rows)


def _trace(solver: PathSolver, request: PathRequest, run: _Run) -> Path:
    """Search stepwise, or fit the one point of a model without a penalty."""
    table = solver.problem.table
    if request.penalty in STEPWISE and (table.differences or (table.together >= 0).any()):
        raise OptionError(
            f"A {request.penalty} search takes one parameter at a time, so it cannot keep a group "
            "whole or fuse parameters. Use penalty='mcp'."
        )
    if request.penalty == "forward" and solver.start.is_unanchored:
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
        penalties = no_penalties(table.n_parameters)
        n_steps = int(table.is_penalized.sum())
        if falling_variances(table, solver.problem.sample).any():
            n_steps = min(n_steps, most_steps(solver.problem.sample, request.penalty))
        n_steps = n_steps if request.max_steps is None else min(n_steps, request.max_steps)
        with progress(n_steps + 1, "steps", run.verbose) as tick:
            forward = request.penalty == "forward"
            found = search_stepwise(solver, penalties, forward, n_steps, tick or (lambda: None))
        lam = np.full((n_steps + 1, 1), np.nan)
        penalties = replace(penalties, target=table.target[table.first_row])
        return _finish(solver, penalties, found, lam, lam, np.arange(n_steps + 1))
    if request.penalty != "none" and request.grid.lam is not None:
        warn(
            "lam is set, but the model has no penalized parameter, so it has no effect. Mark "
            "parameters with pen() or Model.penalize(), or set penalty='none'.",
            ModelWarning,
        )
    with activity("start", run.verbose):
        found = fit_unpenalized(solver, np.zeros(table.n_parameters, dtype=bool))
    levels = np.array([[0.0]]), np.array([[np.nan]])
    return _finish(solver, no_penalties(table.n_parameters), found, *levels, np.arange(1))


def _penalized(setting: _Setting, request: PathRequest, run: _Run) -> Path:
    table, terms = setting.problem.table, (request.penalty, request.grid.by_set)

    def prepare() -> tuple[Routes, Solutions, Landscape]:
        solver, penalties = PathSolver(*setting), assign_penalties(table, *terms)
        if request.lasso_share:
            penalties = with_lasso_share(table, penalties, request.lasso_share)
        with activity("start", run.verbose):
            first, penalties, landscape = run_pilots(solver, penalties, request.standardize)
        return Routes(solver, penalties, first.theta[0]), first, landscape

    may_turn = np.count_nonzero(falling_variances(table, setting.problem.sample))
    # These change their solver as they go.
    memo = NO_MEMO if may_turn or table.constraints or setting.floor_rows else run.memo
    key = setting, terms, request.lasso_share, request.standardize
    routes, first, landscape = memo.recall("pilots", key, prepare)
    solver, penalties = routes.solver, routes.penalties
    if may_turn and landscape.descends:
        grid, found = walk_to_turn(solver, penalties, first, landscape, request.grid, run.verbose)
        return _finish(solver, penalties, found, grid.lam, grid.delta, grid.shown, first.n_iter[0])
    grid = make_grid(request.grid, penalties, landscape, memo)
    path = _walk(GridWalk(routes, grid, first.n_iter[0], run.n_jobs), run)
    solver.forget()
    return path


def _walk(walk: GridWalk, run: _Run, name: str = "path") -> Path:
    """Trace the grid as far as it is needed, and again with a lasso share if the guide asks."""
    guide, share = run.guide or Guide(), 0.0
    may_drift = guide.may_drift and walk.penalties.lasso_share is None and walk.is_lasso.any()

    def judge(points: Bools) -> float:
        return guide.lasso_share(_path_of(walk, points))

    with progress(walk.n_unsolved, name, run.verbose) as walk.tick:
        if may_drift and walk.is_long:
            share = early_lasso_share(walk, guide.rate, judge)
        if not share:
            walk.end_at(walk.solve(guide.can_end if guide.may_end and walk.may_end else None))
            if may_drift and walk.is_long:  # restarts would be lost on points that have drifted
                share = judge(walk.is_solved)
    if not share:
        with activity("restarts", run.verbose):
            walk.improve()
        path = _path_of(walk)
        # The lasso's best point, which is the yardstick, may lie beyond the end.
        seen = _path_of(walk, walk.is_solved) if may_drift and path.is_cut else path
        if not (may_drift and (share := guide.lasso_share(seen))):
            return path
    walk.start_over(with_lasso_share(walk.solver.problem.table, walk.penalties, share))
    return _walk(walk, run, "path, rotation held")


def _path_of(walk: GridWalk, points: Bools | None = None) -> Path:
    grid, found = walk.reached if points is None else (walk.grid, walk.found)
    shown = grid.shown if points is None else grid.shown[points[grid.shown]]
    path = _finish(walk.solver, walk.penalties, found, grid.lam, grid.delta, shown, walk.n_spent)
    return replace(path, is_cut=True) if grid is not walk.grid else path


def _finish(
    solver: PathSolver,
    penalties: Penalties,
    found: Solutions,
    lam: Floats,
    delta: Floats,
    shown: Ints,
    n_first_iter: int = 0,
) -> Path:
    problem, outcome = solver.problem, found.outcome[shown]
    if not np.count_nonzero(outcome != Outcome.INFEASIBLE):
        raise ModelError(
            f"No values meet {listing(solver.unmet)} together with the model's other constraints "
            "and bounds. They contradict each other, or are undefined at the starting values: "
            "drop one, or give start() values that meet them."
            if solver.unmet
            else "The bounds on the parameters leave no positive definite covariance matrix "
            "near the starting values. Give start() values within them, or loosen them."
        )
    if problem.sample.is_singular and (outcome == Outcome.SINGULAR).any():
        reached = shown[outcome != Outcome.SINGULAR]
        _refuse_empty_path(problem, found.theta[reached], outcome[0] != Outcome.SINGULAR)
        shown = reached if len(reached) else shown
    solved, n_iter = found.theta.take(shown, 0), found.n_iter[shown]
    theta = problem.centring.to_model(solved)
    fix_signs(problem.table, theta)
    return Path(
        penalties,
        solver.start.sd,
        solver.start.is_unanchored,
        lam.take(shown, 0),
        delta.take(shown, 0),
        theta,
        found.loss[shown],
        found.objective[shown],
        found.violation[shown],
        found.outcome[shown] == Outcome.CONVERGED,
        n_iter,
        int(n_first_iter) + sum(found.n_iter.tolist()) - sum(n_iter.tolist()),
        solver.at_scale_limit(solved),
    )


def _refuse_empty_path(problem: Problem, thetas: Floats, has_sparsest: bool) -> None:
    """Refuse a path that dependent columns left without a sparse end, or without loadings."""
    table, dependent = problem.table, dependent_columns(problem.sample)
    is_reached = (table.totals(thetas) != 0).any(axis=0)[table.is_loading]
    ends = np.array([table.left[table.is_loading], table.right[table.is_loading]])
    empty = [table.variables[at] for at in np.setdiff1d(ends, ends[:, is_reached])]
    lacks_loadings = not set(empty).isdisjoint([*dependent, *table.latent])
    if (dependent and not has_sparsest) or (len(thetas) and lacks_loadings):
        raise singular_sample_error(problem.sample)
