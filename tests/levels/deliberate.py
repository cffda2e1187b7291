"""How near each of lavaan's two-level figures must be. doc/from_r.md explains every exception."""

OPTIMIZER = 1e-3  # lavaan stops its search at about this accuracy
SECOND_ORDER = 3e-3  # the same, in figures that are gradients or curvatures at the estimates
CENTRING = 0.03  # we centre the scores within groups
ROTATION = 0.03  # lavaan's errors of an oblique rotation are not the delta method's

_CHANGES = "mi", "epc"
_LIKELIHOODS = "logl", "aic", "bic", "bic2"
_OF_MODEL = "chisq_scaled", "chisq_scaling_factor"
_SCALED = "chisq_scaled", "baseline_chisq_scaled"


def tolerance(case, quantity, name, value):
    """None for a figure that is not compared."""
    if _is_defined_otherwise(case, quantity, name, value):
        return None
    if "group" in case.options and (quantity == "sandwich" or "scal" in name):
        return CENTRING
    if "efa(" in case.text and quantity in ("se", "sandwich", "std_all_se"):
        return ROTATION
    return SECOND_ORDER if quantity in _CHANGES else OPTIMIZER


def _is_defined_otherwise(case, quantity, name, value):
    X, text = case.rows, case.text
    is_robust = quantity == "sandwich" or name.endswith(("_scaled", "_robust")) or "scaling" in name
    has_gaps = case.data.startswith("gaps") and "missing" not in case.options
    has_x = "~ x" in text or "+ x" in text
    rules = [
        quantity == "icc" and value == 0,  # of a column that is only within
        name.startswith(("fmin", "gfi")),
        # They follow from the scaled statistics, which are compared.
        name.endswith(("_scaled", "_robust")) and name not in _SCALED,
        # It divides by the count of parameters before equalities.
        name == "scaling_factor_h0" and ("a*" in text or "group_equal" in case.model),
        # Its sandwich and scores depend on the origin of a covariate that is only within.
        (is_robust or quantity == "scores") and has_x and abs(X["x"].mean()) > 1e-9,
        # That is also so for the covariate's own mean, even at zero, and so for the scaled test.
        has_x and (name in _OF_MODEL or (quantity, name) == ("sandwich", "x<-1@within")),
        # Its indices in groups are not the drops in chi-square, nor those of the groups alone.
        quantity in _CHANGES and "group" in case.options,
        # Its expected information passes over the gaps.
        quantity in _CHANGES and has_gaps,
        # Under fixed.x it drops the rows that lack a covariate.
        case.data == "gaps_in_covariates" and name.endswith(_LIKELIHOODS),
        # The saturated moments are on their boundary, which its EM does not quite reach.
        case.data == "faint" and _uses_saturated(quantity, name),
        # Beside a rotated block these are nearly unidentified, and magnify its optimizer's error.
        quantity in _CHANGES and ("efa(" in text or (case.data == "faint" and "between" in name)),
    ]
    return any(rules)


def _uses_saturated(quantity, name):
    is_own = name in ("df", "baseline_df", "npar", "ntotal", "scaling_factor_h0", *_LIKELIHOODS)
    return quantity == "measures" and not is_own


def key(name):
    """A name in which the two sides of a covariance are sorted."""
    pair, at, rest = name.partition("@")
    return "<->".join(sorted(pair.split("<->"))) + at + rest


def differences(case, quantity, ours, theirs):
    """The figures of lavaan's that ours lack or miss, as (ours, theirs) by name."""
    ours, found = {key(name): value for name, value in ours.items()}, {}
    for name, value in theirs.items():
        own, rtol = ours.get(key(name)), tolerance(case, quantity, name, value)
        # A likelihood is large, so it needs more digits.
        size = 10 if name.endswith(_LIKELIHOODS) else abs(value) + 0.1
        if own is None or not abs(own - value) <= rtol * size:
            found[name] = own, value
    return found
