"""The indices that lavaan lists beyond those of a summary, from the statistics behind those."""

from collections.abc import Mapping
from math import exp, isnan, sqrt

import numpy as np
from scipy import special

from skpsem.implied._normal import invert
from skpsem.inference._degrees_of_freedom import count_moments
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import column_products
from skpsem.inference.errors._score_covariance import sandwich_meat
from skpsem.inference.measures._browne import model_weights, residual_statistic
from skpsem.inference.measures._indices import CLOSE, NOT_CLOSE, ScaledTest, noncentrality
from skpsem.inference.measures._misfit import GroupMisfit, misfits, residual_indices

Measures = Mapping[str, float]
_NO_MISFIT = 1e-8  # the square of a standardized mean residual


def further_indices(
    point: Point, measures: Measures, level: float
) -> tuple[dict[str, float], float]:
    """Return them, and the statistic that the GFI is built on."""
    fit, n = point.fit, point.sample.n_effective
    chisq, df, groups = measures["chisq"], measures["df"], misfits(fit)
    found = {"fmin": chisq / (2 * fit.sample.n)} | _incremental(measures, "")
    found |= {"rmsea_ci_level": level, "rmsea_close_h0": CLOSE, "rmsea_notclose_h0": NOT_CLOSE}
    if fit.table.has_levels:  # the rest are defined for one matrix of moments
        return found, np.nan
    found |= residual_indices(fit, groups)
    lisrel, reweighted = _lisrel(point, groups, df)
    if _is_incomplete(point) or isnan(chisq + reweighted):
        reweighted = chisq
    elif not fit.method.is_likelihood:
        own = point.well_conditioned
        groups = groups if own is point else misfits(own.fit)
        reweighted = residual_statistic(own, groups, model_weights(groups))[0]
    else:
        reweighted = max(reweighted - _absorbed_by_means(point, groups), 0)
    found |= _gfi(point, reweighted, level) | {"gfi_ci_level": level}
    for name, tail in ("cn_05", 0.05), ("cn_01", 0.01):  # Hoelter's (1983) critical N
        found[name] = special.chdtri(df, tail) * n / chisq + 1 if df > 0 and chisq > 0 else np.nan
    found |= lisrel | {"mfi": exp((df - chisq) / (2 * n))}
    if fit.sample.coding.has_ordinal:
        return found | {
            "wrmr": sqrt(chisq * fit.table.n_groups / _count_modelled_moments(point))
        }, reweighted
    return found | {"ecvi": (chisq + 2 * measures["npar"]) / n}, reweighted


def further_scaled_indices(
    point: Point,
    measures: Measures,
    own: ScaledTest,
    base: ScaledTest,
    reweighted: float,
    level: float,
) -> dict[str, float]:
    found, df = _incremental(measures, "_scaled"), measures["df"]
    misfit = own.robust_factor * (own.robust_chisq - df)
    base_misfit = base.robust_factor * (base.robust_chisq - measures["baseline_df"])
    found["nnfi_robust"], found["rni_robust"] = (
        measures["tli_robust"],
        1 - _over(misfit, base_misfit),
    )
    if own.name == "yuan_bentler":
        found |= _likelihood_factors(point, measures)
    if point.table.has_levels:
        return found
    statistic = own.robust_chisq
    if df > 0 and not _is_incomplete(point):
        statistic = reweighted / own.by.factor + own.by.shift
    # The statistic of complete rows has the factor N, also under a Wishart likelihood.
    share = point.sample.n_effective / point.sample.n if _is_incomplete(point) else 1
    robust = _gfi(point, statistic, level, own.robust_factor * share)
    return found | {f"{name}_robust": value for name, value in robust.items()}


def _is_incomplete(point: Point) -> bool:
    """Tell whether the loss is one of ordinal columns or of rows with gaps."""
    return point.sample.coding.has_ordinal or point.fit.method.models_gaps


def _absorbed_by_means(point: Point, groups: list[GroupMisfit]) -> float:
    """Return what Browne's statistic takes off N r'Wr at the ML estimates.

    ML fits the covariances about the implied means, so only a misfit of those leaves anything.
    """
    misfit = [group.residuals[: group.layout.n_first] for group in groups]
    variances = [group.implied.observed_cov.diagonal() for group in groups]
    if not np.count_nonzero(np.square(misfit) > _NO_MISFIT * np.array(variances)):
        return 0.0
    if point.well_conditioned is not point:
        return _absorbed_by_means(point.well_conditioned, misfits(point.well_conditioned.fit))
    score, layout = np.zeros((point.blocks.size, 1)), groups[0].layout
    for at, means in enumerate(misfit):
        weighted = point.weights[at].times(layout.stack(0 * means, np.outer(means, means))[None])
        score[point.blocks.places[at]] += (
            point.sample.shares[at] * point.own_jacobians[at] @ weighted.T
        )
    return 2 * point.sample.n_effective * float(np.vdot(score, point.inverse(False)[0] @ score))


def _over(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else np.nan


def _incremental(measures: Measures, suffix: str) -> dict[str, float]:
    names = "chisq", "df", "baseline_chisq", "baseline_df", "tli"
    chisq, df, base, base_df, tli = (measures[name + suffix] for name in names)
    if df < 0:
        chisq = np.nan
    nfi = 1 - _over(chisq, base)
    found = {
        "nnfi": tli,
        "rfi": 1 - _over(chisq * base_df, base * df) if df else 1 + 0 * chisq,
        "nfi": nfi,
        "pnfi": _over(df, base_df) * nfi,
        "ifi": _over(base - chisq, base - df),
        "rni": 1 - _over(chisq - df, base - base_df),
    }
    if df > base_df:  # the baseline is not nested in the model
        found["rfi"] = found["nfi"] = np.nan
    return {name + suffix: value for name, value in found.items()}


def _gfi(point: Point, statistic: float, level: float, factor: float = 1.0) -> dict[str, float]:
    """Estimate the population's GFI, p / (p + 2F) for its discrepancy F (Steiger 1989)."""
    p, df = point.table.n_modelled - len(point.sample.coding.covariates), point.fit.df
    names = "gfi", "gfi_ci_lower", "gfi_ci_upper"
    if not df > 0 or isnan(statistic):
        return dict.fromkeys(names, 1.0 if df == 0 and not isnan(statistic) else np.nan)
    ends = [noncentrality(statistic, df, tail) for tail in ((1 - level) / 2, (1 + level) / 2)]
    shifts, scale = (max(statistic - df, 0), *ends), factor / point.sample.n_effective
    return dict(zip(names, (p / (p + 2 * scale * shift) for shift in shifts), strict=True))


def _count_modelled_moments(point: Point) -> int:
    """Count them as lavaan does: without means that it leaves out, or covariates that are given."""
    fit, q = point.fit, len(point.sample.coding.covariates)
    n_given = 0 if fit.table.schema.omits_covariates else fit.table.n_groups * q * (q + 3) // 2
    return count_moments(fit) - n_given - (0 if fit.has_mean_structure else fit.table.n_modelled)


def _lisrel(point: Point, groups: list[GroupMisfit], df: float) -> tuple[dict[str, float], float]:
    """Return Jöreskog and Sörbom's 1 - r'Wr / s'Ws and its kin, and N r'Wr."""
    fit, shares = point.fit, point.sample.shares
    if not groups:
        return dict.fromkeys(["gfi_lisrel", "agfi_lisrel", "pgfi"], np.nan), np.nan
    squares = np.array(
        [
            group.weighted_squares(weight, fit.has_mean_structure, fit.method.is_likelihood)
            for group, weight in zip(groups, point.weights, strict=True)
        ]
    )
    if fit.method.is_likelihood and len(given := fit.table.is_covariate.nonzero()[0]):
        # As in lavaan, the covariates' own moments are not there to be explained.
        for row, moments in zip(squares, fit.sample.groups, strict=True):
            mean = moments.mean[given] * fit.has_mean_structure
            row[1] -= len(given) / 2 + mean @ invert(moments.cov[np.ix_(given, given)])[0] @ mean
    gfi, share = 1 - float(shares @ np.divide(*squares.T)), df / _count_modelled_moments(point)
    found = {"gfi_lisrel": gfi, "agfi_lisrel": 1 - (1 - gfi) / share if df > 0 else 1.0}
    return found | {"pgfi": share * gfi}, fit.sample.n_effective * float(shares @ squares[:, 0])


def _likelihood_factors(point: Point, measures: Measures) -> dict[str, float]:
    """Return the scaling factors of the two log-likelihoods, for tests of their differences."""
    point = point.well_conditioned
    table, npar = point.table, measures["npar"]
    is_counted = ~table.is_auxiliary & ~table.is_covariate_moment
    is_counted &= point.fit.has_mean_structure | ~table.is_intercept
    parts = column_products(point.inverse(True)[0], sandwich_meat(point, True)) / 2
    trace = float(parts[is_counted[table.first_row][point.active]].sum())
    if len(table.restated_components) and not point.fit.has_mean_structure:
        trace = np.nan  # the means' share of it cannot be told from the weights'
    return {
        "scaling_factor_h1": _over(trace + measures["robust_df"], npar + measures["df"]),
        "scaling_factor_h0": _over(trace, npar),
    }
