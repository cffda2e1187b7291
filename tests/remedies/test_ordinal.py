"""The remedies for the scales of ordinal items, and for invariance across groups."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pandas as pd
import pytest
from remedies.support import (
    CODES,
    GROUPED,
    GROUPS,
    ITEMS,
    LOADINGS,
    MODEL,
    ORDINAL,
    case,
    exact,
    follow,
    near,
    offered,
    stack,
)

from skpsem import MeasurementInvariance, Model, invariance_table

FIVE = MODEL + " + y"
A = exact(1000).assign(g="a")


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


SKEWED = CODES.assign(y=CODES["x1"] / 4 + np.random.default_rng(0).exponential(size=len(CODES)))
AGAIN = {item: f"{item}b" for item in ITEMS}
OCCASIONS = {"a": dict(zip(ITEMS, ITEMS, strict=True)), "b": AGAIN}
TWICE = pd.concat([CODES, CODES.sample(frac=1, random_state=1, ignore_index=True)], axis=1)
TWICE.columns = [*ITEMS, *AGAIN.values()]
OVER_TIME = dict(X=TWICE, occasions=OCCASIONS)


def is_invariant(table):
    assert table["pvalue"].min() > 0.9


def increments(text=FIVE, block="y<-f", **options):
    model = Model(text, **options).penalize(block=block, heterogeneity=True)
    return dict(model=model, group="g", reference_group="a")


def flags(*names):
    def check(fit):
        found = fit.estimates().query("status == 'penalized' and estimate != 0")
        assert found.index.tolist() == list(names)

    return check


def without_reference(text, *deviating):
    """The remedy `MeasurementInvariance`, which must find just these parameters."""

    def check(fit):
        assert fit.deviations_.index[(fit.deviations_ != 0).any(axis=1)].tolist() == [*deviating]

    defaults = dict(reference_group=None, lam=None, delta=None)
    return dict(defaults, make=MeasurementInvariance, model=text, right=check)


def with_wider_factor(n=3000):
    """Invariant ordinal items, in two groups whose factors have the SDs 1 and 1.6."""
    random = np.random.default_rng(0)
    factor = random.normal(size=(2 * n, 1)) * np.repeat([1, 1.6], n)[:, None]
    responses = factor * LOADINGS[ITEMS].to_numpy() + 0.7 * random.normal(size=(2 * n, 4))
    codes = pd.DataFrame(np.searchsorted([-0.8, 0, 0.8], responses), columns=ITEMS)
    return codes.assign(g=np.repeat(["a", "b"], n))


FREE_MEANS = Model(MODEL, group_equal="intercepts")
ODD_FIRST = stack(A.eval("x3 = x3 * 1.6"), *(exact(300).assign(g=label) for label in "bcde"))
CASES = [
    case(
        "which needs no reference group, or another reference_group",
        dict(increments(), X=ODD_FIRST, lam=0.2, delta=3),
        dict(reference_group="b", lam=None, delta=None),
        without_reference(FIVE, "x3<-f"),
        right=flags("x3<-f/a"),
    ),
    case(
        "Free only the other groups' means, as with free(block='f<-1', group=",
        dict(GROUPED, model=FREE_MEANS.free(block="f<-1")),
        lambda m: dict(model=FREE_MEANS.free(block="f<-1", group=offered(r"group=\['(.)'\]", m))),
    ),
    case(
        "Use MeasurementInvariance, or Model(text, parameterization='theta')",
        dict(increments(MODEL, ["y<-f", "y|t"]), X=with_wider_factor(), ordered=ITEMS),
        increments(MODEL, ["y<-f", "y|t"], parameterization="theta"),
        without_reference(MODEL),
        right=flags(),
    ),
    case(
        "which needs no marker item, or make another item the marker",
        dict(increments(), X=stack(A, exact(1000, seed=1).eval("x1 = x1 / 2").assign(g="b"))),
        increments("f =~ x2 + x1 + x3 + x4 + y"),
        without_reference(FIVE, "x1<-f"),
        right=flags("x1<-f/b"),
    ),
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
    case(
        "Beside ordinal columns these standard errors assume normality … Use se='sandwich'",
        dict(model=FIVE, X=SKEWED, ordered=ITEMS, then=lambda fit: fit.estimates()),
        dict(then=lambda fit: fit.estimates("sandwich")),
        right=lambda found: near(SKEWED["y"].sem(ddof=0), 1e-6)(found["se"]["y<-1"]),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
