"""What every estimation method provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skpsem._frozen import Frozen
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._design import RowScores
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import OptionError
from skpsem.implied._cells import Cells
from skpsem.implied._moments import Implied
from skpsem.methods._held_out import mean_log_likelihoods
from skpsem.methods._kernels.group import GroupLoss
from skpsem.methods._kernels.weights import Weight
from skpsem.model._table import ParameterTable
from skpsem.moments._gamma import Gamma, Operator
from skpsem.moments._sample import GroupSample, Sample


@dataclass(frozen=True, eq=False)
class EstimationMethod(Frozen, ABC):
    """A loss, with all that the solver and the inference need to know of it.

    An instance belongs to one sample, from which a least squares method takes its `weights`.
    """

    weights: tuple[Floats, ...] = ()  # by group

    name: ClassVar[str]  # in pickles
    loss: ClassVar[str]  # the value of the estimators' `loss`
    title: ClassVar[str]  # in reports
    is_likelihood: ClassVar[bool] = False
    takes_ordinal: ClassVar[bool] = False
    needs_rows: ClassVar[bool] = False  # or `acov`, to be fitted at all
    has_units: ClassVar[bool] = False  # its value changes with the columns' units
    is_affine_invariant: ClassVar[bool] = True  # nor with their linear combinations
    separates_means: ClassVar[bool] = True  # saturated means can be left out of the fit
    reproduces_moments: ClassVar[bool] = False  # those of a saturated block of columns
    models_gaps: ClassVar[bool] = False  # it fits incomplete rows, auxiliary columns and all

    @classmethod
    def suits(cls, sample: Sample) -> bool:
        """Tell whether this is the method for the sample, among those with the same `loss`."""
        return True

    @classmethod
    def prepare(
        cls, sample: Sample, given: Any = None, orders: Sequence[Sequence[str]] = ()
    ) -> Self:
        """Make the method for a sample. `given` is the estimator's `loss`, `orders` X's columns."""
        return cls()

    def argument(self, coding: Coding) -> Any:
        """Return the estimators' `loss` that gives this method again."""
        return self.loss

    @abstractmethod
    def kernel(self, cells: Cells, sample: Sample, group: int, exact: bool) -> GroupLoss:
        """Return one group's compiled loss. Unless `exact`, a bound may stand for its curvature."""

    @abstractmethod
    def moment_weight(self, implied: Implied) -> Weight:
        """Return the W for which the loss of a group is r'Wr near the implied moments."""

    def estimating_weight(self, implied: Implied, gamma: Gamma) -> Operator:
        """Return the W by which the estimates are, to first order, a projection of the moments."""
        return self.moment_weight(implied)

    def gamma(self, sample: Sample, group: int) -> Gamma:
        """Return N times the sampling covariance of a group's moments."""
        return Gamma(sample, group)

    def has_row_scores(self, sample: Sample) -> bool:
        """Tell whether the loss is a sum over rows, so that the sandwich needs no Gamma."""
        return False

    def row_scores(self, at: "GroupPoint", rows: Rows, with_mean_residuals: bool) -> RowScores:
        """Yield the gradient of each row's loss in the active parameters."""
        raise NotImplementedError

    def closed_forms(self, table: ParameterTable, sample: Sample) -> tuple[Ints, Floats]:
        """Return entries of theta whose estimates the others do not affect, and those estimates."""
        return np.zeros(0, dtype=np.intp), np.zeros(0)

    def baseline_loss(self, table: ParameterTable, sample: Sample) -> float | None:
        """Return the independence model's loss if it has a closed form, at the sample moments."""
        return None

    def held_out_scores(
        self, table: ParameterTable, sample: Sample, thetas: Floats, rows: Rows
    ) -> Floats:
        """Return the rows' mean log-likelihood at each parameter vector."""
        return mean_log_likelihoods(table, sample, thetas, rows)

    def why_poor_weight(self, sample: Sample) -> str:
        """Say what keeps the loss from weighting even complete, unweighted, normal rows best."""
        return "shrinkage" if sample.handling.shrinkage else ""

    def why_not_chi_square(self, sample: Sample) -> str:
        """Say what keeps N times the loss from being chi-square even for normal data, if anything.

        Every p-value of an unscaled statistic asks this. The answer fits into "With ... the test".
        """
        if reason := self.why_poor_weight(sample):
            return reason
        if sample.missing == "two_stage":
            return "gaps under missing='two_stage'"
        if sample.coding.design_columns:
            return "strata" if sample.coding.cluster is None else "clusters"
        return "" if sample.coding.sampling_weight is None else "survey weights"

    def assumes_normal(self, sample: Sample) -> bool:
        """Tell whether residuals are to be scaled by the Gamma of normal theory."""
        return not self.why_not_chi_square(sample)

    def can_be_robust(self, sample: Sample) -> bool:
        """Tell whether there is a Gamma for sandwich errors and scaled tests."""
        # Of given moments, normal theory still has a Gamma that corrects for a poor weight.
        return sample.has_gamma or (bool(self.why_poor_weight(sample)) and sample.source != "rows")

    @abstractmethod
    def default_errors(self, sample: Sample) -> str:
        """Return what ``se="auto"`` means."""

    def default_test(self, sample: Sample) -> str:
        """Return what ``test="auto"`` means where a scaled test is possible."""
        return "scaled_shifted" if self.why_poor_weight(sample) else "satorra_bentler"

    def check_test(self, test: str, sample: Sample) -> None:
        """Refuse a scaled test that is not defined for this method."""
        if test == "satorra_bentler_mplus" and not self.is_likelihood:
            raise OptionError(f"test={test!r} is for loss='ml'. Use test='satorra_bentler'.")
        if test == "yuan_bentler" and not self.has_row_scores(sample):
            raise OptionError(
                f"test={test!r} needs the likelihood of each row: loss='ml' on rows without "
                "shrinkage, and missing='fiml' if there are gaps. Use test='satorra_bentler'."
            )


class GroupPoint(NamedTuple):
    """One group at one parameter vector, at which `kernel` was last evaluated."""

    kernel: GroupLoss
    cells: Cells
    implied: Implied
    moments: GroupSample
    active: Bools
