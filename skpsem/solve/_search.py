"""Look for a lower minimum of an unpenalized loss than the one that the default start found.

A plain model with a proper solution is left at that. Any other is solved again from starts that
cross to other branches, and from random ones, for longer once it has shown more than one minimum.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.model._table import ParameterTable
from skpsem.solve._kernels.solver import Outcome
from skpsem.solve._other_starts import (
    random_start,
    reflections,
    time_scores_from_means,
    without_regressions,
)
from skpsem.solve._penalties import Penalties
from skpsem.solve._proper import improprieties
from skpsem.solve._rescaling import solve_under_other_markers
from skpsem.solve._walker import Method, Solutions, Walker

_FEW_STARTS, _MANY_STARTS = 4, 24
_SAME_LOSS = 1e-7  # relative to 1 + loss; the default tol leaves about 1e-12
# An improper minimum replaces a proper one only if its chi-square is lower by this much.
_SIGNIFICANT = 3.84
# The search ends after about this many floating point operations, or thrice the first solve's.
_BUDGET = 1e9
_STEPS_UNDER_CONSTRAINTS = 60  # for each round of their Lagrangian
_CALLBACK_COST = 6e5  # of an iteration under general constraints, which run in Python


def search_minimum(
    walker: Walker, penalties: Penalties, first: Solutions, at_zero: Bools
) -> Solutions:
    """`first` came from the default start. The walker holds the entries `at_zero`."""
    method = walker.method
    is_cut_short = first.outcome[0] == Outcome.MOVING and method.max_iter < 20
    if is_cut_short or _is_settled(walker, first, at_zero):
        return first
    # The other solvers are too slow to explore with, so they only finish what Newton's finds.
    is_newton = method.solver in ("auto", "newton")
    if not is_newton and not _is_solved(first):
        return walker.solve(penalties, first.theta[0])
    explorer = walker
    if not is_newton or walker.lagrangian is not None:
        steps = method.max_iter if walker.lagrangian is None else _STEPS_UNDER_CONSTRAINTS
        explorer = walker.fork(Method("newton", method.tol, steps, method.seed))
    search = _Search(explorer, penalties, first, at_zero)
    search.run()
    best = search.best
    if explorer is not walker and best is not first:
        best = walker.solve(penalties, best.theta[0], restart=False)
        best = best if _is_solved(best) else first
    return best._replace(n_iter=np.array([search.n_iter if is_newton else first.n_iter[0]]))


def _is_settled(walker: Walker, found: Solutions, at_zero: Bools) -> bool:
    table = walker.problem.centring.table
    return bool(
        _is_solved(found)
        and (found.theta[0, (table.is_variance & (table.base < 0))[table.first_row]] > 0).all()
        and not walker.is_far_out(found.theta).any()
        and (_has_all_starts(table, at_zero) or _is_plain(table, at_zero))
    )


class _Search:
    def __init__(
        self, walker: Walker, penalties: Penalties, first: Solutions, at_zero: Bools
    ) -> None:
        self.walker, self.penalties, self.at_zero = walker, penalties, at_zero
        self.problem, self.table = walker.problem, walker.problem.centring.table
        self.best, self.n_iter, self.is_multimodal = first, int(first.n_iter[0]), False

    def run(self) -> None:
        n, p = np.count_nonzero(~self.at_zero), len(self.table.observed)
        cost = n * n * (10 + min(n, 400) / 10) + self.table.n_groups * p**3
        cost += _CALLBACK_COST * (self.walker.lagrangian is not None)
        most = self.n_iter + max(_BUDGET / cost, 3 * self.n_iter)
        for start in self._starts():
            if self.walker.lagrangian is not None:  # those of another minimum would mislead
                self.walker.lagrangian.multipliers *= 0
            found = self.walker.solve(self.penalties, start, restart=False)
            self.n_iter += int(found.n_iter[0])
            self._consider(self.walker.check_run_off(found))
            if self.n_iter > most:
                break

    def _starts(self) -> Iterator[Floats]:
        walker, start = self.walker, self.walker.start
        random = np.random.RandomState(walker.method.seed)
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
        elif walker.is_far_out(self.best.theta).any():
            yield from self._crossings()

    def _crossings(self) -> Iterator[Floats]:
        theta = self.best.theta[0]
        if np.isfinite(self.best.loss[0]):
            yield from chain(
                solve_under_other_markers(self.walker, theta, self.at_zero),
                reflections(self.problem, self.walker.start, theta),
            )

    def _settled(self, theta: Floats) -> Floats:
        """Fit all else to these paths first, or the first steps would throw them away."""
        if self.walker.lagrangian is not None:
            return theta
        is_path = self.table.is_path[self.table.first_row]
        self.walker.hold(self.at_zero | is_path, np.where(self.at_zero, 0, theta))
        found = self.walker.solve(self.penalties, theta, restart=False)
        self.walker.hold(self.at_zero)
        self.n_iter += int(found.n_iter[0])
        return found.theta[0] if _is_solved(found) else theta

    def _consider(self, found: Solutions) -> None:
        if not np.isfinite(found.loss[0]) or found.outcome[0] >= Outcome.SINGULAR:
            return
        gain = self.best.loss[0] - found.loss[0]
        noise = _SAME_LOSS * (1 + abs(found.loss[0]))
        self.is_multimodal |= not abs(gain) <= noise
        significant = max(_SIGNIFICANT / self.problem.sample.n, noise)
        if self.problem.loss.has_units:
            significant = noise
        if self.best.outcome[0] >= Outcome.SINGULAR:
            needed = -np.inf if _is_solved(found) else np.inf
        elif abs(gain) <= noise and _is_solved(found) == _is_solved(self.best):
            needed = np.inf
        else:
            ranks = [self._rank(one) for one in (found, self.best)]
            needed = noise if ranks[0] == ranks[1] else np.sign(ranks[0] - ranks[1]) * significant
            # An improper minimum is no better than a ridge that leads lower.
            needed = np.sign(needed) * noise if min(ranks) > 0 else needed
        if gain > needed:
            self.best = found

    def _rank(self, found: Solutions) -> int:
        """0 for a proper minimum, 1 for an improper one, and 2 for none."""
        return int(not self._is_proper(found)) if _is_solved(found) else 2

    def _is_proper(self, found: Solutions) -> bool:
        return not improprieties(self.table, found.theta[0], self.walker.start.sd)


def _is_solved(found: Solutions) -> bool:
    return bool(found.outcome[0] == Outcome.CONVERGED)


def _has_all_starts(table: ParameterTable, at_zero: Bools) -> bool:
    """Whether every free path has a start, which is how a user chooses among minima."""
    rows = table.first_row[~at_zero]
    return not np.isnan(table.value[rows[table.is_path[rows]]]).any()


def _is_plain(table: ParameterTable, at_zero: Bools) -> bool:
    """Whether the model is of a kind whose proper minimum has no rival in practice.

    Each item has one factor, each factor three items and at most one marker, paths run one way,
    factors have no means of their own, and only groups share parameters.
    """
    is_free = np.append(~at_zero, False)[table.index] & (table.base < 0)
    first, size, p = table.first_row[table.index], len(table.variables), len(table.observed)
    is_tied = is_free & ((table.left != table.left[first]) | (table.right != table.right[first]))
    is_own = table.group == max(table.schema.reference, 0)
    is_present = is_own & (is_free | (table.fixed_values != 0))
    paths = is_present & table.is_path
    of_factors = paths & (table.right >= p)
    if (
        table.constraints
        or is_tied.any()
        or (is_present & table.is_intercept & (table.left >= p)).any()
        or np.bincount(table.left[of_factors & table.is_loading]).max(initial=0) > 1
        or np.bincount(table.right[of_factors & ~is_free]).max(initial=0) > 1
        or np.bincount(table.right[of_factors & table.is_loading], minlength=size)[p:].min(
            initial=3
        )
        < 3
    ):
        return False
    left, right = table.left[paths], table.right[paths]
    while len(left):  # strip the paths that start where none ends; those of a loop stay
        stays = np.bincount(left, minlength=size)[right] > 0
        if stays.all():
            return False
        left, right = left[stays], right[stays]
    return True
