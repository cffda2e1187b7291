"""A parameter table, a sample and a loss, as what the kernels minimize."""

from math import isfinite

import numpy as np

from skpsem._frozen import cached_property
from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._basis import FactorBasis
from skpsem.implied._cells import Cells
from skpsem.implied._centring import Centring
from skpsem.methods._base import EstimationMethod
from skpsem.methods._kernels.group import GroupLoss
from skpsem.methods._kernels.objective import Objective
from skpsem.model._table import ParameterTable
from skpsem.moments._layout import count_positions
from skpsem.moments._sample import Sample
from skpsem.optimize._covariates import with_covariate_moments
from skpsem.optimize.constraints._kernels.bounds import entry_bounds


class Problem:
    """The loss as a function of theta in the solver's form, which is that of `centring`.

    Parameters
    ----------
    form : {"reduced", "centred", "model"}
        "reduced" is for solving: saturated means are dropped where they can be. The others have
        every parameter and the exact curvature; "model" does not centre.
    """

    def __init__(
        self, table: ParameterTable, sample: Sample, method: EstimationMethod, form: str = "reduced"
    ) -> None:
        table = with_covariate_moments(table, sample)
        self.table, self.sample, self.method, self.form = table, sample, method, form
        self.means = np.array([group.mean[: len(table.observed)] for group in sample.groups])
        may_drop = form == "reduced" and method.separates_means and not sample.coding.has_ordinal
        self.centring = Centring(
            FactorBasis(table, form != "model"),
            np.zeros_like(self.means) if form == "model" else self.means,
            sample.groups[0].variances[: len(table.observed)],
            may_drop,
        )
        self.centres = self.means - self.centring.shift
        self.cells = [
            Cells(self.centring.table, group, None if self.centring.is_dropped else centre)
            for group, centre in enumerate(self.centres)
        ]

    @cached_property
    def terms(self) -> list[GroupLoss]:
        exact = self.form != "reduced"
        return [self.method.kernel(one, self.sample, g, exact) for g, one in enumerate(self.cells)]

    @cached_property
    def objective(self) -> Objective:
        return Objective(self.terms, self.table.n_parameters)

    @cached_property
    def entries(self) -> list[Ints]:
        """By group, the entries of theta that its loss or its moments draw on."""
        pairs = zip(self.terms, self.cells, strict=True)
        return [np.union1d(term.entries, cells.links[2]) for term, cells in pairs]

    @cached_property
    def is_known(self) -> Bools:
        """The entries that equal sample moments at every solution, and so need no solving."""
        table, is_known = self.table, np.zeros(self.table.n_parameters, dtype=bool)
        if self.centring.is_dropped:
            is_known[self.centring.entries] = True
        is_apart = self.method.reproduces_moments or table.schema.is_conditional
        if is_apart and self.form == "reduced" and table.has_covariates:
            rows = table.is_covariate_moment & table.is_covariance
            is_known[table.index[rows]] = True
        return is_known

    @cached_property
    def most_moments(self) -> int:
        """A bound on the sample's moments. No model with more parameters is identified."""
        p, n_categories = len(self.table.observed), self.sample.coding.n_categories
        return len(self.cells) * count_positions(p, n_categories)

    def bounds(self, sd: Floats, is_unanchored: bool) -> tuple[Floats, Floats]:
        """Return the bounds of theta. A floor under the sum of two entries is not among them."""
        table = self.table
        lower, upper = entry_bounds(table, sd, is_unanchored or isfinite(table.min_variance))
        entries, values = self.method.closed_forms(table, self.sample)
        lower[entries] = upper[entries] = values
        return np.minimum(lower, upper), upper
