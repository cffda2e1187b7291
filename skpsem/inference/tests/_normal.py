"""tr(W Gamma) under the weight of normal theory, for all columns or the covariates alone."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.data._blocks import blocks
from skpsem.implied._normal import invert
from skpsem.inference._point import Point
from skpsem.methods._kernels.weights import NormalWeight
from skpsem.moments._gamma import Gamma

_AT_SAMPLE = 1e-7  # a standardized difference from the sample's moment


def normal_trace(point: Point, group: int, cov: Floats, columns: Ints | None = None) -> float:
    """tr(W Gamma) for the normal weight at `cov`, if possible from the rows' distances.

    That matrix is of the first columns, or of the given ones.
    """
    sample, moments, p = point.sample, point.sample.groups[group], len(cov)
    at: Ints | slice = slice(p) if columns is None else columns
    precision = invert(cov)[0]
    # A cluster's sum is no function of its rows' distances.
    if not point.fit.method.has_row_scores(sample) or sample.units is not None:
        gamma, size = point.analysis.gammas[group], max(p, sample.coding.n_modelled)
        if p > sample.coding.n_modelled:
            gamma = Gamma(replace(sample, coding=replace(sample.coding, n_modelled=p)), group)
        padded, places = np.zeros((size, size)), np.arange(size)[at]
        padded[np.ix_(places, places)] = precision
        return gamma.trace(NormalWeight(padded))
    sample_cov = moments.cov[at][:, at] * (1 - sample.handling.ddof / moments.n)
    design, product = sample.design("A robust test", group), precision @ sample_cov

    def squares(block: slice) -> Floats:
        centred = design.rows.values[block, at] - moments.mean[at]
        weighted = centred @ precision
        distance = np.einsum("ij,ij->i", weighted, centred)
        cross = np.einsum("ij,ij->i", weighted @ sample_cov, weighted)
        return distance + (distance**2 + np.vdot(product, product.T)) / 2 - cross

    return design.trace((block, squares(block)) for block in blocks(len(design.rows), p))


def has_covariates_apart(point: Point) -> bool:
    """Tell whether the likelihood is the covariates' saturated one times the outcomes' given them.

    The information then has no entries between the covariates' moments and the other parameters.
    """
    table, sample, at = point.table, point.sample, point.table.is_covariate.nonzero()[0]
    if not len(at) or not point.fit.method.is_likelihood or sample.is_singular:
        return False
    if table.has_levels or table.schema.is_conditional or table.schema.auxiliary or table.absent:
        return False
    for moments, implied in zip(sample.groups, point.fit.implied, strict=True):
        if point.fit.method.models_gaps and moments.gaps and moments.gaps.missing[:, at].any():
            return False
        # A bound may keep their estimates from the sample's moments.
        sd = np.sqrt(moments.variances[at])
        misfit = (moments.cov_of(at) - implied.cov[np.ix_(at, at)]) / np.outer(sd, sd)
        if not np.abs([*misfit, (moments.mean[at] - implied.mean[at]) / sd]).max() < _AT_SAMPLE:
            return False
    return True


def covariates_trace(point: Point) -> float:
    analysis, at = point.analysis, point.table.is_covariate.nonzero()[0]
    if analysis.covariates_trace is None:
        groups = enumerate(point.sample.groups)
        traces = (normal_trace(point, group, moments.cov_of(at), at) for group, moments in groups)
        analysis.covariates_trace = sum(traces)
    return analysis.covariates_trace
