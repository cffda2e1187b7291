"""The ways to draw a resample. They are classes, so that workers can be sent them."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.infer import _scores
from skpsem.infer._fit import Fit
from skpsem.infer._normal import cholesky
from skpsem.sample._influence import stored_rows
from skpsem.sample._sample import Rows

_MOST_HYPERGEOMETRIC = 1e9  # NumPy's limit
_MOST_EXACT = 2.0**53  # beyond it a float holds no count
_MOST_CELLS = 2**31


class _Counts:
    """Draws that give each row a count, group by group."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.frequency = np.ones(len(rows)) if rows.frequency is None else rows.frequency
        codes = np.zeros(len(rows), dtype=int) if rows.group is None else rows.group
        self.members = [np.flatnonzero(codes == group) for group in range(codes.max() + 1)]

    def counts(self, number: int, random: np.random.Generator) -> Floats:
        counts = np.empty(len(self.rows))
        for members in self.members:
            counts[members] = self._of_group(self.frequency[members], random)
        return counts

    def _of_group(self, frequency: Floats, random: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def __call__(self, number: int, random: np.random.Generator) -> Rows:
        # A row drawn twice is one row of frequency 2, so that no fold tests on what it fitted.
        rows = self.rows
        return Rows(rows.values, rows.group, self.counts(number, random), rows.survey)


class WithReplacement(_Counts):
    def _of_group(self, frequency: Floats, random: np.random.Generator) -> np.ndarray:
        n = len(frequency)
        if self.rows.frequency is None:
            return np.bincount(random.integers(n, size=n), minlength=n)
        total = frequency.sum()
        if total > _MOST_EXACT:  # the multinomial's normal limit
            noise = np.sqrt(frequency) * random.standard_normal(n)
            return np.maximum(frequency + noise - frequency / total * noise.sum(), 0)
        return random.multinomial(round(total), frequency / total)


class Halves(_Counts):
    def _of_group(self, frequency: Floats, random: np.random.Generator) -> np.ndarray:
        fraction, whole = np.modf(frequency)
        counts = _half_of(whole, random)
        if fraction.any():
            counts = counts + fraction * (random.permutation(len(whole)) < len(whole) // 2)
        return counts


def _half_of(counts: Floats, random: np.random.Generator) -> np.ndarray:
    """How many of each row's repeats are in a random half of them all."""
    total = counts.sum()
    if total < _MOST_HYPERGEOMETRIC:
        return random.multivariate_hypergeometric(counts.astype(np.int64), int(total) // 2)
    # A coin for each repeat, which among so many takes a half to four digits.
    is_exact = counts <= _MOST_EXACT
    exact = random.binomial(np.where(is_exact, counts, 0).astype(np.int64), 0.5)
    return np.where(is_exact, exact, random.normal(counts / 2, np.sqrt(counts) / 2))


class LeaveOut(_Counts):
    """The jackknife: draw b leaves one unit out of each row in block b."""

    def __init__(self, rows: Rows, n_blocks: int, seed: int) -> None:
        super().__init__(rows)
        self.block = np.random.default_rng(seed).permutation(len(rows)) % n_blocks

    def counts(self, number: int, random: np.random.Generator) -> Floats:
        return np.maximum(self.frequency - (self.block == number), 0)


class FromModel:
    """Rows from the fitted distribution, with the data's own gaps."""

    def __init__(self, fit: Fit) -> None:
        sample, coding = fit.sample, fit.sample.coding
        if coding.sampling_weight is not None or len(coding.columns) > coding.n_modelled:
            raise OptionError(
                "The model says nothing of survey weights or auxiliary columns, so "
                "kind='parametric' cannot draw them. Use kind='rows', on a fit that keeps its rows."
            )
        if sample.handling.shrinkage:
            raise OptionError(
                "The fitted moments are shrunk, so rows drawn from them would be shrunk twice. "
                "Use kind='rows', and fit_measures() for a test of fit, on a fit that keeps its "
                "rows."
            )
        if sample.n * coding.n_modelled > _MOST_CELLS:
            raise OptionError(
                f"kind='parametric' draws all N = {sample.n:,.0f} rows each time, which are too "
                "many to hold. Use kind='rows' or kind='bollen_stine', which draw frequencies. "
                "Both need stored rows, and the second needs them complete and continuous."
            )
        self.fit, self.sizes = fit, [round(group.n) for group in sample.groups]
        self.gaps = [np.zeros((0, 0), dtype=bool)] * len(self.sizes)
        for group in range(len(self.sizes)) if sample.has_gaps else ():
            rows = stored_rows(sample, "A parametric bootstrap with gaps").of_group(group)
            ends = (
                np.arange(1, len(rows) + 1) if rows.frequency is None else np.cumsum(rows.frequency)
            )
            at = np.minimum(
                np.searchsorted(ends, np.arange(self.sizes[group]) + 0.5), len(rows) - 1
            )
            self.gaps[group] = np.isnan(rows.values[at])

    def __call__(self, number: int, random: np.random.Generator) -> Rows:
        parts = [
            _scores.draw(g, n, random) for g, n in zip(self.fit.implied, self.sizes, strict=True)
        ]
        for values, gaps in zip(parts, self.gaps, strict=True):
            values[np.nonzero(gaps)] = np.nan
        group = (
            np.repeat(np.arange(len(parts)), self.sizes) if self.fit.table.schema.groups else None
        )
        return Rows(np.vstack(parts), group)


def turned_to_fit(fit: Fit) -> Rows:
    """The rows, transformed to have the implied moments (Bollen and Stine 1992)."""
    sample, p = fit.sample, fit.table.n_modelled
    if (
        sample.has_gaps
        or sample.coding.has_ordinal
        or sample.is_singular
        or sample.handling.shrinkage
    ):
        raise OptionError(
            "kind='bollen_stine' turns complete, continuous rows whose covariance matrix is "
            "regular and not shrunk. With gaps or ordinal columns kind='parametric' gives a "
            "p-value, but not with shrinkage, survey weights or auxiliary columns: then use the "
            "scaled test of fit_measures()."
        )
    rows = stored_rows(sample, "The Bollen-Stine bootstrap")
    values = rows.values.copy()
    for group, (moments, implied) in enumerate(zip(sample.groups, fit.implied, strict=True)):
        at = slice(None) if rows.group is None else rows.group == group
        sd = np.sqrt(np.diag(moments.cov)[:p])
        scale = np.outer(sd, sd)
        cholesky(implied.observed_cov)
        turn = _power(moments.cov[:p, :p] / scale, -0.5) @ _power(implied.observed_cov / scale, 0.5)
        values[at, :p] = (values[at, :p] - moments.mean[:p]) / sd @ turn * sd + implied.mean[:p]
    return replace(rows, values=values)


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return axes * sizes**exponent @ axes.T
