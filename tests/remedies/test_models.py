"""The remedies for a model's text, its edits and its export."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import re

import numpy as np
import pandas as pd
import pytest
from remedies.support import (
    CODES,
    GROUPED,
    GROUPS,
    ITEMS,
    MODEL,
    ORDINAL,
    PENALIZED,
    ROWS,
    THREE,
    case,
    exact,
    follow,
    has,
    is_population,
    like,
    near,
    offered,
    run,
    stack,
)

from skpsem import Model
from skpsem.datasets import make_sem

LABELLED = "f =~ x1 + a * x2 + b * x3 + x4"
REFERENCE = dict(GROUPED, reference_group="a")
SHIFTED = stack((ROWS + 1).assign(g="b"), ROWS.assign(g="a"))
MIXED = "f :=> x1 + x2 + x3; x4 ~ f; y ~ f"
PRODUCT = ROWS.assign(
    xz=ROWS["x1"] * ROWS["z"], y=ROWS["x1"] * (1 + ROWS["z"]) + exact(seed=3)["y"]
)
SLOPES = np.linalg.lstsq(
    np.c_[PRODUCT[["x1", "xz"]], np.ones(len(ROWS))], PRODUCT["y"], rcond=None
)[0]
STATED = "y ~ x1 + x2; x1 ~~ x1"
PREDICTORS = [f"x{number}" for number in range(1, 10)]
MANY = f"y ~ {' + '.join(PREDICTORS)}; x1 ~ 1"
WIDE = exact(cov=pd.DataFrame(0.5 + 0.5 * np.eye(10), columns=["y", *PREDICTORS]))
OPPOSED = stack(ROWS.assign(g="a"), ROWS.assign(g="b", y=-ROWS["y"]))
SPACED = ROWS.rename(columns={"x1": "item 1"})
SELECTED = run(PENALIZED, **REFERENCE, lam=0.05).selected_model()


def text(quote, wrong, *repaired, right=is_population, **arguments):
    """A case whose remedies only change the model."""
    remedies = [dict(model=model) for model in repaired]
    return case(quote, dict(arguments, model=wrong), *remedies, right=right)


def drawn(model, n=20_000, **options):
    return dict(call=lambda: make_sem(model, n, random_state=0, **options))


def has_cov(expected):
    return lambda X: near(expected, 0.02, 0.03)(X.select_dtypes("number").cov())


def is_composite(fit):
    """A composite with one outcome is that outcome's regression."""
    b = np.linalg.lstsq(ROWS[["x1", "x2"]], ROWS["y"], rcond=None)[0]
    has({"y<-c": b[0], "c<-x2": b[1] / b[0]})(fit)


def names_in(message):
    return re.findall("'(.*?)'", offered(r"free\((.*?)\)", message))


IS_SPARSE = has({"y<-x1": 0.32, "y<-z": 0}, 0.03)

SYNTAX = [
    case(
        "The model states no parameter. Try",
        dict(model=""),
        lambda m: dict(model=offered("Try '(.*)'", m)),
    ),
    text("Give one a column as indicator", "f =~ 0; f ~~ f", MODEL + "; f ~~ f"),
    case(
        "Did you mean … They differ only in letter case",
        dict(model=THREE + " + X4"),
        lambda m: dict(model=THREE + " + " + offered("mean '(.*?)'", m)),
    ),
    text("Rename the factor, or drop the column", "y =~ x1 + x2 + x3", THREE),
    case(
        "Rename the factor, or drop the column",
        dict(model="y =~ x1 + x2 + x3"),
        dict(X=ROWS[ITEMS]),
    ),
    text(
        "To bound a label, write '<' or '>'",
        LABELLED + "; a <= 0.5",
        LABELLED + "; a < 0.5",
        right=has({"x2<-f": 0.5}),
    ),
    text("Write a path as 'y ~ x', a covariance as 'y ~~ x'", "y <- x1", "y ~ x1", "y ~~ x1"),
    text("paste only what the quotation marks enclose", f"model <- '{MODEL}'", MODEL),
    text("From R code, paste only what the marks enclose", f"'\n{MODEL}\n'", MODEL),
    text(
        "Put a name that holds it in backticks",
        THREE + " + y$",
        THREE + " + `y$`",
        X=ROWS.assign(**{"y$": ROWS["y"]}),
        right=has({"y$<-f": 0.5}),
    ),
    case(
        "Write a start as in 'pen(0.3)', and set weights",
        dict(model=MODEL + " + pen(start=0.3) * y", lam=0),
        lambda m: dict(model=MODEL + " + " + offered(r"in '(pen.*?)'", m) + " * y"),
        dict(model=Model(MODEL + " + y").penalize("y<-f", weight=2)),
    ),
    text(
        "To shrink a parameter, write pen()",
        MODEL + ' + prior("dnorm(0,1)") * z',
        MODEL + " + pen() * z",
        lam=0.1,
        right=has({"z<-f": 0}, 0),
    ),
    text(
        "contradict each other. Keep one",
        THREE + " + 0.625 * x4 + start(1) * x4",
        THREE + " + 0.625 * x4",
        THREE + " + start(1) * x4",
    ),
    text(
        "Relate labels on a line of their own",
        "f =~ x1 + a * x2 + (-a) * x3",
        "f =~ x1 + a * x2 + b * x3; b == -a",
        X=ROWS.assign(x3=-ROWS["x3"]),
        right=lambda fit: has({"x2<-f": 0.81, "x3<-f": -fit.coef_["x2<-f"]}, 0.01)(fit),
    ),
    case(
        "Write a mean as",
        dict(model=LABELLED + "; m := mean(a, b)"),
        lambda m: dict(model=LABELLED + "; m := " + offered("mean as '(.*?)'", m)),
        right=has({"m": 0.8125}),
    ),
    text(
        "Split it with ':='",
        LABELLED + "; m := " + "abs(" * 120 + "a" + ")" * 120,
        LABELLED
        + "".join(
            f"; {new} := " + "abs(" * 30 + old + ")" * 30
            for old, new in zip("ajkl", "jklm", strict=True)
        ),
        right=has({"m": 0.875}),
    ),
    text(
        "Too many variables … Fit a smaller model.",
        "f =~ " + " + ".join(f"x{n}" for n in range(1, 5002)),
        MODEL,
    ),
    text("Shorten it in line", "f" * 3000 + MODEL, MODEL),
    text(
        "Read the file in the encoding that it was saved in",
        "é =~ x1 + x2 + x3".encode("latin-1").decode(errors="surrogateescape"),
        "é =~ x1 + x2 + x3".encode("latin-1").decode("latin-1"),
    ),
    text(
        "The later statement holds. Remove the other",
        MODEL + " + y; f =~ pen() * y",
        MODEL + " + y",
        MODEL + "; f =~ pen() * y",
    ),
    case(
        "To choose, pass Model(text, defaults='lslx') or Model(text, defaults='sem')",
        dict(model=MIXED),
        *(dict(model=Model(MIXED, defaults=rules)) for rules in ("lslx", "sem")),
    ),
]

READINGS = [
    *(
        case(
            "To free them, add … To keep them at 0, add",
            dict(model=STATED),
            lambda m, verb=verb: dict(model=STATED + "; " + offered(verb + ", add '(.*?)'", m)),
            right=right,
        )
        for verb, right in [("free them", is_population), ("at 0", has({"x1<->x2": 0}))]
    ),
    case(
        "To free them, use Model(...).free( … use fix() in place of free()",
        dict(model=MANY, X=WIDE),
        lambda m: dict(model=Model(MANY).free(*names_in(m)), right=has({"x1<->x2": 0.5})),
        lambda m: dict(
            model=Model(MANY).fix(*names_in(m)),
            right=lambda fit: near(0)(fit.covariance_["x1"]["x2"]),
        ),
    ),
    case(
        "For penalized paths, … Model(text, dialect='lslx')",
        dict(model="y <~ x1 + z", lam=0.05),
        dict(model=Model("y <~ x1 + z", dialect="lslx")),
        right=IS_SPARSE,
    ),
    case(
        "give it a name that no column has, as in",
        dict(model="x4 <~ x1 + x2; y ~ x4"),
        lambda m: dict(model=offered("has, as in '(.*?)'", m) + "; y ~ c"),
        right=is_composite,
    ),
    case(
        "For an interaction, write the product with ':'",
        dict(model="y ~ z * x1", X=PRODUCT),
        dict(model="y ~ x1 + x1:z", right=has({"y<-x1": SLOPES[0], "y<-x1:z": SLOPES[1]})),
    ),
    case(
        "For a label, choose another name, or write",
        dict(model="y ~ z * x1"),
        dict(model="y ~ b * x1"),
        lambda m: dict(model="y ~ " + offered(r"write (\S+) in", m) + "x1"),
    ),
    *(
        case(
            "equal across the groups. If that is meant, write … give each group its own",
            dict(data, model="y ~ b * x1", X=OPPOSED),
            lambda m: dict(
                model="y ~ " + offered(r"write (c\(.*?\*)", m) + "x1", right=has({"y<-x1/a": 0})
            ),
            dict(model=Model("y ~ b * x1", group_equal="regressions"), right=has({"y<-x1/a": 0})),
            dict(model="y ~ x1"),
            lambda m: dict(model="y ~ " + offered(r"its own: (c\(.*?\*)", m) + "x1"),
            right=lambda fit: near([0.32, -0.32])(fit.covariance_["x1"][:, "y"]),
        )
        for data in (GROUPED, REFERENCE)
    ),
    case(
        "A name with spaces or signs goes in backticks: ",
        dict(model="y ~ item1", X=SPACED),
        lambda m: dict(model="y ~ " + offered("backticks: (`.*`)", m)),
        right=has({"y<-item 1": 0.32}),
    ),
    *(
        text(
            "goes in backticks … as in `item 1`",
            wrong,
            "y ~ `item 1`",
            X=SPACED,
            right=has({"y<-item 1": 0.32}),
        )
        for wrong in ("y ~ item 1", "y ~ 'item 1'")
    ),
]

LABELS = [
    text(
        "lavaan's row labels such as … Label it as in",
        MODEL + "; m := 2 * .p2.",
        LABELLED + "; m := 2 * a",
        right=has({"m": 1.75}),
    ),
    text(
        "labels no parameter … Label one as in",
        MODEL + "; m := 2 * a",
        LABELLED + "; m := 2 * a",
        right=has({"m": 1.75}),
    ),
    text(
        "defined parameter already. Rename one",
        LABELLED + "; a := 2 * b",
        LABELLED + "; m := 2 * b",
        right=has({"m": 1.5}),
    ),
    text(
        "Change a label or a value",
        "f =~ a * x1 + a * x2 + 0.875 * x2 + x3",
        "f =~ a * x1 + b * x2 + 0.875 * x2 + x3",
    ),
    text(
        "meets all that the model says of it … Drop one",
        LABELLED + "; a > 0.5; a < 0.4",
        LABELLED + "; a > 0.5",
    ),
    text(
        "The model has no such parameter. Model.table() shows",
        THREE + ' + equal("x2~x3") * x4',
        THREE + ' + equal("' + Model(THREE).table().index[1] + '") * x4',
        right=like(model="f =~ x1 + a * x2 + x3 + a * x4"),
    ),
]

GROUPINGS = [
    text(
        "Merge some of them.",
        lambda: Model(MODEL).to_lavaan(groups=range(1001)),
        lambda: Model(MODEL).to_lavaan(groups=range(2)),
        **GROUPED,
    ),
    case(
        "has a c(...) prefix … Set group= on the estimator.",
        dict(model=THREE + " + c(0.625, NA) * x4", X=GROUPS),
        GROUPED,
    ),
    text(
        "Give one prefix, or one for each group",
        THREE + " + c(a, b, c) * x4",
        THREE + " + 0.625 * x4",
        THREE + " + c(a, b) * x4",
        **GROUPED,
    ),
    case(
        "but there are no groups. Set group=.",
        dict(model=Model(MODEL, group_equal="loadings"), X=GROUPS),
        GROUPED,
    ),
    case(
        "but has no groups. Set group=",
        dict(model=Model(MODEL).fix("x4<-f/b", value=0.625), X=GROUPS),
        GROUPED,
    ),
    case(
        "Set group= and reference_group= on the estimator",
        dict(model=Model(MODEL).fix("x4<-f", heterogeneity=True), X=GROUPS),
        REFERENCE,
    ),
    case(
        "Set group_order= to choose",
        dict(GROUPED, model=THREE + " + x4; x1 ~ c(1, 0) * 1", X=SHIFTED),
        dict(group_order=["b", "a"]),
    ),
    case(
        "Fit it with the same, as validate() does",
        dict(GROUPED, model=SELECTED),
        lambda m: dict(reference_group=offered("reference_group='(.)'", m)),
    ),
    text(
        "Give it a label in each group, and bound the sums",
        THREE + " + lower(0.8) * x4",
        THREE + " + c(a, b) * x4; a > 0.8; a + b > 0.8",
        **REFERENCE,
        right=has({"x4<-f/a": 0.8, "x4<-f/b": 0}),
    ),
    text(
        "group_partial names … Model.table() shows",
        Model(MODEL, group_equal="loadings", group_partial="x1~x2"),
        Model(MODEL, group_equal="loadings", group_partial=Model(MODEL).table().index[1]),
        **GROUPED,
    ),
    text(
        "Edit the label, or give each group its own with c(...)",
        Model(MODEL + "; f =~ c(a, a) * x2").fix("x2<-f/b", value=0.875),
        Model(MODEL + "; f =~ c(a, a) * x2").fix("a", value=0.875),
        Model("f =~ x1 + c(a, b) * x2 + x3").fix("x2<-f/b", value=0.875),
        **GROUPED,
    ),
    text(
        "is in no group that … Drop one",
        Model(MODEL).fix("x2<-f/b", group="a", value=0.875),
        Model(MODEL).fix("x2<-f/b", value=0.875),
        Model(MODEL).fix("x2<-f", group="a", value=0.875),
        **GROUPED,
    ),
]

ORDINALS = [
    case(
        "Merge some of … , or treat it as continuous",
        dict(ORDINAL, model=lambda: Model(MODEL).to_lavaan(categories={"x1": 21})),
        dict(model=lambda: Model(MODEL).to_lavaan(categories={"x1": 3})),
        dict(model=lambda: Model(MODEL).to_lavaan(), X=ROWS, ordered=None),
    ),
    case("List it in ordered=", dict(model=MODEL + "; x1 | t1 + t2", X=CODES), dict(ordered=ITEMS)),
    case(
        "Check ordered=, and the column's categories",
        dict(model=Model(MODEL).fix("x1|t1", value=-0.5), X=CODES),
        dict(ordered=ITEMS),
    ),
    case(
        "Drop that statement, or use Model(text, parameterization='theta'). The scale factor",
        dict(ORDINAL, model=MODEL + "; x1 ~~ a * x1"),
        lambda m: dict(model=MODEL + "; " + offered("factor '(.*?)'", m).replace("~*~", "~*~ 1 *")),
    ),
]

FIXED = has({"x4<-f": 0.5})
EDITS = [
    text(
        "Say which parameters to edit in one way",
        lambda: Model(MODEL).fix("x4<-f", left="x4", right="f", value=0.5),
        Model(MODEL).fix("x4<-f", value=0.5),
        Model(MODEL).fix(left="x4", right="f", value=0.5),
        right=FIXED,
    ),
    text(
        "Give one … , or one for each name",
        lambda: Model(MODEL).fix("x3<-f", "x4<-f", value=[1, 2, 3]),
        Model(MODEL).fix("x3<-f", "x4<-f", value=0.5),
        Model(MODEL).fix("x3<-f", "x4<-f", value=[1, 0.5]),
        right=FIXED,
    ),
    text(
        "Give a value, or leave it out",
        lambda: Model(MODEL).fix("x4<-f", value=0.5, group=[]),
        Model(MODEL).fix("x4<-f", value=0.5),
        right=FIXED,
    ),
    text(
        "An edit selects no parameter … Model.table() shows",
        Model(MODEL).fix("x4<-f", status="penalized", value=0.5),
        Model(MODEL).fix("x4<-f", status=Model(MODEL).table()["status"]["x4<-f"], value=0.5),
        right=FIXED,
    ),
    text(
        "two different values. Name it once",
        Model(MODEL).fix("x4<-f", "x4<-f", value=[1, 0.5]),
        Model(MODEL).fix("x4<-f", value=0.5),
        right=FIXED,
    ),
    case(
        "A path between columns is written",
        dict(model=Model("y ~ x1").fix("x1=~y", value=0.3)),
        lambda m: dict(model=Model("y ~ x1").fix(offered("written '(.*)'", m), value=0.3)),
        right=has({"y<-x1": 0.3}),
    ),
    text(
        "Edit those by name",
        Model("f =~ x1 + 1 * x2; f ~~ 0.5 * f").free(block="f<->f"),
        Model("f =~ x1 + 0.875 * x2; f ~~ 0.5 * f").free("f<->f"),
    ),
    text(
        "Change that in the text, or edit all the parameters that are held equal",
        Model(LABELLED + "; a == b").fix("a", value=0.8).free("b"),
        Model(LABELLED + "; a == b").fix("a", "b", value=0.8),
        Model(LABELLED).fix("a", value=0.8).free("b"),
        right=has({"x2<-f": 0.8}),
    ),
    text(
        "are held equal, but differ in … Give them one",
        Model(LABELLED + "; a == b").penalize("a", "b", weight=[2, 3]),
        Model(LABELLED + "; a == b").penalize("a", "b", weight=2),
        lam=0,
        right=like(model=LABELLED + "; a == b"),
    ),
]


def exported(model, **options):
    return lambda: Model(model).to_lavaan(**options)


EXPORT = [
    text("Rename them first", exported("`a b` =~ x1 + x2 + x3"), exported(THREE)),
    case(
        "Fit without reference_group=",
        dict(
            GROUPED,
            model=exported(THREE + " + c(a, b) * x4", groups=["a", "b"], reference_group="a"),
        ),
        dict(model=exported(THREE + " + c(a, b) * x4", groups=["a", "b"])),
    ),
]

SIMULATION = [
    case(
        "Write one as in '0.7*x1'",
        drawn("y ~ x1"),
        lambda m: drawn("y ~ " + offered("as in '(.*)'", m)),
        right=has_cov([[1.49, 0.7], [0.7, 1]]),
    ),
    case(
        "Rename that variable",
        drawn("group ~ 0.7*x1", {"a": 10}),
        drawn("y ~ 0.7*x1", {"a": 20_000}),
        right=has_cov([[1.49, 0.7], [0.7, 1]]),
    ),
    case(
        "Weaken the paths into a variable whose variance is 1, or change the stated variance",
        drawn("y ~ 1.2*x1", standardize=True),
        drawn("y ~ 0.7*x1", standardize=True),
        drawn("y ~ 1.2*x1; y ~~ 1*y", standardize=True)
        | dict(right=has_cov([[2.44, 1.2], [1.2, 1]])),
        right=has_cov([[1, 0.7], [0.7, 1]]),
    ),
    case(
        "Lower the covariances, or raise the variances",
        drawn("y ~~ 2*x1"),
        drawn("y ~~ 0.5*x1"),
        drawn("y ~~ 2*x1 + 4*y; x1 ~~ 4*x1") | dict(right=has_cov([[4, 2], [2, 4]])),
        right=has_cov([[1, 0.5], [0.5, 1]]),
    ),
]


@pytest.mark.parametrize(
    ("quote", "fault", "remedies", "right"),
    CASES := SYNTAX + READINGS + LABELS + GROUPINGS + ORDINALS + EDITS + EXPORT + SIMULATION,
)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
