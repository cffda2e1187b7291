"""The remedies of averaging, the false discovery rate and refinement."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pytest
from remedies.support import (
    MODEL,
    PENALIZED,
    ROWS,
    case,
    equals,
    exact,
    follow,
    is_population,
    near,
)
from selection.test_drift import ANCHORS, MAIN, SMALL, draw

from skpsem import SemiConfirmatoryFA
from skpsem.selection.posterior import _posterior

FDR = dict(model=PENALIZED, selector="fdr")
BOUNDED = MODEL + " + pen() * y + lower(0) * pen() * z"


def finds_y(fit):
    is_population(fit, 0.01)
    assert fit.coef_["z<-f"] == 0 != fit.coef_["y<-f"]


def averaged(fit):
    return fit.average(0).selected()


def impatiently(fit):
    """The sampler with too little effort for rivals, as in a problem far larger than this one."""
    effort = _posterior.Effort(10, 0, 0.01, 0.01)
    _posterior.Posterior(fit._fit, "", 0, effort).warn_unless_precise()
    return fit


def is_near_truth(fit):
    near(MAIN + SMALL, 0.2)(fit.loadings_)


CASES = [
    case(
        "To interpret the loadings, set refine=False",
        dict(
            make=SemiConfirmatoryFA,
            model=ANCHORS,
            X=draw(MAIN + SMALL, 0),
            n_lams=25,
            n_deltas=4,
            refine=True,
        ),
        dict(refine=False),
        right=is_near_truth,
    ),
    case(
        "Set refine=False, or use a selector such as 'bic'",
        dict(FDR, refine=True),
        dict(refine=False),
        dict(selector="bic"),
        right=finds_y,
    ),
    case(
        "Mark some with pen() or Model.penalize(), and use a penalty other than 'none'",
        dict(then=averaged),
        dict(model=PENALIZED),
        right=equals(["y<-f"]),
    ),
    case(
        "Use a penalty that selects, such as 'mcp', for all penalized parameters",
        dict(FDR, penalty="ridge"),
        dict(penalty="mcp"),
        right=finds_y,
    ),
    case(
        "Remove those, or select by a criterion such as 'ebic'",
        dict(FDR, model=BOUNDED),
        dict(model=PENALIZED),
        dict(selector="ebic"),
        right=finds_y,
    ),
    case(
        "Where theory allows, leave one of the rival parameters out of the model",
        dict(
            model="x1 ~ pen() * x2 + pen() * copy",
            X=ROWS.assign(copy=ROWS["x2"] + 0.1 * exact(seed=2)["z"]),
            then=impatiently,
        ),
        dict(model="x1 ~ pen() * x2"),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
