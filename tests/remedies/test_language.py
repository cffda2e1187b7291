"""The remedies for products, blocks, composites, effect coding and other programs' syntax."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import re

import numpy as np
import pytest
from remedies.support import (
    CODES,
    ITEMS,
    MODEL,
    ROWS,
    THREE,
    case,
    equals,
    follow,
    has,
    offered,
)

from skpsem import Model

PRODUCT = ROWS.assign(xz=ROWS["x1"] * ROWS["z"])
CODED = (CODES - 2).assign(x12=lambda X: X["x1"] * X["x2"])
MODERATED = "x2 ~ x1; y ~ x2 + z + x2:z"
LABELLED = "f =~ x1 + a*x2 + x3"


def edited(verb):
    def remedy(message):
        names = re.findall("'(.*?)'", offered(r"free\((.*?)\)", message))
        return dict(model=getattr(Model(MODERATED), verb)(*names))

    return remedy


def has_df(df):
    return lambda fit: equals(df)(fit.fit_measures()["df"])


def has_slope_of_product(X, y, columns):
    slopes = np.linalg.lstsq(np.c_[X[columns], np.ones(len(X))], X[y])[0]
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
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
