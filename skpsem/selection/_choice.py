"""The point of the path that a selector, and any given levels, choose."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.implied._basis import FactorBasis
from skpsem.implied._units import natural_units
from skpsem.inference._fit import Choice, Fit
from skpsem.optimize.constraints._proper import (
    AT_FLOOR,
    Faults,
    improprieties,
    severity,
    severity_of_variances,
)

_TIE = 1e-8
_NEGLIGIBLE = 0.05  # a standardized loading
_MUCH_BETTER = 10  # on the scale of a chi-square; very strong evidence to Raftery (1995)


def choose(fit: Fit, choice: Choice) -> Fit:
    """The fit at the chosen point. Its measures must hold the selector's."""
    if len(fit.path.loss) == 1 and not choice.names_a_point:
        return _at(fit, 0, choice)
    values, competes = contest(fit, choice)
    best = _at(fit, _best(fit, values, competes), choice)
    if not (choice.prefers_proper and np.count_nonzero(competes) > 1 and best.faults):
        return best
    if _places_groups(fit, best.index):
        # One small group's Heywood case is no reason to flag many items in all groups.
        competes = competes & ~_is_much_worse(fit, choice, values, best.index)
    return _at(best, _least_improper(fit, values, competes, best.index, best.faults), choice)


def _at(fit: Fit, index: int, choice: Choice) -> Fit:
    """Move to a point. A fit that is there already keeps what it has worked out."""
    is_there = index == fit.index and choice == fit.choice
    return fit if is_there else fit.with_fields(choice=choice, index=index)


def at_best_bic(fit: Fit) -> Fit:
    """The fit at the point of the traced path that BIC chooses, whatever its own selector."""
    return choose(fit.traced(), Choice("bic", fit.choice.ebic_gamma, prefers_proper=True))


def passed_over(fit: Fit) -> int | None:
    """An improper point that the selector rates much higher than the chosen one, if any."""
    if len(fit.path.loss) == 1 or fit.path.ends_in_refit:
        return None
    values, competes = contest(fit, fit.choice)
    best = _best(fit, values, competes)
    return best if _is_much_worse(fit, fit.choice, values, best)[fit.index] else None


def _is_much_worse(fit: Fit, choice: Choice, values: Floats, best: int) -> Bools:
    deviance = fit.sample.n * (2 if choice.selector == "cv" else 1)
    return values > values[best] + _MUCH_BETTER / deviance


def _places_groups(fit: Fit, index: int) -> bool:
    """Tell whether a point has common values, and a positive variance for each group's factors."""
    table = fit.table
    rows = table.is_variance & (table.left >= len(table.observed))
    return table.has_common_values and bool((table.totals(fit.path.theta[index])[rows] > 0).all())


def contest(fit: Fit, choice: Choice) -> tuple[Floats, Bools]:
    """Each point's value, of which the lowest is best, and the points that compete."""
    competes, selector = _nearest(fit, choice), choice.criterion
    values = -fit.measures["mean_test_score"] if selector == "cv" else fit.measures[selector]
    is_finite = np.isfinite(values)
    for is_sound in fit.path.converged, is_finite:
        if np.count_nonzero(sound := competes & is_sound):
            competes = sound
    return np.where(is_finite, values, np.inf), competes


def faults_at(fit: Fit, index: int) -> Faults:
    """What is improper at a point."""
    return _at(fit, index, fit.choice).faults


def _count_live(fit: Fit, with_items: bool) -> Ints:
    """Count, by point, the factors that some path leaves, and perhaps the items that it reaches."""
    table = fit.table
    rows = np.flatnonzero(table.is_path & (table.right >= len(table.observed)))
    sizes = np.abs(table.totals(fit.path.theta) / natural_units(table, fit.path.sd))[:, rows]
    ends = (table.right, table.left)[: 1 + with_items]
    belongs = np.hstack([end[rows, None] == np.unique(end[rows]) for end in ends])
    return np.count_nonzero((sizes > _NEGLIGIBLE) @ belongs, axis=1)


def _best(fit: Fit, values: Floats, competes: Bools) -> int:
    ties = (competes & (values <= values[competes].min() + _TIE)).nonzero()[0]
    # The sparsest of equals: that is the first point, except in a backward search.
    return int(ties[-1 if fit.request.penalty == "backward" else 0])


def _least_improper(fit: Fit, values: Floats, competes: Bools, index: int, faults: Faults) -> int:
    """Return the best of the least improper points that keep as many factors."""
    basis = FactorBasis(fit.table)
    # A variance on its bound is still a distribution, and better than an item without loadings.
    n_live = _count_live(fit, with_items=set(faults) == {AT_FLOOR})
    thetas = basis.to_solver(fit.path.theta)
    at_least = severity_of_variances(basis.table, thetas, fit.path.sd)
    left, worst = competes & (n_live >= n_live[index]), severity(faults)
    while (left := left & (at_least < worst)).any():
        other = _best(fit, values, left)
        if (level := severity(improprieties(basis.table, thetas[other], fit.path.sd))) < worst:
            index, worst = other, level
        left &= (thetas != thetas[other]).any(axis=1)
    return index


def _nearest(fit: Fit, choice: Choice) -> Bools:
    path = fit.path
    competes = np.ones(len(path.loss), dtype=bool)
    if not choice.names_a_point:
        return competes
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
