"""What the model leaves unexplained: of the moments, and of each variable's variance."""

from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import check_choice
from skpsem._typing import Floats
from skpsem.inference._fit import Fit
from skpsem.inference._frames import by_group
from skpsem.inference._point import Point
from skpsem.inference.errors._projection import Projection, estimating_weights
from skpsem.moments._layout import MomentLayout

KINDS = ("raw", "correlation", "normalized", "standardized")


def r_squared(fit: Fit) -> pd.Series:
    table = fit.table
    outcomes = np.unique(table.left[table.is_path & table.is_reported & ~table.is_weight])
    shares = []
    for implied in fit.implied:
        residual, total = implied.residual_variances[outcomes], implied.variances[outcomes]
        is_known = (total > 0) & (residual >= 0) & table.is_present[implied.group, outcomes]
        shares.append(1 - residual / np.where(is_known, total, np.nan))
    return by_group(fit, shares, [table.variables[outcome] for outcome in outcomes])


def residuals(point: Point, kind: str, of: str) -> Any:
    check_choice("kind", kind, KINDS)
    check_choice("of", of, ("covariance", "mean"))
    fit, layout = point.fit, MomentLayout(point.sample.coding)
    vectors = []
    for moments, implied in zip(fit.sample.groups, fit.implied, strict=True):
        sample = layout.of(moments.without_stand_ins())
        fitted = layout.as_fitted(moments, *implied.on_sample_scale())
        model = layout.stack(*fitted)
        if kind == "correlation":
            own = layout.as_fitted(moments, moments.mean, moments.cov, moments.thresholds)
            sd, model_sd = layout.scales(moments, own[1]), layout.scales(moments, fitted[1])
            sample = sample / layout.stack(sd, np.outer(sd, sd))
            model = model / layout.stack(sd, np.outer(model_sd, model_sd))
        vectors.append(np.where(layout.of_covariates, 0, sample - model))
    if kind in ("normalized", "standardized"):
        whole, left = _variances(point, kind == "standardized")
        # A moment that the model reproduces by construction has no residual to scale.
        vectors = [
            np.where(v > 1e-9 * w, vector / np.sqrt(np.abs(v) + 1e-300), 0 * np.abs(vector))
            for vector, w, v in zip(vectors, whole, left, strict=True)
        ]
    if of == "covariance":
        return by_group(fit, [layout.unstack(v) for v in vectors], layout.columns, layout.columns)
    names = [name.removesuffix("<-1") for name in layout.names[: layout.n_first]]
    return by_group(fit, [vector[: layout.n_first] for vector in vectors], names)


def _variances(point: Point, of_residuals: bool) -> tuple[list[Floats], list[Floats]]:
    """By group, the sample moments' variances, and those to divide the residuals by."""
    sample = point.sample
    is_normal = point.fit.method.assumes_normal(sample)
    gammas = [gamma.normal if is_normal else gamma for gamma in point.analysis.gammas]
    sizes = sample.shares * sample.n_effective
    whole = [gamma.diagonal() / n for gamma, n in zip(gammas, sizes, strict=True)]
    if not of_residuals:
        return whole, whole
    changes = Projection(point, gammas, estimating_weights(point)).variance_changes()
    return whole, [
        w + change / sample.n_effective for w, change in zip(whole, changes, strict=True)
    ]
