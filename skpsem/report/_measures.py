"""The summary's block of the test of fit and the fit indices."""

import math

import pandas as pd

from skpsem.methods._least_squares import DWLS
from skpsem.report._layout import Block
from skpsem.report._numbers import number, p_value
from skpsem.report._overview import Overview

_TESTS = {
    "satorra_bentler": "Satorra-Bentler (mean-adjusted)",
    "satorra_bentler_mplus": "Satorra-Bentler, as in Mplus",
    "yuan_bentler": "Yuan-Bentler",
    "scaled_shifted": "scaled and shifted",
}
_RESIDUAL_TESTS = {
    "browne_residual_nt": "normal theory, at the sample's covariances",
    "browne_residual_nt_model": "normal theory, at the model's covariances",
    "browne_residual_adf": "distribution-free (ADF)",
}
_OF_SCALED_TEST = ("chisq_scaling_factor", "chisq_shift", "robust_df")


def fit_block(overview: Overview, digits: int) -> Block:
    measures = overview.measures
    kinds = ["", *(kind for kind in ("_scaled", "_robust") if f"cfi{kind}" in measures)]
    rows = []
    for titles in _titles(overview):
        found = [
            [title, *(_cell(measures, name, kind, digits) for kind in kinds)]
            for name, title in titles.items()
        ]
        # What belongs to a measure goes when the measure does.
        rows += [row for row in found if any(row[1:]) and any(found[0][1:])]
    if math.isnan(measures["chisq"]):
        rows.insert(0, ["Degrees of freedom", *(_cell(measures, "df", k, digits) for k in kinds)])
    used = [0, 1, *(at for at in range(2, len(kinds) + 1) if any(row[at] for row in rows))]
    header = ["", *(kind[1:] or "standard" for kind in kinds)]
    header, *rows = ([row[at] for at in used] for row in [header, *rows])
    return Block("Fit", rows, header, _notes(overview))


def level_block(measures: pd.DataFrame, digits: int) -> Block:
    titles = {"chisq": "Chi-square", "df": "  degrees of freedom", "pvalue": "  p-value"}
    titles |= {name: name.upper() for name in ("cfi", "tli", "rmsea", "srmr")}
    levels = measures.to_dict("records")
    rows = [[t, *(_cell(own, name, "", digits) for own in levels)] for name, t in titles.items()]
    notes = ["Each level is tested with the other saturated, by normal theory."]
    if measures["chisq"].isna().any():
        notes.append("A blank test has no maximum likelihood when the other level is saturated.")
    return Block("Each level's fit", rows, ["", *measures.index], notes)


def _titles(overview: Overview) -> list[dict[str, str]]:
    """Each measure, and then those that belong to it."""
    level = f"{100 * overview.rmsea_level:g}%"
    return [
        {
            "chisq": "Chi-square",
            "df": "  degrees of freedom",
            "pvalue": "  p-value",
            "chisq_scaling_factor": "  scaling factor",
            "chisq_shift": "  shift",
            "robust_df": "  robust degrees of freedom",
        },
        {
            "chisq_browne": "Browne's residual test",
            "df_browne": "  degrees of freedom",
            "pvalue_browne": "  p-value",
        },
        {"baseline_chisq": "Baseline chi-square", "baseline_df": "  degrees of freedom"},
        {"cfi": "CFI"},
        {"tli": "TLI"},
        {
            "rmsea": "RMSEA",
            "rmsea_ci_lower": f"  {level} interval, lower",
            "rmsea_ci_upper": f"  {level} interval, upper",
            "rmsea_pvalue": "  p-value of RMSEA <= 0.05",
        },
        {"srmr": "SRMR"},
        {"npar": "Parameters" if overview.fit.has_mean_structure else "Parameters, means aside"},
        {"logl": "Log-likelihood"},
        {"aic": "AIC"},
        {"bic": "BIC"},
    ]


def _cell(measures: dict[str, float], name: str, kind: str, digits: int) -> str:
    if name in _OF_SCALED_TEST:
        value = measures.get(name, math.nan) if kind == "_scaled" else math.nan
    else:
        value = measures.get(name + kind, math.nan)
    if "pvalue" in name:
        return p_value(value, digits)
    is_count = name in ("df", "df_browne", "baseline_df", "npar") and float(value).is_integer()
    return number(value, 0 if is_count else digits)


def _notes(overview: Overview) -> list[str]:
    fit = overview.fit
    if fit.sample.is_singular and math.isnan(overview.measures["chisq"]):
        if fit.table.schema.is_conditional:
            return ["The covariates can fit an outcome exactly, so there is no test of fit."]
        return ["The sample's covariance matrix is singular, so there is no test of fit."]
    if fit.df <= 0:
        return ["The model has no degrees of freedom left, so there is no test of fit."]
    notes = []
    if overview.test in _TESTS:
        is_wlsmv = overview.test == "scaled_shifted" and isinstance(fit.method, DWLS)
        notes.append(f"Scaled test: {_TESTS[overview.test]}{' (WLSMV)' * is_wlsmv}.")
    if overview.test in _RESIDUAL_TESTS:
        notes.append(f"Browne's residual test: {_RESIDUAL_TESTS[overview.test]}.")
    elif reason := overview.why_not_chi_square:
        remedy = "" if notes else " That needs test='auto', and a fit that keeps its rows."
        notes.append(f"With {reason} only a scaled test has p-values.{remedy}")
    if fit.is_selectable.any():
        notes.append("The test of fit ignores the selection.")
    return notes
