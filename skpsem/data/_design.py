"""How the rows were sampled: what their scores sum to, and how to sample them again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from skpsem._typing import Floats, Ints
from skpsem.data._rows import Rows
from skpsem.exceptions import DataError

_MOST_HYPERGEOMETRIC = 1e9  # NumPy's limit
_MOST_EXACT = 2.0**53  # beyond it a float holds no count

Folds = Sequence[tuple[Ints, Ints]]
RowScores = Iterable[tuple[slice, Floats]]  # blocks of rows, and a line of scores for each row
_CountDraw = Callable[[Floats, np.random.Generator], np.ndarray]


class SamplingDesign:
    """Independent rows within groups, with frequencies and survey weights.

    `n` is the sample size that the rows stand for, by default their count.
    """

    def __init__(self, rows: Rows, n: float | None = None) -> None:
        self.rows, self.n = rows, rows.count if n is None else n
        self.frequency = np.ones(len(rows)) if rows.frequency is None else rows.frequency

    @cached_property
    def _scales(self) -> Floats:
        """What multiplies each row's scores so that their cross-products are a covariance."""
        survey = self.rows.survey
        relative = 1.0 if survey is None else survey * self.n / (self.frequency @ survey)
        return np.sqrt(self.frequency / self.n) * relative

    def roots(self, scores: RowScores) -> Iterator[Floats]:
        """Yield matrices T whose T'T sum to n times the covariance of the scores' mean.

        The scores must have a weighted mean of zero.
        """
        for block, part in scores:
            yield part * self._scales[block, None]

    def covariance(self, scores: RowScores) -> Floats:
        """Return n times the covariance of the scores' mean, whatever that mean is."""
        scales, weights = self._scales, self.rows.weights
        shares = self.frequency / len(scales) if weights is None else weights / weights.sum()
        products: Any = 0.0
        sums = mean = products
        for block, part in scores:
            # Rows that count alike need no weighted copy.
            root, factor = (part, scales[0]) if weights is None else (part * scales[block, None], 1)
            mean, sums = mean + shares[block] @ part, sums + factor * (scales[block] @ root)
            products = products + factor**2 * (root.T @ root)
        cross = np.outer(sums - mean * (scales @ scales) / 2, mean)
        return products - cross - cross.T

    def trace(self, squares: RowScores) -> float:
        """Return tr(W Gamma), given the quadratic form s'Ws of each row's centred scores."""
        return float(sum(self._scales[block] ** 2 @ part for block, part in squares))

    def folds(self, n_folds: int, seed: int) -> Folds:
        """Shuffle the rows into folds, stratified by group."""
        rows = self.rows
        fewest = len(rows) if rows.group is None else int(np.bincount(rows.group).min())
        if n_folds > fewest:
            where = "" if rows.group is None else " in the smallest group"
            raise DataError(
                f"cv={n_folds} needs as many rows, and there are {fewest}{where}. Lower cv."
            )
        splitter = KFold if rows.group is None else StratifiedKFold
        folds = splitter(n_folds, shuffle=True, random_state=seed).split(rows.values, rows.group)
        return list(folds)

    def bootstrap(self, number: int, random: np.random.Generator) -> Rows:
        """Draw as many rows with replacement, within groups."""
        return self._draw(_of_equals if self.rows.frequency is None else _with_replacement, random)

    def half_sample(self, number: int, random: np.random.Generator) -> Rows:
        """Draw half of the rows without replacement, within groups."""
        return self._draw(_half, random)

    def jackknife_blocks(self, most: int, seed: int) -> Ints:
        """Assign the rows at random to at most this many blocks."""
        return np.random.default_rng(seed).permutation(len(self.rows)) % min(len(self.rows), most)

    def leave_out(self, blocks: Ints, number: int, random: np.random.Generator) -> Rows:
        """Leave one unit out of each row in the block with this number."""
        return self._counted(np.maximum(self.frequency - (blocks == number), 0))

    @cached_property
    def _members(self) -> list[Ints]:
        codes = np.zeros(len(self.rows), dtype=int) if self.rows.group is None else self.rows.group
        return [np.flatnonzero(codes == group) for group in range(codes.max() + 1)]

    def _draw(self, counter: _CountDraw, random: np.random.Generator) -> Rows:
        counts = np.empty(len(self.rows))
        for members in self._members:
            counts[members] = counter(self.frequency[members], random)
        return self._counted(counts)

    def _counted(self, counts: Floats) -> Rows:
        # A row drawn twice is one row of frequency 2, so that no fold tests on what it fitted.
        return replace(self.rows, frequency=counts, position=None)


def _of_equals(frequency: Floats, random: np.random.Generator) -> np.ndarray:
    return np.bincount(
        random.integers(len(frequency), size=len(frequency)), minlength=len(frequency)
    )


def _with_replacement(frequency: Floats, random: np.random.Generator) -> np.ndarray:
    total = frequency.sum()
    if total > _MOST_EXACT:  # the multinomial's normal limit
        noise = np.sqrt(frequency) * random.standard_normal(len(frequency))
        return np.maximum(frequency + noise - frequency / total * noise.sum(), 0)
    return random.multinomial(round(total), frequency / total)


def _half(frequency: Floats, random: np.random.Generator) -> np.ndarray:
    fraction, whole = np.modf(frequency)
    counts = _half_of(whole, random)
    if fraction.any():
        counts = counts + fraction * (random.permutation(len(whole)) < len(whole) // 2)
    return counts


def _half_of(counts: Floats, random: np.random.Generator) -> np.ndarray:
    """Return how many of each row's repeats are in a random half of them all."""
    total = counts.sum()
    if total < _MOST_HYPERGEOMETRIC:
        return random.multivariate_hypergeometric(counts.astype(np.int64), int(total) // 2)
    # A coin for each repeat, which among so many takes a half to four digits.
    is_exact = counts <= _MOST_EXACT
    exact = random.binomial(np.where(is_exact, counts, 0).astype(np.int64), 0.5)
    return np.where(is_exact, exact, random.normal(counts / 2, np.sqrt(counts) / 2))
