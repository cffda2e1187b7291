"""Add, drop and swap candidates while the criterion falls.

A search on the quadratic, whose moves cost score and Wald statistics, proposes selections. Only
refits decide among them.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from skpsem._messages import warn
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import ModelWarning
from skpsem.inference._fit import Fit
from skpsem.optimize._problem import Problem
from skpsem.optimize.constraints._proper import severity
from skpsem.penalties._distinct import DistinctValues
from skpsem.selection._choice import faults_at
from skpsem.selection._criteria import ROBUST_CRITERIA, costs
from skpsem.selection._diagnostics import undetermined
from skpsem.selection._directions import Directions
from skpsem.selection._drift import has_turned
from skpsem.selection._kernels.subsets import SubsetSearch
from skpsem.selection._quadratic import Quadratic, wide_point
from skpsem.selection._refits import Refits

_BETTER = 1e-4  # a fall of the criterion, on the scale of a chi-square, that is no rounding error
_SCREENED = 150  # the dropped blocks with the largest score statistics, which alone may enter
_PATIENCE = 40  # moves of the search that find nothing better
# The quadratic errs by some of a parameter's cost, so a few moves that narrowly fail are refitted.
_NARROWLY, _N_NARROW = 0.3, 4
# The share of its cost at which a parameter enters the wider model. Wald statistics there see
# parameters that help only together, which score statistics at the point understate.
_LENIENT = 0.25


def refine(fit: Fit, problem: Problem) -> Fit:
    """Return the fit with the best selection found from its point as the last row."""
    Directions(fit, "refine=True")
    if fit.choice.selector in ROBUST_CRITERIA:  # the path's are stored, but not those of a refit
        fit.sample.require_gamma(f"refine=True with selector={fit.choice.selector!r}")
    refits, name, margin = Refits(fit, problem), fit.choice.selector, _BETTER / fit.sample.n
    worst, tried = severity(fit.faults), {fit.distinct.index.tobytes()}

    def is_below(refit: Fit, other: Fit, by: float) -> bool:
        is_lower = refit.measures[name][0] <= other.measures[name][other.index] - by
        return is_lower and refit.path.converged[0] and severity(faults_at(refit, 0)) <= worst

    def improve(best: Fit, near: Fit, selections: Iterable[DistinctValues]) -> Fit | None:
        for distinct in selections:
            if (key := distinct.index.tobytes()) not in tried:
                tried.add(key)
                if is_below(refit := refits.fit(distinct, near.theta), best, margin):
                    return refit
        return None

    first = refits.fit(fit.distinct, fit.theta)
    best = first if is_below(first, fit, -margin) else fit
    found = [] if best is fit else [best]
    while True:
        around = _Neighbourhood(best)
        better = improve(best, best, around.proposals())
        if better is None and (wider := around.wider()).count > best.distinct.count:
            detour = refits.fit(wider, best.theta)
            if detour.path.converged[0]:
                better = improve(best, detour, _Neighbourhood(detour).optima())
        if better is None:
            break
        found.append(best := better)
    # A point that only its penalty keeps proper or identified stays the chosen one.
    for refit in reversed(found):
        if not undetermined(refit, problem) or undetermined(fit, problem):
            if fit.request.lasso_share and has_turned(fit, first.theta, refit.theta):
                warn(
                    "refine=True has lowered the criterion by turning the factors toward each "
                    "other. With many small cross-loadings, as here, such a rotation seldom "
                    "replicates. To interpret the loadings, set refine=False.",
                    ModelWarning,
                )
            return refits.append(refit)
    return fit


class _Neighbourhood:
    """The selections that the quadratic about a fit's point recommends."""

    def __init__(self, fit: Fit) -> None:
        self._directions = directions = Directions(fit, "refine=True")
        se = "sandwich" if fit.choice.selector in ROBUST_CRITERIA else "expected"
        quadratic = Quadratic(wide_point(fit), directions, se)
        self._blocks = blocks = _screened(quadratic)
        self._cost = np.full(len(blocks), costs(fit)[fit.choice.selector], dtype=float)
        if fit.table.has_levels:
            self._cost[directions.is_between[blocks]] = costs(fit, True)[fit.choice.selector]
        at = np.flatnonzero(directions.spread(self._among_all(np.ones(len(blocks), dtype=bool))))
        start = np.append(0, np.cumsum(np.diff(directions.start)[blocks])).astype(np.intc)
        self._form = quadratic.precision[np.ix_(at, at)], quadratic.linear[at], start
        self._is_kept = quadratic.is_kept[blocks]
        self._sizes = np.maximum.reduceat(np.abs(quadratic.x), directions.start[:-1])[blocks]

    def _among_all(self, subset: Bools) -> Bools:
        return np.isin(np.arange(len(self._directions.family)), self._blocks[subset])

    def _distinct(self, subset: Bools) -> DistinctValues:
        return self._directions.distinct(self._among_all(subset))

    def _search(self, cost: Floats, subset: Bools) -> SubsetSearch:
        search = SubsetSearch(*self._form, cost)
        search.move_to(subset.astype(np.uint8))
        if np.isinf(search.changes()[subset]).any():
            # Others can stand in for some, as under a rotation. The smallest are to stay out.
            search, wanted = SubsetSearch(*self._form, cost), np.zeros(len(subset), dtype=np.uint8)
            for block in np.flatnonzero(subset)[np.argsort(-self._sizes[subset])].tolist():
                wanted[block] = 1
                search.move_to(wanted)
        return search

    def proposals(self) -> Iterator[DistinctValues]:
        """Yield selections that may have a lower criterion, the most promising first."""
        if not len(self._blocks):
            return
        search = self._search(self._cost, self._is_kept)
        changes, found = search.changes(), search.run(_PATIENCE)
        # Far from the point the quadratic is less to be trusted, so each next try goes half as far.
        for halvings in range(len(found).bit_length()):
            yield self._distinct(found[(len(found) >> halvings) - 1][1])
        yield self._distinct(self._is_kept & np.isfinite(changes))
        for block in np.argsort(changes)[:_N_NARROW].tolist():
            if changes[block] < _NARROWLY * self._cost[block]:
                yield self._distinct(self._is_kept ^ (np.arange(len(changes)) == block))

    def optima(self) -> Iterator[DistinctValues]:
        """Yield the best selections from the point and from none, greedily and with patience."""
        for subset in (self._is_kept, self._is_kept & False) if len(self._blocks) else ():
            search = self._search(self._cost, subset)
            for patience in 0, _PATIENCE:
                if found := search.run(patience):
                    yield self._distinct(found[-1][1])

    def wider(self) -> DistinctValues:
        """Return the point's selection, with what a lenient criterion would add."""
        found = (
            self._search(_LENIENT * self._cost, self._is_kept).run(0) if len(self._blocks) else []
        )
        return self._distinct(self._is_kept | (found[-1][1] if found else False))


def _screened(quadratic: Quadratic) -> Ints:
    """The kept blocks, and the dropped ones that are most likely to enter."""
    first, floor = quadratic.directions.start[:-1], 1e-3 * quadratic.alone + 1e-300
    statistics = quadratic.score**2 / np.maximum(quadratic.information, floor)
    promise = np.where(quadratic.is_kept, np.inf, np.maximum.reduceat(statistics, first))
    blocks = np.sort(np.argsort(-promise)[: quadratic.is_kept.sum() + _SCREENED])
    return blocks[np.logical_and.reduceat(quadratic.is_informed, first)[blocks]]
