"""Run a solver over points, within bounds, guards and constraints."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from skpsem._parallel import current_activity
from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._units import variance_floors
from skpsem.methods._kernels.objective import Objective
from skpsem.model._constraints import ConstraintSet
from skpsem.model._table import ParameterTable
from skpsem.optimize._problem import Problem
from skpsem.optimize.constraints._guards import ScaleLimit, collinearity_guards, escaping_variances
from skpsem.optimize.constraints._kernels.callback import CallbackTerm
from skpsem.optimize.constraints._kernels.guards import Guard
from skpsem.optimize.constraints._lagrangian import Lagrangian
from skpsem.optimize.solvers._kernels.solver import Outcome, Solver
from skpsem.optimize.solvers._registry import AboutTargets, SolverOptions, make_solver
from skpsem.optimize.starts._default import Start
from skpsem.penalties._penalties import Penalties

ROOT = np.array([-1], dtype=np.intc)  # the parents of a single point
UNSOLVED = -1  # in place of an outcome
_ALL = slice(None)
_DEEPEST_VARIANCE = 0.5  # below zero, on the standardized scale; ordinary Heywood cases stay above
_FAILED_ROUNDS = 2  # of the augmented Lagrangian; Newton's method does not recover from more


class Solutions(NamedTuple):
    """What the solver found, by point."""

    theta: Floats
    loss: Floats
    objective: Floats
    violation: Floats
    outcome: Ints
    n_iter: Ints

    @classmethod
    def unsolved(cls, n_points: int, n_parameters: int) -> "Solutions":
        outcome, n_iter = np.zeros((2, n_points), dtype=np.intc)
        theta, measures = np.zeros((n_points, n_parameters)), np.zeros((3, n_points))
        return cls(theta, measures[0], measures[1], measures[2], outcome + UNSOLVED, n_iter)

    def take(self, points: Ints | Bools | slice) -> "Solutions":
        return Solutions._make(column[points] for column in self)

    def fill(self, other: "Solutions", points: slice = _ALL) -> None:
        """Copy these points from the same ones of `other`."""
        for mine, theirs in zip(self, other, strict=True):
            mine[points] = theirs[points]

    def put(self, point: int, other: "Solutions") -> None:
        """Replace a point with the one that `other` has, keeping the count of iterations."""
        spent = self.n_iter[point]
        for mine, theirs in zip(self, other, strict=True):
            mine[point] = theirs[0]
        self.n_iter[point] += spent


class ConstrainedSolver:
    """A solver of a problem, with all that restricts its parameters.

    `floor_rows` are the variances whose totals are kept above their floors by constraints.
    With `is_guarded`, factors that have penalized loadings keep a positive definite covariance.
    """

    def __init__(
        self,
        problem: Problem,
        start: Start,
        options: SolverOptions,
        floor_rows: Sequence[int] = (),
        is_guarded: bool = False,
    ) -> None:
        self.problem, self.start, self.options = problem, start, options
        self._floor_rows, self._is_guarded = floor_rows, is_guarded
        self.lower, self.upper = problem.bounds(start.sd, start.is_unanchored)
        known = problem.is_known.nonzero()[0]
        self.lower[known] = self.upper[known] = start.theta[known]
        self.typical_curvature = typical_curvature = start.unit**-2.0
        if problem.method.has_units:
            measured = problem.objective.diagonal(start.theta) * start.unit**2
            typical_curvature *= np.where(measured > 0, measured, measured.max(initial=0) or 1)
        # The solver reads the bounds as they are when it runs: `hold` writes to them.
        self.box = (
            self.lower.copy(),
            self.upper.copy(),
            1 / (typical_curvature * start.unit),
            typical_curvature,
        )
        self.lagrangian, self.unmet = None, list[str]()
        self.guards: list[Guard] = []
        self.limits: Sequence[ScaleLimit] = ()
        self._constraint_terms = []
        if len(floor_rows) or problem.table.constraints:
            floors = variance_floors(problem.table, start.sd)
            constraints = ConstraintSet(problem.table, np.array(floor_rows, dtype=int), floors)
            if constraints.texts:
                self.lagrangian = Lagrangian(constraints, start.theta, start.unit, self.size)
                entries = constraints.entries.astype(np.intc)
                self._constraint_terms.append(CallbackTerm(self.lagrangian, entries))
        if is_guarded:
            self._guard_collinearity()
        self._assemble()

    @property
    def size(self) -> float:
        """The loss's typical curvature in natural units."""
        is_plain = not self.problem.method.has_units
        return 1.0 if is_plain else float(np.median(self.typical_curvature * self.start.unit**2))

    def _guard_collinearity(self) -> None:
        """Move the start inside each guard. One that fixed values put out of reach is left out."""
        table, theta = self.problem.centring.table, self.start.theta
        for guard in collinearity_guards(table, self.start.sd, self.size):
            for moved in _with_weaker_covariances(table, theta, guard):
                if guard.values(moved[None])[0] == 0:
                    self.guards.append(guard)
                    theta = moved
                    break
        if theta is not self.start.theta:
            self.start = replace(self.start, theta=theta)

    def _assemble(self) -> None:
        self.objective = self.problem.objective
        if extra := [*self._constraint_terms, *self.guards]:
            self.objective = Objective([*self.problem.terms, *extra], len(self.start.theta))
        self._solver: tuple[Penalties, Solver | AboutTargets] | None = None

    def limit_scales(self, limits: Sequence[ScaleLimit]) -> None:
        """Keep the factors' scales within these limits from now on."""
        if limits:
            self.limits = limits
            self.guards += [limit.guard(self.problem.centring.table, self.size) for limit in limits]
            self._assemble()

    def floor_variances(self, theta: Floats) -> None:
        """Keep the variances that a penalty would drive to minus infinity from going far."""
        entries = escaping_variances(self.problem.table)
        floors = np.minimum(-_DEEPEST_VARIANCE * self.start.unit, 2 * theta)[entries]
        self.lower[entries] = np.minimum(
            np.maximum(self.lower[entries], floors), self.upper[entries]
        )
        self.box[0][entries] = self.lower[entries]

    def at_scale_limit(self, thetas: Floats) -> Ints:
        """Find for each vector a variable whose limit binds, or -1."""
        variables = np.full(len(thetas), -1)
        for limit, guard in zip(self.limits[::-1], self.guards[::-1], strict=False):
            variables[guard.values(thetas) > 0] = limit.variable
        return variables

    def hold(self, marked: Bools, at: Floats | None = None) -> None:
        """Keep the marked entries at `at` or their targets, within bounds, and release the rest."""
        at = self.problem.table.target[self.problem.table.first_row] if at is None else at
        nearest = np.minimum(np.maximum(at, self.lower), self.upper)
        self.box[0][:] = np.where(marked, nearest, self.lower)
        self.box[1][:] = np.where(marked, nearest, self.upper)

    def release(self) -> None:
        """Let all entries move again, within their bounds."""
        self.box[0][:], self.box[1][:] = self.lower, self.upper

    def fork(self, options: SolverOptions | None = None) -> Self:
        """Return a solver with work space of its own, for another thread or method."""
        problem = self.problem
        problem = Problem(problem.table, problem.sample, problem.method, problem.form)
        other = type(self)(
            problem, self.start, options or self.options, self._floor_rows, self._is_guarded
        )
        other.limit_scales(self.limits)
        other.box[0][:], other.box[1][:] = self.box[:2]
        return other

    def cancel(self) -> None:
        """Make a walk in another thread end soon."""
        if self._solver is not None:
            _kernel(self._solver[1]).is_cancelled = True

    def can_start_afresh(self, penalties: Penalties) -> bool:
        """Take up these penalties, and tell whether a point needs only the earlier thetas."""
        self._use(penalties)
        assert self._solver is not None
        kernel = self._solver[1]  # about targets, it sees a theta that is rounded otherwise
        return self.lagrangian is None and isinstance(kernel, Solver) and kernel.can_start_afresh

    def forget(self) -> None:
        """Drop a kernel that has learnt from its walks, so that those do not bear on the next."""
        if self._solver is not None and not _kernel(self._solver[1]).can_start_afresh:
            self._solver = None

    def _use(self, penalties: Penalties) -> None:
        """Make the kernel for these penalties, unless it is the one in use."""
        if self._solver is None or self._solver[0] is not penalties:
            solver = make_solver(self.options, self.problem, self.objective, penalties, self.box)
            _kernel(solver).may_degenerate = (
                self.problem.sample.is_singular and self.problem.method.is_likelihood
            )
            self._solver = penalties, solver

    def _run(
        self,
        theta: Floats,
        lam: Floats,
        delta: Floats,
        parent: Ints,
        tick: Callable[[], object] | None = None,
        known: Solutions | None = None,
        afresh: bool = False,
    ) -> Solutions:
        assert self._solver is not None
        tick = tick or current_activity()
        if self.lagrangian is None:
            estimates, measures, counts = self._solver[1].walk(
                theta, lam, delta, parent, tick, known and (known.theta, known.outcome), afresh
            )
            return self._without_guards(Solutions(estimates, *measures, *counts))
        points: list[Solutions] = []
        for point, origin in enumerate(parent):
            if known is not None and known.outcome[point] != UNSOLVED:
                points.append(known.take(slice(point, point + 1)))
                continue
            first = theta if origin < 0 else points[origin].theta[0]
            points.append(self._constrained(first, lam[point, None], delta[point, None]))
            if tick:
                tick()
        return Solutions(*map(np.concatenate, zip(*points, strict=True)))

    def _without_guards(self, found: Solutions) -> Solutions:
        """Take the guards out of the loss: they shape the solution, but are no part of it."""
        binding = [
            one for guard in self.guards if np.count_nonzero(one := guard.values(found.theta))
        ]
        if not binding:
            return found
        heights = np.where(np.isfinite(found.loss), sum(binding), 0)
        return found._replace(loss=found.loss - heights, objective=found.objective - heights)

    def _constrained(self, theta: Floats, lam: Floats, delta: Floats) -> Solutions:
        assert self._solver is not None
        assert self.lagrangian is not None
        solver = self._solver[1]
        rounds: list[Solutions] = []

        def solve() -> Floats | None:
            n_failed = sum(found.outcome[0] != Outcome.CONVERGED for found in rounds)
            if n_failed >= _FAILED_ROUNDS and self.options.solver in ("auto", "newton"):
                return None
            first = rounds[-1].theta[0] if rounds else theta
            estimates, measures, counts = solver.walk(first, lam, delta, ROOT)
            rounds.append(Solutions(estimates, *measures, *counts))
            return estimates[0]

        fails = self.lagrangian.enforce(solve)
        self.unmet = np.array(self.lagrangian.constraints.texts)[fails].tolist()
        last = rounds[-1]
        is_infeasible = fails.any() and last.outcome[0] != Outcome.MOVING
        loss = np.array([self.problem.objective.value(last.theta[0])])
        penalty = last.objective - last.loss if np.isfinite(last.loss) else 0
        return last._replace(
            loss=loss,
            objective=loss + penalty,
            outcome=np.array([Outcome.INFEASIBLE]) if is_infeasible else last.outcome,
            n_iter=np.sum([found.n_iter for found in rounds], axis=0),
        )


def _with_weaker_covariances(
    table: ParameterTable, theta: Floats, guard: Guard
) -> Iterator[Floats]:
    """Yield theta, and then copies in which the guard's covariances fall to zero."""
    yield theta
    is_covariance = (table.is_covariance & ~table.is_variance)[table.first_row[guard.entries]]
    for share in 0.8, 0.5, 0:
        moved = theta.copy()
        moved[guard.entries] *= np.where(is_covariance, share, 1)
        yield moved


def _kernel(solver: Solver | AboutTargets) -> Solver:
    return solver.kernel if isinstance(solver, AboutTargets) else solver
