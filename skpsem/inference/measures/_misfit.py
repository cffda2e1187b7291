"""Each group's sample and implied moments, and the indices that average their differences."""

from functools import cached_property

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.implied._moments import Implied
from skpsem.inference._fit import Fit
from skpsem.inference._kernels.averages import average_residuals
from skpsem.moments._gamma import Operator
from skpsem.moments._layout import MomentLayout
from skpsem.moments._sample import GroupSample

_AVERAGES = "rmr", "srmr_bentler", "crmr", "srmr_mplus"


class GroupMisfit:
    """The vectors `sample` and `model`. Moments that the group lacks are zero in both."""

    def __init__(self, layout: MomentLayout, moments: GroupSample, implied: Implied) -> None:
        self.layout, self.moments, self.implied = layout, moments, implied
        own = layout.as_fitted(moments, moments.mean, moments.cov, moments.thresholds)
        fitted = layout.as_fitted(moments, *implied.on_sample_scale())
        with np.errstate(invalid="ignore"):
            self._sd = np.array([layout.scales(moments, own[1]), layout.scales(moments, fitted[1])])
        self._vectors = np.where(self.exists, [layout.stack(*own), layout.stack(*fitted)], 0)
        self.sample, self.model = self._vectors
        self.residuals = self.sample - self.model

    @cached_property
    def exists(self) -> Bools:
        layout, is_observed = self.layout, self.moments.is_observed
        is_seen = np.concatenate(
            (is_observed.diagonal()[layout.owner], is_observed[layout.left, layout.right])
        )
        return is_seen & ~(layout.is_lacking(self.moments) | layout.is_unweighed(self.moments))

    def averages(self, with_means: bool) -> list[float]:
        """Return each of `_AVERAGES`, with the first moments and without."""
        return average_residuals(self.layout, self.exists, self._vectors, self._sd, with_means)

    def weighted_squares(self, weight: Operator, with_means: bool, is_apart: bool) -> Floats:
        """Return r'Wr and s'Ws. Unless W keeps unmodelled means apart, they are profiled."""
        vectors, first = np.array([self.residuals, self.sample]), self.layout.n_first
        if not with_means:
            vectors[:, :first] = 0
        if not (with_means or is_apart):
            rows = weight.times(np.eye(first, self.layout.size))
            vectors[:, :first] = -np.linalg.lstsq(rows[:, :first], rows @ vectors.T, rcond=None)[
                0
            ].T
        return (weight.times(vectors) * vectors).sum(axis=1)


def misfits(fit: Fit) -> list[GroupMisfit]:
    """Return each group's; none if the fit has no vector of all columns' moments."""
    if fit.table.schema.omits_covariates or fit.table.has_levels:
        return []
    layout = MomentLayout(fit.sample.coding)
    return [GroupMisfit(layout, *pair) for pair in zip(fit.sample.groups, fit.implied, strict=True)]


def residual_indices(fit: Fit, groups: list[GroupMisfit]) -> dict[str, float]:
    names = [name + suffix for name in _AVERAGES for suffix in ("", "_nomean")]
    if not groups:
        return dict.fromkeys(names, np.nan)
    values = fit.sample.shares @ [group.averages(fit.has_mean_structure) for group in groups]
    if fit.sample.coding.has_ordinal:  # Mplus has another definition for those
        values[-2:] = np.nan
    return dict(zip(names, values.tolist(), strict=True))
