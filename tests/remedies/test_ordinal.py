"""The remedies for the scales of ordinal items, and for invariance across groups."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pandas as pd
import pytest
from remedies.support import CODES, GROUPS, ITEMS, LOADINGS, MODEL, ORDINAL, case, follow, near

from skpsem import Model, invariance_table


def theta(more=""):
    return Model(MODEL + more, parameterization="theta")


def has_the_loadings(fit):
    near(LOADINGS[:4], 0.01)(fit.estimates()["std_all"][:4])


def ladder(model=MODEL, X=GROUPS, **options):
    """The arguments of `run` for a table of invariance."""
    where = {} if "occasions" in options else {"group": "g"}
    return dict(call=lambda: invariance_table(model, X, **where, **options))


def fits_exactly(table):
    near(0, 1e-3)(table["chisq"])


AGAIN = {item: f"{item}b" for item in ITEMS}
OCCASIONS = {"a": dict(zip(ITEMS, ITEMS, strict=True)), "b": AGAIN}
TWICE = pd.concat([CODES, CODES.sample(frac=1, random_state=1, ignore_index=True)], axis=1)
TWICE.columns = [*ITEMS, *AGAIN.values()]
OVER_TIME = dict(X=TWICE, occasions=OCCASIONS)


def is_invariant(table):
    assert table["pvalue"].min() > 0.9


CASES = [
    case(
        "Leave group_equal out, and list any exceptions in partial=",
        ladder(Model(MODEL, group_equal="loadings", group_partial="x2<-f")),
        ladder(partial="x2<-f"),
        right=fits_exactly,
    ),
    case(
        "Put another item first, or use Model(text, std_lv=True)",
        ladder(partial="x1<-f"),
        ladder("f =~ x2 + x1 + x3 + x4", partial="x1<-f"),
        ladder(Model(MODEL, std_lv=True), partial="x1<-f"),
        right=fits_exactly,
    ),
    case(
        "Write the whole model as one text",
        ladder(Model(MODEL).free("x1<->x2"), **OVER_TIME),
        ladder(MODEL + "; x1 ~~ x2", **OVER_TIME),
        right=is_invariant,
    ),
    case(
        "Recode them to the same numbers, and list them all in ordered=",
        ladder(**OVER_TIME, ordered=ITEMS),
        ladder(**OVER_TIME, ordered=[*TWICE]),
        right=is_invariant,
    ),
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
