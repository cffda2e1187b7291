"""One group's Gamma as an operator, held in the smallest form that fits."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from skpsem._typing import Floats
from skpsem.sample._influence import gamma, gamma_roots
from skpsem.sample._layout import MomentLayout
from skpsem.sample._sample import Sample
from skpsem.sample._saturated import SaturatedLikelihood

_MOST_CELLS = 40_000_000


class Operator(Protocol):
    """A symmetric matrix over the moments."""

    def times(self, vectors: Floats, /) -> Floats: ...


class MomentCovariance(Operator, Protocol):
    def diagonal(self) -> Floats: ...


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

    def trace(self, weight: Operator) -> float:
        """tr(W Gamma)."""
        if self.matrix is not None:
            return float(np.trace(weight.times(self.matrix)))
        return sum(float(np.vdot(weight.times(root), root)) for root in self._blocks())

    def square_trace(self, weight: Operator) -> float:
        """tr((W Gamma)^2)."""
        if self.matrix is not None:
            product = weight.times(self.matrix)
            return float(np.vdot(product, product.T))
        weighted = map(weight.times, self._blocks())
        return sum(
            float(((one @ root.T) ** 2).sum()) for one in weighted for root in self._blocks()
        )


class Dense:
    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    def diagonal(self) -> Floats:
        return np.diag(self.matrix)

    def times(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix


class _CompleteNormal:
    """Gamma of complete, normal rows, without a matrix."""

    def __init__(self, cov: Floats, layout: MomentLayout) -> None:
        self.cov, self.layout = cov, layout

    def diagonal(self) -> Floats:
        variances = np.diag(self.cov)
        return self.layout.stack(variances, np.outer(variances, variances) + self.cov**2)

    def times(self, vectors: Floats) -> Floats:
        p, cov, layout = len(self.cov), self.cov, self.layout
        squares = (layout.unstack(vector) * (1 + np.eye(p)) for vector in vectors)
        stacked = [
            layout.stack(cov @ v[:p], cov @ s @ cov) for v, s in zip(vectors, squares, strict=True)
        ]
        return np.reshape(stacked, vectors.shape)


def normal_gamma(sample: Sample, group: int) -> MomentCovariance:
    """Gamma under normal theory. With gaps it is the saturated model's inverse information."""
    layout, moments = MomentLayout(sample.coding), sample.groups[group]
    if moments.gaps is None:
        p = len(layout.columns)
        return _CompleteNormal(moments.cov[:p, :p], layout)
    saturated = SaturatedLikelihood(moments)
    at = np.append(saturated.at[layout.owner, -1], saturated.at[layout.left, layout.right])
    unit = layout.stack(saturated.sd, np.outer(saturated.sd, saturated.sd))
    return Dense(2 * saturated.inverse[np.ix_(at, at)] * np.outer(unit, unit))
