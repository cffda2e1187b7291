"""Whether a fit given covariates implies the sample's shares of each ordinal category."""

from collections.abc import Sequence

import numpy as np

from skpsem._messages import listing, warn
from skpsem.exceptions import DataWarning
from skpsem.implied._moments import Implied
from skpsem.moments._layout import MomentLayout
from skpsem.moments._sample import Sample

_FAR = 0.25  # on the probit scale, where it moves a share by up to 10 points
_OUTSIDE = 1.5  # standard deviations from a covariate's mean to its origin


def warn_of_shifted_margins(sample: Sample, groups: Sequence[Implied]) -> None:
    """Thresholds are fitted at the covariates' origin, so a slope's misfit moves them elsewhere."""
    if sample.groups[0].coordinates is None:
        return
    layout, names = MomentLayout(sample.coding), dict[str, None]()
    for moments, implied in zip(sample.groups, groups, strict=True):
        assert moments.coordinates is not None
        distance = np.abs(moments.mean[layout.is_given] - moments.coordinates.origin)
        if (distance <= _OUTSIDE * np.sqrt(moments.variances[layout.is_given])).all():
            continue
        own, fitted = (moments.mean, moments.cov, moments.thresholds), implied.on_sample_scale()
        at_origin = (layout.as_fitted(moments, *side)[2] for side in (own, fitted))
        known = moments.without_stand_ins().thresholds
        for name, a, b, c, d in zip(layout.columns, known, fitted[2], *at_origin, strict=False):
            if (np.abs(a - b) > np.abs(c - d) + _FAR).any():
                names[name] = None
    if names:
        warn(
            f"The implied shares of the categories of {listing(names)} are far from the sample's, "
            "since their thresholds are fitted where the covariates are zero, away from the data. "
            "That distorts scores, draws and cross-validation. Fit with centred covariates.",
            DataWarning,
        )
