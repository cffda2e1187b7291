"""The traces that scale a test statistic for data that are not normal, or a poor weight."""

from dataclasses import dataclass

import numpy as np

from skpsem._messages import check_choice, warn
from skpsem.exceptions import OptionError, SEMWarning
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import inner
from skpsem.inference.errors._projection import Projection, sample_weights
from skpsem.inference.errors._score_covariance import sandwich_meat
from skpsem.inference.measures._baseline import fit_beside
from skpsem.inference.tests._conditional import regression_trace
from skpsem.inference.tests._normal import covariates_trace, has_covariates_apart, normal_trace
from skpsem.inference.tests._saturated import saturated_fit
from skpsem.model._build import regression_table
from skpsem.moments._gamma import BlockDiagonal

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


def choose_test(point: Point, test: str) -> str:
    check_choice("test", test, TESTS)
    sample, method = point.sample, point.fit.method
    is_possible = method.can_be_robust(sample)
    if test == "auto":
        if not is_possible and method.is_likelihood and (reason := point.fit.why_not_chi_square):
            warn(
                f"With {reason} only a scaled test is valid, and this fit has no rows to scale "
                "it by. Its p-values are NaN; fit with store_data=True, on a frame in memory.",
                SEMWarning,
            )
        return method.default_test(sample) if is_possible else "standard"
    if test != "standard":
        if not is_possible:
            sample.require_gamma(f"test={test!r}")
        method.check_test(test, sample)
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
    if point.fit.method.models_gaps:
        return _likelihood_trace(point)
    if point.table.schema.omits_covariates:
        whole = sum(regression_trace(point, group) for group in range(point.table.n_groups))
    elif point.fit.method.has_row_scores(point.sample):
        covariances = [implied.observed_cov for implied in point.fit.implied]
        whole = sum(normal_trace(point, group, cov) for group, cov in enumerate(covariances))
    else:
        whole = sum(g.trace(w) for g, w in zip(point.analysis.gammas, point.weights, strict=True))
    return whole - _model_trace(point, exact=False, with_mean_residuals=False)


def criterion_df(point: Point) -> float:
    """Return the degrees of freedom that the robust criteria reward.

    Among clusters, tr(W Gamma) grows with whatever a point leaves unexplained between them, which
    would reward it for that. There W is the saturated model's, and the same at all points.
    """
    point = point.well_conditioned
    sample, method = point.sample, point.fit.method
    has_moving_weight = method.is_likelihood and not method.models_gaps
    if sample.coding.cluster is None or not has_moving_weight or sample.is_singular:
        return robust_df(point)
    if method.has_row_scores(sample):
        whole = _saturated_trace(point)
    else:
        pairs = zip(point.analysis.gammas, sample_weights(point), strict=True)
        whole = sum(gamma.trace(weight) for gamma, weight in pairs)
    return whole - _model_trace(point, exact=False, with_mean_residuals=False)


def _likelihood_trace(point: Point) -> float:
    return _saturated_trace(point) - _model_trace(point, exact=True, with_mean_residuals=True)


def _model_trace(point: Point, exact: bool, with_mean_residuals: bool) -> float:
    """tr(H^-1 M) / 2, for the information H and the scores' covariance M."""
    total = 0.0
    if has_covariates_apart(point):
        # Their moments are quadratic in number, and would make this grow with their sixth power.
        total = covariates_trace(point)
        point = point.without(point.table.is_covariate_moment[point.table.first_row])
    return total + inner(point.inverse(exact)[0], sandwich_meat(point, with_mean_residuals)) / 2


def _saturated_trace(point: Point) -> float:
    analysis = point.analysis
    if analysis.saturated_trace is None:
        if point.table.has_levels:
            analysis.saturated_trace = _two_level_trace(analysis.fit)
        elif point.table.schema.omits_covariates:
            analysis.saturated_trace = _regression_trace(analysis.fit)
        else:
            analysis.saturated_trace = _joint_trace(point)
    return analysis.saturated_trace


def _joint_trace(point: Point) -> float:
    total, p = 0.0, len(point.table.observed)
    for group, moments in enumerate(point.sample.groups):
        if moments.is_singular:
            return np.nan
        if moments.gaps is None:
            total += normal_trace(point, group, moments.cov[:p, :p])
        else:
            total += point.analysis.gammas[group].saturated_trace
    return total


def _two_level_trace(fit: Fit) -> float:
    point = Point.of(saturated_fit(fit))
    # Where the moments between clusters are on their boundary, they are no minimum.
    is_minimum = point.inverse(True)[1].sum() <= point.inverse(False)[1].sum()
    return _model_trace(point, bool(is_minimum), True)


def _regression_trace(fit: Fit) -> float:
    """The same for the regression of every outcome on every covariate."""
    if fit.sample.is_singular:
        raise OptionError(
            "With gaps in the outcomes, a robust criterion needs their regression on all "
            "covariates, for which the rows are too few. Use a selector such as 'ebic'."
        )
    saturated = fit_beside(fit, regression_table(fit.table, correlated=True), 0)
    return _model_trace(Point.of(saturated), True, True)


def _unstructured_trace(point: Point) -> float:
    """tr(U Gamma) with the weight at the sample's covariances, as Mplus has it."""
    if point.sample.is_singular:
        return np.nan
    weights = sample_weights(point)
    whole = sum(g.trace(w) for g, w in zip(point.analysis.gammas, weights, strict=True))
    projection = Projection(point, point.analysis.gammas, weights)
    return whole - inner(projection.inverse, projection.middle)


def _square_trace(point: Point) -> float:
    """tr((U Gamma)^2)."""
    inverse = 2 * point.inverse(False)[0]
    analysis, weights, weighted = point.analysis, point.weights, point.weighted_jacobians
    if analysis.joint_gamma is None:
        total = sum(g.square_trace(w) for g, w in zip(analysis.gammas, weights, strict=True))
    else:
        total = analysis.joint_gamma.square_trace(BlockDiagonal(weights))
    middle, crossed = [], []
    for group, spread in enumerate(analysis.spread(weighted)):
        share = point.sample.shares[group]
        middle.append(share * spread @ weighted[group].T)
        crossed.append(share * weights[group].times(spread) @ spread.T)
    product = inverse @ point.blocks.pooled(middle)
    return total - 2 * inner(inverse, point.blocks.pooled(crossed)) + inner(product, product.T)
