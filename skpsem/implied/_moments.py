"""A group's RAM matrices and the moments of all its variables, at one parameter vector."""

import numpy as np

from skpsem._frozen import cached_property
from skpsem._typing import Floats
from skpsem.implied._kernels.matrices import as_matrix, find_sources
from skpsem.model._table import Kind, ParameterTable


class Implied:
    """eta = alpha + B eta + zeta with Cov zeta = Phi; observed variables come first.

    `totals` are the table's, from `ParameterTable.totals`. They may be complex, for derivatives.
    """

    def __init__(self, table: ParameterTable, totals: Floats, group: int) -> None:
        self.table, self.totals, self.group = table, totals, group
        self.p, self.size = table.n_modelled, len(table.variables)

    def _cells(self, kind: Kind) -> tuple[np.ndarray, np.ndarray, Floats]:
        rows, left, right = self.table.records.of_kind(kind, self.group)
        return left, right, self.totals[rows]

    @cached_property
    def paths(self) -> Floats:
        return as_matrix(self.table.records, Kind.PATH, self.group, self.totals)

    @cached_property
    def intercepts(self) -> Floats:
        left, _, values = self._cells(Kind.INTERCEPT)
        values = values[left.argsort()]
        if self.table.covariate_means:
            values[self._covariates] = self.table.covariate_means[self.group]
        return values

    @cached_property
    def _covariates(self) -> np.ndarray:
        return np.flatnonzero(self.table.is_covariate)

    @cached_property
    def given(self) -> "Implied":
        """The outcomes and the factors where the covariates are zero."""
        part = self.table.outcome_part
        return Implied(part.table, self.totals[part.rows], self.group)

    @cached_property
    def covariate_effects(self) -> Floats:
        """Each covariate's total effects, in a column, on the variables of `given`."""
        left, right, values = self._cells(Kind.PATH)
        is_slope, kept = np.isin(right, self._covariates), self.table.outcome_part.variables
        at = kept.searchsorted(left[is_slope]), self._covariates.searchsorted(right[is_slope])
        slopes = np.zeros((len(kept), len(self._covariates)), dtype=values.dtype)
        slopes[at] = values[is_slope]
        return self.given.propagate(slopes)

    def _with_effects(self, covariates: Floats) -> Floats:
        """Return all variables' parts that are due to these covariates, both in the last axis."""
        values = np.zeros((*covariates.shape[:-1], self.size), dtype=self.totals.dtype)
        values[..., self._covariates] = covariates
        values[..., self.table.outcome_part.variables] = covariates @ self.covariate_effects.T
        return values

    @cached_property
    def scales(self) -> Floats:
        left, _, values = self._cells(Kind.SCALE)
        scales = np.ones(self.size, dtype=values.dtype)
        if self.table.schema.is_conditional:  # they scale the responses given the covariates
            scales[self.table.outcome_part.variables] = self.given.scales
            return scales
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
        return find_sources(self.table.records, self.group)

    @cached_property
    def total_effects(self) -> Floats:
        """The columns of (I - B)^-1 - I that belong to `sources`; the others are zero."""
        if self.table.schema.is_conditional:
            kept, is_inner = (
                self.table.outcome_part.variables,
                ~np.isin(self.sources, self._covariates),
            )
            effects = np.zeros((self.size, len(self.sources)), dtype=self.totals.dtype)
            effects[np.ix_(kept, is_inner)] = self.given.total_effects
            effects[np.ix_(kept, ~is_inner)] = self.covariate_effects[
                :, np.isin(self._covariates, self.sources)
            ]
            return effects
        direct = self.paths.take(self.sources, 1)
        if not np.count_nonzero(inner := direct.take(self.sources, 0)):
            return direct
        return direct @ np.linalg.inv(np.eye(len(inner)) - inner)

    def propagate(self, values: Floats) -> Floats:
        """Multiply a vector or a matrix by (I - B)^-1."""
        return values + self.total_effects @ values.take(self.sources, 0)

    @cached_property
    def residual_cov(self) -> Floats:
        """Phi, with the variances that the scale factors of ordinal columns imply."""
        matrix = as_matrix(self.table.records, Kind.COVARIANCE, self.group, self.totals)
        if self.table.covariate_roots:
            root = self.table.covariate_roots[self.group]
            matrix[np.ix_(self._covariates, self._covariates)] = root.T @ root
        elif self.table.schema.is_conditional:
            matrix[np.ix_(*[self.table.outcome_part.variables] * 2)] = self.given.residual_cov
        elif np.count_nonzero(self.table.is_derived_variance):
            ordinal = np.unique(self.table.left[self.table.is_derived_variance])
            effects = self.propagate(np.eye(self.size))[ordinal]
            # Under theta only the continuous variables of `make_sem` come here.
            whole = 1 if self.table.is_theta else self.scales[ordinal] ** -2
            rest = whole - ((effects @ matrix) * effects).sum(axis=1)
            matrix[ordinal, ordinal] = np.linalg.solve(effects[:, ordinal] ** 2, rest)
        return matrix

    @cached_property
    def mean(self) -> Floats:
        if not self.table.covariate_means:
            return self.propagate(self.intercepts)
        mean = self._with_effects(self.table.covariate_means[self.group])
        mean[self.table.outcome_part.variables] += self.given.mean
        return mean

    @cached_property
    def cov(self) -> Floats:
        if self.table.covariate_roots:
            root = self._with_effects(self.table.covariate_roots[self.group])
            cov = root.T @ root
            cov[np.ix_(*[self.table.outcome_part.variables] * 2)] += self.given.cov
            return cov
        cov = self.propagate(self.propagate(self.residual_cov).T)
        return (cov + cov.T) / 2

    @cached_property
    def variances(self) -> Floats:
        """The diagonal of `cov`, without that matrix where the covariates may be many."""
        if not self.table.covariate_roots:
            return self.cov.diagonal()
        explained = self.table.covariate_roots[self.group] @ self.covariate_effects.T
        variances = self.residual_variances.copy()
        variances[self.table.outcome_part.variables] = self.given.variances + (explained**2).sum(
            axis=0
        )
        return variances

    @cached_property
    def residual_variances(self) -> Floats:
        """The same for `residual_cov`."""
        if not self.table.covariate_roots:
            return self.residual_cov.diagonal()
        root, variances = (
            self.table.covariate_roots[self.group],
            np.zeros(self.size, self.totals.dtype),
        )
        variances[self._covariates] = np.einsum("ij,ij->j", root, root)
        variances[self.table.outcome_part.variables] = self.given.residual_variances
        return variances

    @property
    def observed_cov(self) -> Floats:
        return self.cov[: self.p, : self.p]

    def on_sample_scale(self) -> tuple[Floats, Floats, tuple[Floats, ...]]:
        """Return the mean, covariances and thresholds, with ordinal columns standardized."""
        if not self.table.schema.categories:
            return (
                self.table.summed_means(self.mean[: self.p]),
                self.observed_cov,
                (np.zeros(0),) * self.p,
            )
        mean, scales = self.mean[: self.p], self.scales[: self.p]
        thresholds = tuple(
            d * (t - m) for t, m, d in zip(self.thresholds, mean, scales, strict=True)
        )
        is_ordinal = np.array([len(cuts) > 0 for cuts in thresholds])
        return mean * ~is_ordinal, self.observed_cov * np.outer(scales, scales), thresholds


def implied_groups(table: ParameterTable, theta: Floats) -> list[Implied]:
    totals = table.totals(theta)
    return [Implied(table, totals, group) for group in range(table.n_groups)]
