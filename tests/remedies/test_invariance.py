"""The remedies of `MeasurementInvariance`."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pytest
from remedies.support import COV, GROUPS, ITEMS, MODEL, ROWS, N, case, exact, follow, near, stack

from skpsem import MeasurementInvariance, Model, PenalizedSEM, invariance_table

FIT = dict(make=MeasurementInvariance, X=GROUPS, group="g")
WIDE = ROWS.join(exact(seed=1).add_suffix("_2"))
OCCASIONS = {1: {x: x for x in ITEMS}, 2: {x: f"{x}_2" for x in ITEMS}}
MOMENTS = dict(FIT, cov={"a": COV, "b": COV}, n_samples={"a": N, "b": N}, ddof=0)
THIRD = exact(2000, seed=2)
THIRD = stack(
    *(exact(2000, seed=at).assign(g=at) for at in (0, 1)),
    THIRD.assign(g=2, x1=THIRD["x1"] + 1, x2=THIRD["x2"] - 1),
)


def is_invariant(fit):
    near(0, 0.02)(fit.factor_means_)
    near(1, 0.02)(fit.factor_variances_)


def fits(fit):
    assert fit.converged_


def remedy(quote, fault, *remedies):
    return case(quote, FIT | fault, *remedies, right=is_invariant)


CASES = [
    remedy(
        "State the model of one group, without group_equal",
        dict(model=Model(MODEL, group_equal="loadings")),
        dict(model=MODEL),
    ),
    remedy("Add items, or leave it out", dict(model=MODEL + "; k =~ y"), dict(model=MODEL)),
    remedy(
        "Take that out, or use PenalizedSEM",
        dict(model=MODEL + "; f ~ y"),
        dict(model=MODEL),
        dict(make=PenalizedSEM, right=fits),
    ),
    remedy(
        "Set group= or occasions=, and not both",
        dict(occasions=OCCASIONS),
        dict(occasions=None),
        dict(X=WIDE, group=None),
    ),
    remedy(
        "Set group= to a column with two or more labels",
        dict(group=None),
        dict(group="g"),
        dict(X=WIDE, occasions=OCCASIONS),
    ),
    remedy(
        "Use penalty='mcp', or invariance_table",
        dict(penalty="none"),
        dict(penalty="mcp"),
        dict(call=lambda: invariance_table(MODEL, GROUPS, group="g")["chisq"], right=near(0)),
    ),
    remedy(
        "Factor means need the items' means. Pass mean=",
        MOMENTS,
        dict(mean={"a": 0 * COV["y"], "b": 0 * COV["y"]}),
    ),
    remedy(
        "Add items, or leave those groups out of the comparison",
        dict(X=THIRD),
        dict(model=MODEL + " + y"),
        dict(X=THIRD[THIRD["g"] < 2]),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
