"""Tests and intervals that allow for the selection."""

from math import isinf

import numpy as np
from scipy import special

from skpsem._typing import Floats


def half_width(level: float, df: float) -> float:
    """Return an interval's half width in standard errors, which have `df` degrees of freedom."""
    tail = (1 + level) / 2
    return float(special.ndtri(tail) if isinf(df) else special.stdtrit(df, tail))


def naive(z: Floats, level: float, df: float = np.inf) -> tuple[Floats, Floats, Floats]:
    """The p-value and the interval's ends, in standard errors."""
    width = half_width(level, df)
    tail = special.ndtr(-np.abs(z)) if isinf(df) else special.stdtr(df, -np.abs(z))
    return 2 * tail, z - width, z + width


def scheffe(
    z: Floats, level: float, n_penalized: int, df: float = np.inf
) -> tuple[Floats, Floats, Floats]:
    """Valid under any selection among the penalized parameters (Berk et al. 2013)."""
    if np.isfinite(df):
        width = np.sqrt(n_penalized * special.fdtri(n_penalized, df, level))
        return special.fdtrc(n_penalized, df, z**2 / n_penalized), z - width, z + width
    width = np.sqrt(special.chdtri(n_penalized, 1 - level))
    return special.chdtrc(n_penalized, z**2), z - width, z + width


def truncation_limits(
    estimates: Floats, covariances: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """How many standard errors each target can fall and rise before a selected sign changes.

    `covariances[i, j]` is that of target i with the selected parameter j.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = -estimates * errors[:, None] / covariances
    below = np.where(crossing < 0, -crossing, np.inf).min(axis=1, initial=np.inf)
    return below, np.where(crossing > 0, crossing, np.inf).min(axis=1, initial=np.inf)


def polyhedral(
    z: Floats, level: float, below: Floats, above: Floats
) -> tuple[Floats, Floats, Floats]:
    """A normal truncated to [z - below, z + above] (Lee, Sun, Sun and Taylor 2016)."""
    p_value = np.minimum(2 * special.expit(-np.abs(_log_odds(z, below, above))), 1)
    # The odds of lying below z rise with z less the mean. The search is over its arsinh.
    target = special.logit((1 + level) / 2) * np.array([[1], [-1]])
    low, high = np.full((2, len(z)), -40.0), np.full((2, len(z)), 40.0)
    for _ in range(56):
        middle = (low + high) / 2
        is_past = _log_odds(np.sinh(middle), below, above) > target
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    lower, upper = z - np.sinh(low)
    return p_value, lower, upper


def _log_odds(x: Floats, below: Floats, above: Floats) -> Floats:
    """ln P(x - below < X < x) - ln P(x < X < x + above) for a standard normal X."""
    return _log_mass(-x, below) - _log_mass(x, above)


def _log_mass(x: Floats, width: Floats) -> Floats:
    """ln of P(x < X < x + width) over the density at x, which stays exact far in the tails."""
    end = x + width
    with np.errstate(all="ignore"):
        drop = np.where(np.isinf(width), -np.inf, -width * (x + width / 2))
        mills_x, mills_end = (special.erfcx(np.abs(t) / np.sqrt(2)) for t in (x, end))
        right = np.log(mills_x - np.exp(drop) * mills_end)
        left = drop + np.log(mills_end - np.exp(-drop) * mills_x)
        across = np.log(special.erf(end / np.sqrt(2)) - special.erf(x / np.sqrt(2))) + x**2 / 2
    return np.where(x >= 0, right, np.where(end <= 0, left, across))
