"""The remedies for estimates that run off, escape a penalty or lie at a distant origin."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pandas as pd
import pytest
from remedies.support import (
    ITEMS,
    THREE,
    case,
    exact,
    follow,
    has,
    near,
    offered,
    said,
    stack,
)

from skpsem import Model

TIMES = np.c_[np.ones(4), np.arange(4)]
WAVES = exact(cov=pd.DataFrame(TIMES @ [[1, 0.1], [0.1, 0.2]] @ TIMES.T + np.eye(4), columns=ITEMS))


def growth(origin, more=""):
    slope = " + ".join(f"{origin + time} * {item}" for time, item in enumerate(ITEMS))
    return dict(model=f"i =~ 1 * x1 + 1 * x2 + 1 * x3 + 1 * x4; s =~ {slope}{more}", X=WAVES)


IS_GROWTH = has({"i<->i": 1, "i<->s": 0.1, "s<->s": 0.2})
HEYWOOD = pd.DataFrame(
    [[1, 0.6, 0.6, 0.85], [0.6, 1, 0.4, 0.3], [0.6, 0.4, 1, 0.3], [0.85, 0.3, 0.3, 1]],
    columns=ITEMS,
)
IMPROPER = dict(
    X=exact(cov=HEYWOOD),
    model=Model(THREE + " + pen() * x4", min_variance=None),
    lam=[100, 0],
    penalty="lasso",
)
# Only the first of three equal groups sets the scale, so the others' variances can undo the lasso.
DOUBTFUL = "x1 + pen() * x2 + pen() * x3 + pen() * x4"
ESCAPING = dict(
    model=Model(f"f =~ NA * {DOUBTFUL}; f ~~ c(1, NA, NA) * f", group_equal="loadings"),
    X=stack(*(exact(seed=group).assign(g=group) for group in range(3))),
    group="g",
    penalty="lasso",
    lam=0.1,
)
RIDGE = exact(cov=pd.DataFrame([[1, 0.5, 0.5], [0.5, 1, 0], [0.5, 0, 1]], columns=ITEMS[:3]))


def has_one_variance(fit):
    variances = fit.coef_.filter(like="f<->f")
    near([variances.iloc[0]] * 3)(variances)


def at_row(message):
    def then(fit):
        row = fit.path_.iloc[int(offered(r"Row (\d+)", message))]
        return fit.select(**row[["lam", "delta"]].dropna())

    return dict(then=then, warns="passed over|improper")


CASES = [
    case(
        "Count time from an occasion within the study",
        growth(20_000, "; i ~~ 0.1 * s"),
        growth(0, "; i ~~ 0.1 * s"),
        right=IS_GROWTH,
    ),
    case("Count time from the first occasion", growth(10**10), growth(0), right=IS_GROWTH),
    case(
        "Bound the variances with Model(min_variance=0), or simplify the model",
        dict(model=THREE, X=RIDGE),
        dict(model=Model(THREE, min_variance=0), warns="lower bound"),
        dict(model="x2 + x3 ~ x1; x2 ~~ 0 * x3", right=has({"x2<-x1": 0.5})),
        right=has({"x2<-f": 0.5, "x1<->x1": 0}),
    ),
    case(
        "pass its lam and delta, or its step, to select()",
        IMPROPER,
        at_row,
        right=lambda fit: near(said(dict(X=IMPROPER["X"]))[0].covariance_)(fit.covariance_),
    ),
    case(
        "Scale it by a strong item's loading in every group, or refit selected_model()",
        ESCAPING,
        dict(model=Model(f"f =~ 1 * {DOUBTFUL}", group_equal="loadings"), right=has_one_variance),
        dict(model=lambda: said(ESCAPING)[0].selected_model(), penalty="none"),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
