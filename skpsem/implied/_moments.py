"""A group's RAM matrices and the moments of all its variables, at one parameter vector."""

from functools import cached_property

import numpy as np

from skpsem._typing import Floats
from skpsem.model._table import Kind, ParameterTable


class Implied:
    """eta = alpha + B eta + zeta with Cov zeta = Phi; observed variables come first.

    `totals` are the table's, from `ParameterTable.totals`. They may be complex, for derivatives.
    """

    def __init__(self, table: ParameterTable, totals: Floats, group: int) -> None:
        self.table, self.totals, self.group = table, totals, group
        self.p, self.size = table.n_modelled, len(table.variables)

    def _cells(self, kind: Kind) -> tuple[np.ndarray, np.ndarray, Floats]:
        rows = self.table.kind == int(kind)
        if self.table.n_groups > 1:
            rows &= self.table.group == self.group
        return self.table.left[rows], self.table.right[rows], self.totals[rows]

    @cached_property
    def paths(self) -> Floats:
        left, right, values = self._cells(Kind.PATH)
        matrix = np.zeros((self.size, self.size), dtype=values.dtype)
        matrix[left, right] = values
        return matrix

    @cached_property
    def intercepts(self) -> Floats:
        left, _, values = self._cells(Kind.INTERCEPT)
        return values[np.argsort(left)]

    @cached_property
    def scales(self) -> Floats:
        left, _, values = self._cells(Kind.SCALE)
        scales = np.ones(self.size, dtype=values.dtype)
        # Outside the model's domain a variance is negative, and has no scale.
        with np.errstate(invalid="ignore", divide="ignore"):
            scales[left] = self.cov[left, left] ** -0.5 if self.table.is_theta else values
        return scales

    @cached_property
    def thresholds(self) -> tuple[Floats, ...]:
        left, number, values = self._cells(Kind.THRESHOLD)
        starts = np.cumsum(np.bincount(left, minlength=self.p))[:-1]
        return tuple(np.split(values[np.lexsort((number, left))], starts))

    @cached_property
    def sources(self) -> np.ndarray:
        return np.bincount(self._cells(Kind.PATH)[1]).nonzero()[0]

    @cached_property
    def total_effects(self) -> Floats:
        """The columns of (I - B)^-1 - I that belong to `sources`; the others are zero."""
        direct = self.paths[:, self.sources]
        return direct @ np.linalg.inv(np.eye(len(self.sources)) - direct[self.sources])

    def propagate(self, values: Floats) -> Floats:
        """Multiply a vector or a matrix by (I - B)^-1."""
        return values + self.total_effects @ values[self.sources]

    @cached_property
    def residual_cov(self) -> Floats:
        """Phi, with the variances that the scale factors of ordinal columns imply."""
        left, right, values = self._cells(Kind.COVARIANCE)
        matrix = np.zeros((self.size, self.size), dtype=values.dtype)
        matrix[left, right] = matrix[right, left] = values
        if self.table.is_derived_variance.any():
            ordinal = np.unique(self.table.left[self.table.is_derived_variance])
            effects = self.propagate(np.eye(self.size))[ordinal]
            # Under theta only the continuous variables of `make_sem` come here.
            whole = 1 if self.table.is_theta else self.scales[ordinal] ** -2
            rest = whole - ((effects @ matrix) * effects).sum(axis=1)
            matrix[ordinal, ordinal] = np.linalg.solve(effects[:, ordinal] ** 2, rest)
        return matrix

    @cached_property
    def mean(self) -> Floats:
        return self.propagate(self.intercepts)

    @cached_property
    def cov(self) -> Floats:
        cov = self.propagate(self.propagate(self.residual_cov).T)
        return (cov + cov.T) / 2

    @property
    def observed_cov(self) -> Floats:
        return self.cov[: self.p, : self.p]

    def on_sample_scale(self) -> tuple[Floats, Floats, tuple[Floats, ...]]:
        """Return the mean, covariances and thresholds, with ordinal columns standardized."""
        if not self.table.schema.categories:
            return self.mean[: self.p], self.observed_cov, (np.zeros(0),) * self.p
        mean, scales = self.mean[: self.p], self.scales[: self.p]
        thresholds = tuple(
            d * (t - m) for t, m, d in zip(self.thresholds, mean, scales, strict=True)
        )
        is_ordinal = np.array([len(cuts) > 0 for cuts in thresholds])
        return mean * ~is_ordinal, self.observed_cov * np.outer(scales, scales), thresholds


def implied_groups(table: ParameterTable, theta: Floats) -> list[Implied]:
    totals = table.totals(theta)
    return [Implied(table, totals, group) for group in range(table.n_groups)]
