"""The point of the path that a selector, and any given levels, choose."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Bools, Floats
from skpsem.exceptions import OptionError
from skpsem.infer._fit import Choice, Fit

_TIE = 1e-8


def choose(fit: Fit, choice: Choice) -> Fit:
    """The fit at the chosen point. Its measures must hold the selector's."""
    path, selector = fit.path, choice.selector
    competes = _nearest(fit, choice)
    values = -fit.measures["mean_test_score"] if selector == "cv" else fit.measures[selector]
    for is_sound in path.converged, np.isfinite(values):
        if (competes & is_sound).any():
            competes = competes & is_sound
    values = np.where(np.isfinite(values), values, np.inf)
    ties = np.flatnonzero(competes & (values <= values[competes].min() + _TIE))
    # The sparsest of equals: that is the first point, except in a backward search.
    index = ties[-1 if fit.request.penalty == "backward" else 0]
    return replace(fit, choice=choice, index=int(index))


def _nearest(fit: Fit, choice: Choice) -> Bools:
    path = fit.path
    competes = np.ones(len(path.loss), dtype=bool)
    steps = np.arange(len(path.loss), dtype=float) if fit.is_stepwise else path.loss * np.nan
    wanted = [("step", choice.step, steps)]
    for argument, given, grid in ("lam", choice.lam, path.lam), ("delta", choice.delta, path.delta):
        if not isinstance(given, Mapping):
            # One value is for every set that has such a level.
            having = [levels for levels in grid.T if not np.isnan(levels).all()]
            wanted += [(argument, given, levels) for levels in having or [grid[:, 0]]]
        elif set(given) <= set(path.penalties.sets):
            wanted += [
                (argument, v, grid[:, path.penalties.sets.index(k)]) for k, v in given.items()
            ]
        else:
            raise OptionError(f"{argument} must name sets among {listing(path.penalties.sets)}.")
    for argument, value, grid in wanted:
        if value is not None:
            distance = _distance(argument, value, grid, fit.request.penalty)
            competes &= distance == distance[competes].min()
    return competes


def _distance(argument: str, value: Any, grid: Floats, penalty: str) -> Floats:
    if not isinstance(value, int | float | np.number) or not value >= 0:
        raise OptionError(f"{argument} must be a number that is not negative; got {value!r}.")
    if np.isnan(grid).all():
        raise OptionError(f"This path, with penalty={penalty!r}, has no {argument} to select by.")
    return -grid if value == np.inf else np.abs(grid - value)
