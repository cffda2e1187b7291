"""Solve the points of a path, and again those that run off toward infinity or fail."""

from collections.abc import Callable
from itertools import chain, islice

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.optimize.path._constrained import ROOT, UNSOLVED, ConstrainedSolver, Solutions
from skpsem.optimize.path._kernels.minima import is_far_out
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.optimize.starts._alternatives import random_start, reflections
from skpsem.penalties._penalties import Penalties

__all__ = ["UNSOLVED", "PathSolver", "Solutions"]

_RESTARTS = 5  # for one point
_STRICTER, _MORE_STEPS = 1e-4, 100  # for the tol and the iterations that tell
_STILL, _BOUNDLESS = 0.02, 1e4  # a relative change that is none; a size that is no estimate
_HOPELESS = 3  # points that restarts did not help, after which the rest get none
_LOOSEST_TOL = 1e-6  # a looser one would still be too loose when it is made stricter
_FEW_STEPS = 20  # a smaller max_iter is a wish to stop early, not a sign of trouble
_SPARE_WORK = 1e9  # in floating point operations, roughly
_CALLBACK_COST = 6e5  # of an iteration under general constraints, which run in Python


class PathSolver(ConstrainedSolver):
    """A solver that checks each point's convergence, and tries other starts where it fails."""

    def is_cut_short(self, outcome: int) -> bool:
        """Tell whether a point is still moving only because max_iter is small."""
        return bool(outcome == Outcome.MOVING and self.options.max_iter < _FEW_STEPS)

    def solve(
        self,
        penalties: Penalties,
        theta: Floats,
        lam: float | Floats = 0.0,
        delta: float | Floats = np.inf,
        restart: bool = True,
    ) -> Solutions:
        """Solve one point."""
        lams, deltas = (np.full((1, len(penalties.sets)), level) for level in (lam, delta))
        return self.walk(penalties, theta, lams, deltas, ROOT, restart=restart)

    def walk(
        self,
        penalties: Penalties,
        theta: Floats,
        lam: Floats,
        delta: Floats,
        parent: Ints,
        tick: Callable[[], object] | None = None,
        restart: bool = True,
        known: Solutions | None = None,
        afresh: bool = False,
    ) -> Solutions:
        """Solve a tree of points, as `Solver.walk` does."""
        self._use(penalties)
        found = self._run(theta, lam, delta, parent, tick, known, afresh)
        if restart:
            self.repair(penalties, found, lam, delta, parent)
        return found

    def repair(
        self, penalties: Penalties, found: Solutions, lam: Floats, delta: Floats, parent: Ints
    ) -> None:
        """Solve again the points of a walk that have run off or failed."""
        self._use(penalties)
        self.check_run_off(found, lam, delta)
        if np.count_nonzero(found.outcome != Outcome.CONVERGED):
            self._restart(found, lam, delta, parent)

    def spare_iterations(self, n_working: int) -> float:
        """Return how many iterations are too cheap to count, on any search for better minima."""
        table = self.problem.table
        cost = n_working**2 * (10 + min(n_working, 400) / 10)
        cost += table.n_groups * len(table.observed) ** 3
        return _SPARE_WORK / (cost + _CALLBACK_COST * (self.lagrangian is not None))

    def is_far_out(self, thetas: Floats) -> Bools:
        """Mark the paths and covariances that are huge on the standardized scale."""
        return is_far_out(self.problem.table, thetas, self.start.unit, self.problem.is_known)

    def check_run_off(
        self, found: Solutions, lam: Floats | None = None, delta: Floats | None = None
    ) -> Solutions:
        """Take convergence away from the points that slide along a ridge toward infinity.

        The gradient vanishes there too, but a stricter tolerance takes the estimates further.
        """
        is_far = self.is_far_out(found.theta)
        if not np.count_nonzero(is_far):
            return found
        is_far[found.outcome != Outcome.CONVERGED] = False
        if not is_far.any():
            return found
        assert self._solver is not None
        strict = self.fork(
            SolverOptions("newton", _STRICTER * min(self.options.tol, _LOOSEST_TOL), _MORE_STEPS)
        )
        for point in np.flatnonzero(is_far.any(axis=1)).tolist():
            theta, far = found.theta[point], is_far[point]
            level = (0.0, np.inf) if lam is None or delta is None else (lam[point], delta[point])
            again = strict.solve(self._solver[0], theta, level[0], level[1], restart=False)
            has_moved = (np.abs(again.theta[0] - theta) > _STILL * np.abs(theta))[far].any()
            if (np.abs(again.theta[0]) > _BOUNDLESS * self.start.unit)[far].any() and has_moved:
                found.outcome[point] = Outcome.MOVING
            elif has_moved and again.outcome[0] == Outcome.CONVERGED:
                found.put(point, again)
            elif has_moved:
                found.outcome[point] = Outcome.MOVING
        return found

    def _restart(self, found: Solutions, lam: Floats, delta: Floats, parent: Ints) -> None:
        random, n_hopeless = np.random.RandomState(self.options.seed), 0
        is_new = np.zeros(len(parent) + 1, dtype=bool)
        # Fresh starts that fail may together cost as much as the walk did.
        n_working = int(np.count_nonzero(found.theta, axis=1).max())
        budget = max(self.spare_iterations(n_working), found.n_iter.sum())
        for point in np.flatnonzero(found.outcome != Outcome.CONVERGED).tolist():
            outcome, level = found.outcome[point], (lam[point, None], delta[point, None])
            # On a singular sample the path ends; and a restart is no way around a small max_iter.
            has_ended = (
                outcome == Outcome.SINGULAR and self.problem.sample.is_singular and point > 0
            )
            if has_ended or self.is_cut_short(outcome):
                continue
            starts = [found.theta[parent[point]]] * int(is_new[parent[point]])
            fresh = (random_start(self.problem, self.start, random) for _ in range(_RESTARTS))
            mirrored = reflections(self.problem, self.start, found.theta[point])
            has_run_off = outcome == Outcome.MOVING and self.is_far_out(found.theta[point]).any()
            others = chain(islice(mirrored, _RESTARTS * int(has_run_off)), fresh)
            for first in chain(starts, others if n_hopeless < _HOPELESS and budget >= 0 else []):
                again = self.check_run_off(self._run(first, *level, ROOT), *level)
                is_lower = not has_run_off or again.objective[0] < found.objective[point]
                if again.outcome[0] == Outcome.CONVERGED and is_lower:
                    found.put(point, again)
                    is_new[point] = True
                    break
                if (budget := budget - again.n_iter[0]) < 0:
                    break
            n_hopeless += not is_new[point]
