"""Each row's influence on the two-step estimates, after Muthén (1984).

The estimates solve a triangular system of score equations: the margins' first, then each pair's
given the margins. A row's influence is its scores times the inverse of the system's derivative,
and that derivative is estimated, block by block, by outer products of the scores, as in lavaan.
That holds only for normal columns. With `exact`, the blocks of the continuous ones are derivatives.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.data._blocks import chunks
from skpsem.moments._layout import MomentPositions
from skpsem.moments.ordinal._margins import (
    Block,
    Margins,
    normal_bread,
    normal_scores,
    threshold_influence,
)
from skpsem.moments.ordinal._polyserial import (
    PearsonInfluence,
    PolyserialInfluence,
    pearson_pairs,
    polyserial_pairs,
)
from skpsem.moments.ordinal._tables import polychoric_influence, tables_by_shape


class _OrdinalPart:
    """Thresholds and polychoric correlations, whose influence is a look-up by slots."""

    def __init__(
        self, margins: Margins, layout: MomentPositions, counts: Floats, rho: Floats
    ) -> None:
        self.margins = margins
        self.on_thresholds = threshold_influence(margins, counts)
        self.on_pairs = np.zeros_like(counts)
        self.variances = np.zeros(layout.size)
        n_cuts = margins.n_categories - 1
        self.item, self.cut = np.nonzero(np.arange(n_cuts.max(initial=0)) < n_cuts[:, None])
        self.thresholds_at = layout.first_of[margins.ordinal[self.item]] + self.cut
        self.x, self.y = np.triu_indices(len(margins.ordinal), 1)
        self.pairs_at = layout.of_pair[margins.ordinal[self.x], margins.ordinal[self.y]]
        if margins.ordinal.size:
            self._tabulate(layout, counts, rho)

    def _tabulate(self, layout: MomentPositions, counts: Floats, rho: Floats) -> None:
        total = float(np.diagonal(counts)[: self.margins.gap_slot[0] + 1].sum())
        squares = np.diagonal(counts)[:, None] * self.on_thresholds**2
        by_item = np.add.reduceat(squares, self.margins.first_slot)
        self.variances[self.thresholds_at] = by_item[self.item, self.cut] / total
        for tables in tables_by_shape(self.margins):
            pairs = tables.first, tables.second
            self.on_pairs[tables.cells_and_gaps] = influence = polychoric_influence(
                tables, counts[tables.cells], rho[pairs], self.on_thresholds, total
            )
            squares = counts[tables.cells_and_gaps] * influence**2
            self.variances[layout.of_pair[pairs]] = squares.sum(axis=(1, 2)) / total

    def fill(self, block: Block, out: Floats) -> None:
        # Flat indices are several times quicker than pairs of them, and "clip" skips a check.
        cuts = (block.slots * self.on_thresholds.shape[1])[self.item] + self.cut[:, None]
        out[self.thresholds_at] = self.on_thresholds.take(cuts, mode="clip")
        cells = (block.slots * self.margins.n_slots)[self.x]
        cells += block.slots[self.y]
        out[self.pairs_at] = self.on_pairs.take(cells, mode="clip")


class _ContinuousPart:
    """The moments that involve a continuous column, in that column's units."""

    def __init__(
        self,
        margins: Margins,
        layout: MomentPositions,
        values: Floats,
        weights: Floats,
        rho: Floats,
        on_thresholds: Floats,
        exact: bool,
    ) -> None:
        ordinal, continuous = margins.ordinal, margins.continuous
        self.sd = margins.sd[continuous, None]
        self.bread = normal_bread(margins, values, weights, exact)
        self.item, self.partner = polyserial_pairs(margins)
        self.x, self.y = pearson_pairs(margins)
        mixed = ordinal[self.item], continuous[self.partner]
        plain = continuous[self.x], continuous[self.y]
        self.mixed_rho, self.plain_rho = rho[mixed][:, None], rho[plain][:, None]
        self.polyserial = PolyserialInfluence.fit(
            margins, values, weights, rho[mixed], on_thresholds, exact
        )
        self.pearson = PearsonInfluence.fit(margins, values, weights, rho[plain], exact)
        variances_at = layout.of_pair[continuous, continuous]
        pairs_at = layout.of_pair[mixed], layout.of_pair[plain]
        self.at: Ints = np.concatenate([layout.first_of[continuous], variances_at, *pairs_at])

    def of(self, block: Block) -> Floats:
        on_normal = self.bread @ normal_scores(block)
        on_mean, on_variance = on_normal[:, 0], on_normal[:, 1]
        # A covariance is a correlation times standard deviations, and so moves with them too.
        on_sd, sd, x, y = on_variance / 2, self.sd, self.x, self.y
        mixed = self.polyserial.of(block, on_normal) + self.mixed_rho * on_sd[self.partner]
        plain = self.pearson.of(block, on_normal) + self.plain_rho * (on_sd[x] + on_sd[y])
        return np.vstack(
            [on_mean * sd, on_variance * sd**2, mixed * sd[self.partner], plain * (sd[x] * sd[y])]
        )


class Influence:
    """The influence of the given rows on their own moments, computed a few rows at a time."""

    def __init__(
        self,
        values: Floats,
        weights: Floats,
        n_categories: Ints,
        thresholds: Sequence[Floats],
        mean: Floats,
        cov: Floats,
        exact: bool,
    ) -> None:
        self._values, self._weights = values, weights
        self._margins = margins = Margins(thresholds, mean, np.diagonal(cov))
        layout = MomentPositions(n_categories)
        rho = cov / np.outer(margins.sd, margins.sd)
        self._n_moments = layout.size
        self._ordinal = _OrdinalPart(margins, layout, margins.cross_tables(values, weights), rho)
        self._continuous = _ContinuousPart(
            margins, layout, values, weights, rho, self._ordinal.on_thresholds, exact
        )

    def _read(self, rows: slice) -> Block:
        return self._margins.read(self._values[rows], self._weights[rows])

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        width = self._n_moments + 4 * len(self._continuous.at)
        # With fewer rows than this, finding each pair's table costs more than reading it.
        for rows in chunks(len(self._values), width, at_least=64):
            block, out = self._read(rows), np.empty((self._n_moments, rows.stop - rows.start))
            self._ordinal.fill(block, out)
            out[self._continuous.at] = self._continuous.of(block)
            yield rows, out.T

    def variances(self) -> Floats:
        result, at = self._ordinal.variances.copy(), self._continuous.at
        shares = self._weights / self._weights.sum()
        for rows in chunks(len(shares) if at.size else 0, 4 * len(at)):
            result[at] += self._continuous.of(self._read(rows)) ** 2 @ shares[rows]
        return result
