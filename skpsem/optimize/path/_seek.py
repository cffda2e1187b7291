"""Look for drift in the factors' rotation before most of a long grid is traced.

Drift shows at the best points. If it does, the points off the lasso's column must be solved again
under another penalty, so as few of them as possible are solved before that is known.
"""

from collections.abc import Callable

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.optimize.path._walk import CLEARLY, STRETCH, GridWalk, Walked


def early_lasso_share(
    walk: GridWalk, rate: Callable[[Walked], Floats], judge: Callable[[Bools], float]
) -> float:
    """Return what `judge` says of the lasso's points and those around the best by `rate`."""
    step = walk.grid.step

    def is_past_best(walked: Walked) -> bool:
        values = rate(walked)
        return bool(values.min() + CLEARLY < values[walked.is_latest].min() < np.inf)

    def best_step(points: Bools) -> int:
        walked = walk.walked(points, points)
        return int(walked.step[rate(walked).argmin()])

    lasso = walk.solve(is_past_best, walk.is_lasso)
    # A penalty that shrinks less is at its best under a larger lam than the lasso.
    stride, end = (-STRETCH, -1) if walk.grid.keeps_first else (STRETCH, step[-1] + 1)
    coarse = np.zeros_like(lasso)
    for at in range(np.clip(best_step(lasso) + stride, 0, step[-1]), end, stride):
        coarse |= walk.solve(None, step == at)
        if is_past_best(walk.walked(coarse, step == at)):
            break
    best = best_step(coarse)
    share, sparser = judge(lasso | coarse), coarse & (step == best + stride)
    # The very best point lies within a stride. It is not needed if drift shows on its way too.
    if share and (walk.is_costly or judge(lasso | sparser)):
        return share
    return judge(lasso | coarse | walk.solve(None, np.abs(step - best) < STRETCH))
