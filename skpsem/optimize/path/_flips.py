"""Starts that move one penalized parameter between its minimum near zero and the one far from it.

A quadratic model of the loss, in which the other active parameters follow, ranks these moves.
"""

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.optimize.path._solver import PathSolver
from skpsem.penalties._penalties import Penalties

_RIDGE = 1e-6  # of the typical curvature, for models that only the penalty identifies
_LEAST_MOVE = 1e-3  # on the standardized scale; a smaller one stays at the same minimum


def flipped_starts(
    solver: PathSolver, penalties: Penalties, theta: Floats, lam: Floats, delta: Floats
) -> Floats:
    """Return a stack of starts, the most promising first. The penalty must have no couplings."""
    lower, upper = solver.box[:2]
    size, is_movable = theta - penalties.target, lower < upper
    is_active = (theta > lower) & (theta < upper) & ((size != 0) | (penalties.kind == 0))
    entries = np.flatnonzero(penalties.where(lambda one: one.has_many_minima) & is_movable)
    fisher = solver.objective.curvature(theta, np.ones(len(theta), dtype=bool), exact=False)
    fisher = fisher + np.diag(_RIDGE * solver.typical_curvature)
    directions = _profile_directions(fisher, is_active, entries)
    curvature = ((directions @ fisher) * directions).sum(axis=1)
    gradient = solver.objective.gradient(theta)
    unpenalized = size.copy()
    unpenalized[entries] -= gradient[entries] / curvature

    # Soft thresholding by the penalty's slope at zero, and by that far out, gives the two minima.
    levels = np.tile(lam, (len(entries), 1)), np.tile(delta, (len(entries), 1))
    starts, predicted = [], []
    for near in np.zeros_like(size), unpenalized:
        slope = penalties.at(lam, delta, penalties.target + near).slope[entries]
        reach = np.maximum(np.abs(unpenalized[entries]) - slope / curvature, 0)
        step = np.copysign(reach, unpenalized[entries]) - size[entries]
        moved = theta + step[:, None] * directions
        loss = step * (directions @ gradient) + curvature * step**2 / 2
        is_move = np.abs(step) > _LEAST_MOVE * solver.start.unit[entries]
        starts.append(moved[is_move])
        predicted.append((loss + penalties.totals(*levels, moved))[is_move])
    return np.clip(np.vstack(starts)[np.argsort(np.concatenate(predicted))], lower, upper)


def _profile_directions(fisher: Floats, is_active: Bools, entries: Ints) -> Floats:
    """Return, for each entry, how theta moves with it if the active entries stay optimal."""
    active = np.flatnonzero(is_active)
    # An active entry's direction is its column of the inverse; another's is its regression.
    pushes = np.where(
        is_active[entries], active[:, None] == entries, -fisher[np.ix_(active, entries)]
    )
    directions, own = np.zeros((len(entries), len(fisher))), (np.arange(len(entries)), entries)
    directions[own] = 1
    directions[:, active] = np.linalg.solve(fisher[np.ix_(active, active)], pushes).T
    return directions / directions[own][:, None]
