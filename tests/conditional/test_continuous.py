"""Continuous outcomes given the covariates: against the joint fit, and with too few rows."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from common import with_gaps
from numpy.testing import assert_allclose
from sklearn.linear_model import lasso_path

from skpsem import Model, PenalizedSEM, SEMRegressor, compare
from skpsem._limits import LIMITS
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, DataWarning, IdentificationWarning, OptionError
from skpsem.inference._inspect import NAMES
from skpsem.optimize._problem import Problem

X = load_holzinger_swineford().assign(w=lambda X: 1 + X["agemo"] / 6)
GAPS = X.assign(x5=with_gaps()["x5"], x9=with_gaps()["x9"])
MIMIC = "f =~ x4 + x5 + x6; f ~ ageyr + sex + x1; x9 ~ f + x1; x7 ~ x9 + ageyr; x5 ~~ x7"
SHARED = Model(MIMIC, group_equal=["loadings", "intercepts"])
SETTINGS = {
    "plain": (MIMIC, X, {}),
    "gaps": (MIMIC, GAPS, {"missing": "fiml"}),
    "groups": (SHARED, X, {"group": "school", "group_order": ["Pasteur", "Grant-White"]}),
    "increments": (
        SHARED,
        GAPS,
        {"group": "school", "reference_group": "Pasteur", "missing": "fiml"},
    ),
    "far": (
        SHARED,
        X.assign(ageyr=X["ageyr"] + 2000),
        {"group": "school", "reference_group": "Pasteur"},
    ),
    "survey": (MIMIC, X, {"sampling_weight": "w"}),
    "wishart": (MIMIC, X, {"likelihood": "wishart"}),
    "means": (MIMIC + "; x4 + x6 ~ m*1; x9 ~ 3*1", X, {}),
}


def both(model, data, **options):
    kinds = "conditional", "joint"
    return [PenalizedSEM(model, covariates=kind, tol=1e-9, **options).fit(data) for kind in kinds]


@pytest.mark.parametrize("setting", SETTINGS)
def test_regular_covariates_give_the_joint_results(setting):
    model, data, options = SETTINGS[setting]
    given, joint = both(model, data, **options)
    assert not [name for name in given.coef_.index if name.startswith(("ageyr<", "sex<", "x1<"))]
    columns = ["estimate", "se", "std_all", "std_nox"]
    # With gaps that depend on the covariates, only the observed information is the same.
    kinds = {"plain": ["observed", "expected"], "gaps": ["observed"], "increments": []}
    for se in "sandwich", *kinds.get(setting, ["sandwich_expected"]):
        own = given.estimates(se=se)[columns]
        assert_allclose(own, joint.estimates(se=se).loc[own.index, columns], rtol=2e-5, atol=1e-7)
    names = ["npar", "chisq", "df", "chisq_scaled", "logl", "unrestricted_logl", "bic", "srmr"]
    assert_allclose(given.fit_measures()[names], joint.fit_measures()[names], rtol=1e-5)
    assert_allclose(given.covariance_, joint.covariance_, atol=1e-6)
    assert_allclose(given.transform(data), joint.transform(data), rtol=1e-6, atol=1e-6)
    assert_allclose(given.r_squared(), joint.r_squared(), atol=1e-6)
    assert_allclose(given.effects()["total_se"], joint.effects()["total_se"], rtol=1e-4)


@pytest.mark.parametrize("setting", ["plain", "gaps", "increments", "means"])
def test_derivatives(setting):
    model, data, options = SETTINGS[setting]
    fit = PenalizedSEM(model, covariates="conditional", **options).fit(data)._fit
    problem, random = (
        Problem(fit.table, fit.sample, fit.method, "centred"),
        np.random.default_rng(0),
    )
    theta = problem.centring.to_solver(fit.theta[None])[0]
    theta, objective = theta + random.uniform(-0.03, 0.03, len(theta)), problem.objective
    steps, every = 1e-6 * np.eye(len(theta)), np.ones(len(theta), dtype=bool)

    def differences(function):
        return np.array([(function(theta + s) - function(theta - s)) / 2e-6 for s in steps])

    assert_allclose(objective.gradient(theta), differences(objective.value), 1e-6, 1e-6)
    hessian = objective.curvature(theta, every, exact=True)
    assert_allclose(hessian, differences(objective.gradient), 1e-6, 1e-5)
    if data is X:
        fisher, direction = (
            objective.curvature(theta, every, exact=False),
            random.normal(size=len(theta)),
        )
        assert_allclose(
            objective.product(theta, direction, exact=False), fisher @ direction, 1e-9, 1e-9
        )
        is_single = np.bincount(fit.table.index + 1)[1:] == 1
        assert_allclose(objective.diagonal(theta)[is_single], fisher.diagonal()[is_single])


PENALIZED = "f =~ x4 + x5 + x6; f ~ x1 + pen()*x2 + pen()*x3 + pen()*x7 + pen()*x8 + pen()*x9"


@pytest.mark.parametrize(
    "options",
    [{}, {"selector": "rbic"}, {"selector": "fdr"}, {"refine": True}, {"penalty": "forward"}],
)
def test_selection_is_that_of_the_joint_fit(options):
    given, joint = both(PENALIZED, X, n_lams=8, n_deltas=2, random_state=0, **options)
    assert_allclose(given.coef_path_, joint.coef_path_[given.coef_.index], atol=1e-5)
    assert given.best_index_ == joint.best_index_


def test_reports_after_a_selection():
    given, joint = both(PENALIZED, X, n_lams=8, penalty="lasso", random_state=0)
    assert_allclose(given.average().inclusion, joint.average().inclusion, atol=0.02)
    # The light ridge on the dropped parameters takes its scale from a median over all of them.
    own = given.estimates(inference="decorrelated")[["estimate", "se"]]
    assert_allclose(
        own, joint.estimates(inference="decorrelated").loc[own.index, own.columns], atol=1e-3
    )
    indices = given.modification_indices()["mi"]
    assert_allclose(indices, joint.modification_indices()["mi"][indices.index], atol=1e-4)
    text = given.selected_model().to_lavaan()
    assert text == "# conditional.x = TRUE\n\n" + joint.selected_model().to_lavaan()
    assert "x1<->x1" not in given.selected_model().table().index
    assert "given as covariates" in given.summary().as_text()


def test_scores_are_the_joint_ones_less_the_covariates():
    given, joint = both(MIMIC, GAPS, missing="fiml")
    covariates = GAPS.assign(**dict.fromkeys(["x4", "x5", "x6", "x7", "x9"], np.nan))
    expected = joint.score_samples(GAPS) - joint.score_samples(covariates)
    assert_allclose(given.score_samples(GAPS), expected, atol=1e-5)
    assert expected.sum() == pytest.approx(given.fit_measures()["logl"])
    for fit in given, joint:
        fit.set_params(factor_scores="bartlett")
    assert_allclose(given.transform(GAPS), joint.transform(GAPS), atol=1e-5)
    holed = GAPS.assign(sex=GAPS["sex"].mask(GAPS.index < 3))
    with pytest.warns(DataWarning, match="3 rows with a gap in a covariate.*left out"):
        assert given.score(holed) == pytest.approx(expected[3:].mean())


def test_cross_validation_scores_the_outcomes():
    folds = [(np.arange(200), np.arange(200, 301)), (np.arange(100, 301), np.arange(100))]
    options = {"penalty": "lasso", "lam": [0.1, 0.01], "covariates": "conditional"}
    fit = PenalizedSEM(PENALIZED, selector="cv", cv=folds, **options).fit(X)
    part = PenalizedSEM(PENALIZED, **options).fit(X[:200]).select(lam=0.1)
    assert fit.path_["split0_test_score"][0] == pytest.approx(part.score(X[200:]))


def test_other_ways_to_give_the_same_rows():
    fit = PenalizedSEM(MIMIC, covariates="conditional", tol=1e-9)
    expected, numbers = fit.fit(X).coef_, X.select_dtypes("number").dropna(axis=1)
    assert_allclose(fit.fit(dd.from_pandas(X, npartitions=3)).coef_, expected, 1e-6)
    assert_allclose(fit.fit_moments(numbers.cov(), 301, numbers.mean()).coef_, expected, 1e-6)
    counts = np.arange(301) % 3
    expected = fit.fit(X.loc[X.index.repeat(counts)]).estimates()["se"]
    assert_allclose(fit.fit(X, sample_weight=counts).estimates()["se"], expected, 1e-6)


def test_resamples_and_draws():
    given, joint = both(MIMIC, X, random_state=0)
    own = given.bootstrap(8).draws
    assert_allclose(own, joint.bootstrap(8).draws[own.columns], atol=1e-5)
    assert given.bootstrap(3, kind="parametric").draws.notna().all(axis=None)
    drawn = given.sample(20_000)
    assert set(drawn["sex"]) == {1, 2}
    assert_allclose(drawn.cov(), given.covariance_, atol=0.06)
    bare = given.set_params(store_data=False).fit(X)
    assert_allclose(bare.sample(20_000).cov(), given.covariance_, atol=0.06)


def test_nested_models():
    smaller, larger = both(MIMIC + "; x6 ~ 0*sex", X), both(MIMIC + "; x6 ~ sex", X)
    given, joint = (compare(*pair) for pair in zip(smaller, larger, strict=True))
    assert_allclose(given, joint, 1e-5)


def test_covariates_that_repeat_others_count_once():
    data = X.assign(total=X["x1"] + X["x2"])
    text = "f =~ x4 + x5 + x6; f ~ x1 + x2"
    expected = PenalizedSEM(text).fit(data).fit_measures()[["chisq", "df", "chisq_scaled"]]
    found = PenalizedSEM(text + " + 0*total").fit(data).fit_measures()
    assert_allclose(found[expected.index], expected, 1e-6)
    with pytest.warns(IdentificationWarning, match="f<-total"):
        PenalizedSEM(text + " + total").fit(data)


def test_a_year_and_its_square():
    data = X.assign(t=X["ageyr"] - 13, year=X["ageyr"] + 2000)
    data = data.assign(t2=data["t"] ** 2, year2=data["year"] ** 2)
    near, far = (
        PenalizedSEM(f"f =~ x4 + x5 + x6; f ~ {t} + {t}2", covariates="conditional").fit(data)
        for t in ("t", "year")
    )
    # The SRMR standardizes each covariance, and so depends on the columns as they are given.
    assert_allclose(far.fit_measures().drop("srmr"), near.fit_measures().drop("srmr"), 1e-4)
    own = far.estimates().loc["f<-year2", ["estimate", "se"]].astype(float)
    assert_allclose(own, near.estimates().loc["f<-t2", own.index].astype(float), 1e-4)


def wide(n_rows, n_covariates, slope=1.0):
    """Rows in which the first four covariates matter, and the penalized terms of them all."""
    random, names = np.random.default_rng(0), [f"x{at}" for at in range(n_covariates)]
    data = pd.DataFrame(random.normal(size=(n_rows, n_covariates)), columns=names)
    data["y"] = 3 + slope * data[names[:4]].sum(axis=1) + random.normal(size=n_rows)
    for item in "abc":
        data[item] = data["y"] + random.normal(size=n_rows)
    return data, " + ".join(f"pen()*{name}" for name in names)


def kept(fit, outcome):
    return [
        name.split("<-")[1]
        for name, value in fit.coef_.items()
        if name.startswith(f"{outcome}<-x") and value
    ]


def test_a_fixed_variance_gives_the_lasso_path():
    data, terms = wide(60, 300)
    fit = PenalizedSEM(f"y ~ {terms}; y ~~ 1*y", penalty="lasso", n_lams=20).fit(data)
    centred = data - data.mean()
    alphas = fit.path_["lam"] / 2
    expected = lasso_path(
        centred.iloc[:, :300], centred["y"], alphas=alphas, tol=1e-12, max_iter=10**6
    )[1]
    assert_allclose(fit.coef_path_.filter(like="<-x"), expected.T, atol=1e-5)
    # Nothing was made that has a cell for each pair of covariates.
    fit.summary()
    assert "cov" not in vars(fit._fit.sample.groups[0])
    assert not {"cov", "paths", "residual_cov"} & set(vars(fit._fit.implied[0]))
    assert len(fit._fit.table.kind) < 4 * 300


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad", "adaptive_lasso"])
@pytest.mark.parametrize(("shape", "slope"), [((60, 80), 1), ((120, 400), 3)])
def test_the_path_ends_where_it_turns(penalty, shape, slope):
    data, terms = wide(*shape, slope)
    fit = PenalizedSEM(f"y ~ {terms}", penalty=penalty, selector="ebic", n_deltas=2).fit(data)
    assert fit.path_["converged"].all()
    assert fit.coef_path_["y<->y"].min() > 0.1
    assert kept(fit, "y")[:4] == ["x0", "x1", "x2", "x3"]
    assert len(kept(fit, "y")) < (10 if penalty in ("mcp", "scad") else 25)
    assert np.isnan(fit.fit_measures()["chisq"])


@pytest.mark.parametrize("options", [{"selector": "fdr"}, {"selector": "ebic", "refine": True}])
@pytest.mark.parametrize(("text", "outcome"), [("f =~ a + b + c; f", "f"), ("a ~ y; y", "y")])
def test_a_factor_or_a_mediator_finds_its_predictors(text, outcome, options):
    data, terms = wide(100, 150)
    data["a"] = data["a"].mask(data.index % 5 == 0)
    fit = PenalizedSEM(f"{text} ~ {terms}", n_lams=15, n_deltas=2, random_state=0, **options).fit(
        data
    )
    assert kept(fit, outcome) == ["x0", "x1", "x2", "x3"]
    effect = fit.effects().loc["a<-x0"]
    assert abs(effect["indirect"] - 1) < 3 * effect["indirect_se"] < 0.6
    assert_allclose(pickle.loads(pickle.dumps(fit)).estimates()["se"], fit.estimates()["se"])


def test_regressor():
    data, terms = wide(400, 100)
    model = PenalizedSEM(f"y ~ {terms}", selector="cv", cv=3, n_lams=12, n_deltas=2)
    covariates = data.iloc[:, :100]
    regressor = SEMRegressor(model).fit(covariates[:80], data["y"][:80])
    coef = regressor.estimator_.coef_
    mean, sd = regressor.predict(covariates, return_std=True)
    assert_allclose(mean, covariates @ coef.filter(like="<-x").to_numpy() + coef["y<-1"])
    assert_allclose(sd**2, coef["y<->y"])
    assert regressor.score(covariates[80:], data["y"][80:]) > 0.7
    with pytest.warns(DataWarning, match="400 rows with a gap in a covariate"):
        assert np.isnan(regressor.predict(covariates.assign(x0=np.nan))).all()
    holed = covariates.assign(x0=covariates["x0"][80:])
    with pytest.warns(DataWarning, match="80 rows with a gap in a covariate"):
        partial = regressor.score(holed, data["y"])
    assert partial == pytest.approx(regressor.score(covariates[80:], data["y"][80:]))
    with pytest.warns(DataWarning), pytest.raises(DataError, match="has a prediction"):
        regressor.score(holed[:80], data["y"][:80])


def test_a_predictor_that_another_block_explains_keeps_its_covariances():
    blocks = "group: 1\nx4 ~ x1 + x2 + x3\ngroup: 2\nx4 ~ x1 + x3; x1 ~ x2"
    with pytest.raises(OptionError, match="outcomes too in some group"):
        PenalizedSEM(blocks, group="sex", covariates="conditional").fit(X)


def test_a_constant_covariate_stays_out():
    data, terms = wide(40, 50, 3)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        fit = PenalizedSEM(f"y ~ {terms}", standardize=True, n_lams=8).fit(data.assign(x9=7.0))
    assert not fit.coef_path_["y<-x9"].any()
    assert "x0" in kept(fit, "y")


def test_every_quantity_is_given_or_refused():
    given, joint = both(MIMIC, X)
    for name in NAMES:
        if name in ("jacobian", "weight_matrix"):
            with pytest.raises(OptionError, match="covariates='joint'"):
                given.inspect(name)
        elif name.startswith(("sample_", "implied_", "all_", "residual_")):
            assert_allclose(given.inspect(name), joint.inspect(name), 1e-5, 1e-6)
        else:
            assert "sex<->sex" not in given.inspect(name).index


def test_covariates_past_the_limit_of_a_joint_fit(monkeypatch):
    data, terms = wide(100, 30)
    monkeypatch.setitem(LIMITS, "parameters", 300)
    assert kept(PenalizedSEM(f"y ~ {terms}", n_lams=8).fit(data), "y")[:2] == ["x0", "x1"]
