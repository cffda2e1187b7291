"""The derivatives of the saturated likelihood of rows with gaps: the first of the two stages."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from skpsem._typing import Floats
from skpsem.data._blocks import blocks
from skpsem.moments._layout import MomentLayout, check_full_size
from skpsem.moments._sample import GroupSample
from skpsem.moments.missing._em import Conditioned, as_patterns

_NO_CURVATURE = 1e-12  # rounding error, where a single row would give far more


class SaturatedLikelihood:
    """Its parameters are the second moments of the standardized columns and the constant."""

    def __init__(self, moments: GroupSample) -> None:
        self.moments, q = moments, len(moments.mean)
        check_full_size(q * (q + 3) / 2)
        self.sd = np.sqrt(np.append(np.diag(moments.cov), 1))
        correlation = moments.cov / np.outer(self.sd, self.sd)[:q, :q]
        self.precision = linalg.block_diag(linalg.pinvh(correlation), 1)
        self.left, self.right = left, right = np.triu_indices(q + 1)
        self.at = at = np.zeros((q + 1, q + 1), dtype=np.intp)
        at[left, right] = at[right, left] = np.arange(len(left))
        self.half = np.where(left == right, 0.5, 1.0)

        pairs = self._pattern_pairs()
        hessian = pairs[at[np.ix_(left, left)], at[np.ix_(right, right)]]
        hessian += pairs[at[np.ix_(left, right)], at[np.ix_(right, left)]]
        hessian *= np.outer(self.half, self.half)
        # The constant's own moment is known, and a pair never seen together moves nothing.
        is_inert = np.diag(hessian) < _NO_CURVATURE
        is_inert[-1] = True
        hessian[is_inert] = hessian[:, is_inert] = 0
        hessian[is_inert, is_inert] = 1
        self.inverse = np.linalg.inv(hessian)
        self.inverse[is_inert, is_inert] = 0

    def scores(self, values: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield the negative gradient of each row's loss."""
        left, right = self.left, self.right
        for block in blocks(len(values), len(left), at_least=16):
            centred = values[block] - self.moments.mean
            rows = Conditioned(
                np.column_stack([centred, np.ones(len(centred))]) / self.sd, self.precision
            )
            weighted = rows.filled @ self.precision
            marginal = rows.marginal_precisions(0, rows.pattern.max() + 1)[:, left, right]
            products = weighted[:, left] * weighted[:, right]
            yield block, 2 * self.half * (products - marginal[rows.pattern])

    def influence(self, values: Floats, layout: MomentLayout) -> Iterator[tuple[slice, Floats]]:
        """Yield each row's influence on the layout's moments (Yuan and Lu 2008)."""
        wanted = np.append(self.at[layout.owner, -1], self.at[layout.left, layout.right])
        inverse = self.inverse[:, wanted] * (self.sd[self.left] * self.sd[self.right])[wanted]
        for block, scores in self.scores(values):
            yield block, scores @ inverse

    def _pattern_pairs(self) -> Floats:
        """Sum x y' + y x' over patterns, for x = vech(W) and y = vech(2 W S W - W)."""
        gaps, left, right = self.moments.gaps, self.left, self.right
        assert gaps is not None
        rows = np.where(np.repeat(gaps.missing, gaps.counts, axis=0), np.nan, gaps.rows / self.sd)
        weighted = Conditioned(rows, self.precision).filled @ self.precision
        patterns, starts = as_patterns(gaps), np.append(0, np.cumsum(gaps.counts))
        pairs = np.zeros((len(left), len(left)))
        for block in blocks(len(gaps.counts), len(left), at_least=16):
            first, stop, _ = block.indices(len(gaps.counts))
            marginal = patterns.marginal_precisions(self.precision, first, stop)[:, left, right]
            part = weighted[starts[first] : starts[stop]]
            spread = np.add.reduceat(
                part[:, left] * part[:, right], starts[first:stop] - starts[first]
            )
            pairs += marginal.T @ (2 * spread - gaps.weight[block, None] * marginal)
        return pairs + pairs.T
