"""All that a fit is: the stages' values, and which point of the path was chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._typing import Bools, Floats
from skpsem.implied._basis import FactorBasis
from skpsem.implied._moments import Implied, implied_groups
from skpsem.implied._units import natural_units
from skpsem.methods._base import EstimationMethod
from skpsem.methods._uninformed import uninformed_entries, unknown_rows
from skpsem.model._table import ParameterTable
from skpsem.moments._sample import Sample
from skpsem.optimize.constraints._proper import Faults, improprieties
from skpsem.optimize.path._path import Path, PathRequest
from skpsem.penalties._distinct import DistinctValues, distinct_values
from skpsem.penalties._registry import STEPWISE


@dataclass(frozen=True)
class Choice(Frozen):
    """How a point is chosen: by the selector, among those nearest to any values given."""

    selector: str = "bic"
    ebic_gamma: float = 0.5
    lam: Any = None
    delta: Any = None
    step: int | None = None
    prefers_proper: bool = False  # a fit that was stored without this keeps its choices
    fdr: float = 0.05
    refine: bool = False

    @property
    def criterion(self) -> str:
        """What ranks the points of the path. The false discovery rate starts from BIC's."""
        return "bic" if self.selector == "fdr" else self.selector

    @property
    def names_a_point(self) -> bool:
        return not (self.lam is None and self.delta is None and self.step is None)


@dataclass(frozen=True, eq=False)
class Fit(Frozen):
    table: ParameterTable
    sample: Sample
    method: EstimationMethod
    request: PathRequest
    path: Path
    measures: Mapping[str, np.ndarray]  # by point: df, n_nonzero, criteria and fold scores
    choice: Choice
    index: int
    inclusion: Floats | None = None  # by term, the probabilities that "fdr" selected by
    # Where a path was cut, any criterion that charges this for a parameter is past its minimum.
    settled_cost: float = np.inf

    @property
    def theta(self) -> Floats:
        return self.path.theta[self.index]

    @property
    def df(self) -> float:
        return float(self.measures["df"][self.index])

    @property
    def is_stepwise(self) -> bool:
        return self.request.penalty in STEPWISE

    @cached
    def is_selectable(self) -> Bools:
        """The entries of theta that the penalty or the search acts on."""
        return self.table.is_penalized if self.is_stepwise else self.path.penalties.acts_on

    @cached
    def is_term(self) -> Bools:
        """Which terms of the path's penalties the penalty or the search decides on."""
        return self.table.is_penalized if self.is_stepwise else self.path.penalties.kind != 0

    @cached
    def n_candidates(self) -> int:
        """How many more parameters the largest model has than the smallest."""
        if self.path.penalties.couplings is None:
            return int(np.count_nonzero(self.is_term))
        return self.table.n_parameters - distinct_values(self.path.penalties, self.is_term).count

    def traced(self) -> "Fit":
        """Return the fit without a refitted last row, at its first point if that was chosen."""
        if not self.path.ends_in_refit:
            return self
        measures = {name: values[:-1] for name, values in self.measures.items()}
        index = 0 if self.path.is_refit(self.index) else self.index
        path = self.path.traced()
        return replace(self, path=path, measures=measures, index=index, inclusion=None)

    def distinct_at(self, point: int) -> DistinctValues:
        """Return what a point of the path leaves free."""
        penalties = self.path.penalties
        is_zero = penalties.sizes(self.path.theta[point]) == 0
        return distinct_values(penalties, self.is_term & is_zero)

    @cached
    def distinct(self) -> DistinctValues:
        return self.distinct_at(self.index)

    @cached
    def active(self) -> Bools:
        """The entries that the chosen point does not hold at zero or at a target."""
        penalties = self.path.penalties
        if penalties.couplings is None:
            return ~self.is_term | (self.theta != penalties.target)
        return self.distinct.active

    @cached
    def is_uninformed(self) -> Bools:
        """The entries that rest only on moments which their group lacks. They are no parameters."""
        return uninformed_entries(self.table, self.sample.lacks)

    def blanks(self, totals: bool = False) -> Floats:
        """Return by row NaN where its value is a mere stand-in, else 0, to add to a report."""
        if self.sample.lacks is None:
            return np.zeros(len(self.table.kind))
        return np.where(unknown_rows(self.table, self.sample.lacks, totals), np.nan, 0)

    @cached
    def unit(self) -> Floats:
        return natural_units(self.table, self.path.sd)[self.table.first_row]

    @cached
    def implied(self) -> Sequence[Implied]:
        return implied_groups(self.table, self.theta)

    @cached
    def faults(self) -> Faults:
        """What is improper at the chosen point. An origin of time far outside the data is not."""
        basis = FactorBasis(self.table)
        groups = self.implied if basis.table is self.table else None
        return improprieties(basis.table, basis.to_solver(self.theta), self.path.sd, groups)

    @property
    def why_not_chi_square(self) -> str:
        """What keeps the plain test statistic from being chi-square; empty if nothing does."""
        return self.method.why_not_chi_square(self.sample)

    @property
    def has_mean_structure(self) -> bool:
        """Whether lavaan would model the means."""
        table, sample = self.table, self.sample
        has_gaps = sample.has_gaps or sample.handling.missing == "fiml"
        needs_means = table.n_groups > 1 or has_gaps or sample.coding.has_ordinal
        needs_means |= table.has_levels
        return sample.source != "covariances" and (table.states_means or needs_means)
