"""Models to compare with lavaan, and our figures for them under the names of lavaan's."""

from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from common import CFA, ITEMS, SEMI_CONFIRMATORY
from lavaan.data import load

from skpsem import Model, PenalizedSEM, compare


@dataclass(frozen=True)
class Case:
    text: str
    data: str = "hs"
    model: dict = field(default_factory=dict)  # for Model
    options: dict = field(default_factory=dict)  # for PenalizedSEM
    wald: str = ""
    nested_in: str = ""  # another case
    lavaan: dict = field(default_factory=dict)  # further arguments of its call
    restated: dict = field(default_factory=dict)  # composites that do not only predict
    is_brief: bool = False  # only the usual errors and tests are compared

    def fit(self):
        estimator = PenalizedSEM(Model(self.text, **self.model), penalty="none", tol=1e-9)
        return estimator.set_params(**{"covariates": "joint"} | self.options).fit(load(self.data))

    @property
    def is_conditional(self):
        return self.options.get("covariates") == "conditional"

    @property
    def has_composites(self):
        return "<~" in self.text and "<=" not in self.text

    @property
    def runs(self):
        """Pairs of `se` and `test` that lavaan has too. The first serves all other figures."""
        loss = self.options.get("loss", "dwls" if "ordered" in self.options else "ml")
        if "cluster" in self.options and not {"missing", "sampling_weight"} & {*self.options}:
            # Asked for a scaled and shifted test, lavaan gives this one.
            mlm = ("sandwich_expected", "satorra_bentler")
            return [("sandwich", "yuan_bentler"), mlm] if loss == "ml" else [mlm]
        if {"sampling_weight", "cluster"} & {*self.options}:
            return [("sandwich", "yuan_bentler")]
        if self.options.get("missing") == "fiml":
            return [
                ("observed", "standard"),
                ("expected", "standard"),
                ("sandwich", "yuan_bentler"),
            ]
        if self.options.get("missing") == "two_stage":
            return [("sandwich_expected", "satorra_bentler_mplus")]
        robust = [("sandwich_expected", "scaled_shifted"), ("sandwich_expected", "satorra_bentler")]
        if loss in ("uls", "dwls"):
            return robust[:1] if self.is_brief else robust
        plain = [("expected", "standard"), ("observed", "standard")]
        if self.is_brief:
            return [plain[0], ("sandwich", "yuan_bentler")]
        return [*plain, *robust, ("sandwich", "yuan_bentler")] if loss == "ml" else plain[:1]


DEMOCRACY = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + y2 + y3 + y4
    dem65 =~ y5 + y6 + y7 + y8
    dem60 ~ ind60
    dem65 ~ ind60 + dem60
    y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
"""
EQUAL_DEMOCRACY = DEMOCRACY.replace("y2 + y3 + y4", "d1*y2 + d2*y3 + d3*y4").replace(
    "y6 + y7 + y8", "d1*y6 + d2*y7 + d3*y8"
)
TWO = "visual =~ x1 + a*x2 + b*x3; textual =~ x4 + c*x5 + d*x6\n"
PLAIN_TWO = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6\n"
STRUCTURAL = CFA + "speed ~ visual + textual; x3 ~~ x5\n"
GROWTH = "i =~ 1*t1 + 1*t2 + 1*t3 + 1*t4; s =~ 0*t1 + 1*t2 + 2*t3 + 3*t4\n"
LAGS = """
    {0}2 ~ a*{0}1 + b*{1}1; {0}3 ~ a*{0}2 + b*{1}2; {0}4 ~ a*{0}3 + b*{1}3
    {1}2 ~ c*{0}1 + d*{1}1; {1}3 ~ c*{0}2 + d*{1}2; {1}4 ~ c*{0}3 + d*{1}3
    {0}2 ~~ {1}2; {0}3 ~~ {1}3; {0}4 ~~ {1}4
"""
RI_CLPM = (
    "rx =~ 1*x1 + 1*x2 + 1*x3 + 1*x4; ry =~ 1*y1 + 1*y2 + 1*y3 + 1*y4\n"
    + "".join(f"u{t} =~ 1*x{t}; v{t} =~ 1*y{t}; u{t} ~~ u{t}; v{t} ~~ v{t}\n" for t in "1234")
    + LAGS.format("u", "v")
    + "u1 ~~ v1; rx ~~ rx + ry; ry ~~ ry"
)
LATENT_CHANGE = """
    l1 =~ 1*t1; l2 =~ 1*t2; l3 =~ 1*t3; l4 =~ 1*t4
    l2 ~ 1*l1; l3 ~ 1*l2; l4 ~ 1*l3
    d2 =~ 1*l2; d3 =~ 1*l3; d4 =~ 1*l4
    d2 ~ b*l1; d3 ~ b*l2; d4 ~ b*l3
    g =~ 1*d2 + 1*d3 + 1*d4
    g ~ 1; l1 ~ 1; g ~~ g + l1; l1 ~~ l1
    t1 ~~ e*t1; t2 ~~ e*t2; t3 ~~ e*t3; t4 ~~ e*t4
"""
MTMM = """
    a =~ a1 + a2 + a3; b =~ b1 + b2 + b3; c =~ c1 + c2 + c3
    m2 =~ a2 + b2 + c2; m3 =~ a3 + b3 + c3
    m2 + m3 ~~ 0*a + 0*b + 0*c
"""
BIFACTOR = "g =~ " + " + ".join(ITEMS) + "; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
LOOP = "y1 ~ a*y2 + x1 + x3; y2 ~ b*y1 + x2 + x3; y3 ~ c*y2; y1 ~~ y2; gain := a*b"
MEDIATION = "x4 ~ a*x1 + x2; x7 ~ b*x4 + c*x1; indirect := a*b; total := indirect + c"

SCHOOL = {"group": "school", "group_order": ["Grant-White", "Pasteur"]}
WISHART = {"likelihood": "wishart"}
ORDINAL = WISHART | {"ordered": ITEMS[:6]}
MIXED = {"ordered": ITEMS[3:6]}
FIML, TWO_STAGE = {"missing": "fiml"}, {"missing": "two_stage"}
WEIGHTS = {"sampling_weight": "w"}
THETA, WU = {"parameterization": "theta"}, {"identification": "wu_estabrook"}
UNSTANDARDIZED = {"rotation_args": {"std_ov": False}}
EFA = 'efa("e")*f + efa("e")*g + efa("e")*h =~ ' + " + ".join(ITEMS)
TWO_EFA = 'efa("e")*f + efa("e")*g =~ x1 + x2 + x3 + x4 + x5 + x6\n'


def _equal(*keywords, **more):
    return {"group_equal": list(keywords), **more}


SCALAR = _equal("loadings", "intercepts")
CASES = {
    "cfa": Case(CFA),
    "cfa_wishart": Case(CFA, options=WISHART),
    "orthogonal": Case(CFA, model={"orthogonal": True, "std_lv": True}, nested_in="cfa"),
    "democracy": Case(DEMOCRACY, "democracy"),
    "democracy_equal": Case(EQUAL_DEMOCRACY, "democracy", wald="d1 == d2", nested_in="democracy"),
    "cross_lagged": Case(LAGS.format("x", "y"), "panel", wald="b == c; a == d"),
    "ri_clpm": Case(RI_CLPM, "panel", {"defaults": "none"}),
    "latent_change": Case(LATENT_CHANGE, "panel", {"defaults": "none"}),
    "mtmm": Case(MTMM, "mtmm"),
    "bifactor": Case(BIFACTOR, model={"orthogonal": True, "std_lv": True}),
    "second_order": Case(CFA + "g =~ visual + textual + speed; g ~ ageyr"),
    "loop": Case(LOOP, "loop", wald="gain == 0"),
    "mediation": Case(MEDIATION, wald="indirect == 0"),
    "saturated": Case("x4 + x5 ~ x1 + x2"),
    "mimic": Case(PLAIN_TWO + "visual + textual ~ ageyr + sex; x3 ~ sex"),
    "stated_covariate": Case(PLAIN_TWO + "textual ~ visual + ageyr + sex; ageyr ~~ visual"),
    "single_indicators": Case(PLAIN_TWO + "f =~ x7; g =~ x9; x9 ~~ 0.3*x9; g ~ f + visual"),
    "phantom": Case(
        PLAIN_TWO + "p =~ 0; p ~~ 1*p; visual + textual ~ start(0.5)*p + k*p; visual ~~ 0*textual"
    ),
    "stated_means": Case(TWO + "x1 ~ 0*1; visual ~ 1; x2 ~ m*1; x3 ~ 1; x5 ~ n*1; m == n + 2"),
    "growth": Case(
        GROWTH + "i + s ~ z; t2 ~ x2; t3 ~ x3",
        "panel",
        {"defaults": "growth"},
        lavaan={"fixed.x": True},
    ),
    "growth_groups": Case(GROWTH, "panel", {"defaults": "growth"}, {"group": "arm"}),
    "growth_equal": Case(
        GROWTH,
        "panel",
        _equal("means", "residuals", defaults="growth"),
        {"group": "arm"},
        nested_in="growth_groups",
    ),
    "two": Case(TWO),
    "linear_constraint": Case(TWO + "a + b == 1.5; c == d", nested_in="two"),
    "nonlinear_constraint": Case(TWO + "a == b^2; c*d == 1", nested_in="two"),
    "inequalities": Case(TWO + "a > b + 0.1; c > d"),
    "bounds": Case(PLAIN_TWO + "x1 ~~ lower(0.7)*x1; x2 ~~ upper(5)*x2"),
    "configural": Case(STRUCTURAL, options=SCHOOL),
    "metric": Case(STRUCTURAL, "hs", _equal("loadings", std_lv=True), SCHOOL, "", "configural"),
    "scalar": Case(STRUCTURAL, "hs", SCALAR, SCHOOL, nested_in="configural"),
    "partial": Case(CFA, "hs", SCALAR | {"group_partial": ["x3~1", "visual=~x2"]}, SCHOOL),
    "all_equal": Case(
        STRUCTURAL,
        "hs",
        _equal(
            *("loadings", "intercepts", "means", "regressions", "residuals"),
            *("residual.covariances", "lv.variances", "lv.covariances"),
        ),
        SCHOOL,
        nested_in="scalar",
    ),
    "equal_regressions": Case(
        PLAIN_TWO + "textual ~ visual + ageyr + sex; x7 ~ textual",
        model=_equal("loadings", "intercepts", "regressions", "residuals"),
        options=SCHOOL,
    ),
    "group_labels": Case(
        "f =~ x4 + c(a, b)*x5 + c(1, NA)*x6 + c(k, k)*x1; gap := a - b",
        options=SCHOOL,
        wald="a == b",
    ),
    "one_label_for_groups": Case(TWO, options=SCHOOL),
    "groups_wishart": Case(PLAIN_TWO, "hs", SCALAR, SCHOOL | WISHART),
    "listwise": Case(CFA, "gaps", options={"missing": "listwise"}),
    "fiml": Case(CFA, "gaps", options=FIML),
    "fiml_covariates": Case(PLAIN_TWO + "textual ~ visual + ageyr + sex", "gaps", options=FIML),
    "fiml_groups": Case(PLAIN_TWO, "gaps", options=FIML | SCHOOL),
    "fiml_scalar": Case(PLAIN_TWO, "gaps", SCALAR, FIML | SCHOOL, nested_in="fiml_groups"),
    "two_stage": Case(CFA, "gaps", options=TWO_STAGE),
    "two_stage_groups": Case(PLAIN_TWO, "gaps", SCALAR, TWO_STAGE | SCHOOL),
    "fiml_weights": Case(PLAIN_TWO, "weighted_gaps", options=FIML | WEIGHTS),
    "weights": Case(CFA + "x1 ~ 1", "weighted", options=WEIGHTS),
    "weights_groups": Case(PLAIN_TWO, "weighted", SCALAR, WEIGHTS | SCHOOL),
    **{loss: Case(TWO, options=WISHART | {"loss": loss}) for loss in ("uls", "gls", "dwls", "wls")},
    "dwls_equal": Case(TWO + "a == b; c == d", "hs", {}, WISHART | {"loss": "dwls"}, "", "dwls"),
    "gls_groups": Case(PLAIN_TWO, "hs", SCALAR, WISHART | SCHOOL | {"loss": "gls"}),
    "ordinal": Case(TWO, "ordinal", options=ORDINAL, wald="a == b"),
    "ordinal_equal": Case(TWO + "a == b; c == d", "ordinal", {}, ORDINAL, nested_in="ordinal"),
    "ordinal_uls": Case(TWO, "ordinal", options=ORDINAL | {"loss": "uls"}),
    "ordinal_wls": Case(TWO, "ordinal", options=ORDINAL | {"loss": "wls"}),
    "ordinal_pairwise": Case(TWO, "ordinal_gaps", options=ORDINAL),
    "binary": Case(TWO, "binary", {"std_lv": True}, ORDINAL),
    "mixed": Case(TWO, "mixed", options=MIXED),
    "ordinal_covariates": Case("f =~ x4 + x5 + x6; f ~ x1 + x7", "mixed", options=MIXED),
    "ordinal_mediator": Case(
        MEDIATION, "mixed", options={"ordered": ["x4"]}, lavaan={"parameterization": "theta"}
    ),
    "ordinal_groups": Case(PLAIN_TWO, "ordinal", options=ORDINAL | SCHOOL),
    "ordinal_invariance": Case(
        PLAIN_TWO,
        "ordinal",
        _equal("loadings", "thresholds", **WU),
        ORDINAL | SCHOOL,
        nested_in="ordinal_groups",
    ),
    "ordinal_thresholds": Case(PLAIN_TWO, "ordinal", _equal("thresholds", **WU), ORDINAL | SCHOOL),
    "mixed_invariance": Case(
        PLAIN_TWO, "mixed", _equal("loadings", "intercepts", "thresholds", **WU), MIXED | SCHOOL
    ),
}

BLOCKS = "group: 1\n{}\ngroup: 2\n{}\n"
SUMS = "c <~ x1 + x2 + x3; d <~ x4 + x5 + x6\n"
MODERATED = "x7 ~ a*x9 + x1; x4 ~ x7 + x1 + b*x1:x7; x1 ~~ x9; index := a*b\n"
CODED = {"effect_coding": True}
GIVEN = {"covariates": "conditional"}
MIMIC = "f =~ x4 + x5 + x6; f ~ ageyr + sex\n"
FURTHER = {
    "bracketed": Case("f =~ x4 + (a)*x5 + (a)*x6 + (0.5)*x1; x4 ~~ (e)*x4; x5 ~~ (e)*x5"),
    "stacked": Case("f =~ NA*x4 + 0.8*x4 + a*start(1)*x5 + 1*x6 + NA*x6 + 0.4*b*x1; r := 2*a"),
    "blocks": Case(BLOCKS.format(TWO, TWO + "x2 ~~ x3; textual ~ visual"), options=SCHOOL),
    "blocks_of_paths": Case(
        BLOCKS.format("x4 ~ a*x1; x5 ~ x4", "x5 ~ b*x1; x4 ~ x5") + "gap := a - b", options=SCHOOL
    ),
    "blocks_of_columns": Case(
        BLOCKS.format("visual =~ x1 + x2 + x3 + x9", PLAIN_TWO + "visual ~ NA*1"),
        "hs",
        SCALAR,
        SCHOOL,
    ),
    "blocks_fiml": Case(
        BLOCKS.format(PLAIN_TWO, "visual =~ x1 + x2 + x3 + x9"), "gaps", options=FIML | SCHOOL
    ),
    "blocks_ordinal": Case(
        BLOCKS.format(PLAIN_TWO, PLAIN_TWO + "visual =~ x5"), "ordinal", {}, ORDINAL | SCHOOL
    ),
    "composite": Case("c <~ x1 + a*x2 + b*x3; x4 + x5 ~ c", wald="a == b"),
    "composites": Case(SUMS, restated={"c": ITEMS[:3], "d": ITEMS[3:6]}),
    "composite_path": Case(SUMS + "d ~ c; x9 ~ c + d", restated={"d": ITEMS[3:6]}),
    "composite_and_factor": Case(
        "c <~ x1 + x2 + x3; f =~ x4 + x5 + x6; c ~ f", restated={"c": ITEMS[:3]}
    ),
    "product": Case("x4 + x5 ~ x1 + x7 + x1:x7; x4 ~~ 0*x5"),
    "product_and_factor": Case("f =~ x4 + x5 + x6; f ~ x1 + x7 + x1:x7 + x1:x1"),
    "product_groups": Case("x4 ~ x1 + x7 + x1:x7", "hs", _equal("regressions"), SCHOOL),
    "moderated_mediation": Case(MODERATED + "x7 + x1 + x9 ~~ x1:x7"),
    "effect_coding": Case(CFA, model=CODED),
    "effect_coding_loadings": Case(STRUCTURAL, model={"effect_coding": "loadings"}),
    "effect_coding_second_order": Case(CFA + "g =~ visual + textual + speed", model=CODED),
    "effect_coding_groups": Case(PLAIN_TWO, "hs", SCALAR | CODED, SCHOOL),
    "theta": Case(TWO, "ordinal", THETA, ORDINAL, wald="a == b"),
    "theta_binary": Case(TWO, "binary", THETA | {"std_lv": True}, ORDINAL),
    "theta_residuals": Case(PLAIN_TWO + "x2 ~~ x3; x1 ~~ 2*x1", "ordinal", THETA, ORDINAL),
    "theta_groups": Case(PLAIN_TWO, "ordinal", THETA, ORDINAL | SCHOOL),
    "theta_invariance": Case(
        PLAIN_TWO,
        "ordinal",
        _equal("loadings", "thresholds", **THETA, **WU),
        ORDINAL | SCHOOL,
        nested_in="theta_groups",
    ),
    "conditional_mimic": Case(MIMIC + "x5 ~ sex", "mixed", options=WISHART | MIXED | GIVEN),
    "conditional_mixed": Case(
        PLAIN_TWO + "textual ~ visual + ageyr", "mixed", options=MIXED | GIVEN
    ),
    "conditional_theta": Case(
        "x4 ~ a*x1 + ageyr; x5 ~ b*x4 + x1; indirect := a*b",
        "mixed",
        THETA,
        WISHART | {"ordered": ["x4", "x5"]} | GIVEN,
    ),
    "conditional_groups": Case(
        MIMIC, "mixed", _equal("loadings"), WISHART | MIXED | SCHOOL | GIVEN
    ),
    "conditional_continuous": Case(MIMIC + "x4 ~ 1", options=GIVEN),
    "efa": Case(EFA),
    "efa_varimax": Case(EFA, model={"rotation": "varimax"}),
    "efa_oblimin": Case(EFA, model={"rotation": "oblimin", "rotation_args": {"std_ov": False}}),
    "esem": Case(TWO_EFA + "speed =~ x7 + x8 + x9; speed ~ f + g", model=UNSTANDARDIZED),
    "efa_ordinal": Case(TWO_EFA, "ordinal", options=ORDINAL),
    "efa_groups": Case(TWO_EFA, "hs", _equal("loadings", **UNSTANDARDIZED), SCHOOL),
}
CASES |= {name: replace(case, is_brief=True) for name, case in FURTHER.items()}

PUPILS, CLASSES = "f =~ y1 + y2 + y3; g =~ y4 + y5 + y6\n", {"cluster": "class"}
ORDINAL_CLASSES = CLASSES | WISHART | {"ordered": [f"y{number}" for number in range(1, 7)]}
CASES |= {
    # With clusters, lavaan always has a mean structure.
    "clusters": Case(PUPILS + "g ~ f; y1 ~ 1", "classes", options=CLASSES),
    "clusters_in_groups": Case(PUPILS, "classes", _equal("loadings"), CLASSES | {"group": "arm"}),
    "clusters_weighted": Case(
        PUPILS + "y1 ~ 1", "classes", options=CLASSES | {"sampling_weight": "w"}
    ),
    "clusters_fiml": Case(PUPILS, "classes_gaps", options=CLASSES | {"missing": "fiml"}),
    "clusters_ordinal": Case(PUPILS, "ordinal_classes", options=ORDINAL_CLASSES),
    "clusters_ordinal_groups": Case(
        PUPILS, "ordinal_classes", options=ORDINAL_CLASSES | {"group": "arm"}
    ),
}

CROSS = PLAIN_TWO + "visual =~ pen()*x4 + pen()*x5 + pen()*x6; textual =~ pen()*x2 + pen()*x3\n"
LSLX = "x1 + x2 + x3 <=: visual; x4 + x5 + x6 <=: textual\n"
LASSO = {"penalty": "lasso", "lam": 0.06, "tol": 1e-7}
REFERENCE = LASSO | SCHOOL | {"reference_group": "Pasteur"}
# Penalized fits whose selected model goes to lavaan as text.
EXPORTS = {
    "semi_confirmatory": Case(SEMI_CONFIRMATORY, options=LASSO),
    "groups": Case(CROSS, "hs", SCALAR, LASSO | SCHOOL),
    "increments": Case(
        "fix(1)*x1 + c(pen(), free())*x2 + c(pen(), free())*x3 + c(pen(), free())*x9 <=: f\n"
        "x1 + x2 + x3 + x9 <= c(pen(), free())*1; f <= c(free(), fix(0))*1",
        options=REFERENCE | {"lam": 0.03},
    ),
    "fixed_increment": Case("f =~ x4 + c(0.1, NA)*x5 + x6 + pen()*x1", options=REFERENCE),
    "ordinal": Case(CROSS, "ordinal", options=LASSO | ORDINAL),
    "ordinal_groups": Case(
        CROSS, "ordinal", _equal("loadings", "thresholds"), LASSO | ORDINAL | SCHOOL
    ),
    "means": Case(GROWTH + "t2 + t3 ~ pen()*1", "panel", {"defaults": "growth"}, LASSO),
    "covariates": Case(
        PLAIN_TWO + "visual + x7 ~ pen()*ageyr + pen()*sex + pen()*agemo", options=LASSO
    ),
    "constraints": Case(
        TWO + "visual =~ pen()*x5; a == b^2; c >= d + 0.3; e := a*c", options=LASSO
    ),
    "bounds": Case(CROSS + "x1 ~~ v*x1 + lower(0.7)*x1; x2 ~~ upper(1)*x2", options=LASSO),
    "lslx_regressions": Case(LSLX + "x7 + x8 <~ visual + textual + ageyr + sex", options=LASSO),
    "lslx_residuals": Case(LSLX + "x1 + x2 + x3 <~> x4 + x5 + x6", options=LASSO),
    "phantom": CASES["phantom"],
    "ri_clpm": CASES["ri_clpm"],
    "latent_change": CASES["latent_change"],
    "fiml": Case(CROSS, "gaps", options=LASSO | FIML),
    "blocks": Case(
        BLOCKS.format(CROSS, "visual =~ x1 + x2 + x3 + pen()*x9"), options=LASSO | SCHOOL
    ),
    "composites": Case(
        "c <~ x1 + pen()*x2 + pen()*x3; d <~ x4 + pen()*x5 + x6; d ~ c", options=LASSO
    ),
    "product_of_outcome": Case(MODERATED + "x1:x7 ~~ x7 + x1 + x9"),
    "products": Case("x4 + x5 ~ x1 + x7 + pen()*x1:x7 + pen()*x7:x7", options=LASSO | {"lam": 0.3}),
    "effect_coding": Case(CROSS, "hs", SCALAR | CODED, LASSO | SCHOOL),
}

SCALES = ("std_lv", "std_all", "std_nox")


def key(name):
    """A name in which the two sides of a covariance are sorted."""
    pair, slash, group = name.partition("/")
    return "<->".join(sorted(pair.split("<->"))) + slash + group


def figures(case):
    """For each quantity, a function that gives it as a Series."""
    fit, first_se = case.fit(), case.runs[0][0]
    larger = cache(lambda: CASES[case.nested_in].fit())
    table = cache(lambda: fit.estimates(first_se, standardized_se=True))
    indices = cache(fit.modification_indices)
    found = {
        "r_squared": lambda: _flat(fit.r_squared()),
        "score": lambda: _score(fit.score_test()["chisq"]),
        "wald": lambda: fit.wald_test(case.wald, first_se),
    }
    for se, test in case.runs:
        found[f"se {se}"] = lambda se=se: fit.estimates(se)["se"]
        found[f"measures {test}"] = partial(fit.fit_measures, test)
        found[f"difference {test}"] = lambda test=test: compare(larger(), fit, test=test).iloc[1]
    for column in "estimate", *SCALES, *(f"{scale}_se" for scale in SCALES):
        found[column] = lambda column=column: table()[column]
    for kind in "raw", "correlation", "normalized", "standardized":
        found[f"residuals {kind}"] = partial(_residuals, fit, kind)
    for column in "mi", "epc", "sepc_lv", "sepc_all", "sepc_nox":
        found[column] = lambda column=column: indices()[column]
    return found


def _flat(values):
    if values.index.nlevels == 1:
        return values
    return values.set_axis([f"{name}/{group}" for group, name in values.index])


def _residuals(fit, kind):
    matrix, means = _flat(fit.residuals(kind)), _flat(fit.residuals(kind, of="mean"))
    cells = {
        f"{column}<->{row}": value
        for row, values in zip(matrix.index, matrix.to_numpy().tolist(), strict=True)
        for column, value in zip(matrix.columns, values, strict=True)
    }
    return pd.Series(cells | means.to_dict())


def _score(chisq):
    """lavaan orders and names the equalities in its own way, so they go by rank."""
    ranked = np.sort(chisq.drop("total").to_numpy())
    return pd.Series({"total": chisq["total"]} | {str(at + 1): x for at, x in enumerate(ranked)})


def refit(case):
    """The chi-square and df of the selected model without its penalty."""
    return case.fit().validate(load(case.data)).fit_measures("standard")[["chisq", "df"]]
