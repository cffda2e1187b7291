"""The grid of delta for penalties that level off at a multiple of lam."""

import numpy as np

from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.penalties._kernel import PenaltyFunction

# The penalty is as concave as the loss is convex at delta = 1 / curvature, and mild at 4 times it.
_MILD = 4
_MOST_HIDDEN = 5


def relaxing_deltas(
    function: PenaltyFunction, given: Floats | None, count: int, curvature: float
) -> tuple[list[float], Floats]:
    """Return hidden values and the grid, which together relax the lasso in mild steps."""
    least = function.least_delta
    if given is None:
        return [], np.append(
            np.inf, least + _MILD ** np.linspace(0, 1, count - 1)[::-1] / curvature
        )
    if given[-1] <= least:
        raise OptionError(
            f"{function.name.upper()} needs delta > {least:g}, or inf for the lasso; got "
            f"{given[-1]:g}."
        )
    steps = [given[0]]
    while steps[-1] - least < _MILD / curvature and len(steps) <= _MOST_HIDDEN:
        steps.append(least + 2 * (steps[-1] - least))
    return [] if np.isinf(given[0]) else [np.inf, *steps[:0:-1]], given
