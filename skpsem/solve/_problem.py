"""A parameter table, a sample and a loss, as what the kernels minimize."""

from functools import cached_property

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.model._table import Kind, ParameterTable
from skpsem.sample._sample import Sample
from skpsem.solve._basis import FactorBasis
from skpsem.solve._centring import Centring
from skpsem.solve._kernels.group import GroupLoss
from skpsem.solve._kernels.objective import Objective
from skpsem.solve._loss import Loss
from skpsem.solve._terms import Cells, least_squares_term, likelihood_term

# With more patterns of gaps than this, FIML steps on the curvature of complete data.
_FEW_PATTERNS = 12


class Problem:
    """The loss as a function of theta in the solver's form, which is that of `centring`.

    Parameters
    ----------
    form : {"reduced", "centred", "model"}
        "reduced" is for solving: saturated means are dropped where they can be. The others have
        every parameter and the exact curvature; "model" does not centre.
    """

    def __init__(
        self, table: ParameterTable, sample: Sample, loss: Loss, form: str = "reduced"
    ) -> None:
        self.table, self.sample, self.loss, self.form = table, sample, loss, form
        self.means = np.array([group.mean[: len(table.observed)] for group in sample.groups])
        may_drop = form == "reduced" and loss.separates_means and not sample.coding.has_ordinal
        self.centring = Centring(
            FactorBasis(table, form != "model"),
            self.means * (form != "model"),
            np.sqrt(sample.groups[0].cov.diagonal()[: len(table.observed)]),
            may_drop,
        )
        self.centres = self.means - self.centring.shift
        self.cells = [
            Cells(self.centring.table, group, None if self.centring.is_dropped else centre)
            for group, centre in enumerate(self.centres)
        ]

    @cached_property
    def terms(self) -> list[GroupLoss]:
        return [self._term(group) for group in range(self.table.n_groups)]

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.terms, self.table.n_parameters)

    def _term(self, group: int) -> GroupLoss:
        cells, moments = self.cells[group], self.sample.groups[group]
        if not self.loss.is_likelihood:
            return least_squares_term(cells, self.sample, group, self.loss.operator(group))
        is_few = moments.gaps is None or len(moments.gaps.counts) <= _FEW_PATTERNS
        by_pattern = is_few or self.form != "reduced"
        share = self.sample.shares[group]
        return likelihood_term(cells, moments, share, self.loss.name == "fiml", by_pattern)

    @cached_property
    def is_known(self) -> Bools:
        """The entries that equal sample moments at every solution, and so need no solving."""
        table, is_known = self.table, np.zeros(self.table.n_parameters, dtype=bool)
        if self.centring.is_dropped:
            is_known[self.centring.entries] = True
        if self.loss.name == "ml" and self.form == "reduced":
            rows = table.is_covariate_moment & table.is_covariance
            is_known[table.index[rows]] = True
        return is_known

    def bounds(self, sd: Floats, is_unanchored: bool) -> tuple[Floats, Floats]:
        """The bounds of theta. A floor under the sum of two entries is not among them."""
        table = self.table
        lower, upper = table.lower[table.first_row], table.upper[table.first_row]
        base = np.where(table.base < 0, -1, table.index[table.base])
        floors = variance_floors(table, sd) - table.fixed_totals
        is_single = (table.index >= 0) != (base >= 0)
        np.maximum.at(lower, np.maximum(table.index, base)[is_single], floors[is_single])
        if is_unanchored or np.isfinite(table.min_variance):
            self._bound_correlations(lower, upper)
        return np.minimum(lower, upper), upper

    def _bound_correlations(self, lower: Floats, upper: Floats) -> None:
        """Where two variances are fixed, keep their covariance a proper one.

        Otherwise a penalty on loadings is escaped by tiny loadings and a huge covariance.
        """
        table = self.table
        is_fixed = table.is_variance & (table.index < 0) & (table.base < 0) & (table.value > 0)
        sd = np.full((table.n_groups, len(table.variables)), np.inf)
        sd[table.group[is_fixed], table.left[is_fixed]] = np.sqrt(table.value[is_fixed])
        rows = np.flatnonzero(table.is_covariance & (table.index >= 0))
        largest = sd[table.group[rows], table.left[rows]] * sd[table.group[rows], table.right[rows]]
        np.maximum.at(lower, table.index[rows], -largest)
        np.minimum.at(upper, table.index[rows], largest)


def variance_floors(table: ParameterTable, sd: Floats) -> Floats:
    """The least total of each row, given each variable's standard deviation."""
    floor = table.min_variance * (sd[table.left] ** 2 if table.min_variance_is_relative else 1)
    has_base = (table.base >= 0) & (table.index[table.base] >= 0)
    return np.where(table.is_variance & ((table.index >= 0) | has_base), floor, -np.inf)


def natural_units(table: ParameterTable, sd: Floats) -> Floats:
    """The size of each row's parameter when it is 1 on the standardized scale."""
    left, right = sd[table.left], sd[table.other_variable]
    units = np.where(table.is_path, left / right, left)
    units = np.where(table.is_covariance, left * right, units)
    return np.where(table.kind == Kind.SCALE, 1 / left, units)
