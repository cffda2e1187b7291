"""The traces that scale a test statistic for data that are not normal, or a poor weight."""

from dataclasses import dataclass

import numpy as np

from skpsem._messages import check_choice, warn
from skpsem._typing import Floats
from skpsem.exceptions import OptionError, SEMWarning
from skpsem.infer._fit import Fit
from skpsem.infer._meat import has_row_scores, meat
from skpsem.infer._normal import invert
from skpsem.infer._point import Point
from skpsem.infer._projection import Projection, sample_weights
from skpsem.sample._blocks import blocks
from skpsem.sample._influence import has_gamma, require_gamma, row_scales, stored_rows

TESTS = (
    "auto",
    "standard",
    "satorra_bentler",
    "satorra_bentler_mplus",
    "yuan_bentler",
    "scaled_shifted",
)


@dataclass(frozen=True)
class Scaling:
    """The scaled statistic is T / factor + shift."""

    factor: float
    shift: float
    trace: float


def why_not_chi_square(fit: Fit) -> str:
    """What keeps N times the loss from being chi-square even for normal data, if anything does.

    Every p-value of an unscaled statistic asks this. The answer fits into "With ... the test".
    """
    if reason := _why_poor_weight(fit):
        return reason
    if fit.loss.name == "wls":  # its weight is the inverse of these very moments' Gamma
        return ""
    if fit.sample.missing == "two_stage":
        return "gaps under missing='two_stage'"
    return "" if fit.sample.coding.sampling_weight is None else "survey weights"


def _why_poor_weight(fit: Fit) -> str:
    """What keeps the loss from weighting even complete, unweighted, normal rows optimally."""
    if fit.loss.name in ("uls", "dwls"):
        return f"loss={fit.loss.name!r}, whose weight is not the optimal one,"
    if fit.loss.name == "weighted":
        return "a given weight, unless that is the optimal one,"
    return "shrinkage" if fit.sample.handling.shrinkage else ""


def can_be_robust(fit: Fit) -> bool:
    # Of given moments, normal theory still has a Gamma that corrects for a poor weight.
    return has_gamma(fit.sample) or (bool(_why_poor_weight(fit)) and fit.sample.source != "rows")


def choose_test(point: Point, test: str) -> str:
    check_choice("test", test, TESTS)
    sample, loss = point.sample, point.fit.loss
    is_possible = can_be_robust(point.fit)
    if test == "auto":
        if not is_possible and loss.is_likelihood and (reason := why_not_chi_square(point.fit)):
            warn(
                f"With {reason} only a scaled test is valid, and this fit has no rows to scale "
                "it by. Its p-values are NaN; fit with store_data=True, on a frame in "
                "memory.",
                SEMWarning,
            )
        if not is_possible:
            return "standard"
        if _why_poor_weight(point.fit):
            return "scaled_shifted"
        if loss.name == "wls":
            return "standard"
        return "yuan_bentler" if loss.name == "fiml" else "satorra_bentler"
    if test != "standard" and not is_possible:
        require_gamma(sample, f"test={test!r}")
    if loss.name == "fiml" and test not in ("standard", "yuan_bentler"):
        raise OptionError(
            f"test={test!r} is for a loss in the sample moments. Under missing='fiml' use "
            "test='yuan_bentler', its counterpart for rows with gaps."
        )
    if test == "satorra_bentler_mplus" and loss.name != "ml":
        raise OptionError(f"test={test!r} is for loss='ml'. Use test='satorra_bentler'.")
    if test == "yuan_bentler" and not has_row_scores(point):
        raise OptionError(
            f"test={test!r} needs the likelihood of each row: loss='ml' on rows without "
            "shrinkage, and missing='fiml' if there are gaps. Use test='satorra_bentler'."
        )
    return test


def scaling(point: Point, test: str) -> Scaling:
    point, df = point.well_conditioned, point.fit.df
    traces = {"yuan_bentler": _likelihood_trace, "satorra_bentler_mplus": _unstructured_trace}
    trace = traces.get(test, robust_df)(point)
    if not (df > 0 and trace > 0):
        return Scaling(np.nan, 0.0, trace)
    if test != "scaled_shifted":
        return Scaling(trace / df, 0.0, trace)
    square = _square_trace(point)
    factor = np.sqrt(square / df) if square > 0 else np.nan
    return Scaling(factor, df - trace / factor, trace)


def robust_df(point: Point) -> float:
    """tr(U Gamma), the mean of the test statistic. Under FIML it is Yuan and Bentler's trace."""
    point = point.well_conditioned
    if point.fit.loss.name == "fiml":
        return _likelihood_trace(point)
    if has_row_scores(point):
        covariances = [implied.observed_cov for implied in point.fit.implied]
        whole = sum(_normal_trace(point, group, cov) for group, cov in enumerate(covariances))
    else:
        whole = sum(g.trace(w) for g, w in zip(point.analysis.gammas, point.weights, strict=True))
    return whole - _model_trace(point, exact=False, with_mean_residuals=False)


def _likelihood_trace(point: Point) -> float:
    return _saturated_trace(point) - _model_trace(point, exact=True, with_mean_residuals=True)


def _model_trace(point: Point, exact: bool, with_mean_residuals: bool) -> float:
    return float(np.vdot(point.inverse(exact)[0], meat(point, with_mean_residuals))) / 2


def _normal_trace(point: Point, group: int, cov: Floats) -> float:
    """tr(W Gamma) for the normal weight at `cov`, from the rows' Mahalanobis distances."""
    moments, p = point.sample.groups[group], len(cov)
    rows = stored_rows(point.sample, "A robust test").of_group(group)
    precision, _ = invert(cov)
    sample_cov = moments.cov[:p, :p] * (1 - point.sample.handling.ddof / moments.n)
    product, weights, total = precision @ sample_cov, row_scales(rows, moments.n) ** 2, 0.0
    for block in blocks(len(rows), p):
        centred = rows.values[block, :p] - moments.mean[:p]
        weighted = centred @ precision
        distance = np.einsum("ij,ij->i", weighted, centred)
        cross = np.einsum("ij,ij->i", weighted @ sample_cov, weighted)
        total += weights[block] @ (
            distance + (distance**2 + np.vdot(product, product.T)) / 2 - cross
        )
    return total


def _saturated_trace(point: Point) -> float:
    total, p = 0.0, len(point.table.observed)
    for group, moments in enumerate(point.sample.groups):
        if moments.is_singular:
            return np.nan
        if moments.gaps is None:
            total += _normal_trace(point, group, moments.cov[:p, :p])
        else:
            total += point.analysis.gammas[group].saturated_trace
    return total


def _unstructured_trace(point: Point) -> float:
    """tr(U Gamma) with the weight at the sample's covariances, as Mplus has it."""
    if point.sample.is_singular:
        return np.nan
    weights = sample_weights(point)
    whole = sum(g.trace(w) for g, w in zip(point.analysis.gammas, weights, strict=True))
    projection = Projection(point, point.analysis.gammas, weights)
    return whole - float(np.vdot(projection.inverse, projection.middle))


def _square_trace(point: Point) -> float:
    """tr((U Gamma)^2)."""
    inverse = 2 * point.inverse(False)[0]
    total, middle = 0.0, np.zeros_like(inverse)
    for group, share in enumerate(point.sample.shares):
        gamma, weight = point.analysis.gammas[group], point.weights[group]
        spread = gamma.times(point.weighted_jacobians[group])
        middle += share * spread @ point.weighted_jacobians[group].T
        total += gamma.square_trace(weight)
        total -= 2 * share * float(np.vdot(inverse, weight.times(spread) @ spread.T))
    product = inverse @ middle
    return total + float(np.vdot(product, product.T))
