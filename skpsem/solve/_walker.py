"""Run a solver over points: with bounds, under constraints, and again where it fails."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.solve._constraints import ConstraintSet
from skpsem.solve._kernels.callback import CallbackTerm
from skpsem.solve._kernels.objective import Objective
from skpsem.solve._kernels.solver import Outcome, Solver
from skpsem.solve._lagrangian import Lagrangian
from skpsem.solve._penalties import Penalties
from skpsem.solve._problem import Problem
from skpsem.solve._solvers import make_solver
from skpsem.solve._starts import Start, jitter

_ROOT = np.array([-1], dtype=np.intc)
_NO_ROWS = np.zeros(0, dtype=int)
_RESTARTS = 5  # for one point
_RUN_OFF = 20  # a variance this many times its variable's, below zero
_HOPELESS = 3  # points that restarts did not help, after which the rest get none


@dataclass(frozen=True)
class Method:
    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int = 500
    seed: int = 0


class Solutions(NamedTuple):
    """By point."""

    theta: Floats
    loss: Floats
    objective: Floats
    violation: Floats
    outcome: Ints
    n_iter: Ints

    def put(self, point: int, other: "Solutions") -> None:
        """Replace a point with the one that `other` has, keeping the count of iterations."""
        spent = self.n_iter[point]
        for mine, theirs in zip(self, other, strict=True):
            mine[point] = theirs[0]
        self.n_iter[point] += spent


class Walker:
    """`floor_rows` are the variances whose totals are kept above their floors by constraints."""

    def __init__(
        self, problem: Problem, start: Start, method: Method, floor_rows: Ints = _NO_ROWS
    ) -> None:
        self.problem, self.start, self.method = problem, start, method
        self.lower, self.upper = problem.bounds(start.sd, start.is_unanchored)
        self.lower[problem.is_known] = self.upper[problem.is_known] = start.theta[problem.is_known]
        self.stiffness = stiffness = start.unit**-2.0
        if problem.loss.has_units:
            measured = problem.objective.diagonal(start.theta) * start.unit**2
            stiffness *= np.where(measured > 0, measured, measured.max(initial=0) or 1)
        # The solver reads the bounds as they are when it runs: `hold` writes to them.
        self.box = self.lower.copy(), self.upper.copy(), 1 / (stiffness * start.unit), stiffness
        self.objective, self.lagrangian = problem.objective, None
        self.unmet: list[str] = []
        if len(floor_rows) or problem.table.constraints:
            constraints = ConstraintSet(
                problem.table, floor_rows, problem.variance_floors(start.sd)
            )
            if constraints.texts:
                size = float(np.median(stiffness * start.unit**2))
                self.lagrangian = Lagrangian(constraints, start.theta, start.unit, size)
                term = CallbackTerm(self.lagrangian, constraints.entries.astype(np.intc))
                self.objective = Objective([*problem.terms, term], len(start.theta))
        self._solver: tuple[Penalties, Solver] | None = None

    def hold(self, at_zero: Bools) -> None:
        """Keep the marked entries as near zero as their bounds allow, and release the others."""
        nearest = np.minimum(np.maximum(0, self.lower), self.upper)
        self.box[0][:] = np.where(at_zero, nearest, self.lower)
        self.box[1][:] = np.where(at_zero, nearest, self.upper)

    def fork(self, method: Method | None = None) -> "Walker":
        """A walker with work space of its own, for another thread or method."""
        problem = Problem(self.problem.table, self.problem.sample, self.problem.loss)
        return Walker(problem, self.start, method or self.method)

    def cancel(self) -> None:
        """Make a walk in another thread end soon."""
        if self._solver is not None:
            self._solver[1].is_cancelled = True

    def solve(
        self,
        penalties: Penalties,
        theta: Floats,
        lam: float | Floats = 0.0,
        delta: float | Floats = np.inf,
        restart: bool = True,
    ) -> Solutions:
        """One point."""
        lams, deltas = (np.full((1, len(penalties.sets)), level) for level in (lam, delta))
        return self.walk(penalties, theta, lams, deltas, _ROOT, restart=restart)

    def walk(
        self,
        penalties: Penalties,
        theta: Floats,
        lam: Floats,
        delta: Floats,
        parent: Ints,
        tick: Callable[[], object] | None = None,
        restart: bool = True,
    ) -> Solutions:
        """Solve a tree of points, as `Solver.walk` does."""
        if self._solver is None or self._solver[0] is not penalties:
            method = self.method
            solver = make_solver(
                method.solver, self.problem, self.objective, penalties, self.box, method.tol,
                method.max_iter,
            )  # fmt: skip
            solver.may_degenerate = (
                self.problem.sample.is_singular and self.problem.loss.is_likelihood
            )
            self._solver = penalties, solver
        found = self._run(theta, lam, delta, parent, tick)
        if (
            restart
            and (
                is_bad := (found.outcome != Outcome.CONVERGED) | self._has_run_off(found.theta)
            ).any()
        ):
            self._restart(found, is_bad, lam, delta, parent)
        return found

    def _run(
        self,
        theta: Floats,
        lam: Floats,
        delta: Floats,
        parent: Ints,
        tick: Callable[[], object] | None = None,
    ) -> Solutions:
        assert self._solver is not None
        if self.lagrangian is None:
            estimates, measures, counts = self._solver[1].walk(theta, lam, delta, parent, tick)
            return Solutions(estimates, *measures, *counts)
        points: list[Solutions] = []
        for point, origin in enumerate(parent):
            first = theta if origin < 0 else points[origin].theta[0]
            points.append(self._constrained(first, lam[point, None], delta[point, None]))
            if tick:
                tick()
        return Solutions(*map(np.concatenate, zip(*points, strict=True)))

    def _constrained(self, theta: Floats, lam: Floats, delta: Floats) -> Solutions:
        assert self._solver is not None
        assert self.lagrangian is not None
        solver = self._solver[1]
        rounds: list[Solutions] = []

        def solve() -> Floats:
            first = rounds[-1].theta[0] if rounds else theta
            estimates, measures, counts = solver.walk(first, lam, delta, _ROOT)
            rounds.append(Solutions(estimates, *measures, *counts))
            return estimates[0]

        fails = self.lagrangian.enforce(solve)
        self.unmet = np.array(self.lagrangian.constraints.texts)[fails].tolist()
        last = rounds[-1]
        loss = np.array([self.problem.objective.value(last.theta[0])])
        penalty = last.objective - last.loss if np.isfinite(last.loss) else 0
        return last._replace(
            loss=loss,
            objective=loss + penalty,
            outcome=np.array([Outcome.INFEASIBLE]) if fails.any() else last.outcome,
            n_iter=np.sum([found.n_iter for found in rounds], axis=0),
        )

    def _has_run_off(self, theta: Floats) -> Bools:
        """The gradient also vanishes where estimates slide along a ridge toward infinity."""
        table = self.problem.table
        is_variance = (table.is_variance & (table.base < 0))[table.first_row]
        return np.any(theta[:, is_variance] < -_RUN_OFF * self.start.unit[is_variance], axis=1)

    def _restart(
        self, found: Solutions, is_bad: Bools, lam: Floats, delta: Floats, parent: Ints
    ) -> None:
        random, n_hopeless = np.random.RandomState(self.method.seed), 0
        is_new = np.zeros(len(parent) + 1, dtype=bool)
        for point in np.flatnonzero(is_bad).tolist():
            outcome = found.outcome[point]
            # On a singular sample the path ends; and a restart is no way around a small max_iter.
            has_ended = (
                outcome == Outcome.SINGULAR and self.problem.sample.is_singular and point > 0
            )
            if has_ended or (outcome == Outcome.MOVING and self.method.max_iter < 20):
                continue
            starts = [found.theta[parent[point]]] * int(is_new[parent[point]])
            fresh = (jitter(self.problem, self.start, random) for _ in range(_RESTARTS))
            to_beat = found.objective[point] if outcome == Outcome.CONVERGED else np.inf
            for first in chain(starts, fresh if n_hopeless < _HOPELESS else []):
                again = self._run(first, lam[point, None], delta[point, None], _ROOT)
                is_sound = again.outcome[0] == Outcome.CONVERGED and not self._has_run_off(
                    again.theta
                )
                if is_sound and again.objective[0] < to_beat:
                    found.put(point, again)
                    is_new[point] = True
                    break
            n_hopeless += not is_new[point]
