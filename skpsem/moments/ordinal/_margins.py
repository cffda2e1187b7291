"""The first step of the two-step estimator: each column's thresholds, or its mean and variance.

Blocks of data here have one line per column and one entry per row, so that picking the columns of
many pairs copies contiguous memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import ndtr, ndtri

from skpsem._typing import Bools, Floats, Ints
from skpsem.data._blocks import chunks
from skpsem.moments.ordinal._bivariate import FAR, log_density

_SMALLEST_SHARE = 1e-15
_LARGEST_Z = 1e20
_SINGULAR = 1e-9  # a determinant of standardized scores, which is 1/2 for normal ones


@dataclass(frozen=True)
class Block:
    """Some rows, standardized. A gap has its column's last slot, or z = 0 and is not `seen`."""

    slots: Ints  # (n_ordinal, n_rows)
    z: Floats  # (n_continuous, n_rows)
    seen: Bools  # (n_continuous, n_rows)


class Margins:
    """The columns' marginal distributions.

    Each ordinal column has one *slot* for each category and a last one for a gap, numbered on
    through all columns. `lower` and `upper` hold each slot's limits on the standard normal scale;
    a gap's are the whole line, so it drops out of every likelihood by itself.
    """

    def __init__(self, thresholds: Sequence[Floats], mean: Floats, variance: Floats) -> None:
        n_cuts = np.array([len(cuts) for cuts in thresholds], dtype=np.intp)
        self.ordinal, self.continuous = np.flatnonzero(n_cuts), np.flatnonzero(n_cuts == 0)
        self.mean = mean
        self.sd = np.sqrt(np.where(variance > 0, variance, 1.0))
        self.n_categories = n_cuts[self.ordinal] + 1
        self.gap_slot = np.cumsum(self.n_categories + 1) - 1
        self.first_slot = self.gap_slot - self.n_categories
        self.n_slots = int(np.sum(self.n_categories + 1))
        self.lower, self.upper = np.full(self.n_slots, -FAR), np.full(self.n_slots, FAR)
        for column, first in zip(self.ordinal.tolist(), self.first_slot, strict=True):
            cuts = np.clip((thresholds[column] - mean[column]) / self.sd[column], -FAR, FAR)
            self.upper[first : first + len(cuts)] = cuts
            self.lower[first + 1 : first + 1 + len(cuts)] = cuts

    def read(self, values: Floats, weights: Floats | None = None) -> Block:
        """Standardize rows. Those of weight zero are read as empty."""
        rows = values if weights is None else _blank_unweighted(values, weights)
        columns = np.ascontiguousarray(rows.T)
        codes = columns[self.ordinal]
        codes = np.where(np.isnan(codes), self.n_categories[:, None], codes).astype(np.intp)
        at = self.continuous
        z = (columns[at] - self.mean[at, None]) / self.sd[at, None]
        seen = ~np.isnan(z)
        z = np.where(seen, np.clip(z, -_LARGEST_Z, _LARGEST_Z), 0)
        return Block(codes + self.first_slot[:, None], z, seen)

    def indicators(
        self, block: Block, mark: Floats | float = 1.0, dtype: DTypeLike = np.float64
    ) -> Floats:
        """Put each row's `mark` in the slots that it fills, in zeros of shape (n_slots, n_rows)."""
        n_rows = block.slots.shape[1]
        filled = np.zeros((self.n_slots, n_rows), dtype)
        filled.ravel()[block.slots * n_rows + np.arange(n_rows)] = mark
        return filled

    def cross_tables(self, values: Floats, weights: Floats) -> Floats:
        """Return the weighted counts of every slot with every other."""
        counts = np.zeros((self.n_slots, self.n_slots))
        # Single precision counts a block's rows exactly, in half the time.
        dtype = np.float32 if np.all(weights == 1) else np.float64
        # Each block costs a pass over the table, so it must not be too short.
        for rows in chunks(len(values), self.n_slots, at_least=2048):
            filled = self.indicators(self.read(values[rows]), np.sqrt(weights[rows]), dtype)
            counts += filled @ filled.T
        return counts


def _blank_unweighted(values: Floats, weights: Floats) -> Floats:
    return values if weights.all() else np.where(weights[:, None] > 0, values, np.nan)


def fit_margins(
    values: Floats, n_categories: Ints, weights: Floats
) -> tuple[tuple[Floats, ...], Floats, Floats]:
    """Thresholds, means and variances, each from the cells that its column has."""
    n_columns = values.shape[1]
    thresholds = [np.empty(0)] * n_columns
    mean, variance = np.zeros(n_columns), np.ones(n_columns)
    weighted = weights > 0
    for j in range(n_columns):
        column = np.ascontiguousarray(values[:, j])
        seen = weighted & ~np.isnan(column)
        x, w = column[seen], weights[seen]
        if n_categories[j]:
            below = np.cumsum(np.bincount(x.astype(np.intp), w, int(n_categories[j])))
            share = np.clip(below[:-1] / below[-1], _SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
            thresholds[j] = ndtri(share)
        else:
            mean[j] = np.average(x, weights=w)
            variance[j] = np.average((x - mean[j]) ** 2, weights=w)
    return tuple(thresholds), mean, variance


def threshold_influence(margins: Margins, counts: Floats) -> Floats:
    """Return the influence of a row in each slot on its column's thresholds.

    The result is (n_slots, most thresholds of a column), padded with zeros. A threshold is the
    normal quantile of a share, so this is the share's influence over the density there.
    """
    result = np.zeros((margins.n_slots, margins.n_categories.max(initial=1) - 1))
    totals = np.diagonal(counts)
    for first, gap in zip(margins.first_slot, margins.gap_slot, strict=True):
        cuts = margins.upper[first : gap - 1]
        is_below = np.arange(gap - first)[:, None] <= np.arange(len(cuts))
        share_seen = totals[first:gap].sum() / totals[first : gap + 1].sum()
        density = np.exp(log_density(cuts))
        result[first:gap, : len(cuts)] = (is_below - ndtr(cuts)) / (density * share_seen)
    return result


def normal_scores(block: Block) -> Floats:
    """Scores for the mean and variance of each z, as (n_continuous, 2, n_rows)."""
    return np.stack([block.z, (block.z**2 - block.seen) / 2], axis=1)


def normal_bread(margins: Margins, values: Floats, weights: Floats, exact: bool) -> Floats:
    """Return the (n_continuous, 2, 2) matrices that turn `normal_scores` into influence."""
    outer, n_seen = np.zeros((len(margins.continuous), 2, 2)), np.zeros(len(margins.continuous))
    if not margins.continuous.size:
        return outer
    for rows in chunks(len(values), 2 * values.shape[1]):
        block = margins.read(values[rows], weights[rows])
        scores = normal_scores(block)
        outer += (scores * weights[rows]) @ scores.swapaxes(1, 2)
        n_seen += block.seen @ weights[rows]
    outer /= n_seen[:, None, None]
    # In a column with only two values the two scores are proportional, and their outer product
    # has no inverse. The exact information takes its place.
    outer[exact | (np.linalg.det(outer) < _SINGULAR)] = np.diag([1.0, 0.5])
    return np.linalg.inv(outer) * (weights.sum() / n_seen)[:, None, None]
