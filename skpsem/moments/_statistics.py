"""Sufficient statistics of a block of rows, which merge with those of other blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skpsem._frozen import Frozen
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._rows import Coding, Rows
from skpsem.moments._sample import MissingPatterns


@dataclass(frozen=True, eq=False)
class SufficientStatistics(Frozen):
    """One group's rows: the moments of the complete ones, and the others by pattern."""

    count: float  # of all rows, by their frequencies
    weight: float  # of the complete rows
    mean: Floats
    scatter: Floats
    gaps: MissingPatterns | None

    @property
    def total_weight(self) -> float:
        return self.weight + (0.0 if self.gaps is None else float(self.gaps.weight.sum()))


def sufficient_statistics(rows: Rows) -> SufficientStatistics:
    values, weights, gaps = rows.values, rows.weights, None
    ones = np.ones(len(rows)) if weights is None else weights
    sums = ones @ values
    if np.count_nonzero(np.isnan(sums)):
        missing = np.isnan(values)
        is_partial = missing.any(axis=1)
        gaps = _patterns_of(values[is_partial], missing[is_partial], ones[is_partial])
        values, ones = values[~is_partial], ones[~is_partial]
        sums = ones @ values
    weight = float(len(ones) if weights is None else ones.sum())
    mean = sums / (weight or 1)
    centred = values - mean
    if weights is not None:
        centred *= np.sqrt(ones)[:, None]
    return SufficientStatistics(rows.count, weight, mean, centred.T @ centred, gaps)


def _as_patterns_alone(rows: Rows) -> SufficientStatistics:
    """Keep the complete rows as one more pattern, which needs no matrix over pairs of columns."""
    gaps = _patterns_of(rows.values, np.isnan(rows.values), rows.each_weight) if len(rows) else None
    return SufficientStatistics(rows.count, 0.0, np.zeros(0), np.zeros((0, 0)), gaps)


def group_statistics(rows: Rows, coding: Coding) -> list[SufficientStatistics]:
    reduce = _as_patterns_alone if coding.keeps_root else sufficient_statistics
    return [reduce(rows.of_group(group)) for group in range(coding.n_groups)]


def merge_groups(parts: list[list[SufficientStatistics]]) -> list[SufficientStatistics]:
    return [_merge(statistics) for statistics in zip(*parts, strict=True)]


def _merge(statistics: Sequence[SufficientStatistics]) -> SufficientStatistics:
    weights = np.array([part.weight for part in statistics])
    means = np.array([part.mean for part in statistics])
    mean = weights @ means / (weights.sum() or 1)
    between = (means - mean) * np.sqrt(weights)[:, None]
    scatter = sum((part.scatter for part in statistics), between.T @ between)
    count = sum(part.count for part in statistics)
    parts = [part.gaps for part in statistics if part.gaps is not None]
    return SufficientStatistics(
        count, float(weights.sum()), mean, scatter, _merge_gaps(parts) if parts else None
    )


def all_patterns(part: SufficientStatistics) -> MissingPatterns:
    """Return the rows by pattern, the complete ones among them."""
    assert part.gaps is not None
    if part.weight == 0:
        return part.gaps
    p = len(part.mean)
    sd = np.sqrt(np.diag(part.scatter))
    unit = np.where(sd > 0, sd, 1)
    sizes, axes = np.linalg.eigh(part.scatter / np.outer(unit, unit))
    rows = np.zeros((p + 1, p + 1))
    rows[:p, :p] = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T * sd
    rows[p] = np.sqrt(part.weight) * np.append(part.mean, 1)
    return MissingPatterns(
        np.vstack([np.zeros(p + 1, dtype=bool), part.gaps.missing]),
        np.append(p + 1, part.gaps.counts),
        np.append(part.weight, part.gaps.weight),
        np.vstack([rows, part.gaps.rows]),
    )


def sort_by_pattern(missing: Bools) -> tuple[Ints, Bools, Ints]:
    """Sort the rows by pattern, and return their order, the patterns and their counts."""
    packed = np.packbits(missing, axis=1)
    words = np.zeros((len(packed), -(-packed.shape[1] // 8) * 8), dtype=np.uint8)
    words[:, : packed.shape[1]] = packed
    keys = words.view(np.uint64)
    order = np.lexsort(keys.T)
    keys = keys[order]
    is_edge = np.ones(len(keys) + 1, dtype=bool)
    is_edge[1:-1] = (keys[1:] != keys[:-1]).any(axis=1)
    edges = is_edge.nonzero()[0]
    return order, missing[order[edges[:-1]]], edges[1:] - edges[:-1]


def _patterns_of(values: Floats, missing: Bools, weights: Floats) -> MissingPatterns:
    shape = len(values), values.shape[1] + 1  # with the constant
    rows, is_gap = np.ones(shape), np.zeros(shape, dtype=bool)
    rows[:, :-1], is_gap[:, :-1] = values, missing
    rows[is_gap] = 0
    rows *= np.sqrt(weights)[:, None]
    return _compress(rows, is_gap)


def _merge_gaps(parts: list[MissingPatterns]) -> MissingPatterns:
    missing = [np.repeat(part.missing, part.counts, axis=0) for part in parts]
    return _compress(np.vstack([part.rows for part in parts]), np.vstack(missing))


def _compress(rows: Floats, missing: Bools) -> MissingPatterns:
    order, patterns, counts = sort_by_pattern(missing)
    rows, width = rows[order], rows.shape[1]
    starts = np.cumsum(counts) - counts
    weight = np.add.reduceat(rows[:, -1] ** 2, starts)
    is_kept = np.ones(len(rows), dtype=bool)
    for start, count in zip(starts[counts > width], counts[counts > width], strict=True):
        # The triangle of a QR factorization has the same cross-products as the rows.
        rows[start : start + width] = np.linalg.qr(rows[start : start + count], mode="r")
        is_kept[start + width : start + count] = False
    return MissingPatterns(
        patterns, np.minimum(counts, width), weight, rows if is_kept.all() else rows[is_kept]
    )
