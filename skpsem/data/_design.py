"""How the rows were sampled: what their scores sum to, and how to sample them again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from skpsem._typing import Floats, Ints
from skpsem.data._rows import Rows
from skpsem.data._units import RowScores as RowScores
from skpsem.data._units import SamplingUnits
from skpsem.exceptions import DataError

_MOST_HYPERGEOMETRIC = 1e9  # NumPy's limit
_MOST_EXACT = 2.0**53  # beyond it a float holds no count

Folds = Sequence[tuple[Ints, Ints]]
_CountDraw = Callable[[Floats, np.random.Generator], np.ndarray]


class SamplingDesign:
    """Rows in groups, with frequencies and survey weights, and perhaps in clusters and strata.

    `n` is the sample size that the rows stand for, by default their count. Scores are summed
    within a group, by the design that `of_group` returns, and come in the order of its `rows`.
    """

    def __init__(self, rows: Rows, n: float | None = None) -> None:
        self.rows, self.n = rows, rows.count if n is None else n
        self.frequency = np.ones(len(rows)) if rows.frequency is None else rows.frequency

    @cached_property
    def units(self) -> SamplingUnits | None:
        """The clusters, or the rows of strata. None if the rows were sampled one by one."""
        rows = self.rows
        return None if rows.cluster is None and rows.strata is None else SamplingUnits(rows)

    @cached_property
    def _unit_of_row(self) -> Ints:
        assert self.units is not None
        return self.units.of_row

    def of_group(self, group: int, n: float) -> "SamplingDesign":
        """Return the design of one group's rows. Linked groups have the same units."""
        rows, units = self.rows, self.units
        if units is None:
            return SamplingDesign(rows.of_group(group).normalized(), n)
        at = np.arange(len(rows)) if rows.group is None else np.flatnonzero(rows.group == group)
        at = at[np.argsort(units.of_row[at], kind="stable")]
        design = SamplingDesign(replace(rows[at], group=None).normalized(), n)
        if units.links_groups or rows.group is None:
            design.units, design._unit_of_row = units, units.of_row[at]
        return design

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
        if self.units is None:
            return (part * self._scales[block, None] for block, part in scores)
        return self.units.roots(scores, self._unit_of_row, self._scales * np.sqrt(self.frequency))

    def covariance(self, scores: RowScores) -> Floats:
        """Return n times the covariance of the scores' mean, whatever that mean is."""
        if self.units is not None:
            return covariance_of_sum([self], [scores], np.ones(1))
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
        assert self.units is None, "the rows of a unit covary"
        return float(sum(self._scales[block] ** 2 @ part for block, part in squares))

    def folds(self, n_folds: int, seed: int) -> Folds:
        """Shuffle the rows, or whole clusters, into folds that share each group or stratum."""
        rows = self.rows
        if self.units is not None:
            fewest, where = len(self.units), ""
        else:
            fewest = len(rows) if rows.group is None else int(np.bincount(rows.group).min())
            where = "" if rows.group is None else " in the smallest group"
        if n_folds > fewest:
            where = where if rows.cluster is None else " once each cluster counts as one"
            raise DataError(
                f"cv={n_folds} needs as many rows, and there are {fewest}{where}. Lower cv."
            )
        if self.units is not None:
            fold = self.units.deal(n_folds, seed)
            return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)]
        splitter = KFold if rows.group is None else StratifiedKFold
        folds = splitter(n_folds, shuffle=True, random_state=seed).split(rows.values, rows.group)
        return list(folds)

    def bootstrap(self, number: int, random: np.random.Generator) -> Rows:
        """Draw as many rows with replacement, within groups.

        Of a stratum's J units, J - 1 are drawn and weighted up, which gives the right variance
        however small J is (Rao and Wu 1988).
        """
        if self.units is not None:
            return self._draw_units(self.units, _all_but_one, 2, random)
        return self._draw(_of_equals if self.rows.frequency is None else _with_replacement, random)

    def half_sample(self, number: int, random: np.random.Generator) -> Rows:
        """Draw half of each group's rows, or of each stratum's units, without replacement."""
        if self.units is not None:
            return self._draw_units(self.units, _half_on_average, 1, random)
        return self._draw(_half, random)

    def jackknife_blocks(self, most: int, seed: int) -> Ints:
        """Assign the rows, or whole clusters, at random to at most this many blocks."""
        if self.units is not None:
            return self.units.deal(min(len(self.units), most), seed)
        return np.random.default_rng(seed).permutation(len(self.rows)) % min(len(self.rows), most)

    def leave_out(self, blocks: Ints, number: int, random: np.random.Generator) -> Rows:
        """Leave out the clusters in the block with this number, or one repeat of each row."""
        if (units := self.units) is None:
            return self._counted(np.maximum(self.frequency - (blocks == number), 0))
        counts = np.maximum(units.count - (np.bincount(units.of_row, blocks == number) > 0), 0)
        # The rest of a stratum takes its weight.
        left = np.bincount(units.stratum, counts)
        return self._with_counts(
            units, counts * (units.sizes / (left + (left == 0)))[units.stratum]
        )

    def block_weights(self, blocks: Ints) -> Floats:
        """Return how many equal refits each block stands for: 3, for a row of frequency 3."""
        counts = self.frequency if self.units is None else self.units.count[self.units.of_row]
        return np.bincount(blocks, counts) / np.bincount(blocks)

    @cached_property
    def _members(self) -> list[Ints]:
        codes = np.zeros(len(self.rows), dtype=int) if self.rows.group is None else self.rows.group
        return [np.flatnonzero(codes == group) for group in range(codes.max() + 1)]

    def _draw(self, counter: _CountDraw, random: np.random.Generator) -> Rows:
        counts = np.empty(len(self.rows))
        for members in self._members:
            counts[members] = counter(self.frequency[members], random)
        return self._counted(counts)

    def _draw_units(
        self, units: SamplingUnits, counter: _CountDraw, heads: float, random: np.random.Generator
    ) -> Rows:
        # A unit that is alone in its stratum is in or out by a coin, and so varies about the mean.
        counts = units.count * heads * random.integers(2, size=len(units))
        for stratum in np.flatnonzero(~units.is_lonely):
            members = units.members[stratum]
            counts[members] = counter(units.count[members], random)
        return self._with_counts(units, counts)

    def _with_counts(self, units: SamplingUnits, counts: Floats) -> Rows:
        rows = self._counted(self.frequency * (counts / units.count)[units.of_row])
        return rows if rows.cluster is None else replace(rows, repeats=counts[units.of_row])

    def _counted(self, counts: Floats) -> Rows:
        # A row drawn twice is one row of frequency 2, so that no fold tests on what it fitted.
        return replace(self.rows, frequency=counts, position=None)


def covariance_of_sum(
    designs: Sequence[SamplingDesign], scores: Sequence[RowScores], shares: Floats
) -> Floats:
    """Return N times the covariance of the mean of several groups' scores, whatever their means.

    The groups have these `shares` of N, and their designs have the same units.
    """
    means: list[Any] = [0.0] * len(designs)

    def with_constants(group: int) -> Iterator[tuple[slice, Floats]]:
        """Add a column for each group, which is 1 in its own rows, to take the means out after."""
        weights = designs[group].rows.each_weight
        weights, own = weights / weights.sum(), np.eye(len(designs))[group]
        for block, part in scores[group]:
            means[group] = means[group] + weights[block] @ part
            yield block, np.hstack([part, np.tile(own, (len(part), 1))]) * np.sqrt(shares[group])

    roots = (design.roots(with_constants(group)) for group, design in enumerate(designs))
    products: Any = sum(root.T @ root for root in map(np.add.reduce, zip(*roots, strict=True)))
    size = len(means[0])
    centred = products[:size] - np.transpose(means) @ products[size:]
    return centred[:, :size] - centred[:, size:] @ means


def _all_but_one(counts: Floats, random: np.random.Generator) -> np.ndarray:
    total = counts.sum()
    if total > _MOST_EXACT:
        return _with_replacement(counts, random)
    n_drawn = max(round(total) - 1, 1)
    return random.multinomial(n_drawn, counts / total) * (total / n_drawn)


def _half_on_average(counts: Floats, random: np.random.Generator) -> np.ndarray:
    """Take the smaller or the larger half by a coin, so that small strata keep their share."""
    half = _half(counts, random)
    return half if random.integers(2) else counts - half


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
