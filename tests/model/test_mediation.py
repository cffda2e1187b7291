"""`Model.mediation`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import OptionError


def draw(n_mediators):
    """Only the first three mediate. Two more follow x, and two more lead to y."""
    random, (a, b) = np.random.default_rng(0), np.zeros((2, n_mediators))
    a[:5], b[[0, 1, 2, 5, 6]] = 0.5, 0.4
    x, shared = random.normal(size=(2, 600, 1))
    mediators = x * a + 0.5 * shared + random.normal(size=(600, n_mediators))
    X = pd.DataFrame(mediators, columns=[f"m {at + 1}" for at in range(n_mediators)])
    return X.assign(x=x, y=mediators @ b + 0.2 * x[:, 0] + random.normal(size=600))


def test_it_is_the_model_that_one_would_write():
    model = Model.mediation("x", ["a", "b"], "y", covariates="z")
    written = Model(
        "a + b ~ pen() * x + z; y ~ pen() * a + pen() * b + x + z; a ~~ b", defaults="sem"
    )
    statuses = (one.table()["status"].to_dict() for one in (model, written))
    assert next(statuses) == next(statuses)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("options", [{}, {"penalty": "lasso"}, {"selector": "fdr"}])
def test_the_true_mediators_are_found(options):
    X = draw(12)
    sem = PenalizedSEM(Model.mediation("x", X.columns[:12], "y"), n_lams=20, **options).fit(X)
    routes = sem.effects(specific=True)
    assert routes.query("p_value < 0.01")["via"].tolist() == [("m 1",), ("m 2",), ("m 3",)]
    assert len(routes) <= 5


def test_forty_routes_without_a_penalty_are_products_of_least_squares_slopes():
    X = draw(40)
    sem = PenalizedSEM(Model.mediation("x", X.columns[:40], "y"), penalty="none").fit(X)
    centred = X - X.mean()
    a = centred["x"] @ centred.iloc[:, :40] / (centred["x"] ** 2).sum()
    b = np.linalg.lstsq(centred.drop(columns="y"), centred["y"], rcond=None)[0][:40]
    assert_allclose(sem.effects(specific=True)["estimate"], a * b, atol=1e-5)
    assert sem.fit_measures("standard")["df"] == 0


def test_factors_may_take_any_role():
    measurement = "visual =~ x1 + x2 + x3; speed =~ x7 + x8 + x9"
    model = Model.mediation(
        "visual", ["speed", "x4"], "x5", covariates="ageyr", measurement=measurement, std_lv=True
    )
    sem = PenalizedSEM(model, penalty="none").fit(load_holzinger_swineford())
    routes = sem.effects(specific=True, cause="visual", outcome="x5")
    assert sorted(routes["via"]) == [("speed",), ("x4",)]
    covariances = {frozenset(name.split("<->")) for name in sem.coef_.index}
    assert {frozenset(["visual", "ageyr"]), frozenset(["speed", "x4"])} <= covariances


@pytest.mark.parametrize(
    ("mediators", "message"),
    [([], "mediators names no variable"), (["m", "y"], "'y' would have more"), ("a`b", "backtick")],
)
def test_bad_names_are_refused(mediators, message):
    with pytest.raises(OptionError, match=message):
        Model.mediation("x", mediators, "y")
