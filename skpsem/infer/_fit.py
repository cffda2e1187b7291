"""All that a fit is: the stages' values, and which point of the path was chosen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.model._table import ParameterTable
from skpsem.sample._sample import Sample
from skpsem.solve._implied import Implied, implied_groups
from skpsem.solve._loss import Loss
from skpsem.solve._path import Path, PathRequest
from skpsem.solve._penalties import STEPWISE
from skpsem.solve._problem import natural_units


@dataclass(frozen=True)
class Choice:
    """How a point is chosen: by the selector, among those nearest to any values given."""

    selector: str = "bic"
    ebic_gamma: float = 0.5
    lam: Any = None
    delta: Any = None
    step: int | None = None
    prefers_proper: bool = False  # a fit that was stored without this keeps its choices


@dataclass(frozen=True, eq=False)
class Fit:
    table: ParameterTable
    sample: Sample
    loss: Loss
    request: PathRequest
    path: Path
    measures: dict[str, np.ndarray]  # by point: df, n_nonzero, criteria and fold scores
    choice: Choice
    index: int

    @property
    def theta(self) -> Floats:
        return self.path.theta[self.index]

    @property
    def df(self) -> float:
        return float(self.measures["df"][self.index])

    @property
    def is_stepwise(self) -> bool:
        return self.request.penalty in STEPWISE

    @cached_property
    def is_selectable(self) -> Bools:
        """The entries of theta that the penalty or the search acts on."""
        return self.table.is_penalized if self.is_stepwise else self.path.penalties.kind != 0

    @cached_property
    def active(self) -> Bools:
        """The entries that count as parameters at the chosen point: the free and the nonzero."""
        return ~self.is_selectable | (self.theta != 0)

    @cached_property
    def unit(self) -> Floats:
        return natural_units(self.table, self.path.sd)[self.table.first_row]

    @cached_property
    def implied(self) -> list[Implied]:
        return implied_groups(self.table, self.theta)

    @property
    def has_mean_structure(self) -> bool:
        """Whether lavaan would model the means."""
        table, sample = self.table, self.sample
        has_gaps = sample.has_gaps or sample.handling.missing == "fiml"
        needs_means = table.n_groups > 1 or has_gaps or sample.coding.has_ordinal
        return sample.source != "covariances" and (table.states_means or needs_means)
