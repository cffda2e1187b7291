"""Pairs of ordinal columns: polychoric correlations (Olsson 1979) from their cross-tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.data._blocks import chunks
from skpsem.moments.ordinal._bivariate import (
    log_cell_probabilities,
    log_density,
    log_interval,
    residual_sd,
    with_ends,
)
from skpsem.moments.ordinal._margins import Margins
from skpsem.moments.ordinal._search import LATENT_CAP, away_from_cap, find_correlations, reciprocal


@dataclass(frozen=True)
class Tables:
    """Pairs of ordinal columns whose cross-tables have the same shape, (a, b)."""

    first: Ints  # (n_pairs,), columns of the data
    second: Ints
    x_slots: Ints  # (n_pairs, a + 1), the gap last
    y_slots: Ints
    x_cuts: Floats  # (n_pairs, a - 1)
    y_cuts: Floats

    @property
    def cells(self) -> tuple[Ints, Ints]:
        """Indexes the (n_pairs, a, b) tables in a matrix of slots by slots."""
        return self.x_slots[:, :-1, None], self.y_slots[:, None, :-1]

    @property
    def cells_and_gaps(self) -> tuple[Ints, Ints]:
        return self.x_slots[:, :, None], self.y_slots[:, None, :]


def tables_by_shape(margins: Margins) -> Iterator[Tables]:
    """Cross-tabulate every pair of ordinal columns once, the earlier column first."""
    first, second = np.triu_indices(len(margins.ordinal), 1)
    sizes = margins.n_categories
    shapes = sizes[first] * (sizes.max(initial=0) + 1) + sizes[second]
    for shape in np.unique(shapes):
        pairs = np.flatnonzero(shapes == shape)
        a, b = sizes[first[pairs[0]]], sizes[second[pairs[0]]]
        for part in chunks(len(pairs), 8 * a * b):
            i, j = first[pairs[part]], second[pairs[part]]
            x = margins.first_slot[i, None] + np.arange(a + 1)
            y = margins.first_slot[j, None] + np.arange(b + 1)
            x_cuts, y_cuts = margins.upper[x[:, :-2]], margins.upper[y[:, :-2]]
            yield Tables(margins.ordinal[i], margins.ordinal[j], x, y, x_cuts, y_cuts)


def fit_polychoric(tables: Tables, counts: Floats) -> Floats:
    """Return the correlations that best explain the (n_pairs, a, b) `counts`."""
    if counts.shape[1:] == (2, 2):
        counts = _fill_empty_cell(counts)
    return find_correlations(partial(_derivatives, tables, counts), len(counts), LATENT_CAP)


def _fill_empty_cell(counts: Floats) -> Floats:
    """Move half a row into the empty cell of 2 x 2 tables, keeping their margins.

    One empty cell would otherwise put the estimate at ±1, however few rows were expected in it.
    """
    checkers = np.array([[1.0, -1.0], [-1.0, 1.0]])
    is_empty = counts == 0
    direction = np.sum(is_empty * checkers, axis=(1, 2), keepdims=True) * checkers
    direction[is_empty.sum(axis=(1, 2)) != 1] = 0
    # With weights, a cell that gives may hold less than one row.
    smallest_giver = np.where(direction < 0, counts, 1).min(axis=(1, 2), keepdims=True)
    return counts + direction * smallest_giver / 2


def _derivatives(tables: Tables, counts: Floats, pairs: Ints, rho: Floats) -> tuple[Floats, Floats]:
    x_cuts, y_cuts, n = tables.x_cuts[pairs], tables.y_cuts[pairs], counts[pairs]
    log_p = _log_divisors(x_cuts, y_cuts, rho, n > 0)
    score, second = _cell_derivatives(x_cuts, y_cuts, rho, log_p)
    return np.sum(n * score, axis=(1, 2)), np.sum(n * (second - score**2), axis=(1, 2))


def _log_divisors(x_cuts: Floats, y_cuts: Floats, rho: Floats, occupied: Bools) -> Floats:
    """Return the cells' log-probabilities; infinite for empty ones, whose scores are then 0."""
    return np.where(occupied, log_cell_probabilities(x_cuts, y_cuts, rho, occupied), np.inf)


def _cell_derivatives(
    x_cuts: Floats, y_cuts: Floats, rho: Floats, log_p: Floats
) -> tuple[Floats, Floats]:
    """Return the first two derivatives in rho of each cell's probability, over that probability.

    The CDF's derivative in rho is the density (Plackett 1954), so each crossing of two thresholds
    adds to the four cells that meet there.
    """
    x, y, r = x_cuts[:, :, None], y_cuts[:, None, :], rho[:, None, None]
    sd = residual_sd(r)
    x_given_y, y_given_x = (x - r * y) / sd, (y - r * x) / sd
    log_corner = log_density(x) + log_density(y_given_x) - np.log(sd)
    log_corner_slope = (r + x_given_y * y_given_x) / sd**2
    first, second = np.zeros_like(log_p), np.zeros_like(log_p)
    below, above = slice(None, -1), slice(1, None)
    for a, b, sign in (below, below, 1), (below, above, -1), (above, below, -1), (above, above, 1):
        ratio = sign * np.exp(log_corner - log_p[:, a, b])
        first[:, a, b] += ratio
        second[:, a, b] += ratio * log_corner_slope
    return first, second


def polychoric_influence(
    tables: Tables, counts: Floats, rho: Floats, on_thresholds: Floats, total: float
) -> Floats:
    """Return the influence on each pair's correlation of a row in each of its `cells_and_gaps`.

    A row acts through its score for rho, and through the thresholds, even when it has only one of
    the two cells. `on_thresholds` is `threshold_influence`, and `total` the sum of the weights.
    """
    x_cuts, y_cuts, rho = tables.x_cuts, tables.y_cuts, away_from_cap(rho, LATENT_CAP)
    log_p = _log_divisors(x_cuts, y_cuts, rho, counts > 0)
    score, _ = _cell_derivatives(x_cuts, y_cuts, rho, log_p)
    weighted = counts * score
    with_x = _threshold_products(x_cuts, y_cuts, rho, log_p, weighted)
    with_y = _threshold_products(y_cuts, x_cuts, rho, log_p.swapaxes(1, 2), weighted.swapaxes(1, 2))
    through_x = on_thresholds[tables.x_slots, : x_cuts.shape[1]] @ with_x[:, :, None]
    through_y = on_thresholds[tables.y_slots, : y_cuts.shape[1]] @ with_y[:, :, None]
    influence = -through_x - through_y.swapaxes(1, 2)
    influence[:, :-1, :-1] += total * score
    return influence * reciprocal(np.sum(weighted * score, axis=(1, 2), keepdims=True))


def _threshold_products(
    x_cuts: Floats, y_cuts: Floats, rho: Floats, log_p: Floats, weighted: Floats
) -> Floats:
    """Return the sum over cells of `weighted` times the score for each threshold of x."""
    x, r = x_cuts[:, :, None], rho[:, None, None]
    y_given_x = (with_ends(y_cuts)[:, None, :] - r * x) / residual_sd(r)
    log_edge = log_density(x) + log_interval(y_given_x[:, :, :-1], y_given_x[:, :, 1:])
    gained = weighted[:, :-1] * np.exp(log_edge - log_p[:, :-1])
    lost = weighted[:, 1:] * np.exp(log_edge - log_p[:, 1:])
    return np.sum(gained - lost, axis=2)
