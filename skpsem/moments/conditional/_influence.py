"""Each row's influence on the two-step estimates given covariates, after Muthén (1984).

As without covariates, the derivative of the score equations is estimated by outer products,
unless it is to be `exact`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from skpsem._typing import Floats
from skpsem.data._blocks import chunks
from skpsem.moments.conditional._margins import Margin, Responses
from skpsem.moments.conditional._pairs import Pair, caps, pair_of
from skpsem.moments.ordinal._search import away_from_cap, fall_in_rho, reciprocal

# The least eigenvalue of the scores' outer product over the largest: continuous, and ordinal.
_SINGULAR = 1e-9, 1e-15
_LEAST_ROWS = 4096  # in a block; each costs a few calls for every pair


class _Block:
    """Some rows' cells under the margins, and their scores for the correlations."""

    def __init__(self, influence: "Influence", rows: slice) -> None:
        self._influence, self.rows = influence, rows
        cells, design = influence.values[rows].T, influence.design[rows]
        self.columns = [
            Responses(*one, design) for one in zip(influence.margins, cells, strict=True)
        ]
        self._scores = np.empty((len(influence.rho), len(design)))
        self._has_scores = False

    def products(self, weights: Floats) -> Iterator[tuple[float, Floats, Floats]]:
        """Yield, by pair, the information on its correlation, and on that with its margins."""
        for at, (i, j, rho) in enumerate(self._influence.pairs):
            pair = pair_of(self.columns[i], self.columns[j])
            self._scores[at], bend = pair.slopes(rho)
            if self._influence.exact:
                own, cross = -bend, fall_in_rho(partial(_margin_slopes, pair), rho) * pair.both
            else:
                own, cross = self._scores[at] ** 2, self._scores[at] * _margin_slopes(pair, rho)
            of_x, of_y = cross * weights
            yield own @ weights, pair.x.gradient(of_x), pair.y.gradient(of_y)
        self._has_scores = True

    @property
    def scores(self) -> Floats:
        for at, (i, j, rho) in enumerate(() if self._has_scores else self._influence.pairs):
            self._scores[at] = pair_of(self.columns[i], self.columns[j]).slopes(rho)[0]
        self._has_scores = True
        return self._scores


class Influence:
    """On each margin's parameters, in its residual's units, and on the correlations i < j."""

    def __init__(
        self,
        values: Floats,
        design: Floats,
        weights: Floats,
        margins: Sequence[Margin],
        rho: Floats,
        exact: bool,
    ) -> None:
        self.values, self.design, self.margins, self.exact = values, design, margins, exact
        self._shares = weights / weights.sum()
        self.left, self.right = pairs = np.triu_indices(len(margins), 1)
        cap = caps([margin.is_ordinal for margin in margins])
        self.rho = away_from_cap(rho[pairs], cap[pairs])
        self.pairs = list(
            zip(self.left.tolist(), self.right.tolist(), self.rho.tolist(), strict=True)
        )
        sizes = [len(m.levels) + len(m.slopes) + (not m.is_ordinal) for m in margins]
        self.starts = np.append(0, np.cumsum(sizes))
        self._chunks = chunks(len(values), len(self.rho) + 3 * self.starts[-1], _LEAST_ROWS)

    @cached_property
    def _first_block(self) -> _Block:
        return _Block(self, self._chunks[0])

    def _blocks(self) -> Iterator[_Block]:
        yield self._first_block
        yield from (_Block(self, rows) for rows in self._chunks[1:])

    def blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield some rows, their influence on the margins, and that on the correlations."""
        breads, on_score, through_margins = self._derivatives()
        for block in self._blocks():
            parts = zip(block.columns, breads, strict=True)
            on_margins = np.hstack([column.scores @ bread for column, bread in parts])
            on_pairs = (block.scores.T - on_margins @ through_margins.T) * on_score
            yield block.rows, on_margins, on_pairs

    def _derivatives(self) -> tuple[list[Floats], Floats, Floats]:
        starts = self.starts
        outer = [np.zeros((size, size)) for size in np.diff(starts)]
        expected = [matrix.copy() for matrix in outer]
        information, cross = np.zeros(len(self.rho)), np.zeros((len(self.rho), starts[-1]))
        for block in self._blocks():
            shares = self._shares[block.rows]
            for at, column in enumerate(block.columns):
                outer[at] += (column.scores.T * shares) @ column.scores
                expected[at] += _information(column, shares)
            for at, (own, with_x, with_y) in enumerate(block.products(shares)):
                i, j, _ = self.pairs[at]
                information[at] += own
                cross[at, starts[i] : starts[i + 1]] += with_x
                cross[at, starts[j] : starts[j + 1]] += with_y
        # The scores of a continuous column with few values can be collinear.
        for at, margin in enumerate(self.margins):
            if self.exact or np.linalg.cond(outer[at]) * _SINGULAR[margin.is_ordinal] > 1:
                outer[at] = expected[at]
        return [np.linalg.inv(matrix) for matrix in outer], reciprocal(information), cross


def _margin_slopes(pair: Pair, rho: float) -> Floats:
    return np.array(pair.margin_slopes(rho))


def _information(column: Responses, shares: Floats) -> Floats:
    if column.is_ordinal:
        return column.information(shares)
    of_mean, of_variance = column.jacobians * np.sqrt(shares * column.seen)[:, None]
    return of_mean.T @ of_mean + of_variance.T @ of_variance / 2
