"""Where a step along lam lands on another branch of local minima, follow the better branch.

Even the lasso has local minima here, since the loss is not convex. Along one branch, two
neighbours lose about as much as each other at the other's level; across a jump they do not.
"""

from itertools import pairwise, product

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.optimize.path._flips import flipped_starts
from skpsem.optimize.path._grids import Grid
from skpsem.optimize.path._kernels.steps import compare_steps
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.penalties._penalties import Penalties

_BETTER = 1e-8  # a relative gain that is no rounding error
_FLIPS, _LEAST_FLIPS = 400, 2  # to try in vain: over the whole grid, and at each point
_MOST_FLIPPED = 500  # parameters; ranking the flips takes a dense solve at each point
_FLIPS_FOR_DETOURS = 20  # a grid that leaves a point this many is coarse
_HOPELESS, _LONG = 3, 100  # a rich start is given up after so many failures of so many iterations
_DETOURS = 1, 2, 0.5, 4, 0.25  # multiples of lam and of delta


def find_jumps(penalties: Penalties, found: Solutions, grid: Grid) -> list[int]:
    """Return the solved steps along lam that have landed on another branch."""
    return compare_steps(penalties, found, grid, _BETTER)[2]


def follow_better_branches(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid
) -> None:
    def improve(point: int, origin: int) -> bool:
        """Solve a point from a neighbour, and if that is better, its relaxations of delta too."""
        if (point == 0 and grid.keeps_first) or not _improve(
            solver, penalties, found, grid, point, origin
        ):
            return False
        for later in range(point + 1, len(grid.parent)):
            if grid.moves_lam[later]:
                break
            _improve(solver, penalties, found, grid, later, grid.parent[later])
        return True

    steps, behind, jumped = compare_steps(penalties, found, grid, _BETTER)
    parent = grid.parent.tolist()
    # A point can lose to its parent only if it did not start there: in another thread, or afresh.
    for point in behind:
        origin = parent[point]
        while improve(point, origin) and (later := [at for at in steps if parent[at] == point]):
            point, origin = later[0], point
    outcome = found.outcome.tolist()
    orphans = [at for at in steps if outcome[parent[at]] != Outcome.CONVERGED]
    for point in sorted({*jumped, *orphans}, reverse=True):
        while parent[point] >= 0 and improve(parent[point], point):
            point = parent[point]


def follow_better_neighbours(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid
) -> None:
    """Solve each point again from a neighbour along lam that beats it at its own level."""
    columns = np.unique(np.nan_to_num(grid.delta), axis=0, return_inverse=True)[1].ravel()
    for column in range(columns.max() + 1):
        down = np.flatnonzero(columns == column)
        for points in down, down[::-1]:
            lam, delta, origins = grid.lam[points[1:]], grid.delta[points[1:]], points[:-1]
            there = found.loss[origins] + penalties.totals(lam, delta, found.theta[origins])
            own = found.objective[points[1:]]
            for at in np.flatnonzero(there < own - _BETTER * np.abs(own)).tolist():
                while at < len(origins) and _improve(
                    solver, penalties, found, grid, points[at + 1], points[at]
                ):
                    at += 1


def walk_both_ways(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid, rich: Floats
) -> None:
    """Solve each point again from a `rich` solution, and from both its neighbours along lam.

    Where the penalty gives single parameters two minima, flip them while the objective falls.
    """
    is_open = np.arange(len(grid.parent)) >= grid.keeps_first
    n_failed = 0
    for point in np.argsort(grid.lam.sum(axis=1), kind="stable").tolist():
        if is_open[point] and n_failed < _HOPELESS:
            again = _solve(solver, penalties, grid, point, rich)
            _keep_if_better(found, point, again)
            n_failed += again.outcome[0] != Outcome.CONVERGED and again.n_iter[0] > _LONG
    _sweep(solver, penalties, found, grid, is_open)
    can_flip = penalties.couplings is None and penalties.n_parameters <= _MOST_FLIPPED
    if can_flip and any(one.has_many_minima for one in penalties.functions_in_use):
        n_tries = max(_FLIPS // len(is_open), _LEAST_FLIPS)
        for point in np.flatnonzero(is_open).tolist():
            while _flip(solver, penalties, found, grid, point, n_tries) or (
                n_tries >= _FLIPS_FOR_DETOURS and _detour(solver, penalties, found, grid, point)
            ):
                pass
        _sweep(solver, penalties, found, grid, is_open)


def _sweep(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid, is_open: Bools
) -> None:
    """Solve the open points from their neighbours, up each column of delta and down again."""
    columns = np.unique(np.nan_to_num(grid.delta), axis=0, return_inverse=True)[1].ravel()
    for column in range(columns.max() + 1):
        points = np.flatnonzero(columns == column).tolist()
        for origin, point in [*pairwise(points[::-1]), *pairwise(points)]:
            if is_open[point] and (found.theta[origin] != found.theta[point]).any():
                _improve(solver, penalties, found, grid, point, origin)


def _flip(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid, point: int, n_tries: int
) -> bool:
    """Improve a point by moving single parameters to their other minima, if that can be done.

    Tries that are left over go on from the lowest of the worse minima, which makes swaps.
    """
    level, objective = (grid.lam[point], grid.delta[point]), found.objective[point]
    waiting = {objective: found.theta[point]} if found.outcome[point] == Outcome.CONVERGED else {}
    seen = [objective]
    while waiting and n_tries:
        starts = flipped_starts(solver, penalties, waiting.pop(min(waiting)), *level)[:n_tries]
        n_tries -= len(starts)
        for start in starts:
            again = _solve(solver, penalties, grid, point, start)
            if _keep_if_better(found, point, again):
                return True
            objective = again.objective[0]
            is_new = min(abs(objective - other) for other in seen) > _BETTER * abs(objective)
            if again.outcome[0] == Outcome.CONVERGED and is_new:
                waiting[objective] = again.theta[0]
                seen.append(objective)
    return False


def _detour(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid, point: int
) -> bool:
    """Improve a point by way of other levels, which stand in for a fine grid's neighbours."""
    lam, delta, theta = grid.lam[point], grid.delta[point], found.theta[point]
    if found.outcome[point] != Outcome.CONVERGED:
        return False
    for of_lam, of_delta in product(_DETOURS, repeat=2):
        away = solver.solve(penalties, theta, of_lam * lam, of_delta * delta, False)
        if away.outcome[0] == Outcome.CONVERGED and _keep_if_better(
            found, point, _solve(solver, penalties, grid, point, away.theta[0])
        ):
            return True
    return False


def _improve(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid, point: int, origin: int
) -> bool:
    if found.outcome[origin] != Outcome.CONVERGED:
        return False
    again = _solve(solver, penalties, grid, point, found.theta[origin])
    return _keep_if_better(found, point, again)


def _solve(
    solver: PathSolver, penalties: Penalties, grid: Grid, point: int, start: Floats
) -> Solutions:
    again = solver.solve(penalties, start, grid.lam[point], grid.delta[point], False)
    return solver.check_run_off(again, grid.lam[point, None], grid.delta[point, None])


def _keep_if_better(found: Solutions, point: int, again: Solutions) -> bool:
    gain = found.objective[point] - again.objective[0]
    is_better = again.outcome[0] == Outcome.CONVERGED and (
        found.outcome[point] != Outcome.CONVERGED or gain > _BETTER * abs(again.objective[0])
    )
    if is_better:
        found.put(point, again)
    return bool(is_better)
