"""The remedies for anchors, signs and factor scores."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import warnings

import numpy as np
import pytest
from remedies.support import GROUPS, ITEMS, LOADINGS, MODEL, ROWS, case, follow, near

from skpsem import SemiConfirmatoryFA

FA = dict(make=SemiConfirmatoryFA, model={"f": ITEMS})
REVERSED = ROWS.assign(x1=-ROWS["x1"])
FREE = "f =~ NA * {} + {} + x3 + x4; f ~~ 1 * f"


def noted(advice):
    """Repeat as a warning what the summary says of signs."""

    def read(fit):
        text = " ".join(fit.summary().as_text().split())
        if "negatively" in text:
            assert f"Most anchors of 'f' load negatively. {advice}" in text
            warnings.warn(text, stacklevel=1)
        return fit

    return read


def is_turned(fit):
    assert np.sign(fit.loadings_["f"][ITEMS]).tolist() == [-1, 1, 1, 1]


def inverse(scores, **options):
    return lambda fit: fit.inverse_transform(scores, **options)[0]


CASES = [
    case(
        "An anchor near zero does not hold … Drop such an item from the factor's anchors",
        dict(FA, model={"f": [*ITEMS, "z"]}),
        FA,
    ),
    case(
        "Pass factor scores, as transform() returns them",
        dict(FA, then=inverse(ROWS)),
        dict(then=inverse([[1]])),
        right=near(LOADINGS),
    ),
    case(
        "This fit has no groups. Leave group= out",
        dict(FA, then=inverse([[1]], group="a")),
        dict(then=inverse([[1]])),
        right=near(LOADINGS),
    ),
    case(
        "scores do not tell a row's group. Pass group=",
        dict(FA, X=GROUPS, group="g", then=inverse([[1]])),
        dict(then=inverse([[1]], group="a")),
        dict(then=inverse([[1]], group=["b"])),
        right=near(LOADINGS),
    ),
    case(
        "first to turn it, or in SemiConfirmatoryFA set orient='majority'",
        dict(FA, X=REVERSED, then=noted("List 'x2' first")),
        dict(orient="majority"),
        dict(model={"f": ["x2", "x1", "x3", "x4"]}),
        right=is_turned,
    ),
    case(
        "first to turn it",
        dict(model=FREE.format("x1", "x2"), X=REVERSED, then=noted("List 'x2' first")),
        dict(model=FREE.format("x2", "x1")),
        right=is_turned,
    ),
    case(
        "its marker in place of … to turn it",
        dict(model=MODEL, X=REVERSED, then=noted("Make 'x2' its marker in place of 'x1'")),
        dict(model="f =~ x2 + x1 + x3 + x4"),
        dict(model="f =~ NA * x1 + 1 * x2 + x3 + x4"),
        right=is_turned,
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
