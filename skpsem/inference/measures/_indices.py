"""The test of fit and the fit indices, with lavaan's names and definitions."""

from dataclasses import replace
from math import isnan, log, sqrt

import numpy as np
from scipy import optimize, special

from skpsem.inference._degrees_of_freedom import count_moments
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference.measures._baseline import Baseline
from skpsem.inference.measures._complete_fit import complete_statistic
from skpsem.inference.measures._levels import srmr_by_level
from skpsem.inference.measures._likelihood import log_likelihoods
from skpsem.inference.tests._scaled import scaling

CLOSE, NOT_CLOSE = 0.05, 0.08  # RMSEAs
_NO_MISFIT = 1e-8  # a chi-square's excess that the solver's tolerance explains
_INVERTED = 5000  # a chi-square up to which SciPy's own inverse holds in all its versions


def chi_square(fit: Fit, loss: float | None = None) -> float:
    """Return the chi-square of the fit or of another loss; NaN without a saturated likelihood."""
    if fit.sample.is_singular and fit.method.is_likelihood:
        return np.nan
    loss = float(fit.path.loss[fit.index]) if loss is None else loss
    return fit.sample.n_effective * max(loss, 0.0)


def plain_indices(fit: Fit, baseline: Baseline, level: float) -> dict[str, float]:
    chisq, df, base, base_df = chi_square(fit), fit.df, chi_square(fit, baseline.loss), baseline.df
    measures = {"npar": count_parameters(fit)} | _test(chisq, df)
    measures |= _test(base, base_df, "baseline_")
    measures |= incremental_indices(chisq, df, base, base_df)
    measures |= information_criteria(fit) | _rmsea(fit, chisq, df, level)
    if fit.why_not_chi_square:
        measures |= {name: np.nan for name in measures if name.endswith("pvalue")}
    residuals = srmr_by_level(fit) if fit.table.has_levels else {"srmr": srmr(fit)}
    return measures | residuals | {"ntotal": fit.sample.n}


def information_criteria(fit: Fit, of_all_moments: bool = False) -> dict[str, float]:
    """Compute the criteria as lavaan does; `of_all_moments` counts all means and covariates."""
    if not fit.method.is_likelihood:
        return {}
    logl, unrestricted = log_likelihoods(fit, given_covariates=not of_all_moments)
    n, npar = fit.sample.n, count_moments(fit) - fit.df if of_all_moments else count_parameters(fit)
    costs = {"aic": 2, "bic": log(n), "bic2": log((n + 2) / 24)}
    measures = {"logl": logl, "unrestricted_logl": unrestricted}
    return measures | {name: cost * npar - 2 * logl for name, cost in costs.items()}


class ScaledTest:
    """One model's scaled statistic, and the one behind its robust indices."""

    def __init__(self, point: Point, test: str) -> None:
        fit = self.fit = point.fit
        self.name, self.by = test, scaling(point, test)
        self.chisq = self.robust_chisq = chi_square(fit)
        self.robust_factor = 1.0
        if not fit.df > 0:
            return
        self.chisq = self.robust_chisq = self.chisq / self.by.factor + self.by.shift
        self.robust_factor = self.by.factor
        imagines_rows = fit.method.models_gaps or fit.sample.coding.has_ordinal
        if imagines_rows and not fit.table.has_levels:
            statistic, mean = complete_statistic(point)
            self.robust_factor = mean / fit.df if mean > 0 else np.nan
            self.robust_chisq = statistic / self.robust_factor


def scaled_indices(own: ScaledTest, base: ScaledTest, level: float) -> dict[str, float]:
    fit, df, base_df = own.fit, own.fit.df, base.fit.df
    scaled = _test(own.chisq, df) | _test(base.chisq, base_df, "baseline_")
    scaled |= incremental_indices(own.chisq, df, base.chisq, base_df)
    if own.name == "scaled_shifted" or not df > 0:
        scaled |= _rmsea(fit, own.chisq, df, level)
    else:
        scaled |= _rmsea(fit, chi_square(fit), own.by.factor * df, level)
    measures = {f"{name}_scaled": value for name, value in scaled.items()}
    measures["chisq_scaling_factor"] = own.by.factor
    measures["baseline_chisq_scaling_factor"] = base.by.factor
    measures["robust_df"] = own.by.trace
    if own.name == "scaled_shifted":
        measures["chisq_shift"] = own.by.shift
    # Brosseau-Liard, Savalei and Li (2012); Brosseau-Liard and Savalei (2014); Savalei (2018).
    weight = base.robust_factor / own.robust_factor
    robust = incremental_indices(own.robust_chisq, df, base.robust_chisq, base_df, weight)
    robust |= _rmsea(fit, own.robust_chisq, df, level, own.robust_factor)
    return measures | {f"{name}_robust": value for name, value in robust.items()}


def _test(chisq: float, df: float, prefix: str = "") -> dict[str, float]:
    pvalue = float(special.chdtrc(df, chisq)) if df > 0 else np.nan
    return {f"{prefix}chisq": chisq, f"{prefix}df": df, f"{prefix}pvalue": pvalue}


def count_parameters(fit: Fit) -> float:
    table = fit.table
    is_hidden = table.is_covariate_moment & table.is_reported
    if not fit.has_mean_structure:
        is_hidden |= table.is_intercept & (table.index >= 0)
    return count_moments(fit) - fit.df - int(np.count_nonzero(is_hidden[table.first_row]))


def srmr(fit: Fit) -> float:
    if fit.table.schema.omits_covariates and fit.sample.is_singular:
        return np.nan
    total = 0.0
    for moments, implied in zip(fit.sample.groups, fit.implied, strict=True):
        mean, cov, _ = implied.on_sample_scale()
        is_counted = moments.is_observed.diagonal() & (moments.variances > 0)
        is_counted = is_counted[: fit.table.n_modelled]
        if (coordinates := moments.coordinates) is not None:  # as in lavaan, of the residuals alone
            is_counted &= ~fit.table.is_covariate
            own = coordinates.regress(
                fit.table.is_covariate, moments.mean, moments.cov, moments.thresholds
            )
            cov = coordinates.regress(fit.table.is_covariate, *implied.on_sample_scale())[1]
            moments = replace(moments, cov=own[1])
        given = is_counted.nonzero()[0]
        p, sd = len(given), np.sqrt(moments.cov.diagonal()[given])
        residuals = (moments.cov_of(given) - cov.take(given, 0).take(given, 1)) / (sd * sd[:, None])
        diagonal = residuals.diagonal()
        squares, count = (np.vdot(residuals, residuals) + diagonal @ diagonal) / 2, p * (p + 1) / 2
        if fit.has_mean_structure and not fit.sample.coding.has_ordinal:
            misfit = (moments.mean[given] - mean[given]) / sd
            squares, count = squares + misfit @ misfit, count + p
        total += moments.n * sqrt(squares / max(count, 1))
    return total / fit.sample.n


def incremental_indices(
    chisq: float, df: float, base: float, base_df: float, base_weight: float = 1.0
) -> dict[str, float]:
    if isnan(chisq + base) or df < 0:
        return {"cfi": np.nan, "tli": np.nan}
    misfit, base_misfit = chisq - df, base_weight * (base - base_df)
    worst = max(misfit, base_misfit, 0)
    cfi = 1 - max(misfit, 0) / worst if worst > _NO_MISFIT else 1.0
    return {
        "cfi": cfi,
        "tli": 1 - misfit * base_df / (base_misfit * df) if df > 0 and base_misfit else 1.0,
    }


def _rmsea(
    fit: Fit, chisq: float, df: float, level: float, factor: float = 1.0
) -> dict[str, float]:
    names = "rmsea", "rmsea_ci_lower", "rmsea_ci_upper", "rmsea_pvalue", "rmsea_notclose_pvalue"
    if not df > 0 or isnan(chisq):
        value = 0.0 if df == 0 and not isnan(chisq) else np.nan
        return dict(zip(names, (value, value, value, np.nan, np.nan), strict=True))
    scale = factor * fit.table.n_groups / (fit.sample.n_effective * df)
    ends = [noncentrality(chisq, df, tail) for tail in ((1 + level) / 2, (1 - level) / 2)]
    values = [sqrt(scale * shift) for shift in (max(chisq - df, 0), *ends)]
    close, not_close = (_noncentral_cdf(chisq, df, h0**2 / scale) for h0 in (CLOSE, NOT_CLOSE))
    return dict(zip(names, [*values, 1 - close, not_close], strict=True))


def _noncentral_cdf(chisq: float, df: float, shift: float) -> float:
    if df + shift > 1e7:  # as good as normal, and past the reach of the series
        return float(special.ndtr((chisq - df - shift) / np.sqrt(2 * df + 4 * shift)))
    return float(special.chndtr(chisq, df, shift))


def noncentrality(chisq: float, df: float, probability: float) -> float:
    if special.chdtr(df, chisq) <= probability:
        return 0.0
    if chisq < _INVERTED:
        return float(special.chndtrinc(chisq, df, probability))
    high = chisq + 20 * sqrt(chisq) + 100
    return optimize.brentq(lambda shift: _noncentral_cdf(chisq, df, shift) - probability, 0, high)
