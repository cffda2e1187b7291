"""Pairs with a continuous column: polyserial (Olsson, Drasgow and Dorans 1982) and Pearson.

Both hold the margins at their first-step estimates. Without gaps, that leaves Pearson's
correlation as it is usually computed.
"""

from dataclasses import dataclass

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.data._blocks import chunks
from skpsem.moments.ordinal._bivariate import interval_slopes, residual_sd
from skpsem.moments.ordinal._margins import Block, Margins
from skpsem.moments.ordinal._search import (
    LATENT_CAP,
    PEARSON_CAP,
    away_from_cap,
    find_correlations,
    reciprocal,
)

# About as many arrays of pairs by rows are alive at once.
_TEMPORARIES = 8


def polyserial_pairs(margins: Margins) -> tuple[Ints, Ints]:
    """Pair every ordinal column with every continuous one, each counted among its own kind."""
    x, y = np.indices((len(margins.ordinal), len(margins.continuous)))
    return x.ravel(), y.ravel()


def pearson_pairs(margins: Margins) -> tuple[Ints, Ints]:
    """Pair every two continuous columns, counted among their own kind."""
    x, y = np.triu_indices(len(margins.continuous), 1)
    return x, y


class _Intervals:
    """The limits of an ordinal x, standardized given a continuous y, as (n_pairs, n_rows)."""

    def __init__(self, margins: Margins, block: Block, x: Ints, y: Ints, rho: Floats) -> None:
        self.rho, self.sd = rho[:, None], residual_sd(rho[:, None])
        self.z, self.seen, self.slots = block.z[y], block.seen[y], block.slots[x]
        centre = self.rho * self.z
        self.lower = (margins.lower[self.slots] - centre) / self.sd
        self.upper = (margins.upper[self.slots] - centre) / self.sd
        at_lower, at_upper = interval_slopes(self.lower, self.upper)
        self.at_lower, self.at_upper = at_lower * self.seen, at_upper * self.seen
        self.lower_speed, self.upper_speed = self._speed(self.lower), self._speed(self.upper)
        self.score = self.at_upper * self.upper_speed - self.at_lower * self.lower_speed

    def _speed(self, limit: Floats) -> Floats:
        """Return a limit's derivative in rho."""
        return (self.rho * limit / self.sd - self.z) / self.sd

    def _bend(self, limit: Floats, speed: Floats) -> Floats:
        """Return the second derivative in rho of the CDF at a limit, over the density there."""
        return (limit / self.sd**2 + 2 * self.rho * speed) / self.sd**2 - limit * speed**2

    def curvature(self) -> Floats:
        upper = self.at_upper * self._bend(self.upper, self.upper_speed)
        lower = self.at_lower * self._bend(self.lower, self.lower_speed)
        return upper - lower - self.score**2


def fit_polyserial(margins: Margins, values: Floats, weights: Floats) -> Floats:
    """Return the correlations of `polyserial_pairs`."""
    x, y = polyserial_pairs(margins)

    def derivatives(pairs: Ints, rho: Floats) -> tuple[Floats, Floats]:
        slope, curvature = np.zeros(len(pairs)), np.zeros(len(pairs))
        for rows in chunks(len(values), _TEMPORARIES * len(pairs) + values.shape[1]):
            block = margins.read(values[rows], weights[rows])
            intervals = _Intervals(margins, block, x[pairs], y[pairs], rho)
            slope += intervals.score @ weights[rows]
            curvature += intervals.curvature() @ weights[rows]
        return slope, curvature

    return find_correlations(derivatives, len(x), LATENT_CAP)


def fit_pearson(margins: Margins, values: Floats, weights: Floats) -> Floats:
    """Return the correlations of `pearson_pairs`."""
    x, y = pearson_pairs(margins)
    if not x.size:
        return np.empty(0)
    n, squares, products = np.zeros((3, len(margins.continuous), len(margins.continuous)))
    for rows in chunks(len(values), values.shape[1]):
        block = margins.read(values[rows], weights[rows])
        weighted = (block.seen * weights[rows]).T
        n += block.seen @ weighted
        squares += block.z**2 @ weighted
        products += (block.z * weights[rows]) @ block.z.T
    inverse_n = reciprocal(n[x, y])
    # Mean squares of the sum and the difference, which are independent with variances 1 ± rho.
    of_sum = ((squares[x, y] + squares[y, x]) / 2 + products[x, y]) * inverse_n
    of_difference = ((squares[x, y] + squares[y, x]) / 2 - products[x, y]) * inverse_n

    def derivatives(pairs: Ints, rho: Floats) -> tuple[Floats, Floats]:
        a, b, plus, minus = of_sum[pairs], of_difference[pairs], 1 + rho, 1 - rho
        slope = (a - plus) / plus**2 - (b - minus) / minus**2
        return slope, (plus - 2 * a) / plus**3 + (minus - 2 * b) / minus**3

    return find_correlations(derivatives, len(x), PEARSON_CAP)


def _normal_products(weighted: Floats, shift_score: Floats, z: Floats) -> Floats:
    """Sums of `weighted` times the scores for z's mean and variance, given the first of them."""
    for_variance = (shift_score * z - 1) / 2
    return np.stack([np.sum(weighted * s, axis=1) for s in (shift_score, for_variance)], axis=1)


def _through_normal(products: Floats, on_normal: Floats) -> Floats:
    return np.einsum("pk,pkn->pn", products, on_normal)


@dataclass(frozen=True)
class PolyserialInfluence:
    """What it takes to give any row's influence on the correlations of `polyserial_pairs`."""

    margins: Margins
    rho: Floats
    on_score: Floats  # (n_pairs,)
    through_x: Floats  # (n_slots, n_continuous)
    through_y: Floats  # (n_pairs, 2)

    @classmethod
    def fit(
        cls, margins: Margins, values: Floats, weights: Floats, rho: Floats, on_thresholds: Floats
    ) -> "PolyserialInfluence":
        x, y = polyserial_pairs(margins)
        rho, n_continuous = away_from_cap(rho, LATENT_CAP), len(margins.continuous)
        information, with_y = np.zeros(len(x)), np.zeros((len(x), 2))
        with_lower, with_upper = np.zeros((2, margins.n_slots * n_continuous))
        for rows in chunks(len(values) if x.size else 0, _TEMPORARIES * len(x)):
            pair = _Intervals(margins, margins.read(values[rows], weights[rows]), x, y, rho)
            weighted = pair.score * weights[rows]
            information += np.sum(weighted * pair.score, axis=1)
            for_lower, for_upper = -pair.at_lower / pair.sd, pair.at_upper / pair.sd
            shift_score = pair.z + pair.rho * (for_lower + for_upper)
            with_y += _normal_products(weighted, shift_score, pair.z)
            bins = (pair.slots * n_continuous + y[:, None]).ravel()
            with_lower += np.bincount(bins, (weighted * for_lower).ravel(), len(with_lower))
            with_upper += np.bincount(bins, (weighted * for_upper).ravel(), len(with_upper))

        inverse = reciprocal(information)
        shape = margins.n_slots, n_continuous
        through_x = _through_thresholds(
            margins, on_thresholds, with_lower.reshape(shape), with_upper.reshape(shape)
        )
        by_column = inverse.reshape(len(margins.ordinal), n_continuous)
        through_x *= np.repeat(by_column, margins.n_categories + 1, axis=0)
        return cls(margins, rho, weights.sum() * inverse, through_x, with_y * inverse[:, None])

    def of(self, block: Block, on_normal: Floats) -> Floats:
        """Return the influence by pair and row, given that on each z's mean and variance."""
        x, y = polyserial_pairs(self.margins)
        pair = _Intervals(self.margins, block, x, y, self.rho)
        influence = self.on_score[:, None] * pair.score - self.through_x[pair.slots, y[:, None]]
        return influence - _through_normal(self.through_y, on_normal[y])


def _through_thresholds(
    margins: Margins, on_thresholds: Floats, with_lower: Floats, with_upper: Floats
) -> Floats:
    result = np.zeros_like(with_lower)
    for first, gap in zip(margins.first_slot, margins.gap_slot, strict=True):
        # A threshold is the upper limit of one category and the lower limit of the next.
        products = with_upper[first : gap - 1] + with_lower[first + 1 : gap]
        result[first:gap] = on_thresholds[first:gap, : len(products)] @ products
    return result


def _pearson_scores(block: Block, x: Ints, y: Ints, rho: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the scores for rho (0 unless both cells are seen), and for the means of x and y."""
    r, variance = rho[:, None], residual_sd(rho[:, None]) ** 2
    zx, zy = block.z[x], block.z[y]
    shift_x, shift_y = (zx - r * zy) / variance, (zy - r * zx) / variance
    return (r / variance + shift_x * shift_y) * (block.seen[x] & block.seen[y]), shift_x, shift_y


@dataclass(frozen=True)
class PearsonInfluence:
    """What it takes to give any row's influence on the correlations of `pearson_pairs`."""

    x: Ints
    y: Ints
    rho: Floats
    on_score: Floats  # (n_pairs,)
    through_x: Floats  # (n_pairs, 2)
    through_y: Floats

    @classmethod
    def fit(
        cls, margins: Margins, values: Floats, weights: Floats, rho: Floats
    ) -> "PearsonInfluence":
        x, y = pearson_pairs(margins)
        rho, information = away_from_cap(rho, PEARSON_CAP), np.zeros(len(x))
        with_x, with_y = np.zeros((2, len(x), 2))
        for rows in chunks(len(values) if x.size else 0, _TEMPORARIES * len(x) + values.shape[1]):
            block = margins.read(values[rows], weights[rows])
            score, shift_x, shift_y = _pearson_scores(block, x, y, rho)
            weighted = score * weights[rows]
            information += np.sum(weighted * score, axis=1)
            with_x += _normal_products(weighted, shift_x, block.z[x])
            with_y += _normal_products(weighted, shift_y, block.z[y])
        inverse = reciprocal(information)
        through_x, through_y = with_x * inverse[:, None], with_y * inverse[:, None]
        return cls(x, y, rho, weights.sum() * inverse, through_x, through_y)

    def of(self, block: Block, on_normal: Floats) -> Floats:
        """Return the influence by pair and row, given that on each z's mean and variance."""
        score, _, _ = _pearson_scores(block, self.x, self.y, self.rho)
        through_x = _through_normal(self.through_x, on_normal[self.x])
        through_y = _through_normal(self.through_y, on_normal[self.y])
        return self.on_score[:, None] * score - through_x - through_y
