"""Every converged point meets the subgradient conditions of the papers' penalties."""

import warnings

import numpy as np
import pytest
from common import ANCHORS, CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataWarning, OptionError
from skpsem.optimize._problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")


def rho(penalty, t, lam, delta):
    if penalty == "ridge":
        return lam * t**2
    if penalty == "elastic_net":
        return lam * (delta * t + (1 - delta) * t**2)
    if penalty in ("lasso", "adaptive_lasso") or delta == np.inf:
        return lam * t
    if penalty == "mcp":
        return np.where(t <= lam * delta, lam * t - t**2 / (2 * delta), lam**2 * delta / 2)
    middle = (2 * lam * delta * t - t**2 - lam**2) / (2 * (delta - 1))
    return np.select([t <= lam, t <= lam * delta], [lam * t, middle], lam**2 * (delta + 1) / 2)


def check_path(estimator, penalty):
    fit = estimator._fit
    objective = Problem(fit.table, fit.sample, fit.method, "model").objective
    weight = fit.path.penalties.weight * fit.table.is_penalized
    scale = fit.path.penalties.scale
    assert fit.path.converged.all()
    for theta, point in zip(fit.path.theta, estimator.path_.itertuples(), strict=True):
        size = np.abs(theta) * scale
        here, one, two = (rho(penalty, size + s, point.lam, point.delta) for s in (0, 1e-6, 2e-6))
        slope, gradient = (
            weight * scale * (4 * one - 3 * here - two) / 2e-6,
            objective.gradient(theta),
        )
        violation = np.where(
            theta == 0, np.abs(gradient) - slope, np.abs(gradient + np.sign(theta) * slope)
        )
        assert (violation * fit.unit).max() < 5e-6
        assert point.loss == pytest.approx(objective.value(theta), abs=1e-10)
        assert point.objective == pytest.approx(point.loss + weight @ here, abs=1e-10)


PENALTIES = ["lasso", "ridge", "elastic_net", "mcp", "scad", "adaptive_lasso"]
DATA = {
    "complete": (load_holzinger_swineford, {}),
    "fiml": (with_gaps, {"missing": "fiml"}),
    "ordinal": (with_ordinal, {"ordered": ITEMS}),
    "gls": (load_holzinger_swineford, {"loss": "gls"}),
    "groups": (load_holzinger_swineford, {"group": "school"}),
}


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("data", DATA)
def test_subgradient_conditions(penalty, data):
    load, options = DATA[data]
    with warnings.catch_warnings(action="ignore"):
        sem = PenalizedSEM(SEMI_CONFIRMATORY, penalty=penalty, n_lams=8, **options).fit(load())
    check_path(sem, penalty)


@given(st.integers(0, 1000), st.sampled_from(PENALTIES), st.booleans())
def test_subgradient_conditions_with_weights_on_resamples(seed, penalty, standardize):
    X = load_holzinger_swineford().sample(600, replace=True, random_state=seed)
    model = Model(CFA, std_lv=True).penalize("x9<-visual", "x7<-visual", weight=[0.5, 3])
    model = model.penalize("x1<->x4", "x2<->x7", "x3<->x5")
    check_path(
        PenalizedSEM(model, penalty=penalty, n_lams=5, standardize=standardize).fit(X), penalty
    )


def test_lasso_regression_is_scikit_learns(hs):
    """At the solution's residual variance s2, the problem is the lasso with alpha = lam s2 / 2."""
    sem = PenalizedSEM(" + ".join(ITEMS[1:]) + " ~> x1", penalty="lasso", lam=0.2).fit(hs)
    lasso = Lasso(alpha=0.2 * sem.coef_["x1<->x1"] / 2, tol=1e-12).fit(hs[ITEMS[1:]], hs["x1"])
    slopes = sem.coef_[[f"x1<-{name}" for name in ITEMS[1:]]]
    assert_allclose(slopes, lasso.coef_, atol=1e-6)
    assert ((slopes == 0) == (lasso.coef_ == 0)).all()
    assert sem.coef_["x1<-1"] == pytest.approx(lasso.intercept_, abs=1e-5)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_infinite_delta_is_the_lasso(hs, penalty):
    bent = PenalizedSEM(SEMI_CONFIRMATORY, penalty=penalty, lam=0.1, delta=np.inf).fit(hs)
    lasso = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=0.1).fit(hs)
    assert_allclose(bent.coef_, lasso.coef_, atol=1e-8)


def test_weight_two_is_twice_lam(hs):
    model = Model(SEMI_CONFIRMATORY)
    doubled = model.penalize(block="y<-f", status="penalized", weight=2)
    first = PenalizedSEM(doubled, penalty="lasso", lam=0.05).fit(hs)
    assert_allclose(
        first.coef_, PenalizedSEM(model, penalty="lasso", lam=0.1).fit(hs).coef_, atol=1e-5
    )


def test_a_shared_label_is_one_penalized_parameter(hs):
    text = CFA + "x1 ~~ pen()*c*x9; x3 ~~ pen()*c*x9"
    sem = PenalizedSEM(Model(text, defaults="sem"), penalty="lasso", lam=[5, 0.02]).fit(hs)
    point = sem.select(lam=0.02)
    value = point.coef_["x1<->x9"]
    assert value == point.coef_["x3<->x9"] != 0
    assert sem.path_["df"].tolist() == [24, 23]
    assert sem.path_["objective"][1] - sem.path_["loss"][1] == pytest.approx(0.02 * abs(value))


def test_penalty_sets_give_the_product_grid(hs):
    model = Model(SEMI_CONFIRMATORY).penalize(
        "x1<->x9", "x7<->x8", penalty="ridge", penalty_set="residual"
    )
    lam = {"default": [0.1, 5], "residual": [0.05, 1, 1e6]}
    sem = PenalizedSEM(model, penalty="lasso", lam=lam).fit(hs)
    assert len(sem.path_[["lam_default", "lam_residual"]].drop_duplicates()) == 6
    without = sem.select(lam={"default": 0.1, "residual": 1e6})
    plain = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=0.1).fit(hs)
    assert without.lam_ == {"default": 0.1, "residual": 1e6}
    assert_allclose(without.coef_[plain.coef_.index], plain.coef_, atol=1e-4)
    only = sem.select(lam={"default": 5, "residual": 0.05}).coef_
    assert only["x9<-visual"] == 0
    assert only["x7<->x8"] > 0.1


def test_ridge_df_runs_between_the_two_models(hs):
    model = Model(CFA).penalize("x9<-visual", "x7<-visual")
    df = PenalizedSEM(model, penalty="ridge", lam=[1e7, 0.5, 1e-7]).fit(hs).path_["df"]
    assert_allclose(df[[0, 2]], [24, 22], atol=1e-4)
    assert 22.1 < df[1] < 23.9


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "adaptive_lasso", "elastic_net"])
def test_standardize_makes_units_irrelevant(hs, penalty):
    X = hs[ITEMS]
    changed = X.assign(x1=X["x1"] * 1e4, x9=X["x9"] + 1e6, x5=X["x5"] / 1e3)
    first, second = (
        SemiConfirmatoryFA(ANCHORS, penalty=penalty, standardize=True).fit(data)
        for data in (X, changed)
    )
    assert first.best_index_ == second.best_index_
    assert ((first.coef_ == 0) == (second.coef_ == 0)).all()
    assert_allclose(second.loadings_.loc["x1"], 1e4 * first.loadings_.loc["x1"], rtol=1e-4)


def test_unequal_variances_call_for_standardize(hs):
    with pytest.warns(DataWarning, match="variance of 'x1' is .* standardize=True"):
        PenalizedSEM(SEMI_CONFIRMATORY, n_lams=5).fit(hs.assign(x1=hs["x1"] * 100))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "scad", "delta": 1}, "SCAD needs delta > 1"),
        ({"penalty": "mcp", "delta": 0}, "MCP needs delta > 0"),
        ({"penalty": "elastic_net", "delta": 2}, r"must lie in \[0, 1\]"),
        ({"lam": -1}, "lam must be finite and not negative"),
        ({"lam": [0.1, np.nan]}, "lam must be finite"),
        ({"lam": "auto"}, "lam must be a number"),
        ({"lam": []}, "lam must be a number"),
        ({"lam": {"other": 0.1}}, "penalty sets 'other', but the model has 'default'"),
        ({"penalty": "laso"}, "Did you mean 'lasso'"),
        ({"n_lams": 10**7}, "Too many grid points"),
    ],
)
def test_bad_levels_are_refused(hs, options, message):
    with pytest.raises(OptionError, match=message):
        PenalizedSEM(SEMI_CONFIRMATORY, **options).fit(hs)


def test_two_readings_of_delta_need_two_sets(hs):
    model = Model(SEMI_CONFIRMATORY).penalize("x1<->x9", penalty="elastic_net")
    with pytest.raises(OptionError, match="read delta differently"):
        PenalizedSEM(model).fit(hs)
    sem = PenalizedSEM(
        model.penalize("x1<->x9", penalty_set="net"), lam=0.1, delta={"default": 2, "net": 0.3}
    )
    assert sem.fit(hs).delta_ == {"default": 2, "net": 0.3}
