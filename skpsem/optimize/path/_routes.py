"""The hidden points on the way to a single stated one, which fits at other levels share."""

from collections.abc import Callable

import numpy as np

from skpsem._typing import Floats
from skpsem.optimize.path._grids import Grid
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.penalties._penalties import Penalties

_MOST_POINTS = 500


class Routes:
    """A solver, its penalties and its start `theta`, with the routes that it has taken from there.

    Each point of a route is solved afresh from those before it. So it is the same to the last
    digit whether those were solved just now, or for another fit.
    """

    def __init__(self, solver: PathSolver, penalties: Penalties, theta: Floats) -> None:
        self.solver, self.penalties, self.theta = solver, penalties, theta
        self._taken: dict[bytes, Solutions] = {}  # by the levels of a route's first points

    def walk(self, grid: Grid, found: Solutions, tick: Callable[[], object] | None) -> None:
        """Solve a whole grid into `found`. One with a single shown point is a route."""
        solver, levels = self.solver, (grid.lam, grid.delta, grid.parent)
        if len(grid.shown) > 1 or not solver.can_start_afresh(self.penalties):
            found.fill(solver.walk(self.penalties, self.theta, *levels, tick, False))
            return
        spelled, n_points = np.concatenate(levels[:2], axis=1), len(grid.parent)
        keys = [spelled[: point + 1].tobytes() for point in range(n_points)]
        if n_known := sum(key in self._taken for key in keys):
            found.fill(self._taken[keys[n_known - 1]], slice(n_known))
        if n_known < n_points:
            new = solver.walk(self.penalties, self.theta, *levels, tick, False, found, afresh=True)
            new.fill(found, slice(n_known))
            found.fill(new)
            if len(self._taken) < _MOST_POINTS:
                self._taken |= dict.fromkeys(keys[n_known:], new)
