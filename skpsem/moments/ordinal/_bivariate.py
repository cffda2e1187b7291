"""Probabilities of intervals and rectangles under the standard normal distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, logsumexp, ndtr, owens_t

from skpsem._typing import Bools, Floats
from skpsem.data._blocks import chunks

# Stands for an infinite limit, so that a limit times its density is 0 and not NaN.
FAR = 1e30
_TINY = 1e-100
# Differences of the CDF err by about 1e-16, so a smaller cell than this is integrated instead.
SMALL_CELL = 1e-7
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(12)
# Up to these correlations, so many nodes give the CDF to rounding error (Genz 2004).
_MODERATE = 0.3, 0.75, 0.925
_ANGLES = [np.polynomial.legendre.leggauss(count) for count in (6, 12, 20)]
_PEAK_STEPS = np.outer([-1, 1], 10 / 3.0 ** np.arange(18)).ravel()
_CLIFF_STEPS = np.array([-8.0, -3.0, 0.0, 3.0, 8.0])


def log_density(z: Floats) -> Floats:
    return -0.5 * (z * z + np.log(2 * np.pi))


def residual_sd(rho: Floats) -> Floats:
    """Return the standard deviation of one variable given the other."""
    return np.maximum(np.sqrt((1 - rho) * (1 + rho)), _TINY)


def log_interval(lower: Floats, upper: Floats) -> Floats:
    """Return ln P(lower < Z < upper), accurate in both tails and finite for an empty interval."""
    # The logarithm of the CDF keeps its digits only on the left, so mirror what lies right.
    near = log_ndtr(np.clip(np.minimum(upper, -lower), -FAR, FAR))
    far = log_ndtr(np.clip(np.minimum(lower, -upper), -FAR, FAR))
    return near + np.log(np.maximum(-np.expm1(np.minimum(far - near, 0)), _TINY))


def interval_slopes(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the density at each end of an interval, over the interval's probability."""
    log_probability = log_interval(lower, upper)
    # Very far out, the difference of two huge logarithms is rounding error that could overflow.
    at_lower = np.exp(np.minimum(log_density(lower) - log_probability, 50))
    at_upper = np.exp(np.minimum(log_density(upper) - log_probability, 50))
    return at_lower, at_upper


def bivariate_cdf(h: ArrayLike, k: ArrayLike, rho: ArrayLike) -> Floats:
    """Return P(X < h, Y < k) at correlation `rho` in [-1, 1], to an absolute error near 1e-16.

    This is Owen's (1956) reduction to two values of his T function. The arguments broadcast.
    """
    x, y, r = _regular_limit(h), _regular_limit(k), np.asarray(rho, dtype=np.float64)
    below_x, below_y = ndtr(x), ndtr(y)
    cdf = (below_x + below_y - ((x < 0) != (y < 0))) / 2 - _wedge(x, y, r) - _wedge(y, x, r)
    return np.clip(cdf, 0, np.minimum(below_x, below_y))


def _regular_limit(limit: ArrayLike) -> Floats:
    # Owen's formula divides by the limits. The CDF is continuous at 0 and constant past 40.
    clipped = np.clip(np.asarray(limit, dtype=np.float64), -40, 40)
    return np.where(np.abs(clipped) < _TINY, _TINY, clipped)


def _wedge(x: Floats, y: Floats, rho: Floats) -> Floats:
    sign = np.sign(rho)
    residual = (y - sign * x) + (sign - rho) * x  # y - rho x, without cancellation near |rho| = 1
    return owens_t(x, residual / (x * residual_sd(rho)))


def cell_probabilities(x_cuts: Floats, y_cuts: Floats, rho: Floats) -> Floats:
    """Return the probabilities of the rectangles into which thresholds cut the plane.

    `x_cuts` is (n_pairs, a - 1), `y_cuts` (n_pairs, b - 1) and `rho` (n_pairs,); the result is
    (n_pairs, a, b).
    """
    cdf = np.zeros((len(rho), x_cuts.shape[1] + 2, y_cuts.shape[1] + 2))
    x, y, bands = x_cuts[:, :, None], y_cuts[:, None, :], np.searchsorted(_MODERATE, np.abs(rho))
    for band in np.unique(bands).tolist():
        own = bands == band
        cdf[own, 1:-1, 1:-1] = (
            _moderate_cdf(x[own], y[own], rho[own], *_ANGLES[band])
            if band < len(_ANGLES)
            else bivariate_cdf(x[own], y[own], rho[own, None, None])
        )
    cdf[:, 1:-1, -1] = ndtr(x_cuts)
    cdf[:, -1, 1:-1] = ndtr(y_cuts)
    cdf[:, -1, -1] = 1
    return np.maximum(np.diff(np.diff(cdf, axis=1), axis=2), 0)


def _moderate_cdf(x: Floats, y: Floats, rho: Floats, nodes: Floats, weights: Floats) -> Floats:
    """Return the CDF on each pair's grid, as an integral over the angle arcsin(rho) (Genz 2004).

    A grid's points share the nodes, which makes this several times quicker than Owen's T.
    """
    x, y, half = np.clip(x, -40, 40), np.clip(y, -40, 40), np.arcsin(rho)[:, None] / 2
    sine = np.sin(half * (1 + nodes))
    by_node = np.stack([sine, np.full_like(sine, -0.5)], axis=1) / (1 - sine**2)[:, None, :]
    by_point = np.stack([x * y, x * x + y * y], axis=-1)
    exponent = by_point.reshape(len(rho), x.shape[1] * y.shape[2], 2) @ by_node
    excess = np.exp(exponent, out=exponent) @ weights * (half / (2 * np.pi))
    return ndtr(x) * ndtr(y) + excess.reshape(by_point.shape[:3])


def log_cell_probabilities(x_cuts: Floats, y_cuts: Floats, rho: Floats, wanted: Bools) -> Floats:
    """Return the cells' log-probabilities, accurate far into the tails; 0 where not `wanted`."""
    probability = cell_probabilities(x_cuts, y_cuts, rho)
    result = np.log(np.where(wanted, np.maximum(probability, SMALL_CELL), 1))
    pair, a, b = np.nonzero(wanted & (probability < SMALL_CELL))
    x, y = with_ends(x_cuts), with_ends(y_cuts)
    limits = x[pair, a], x[pair, a + 1], y[pair, b], y[pair, b + 1], rho[pair]
    result[pair, a, b] = log_rectangles(np.array(limits))
    return result


def log_rectangles(limits: Floats) -> Floats:
    """Return ln P(a < X < b, c < Y < d) far into the tails; `limits` has a, b, c, d and rho."""
    result = np.empty(limits.shape[1])
    for part in chunks(len(result), 2 * _NODES.size * _PEAK_STEPS.size):
        result[part] = _integrate_rectangles(*limits[:, part, None])
    return result


def with_ends(cuts: Floats) -> Floats:
    """Thresholds with the two infinite ones added, along the last axis."""
    end = np.full((*cuts.shape[:-1], 1), FAR)
    return np.concatenate([-end, np.clip(cuts, -FAR, FAR), end], axis=-1)


def _integrate_rectangles(a: Floats, b: Floats, c: Floats, d: Floats, rho: Floats) -> Floats:
    """Find ln P(a < X < b, c < Y < d) as the integral over x of density(x) P(c < Y < d | x).

    The arguments are columns. The quadrature's panels shrink geometrically toward the rectangle's
    densest point, and also break where the conditional mean of Y crosses c or d.
    """
    sd = residual_sd(rho)
    peak = np.clip(rho * np.clip(0, c, d), a, b)
    slope = np.where(np.abs(rho) < _TINY, _TINY, rho)
    cliffs = [(limit + sd * _CLIFF_STEPS) / slope for limit in (c, d)]
    breaks = np.sort(np.hstack([peak, peak + _PEAK_STEPS, *cliffs]), axis=1)
    breaks = np.clip(breaks, np.maximum(a, peak - 10), np.minimum(b, peak + 10))

    half_width = np.diff(breaks, axis=1) / 2
    row, panel = np.nonzero(half_width)
    half = half_width[row, panel, None]
    x = breaks[row, panel, None] + half * (1 + _NODES)
    centre = rho[row] * x
    given_x = log_interval((c[row] - centre) / sd[row], (d[row] - centre) / sd[row])
    panels = np.full(half_width.shape, -FAR)
    panels[row, panel] = logsumexp(log_density(x) + given_x + np.log(half * _NODE_WEIGHTS), axis=1)
    return logsumexp(panels, axis=1)
