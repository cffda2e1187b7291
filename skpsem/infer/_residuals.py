"""What the model leaves unexplained: of the moments, and of each variable's variance."""

from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import check_choice
from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.infer._fit import Fit
from skpsem.infer._frames import by_group
from skpsem.infer._point import Point
from skpsem.model._table import Kind
from skpsem.sample._layout import MomentLayout

KINDS = ("raw", "correlation", "normalized", "standardized")


def r_squared(fit: Fit) -> pd.Series:
    table = fit.table
    outcomes = np.unique(table.left[table.kind == Kind.PATH])
    shares = []
    for implied in fit.implied:
        residual, total = np.diag(implied.residual_cov)[outcomes], np.diag(implied.cov)[outcomes]
        shares.append(1 - residual / np.where((total > 0) & (residual >= 0), total, np.nan))
    return by_group(fit, shares, [table.variables[outcome] for outcome in outcomes])


def residuals(point: Point, kind: str, of: str) -> Any:
    check_choice("kind", kind, KINDS)
    check_choice("of", of, ("covariance", "mean"))
    fit, layout = point.fit, MomentLayout(point.sample.coding)
    vectors = []
    for moments, implied in zip(fit.sample.groups, fit.implied, strict=True):
        sample, model = layout.of(moments), layout.stack(*implied.on_sample_scale())
        if kind == "correlation":
            sd = np.sqrt(np.diag(moments.cov))
            model_sd = np.sqrt(np.diag(implied.observed_cov)) * implied.scales[: implied.p]
            sample = sample / layout.stack(sd, np.outer(sd, sd))
            model = model / layout.stack(sd, np.outer(model_sd, model_sd))
        vectors.append(sample - model)
    if kind in ("normalized", "standardized"):
        whole, left = _variances(point, layout, kind == "standardized")
        # A moment that the model reproduces by construction has no residual to scale.
        vectors = [
            np.where(v > 1e-9 * w, vector / np.sqrt(np.abs(v) + 1e-300), 0.0)
            for vector, w, v in zip(vectors, whole, left, strict=True)
        ]
    if of == "covariance":
        return by_group(fit, [layout.unstack(v) for v in vectors], layout.columns, layout.columns)
    names = [name.removesuffix("<-1") for name in layout.names[: layout.n_first]]
    return by_group(fit, [vector[: layout.n_first] for vector in vectors], names)


class _NormalGamma:
    """Gamma under normal theory, without a matrix."""

    def __init__(self, cov: Floats, layout: MomentLayout) -> None:
        self.cov, self.layout = cov, layout

    def diagonal(self) -> Floats:
        variances = np.diag(self.cov)
        return self.layout.stack(variances, np.outer(variances, variances) + self.cov**2)

    def times(self, vectors: Floats) -> Floats:
        p, cov, layout = len(self.cov), self.cov, self.layout
        squares = (layout.unstack(vector) * (1 + np.eye(p)) for vector in vectors)
        stacked = [
            layout.stack(cov @ v[:p], cov @ s @ cov) for v, s in zip(vectors, squares, strict=True)
        ]
        return np.reshape(stacked, vectors.shape)


def _variances(point: Point, layout: MomentLayout, of_residuals: bool) -> tuple[list, list]:
    """By group, the sample moments' variances, and those to divide the residuals by."""
    fit, sample, p = point.fit, point.sample, len(layout.columns)
    is_normal = fit.loss.name in ("ml", "gls") and not sample.has_gaps
    is_normal &= sample.coding.sampling_weight is None
    gammas: list[Any] = (
        [_NormalGamma(group.cov[:p, :p], layout) for group in sample.groups]
        if is_normal
        else point.analysis.gammas
    )
    sizes = sample.shares * sample.n_effective
    whole = [gamma.diagonal() / n for gamma, n in zip(gammas, sizes, strict=True)]
    if not of_residuals:
        return whole, whole
    if fit.loss.name == "fiml":
        raise OptionError(
            "Standardized residuals need a loss in the sample moments, which missing='fiml' is "
            "not. Use kind='normalized', or missing='two_stage'."
        )

    # The residual is s - J A^-1 sum(share J'W s), and A^-1 is twice the inverse Fisher matrix.
    inverse = 2 * point.inverse(False)[0]
    spreads = [g.times(w) for g, w in zip(gammas, point.weighted_jacobians, strict=True)]
    parts = zip(sample.shares, spreads, point.weighted_jacobians, strict=True)
    estimates = inverse @ sum(share * s @ w.T for share, s, w in parts) @ inverse
    left = [
        variance
        + (jacobian * (estimates @ jacobian - 2 * inverse @ spread)).sum(axis=0)
        / sample.n_effective
        for variance, jacobian, spread in zip(whole, point.jacobians, spreads, strict=True)
    ]
    return whole, left
