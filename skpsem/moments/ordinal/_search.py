"""The search for many correlations at once, each maximizing its own pair's likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skpsem._typing import Floats, Ints

# A table with empty corners can have its maximum at ±1, where no likelihood is defined.
LATENT_CAP = 0.999
# Observed columns can truly be correlated past that; only exact copies are held back.
PEARSON_CAP = 1 - 1e-8

_MAX_STEPS = 200

Derivatives = Callable[[Ints, Floats], tuple[Floats, Floats]]
_UNDERFLOW = 1e-250  # a derivative that is about to leave the range of floats
_PRECISION, _LAST_NEWTON_STEP = 1e-12, 1e-6  # of a correlation, and the step that leaves it
_AT_CAP = 1e-10  # bisection nears the cap, but never reaches it
_STEP = 1e-5
_NO_INFORMATION = 1e-100  # the square of its reciprocal must not overflow


def find_correlations(derivatives: Derivatives, n_pairs: int, cap: float) -> Floats:
    """Newton's method inside a shrinking bracket; a maximum past the cap gives exactly ±`cap`.

    `derivatives(pairs, rho)` gives the first two derivatives of those pairs' log-likelihoods.
    """
    rho = np.zeros(n_pairs)
    last_step, earlier_step = np.full((2, n_pairs), np.inf)
    low, high = np.full(n_pairs, -cap), np.full(n_pairs, cap)
    active = np.arange(n_pairs)
    for _ in range(_MAX_STEPS):
        if not active.size:
            break
        at = rho[active]
        slope, curvature = derivatives(active, at)
        # A likelihood that rises all the way to ±1 flattens until its slope underflows.
        is_flat = (np.abs(slope) < _UNDERFLOW) & (np.abs(curvature) < _UNDERFLOW)
        uphill = np.where(is_flat, at, slope)
        low[active] = left = np.where(uphill >= 0, at, low[active])
        high[active] = right = np.where(uphill <= 0, at, high[active])

        is_concave = ~is_flat & (-curvature * 2 > np.abs(slope))
        newton = at - slope / np.where(is_concave, curvature, -1)
        is_quick = np.abs(newton - at) <= earlier_step[active] / 2
        trusted = is_concave & is_quick & (left <= newton) & (newton <= right)
        rho[active] = np.where(trusted, newton, (left + right) / 2)
        earlier_step[active] = last_step[active]
        last_step[active] = step = np.abs(rho[active] - at)
        # Newton's error is the square of its last step; bisection's is the step itself.
        active = active[step > np.where(trusted, _LAST_NEWTON_STEP * (1 - at * at), _PRECISION)]
    return np.where(np.abs(rho) > cap - _AT_CAP, np.sign(rho) * cap, rho)


def away_from_cap(rho: Floats, cap: float | Floats) -> Floats:
    """Return the correlations at which to take scores: 0 for those that were capped.

    At the cap the scores can vanish, and the variance would be 0 or astronomic by accident. At 0
    it is of the usual order, and on the cautious side.
    """
    return np.where(np.abs(rho) > cap - _PRECISION, 0.0, rho)


def fall_in_rho(slopes: Callable[[Any], Floats], rho: Any) -> Floats:
    """Return minus the derivative of `slopes` in the correlation, by central differences."""
    step = _STEP * (1 - rho**2)
    return (slopes(rho - step) - slopes(rho + step)) / (2 * step)


def reciprocal(information: Floats) -> Floats:
    """Return one over the information, and 0 for a pair that has none."""
    return 1 / np.where(information > _NO_INFORMATION, information, np.inf)
