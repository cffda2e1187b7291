"""Browne's (1984) test of the residuals, which is chi-square under any consistent estimates.

It is the least that N r' Gamma^-1 r becomes in the model's tangent space at the estimates.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.linalg import lapack

from skpsem._matrices import invert_cholesky
from skpsem.exceptions import DataError, OptionError
from skpsem.implied._normal import invert
from skpsem.inference._identification import binding_jacobian
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import inner
from skpsem.inference.errors._projection import sample_weights
from skpsem.inference.measures._misfit import GroupMisfit, misfits
from skpsem.methods._conditional import refuse_moments
from skpsem.methods._kernels.weights import NormalWeight
from skpsem.moments._gamma import Dense, Operator
from skpsem.moments._layout import check_full_size

BROWNE_TESTS = "browne_residual_nt", "browne_residual_nt_model", "browne_residual_adf"
_SINGULAR = 1e-10  # a squared pivot of the moments' correlations


def browne_test(point: Point, test: str) -> dict[str, float]:
    _check(point, test)
    point = point.well_conditioned
    groups, gammas = misfits(point.fit), point.analysis.gammas
    weights: Sequence[Operator]
    if "adf" in test:
        weights = [_distribution_free_weight(point, group) for group in groups]
    elif test.endswith("model"):
        weights = model_weights(groups)
    elif point.sample.has_gaps:
        weights = [gamma.information for gamma in gammas]
    else:
        weights = sample_weights(point)
    chisq, n_fitted = residual_statistic(point, groups, weights)
    df = sum(int(group.exists.sum()) for group in groups) - n_fitted
    pvalue = float(special.chdtrc(df, chisq)) if df > 0 else np.nan
    return {"chisq_browne": chisq, "df_browne": df, "pvalue_browne": pvalue}


def _check(point: Point, test: str) -> None:
    sample = point.sample
    if point.table.schema.omits_covariates:
        refuse_moments()
    if sample.handling.shrinkage or sample.is_singular:
        raise OptionError(f"test={test!r} needs regular sample moments, without shrinkage.")
    if sample.coding.design_columns:
        raise OptionError(
            f"test={test!r} takes the rows as independent, and these have clusters or strata. Use "
            "test='auto', which is scaled for them."
        )
    if "adf" in test:
        sample.require_gamma(f"test={test!r}")
    elif sample.coding.has_ordinal or sample.coding.sampling_weight is not None:
        raise OptionError(
            f"The normal theory of test={test!r} holds neither for ordinal columns nor with survey "
            "weights. Use test='browne_residual_adf'."
        )
    elif sample.has_gaps and test.endswith("model"):
        raise OptionError(f"test={test!r} is for complete rows. Use test='browne_residual_nt'.")


def model_weights(groups: list[GroupMisfit]) -> list[NormalWeight]:
    """By group, the weight of normal theory at the implied covariances."""
    return [NormalWeight(invert(group.implied.observed_cov)[0]) for group in groups]


def _distribution_free_weight(point: Point, group: GroupMisfit) -> Dense:
    size, own, at = group.layout.size, np.ix_(group.exists, group.exists), group.implied.group
    check_full_size(size)
    # A binary covariate's mean determines its variance, which makes Gamma singular. Adding
    # directions in which the model is free to move mends that, and leaves the statistic as it is.
    table, entries = point.table, point.blocks.entries[at]
    is_free = (table.is_covariate_moment & table.is_variance)[table.first_row[entries]]
    moves = (point.own_jacobians[at] * point.fit.unit[entries, None])[is_free]
    matrix = point.analysis.gammas[at].times(np.eye(size)) + moves.T @ moves
    unit = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())[own]) + 1e-300
    factor, failed = lapack.dpotrf(matrix[own] / unit, lower=True)
    if failed or not factor.diagonal().min() ** 2 > _SINGULAR:
        raise DataError(
            f"The covariance of the {len(unit):,} moments is singular, as it is with too few rows "
            "or a continuous outcome of two values, so there is no distribution-free test. Use a "
            "scaled test, such as test='satorra_bentler'."
        )
    inverse = np.zeros_like(matrix)
    inverse[own] = invert_cholesky(factor) / unit
    return Dense(inverse)


def residual_statistic(
    point: Point, groups: list[GroupMisfit], weights: Sequence[Operator]
) -> tuple[float, int]:
    """Return the statistic under these weights, and the dimension of the tangent space."""
    blocks, parts, total = point.blocks, [], 0.0
    score = np.zeros(blocks.size)
    for share, group, weight, jacobian, places in zip(
        point.sample.shares, groups, weights, point.own_jacobians, blocks.places, strict=True
    ):
        vectors = np.vstack([jacobian * group.exists, group.residuals])
        products = share * weight.times(vectors) @ vectors.T
        parts.append(products[:-1, :-1])
        score[places] += products[:-1, -1]
        total += products[-1, -1]
    if not np.isfinite(total):
        return np.nan, 0
    information = blocks.pooled(parts)
    inverse = blocks.subspace(information, binding_jacobian(point.fit)).invert(information)[0]
    least = total - float(score @ (inverse @ score[:, None])[:, 0])
    return point.sample.n_effective * max(least, 0.0), round(inner(inverse, information))
