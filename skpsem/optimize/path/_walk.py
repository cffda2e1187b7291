"""Walk a grid in stretches, so that it can pause or end, and a large one in several threads."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skpsem._frozen import cached_property
from skpsem._parallel import single_threaded_blas
from skpsem._typing import Bools, Floats, Ints
from skpsem.optimize.path._branches import (
    find_jumps,
    follow_better_branches,
    follow_better_neighbours,
    walk_both_ways,
)
from skpsem.optimize.path._grids import Grid
from skpsem.optimize.path._pilot import rich_start
from skpsem.optimize.path._routes import Routes
from skpsem.optimize.path._solver import UNSOLVED, PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.penalties._penalties import Penalties

STRETCH = 3  # steps of lam between two looks at the results; also those that a guess draws on
CLEARLY = 10  # worse, on the scale of a chi-square
# Below so many penalized parameters, the pauses cost more than they can save.
_MANY_TERMS = 100
# From so many on, the dense points cost enough to be passed over on less than proof.
_VERY_MANY_TERMS = 300
# Below this many parameters, starting threads costs more than the path.
_LARGE = 500
_LEAST_STEPS = 3  # of lam, for each thread


class Walked(NamedTuple):
    """The points that a walk has solved and would report."""

    theta: Floats  # in the solver's form
    loss: Floats  # infinite without convergence
    n_estimated: Ints  # the parameters that the penalty does not hold
    has_variances: Bools  # none is at its floor, or below zero
    is_latest: Bools  # in the last stretch
    step: Ints  # along lam
    descends: bool  # from the largest lam
    is_costly: bool
    has_jumped: Callable[[], bool]  # from one branch of local minima to another


class GridWalk:
    """The solutions on a grid, as far as they have been asked for."""

    def __init__(self, routes: Routes, grid: Grid, n_spent: int, n_jobs: int | None) -> None:
        solver, penalties = routes.solver, routes.penalties
        self.solver, self.penalties, self.grid = solver, penalties, grid
        self.tick: Callable[[], object] | None = None
        self.n_spent = int(n_spent)  # iterations that led to no point of the grid
        self._routes, self._theta, self._solvers = routes, routes.theta, [solver]
        self.found = Solutions.unsolved(len(grid.parent), len(self._theta))
        self.reached = grid, self.found
        n_terms = int(np.count_nonzero(penalties.kind))
        self._has_many_terms, self.is_costly = n_terms >= _MANY_TERMS, n_terms >= _VERY_MANY_TERMS
        may_share = len(self._theta) >= _LARGE and solver.lagrangian is None
        self._n_threads = effective_n_jobs(n_jobs) if may_share else 1

    @cached_property
    def is_lasso(self) -> Bools:
        return np.logical_and.reduce(np.isinf(self.grid.delta), axis=1)

    @cached_property
    def is_long(self) -> bool:
        """Whether the walk is worth a pause. Without anchors, even few loadings take long."""
        is_plain = self.penalties.couplings is None and not self.solver.problem.sample.is_singular
        return is_plain and (self._has_many_terms or self.solver.start.is_unanchored)

    @property
    def may_end(self) -> bool:
        """Whether the grid leads from one end to the other, and each parameter counts in full."""
        return (
            self.is_long
            and self._has_many_terms
            and (self.grid.keeps_first or self.solver.start.is_unanchored)
            and not self.penalties.has_ridge
        )

    @property
    def is_solved(self) -> Bools:
        return self.found.outcome != UNSOLVED

    @property
    def n_unsolved(self) -> int:
        return self.found.outcome.tolist().count(UNSOLVED)

    def solve(self, until: Callable[[Walked], bool] | None, among: Bools | None = None) -> Bools:
        """Solve the points in order, up to the stretch at which `until` holds, and mark those."""
        among = np.ones(len(self.grid.parent), dtype=bool) if among is None else among
        if until is None:
            self._solve(among)
            return among
        step = self.grid.step
        for stop in range(2 * STRETCH, step[-1] + 1 + STRETCH, STRETCH):
            points = among & (step < stop)
            if (self.found.outcome[points] == UNSOLVED).any():
                self._solve(among & (step < stop + (self._n_threads - 1) * _LEAST_STEPS))
            if until(self.walked(points, step >= stop - STRETCH)):
                return points
        return among

    def end_at(self, points: Bools) -> None:
        """Leave out the points after these."""
        if (n_points := int(np.count_nonzero(points))) < len(points):
            self.reached = self.grid.head(n_points), self.found.take(slice(n_points))

    def improve(self) -> None:
        """Solve again the points that have failed, or may lie on a poor branch."""
        solver, penalties, (grid, found) = self.solver, self.penalties, self.reached
        solver.repair(penalties, found, grid.lam, grid.delta, grid.parent)
        follow_better_branches(solver, penalties, found, grid)
        if solver.start.is_unanchored and penalties.lasso_share is not None:
            # Such data have many minima and no true sparse one, so the lowest is wanted.
            follow_better_neighbours(solver, penalties, found, grid)
        if (rich := rich_start(solver, penalties, found, grid)) is not None:
            walk_both_ways(solver, penalties, found, grid, rich)

    def start_over(self, penalties: Penalties) -> None:
        """Go on under penalties that are the same as before only where they are the lasso."""
        found, is_stale = self.found, ~self.is_lasso
        self.n_spent += int(found.n_iter[is_stale].sum())
        found.outcome[is_stale], found.n_iter[is_stale] = UNSOLVED, 0
        self.penalties, self.reached = penalties, (self.grid, found)

    def walked(self, points: Bools, is_latest: Bools) -> Walked:
        """Return what a guide may know of these solved points."""
        shown, table = self.grid.shown[points[self.grid.shown]], self.solver.problem.table
        theta, found = self.found.theta[shown], self.found
        variances = np.flatnonzero((table.is_variance & (table.base < 0))[table.first_row])
        is_held = (theta == self.penalties.target) & (self.penalties.kind != 0)
        return Walked(
            theta,
            np.where(found.outcome[shown] == Outcome.CONVERGED, found.loss[shown], np.inf),
            theta.shape[1] - np.count_nonzero(is_held, axis=1),
            np.logical_and.reduce(theta[:, variances] > self._floors[variances], axis=1),
            is_latest[shown],
            self.grid.step[shown],
            self.grid.keeps_first,
            self.is_costly,
            partial(self._has_jumped, points),
        )

    def _has_jumped(self, points: Bools) -> bool:
        return any(points[at] for at in find_jumps(self.penalties, self.found, self.grid))

    @cached_property
    def _floors(self) -> Floats:
        return np.where(self.solver.problem.is_known, 0, np.maximum(self.solver.lower, 0))

    def _solve(self, points: Bools) -> None:
        """Solve those that are not yet. Each of several threads takes every n-th lam."""
        grid, is_open = self.grid, points & (self.found.outcome == UNSOLVED)
        if not (n_open := np.count_nonzero(is_open)):
            return
        is_first = n_open == len(is_open) and self.penalties is self._routes.penalties
        if is_first and self._n_threads == 1:
            self._routes.walk(grid, self.found, self.tick)
            return
        step = grid.step
        steps = step[is_open]  # they rise
        n_lanes = min(self._n_threads, (steps[-1] - steps[0] + 1) // _LEAST_STEPS)
        if n_lanes <= 1:
            self._solve_lane(self.solver, is_open, self._context(is_open))
            return
        self._solvers += [self.solver.fork() for _ in range(len(self._solvers), n_lanes)]
        context = self._context(is_open)
        try:
            Parallel(n_jobs=n_lanes, require="sharedmem")(
                delayed(single_threaded_blas()(self._solve_lane))(
                    self._solvers[lane], is_open & (step % n_lanes == lane), context
                )
                for lane in range(n_lanes)
            )
        except BaseException:
            # Ctrl-C reaches only the main thread.
            for one in self._solvers:
                one.cancel()
            raise

    def _context(self, is_open: Bools) -> Bools:
        """Mark the solved points that the open ones start from, or are guessed from."""
        step = self.grid.step
        return self.is_solved & (step >= step[is_open][0] - STRETCH) & (step <= step[is_open][-1])

    def _solve_lane(self, solver: PathSolver, is_own: Bools, context: Bools) -> None:
        grid, lane = self.grid, np.flatnonzero(is_own | context)
        levels = grid.lam[lane], grid.delta[lane]
        known = self.found.take(lane) if context.any() else None
        part = solver.walk(
            self.penalties, self._theta, *levels, _parents(grid, lane), self.tick, False, known
        )
        own = is_own[lane].nonzero()[0]
        for whole, column in zip(self.found, part, strict=True):
            whole[lane[own]] = column[own]


def _parents(grid: Grid, lane: Ints) -> Ints:
    """Return each point's nearest ancestor within the lane, as a position in it."""
    if len(lane) == len(grid.parent):
        return grid.parent
    position = np.full(len(grid.parent) + 1, -1, dtype=np.intc)
    position[lane] = np.arange(len(lane))
    ancestor = np.where(grid.parent[lane] < lane[0], -1, grid.parent[lane])
    while (is_outside := (ancestor >= 0) & (position[ancestor] < 0)).any():
        ancestor = np.where(is_outside, grid.parent[ancestor], ancestor)
    return position[ancestor]
