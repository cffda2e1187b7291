"""The saturated moments of rows with gaps, by EM (Dempster, Laird and Rubin 1977)."""

from dataclasses import replace
from math import sqrt

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.data._blocks import blocks
from skpsem.moments._sample import MissingPatterns
from skpsem.moments._statistics import sort_by_pattern
from skpsem.moments.missing._patterns import Patterns, centred_rows

_TOLERANCE = 1e-9
_MAX_CYCLES = 2000
_TINY = 1e-300  # keeps a divisor from being zero


def as_patterns(gaps: MissingPatterns, rows: Floats | None = None) -> Patterns:
    """Return the kernel that conditions on these rows. It fills a copy of them, or else `rows`."""
    rows = np.array(gaps.rows, order="C") if rows is None else rows
    return Patterns(rows, gaps.missing, gaps.counts, gaps.weight.copy())


def available_moments(gaps: MissingPatterns) -> tuple[Floats, Floats, Floats]:
    """Return each column's mean and variance over its own cells, and each pair's share of rows."""
    total = gaps.weight.sum()
    together = joint_weights(gaps.missing[:, :-1], gaps.weight / total)
    share = np.where(together.diagonal() > 0, together.diagonal(), 1)
    mean = gaps.rows[:, -1] @ gaps.rows[:, :-1] / (share * total)
    centred = _centred_rows(gaps, mean)[:, :-1]
    return mean, np.einsum("ij,ij->j", centred, centred) / share, together


def joint_weights(missing: Bools, weights: Floats) -> Floats:
    """Return, for each pair of columns, the weight of the rows that have both."""
    together = np.zeros((missing.shape[1], missing.shape[1]))
    for block in blocks(*missing.shape):
        observed = ~missing[block] * np.sqrt(weights[block])[:, None]
        together += observed.T @ observed
    return together


def recentre(gaps: MissingPatterns, centre: Floats) -> MissingPatterns:
    """Return new rows about `centre`, with a total weight of 1."""
    return replace(gaps, rows=_centred_rows(gaps, centre), weight=gaps.weight / gaps.weight.sum())


def _centred_rows(gaps: MissingPatterns, centre: Floats) -> Floats:
    return centred_rows(gaps.rows, gaps.missing, gaps.counts, centre, sqrt(gaps.weight.sum()))


def expectation_maximization(
    gaps: MissingPatterns, mean: Floats, variance: Floats
) -> tuple[Floats, Floats, MissingPatterns, bool]:
    """Estimate the means and covariances. Also return the centred rows, and if EM converged."""
    sd = np.sqrt(np.append(variance, 1))
    # With the constant as a column, the second moments hold the means too.
    moments, converged = _iterate(_standardized(gaps, mean, sd))
    moments = moments * np.outer(sd, sd)
    shift = moments[-1, :-1]
    cov = moments[:-1, :-1] - np.outer(shift, shift)
    return mean + shift, cov, recentre(gaps, mean + shift), converged


def _standardized(gaps: MissingPatterns, mean: Floats, sd: Floats) -> Patterns:
    rows = _centred_rows(gaps, mean)
    rows /= sd
    return Patterns(rows, gaps.missing, gaps.counts, gaps.weight / gaps.weight.sum())


def _iterate(patterns: Patterns) -> tuple[Floats, bool]:
    """EM with the squared extrapolation of Varadhan and Roland (2008)."""
    moments = np.eye(patterns.n_columns)
    for _ in range(_MAX_CYCLES):
        first, _ = patterns.em_step(moments)
        second, loss = patterns.em_step(first)
        if loss == np.inf or np.abs(second - first).max() < _TOLERANCE:
            return second, loss < np.inf
        change, bend = first - moments, second - 2 * first + moments
        length = max(sqrt(np.vdot(change, change)) / (sqrt(np.vdot(bend, bend)) + _TINY), 1.0)
        third, new_loss = patterns.em_step(moments + 2 * length * change + length**2 * bend)
        moments = third if new_loss <= loss else second
    return moments, False


class Conditioned:
    """Rows with gaps under a normal distribution with a zero mean.

    `filled` has each gap at its conditional mean, and `log_det` is ln|Sigma_OO / Sigma| by row.
    """

    def __init__(self, centred: Floats, precision: Floats) -> None:
        missing = np.isnan(centred)
        self.precision = np.array(precision, order="C")
        self.n_observed = np.full(len(centred), centred.shape[1])
        self.filled, self.log_det = centred, np.zeros(len(centred))
        self.pattern = np.zeros(len(centred), dtype=np.intp)
        self.patterns = None
        if missing.any():
            self.n_observed -= missing.sum(axis=1)
            order, patterns, counts = sort_by_pattern(missing)
            rows = np.ascontiguousarray(centred[order])
            self.patterns = Patterns(rows, patterns, counts, np.ones(len(counts)))
            self.pattern[order] = np.repeat(np.arange(len(counts)), counts)
            self.log_det = self.patterns.fill_gaps(self.precision)[self.pattern]
            self.filled = np.empty_like(rows)
            self.filled[order] = rows

    def marginal_precisions(self, start: int, stop: int) -> Floats:
        """Return the inverse of Sigma_OO, with zeros at the gaps, for a range of patterns."""
        if self.patterns is None:
            return self.precision[None]
        return self.patterns.marginal_precisions(self.precision, start, stop)

    def pattern_ranges(self) -> list[tuple[int, int]]:
        """Return ranges of patterns whose precisions together have a few million entries."""
        count, step = int(self.pattern.max(initial=0)) + 1, max(4_000_000 // self.precision.size, 1)
        return [(start, min(start + step, count)) for start in range(0, count, step)]
