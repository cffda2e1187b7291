"""Gamma as an operator, held in the smallest form that fits."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from typing import Protocol

import numpy as np
from scipy import linalg

from skpsem._typing import Floats
from skpsem.moments._influence import gamma, gamma_roots
from skpsem.moments._layout import MomentLayout
from skpsem.moments._sample import Sample
from skpsem.moments.missing._saturated import SaturatedLikelihood

_MOST_CELLS = 40_000_000


class Operator(Protocol):
    """A symmetric matrix over the moments."""

    def times(self, vectors: Floats, /) -> Floats: ...


class MomentCovariance(Operator, Protocol):
    def diagonal(self) -> Floats: ...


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


class _FromRoots(ABC):
    """A matrix if there are fewer moments than sampled units, else its root, in blocks.

    Nothing is computed until it is used, and all models of one sample share the results.
    """

    def __init__(self, sample: Sample, size: int) -> None:
        n_units = size if sample.rows is None else len(sample.units or sample.rows)
        self._is_small, self._is_tall = size * min(size, n_units) <= _MOST_CELLS, size <= n_units

    @abstractmethod
    def _compute_roots(self) -> Iterator[Floats]: ...

    def _compute_matrix(self) -> Floats:
        return reduce(np.add, (root.T @ root for root in self._compute_roots()))

    @cached_property
    def matrix(self) -> Floats | None:
        return self._compute_matrix() if self._is_small and self._is_tall else None

    @cached_property
    def roots(self) -> list[Floats]:
        return list(self._compute_roots()) if self._is_small else []

    def _blocks(self) -> Iterable[Floats]:
        return self.roots or self._compute_roots()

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
        """Return tr(W Gamma)."""
        if self.matrix is not None:
            return float(np.trace(weight.times(self.matrix)))
        return sum(float(np.vdot(weight.times(root), root)) for root in self._blocks())

    def square_trace(self, weight: Operator) -> float:
        """Return tr((W Gamma)^2)."""
        if self.matrix is not None:
            product = weight.times(self.matrix)
            return float(np.vdot(product, product.T))
        weighted = map(weight.times, self._blocks())
        return sum(
            float(((one @ root.T) ** 2).sum()) for one in weighted for root in self._blocks()
        )


class Gamma(_FromRoots):
    """N times the covariance of one group's moments."""

    def __init__(self, sample: Sample, group: int) -> None:
        self.sample, self.group, self.moments = sample, group, sample.groups[group]
        self.layout = MomentLayout(sample.coding)
        super().__init__(sample, self.layout.size)

    def _compute_roots(self) -> Iterator[Floats]:
        return gamma_roots(self.sample, self.group)

    def _compute_matrix(self) -> Floats:
        return gamma(self.sample, self.group)

    @cached_property
    def _saturated(self) -> SaturatedLikelihood:
        return SaturatedLikelihood(self.moments)

    @cached_property
    def normal(self) -> MomentCovariance:
        """Gamma under normal theory. With gaps it is the saturated model's inverse information."""
        layout, p = self.layout, len(self.layout.columns)
        if self.moments.gaps is None:
            return _CompleteNormal(self.moments.cov[:p, :p], layout)
        saturated = self._saturated
        at = np.append(saturated.at[layout.owner, -1], saturated.at[layout.left, layout.right])
        unit = layout.stack(saturated.sd, np.outer(saturated.sd, saturated.sd))
        return Dense(2 * saturated.inverse[np.ix_(at, at)] * np.outer(unit, unit))

    @cached_property
    def information(self) -> Dense:
        """The inverse of `normal`. A pair of columns never seen together has zeros in both."""
        matrix = self.normal.times(np.eye(self.layout.size))
        is_seen = np.diag(matrix) > 0
        sd = np.sqrt(np.where(is_seen, np.diag(matrix), np.inf))
        scaled = matrix / np.outer(sd, sd) + np.diag(~is_seen)
        inverse = linalg.pinvh(scaled) if self.moments.is_singular else np.linalg.inv(scaled)
        return Dense(inverse / np.outer(sd, sd))

    @cached_property
    def saturated_trace(self) -> float:
        """tr(H^-1 M) of the saturated likelihood of rows with gaps."""
        design, saturated = self.sample.design("A robust test", self.group), self._saturated
        roots = design.roots(saturated.scores(design.rows.values))
        return sum(float(np.vdot(root @ saturated.inverse, root)) for root in roots) / 2


class ExactGamma(Gamma):
    """Gamma of ordinal and continuous columns, without taking the latter as normal."""

    def _compute_roots(self) -> Iterator[Floats]:
        return gamma_roots(self.sample, self.group, exact=True)

    _compute_matrix = _FromRoots._compute_matrix


class JointGamma(_FromRoots):
    """Gamma of all groups' moments, end to end, where clusters or strata span the groups."""

    def __init__(self, sample: Sample, exact: bool = False) -> None:
        self.sample, self._exact = sample, exact
        super().__init__(sample, len(sample.groups) * MomentLayout(sample.coding).size)

    def _compute_roots(self) -> Iterator[Floats]:
        by_group = (
            gamma_roots(self.sample, g, self._exact) for g in range(len(self.sample.groups))
        )
        return map(np.hstack, zip(*by_group, strict=True))

    def spread(self, vectors: Sequence[Floats]) -> list[Floats]:
        """Return, for each group g, the sum over groups h of sqrt(n_h / n_g) vectors_h Gamma_hg."""
        sizes = np.sqrt(self.sample.shares)
        joined = np.hstack([size * part for size, part in zip(sizes, vectors, strict=True)])
        parts = np.hsplit(self.times(joined), len(sizes))
        return [part / size for size, part in zip(sizes, parts, strict=True)]


class BlockDiagonal:
    """One operator for each group, over the moments of all groups."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self.operators = operators

    def times(self, vectors: Floats) -> Floats:
        pairs = zip(self.operators, np.hsplit(vectors, len(self.operators)), strict=True)
        return np.hstack([operator.times(np.ascontiguousarray(part)) for operator, part in pairs])
