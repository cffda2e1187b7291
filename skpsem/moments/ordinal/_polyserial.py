"""Pairs with a continuous column: polyserial (Olsson, Drasgow and Dorans 1982) and Pearson.

Both hold the margins at their first-step estimates. Without gaps, that leaves Pearson's
correlation as it is usually computed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.data._blocks import chunks
from skpsem.moments.ordinal._bivariate import interval_slopes, residual_sd
from skpsem.moments.ordinal._margins import Block, Margins
from skpsem.moments.ordinal._search import (
    LATENT_CAP,
    PEARSON_CAP,
    away_from_cap,
    fall_in_rho,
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

    def margin_slopes(self) -> Floats:
        """Return the scores for x's two limits, and for the mean and the variance of y."""
        for_lower, for_upper = -self.at_lower / self.sd, self.at_upper / self.sd
        for_mean = self.z + self.rho * (for_lower + for_upper)
        return np.array([for_lower, for_upper, for_mean, (for_mean * self.z - 1) / 2])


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


def _polyserial_information(
    margins: Margins, block: Block, rho: Floats, exact: bool
) -> tuple[Floats, Floats]:
    """Return each row's information on the correlations, and on them with their margins."""
    at = partial(_Intervals, margins, block, *polyserial_pairs(margins))
    pair = at(rho)
    if not exact:
        return pair.score**2, pair.score * pair.margin_slopes()
    return -pair.curvature(), fall_in_rho(lambda r: at(r[:, 0]).margin_slopes(), rho[:, None])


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
        cls,
        margins: Margins,
        values: Floats,
        weights: Floats,
        rho: Floats,
        on_thresholds: Floats,
        exact: bool,
    ) -> "PolyserialInfluence":
        x, y = polyserial_pairs(margins)
        rho, n_continuous = away_from_cap(rho, LATENT_CAP), len(margins.continuous)
        information, with_y = np.zeros(len(x)), np.zeros((len(x), 2))
        with_lower, with_upper = np.zeros((2, margins.n_slots * n_continuous))
        for rows in chunks(len(values) if x.size else 0, _TEMPORARIES * len(x)):
            block = margins.read(values[rows], weights[rows])
            own, cross = _polyserial_information(margins, block, rho, exact)
            information += own @ weights[rows]
            with_y += (cross[2:] @ weights[rows]).T
            bins = (block.slots[x] * n_continuous + y[:, None]).ravel()
            with_lower += np.bincount(bins, (cross[0] * weights[rows]).ravel(), len(with_lower))
            with_upper += np.bincount(bins, (cross[1] * weights[rows]).ravel(), len(with_upper))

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


def _pearson_information(block: Block, x: Ints, y: Ints, rho: Floats, exact: bool) -> Floats:
    """Return each row's information on rho, and on it with the mean and variance of x, then y."""

    def scores(r: Floats) -> Floats:
        score, of_x, of_y = _pearson_scores(block, x, y, r[:, 0])
        return np.array(
            [score, of_x, (of_x * block.z[x] - 1) / 2, of_y, (of_y * block.z[y] - 1) / 2]
        )

    if exact:
        return fall_in_rho(scores, rho[:, None]) * (block.seen[x] & block.seen[y])
    found = scores(rho[:, None])
    return found[0] * found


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
        cls, margins: Margins, values: Floats, weights: Floats, rho: Floats, exact: bool
    ) -> "PearsonInfluence":
        x, y = pearson_pairs(margins)
        rho, information = away_from_cap(rho, PEARSON_CAP), np.zeros((5, len(x)))
        for rows in chunks(len(values) if x.size else 0, _TEMPORARIES * len(x) + values.shape[1]):
            block = margins.read(values[rows], weights[rows])
            information += _pearson_information(block, x, y, rho, exact) @ weights[rows]
        inverse = reciprocal(information[0])
        through_x, through_y = (information[1:3] * inverse).T, (information[3:] * inverse).T
        return cls(x, y, rho, weights.sum() * inverse, through_x, through_y)

    def of(self, block: Block, on_normal: Floats) -> Floats:
        """Return the influence by pair and row, given that on each z's mean and variance."""
        score, _, _ = _pearson_scores(block, self.x, self.y, self.rho)
        through_x = _through_normal(self.through_x, on_normal[self.x])
        through_y = _through_normal(self.through_y, on_normal[self.y])
        return self.on_score[:, None] * score - through_x - through_y
