"""One group's Gamma as an operator, held in the smallest form that fits."""

from collections.abc import Iterable

import numpy as np

from skpsem._typing import Floats
from skpsem.sample._influence import gamma, gamma_roots
from skpsem.sample._layout import MomentLayout
from skpsem.sample._sample import Sample
from skpsem.solve._kernels.weights import Weight

_MOST_CELLS = 40_000_000


class Gamma:
    """A matrix if there are fewer moments than rows, else its root, in blocks."""

    def __init__(self, sample: Sample, group: int) -> None:
        self.sample, self.group = sample, group
        size, rows = MomentLayout(sample.coding).size, sample.rows
        n_rows = size if rows is None else len(rows)
        is_small = size * min(size, n_rows) <= _MOST_CELLS
        self.matrix = gamma(sample, group) if is_small and size <= n_rows else None
        self.roots = list(gamma_roots(sample, group)) if is_small and size > n_rows else None

    def _blocks(self) -> Iterable[Floats]:
        return self.roots or gamma_roots(self.sample, self.group)

    def times(self, vectors: Floats) -> Floats:
        """Gamma times each row."""
        if self.matrix is not None:
            return vectors @ self.matrix
        return sum(((vectors @ root.T) @ root for root in self._blocks()), 0 * vectors)

    def diagonal(self) -> Floats:
        if self.matrix is not None:
            return np.diag(self.matrix)
        return np.sum([(root**2).sum(axis=0) for root in self._blocks()], axis=0)

    def trace(self, weight: Weight) -> float:
        """tr(W Gamma)."""
        if self.matrix is not None:
            return float(np.trace(weight.times(self.matrix)))
        return sum(float(np.vdot(weight.times(root), root)) for root in self._blocks())

    def square_trace(self, weight: Weight) -> float:
        """tr((W Gamma)^2)."""
        if self.matrix is not None:
            product = weight.times(self.matrix)
            return float(np.vdot(product, product.T))
        weighted = map(weight.times, self._blocks())
        return sum(
            float(((one @ root.T) ** 2).sum()) for one in weighted for root in self._blocks()
        )
