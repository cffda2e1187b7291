"""Two-level models to compare with lavaan, and our figures for them."""

from dataclasses import dataclass, field
from functools import cache

import pandas as pd
from levels.data import ONE_FACTOR, TWO_FACTORS, load

from skpsem import Model, PenalizedSEM

SCALES = "std_lv", "std_all"


@dataclass(frozen=True)
class Case:
    text: str
    data: str = "schools"
    model: dict = field(default_factory=dict)  # for Model
    options: dict = field(default_factory=dict)  # for PenalizedSEM

    @property
    def rows(self):
        return load(self.data)

    def fit(self):
        options = {"cluster": "school", "penalty": "none", "tol": 1e-9} | self.options
        return PenalizedSEM(Model(self.text, **self.model), **options).fit(self.rows)


def levels(within, between):
    return f"level: 1\n{within}\nlevel: 2\n{between}\n"


FW, FB = "fw =~ y1 + y2 + y3", "fb =~ y1 + y2 + y3"
MIMIC = levels(f"{FW}; fw ~ x", f"{FB}; fb ~ w")
OUTCOME = levels(FW, f"{FB}; z ~ fb")
EFA = "efa('{0}')*{0}1 + efa('{0}')*{0}2 =~ y1 + y2 + y3 + y4 + y5 + y6"
GROUPS = {"group": "sector"}


def in_groups(first, second=None):
    return f"group: 1\n{first}group: 2\n{second or first}"


CASES = {
    "two_factors": Case(TWO_FACTORS),
    "shared_loadings": Case(
        levels(
            "fw =~ y1 + a*y2 + b*y3; fw ~~ vw*fw",
            "fb =~ y1 + a*y2 + b*y3; fb ~~ vb*fb; icc := vb / (vb + vw)",
        )
    ),
    "unit_variances": Case(ONE_FACTOR, model={"std_lv": True}),
    "covariates": Case(MIMIC),
    "contextual": Case(
        levels(f"{FW}; fw ~ bw*ses + x", f"{FB}; fb ~ bb*ses + w; contextual := bb - bw"),
        "centred",
    ),
    "mediation": Case(
        levels("y4 ~ bw*y1 + x; y1 ~ aw*ses", "y4 ~ bb*y1; y1 ~ ab*ses + w")
        + "within := aw * bw; between := ab * bb",
        "centred",
    ),
    "outcome_between": Case(OUTCOME),
    "items_within": Case(levels(f"{FW}; g =~ y4 + y5 + y6", FB)),
    "covariate_at_one_level": Case(levels("y1 ~ ses; y2 ~ y1", "y1 ~~ y2 + ses")),
    "saturated_between": Case(
        levels("f =~ y1 + y2 + y3 + y4", "y1 ~~ y2 + y3 + y4; y2 ~~ y3 + y4; y3 ~~ y4")
    ),
    "clusters_of_one": Case(MIMIC, "singles"),
    "negative_variance": Case(TWO_FACTORS, "faint"),
    "no_residuals_between": Case(levels(FW, f"{FB}; y1 ~~ 0*y1; y2 ~~ 0*y2; y3 ~~ 0*y3"), "faint"),
    "exploratory": Case(levels(EFA.format("w"), "f =~ y1 + y2 + y3; g =~ y4 + y5 + y6")),
    "exploratory_twice": Case(levels(EFA.format("w"), EFA.format("b")), "many"),
    "groups": Case(in_groups(OUTCOME), "equal_sectors", options=GROUPS),
    "equal_loadings": Case(
        in_groups(ONE_FACTOR), "equal_sectors", {"group_equal": ["loadings"]}, GROUPS
    ),
    "equal_intercepts": Case(
        in_groups(ONE_FACTOR), "equal_sectors", {"group_equal": ["loadings", "intercepts"]}, GROUPS
    ),
    "blocks": Case(
        in_groups(
            levels("fw =~ y1 + a*y2 + y3 + y4", "fb =~ y1 + y2 + y3 + y4"),
            levels("fw =~ y1 + a*y2 + y3 + y4; y3 ~~ y4", "fb =~ y1 + a*y2 + y3 + y4"),
        ),
        "equal_sectors",
        options=GROUPS,
    ),
    "gaps": Case(ONE_FACTOR, "gaps"),
    "gaps_beside_covariates": Case(MIMIC, "gaps"),
    "gaps_between": Case(OUTCOME, "gaps_between"),
    "gaps_in_covariates": Case(MIMIC, "gaps_in_covariates"),
    "listwise": Case(ONE_FACTOR, "gaps", options={"missing": "listwise"}),
}

# Their selected models go to lavaan as text.
EXPORTS = {
    "plain": CASES["contextual"],
    "items_within": CASES["items_within"],
    "outcome_between": CASES["outcome_between"],
    "groups": CASES["equal_intercepts"],
    "cross_loadings": Case(
        TWO_FACTORS.replace("y3;", "y3 + pen()*y4 + pen()*y5;"),
        options={"penalty": "lasso", "lam": 0.02},
    ),
}


def figures(case):
    """For each quantity, a function that gives it as a Series."""
    fit = case.fit()
    table = cache(lambda: fit.estimates("observed", standardized_se=True))
    indices = cache(fit.modification_indices)
    found = {
        "sandwich": lambda: fit.estimates("sandwich")["se"],
        "measures": lambda: fit.fit_measures("yuan_bentler"),
        "icc": lambda: _flat(fit.inspect("icc")),
        "r_squared": lambda: _flat(fit.r_squared()),
        "scores": lambda: _scores(fit, case.rows),
    }
    for column in "estimate", "se", *SCALES, "std_all_se":
        found[column] = lambda column=column: table()[column]
    for column in "mi", "epc":
        found[column] = lambda column=column: indices()[column]
    return found


def _flat(values):
    """Join an index of group, level and name as the parameters' names do."""
    marks = [{"group": "/", "level": "@"}.get(part, "") for part in values.index.names]
    parts = values.index.to_frame().to_numpy().tolist()
    return values.set_axis(["".join(map(str.__add__, marks[::-1], own[::-1])) for own in parts])


def _scores(fit, X):
    """By factor and row, such as `fw@within 12`."""
    X = X.dropna() if fit.missing == "listwise" else X
    scores = pd.DataFrame(fit.transform(X), X.index, fit._fit.table.factors).unstack()
    return scores.set_axis([f"{factor} {row}" for factor, row in scores.index])


def refit(case):
    """The chi-square, df and likelihood of the selected model without its penalty."""
    return case.fit().validate(case.rows).fit_measures("standard")[["chisq", "df", "logl"]]
