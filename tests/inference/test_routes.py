"""Specific indirect effects, and effects from bootstrap draws."""

import numpy as np
import pandas as pd
import pytest
from common import CFA
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import ModelError, OptionError

X = load_holzinger_swineford()
SERIAL = """
    x4 ~ a * x1; x5 ~ b * x1 + c * x4; x6 ~ d * x4 + e * x5 + x1
    first := a * d; second := b * e; both := a * c * e
"""
ROUTES = {"x6<-x4<-x1": "first", "x6<-x5<-x1": "second", "x6<-x5<-x4<-x1": "both"}


@pytest.fixture(scope="module")
def serial():
    return PenalizedSEM(SERIAL).fit(X)


def test_each_route_is_its_defined_product(serial):
    found = serial.effects(level=0.9, specific=True, cause="x1", outcome="x6")
    assert list(found.index) == list(ROUTES)
    assert found["via"].tolist() == [("x4",), ("x5",), ("x4", "x5")]
    columns = ["estimate", "se", "p_value", "lower", "upper", "std_all"]
    assert_allclose(found[columns], serial.estimates(level=0.9).loc[[*ROUTES.values()], columns])


@pytest.mark.parametrize(
    "sem",
    [
        PenalizedSEM(CFA + "textual ~ visual; speed ~ textual + visual"),
        PenalizedSEM("x4 ~ x1; x6 ~ x4 + x1", group="school", reference_group="Pasteur"),
        PenalizedSEM("x4 ~ a * x1; x6 ~ a * x4 + x1", covariates="conditional"),
        PenalizedSEM(Model("c <~ x4 + x5; c ~ x1; x6 + x9 ~ c", dialect="lavaan")),
    ],
    ids=["latent", "increments", "equal paths", "composite"],
)
def test_routes_sum_to_the_indirect_effects(sem):
    routes, effects = sem.fit(X).effects(specific=True), sem.effects()
    suffixes = routes["group"].map(lambda label: "" if label is None else f"/{label}")
    pairs = routes.groupby(routes["lhs"] + "<-" + routes["rhs"] + suffixes)
    sums, alone = pairs["estimate"].sum(), pairs["se"].first()[pairs.size() == 1]
    assert len(alone)
    assert_allclose(sums.reindex(effects.index, fill_value=0), effects["indirect"], atol=1e-12)
    assert_allclose(alone, effects["indirect_se"][alone.index])


def test_a_dropped_path_closes_its_routes():
    sem = PenalizedSEM("x4 + x7 ~ pen() * x1; x5 ~ x4 + x7", penalty="mcp", lam=0.2, delta=2).fit(X)
    assert sem.coef_["x7<-x1"] == 0
    assert list(sem.effects(specific=True).index) == ["x5<-x4<-x1"]
    none = sem.effects(specific=True, cause="x4")
    assert none.empty
    assert "via" in none


def test_the_bootstrap_gives_the_intervals_of_the_defined_products(serial):
    draws = serial.bootstrap(99, random_state=0)
    found = serial.effects(specific=True, bootstrap=draws).loc[list(ROUTES)]
    columns = ["se", "lower", "upper"]
    assert_allclose(found[columns], draws.estimates().loc[[*ROUTES.values()], columns])
    assert found.at["x6<-x4<-x1", "p_value"] == 0.02  # no draw is negative
    effects = serial.effects(bootstrap=draws)
    indirect = draws.draws[[*ROUTES.values()]].sum(axis=1)
    assert effects.at["x6<-x1", "indirect_lower"] == pytest.approx(indirect.quantile(0.025))
    assert effects.at["x4<-x1", "indirect_se"] == 0


def test_too_many_routes_are_counted_and_not_listed():
    names = [f"v{at}" for at in range(40)]
    text = "\n".join(f"{names[at]} ~ 0.1 * {' + 0.1 * '.join(names[:at])}" for at in range(1, 40))
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 40)), columns=names)
    sem = PenalizedSEM(text).fit(rows)
    # Any three variables or more are a route.
    with pytest.raises(ModelError, match=f"Too many routes: {2**40 - 1 - 40 - 780:,}, and"):
        sem.effects(specific=True)
    assert len(sem.effects(specific=True, cause="v3", outcome="v9")) == 2**5 - 1


def test_only_a_loop_on_the_way_is_refused():
    sem = PenalizedSEM("x2 ~ x3; x1 ~ x2; x4 ~ x5 + x1; x5 ~ x4 + x9").fit(X)
    with pytest.raises(ModelError, match="'x4', 'x5' form a loop"):
        sem.effects(specific=True)
    assert list(sem.effects(specific=True, outcome="x1").index) == ["x1<-x2<-x3"]


def test_causes_and_outcomes_narrow_the_plain_effects(serial):
    found = serial.effects(cause="x1", outcome=["x5", "x6"])
    pd.testing.assert_frame_equal(found, serial.effects().loc[["x5<-x1", "x6<-x1"]])
    with pytest.raises(OptionError, match=r"cause must be one of .* got 'x2'"):
        serial.effects(cause="x2")
    with pytest.raises(OptionError, match="got int"):
        serial.effects(bootstrap=1000)
