"""Where a step along lam lands on another branch of local minima, follow the better branch.

Even the lasso has local minima here, since the loss is not convex. Along one branch, two
neighbours lose about as much as each other at the other's level; across a jump they do not.
"""

from itertools import pairwise

import numpy as np

from skpsem._typing import Floats
from skpsem.optimize.path._grids import Grid
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.penalties._penalties import Penalties

_LOPSIDED = 0.5
_BETTER = 1e-8  # a relative gain that is no rounding error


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

    child = np.flatnonzero(grid.moves_lam & (found.outcome == Outcome.CONVERGED))
    parent, totals = grid.parent[child], penalties.totals
    with np.errstate(invalid="ignore"):
        back, forth = (
            found.loss[a] + totals(grid.lam[b], grid.delta[b], found.theta[a]) - found.objective[b]
            for a, b in ((child, parent), (parent, child))
        )
    noise = _BETTER * np.abs(found.objective[child])
    # A point can lose to its parent only if it did not start there: in another thread, or afresh.
    for point in child[forth < -noise].tolist():
        origin = grid.parent[point]
        while improve(point, origin) and (later := child[parent == point]).size:
            point, origin = later[0], point
    has_jumped = (back < _LOPSIDED * forth) & (forth > noise)
    for point in child[has_jumped | (found.outcome[parent] != Outcome.CONVERGED)][::-1].tolist():
        while grid.parent[point] >= 0 and improve(grid.parent[point], point):
            point = grid.parent[point]


def walk_both_ways(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid, rich: Floats
) -> None:
    """Solve each point again from a `rich` solution, and from both its neighbours along lam."""
    is_open = np.arange(len(grid.parent)) >= grid.keeps_first
    for point in np.flatnonzero(is_open).tolist():
        _solve_from(solver, penalties, found, grid, point, rich)
    columns = np.unique(np.nan_to_num(grid.delta), axis=0, return_inverse=True)[1].ravel()
    for column in range(columns.max() + 1):
        points = np.flatnonzero(columns == column).tolist()
        for origin, point in [*pairwise(points[::-1]), *pairwise(points)]:
            if is_open[point] and (found.theta[origin] != found.theta[point]).any():
                _improve(solver, penalties, found, grid, point, origin)


def _improve(
    solver: PathSolver, penalties: Penalties, found: Solutions, grid: Grid, point: int, origin: int
) -> bool:
    is_solved = found.outcome[origin] == Outcome.CONVERGED
    return is_solved and _solve_from(solver, penalties, found, grid, point, found.theta[origin])


def _solve_from(
    solver: PathSolver,
    penalties: Penalties,
    found: Solutions,
    grid: Grid,
    point: int,
    start: Floats,
) -> bool:
    again = solver.solve(penalties, start, grid.lam[point], grid.delta[point], False)
    again = solver.check_run_off(again, grid.lam[point, None], grid.delta[point, None])
    gain = found.objective[point] - again.objective[0]
    is_better = again.outcome[0] == Outcome.CONVERGED and (
        found.outcome[point] != Outcome.CONVERGED or gain > _BETTER * abs(again.objective[0])
    )
    if is_better:
        found.put(point, again)
    return bool(is_better)
