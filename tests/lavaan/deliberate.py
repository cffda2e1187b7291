"""How near each of lavaan's figures must be. doc/from_r.md explains every exception."""

import math
import re

from lavaan.cases import key

OPTIMIZER = 5e-4  # lavaan stops its search at about this accuracy
SECOND_ORDER = 3e-3  # the same, in figures that are gradients or differences at the estimates
ONE_ROW = 0.015  # N against N - 1 in groups of 150
UNITS = 0.02  # we match nested models on standardized moments
CENTRING = 0.03  # we centre the scores within groups

_CHANGES = ("mi", "epc", "sepc_lv", "sepc_all", "sepc_nox")
_OF_COVARIATES = ("estimate", "std_", "sepc_", "r_squared")


def tolerance(case, quantity, name, value):
    """None for a figure that is not compared."""
    name = name.replace("nnfi", "tli")
    if quantity.startswith("measures") and _is_other_measure(case, name, value):
        return None
    if name in ("fmin", "srmr_bentler", "crmr") and "likelihood" in case.options:
        return ONE_ROW
    if _is_placeholder(case, quantity, name, value) or _is_defined_otherwise(case, quantity, name):
        return None
    options, is_test = case.options, quantity in (*_CHANGES, "score")
    is_sandwich = quantity in ("se sandwich", "measures yuan_bentler", "difference yuan_bentler")
    is_survey = bool({"sampling_weight", "cluster"} & {*options})
    if "group" in options and (is_sandwich or (is_survey and "_se" in quantity)):
        return CENTRING
    if quantity == "difference scaled_shifted" and "ordered" not in options:
        return UNITS
    if "ordered" in options and name.startswith("rmsea") and name.endswith("_robust"):
        return ONE_ROW  # lavaan divides by N here, and by N - 1 in the other RMSEAs
    if "ordered" in options and case.is_conditional and quantity.startswith(_OF_COVARIATES):
        return ONE_ROW  # its covariates' variances divide by N - 1
    is_robust_index = name.endswith("_robust")
    if is_robust_index and options.get("missing") == "fiml" and "ageyr" in case.text:
        return CENTRING  # lavaan takes the covariates as fixed here, whatever fixed.x says
    if name in ("cfi_robust", "tli_robust") and "ordered" in options and "group" in options:
        return SECOND_ORDER  # its baseline's correction is too large by the groups' inverse shares
    if "likelihood" in options and (is_test or quantity == "residuals normalized"):
        return ONE_ROW
    is_mixed = "ordered" in options and "likelihood" not in options
    if is_mixed and quantity not in ("estimate", "std_lv", "std_all", "std_nox", "r_squared"):
        return ONE_ROW
    return SECOND_ORDER if is_test or quantity.startswith("residuals") else OPTIMIZER


def _is_placeholder(case, quantity, name, value):
    """What lavaan prints where there is nothing to say."""
    variable = name.partition("/")[0]
    if quantity.startswith("residuals") and variable in case.options.get("ordered", ()):
        return True  # an ordinal column has thresholds in place of a mean
    if quantity in _CHANGES and "~*~" in name and "parameterization" in case.model | case.lavaan:
        return True  # under theta a scale factor is derived
    if case.has_composites and _is_composites_moment(case, variable):
        return True
    if (
        case.is_conditional
        and "ordered" not in case.options
        and variable.startswith(("age", "sex"))
    ):
        return True  # the fit leaves the covariates' moments out
    if quantity.startswith("residuals") and ":" in case.text and _is_among_covariates(variable):
        return True  # what its optimizer leaves of zero, also over a standard error of zero
    if quantity.startswith("sepc") and ("~*~" in name or value == 0):
        return True
    if quantity.startswith("measures"):
        return value == 0 and name in ("rmsea_ci_lower_scaled", "rmsea_ci_upper_scaled")
    # Rows for absent parameters, and errors for the derived variances of ordinal columns.
    return abs(value) < 1e-8


def _is_other_measure(case, name, value):
    """The further fit measures, where they are not lavaan's."""
    text, options = case.text, case.options
    has_other_columns = "group: " in text and "x3 + x9" in text
    is_gfi = name.startswith("gfi") and name != "gfi_lisrel"
    is_two_stage = options.get("missing") == "two_stage"
    if name.startswith("scaling_factor_h") and (case.restated or "lower(" in text):
        return True
    if name == "scaling_factor_h0":  # it divides by the count of parameters before equalities
        labels = re.findall(r"([a-zA-Z]\w*)[)*,]", text)
        has_ties = len(labels) > len(set(labels)) or ("group" in options and labels)
        is_tied = has_ties or "==" in text or "k*p" in text
        return is_tied or bool({"group_equal", "effect_coding"} & {*case.model})
    if name.endswith(("gfi_lisrel", "pgfi")):
        has_regressions = re.search(r"[^=~<*]~ [a-z]", text)
        return bool(has_regressions) or options.get("missing") in ("two_stage", "fiml")
    rules = [
        is_gfi and (is_two_stage or has_other_columns or " > " in text or "lower(" in text),
        is_two_stage and name.startswith(("rfi_", "nfi_", "pnfi_", "ifi_", "rni_")),
        name.startswith("rfi") and value == 1,  # in place of a negative one
        name.startswith(("rmr", "crmr")) and case.is_conditional and "ordered" not in options,
    ]
    return any(rules)


def _is_composites_moment(case, name):
    """Of each composite we report either its components' moments, or its own."""
    left, _, right = name.partition("<->")
    if left in case.restated:
        return False
    if left == right and f"{left} <~" in case.text:
        return True
    return bool(right) and any(left in own for own in case.restated.values())


def _is_among_covariates(name):
    return set(name.replace(":", "<->").split("<->")) <= {"x1", "x7"}


def _is_defined_otherwise(case, quantity, name):
    options, text = case.options, case.text
    loss = options.get("loss", "dwls" if "ordered" in options else "ml")
    is_standardized = quantity == "residuals standardized"
    has_errors = quantity.startswith("se ") or quantity.endswith("_se")
    is_scaled = name.endswith(("_scaled", "_robust", "_factor"))
    rules = [
        # lavaan takes each group's residuals as if no other group informed the estimates.
        is_standardized and "group" in options and (case.model.get("group_equal") or "*x" in text),
        "ordered" in options and "group" in options and quantity.endswith(("alized", "dized")),
        # It divides by a variance of zero here, and by another weight's variance there.
        is_standardized and "0*1" in text,
        is_standardized and (options.get("missing") == "fiml" or "sampling_weight" in options),
        # Its default takes the observed information here. We agree with its MLM.
        is_standardized and "cluster" in options and loss == "ml",
        # Its errors pass over a lower() that binds, though not over a `>`.
        "lower(" in text and (has_errors or is_scaled or is_standardized or quantity in _CHANGES),
        loss == "dwls" and name in ("pvalue", "baseline_pvalue") and "measures" in quantity,
        # Where the baseline's factor is 1, it leaves the model's out of the robust indices too.
        loss == "dwls"
        and "ordered" not in options
        and (quantity, name[3:]) == ("measures satorra_bentler", "_robust"),
        # Its two-stage errors weigh by the sample's covariances, and its baseline is FIML's.
        options.get("missing") == "two_stage"
        and (has_errors or quantity in (*_CHANGES, "score") or _uses_baseline(name, is_scaled)),
        # Its two-stage likelihood is that of complete rows with the first stage's moments.
        options.get("missing") == "two_stage" and name.endswith(("logl", "aic", "bic", "bic2")),
        # growth() has free means for covariates only if it takes them as fixed.
        case.lavaan.get("fixed.x")
        and (has_errors or is_scaled or quantity.endswith(("alized", "dized"))),
        case.lavaan.get("fixed.x") and quantity in _CHANGES and name.startswith(("z", "x")),
        # It fits an ordinal mediator only with unit residual variances, in place of unit totals.
        "parameterization" in case.lavaan
        and quantity not in ("std_all", "std_all_se", "mi", "r_squared")
        and not quantity.startswith("measures"),
        # It takes the covariates' variances as known.
        case.is_conditional and quantity in ("std_lv_se", "std_all_se", "std_nox_se"),
        # Its errors of an oblique rotation of standardized loadings are not the delta method's.
        "efa(" in text and not case.model and (has_errors or is_standardized),
        # We have none for groups with different columns, and lavaan's under theta contradict each
        # other once thresholds are equal.
        name.endswith("_robust") and "group: " in text and "x3 + x9" in text,
        name.endswith("_robust") and {"parameterization", "group_equal"} <= case.model.keys(),
        # Under effect coding it lists the equal intercepts twice.
        quantity == "score"
        and name != "total"
        and {"effect_coding", "group_equal"} <= case.model.keys(),
        # Its separate tests of two unrelated nonlinear constraints do not add up to its joint one.
        quantity == "score" and name == "1" and "b^2" in text,
        # Its indices for these models are in the thousands, beside a small chi-square.
        "l2 ~ 1*l1" in text and quantity in _CHANGES,
        "~~ x1:x7" in text and quantity in _CHANGES,
        # Its SRMR given the covariates has the intercepts' residuals, which depend on the origin.
        case.is_conditional and "ordered" not in options and name.startswith("srmr"),
    ]
    return any(rules)


def _is_withheld(case, quantity, name):
    """lavaan's p-values of a plain statistic that is not chi-square. Ours must be NaN."""
    options = case.options
    loss = options.get("loss", "dwls" if "ordered" in options else "ml")
    is_poor = options.get("missing") == "two_stage" or {"sampling_weight", "cluster"} & {*options}
    is_plain = quantity.startswith("measures") and name.endswith("pvalue")
    return is_plain and (loss in ("dwls", "uls") or (is_poor and loss != "wls"))


def _uses_baseline(name, is_scaled):
    return is_scaled and name.startswith(("baseline", "cfi", "tli"))


def differences(case, quantity, ours, theirs):
    """The figures of lavaan's that ours lack or miss, as (ours, theirs) by name."""
    ours = {key(name): value for name, value in ours.items()}
    found = {}
    for name, value in theirs.items():
        own, rtol = ours.get(key(name)), tolerance(case, quantity, name, value)
        if _is_withheld(case, quantity, name):
            if own is None or not math.isnan(own):
                found[name] = own, value
        elif own is None or not abs(own - value) <= rtol * (abs(value) + 0.1):
            found[name] = own, value
    return found
