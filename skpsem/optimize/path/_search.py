"""Look for a lower minimum of an unpenalized loss than the one that the default start found.

A plain model with a proper solution is left at that. Any other is solved again from starts that
cross to other branches, and from random ones, for longer once it has shown more than one minimum.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from skpsem._messages import warn
from skpsem._typing import Bools, Floats
from skpsem.exceptions import ModelWarning
from skpsem.optimize.constraints._proper import improprieties
from skpsem.optimize.path._kernels.minima import has_all_starts, is_plain, least_variance
from skpsem.optimize.path._rescaling import solve_under_other_markers
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.optimize.starts._alternatives import (
    random_start,
    reflections,
    time_scores_from_means,
    without_regressions,
)
from skpsem.penalties._penalties import Penalties

_FEW_STARTS, _MANY_STARTS = 4, 24
_SAME_LOSS = 1e-7  # relative to 1 + loss; the default tol leaves about 1e-12
# Among other starts' minima, an improper one beats a proper one by this much in chi-square.
_SIGNIFICANT = 3.84
_MUCH_LOWER = 10  # a chi-square that is passed over warns if it is lower by this much
_STEPS_UNDER_CONSTRAINTS = 60  # for each round of their Lagrangian


def search_minimum(
    solver: PathSolver, penalties: Penalties, first: Solutions, at_zero: Bools
) -> Solutions:
    """Return the best minimum, given the default start's. The solver holds entries `at_zero`."""
    options = solver.options
    if solver.is_cut_short(first.outcome[0]) or _is_settled(solver, first, at_zero):
        return first
    # The other solvers are too slow to explore with, so they only finish what Newton's finds.
    is_newton = options.solver in ("auto", "newton")
    if not is_newton and not _is_solved(first):
        return solver.solve(penalties, first.theta[0])
    explorer = solver
    if not is_newton or solver.lagrangian is not None:
        steps = options.max_iter if solver.lagrangian is None else _STEPS_UNDER_CONSTRAINTS
        explorer = solver.fork(SolverOptions("newton", options.tol, steps, options.seed))
    search = _Search(explorer, penalties, first, at_zero)
    search.run()
    search.warn_of_lower_loss()
    best = search.best
    if explorer is not solver and best is not first:
        best = solver.solve(penalties, best.theta[0], restart=False)
        best = best if _is_solved(best) else first
    return best._replace(n_iter=np.array([search.n_iter if is_newton else first.n_iter[0]]))


def _is_settled(solver: PathSolver, found: Solutions, at_zero: Bools) -> bool:
    table = solver.problem.centring.table
    return bool(
        _is_solved(found)
        and least_variance(table, found.theta[0]) > 0
        and not np.count_nonzero(solver.is_far_out(found.theta))
        and (has_all_starts(table, at_zero) or is_plain(table, at_zero))
    )


class _Search:
    def __init__(
        self, solver: PathSolver, penalties: Penalties, first: Solutions, at_zero: Bools
    ) -> None:
        self.solver, self.penalties, self.at_zero = solver, penalties, at_zero
        self.problem, self.table = solver.problem, solver.problem.centring.table
        self.first, self.lowest = (
            first,
            first.loss[0] if first.outcome[0] < Outcome.SINGULAR else np.inf,
        )
        self.best, self.n_iter, self.is_multimodal = first, int(first.n_iter[0]), False

    def run(self) -> None:
        spare = self.solver.spare_iterations(int(np.count_nonzero(~self.at_zero)))
        most = self.n_iter + max(spare, 3 * self.n_iter)
        for start in self._starts():
            if self.solver.lagrangian is not None:  # those of another minimum would mislead
                self.solver.lagrangian.multipliers *= 0
            found = self.solver.solve(self.penalties, start, restart=False)
            self.n_iter += int(found.n_iter[0])
            self._consider(self.solver.check_run_off(found))
            if self.n_iter > most:
                break

    def _starts(self) -> Iterator[Floats]:
        solver, start = self.solver, self.solver.start
        random = np.random.RandomState(solver.options.seed)
        fresh = (self._settled(random_start(self.problem, start, random)) for _ in iter(int, 1))
        yield from self._crossings()
        yield from map(self._settled, time_scores_from_means(self.problem, start))
        yield from without_regressions(self.problem, start)
        yield from islice(fresh, _FEW_STARTS)
        if self.is_multimodal or not _is_solved(self.best) or not self._is_proper(self.best):
            before = self.best
            yield from islice(fresh, _MANY_STARTS - _FEW_STARTS)
            if self.best is not before:
                yield from self._crossings()
        elif solver.is_far_out(self.best.theta).any():
            yield from self._crossings()

    def _crossings(self) -> Iterator[Floats]:
        theta = self.best.theta[0]
        if np.isfinite(self.best.loss[0]):
            yield from chain(
                solve_under_other_markers(self.solver, theta, self.at_zero),
                reflections(self.problem, self.solver.start, theta),
            )

    def _settled(self, theta: Floats) -> Floats:
        """Fit all else to these paths first, or the first steps would throw them away."""
        if self.solver.lagrangian is not None:
            return theta
        first = self.table.first_row
        is_path, targets = self.table.is_path[first], self.table.target[first]
        self.solver.hold(self.at_zero | is_path, np.where(self.at_zero, targets, theta))
        found = self.solver.solve(self.penalties, theta, restart=False)
        self.solver.hold(self.at_zero)
        self.n_iter += int(found.n_iter[0])
        return found.theta[0] if _is_solved(found) else theta

    def _consider(self, found: Solutions) -> None:
        if not np.isfinite(found.loss[0]) or found.outcome[0] >= Outcome.SINGULAR:
            return
        gain = self.best.loss[0] - found.loss[0]
        noise = _SAME_LOSS * (1 + abs(found.loss[0]))
        self.is_multimodal |= not abs(gain) <= noise
        ranks = self._rank(found), self._rank(self.best)
        is_default = self.best is self.first
        if self.best.outcome[0] >= Outcome.SINGULAR:
            is_better = _is_solved(found)
        elif ranks[0] == ranks[1]:
            is_better = gain > noise
        elif 2 in ranks:  # any minimum is of more use than a ridge
            is_better = ranks[0] < ranks[1]
        elif ranks[0] == 0:
            is_better = self._chi_square(gain) > -_SIGNIFICANT
        else:
            is_better = self._chi_square(gain) > _SIGNIFICANT and not is_default
        self.lowest = min(self.lowest, found.loss[0])
        self.best = found if is_better else self.best

    def _chi_square(self, loss: float) -> float:
        return float(loss * self.problem.sample.n / self.solver.size)

    def warn_of_lower_loss(self) -> None:
        gain = self._chi_square(self.best.loss[0] - self.lowest)
        if gain > _MUCH_LOWER:
            warn(
                f"Other starts lower the chi-square by {gain:.1f}, but only with estimates that "
                "are improper or run off toward infinity, so they were passed over. The model "
                "may be misspecified; residuals() shows where it misfits.",
                ModelWarning,
            )

    def _rank(self, found: Solutions) -> int:
        """Return 0 for a proper minimum, 1 for an improper one, and 2 for none."""
        return int(not self._is_proper(found)) if _is_solved(found) else 2

    def _is_proper(self, found: Solutions) -> bool:
        return not improprieties(self.table, found.theta[0], self.solver.start.sd)


def _is_solved(found: Solutions) -> bool:
    return int(found.outcome[0]) == Outcome.CONVERGED
