"""Full-information maximum likelihood for rows with gaps (Arbuckle 1996)."""

import numpy as np

from skpsem.exceptions import OptionError
from skpsem.implied._cells import Cells
from skpsem.implied._moments import Implied
from skpsem.methods._kernels.group import GroupLoss
from skpsem.methods._kernels.incomplete import IncompleteLikelihood
from skpsem.methods._normal import NormalML, second_moments
from skpsem.model._table import ParameterTable
from skpsem.moments._gamma import Gamma, Operator
from skpsem.moments._sample import Sample
from skpsem.moments.missing._em import as_patterns

# With more patterns of gaps than this, the solver steps on the curvature of complete data.
FEW_PATTERNS = 12


class FIML(NormalML):
    """The loss is -2 / N times the observed cells' log-likelihood ratio to the saturated model."""

    name = "fiml"
    title = "full-information maximum likelihood"
    models_gaps = True
    separates_means = reproduces_moments = False

    @classmethod
    def suits(cls, sample: Sample) -> bool:
        return sample.missing == "fiml"

    def kernel(self, cells: Cells, sample: Sample, group: int, exact: bool) -> GroupLoss:
        gaps = sample.groups[group].gaps
        if gaps is None:
            return super().kernel(cells, sample, group, exact)
        patterns, second = as_patterns(gaps), second_moments(cells, sample.groups[group])
        saturated = patterns.em_step(second)[1]
        if not np.isfinite(saturated):
            saturated = patterns.em_step(np.diag(np.diag(second)))[1]
        by_pattern = exact or len(gaps.counts) <= FEW_PATTERNS
        return IncompleteLikelihood(
            cells.ram(1), cells.links, sample.shares[group], second, saturated, patterns, by_pattern
        )

    def estimating_weight(self, implied: Implied, gamma: Gamma) -> Operator:
        return gamma.information

    def baseline_loss(self, table: ParameterTable, sample: Sample) -> None:
        return None

    def default_test(self, sample: Sample) -> str:
        return "yuan_bentler"

    def check_test(self, test: str, sample: Sample) -> None:
        if test != "yuan_bentler":
            raise OptionError(
                f"test={test!r} is for a loss in the sample moments. Under missing='fiml' use "
                "test='yuan_bentler', its counterpart for rows with gaps."
            )
