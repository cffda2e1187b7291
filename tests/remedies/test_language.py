"""The remedies for products, blocks, composites, effect coding and other programs' syntax."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import re

import numpy as np
import pytest
from remedies.support import (
    CODES,
    GAPS,
    GROUPED,
    GROUPS,
    ITEMS,
    MODEL,
    ORDINAL,
    ROWS,
    THREE,
    case,
    equals,
    follow,
    has,
    offered,
    stack,
)

from skpsem import Model

PRODUCT = ROWS.assign(xz=ROWS["x1"] * ROWS["z"])
CODED = (CODES - 2).assign(x12=lambda X: X["x1"] * X["x2"])
MODERATED = "x2 ~ x1; y ~ x2 + z + x2:z"
LABELLED = "f =~ x1 + a*x2 + x3"
BLOCKS = f"group: a\n{MODEL}\ngroup: b\n{MODEL}"
UNEQUAL = f"group: a\n{MODEL}\ngroup: b\n{THREE}"
SUM = "c <~ x1 + x2; y ~ c"
SLOPES = np.linalg.lstsq(ROWS[["x1", "x2"]], ROWS["y"], rcond=None)[0]
IS_SUM = has({"y<-c": SLOPES[0], "c<-x2": SLOPES[1] / SLOPES[0]})
IS_FITTED = has({"x4<-f/a": 0.625, "x3<-f/b": 0.75})
IS_CODED = has({"x1<-f": 0.8 / 0.65}, 0.02)


def edited(verb):
    def remedy(message):
        names = re.findall("'(.*?)'", offered(r"free\((.*?)\)", message))
        return dict(model=getattr(Model(MODERATED), verb)(*names))

    return remedy


def has_df(df):
    return lambda fit: equals(df)(fit.fit_measures()["df"])


def has_slope_of_product(X, y, columns):
    slopes = np.linalg.lstsq(np.c_[X[columns], np.ones(len(X))], X[y], rcond=None)[0]
    return lambda fit: np.testing.assert_allclose(fit.coef_.iloc[1], slopes[1], atol=1e-4)


CASES = [
    case(
        "a comma joins no variables. Write a sum",
        dict(model="f =~ x1, x2, x3"),
        lambda m: dict(model=offered("sum: '(.*?)'", m)),
    ),
    case(
        "Drop this line, and set ordered=",
        dict(model=MODEL + "\nDEFINE(ordinal) x1 x2 x3 x4", X=CODES),
        dict(model=MODEL, ordered=ITEMS),
    ),
    case(
        "For one without any, write",
        dict(model="DEFINE(latent) g"),
        lambda m: dict(model=f"{THREE}; g ~~ 1*g + 0*f; " + offered("write '(.*?)'", m)),
    ),
    case(
        "Put the start before the variable",
        dict(model="y ~ a*x1\nSTART(0.3) a"),
        lambda m: dict(model=offered("as in '(.*?)'", m) + "1"),
    ),
    case(
        "Write the bounds as comparisons",
        dict(model=LABELLED + "\nBOUND(0, 0.5) a"),
        lambda m: dict(model=LABELLED + "\n" + offered("comparisons: '(.*?)'", m)),
        right=has({"x2<-f": 0.5}),
    ),
    case(
        "Write the comparison on a line of its own",
        dict(model=LABELLED + "\nCONSTRAINT(a <= 0.5)"),
        lambda m: dict(model=LABELLED + "\n" + offered("own: '(.*?)'", m)),
        right=has({"x2<-f": 0.5}),
    ),
    case(
        "Keep one, and write a start as",
        dict(model=THREE + " + NA*x4 + 0.5*x4"),
        dict(model=THREE + " + NA*x4 + start(0.5)*x4"),
        dict(model=THREE + " + 0.5*x4", right=has({"x4<-f": 0.5})),
    ),
    case(
        "only columns can be multiplied. Use a column in its place",
        dict(model=THREE + "; y ~ f + f:z"),
        dict(model="y ~ x1 + x1:z", right=has_slope_of_product(PRODUCT, "y", ["x1", "xz"])),
    ),
    case(
        "Leave that out of ordered=, or add the product to X as a column",
        dict(model="x4 ~ x3 + x1:x2", X=CODED, ordered=["x1"]),
        dict(ordered=[]),
        dict(model="x4 ~ x3 + x12"),
        right=has_slope_of_product(CODED, "x4", ["x3", "x12"]),
    ),
    case(
        "To relate them, use Model(...).free( … use fix() in place of free()",
        dict(model=MODERATED),
        lambda m: edited("free")(m) | dict(right=has_df(2)),
        lambda m: edited("fix")(m) | dict(right=has_df(5)),
    ),
    case(
        "Add the columns to the model, or add the product to the data as a column of its own",
        dict(model="y ~ x1 + x1:z", X=PRODUCT, then=lambda fit: set(fit.sample(3))),
        dict(model="y ~ x1 + z + x1:z", right=equals({"y", "x1", "z"})),
        dict(model="y ~ x1 + xz", right=equals({"y", "x1", "xz"})),
    ),
    case(
        "Write 'group:' or 'level:'",
        dict(GROUPED, model=BLOCKS.replace("group", "block")),
        dict(model=BLOCKS),
    ),
    case(
        "Put them into each block that they are for",
        dict(GROUPED, model=f"{MODEL}\ngroup: a\nx1 ~~ x1\ngroup: b\nx1 ~~ x1"),
        dict(model=BLOCKS),
    ),
    case(
        "has 'group:' blocks, but there are no groups. Set group=",
        dict(model=BLOCKS, X=GROUPS),
        GROUPED,
    ),
    case(
        "Give each group one block, with its label or its number from 1",
        dict(GROUPED, model=BLOCKS.replace(": b", ": B")),
        dict(model=BLOCKS),
        dict(model=BLOCKS.replace(": a", ": 1").replace(": b", ": 2")),
    ),
    case(
        "block by its group's label, or set group_order=",
        dict(GROUPED, model=BLOCKS.replace(": a", ": one").replace(": b", ": two")),
        dict(model=BLOCKS),
        dict(group_order=["a", "b"]),
    ),
    case(
        "lacks a variable of it. State the parameter in the block",
        dict(GROUPED, model=Model(UNEQUAL).free("x4<-f/b")),
        dict(model=BLOCKS),
    ),
    case(
        "increments. Drop reference_group=. To shrink the groups toward each other",
        dict(GROUPED, model=BLOCKS, reference_group="a"),
        dict(reference_group=None),
        dict(
            model=Model(BLOCKS).penalize_differences(block="y<-f", across="groups"),
            reference_group=None,
            lam=0.1,
        ),
    ),
    case(
        "stay fixed as in the first group. State them in the later blocks",
        dict(GROUPED, model=Model(BLOCKS, group_equal="intercepts")),
        dict(model=Model(BLOCKS + "; f ~ NA*1", group_equal="intercepts"), right=has_df(7)),
        dict(model=Model(BLOCKS + "; f ~ 0*1", group_equal="intercepts"), right=has_df(8)),
    ),
    case(
        "Give that group's prefix alone",
        dict(GROUPED, model=BLOCKS + " + c(0, NA)*y"),
        dict(model=BLOCKS + " + NA*y"),
        right=has({"y<-f/b": 0.5}),
    ),
    case(
        "state its loadings there too",
        dict(GROUPED, model=f"group: a\n{MODEL}\ngroup: b\ny ~ f"),
        dict(model=BLOCKS + "\ny ~ f"),
        right=has({"y<-f/b": 0.5}),
    ),
    case(
        "Such groups are fitted by FIML … or give every block the same columns",
        dict(GROUPED, model=UNEQUAL, loss="uls"),
        dict(loss="ml"),
        dict(model=BLOCKS),
        right=IS_FITTED,
    ),
    case(
        "columns in every 'group:' block. Use missing='fiml' or 'listwise'",
        dict(model=UNEQUAL, X=stack(GAPS.assign(g="a"), ROWS.assign(g="b")), group="g"),
        dict(missing="fiml"),
        dict(missing="listwise", warns="Dropped"),
        right=IS_FITTED,
    ),
    case(
        "Drop std_lv, or use effect_coding='intercepts'",
        dict(model=lambda: Model(MODEL, std_lv=True, effect_coding=True)),
        dict(model=Model(MODEL, effect_coding=True), right=IS_CODED),
        dict(model=Model(MODEL, std_lv=True, effect_coding="intercepts")),
    ),
    case(
        "intercept to code. Use effect_coding='loadings'",
        dict(ORDINAL, model=Model(MODEL, effect_coding=True)),
        dict(model=Model(MODEL, effect_coding="loadings")),
        right=IS_CODED,
    ),
    case(
        "For a composite, pass dialect='lavaan' to Model",
        dict(model=Model(SUM, dialect="lslx")),
        dict(model=Model(SUM, dialect="lavaan")),
        right=IS_SUM,
    ),
    case(
        "lavaan would read a composite. … pass Model(text, dialect='lavaan')",
        dict(model="c <~ 1*x1 + x2; c =~ NA*y; y ~~ y"),
        dict(model=Model("c <~ 1*x1 + x2; c =~ NA*y; y ~~ y", dialect="lavaan")),
        right=IS_SUM,
    ),
    case(
        "If a composite is meant, pass",
        dict(model="c <~ x1 + x2; y <= c"),
        dict(model=Model("c <~ x1 + x2; y <= c", dialect="lavaan", defaults="sem")),
        right=IS_SUM,
    ),
    case(
        "or write the name of a column in its place",
        dict(model="c <~ x1 + x2"),
        dict(model=SUM, right=IS_SUM),
        dict(model="y <~ free()*x1 + free()*x2", right=has({"y<-x1": SLOPES[0]})),
    ),
    case(
        "Drop that, and scale it by a weight. For a factor with causes and a residual",
        dict(model="c <~ NA*x1 + x2; y ~ c; c ~~ 1*c"),
        dict(model=SUM, right=IS_SUM),
        dict(model="c ~ x1; c =~ NA*x2 + x3 + x4; c ~~ 1*c"),
    ),
    case(
        "Drop those, or fix the composite's covariances at 0 and give it no predictors",
        dict(model=SUM + "; c ~ z; x1 ~ z"),
        dict(model=SUM + "; c ~ z", right=has({"c<-z": 0})),
        dict(model=SUM + "; x1 ~ z", right=has({"x1<-z": 0})),
    ),
    case(
        "needs a weight that is fixed in every group. Fix one",
        dict(model="c <~ NA*x1 + x2; y ~ c; c ~ z"),
        lambda m: dict(model=offered("as in '(.*?)'", m) + " + x2; y ~ c; c ~ z"),
        right=IS_SUM,
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
