"""The remedies that reliability, effects and tables offer."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pandas as pd
import pytest
from remedies.support import case, follow, near, run

from skpsem import Model

NAMES = [f"v{at}" for at in range(20)]
DENSE = dict(
    model="\n".join(f"{NAMES[at]} ~ 0.1 * {' + 0.1 * '.join(NAMES[:at])}" for at in range(1, 20)),
    X=pd.DataFrame(np.random.default_rng(0).normal(size=(100, 20)), columns=NAMES),
)
LOOP = "x2 ~ 0.5 * x1; x3 ~ 0.2 * x2; x4 ~ 0.3 * x3 + 0.3 * y; y ~ 0.3 * x4"


def route(name, **options):
    return dict(then=lambda fit: fit.effects(specific=True, **options).at[name, "estimate"])


def indirect(name):
    return dict(then=lambda fit: fit.effects().at[name, "indirect"])


def omega(draws):
    return dict(then=lambda fit: fit.reliability(bootstrap=draws(fit)).at["f", "omega"])


CASES = [
    case(
        "Name the cause= and the outcome= that matter, or leave out specific=True",
        DENSE | route("v2<-v1<-v0"),
        route("v2<-v1<-v0", cause="v0", outcome="v2"),
        indirect("v2<-v0"),
        right=near(0.01),
    ),
    case(
        "form a loop … Leave out specific=True for their sum, or name a cause= and an outcome=",
        dict(model=LOOP) | route("x3<-x2<-x1"),
        route("x3<-x2<-x1", cause="x1", outcome="x3"),
        indirect("x3<-x1"),
        right=near(0.1),
    ),
    case(
        "would have more. List each name once",
        dict(model=lambda: Model.mediation("x1", ["x1", "x2"], "x3"), penalty="none")
        | route("x3<-x2<-x1"),
        dict(model=lambda: Model.mediation("x1", ["x2"], "x3")),
        right=near(0.56 * (0.42 - 0.56 * 0.48) / (1 - 0.56**2)),
    ),
    case(
        "These draws are of another fit. Pass those of this fit's bootstrap()",
        omega(lambda fit: run("f =~ x1 + x2 + x3").bootstrap(5, random_state=0)),
        omega(lambda fit: fit.bootstrap(5, random_state=0)),
        right=near(2.6**2 / (2.6**2 + 4 - 1.74)),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
