"""The remedies for penalties on groups of parameters and on differences."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pytest
from remedies.support import GROUPED, GROUPS, MODEL, case, follow, has, near, run

from skpsem import Model

# At this level MCP leaves the population's loadings and their differences as they are.
LIGHT = dict(lam=0.001, delta=3)
PAIR = "x3<-f", "x4<-f"
TOGETHER = Model(MODEL).penalize(*PAIR, together=True)
FUSED = Model(MODEL).penalize_differences(*PAIR)
ACROSS = Model(MODEL).penalize_differences("x4<-f", across="groups")
BOUNDED = Model(MODEL + "; f =~ lower(0) * x4")


def inspected(name):
    return lambda fit: fit.inspect(name)


def has_plain_information(name):
    return lambda found: near(run(then=inspected(name)), 1e-3)(found)


CASES = [
    case(
        "search takes one parameter at a time … Use penalty='mcp'",
        dict(LIGHT, model=TOGETHER, penalty="forward"),
        dict(penalty="mcp"),
    ),
    case(
        "treats the penalty one parameter at a time … Use solver='auto' or 'fisher'",
        dict(LIGHT, model=FUSED, solver="gd"),
        dict(solver="auto"),
        dict(solver="fisher"),
    ),
    case(
        "BFGS cannot solve under a penalty on groups or differences. Use",
        dict(LIGHT, model=FUSED, then=inspected("bfgs_hessian")),
        *(
            dict(then=inspected(name), right=has_plain_information(name))
            for name in ("observed_information", "expected_information")
        ),
    ),
    case(
        "which the model does not estimate. Free it first, or leave it out",
        dict(LIGHT, model=Model(MODEL).penalize_differences(*PAIR, "x1<->x2")),
        dict(model=Model(MODEL).free("x1<->x2").penalize_differences(*PAIR, "x1<->x2")),
        dict(model=FUSED),
    ),
    case(
        "Name two or more that the model estimates, or compare the groups with across='groups'",
        dict(LIGHT, model=Model(MODEL).penalize_differences("x4<-f"), **GROUPED),
        dict(model=FUSED),
        dict(model=ACROSS),
    ),
    case(
        "needs groups. Set group= on the estimator",
        dict(LIGHT, model=ACROSS, X=GROUPS),
        GROUPED,
    ),
    case(
        "neither a bound nor a penalized difference. Drop one of the two",
        dict(LIGHT, model=BOUNDED.penalize(*PAIR, together=True)),
        dict(model=TOGETHER),
        dict(model=BOUNDED.penalize(*PAIR)),
    ),
    case(
        "Give the whole group one of each",
        dict(LIGHT, model=Model(MODEL).penalize(*PAIR, weight=[1, 2], together=True)),
        dict(model=Model(MODEL).penalize(*PAIR, weight=2, together=True)),
    ),
    case(
        "so it cannot be penalized. Fit without reference_group=",
        dict(LIGHT, model=FUSED, reference_group="a", **GROUPED),
        dict(reference_group=None),
        right=has({"x3<-f/b": 0.75, "x4<-f/b": 0.625}),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
