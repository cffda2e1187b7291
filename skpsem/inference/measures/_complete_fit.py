"""The chi-square that ML would give on complete, continuous rows, and the bias in it.

Fit indices built on these estimate what they do under ML, where those of the fit's own statistic
depend on the thresholds (Savalei 2021) or on the gaps (Zhang and Savalei 2023).
"""

from collections.abc import Sequence

import numpy as np

from skpsem._matrices import smallest_eigenvalue
from skpsem._typing import Floats
from skpsem.implied._normal import invert
from skpsem.inference._point import Point
from skpsem.inference.errors._projection import Projection, estimating_weights, sample_weights
from skpsem.moments._gamma import Operator
from skpsem.moments._layout import MomentLayout

_SINGULAR = 1e-10  # an eigenvalue of a correlation matrix whose logarithm would be noise


class _CorrelationWeight:
    """The normal weight over correlations alone."""

    def __init__(self, correlations: Floats, layout: MomentLayout) -> None:
        self.precision, self.layout = invert(correlations)[0], layout

    def times(self, vectors: Floats) -> Floats:
        layout, result = self.layout, np.zeros_like(vectors)
        for row, vector in zip(result, vectors, strict=True):
            product = self.precision @ layout.unstack(vector) @ self.precision
            row[layout.n_first :] = product[layout.left, layout.right]
        return result


def complete_statistic(point: Point) -> tuple[float, float]:
    """Return the statistic, and its mean if the model holds. NaN without a normal likelihood."""
    sample, p = point.sample, point.table.n_modelled
    if sample.coding.covariates:  # these indices are defined for normal columns alone
        return np.nan, np.nan
    layout, total = MomentLayout(sample.coding), 0.0
    implied = [group.on_sample_scale()[:2] for group in point.fit.implied]
    matrices = [group.cov[:p, :p] for group in sample.groups] + [cov for _, cov in implied]
    # Complete rows cannot be imagined for a column that a group was not given.
    if not all(group.is_observed.diagonal()[:p].all() for group in sample.groups):
        return np.nan, np.nan
    is_mixed = layout.has_ordinal and not layout.is_ordinal.all()
    if (
        is_mixed
        or sample.is_singular
        or not all(smallest_eigenvalue(m) > _SINGULAR for m in matrices)
    ):
        return np.nan, np.nan
    for moments, (mean, cov) in zip(sample.groups, implied, strict=True):
        precision, log_det = invert(cov)
        sample_cov, misfit = moments.cov[:p, :p], moments.mean[:p] - mean
        spread = np.vdot(precision, sample_cov + np.outer(misfit, misfit))
        total += moments.n * float(spread + log_det - invert(sample_cov)[1] - p)

    metrics: Sequence[Operator] = (
        [_CorrelationWeight(cov, layout) for _, cov in implied]
        if layout.has_ordinal
        else sample_weights(point)
    )
    gammas = point.analysis.gammas
    whole = sum(gamma.trace(metric) for gamma, metric in zip(gammas, metrics, strict=True))
    projection = Projection(point, gammas, estimating_weights(point))
    return max(total, 0.0), whole + projection.trace_change(metrics)
