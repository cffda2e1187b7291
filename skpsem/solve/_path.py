"""A problem to its path of estimates."""

from dataclasses import dataclass, field, replace

import numpy as np

from skpsem._messages import listing
from skpsem._parallel import progress
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import ModelError
from skpsem.model._table import Kind
from skpsem.solve._branches import follow_better_branches
from skpsem.solve._lanes import walk_grid
from skpsem.solve._grids import GridRequest, Landscape, make_grid
from skpsem.solve._implied import implied_groups
from skpsem.solve._kernels.penalty import PenaltyKind
from skpsem.solve._kernels.solver import Status
from skpsem.solve._penalties import (
    STEPWISE,
    Penalties,
    assign_penalties,
    no_penalties,
    penalty_names,
)
from skpsem.solve._problem import Problem, natural_units
from skpsem.solve._signs import fix_signs
from skpsem.solve._starts import Start, find_start
from skpsem.solve._stepwise import search_stepwise
from skpsem.solve._walker import Method, Solutions, Walker

# The adaptive lasso's pilot is a ridge fit at this share of each parameter's curvature.
_PILOT_RIDGE = 0.01


@dataclass(frozen=True)
class PathRequest:
    penalty: str = "none"
    grid: GridRequest = field(default_factory=GridRequest)
    standardize: bool = False
    max_steps: int | None = None
    method: Method = field(default_factory=Method)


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

    def penalty_at(self, point: int, theta: Floats | None = None) -> Floats:
        """By entry of theta: the penalty, its slope in |theta| and its quadratic curvature."""
        arrays = self.lam[point], self.delta[point], self.theta[point] if theta is None else theta
        return self.penalties.kernel().evaluate(*map(np.ascontiguousarray, arrays))


def fit_path(
    problem: Problem,
    request: PathRequest,
    start: Start | None = None,
    verbose: bool = False,
    n_jobs: int | None = None,
) -> Path:
    table, start = problem.table, start or find_start(problem)
    floors = problem.variance_floors(start.sd)
    is_sum = (table.index >= 0) & (table.base >= 0) & (table.index[table.base] >= 0)
    is_guarded = np.zeros(len(floors), dtype=bool)
    while True:
        # Floors under a variance plus its increment cost time, and are seldom needed.
        walker = Walker(problem, start, request.method, np.flatnonzero(is_guarded))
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
    with progress(1, "path", verbose) as tick:
        found = walker.solve(penalties, walker.start.theta)
        if tick:
            tick()
    return _finish(
        walker, penalties, found, np.zeros((1, 1)), np.full((1, 1), np.nan), np.arange(1)
    )


def _penalized(walker: Walker, request: PathRequest, verbose: bool, n_jobs: int | None) -> Path:
    table = walker.problem.table
    penalties = assign_penalties(table, request.penalty, request.grid.by_set)
    first, descends = _first_fit(walker, penalties)
    theta = first.theta[0]
    if request.standardize:
        sd = _fitted_sd(walker, theta) if first.status[0] == Status.CONVERGED else walker.start.sd
        penalties = replace(penalties, scale=1 / natural_units(table, sd)[table.first_row])
    curvature = walker.problem.objective.diagonal(theta)
    names = np.array(penalty_names(table, request.penalty))
    if (names == "adaptive_lasso").any():
        pilot = _pilot(walker, penalties, theta, curvature).theta[0]
        weight = penalties.weight.copy()
        entries = np.flatnonzero(table.is_penalized)[names == "adaptive_lasso"]
        size = np.maximum(np.abs(pilot), 1e-8 * walker.start.unit) * penalties.scale
        weight[entries] /= size[entries]
        penalties = replace(penalties, weight=weight)

    pull = np.abs(walker.objective.gradient(theta)) if descends else curvature * np.abs(theta)
    per_lam = np.where(penalties.weight > 0, penalties.weight, np.inf) * penalties.scale
    if not descends:
        pull = pull * _share_until_collapse(walker, penalties, theta, float((pull / per_lam)[table.is_penalized].max()))
    landscape = Landscape(pull / per_lam, curvature / (per_lam * penalties.scale), descends)
    grid = make_grid(request.grid, penalties, landscape)
    with progress(len(grid.parent), "path", verbose) as tick:
        found = walk_grid(walker, penalties, theta, grid, tick, n_jobs)
    follow_better_branches(walker, penalties, found, grid)
    return _finish(walker, penalties, found, grid.lam, grid.delta, grid.shown, first.n_iter[0])


def _first_fit(walker: Walker, penalties: Penalties) -> tuple[Solutions, bool]:
    """The fit with every penalized parameter at zero or, where that is no start, a rich one."""
    start, is_penalized = walker.start, penalties.kind != PenaltyKind.NONE
    if not start.is_unanchored:
        walker.hold(is_penalized)
        null = walker.solve(no_penalties(len(is_penalized)), start.theta)
        walker.hold(~np.ones_like(is_penalized))
        if null.status[0] == Status.CONVERGED:
            return null, True
        if null.status[0] != Status.INFEASIBLE:
            # Its estimates have run off, and the penalized parameters may be what it lacks.
            return null._replace(theta=start.theta[None]), True
    curvature = walker.problem.objective.diagonal(start.theta)
    weight = np.sqrt(np.nan_to_num(curvature) * walker.box[3]) * start.unit
    kind = np.where(is_penalized, PenaltyKind.LASSO, PenaltyKind.NONE)
    light = replace(penalties, kind=kind, weight=weight)
    return walker.solve(light, start.theta, lam=0.01), False


def _share_until_collapse(walker: Walker, penalties: Penalties, theta: Floats, top: float) -> float:
    """The share of `top` at which the lasso, walking up, first leaves a factor without paths."""
    table = walker.problem.table
    shares = 2 ** np.arange(-6, 0.25, 0.5)
    lam = np.repeat(top * shares[:, None], len(penalties.sets), axis=1)
    lasso = replace(penalties, kind=np.where(penalties.kind, PenaltyKind.LASSO, PenaltyKind.NONE))
    parent = np.arange(-1, len(shares) - 1, dtype=np.intc)
    totals = table.totals(walker.walk(lasso, theta, lam, lam, parent, restart=False).theta)
    paths = np.flatnonzero((table.kind == Kind.PATH) & (table.right >= len(table.observed)))
    n_alive = np.array([len(set(table.right[paths[row != 0]].tolist())) for row in totals[:, paths]])
    # Spare factors vanish early; the end is where those that have lasted half the way start to go.
    is_past = (n_alive < n_alive[len(shares) // 2]) | (n_alive == 0)
    return float(shares[is_past.argmax()]) if is_past.any() else 1.0


def _pilot(walker: Walker, penalties: Penalties, theta: Floats, curvature: Floats) -> Solutions:
    # The unpenalized model is often not identified; a light ridge makes it so.
    kind = np.where(penalties.kind != PenaltyKind.NONE, PenaltyKind.RIDGE, PenaltyKind.NONE)
    ridge = replace(penalties, kind=kind, weight=curvature, scale=np.ones(len(kind)))
    return walker.solve(ridge, theta, lam=_PILOT_RIDGE)


def _fitted_sd(walker: Walker, theta: Floats) -> Floats:
    """The sample's standard deviations for columns, and the fit's for factors."""
    problem, sd = walker.problem, walker.start.sd.copy()
    variances = [np.diag(implied.cov) for implied in implied_groups(problem.table, theta)]
    pooled = problem.sample.shares @ np.array(variances)
    is_fitted = (np.arange(len(sd)) >= len(problem.table.observed)) & (pooled > 1e-8 * sd**2)
    sd[is_fitted] = np.sqrt(pooled[is_fitted])
    return sd


def _finish(
    walker: Walker,
    penalties: Penalties,
    found: Solutions,
    lam: Floats,
    delta: Floats,
    shown: Ints,
    n_first_iter: int = 0,
) -> Path:
    problem, status = walker.problem, found.status[shown]
    if (status == Status.INFEASIBLE).all():
        raise ModelError(
            f"No values meet {listing(walker.unmet)} together with the model's other constraints "
            "and bounds. They contradict each other, or are undefined at the starting values: "
            "drop one, or give start() values that meet them."
            if walker.unmet
            else "The bounds on the parameters leave no positive definite covariance matrix "
            "near the starting values. Give start() values within them."
        )
    if problem.sample.is_singular and (status != Status.SINGULAR).any():
        shown = shown[status != Status.SINGULAR]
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
        found.status[shown] == Status.CONVERGED,
        found.n_iter[shown],
        int(n_first_iter + found.n_iter.sum() - found.n_iter[shown].sum()),
    )
