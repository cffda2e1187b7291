"""Reliability, effects and tables of two-level fits. Recorded figures are semTools 0.5-6's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skpsem import PenalizedSEM

FACTORS = "f =~ y1 + y2 + y3; g =~ y4 + y5 + y6"


def at_both(within, between=None):
    return f"level: 1\n{within}\nlevel: 2\n{between or within}"


def draw():
    random = np.random.default_rng(0)
    school = np.repeat(np.arange(120), random.integers(5, 15, 120))
    loadings = np.kron(np.eye(2), [0.9, 0.8, 0.7])

    def level(n, noise):
        factors = random.normal(size=(n, 2)) @ [[1, 0.5], [0, 0.9]]
        return factors @ loadings + noise * random.normal(size=(n, 6))

    values = level(len(school), 0.8) + 0.7 * level(120, 0.5)[school]
    return pd.DataFrame(values, columns=[f"y{at + 1}" for at in range(6)]).assign(school=school)


X = draw()


@pytest.fixture(scope="module")
def sem():
    return PenalizedSEM(at_both(FACTORS), cluster="school").fit(X)


def test_each_level_has_the_reliability_of_semtools(sem):
    found = sem.reliability()
    assert found.index.tolist() == [(level, f) for level in ("within", "between") for f in "fg"]
    assert_allclose(found["alpha"], [0.75092, 0.74764, 0.89661, 0.87805], atol=1e-4)
    assert_allclose(found["omega"], [0.75274, 0.75408, 0.91866, 0.89163], atol=1e-4)
    assert_allclose(found["ave"], [0.50528, 0.50950, 0.79669, 0.73938], atol=1e-4)
    shorter = sem.reliability(scales={"f": ["y1", "y2"]})["indicators"]
    assert shorter["within", "f"] == shorter["between", "f"] == ("y1", "y2")


def test_a_reversed_item_is_turned_at_both_levels(sem):
    turned = PenalizedSEM(at_both(FACTORS), cluster="school").fit(X.assign(y2=-X["y2"]))
    found, plain = (one.reliability(intervals=True) for one in (turned, sem))
    assert found["reversed"].tolist() == [("y2",), (), ("y2",), ()]
    assert_allclose(found.select_dtypes("number"), plain.select_dtypes("number"), atol=1e-4)


@pytest.mark.parametrize("se", ["sandwich", "observed"])
def test_alpha_s_error_is_that_of_a_saturated_model(se):
    text = at_both("y1 ~~ y2", "y1 ~~ a * y1 + b * y2; y2 ~~ c * y2")
    saturated = PenalizedSEM(f"{text}\nalpha := 4 * b / (a + c + 2 * b)", cluster="school").fit(X)
    sem = PenalizedSEM(at_both("f =~ y1 + 1 * y2"), cluster="school").fit(X)
    found = sem.reliability(intervals=True, se=se).loc[("between", "f"), ["alpha", "alpha_se"]]
    expected = saturated.estimates(se).loc["alpha", ["estimate", "se"]]
    assert_allclose(found.astype(float), expected.astype(float), rtol=1e-3)


def test_correlations_are_named_and_estimated_as_the_parameters(sem):
    found = sem.discriminant_validity(intervals=True)
    expected = sem.estimates(standardized_se=True).loc[["f<->g@within", "f<->g@between"]]
    pd.testing.assert_frame_equal(found[["lhs", "rhs", "level"]], expected[["lhs", "rhs", "level"]])
    assert_allclose(found[["correlation", "correlation_se"]], expected[["std_all", "std_all_se"]])
    assert_allclose(found["htmt"], found["correlation"], atol=0.03)


def test_routes_stay_within_their_level():
    text = at_both("y2 ~ a * y1; y3 ~ b * y2", "y2 ~ c * y1; y3 ~ d * y2")
    sem = PenalizedSEM(f"{text}\nab := a * b; cd := c * d", cluster="school").fit(X)
    routes, expected = sem.effects(specific=True, cause="y1"), sem.estimates().loc[["ab", "cd"]]
    assert routes.index.tolist() == ["y3<-y2<-y1@within", "y3<-y2<-y1@between"]
    assert_allclose(routes[["estimate", "se"]], expected[["estimate", "se"]])
    between = sem.effects(outcome="y3@between")
    assert between.at["y3<-y1@between", "indirect"] == pytest.approx(expected.at["cd", "estimate"])
    assert set(between["level"]) == {"between"}
    paths = sem.table("paths").frame
    assert paths.loc["between", "estimate"]["y3<-y2"] == sem.coef_["y3<-y2@between"]


def test_tables_have_a_panel_for_each_level(sem):
    for kind in "loadings", "correlations", "reliability":
        text = sem.table(kind, labels={"f": "First"}, intervals=True).as_text()
        assert f"Within clusters (n = {len(X):,})" in text
        assert "Between clusters (n = 120)" in text
        assert "First" in text
        assert "@" not in text
    loadings = sem.table("loadings").frame
    assert list(loadings) == ["f", "g"]
    assert loadings.at[("between", "y5"), "g"] == sem.estimates().at["y5<-g@between", "std_all"]
    fit = sem.table("fit")
    assert fit.frame["srmr_between"].item() == sem.fit_measures()["srmr_between"]
    assert "SRMRw  SRMRb" in fit.as_text()
