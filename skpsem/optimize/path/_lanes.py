"""Walk a large grid in several threads, each of which takes every n-th lam."""

from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skpsem._parallel import single_threaded_blas
from skpsem._typing import Floats, Ints
from skpsem.optimize.path._grids import Grid
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.penalties._penalties import Penalties

# Below this many parameters, starting threads costs more than the path.
_LARGE = 500
_LEAST_STEPS = 4  # of lam, for each thread


def walk_grid(
    solver: PathSolver,
    penalties: Penalties,
    theta: Floats,
    grid: Grid,
    tick: Callable[[], object] | None,
    n_jobs: int | None,
) -> Solutions:
    step = np.cumsum(grid.moves_lam)
    n_lanes = min(effective_n_jobs(n_jobs), step[-1] // _LEAST_STEPS) if len(theta) >= _LARGE else 1
    if n_lanes <= 1 or solver.lagrangian is not None:
        return solver.walk(penalties, theta, grid.lam, grid.delta, grid.parent, tick)

    lanes = [np.flatnonzero(step % n_lanes == lane) for lane in range(n_lanes)]
    solvers = [solver, *(solver.fork() for _ in lanes[1:])]
    try:
        parts = Parallel(n_jobs=n_lanes, require="sharedmem")(
            delayed(single_threaded_blas()(one.walk))(
                penalties, theta, grid.lam[lane], grid.delta[lane], _parents(grid, lane), tick
            )
            for one, lane in zip(solvers, lanes, strict=True)
        )
    except BaseException:
        # Ctrl-C reaches only the main thread.
        for one in solvers:
            one.cancel()
        raise
    order = np.argsort(np.concatenate(lanes))
    return Solutions(*(np.concatenate(columns)[order] for columns in zip(*parts, strict=True)))


def _parents(grid: Grid, lane: Ints) -> Ints:
    """Return each point's nearest ancestor within the lane, as a position in it."""
    position = np.full(len(grid.parent) + 1, -1, dtype=np.intc)
    position[lane] = np.arange(len(lane))
    ancestor = grid.parent[lane]
    while (is_outside := (ancestor >= 0) & (position[ancestor] < 0)).any():
        ancestor = np.where(is_outside, grid.parent[ancestor], ancestor)
    return position[ancestor]
