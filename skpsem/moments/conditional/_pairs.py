"""The second step given covariates: the correlation of two outcomes' residuals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.data._blocks import chunks
from skpsem.moments.conditional._margins import Responses
from skpsem.moments.conditional._rectangles import advance, correlation_slopes, limit_slopes
from skpsem.moments.ordinal._bivariate import (
    SMALL_CELL,
    interval_slopes,
    log_density,
    log_interval,
    log_rectangles,
    residual_sd,
)
from skpsem.moments.ordinal._search import LATENT_CAP, PEARSON_CAP, find_correlations


class Pair(ABC):
    """The joint likelihood of two columns' cells, row by row. A row that lacks one has no score."""

    cap = LATENT_CAP

    def __init__(self, x: Responses, y: Responses) -> None:
        self.x, self.y, self.both = x, y, x.seen & y.seen

    @abstractmethod
    def log_likelihood(self, rho: float) -> Floats:
        """Return that of each row that has both cells, with continuous ones standardized."""

    @abstractmethod
    def slopes(self, rho: float) -> Floats:
        """Return the first two derivatives of each row's log-likelihood in the correlation."""

    @abstractmethod
    def margin_slopes(self, rho: float) -> tuple[Floats, Floats]:
        """Return its pair of derivatives in the margin of x, and in that of y."""


class _Polychoric(Pair):
    def __init__(self, x: Responses, y: Responses) -> None:
        super().__init__(x, y)
        self._rho, self._probability = 0.0, x.probability * y.probability
        self._logarithm = x.log_probability + y.log_probability

    def log_likelihood(self, rho: float) -> Floats:
        if rho != self._rho:
            x, y = self.x.limits, self.y.limits
            advance(x, y, self._rho, rho, self._probability)
            self._rho, self._logarithm = rho, np.log(np.maximum(self._probability, SMALL_CELL))
            if len(small := np.flatnonzero(self._probability < SMALL_CELL)):
                limits = np.vstack([x[:, small], y[:, small], np.full(len(small), rho)])
                self._logarithm[small] = log_rectangles(limits)
        return self._logarithm

    def slopes(self, rho: float) -> Floats:
        return correlation_slopes(self.x.limits, self.y.limits, rho, self.log_likelihood(rho))

    def margin_slopes(self, rho: float) -> tuple[Floats, Floats]:
        x, y, logarithm = self.x.limits, self.y.limits, self.log_likelihood(rho)
        return limit_slopes(x, y, rho, logarithm), limit_slopes(y, x, rho, logarithm)


class _Polyserial(Pair):
    """The density of the continuous cell, times the ordinal one's probability given it."""

    def __init__(self, x: Responses, y: Responses) -> None:
        super().__init__(x, y)
        self._limits, self._z = (x.limits, y.z) if x.is_ordinal else (y.limits, x.z)

    def _given(self, rho: float) -> tuple[Floats, float]:
        sd = float(residual_sd(np.array(rho)))
        return (self._limits - rho * self._z) / sd, sd

    def log_likelihood(self, rho: float) -> Floats:
        return log_density(self._z) + log_interval(*self._given(rho)[0])

    def slopes(self, rho: float) -> Floats:
        limits, sd = self._given(rho)
        at_limits = np.array(interval_slopes(*limits)) * [[-1], [1]] * self.both
        speed = (rho * limits / sd - self._z) / sd
        bend = (limits / sd**2 + 2 * rho * speed) / sd**2 - limits * speed**2
        score = (at_limits * speed).sum(axis=0)
        return np.array([score, (at_limits * bend).sum(axis=0) - score**2])

    def margin_slopes(self, rho: float) -> tuple[Floats, Floats]:
        limits, sd = self._given(rho)
        of_limits = np.array(interval_slopes(*limits)) * [[-1], [1]] / sd
        of_normal = _normal_slopes(self._z + rho * of_limits.sum(axis=0), self._z)
        return (of_limits, of_normal) if self.x.is_ordinal else (of_normal, of_limits)


class _Pearson(Pair):
    cap = PEARSON_CAP

    def _shifts(self, rho: float) -> tuple[Floats, Floats, float]:
        """Return the scores for the two means, and either variable's variance given the other."""
        x, y, variance = self.x.z, self.y.z, (1 - rho) * (1 + rho)
        return (x - rho * y) / variance, (y - rho * x) / variance, variance

    def log_likelihood(self, rho: float) -> Floats:
        of_x, _, variance = self._shifts(rho)
        return log_density(self.y.z) + log_density(of_x * variance**0.5) - np.log(variance) / 2

    def slopes(self, rho: float) -> Floats:
        of_x, of_y, variance = self._shifts(rho)
        score = rho / variance + of_x * of_y
        bend = 1 - self.x.z * of_x - self.y.z * of_y + 4 * rho * score - 2 * rho**2 / variance
        return np.array([score, bend / variance]) * self.both

    def margin_slopes(self, rho: float) -> tuple[Floats, Floats]:
        of_x, of_y, _ = self._shifts(rho)
        return _normal_slopes(of_x, self.x.z), _normal_slopes(of_y, self.y.z)


def _normal_slopes(of_mean: Floats, z: Floats) -> Floats:
    return np.array([of_mean, (of_mean * z - 1) / 2])


def pair_of(x: Responses, y: Responses) -> Pair:
    return (_Pearson, _Polyserial, _Polychoric)[x.is_ordinal + y.is_ordinal](x, y)


def caps(is_ordinal: Sequence[bool]) -> Floats:
    """Return the largest correlation of each two columns."""
    return np.where(np.logical_or.outer(is_ordinal, is_ordinal), LATENT_CAP, PEARSON_CAP)


def fit_correlations(columns: Sequence[Responses], weights: Floats) -> Floats:
    """Return the residual correlations that maximize each pair's likelihood, given the margins."""
    rho, cap = np.eye(len(columns)), caps([column.is_ordinal for column in columns])
    for level in LATENT_CAP, PEARSON_CAP:
        left, right = np.nonzero(np.triu(cap == level, 1))
        for part in chunks(len(left), len(weights)):
            x, y = left[part], right[part]
            pairs = [pair_of(columns[i], columns[j]) for i, j in zip(x, y, strict=True)]
            rho[x, y] = rho[y, x] = _search(pairs, weights, level)
    return rho


def _search(pairs: list[Pair], weights: Floats, cap: float) -> Floats:
    def derivatives(chosen: Ints, rho: Floats) -> tuple[Floats, Floats]:
        found = [pairs[at].slopes(r) @ weights for at, r in zip(chosen, rho.tolist(), strict=True)]
        slope, curvature = np.transpose(found)
        return slope, curvature

    return find_correlations(derivatives, len(pairs), cap)
