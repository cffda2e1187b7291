"""The traces that scale a test statistic for data that are not normal, or a poor weight."""

from dataclasses import dataclass, replace

import numpy as np

from skpsem._messages import check_choice, warn
from skpsem._typing import Floats
from skpsem.data._blocks import blocks
from skpsem.exceptions import OptionError, SEMWarning
from skpsem.implied._normal import invert
from skpsem.inference._point import Analysis, Point
from skpsem.inference.blocks._low_rank import inner
from skpsem.inference.errors._projection import Projection, sample_weights
from skpsem.inference.errors._score_covariance import sandwich_meat
from skpsem.inference.measures._baseline import fit_beside
from skpsem.inference.tests._conditional import regression_trace
from skpsem.inference.tests._saturated import saturated_fit
from skpsem.methods._kernels.weights import NormalWeight
from skpsem.model._build import regression_table
from skpsem.moments._gamma import BlockDiagonal, Gamma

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
        whole = sum(_normal_trace(point, group, cov) for group, cov in enumerate(covariances))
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
    return inner(point.inverse(exact)[0], sandwich_meat(point, with_mean_residuals)) / 2


def _normal_trace(point: Point, group: int, cov: Floats) -> float:
    """tr(W Gamma) for the normal weight at `cov`, from the rows' Mahalanobis distances."""
    moments, p = point.sample.groups[group], len(cov)
    design, (precision, _) = point.sample.design("A robust test", group), invert(cov)
    if design.units is not None:  # a cluster's sum is no function of its rows' distances
        sample, gamma = point.sample, point.analysis.gammas[group]
        if p > sample.coding.n_modelled:
            gamma = Gamma(replace(sample, coding=replace(sample.coding, n_modelled=p)), group)
        return gamma.trace(NormalWeight(precision))
    sample_cov = moments.cov[:p, :p] * (1 - point.sample.handling.ddof / moments.n)
    product = precision @ sample_cov

    def squares(block: slice) -> Floats:
        centred = design.rows.values[block, :p] - moments.mean[:p]
        weighted = centred @ precision
        distance = np.einsum("ij,ij->i", weighted, centred)
        cross = np.einsum("ij,ij->i", weighted @ sample_cov, weighted)
        return distance + (distance**2 + np.vdot(product, product.T)) / 2 - cross

    return design.trace((block, squares(block)) for block in blocks(len(design.rows), p))


def _saturated_trace(point: Point) -> float:
    if point.table.has_levels:
        return _two_level_trace(point.analysis)
    if point.table.schema.omits_covariates:
        return _regression_trace(point.analysis)
    total, p = 0.0, len(point.table.observed)
    for group, moments in enumerate(point.sample.groups):
        if moments.is_singular:
            return np.nan
        if moments.gaps is None:
            total += _normal_trace(point, group, moments.cov[:p, :p])
        else:
            total += point.analysis.gammas[group].saturated_trace
    return total


def _two_level_trace(analysis: Analysis) -> float:
    if analysis.saturated_trace is None:
        point = Point.of(saturated_fit(analysis.fit))
        # Where the moments between clusters are on their boundary, they are no minimum.
        is_minimum = point.inverse(True)[1].sum() <= point.inverse(False)[1].sum()
        analysis.saturated_trace = _model_trace(point, bool(is_minimum), True)
    return analysis.saturated_trace


def _regression_trace(analysis: Analysis) -> float:
    """The same for the regression of every outcome on every covariate."""
    fit = analysis.fit
    if fit.sample.is_singular:
        raise OptionError(
            "With gaps in the outcomes, a robust criterion needs their regression on all "
            "covariates, for which the rows are too few. Use a selector such as 'ebic'."
        )
    if analysis.saturated_trace is None:
        saturated = fit_beside(fit, regression_table(fit.table, correlated=True), 0)
        analysis.saturated_trace = _model_trace(Point.of(saturated), True, True)
    return analysis.saturated_trace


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
