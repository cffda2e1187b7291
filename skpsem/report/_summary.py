"""The summary of a fit."""

import math

from skpsem._messages import counted
from skpsem.infer._fit import Fit
from skpsem.infer._overview import Overview
from skpsem.report._layout import Block, number, p_value, to_html, to_text
from skpsem.report._parameters import parameter_blocks

_LOSSES = {
    "ml": "maximum likelihood",
    "fiml": "full-information maximum likelihood",
    "uls": "unweighted least squares",
    "gls": "generalized least squares",
    "dwls": "diagonally weighted least squares",
    "wls": "weighted least squares (ADF)",
    "weighted": "least squares with a given weight",
}
_TESTS = {
    "satorra_bentler": "Satorra-Bentler (mean-adjusted)",
    "satorra_bentler_mplus": "Satorra-Bentler, as in Mplus",
    "yuan_bentler": "Yuan-Bentler",
    "scaled_shifted": "scaled and shifted (WLSMV under DWLS)",
}
_RULES = {"lslx": "lslx", "sem": "lavaan's sem()", "growth": "lavaan's growth()", "none": "none"}


class Summary:
    """What ``summary`` returns. It prints as text, and shows as HTML in a notebook."""

    __module__ = "skpsem"

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks

    def as_text(self) -> str:
        """Return the report as plain text, at most 100 columns wide."""
        return to_text(self._blocks)

    def as_html(self) -> str:
        """Return the report as an HTML fragment."""
        return to_html(self._blocks)

    __repr__ = as_text
    _repr_html_ = as_html


def summarize(overview: Overview, digits: int) -> Summary:
    fit, sections = overview.fit, overview.sections
    alerts = [f"IMPROPER SOLUTION: {problem}." for problem in overview.problems]
    if not fit.path.converged[fit.index]:
        alerts.insert(0, "NOT CONVERGED: the figures below are those of the last iterate.")
    blocks = [Block(notes=alerts)] if alerts else []
    if "overview" in sections:
        blocks += [_data(fit), _estimation(fit, digits)]
    if "fit" in sections:
        blocks.append(_fit(overview, digits))
    if "parameters" in sections:
        blocks += parameter_blocks(overview, digits)
    if "constraints" in sections and overview.slacks:
        rows = [[text, number(value, digits)] for text, value in overview.slacks.items()]
        blocks.append(Block("Constraints", rows, ["", "slack"]))
    if overview.r_squared is not None:
        rows = [
            [f"{key[1]}/{key[0]}" if isinstance(key, tuple) else key, number(value, digits)]
            for key, value in overview.r_squared.items()
        ]
        blocks.append(Block("R-squared", rows))
    return Summary(blocks)


def _data(fit: Fit) -> Block:
    sample, coding, table = fit.sample, fit.sample.coding, fit.table
    rows = [["Observations", f"{sample.n:,.10g}"]]
    for label, group in zip(coding.labels, sample.groups, strict=False):
        rows.append([f"  in group {label}", f"{round(group.n, 1):,.10g}"])
    n_patterns = sum(len(group.gaps.counts) for group in sample.groups if group.gaps is not None)
    missing = sample.missing.replace("_", "-").replace("fiml", "FIML")
    optional = {
        "Given as": sample.source != "rows" and sample.source,
        "Rows dropped": sample.n_dropped and f"{sample.n_dropped:,}",
        "Missing data": sample.missing != "none" and missing,
        "Patterns of gaps": n_patterns and f"{n_patterns:,}",
        "Survey weights": coding.sampling_weight,
        "Columns": str(table.n_modelled),
        "  ordinal": len(table.schema.categories) and str(len(table.schema.categories)),
        "Auxiliary columns": len(coding.columns) - table.n_modelled,
        "Factors": len(table.latent),
    }
    return Block("Data", rows + [[k, str(v)] for k, v in optional.items() if v], family="overview")


def _estimation(fit: Fit, digits: int) -> Block:
    path, handling, n_penalized = fit.path, fit.sample.handling, int(fit.is_selectable.sum())
    rows = [["Estimator", _LOSSES[fit.loss.name]], ["Default rules", _RULES[fit.table.rules]]]
    if handling.ddof:
        rows.append(["Likelihood", "Wishart (N - 1)"])
    if handling.shrinkage:
        rows.append(["Shrinkage", f"{handling.shrinkage:g}"])
    rows.append(["Penalty", fit.request.penalty if n_penalized else "none"])
    if n_penalized:
        choice = fit.choice
        is_given = (choice.lam, choice.delta, choice.step) != (None,) * 3 or len(path.loss) == 1
        how = "given values" if is_given else choice.selector
        rows.append(["Chosen by", f"{how}, of {counted(len(path.loss), 'point')}"])
        for name, grid in ("lam", path.lam), ("delta", path.delta):
            for penalty_set, value in zip(path.penalties.sets, grid[fit.index], strict=True):
                if not math.isnan(value):
                    where = f" ({penalty_set})" if len(path.penalties.sets) > 1 else ""
                    rows.append([f"  {name}{where}", f"{value:.{max(digits, 1)}g}"])
        if fit.is_stepwise:
            rows.append(["  step", str(fit.index)])
        rows.append(
            [
                "Penalized parameters kept",
                f"{(fit.is_selectable & fit.active).sum()} of {n_penalized}",
            ]
        )
    converged = "yes" if path.converged[fit.index] else "NO"
    if len(path.loss) > 1:
        converged += f" ({path.converged.sum()} of {len(path.loss)} points)"
    rows += [["Converged", converged], ["Loss", number(path.loss[fit.index], digits)]]
    return Block("Estimation", rows, family="overview")


def _fit(overview: Overview, digits: int) -> Block:
    measures, level = overview.measures, f"{100 * overview.rmsea_level:g}%"
    titles = {
        **{"chisq": "Chi-square", "df": "  degrees of freedom", "pvalue": "  p-value"},
        **{"chisq_scaling_factor": "  scaling factor", "chisq_shift": "  shift"},
        **{"robust_df": "  robust degrees of freedom"},
        **{"baseline_chisq": "Baseline chi-square", "baseline_df": "  degrees of freedom"},
        **{"cfi": "CFI", "tli": "TLI", "rmsea": "RMSEA"},
        **{"rmsea_ci_lower": f"  {level} lower", "rmsea_ci_upper": f"  {level} upper"},
        **{"rmsea_pvalue": "  p-value of RMSEA <= 0.05", "srmr": "SRMR", "npar": "Parameters"},
        **{"logl": "Log-likelihood", "aic": "AIC", "bic": "BIC"},
    }
    kinds = [""] + [kind for kind in ("_scaled", "_robust") if f"cfi{kind}" in measures]
    rows = []
    for name, title in titles.items():
        values = [measures.get(name + kind, math.nan) for kind in kinds]
        if name in ("chisq_scaling_factor", "chisq_shift", "robust_df"):
            values = [math.nan, *values[:-1]]
        if name == "chisq" or not all(map(math.isnan, values)):
            rows.append([title, *(_measure(name, value, digits) for value in values)])
    notes = [f"Scaled test: {_TESTS[overview.test]}."] if overview.test in _TESTS else []
    if math.isnan(measures["chisq"]):
        notes.append("The sample's covariance matrix is singular, so there is no test of fit.")
    elif overview.fit.is_selectable.any():
        notes.append("The test of fit ignores the selection.")
    return Block("Fit", rows, ["", "standard", "scaled", "robust"][: len(kinds) + 1], notes)


def _measure(name: str, value: float, digits: int) -> str:
    if name.endswith("pvalue"):
        return p_value(value, digits)
    is_count = name in ("df", "baseline_df", "npar") and float(value).is_integer()
    return number(value, 0 if is_count else digits)
