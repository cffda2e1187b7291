"""The two-level moments with the highest likelihood, by Fisher scoring.

In a basis that makes both covariance matrices diagonal, the information of complete clusters falls
apart into 2 by 2 blocks, one for each pair of axes. With gaps it is a bound, as EM's is. As in
lavaan and Mplus, the matrix between clusters stays positive semidefinite: without that limit the
likelihood has no maximum.
"""

import numpy as np
from scipy import linalg

from skpsem._typing import Floats, Ints
from skpsem.moments.levels._components import Components, LevelMoments
from skpsem.moments.levels._statistics import ClusterStatistics, Deviance

_MOST_STEPS, _MOST_HALVINGS = 2000, 30
_NO_GAIN = 1e-12  # in the deviance per row, which is the scale of the loss
_ROUNDING = 1e-13  # of the deviance


def saturated_moments(
    statistics: ClusterStatistics, start: LevelMoments, components: Components
) -> tuple[LevelMoments, float, bool]:
    """Return the moments, their deviance, and whether they converged."""
    deviance, (sizes, counts) = Deviance(statistics), statistics.sizes
    moments, (value, gradient) = start, deviance(start)
    is_zero = _NO_GAIN * (counts @ sizes) + _ROUNDING * abs(value)
    for _ in range(_MOST_STEPS):
        scoring = _Scoring(moments, gradient, components, sizes, counts)
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            candidate = scoring.step(length)
            try:
                new_value, gradient = deviance(candidate)
            except np.linalg.LinAlgError:
                continue
            if new_value <= value + is_zero:
                break
        else:
            break
        moments, gain, value = candidate, value - new_value, new_value
        if gain <= is_zero * length:
            return moments, value, True
    return moments, value, False


class _Scoring:
    """A step of Fisher scoring, from moments with this gradient."""

    def __init__(
        self,
        moments: LevelMoments,
        gradient: LevelMoments,
        components: Components,
        sizes: Floats,
        counts: Floats,
    ) -> None:
        self.moments, self.own = moments, np.flatnonzero(~components.has_within)
        self.shared = np.flatnonzero(components.has_within & components.has_between)
        basis, self.ratios = _canonical_axes(moments, components)
        self.dual = np.linalg.inv(basis)
        self.in_within, self.in_between = (
            np.outer(has, has) for has in (components.has_within, components.has_between)
        )
        precision = 1 / (self.ratios + components.has_within / sizes[:, None])
        self.mean_step = -self.dual @ gradient.mean / (2 * counts @ precision) @ self.dual
        self.within_slope, self.between_slope = (self.dual @ g @ self.dual.T for g in gradient[1:])
        self.of_between, self.crossed, self.of_within = (
            (precision.T * (counts / sizes**power)) @ precision for power in range(3)
        )
        self.of_within += counts @ (sizes - 1)
        self.crossed *= self.in_within

    def step(self, length: float) -> LevelMoments:
        crossed, of_within = self.crossed, self.of_within
        slope = self.between_slope - crossed / of_within * self.within_slope
        step = -length * slope / (self.of_between - crossed**2 / of_within) * self.in_between
        between = _semidefinite(np.diag(self.ratios) + step, self.shared, self.own)
        step = between - np.diag(self.ratios)
        within = -(length * self.within_slope + crossed * step) / of_within * self.in_within
        within, between = (self.dual.T @ matrix @ self.dual for matrix in (within, between))
        return LevelMoments(
            self.moments.mean + length * self.mean_step,
            self.moments.within + (within + within.T) / 2 * self.in_within,
            (between + between.T) / 2 * self.in_between,
        )


def _semidefinite(between: Floats, shared: Ints, own: Ints) -> Floats:
    """Cut off the negative variances of the shared axes, given those that are only between."""
    given, block = between[shared][:, own], (shared[:, None], shared)
    explained = given @ np.linalg.solve(between[own][:, own], given.T) if len(own) else 0
    sizes, axes = np.linalg.eigh(between[block] - explained)
    if len(sizes) and sizes[0] < 0:
        between[block] = explained + (axes * sizes.clip(0)) @ axes.T
    return between


def _canonical_axes(moments: LevelMoments, components: Components) -> tuple[Floats, Floats]:
    """Return Q, and the diagonal of Q'Sigma_between Q, while Q'Sigma_within Q is 1 or 0.

    Axis i is at the levels that column i is at. The shared columns are first freed of the others.
    """
    is_shared = components.has_within & components.has_between
    shared, size = np.flatnonzero(is_shared), len(is_shared)
    basis, ratios = np.eye(size), 1.0 * ~components.has_within
    for cov, has in zip(moments[1:], (components.has_within, components.has_between), strict=True):
        if len(own := np.flatnonzero(has & ~is_shared)):
            root = np.linalg.inv(np.linalg.cholesky(cov[own][:, own])).T
            basis[own[:, None], own] = root
            basis[own[:, None], shared] = -root @ root.T @ cov[own][:, shared]
    if len(shared):
        freed = basis[:, shared]
        within, between = (freed.T @ cov @ freed for cov in moments[1:])
        ratios[shared], axes = linalg.eigh(between, within, check_finite=False)
        basis[:, shared] = freed @ axes
    return basis, ratios.clip(0)
