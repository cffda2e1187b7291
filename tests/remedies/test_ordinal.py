"""The remedies for the scales of ordinal items, and for invariance across groups."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pytest
from remedies.support import LOADINGS, MODEL, ORDINAL, case, follow, near

from skpsem import Model


def theta(more=""):
    return Model(MODEL + more, parameterization="theta")


def has_the_loadings(fit):
    near(LOADINGS[:4], 0.01)(fit.estimates()["std_all"][:4])


CASES = [
    case(
        "Drop that statement, or use parameterization='delta'",
        dict(ORDINAL, model=theta("; x1 ~*~ 1 * x1")),
        dict(model=theta()),
        dict(model=MODEL + "; x1 ~*~ 1 * x1"),
        right=has_the_loadings,
    ),
    case(
        "or use Model(text, parameterization='theta')",
        dict(ORDINAL, model=MODEL + "; x1 ~~ 0.36 * x1"),
        dict(model=theta("; x1 ~~ 0.36 * x1")),
        right=has_the_loadings,
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
