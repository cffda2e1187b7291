"""Degrees of freedom and information criteria along the path, and the choice of a point."""

from collections.abc import Mapping
from dataclasses import replace
from math import log, pi
from typing import Any

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Bools, Floats
from skpsem.exceptions import OptionError
from skpsem.infer._fit import Choice, Fit
from skpsem.solve._constraints import equality_rank
from skpsem.solve._kernels.penalty import PenaltyKind
from skpsem.solve._problem import Problem

CRITERIA = ("aic", "aic3", "caic", "bic", "abic", "hbic", "ebic")
ROBUST_CRITERIA = tuple(f"r{name}" for name in CRITERIA)
SELECTORS = (*CRITERIA, *ROBUST_CRITERIA, "cv")
_TIE = 1e-8


def count_moments(fit: Fit) -> int:
    """The sample moments that the model must account for."""
    p, levels = fit.table.n_modelled, fit.sample.coding.n_categories
    count = p * (p + 3) // 2 + int((levels[levels > 0] - 3).sum())
    return count * fit.table.n_groups - count_unobserved_pairs(fit)


def count_unobserved_pairs(fit: Fit) -> int:
    count = 0
    for group in fit.sample.groups:
        if group.gaps is not None and group.gaps.missing[0].any():
            seen = (~group.gaps.missing[:, : fit.table.n_modelled]).astype(float)
            count += int((seen.T @ seen == 0).sum()) // 2
    return count


def plain_measures(fit: Fit, problem: Problem) -> dict[str, np.ndarray]:
    table, path = fit.table, fit.path
    is_reported = table.is_reported[table.first_row]
    active = ~fit.is_selectable | (path.theta != 0)
    n_nonzero = np.count_nonzero(active & is_reported, axis=1)
    count = n_nonzero.astype(float)
    if table.constraints:
        pairs = zip(path.theta, active, strict=True)
        count -= [equality_rank(table, theta, on, fit.unit) for theta, on in pairs]
    if path.penalties.has(PenaltyKind.RIDGE, PenaltyKind.ELASTIC_NET).any():
        centred = problem.centring.to_solver(path.theta)
        count -= [
            _shrunk_away(problem, centred[point], active[point], path.penalty_at(point)[2])
            for point in range(len(centred))
        ]
    df = count_moments(fit) - count
    return {"df": df, "n_nonzero": n_nonzero} | criteria(fit, df, CRITERIA)


def criteria(fit: Fit, df: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    n = fit.sample.n
    guard = 2 * fit.choice.ebic_gamma * log(max(fit.is_selectable.sum(), 1))
    costs = 2, 3, 1 + log(n), log(n), log((n + 2) / 24), log(n / (2 * pi)), log(n) + guard
    return {name: fit.path.loss - c * df / n for name, c in zip(names, costs, strict=True)}


def _shrunk_away(problem: Problem, theta: Floats, active: Bools, ridge: Floats) -> float:
    """The count of parameters less tr((H + R'')^-1 H)."""
    chosen = active & ~problem.is_known
    if not ridge[chosen].any():
        return 0.0
    for exact in True, False:
        matrix = problem.objective.curvature(theta, chosen, exact=exact) + np.diag(ridge[chosen])
        scale = np.abs(np.diag(matrix)) + 1e-300
        if not np.isfinite(matrix).all():
            return np.nan
        sizes, axes = np.linalg.eigh(matrix / np.sqrt(np.outer(scale, scale)))
        # Away from a minimum, or under constraints, the Hessian need not be definite.
        if sizes[0] > -1e-6:
            break
    is_kept = sizes > 1e-10
    return float((ridge[chosen] / scale) @ (axes[:, is_kept] ** 2 / sizes[is_kept]).sum(axis=1))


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
            wanted.append((argument, given, grid[:, np.argmax(~np.isnan(grid[0]))]))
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
