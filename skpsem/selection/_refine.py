"""Add, drop and swap candidates while the criterion falls.

A search on the quadratic, whose moves cost score and Wald statistics, proposes selections. Only
refits decide among them.
"""

from collections.abc import Iterator

import numpy as np

from skpsem._typing import Bools, Ints
from skpsem.inference._fit import Fit
from skpsem.optimize._problem import Problem
from skpsem.optimize.constraints._proper import severity
from skpsem.selection._choice import faults_at
from skpsem.selection._criteria import ROBUST_CRITERIA, costs
from skpsem.selection._directions import Directions
from skpsem.selection._kernels.subsets import SubsetSearch
from skpsem.selection._quadratic import Quadratic, wide_point
from skpsem.selection._refits import Refits

_BETTER = 1e-4  # a fall of the criterion, on the scale of a chi-square, that is no rounding error
_SCREENED = 150  # the dropped blocks with the largest score statistics, which alone may enter
_PATIENCE = 40  # moves of the search that find nothing better
# The quadratic errs by some of a parameter's cost, so a few moves that narrowly fail are refitted.
_NARROWLY, _N_NARROW = 0.3, 4


def refine(fit: Fit, problem: Problem) -> Fit:
    """Return the fit with the best selection found from its point as the last row."""
    Directions(fit, "refine=True")
    refits, name, margin = Refits(fit, problem), fit.choice.selector, _BETTER / fit.sample.n
    worst = severity(faults_at(fit, fit.index))

    def is_sound(refit: Fit) -> bool:
        return bool(refit.path.converged[0]) and severity(faults_at(refit, 0)) <= worst

    first = refits.fit(fit.distinct, fit.theta)
    is_no_worse = first.measures[name][0] <= fit.measures[name][fit.index] + margin
    best, tried = first if is_no_worse and is_sound(first) else fit, {fit.distinct.index.tobytes()}
    while True:
        directions = Directions(best, "refine=True")
        for is_kept in _proposals(best, directions):
            distinct = directions.distinct(is_kept)
            if (key := distinct.index.tobytes()) in tried:
                continue
            tried.add(key)
            refit = refits.fit(distinct, best.theta)
            if refit.measures[name][0] < best.measures[name][best.index] - margin and is_sound(
                refit
            ):
                best = refit
                break
        else:
            # A point that only its penalty keeps proper or identified stays the chosen one.
            return fit if best is fit else refits.append(best)


def _proposals(fit: Fit, directions: Directions) -> Iterator[Bools]:
    """Yield selections of blocks that may have a lower criterion, the most promising first."""
    quadratic, cost = (
        Quadratic(wide_point(fit), directions, "expected"),
        costs(fit)[fit.choice.selector],
    )
    if fit.choice.selector in ROBUST_CRITERIA:
        quadratic = Quadratic(quadratic.point, directions, "sandwich")
    blocks = _screened(quadratic)
    at = np.flatnonzero(directions.spread(np.isin(np.arange(len(quadratic.is_kept)), blocks)))
    start = np.append(0, np.cumsum(np.diff(directions.start)[blocks])).astype(np.intc)
    if not len(at):
        return
    search = SubsetSearch(quadratic.precision[np.ix_(at, at)], quadratic.linear[at], start, cost)
    search.move_to(quadratic.is_kept[blocks].astype(np.uint8))
    changes = search.changes()
    found = [subset for _, subset in search.run(_PATIENCE)]
    # Far from the point the quadratic is less to be trusted, so each next try goes half as far.
    subsets = [found[(len(found) >> halvings) - 1] for halvings in range(len(found).bit_length())]
    for block in np.argsort(changes)[:_N_NARROW].tolist():
        if changes[block] < _NARROWLY * cost:
            subsets.append(quadratic.is_kept[blocks] ^ (np.arange(len(blocks)) == block))
    for subset in subsets:
        yield np.isin(np.arange(len(quadratic.is_kept)), blocks[subset])


def _screened(quadratic: Quadratic) -> Ints:
    """The kept blocks, and the dropped ones that are most likely to enter."""
    first, floor = quadratic.directions.start[:-1], 1e-3 * quadratic.alone + 1e-300
    statistics = quadratic.score**2 / np.maximum(quadratic.information, floor)
    promise = np.where(quadratic.is_kept, np.inf, np.maximum.reduceat(statistics, first))
    blocks = np.sort(np.argsort(-promise)[: quadratic.is_kept.sum() + _SCREENED])
    return blocks[np.logical_and.reduceat(quadratic.is_informed, first)[blocks]]
