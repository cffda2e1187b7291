"""The number of factors, the signs, constant columns, and the methods of `FactorAnalysis`."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from remedies.support import exact
from sklearn.decomposition import FactorAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpsem import PenalizedSEM, SemiConfirmatoryFA
from skpsem.exceptions import DataError, DataWarning, ModelWarning, OptionError

QUICK = {"n_lams": 8, "n_deltas": 2}
ANCHORS = {"a": [0, 1, 2, 3], "b": [4, 5, 6, 7]}


def population(k, m=4, rho=0.3, first=0.7):
    loadings = np.kron(np.eye(k), np.full((m, 1), 0.7))
    loadings[0, 0] = first
    cov = loadings @ (rho + (1 - rho) * np.eye(k)) @ loadings.T
    np.fill_diagonal(cov, 1)
    names = [f"y{at}" for at in range(k * m)]
    return pd.DataFrame(cov, names, names)


def drawn(cov, n, seed=0):
    rows = np.random.default_rng(seed).normal(size=(n, len(cov))) @ np.linalg.cholesky(cov).T
    return pd.DataFrame(rows, columns=cov.columns)


def fa(factors, **options):
    return SemiConfirmatoryFA(factors, **QUICK | options)


def counted(X, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return SemiConfirmatoryFA("auto", lam=0.1, delta=3, **options).fit(X).n_components_


TWO = exact(400, population(2))
GROUPED = pd.concat([TWO.assign(g="u"), (2 * TWO + 5).assign(g="v")], ignore_index=True)
# The first anchor is worded the other way round, and is the strongest.
REVERSED = exact(400, population(2, first=-0.8))


@pytest.mark.parametrize(
    ("k", "n", "rho"), [(1, 100, 0), (2, 100, 0.3), (6, 300, 0.3), (4, 500, 0.6)]
)
def test_auto_counts_the_factors(k, n, rho):
    assert counted(drawn(population(k, rho=rho), n)) == k


def test_auto_is_the_fit_with_that_number():
    auto, given = fa("auto").fit(TWO), fa(2).fit(TWO)
    assert auto.n_components_ == given.n_components_ == 2
    assert_array_equal(auto.coef_, given.coef_)
    assert pickle.loads(pickle.dumps(auto)).n_components_ == 2
    assert fa("auto").fit_moments(population(3), 400).n_components_ == 3
    assert fa("auto").fit(dd.from_pandas(TWO, npartitions=2)).n_components_ == 2


def test_auto_with_categories_gaps_groups_and_weights():
    X, random = drawn(population(3), 500), np.random.default_rng(1)
    assert counted((np.greater(X, np.linspace(-1, 1, 12))).astype(int), ordered=list(X)) == 3
    for missing in "two_stage", "fiml":
        assert counted(X.mask(random.random(X.shape) < 0.3), missing=missing) == 3
    # The groups' means would make a factor of their own.
    g = np.arange(500) % 2
    assert counted((X + np.outer(g, [3, -3] * 6)).assign(g=g), group="g") == 3
    assert counted(X, shrinkage=0.9) == 3


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["plain", "ordinal", "gaps", "weights"])
def test_auto_finds_no_factor_in_noise(kind):
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(400, 10))).add_prefix("y")
    X, options = {
        "plain": (X, {}),
        "ordinal": ((X > 0.5).astype(int), {"ordered": list(X)}),
        "gaps": (X.mask(random.random(X.shape) < 0.35), {}),
        "weights": (X.assign(w=random.lognormal(size=400)), {"sampling_weight": "w"}),
    }[kind]
    with pytest.warns(DataWarning, match="finds no common factor"):
        assert fa("auto", **options).fit(X).n_components_ == 1


def test_it_agrees_with_scikit_learn():
    X = drawn(population(1, 6), 300).to_numpy() * np.arange(1, 7) + 10
    ours = SemiConfirmatoryFA(1, penalty="none").fit(X)
    theirs = FactorAnalysis(1, tol=1e-12, svd_method="lapack").fit(X)
    assert_allclose(ours.mean_, theirs.mean_)
    assert_allclose(ours.get_covariance(), theirs.get_covariance(), atol=1e-3)
    assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-3)
    expected = theirs.transform(X) @ theirs.components_ + theirs.mean_
    assert_allclose(ours.inverse_transform(ours.transform(X)), expected, atol=1e-3)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_restores_rows_without_noise(output):
    X = TWO * 3 + 7
    steps = make_pipeline(StandardScaler(), fa(ANCHORS, factor_scores="bartlett"))
    steps.set_output(transform=output).fit(X)
    clean = pd.DataFrame(7 + np.repeat([[1.0, -2], [0, 3]], 4, axis=1), columns=X.columns)
    assert_allclose(steps.inverse_transform(steps.transform(clean)), clean, atol=1e-4)


def test_groups_have_their_own_moments_and_need_their_labels():
    fit = fa(ANCHORS, group="g").fit(GROUPED)
    assert_allclose(fit.get_covariance(), [population(2), 4 * population(2)], atol=1e-4)
    assert_allclose(fit.get_precision() @ fit.get_covariance(), [np.eye(8)] * 2, atol=1e-10)
    rows = fit.inverse_transform(np.ones((2, 2)), group=["v", "u"])
    assert_allclose(rows, np.repeat([[6.4], [0.7]], 8, axis=1), atol=1e-4)
    with pytest.raises(OptionError, match="Pass group="):
        fit.inverse_transform(np.ones((2, 2)))
    with pytest.raises(DataError, match="has not seen"):
        fit.inverse_transform(np.ones((2, 2)), group="w")


def test_ordinal_columns_come_back_as_categories():
    levels, X = ["low", "mid", "high"], drawn(population(1), 500)
    X = X.apply(lambda cells: pd.cut(cells, [-9, -0.5, 0.5, 9], labels=levels))
    fit = fa(1).fit(X)
    rows = fit.inverse_transform([[-2], [0], [2], [np.nan]])
    assert rows[:3].tolist() == [[level] * 4 for level in levels]
    assert pd.isna(rows[3]).all()
    assert_allclose(np.diag(fit.get_covariance()), 1)


@pytest.mark.parametrize("factors", [2, "auto"])
@pytest.mark.parametrize("kind", [pd.DataFrame, np.array, lambda X: dd.from_pandas(X, 2)])
def test_a_constant_column_changes_nothing_else(factors, kind):
    # Of two equally strong factors, rounding would decide which comes first.
    rows = TWO + np.random.default_rng(0).normal(size=TWO.shape) * np.repeat([0, 0.5], 4)
    X, plain = rows.copy(), fa(factors).fit(rows)
    X.insert(2, "blank", 0.1)
    with pytest.warns(DataWarning, match="Constant columns .*: '(blank|x2)'"):
        fit = pickle.loads(pickle.dumps(fa(factors).fit(kind(X))))
    assert_allclose(fit.components_, np.insert(plain.components_, 2, 0, axis=1), atol=1e-5)
    assert_allclose(fit.noise_variance_, np.insert(plain.noise_variance_, 2, 0), atol=1e-5)
    assert_array_equal(fit.loadings_.T, fit.components_)
    assert_array_equal(fit.covariance_, fit.get_covariance())
    assert_allclose(fit.mean_, X.mean(), atol=1e-8)
    assert_allclose(fit.get_precision(), np.linalg.pinv(fit.get_covariance()), atol=1e-8)
    new = kind(X.assign(blank=np.arange(400.0)))
    assert_allclose(fit.transform(new), plain.transform(rows), atol=1e-4)
    assert_allclose(fit.score(new), plain.score(rows))
    assert fit.sample(3).iloc[:, 2].tolist() == [0.1] * 3
    assert fit.select("aic").inverse_transform(np.ones((3, 2)))[:, 2].tolist() == [0.1] * 3
    assert fit.fit(rows).components_.shape == (2, 8)


def test_constant_means_in_the_rows_that_count():
    late = TWO.assign(z=np.r_[np.zeros(390), np.arange(10) % 2 * 6 - 3])
    assert fa(2).fit(late).noise_variance_[-1] > 0
    with pytest.warns(DataWarning, match="Constant columns"):
        assert fa(2).fit(late, sample_weight=late["z"] == 0).noise_variance_[-1] == 0
    with pytest.warns(DataWarning, match="Constant columns"):
        fit = fa(2, group="g").fit(GROUPED.assign(z=np.where(np.arange(800) % 2, 4, np.nan)))
    assert fit.components_.shape == (2, 2, 9)
    assert fit.mean_.xs("z", level=1).tolist() == [4, 4]
    assert_array_equal(fit.covariance_.loc["v"], fit.get_covariance()[1])
    for factors, X in (ANCHORS, TWO.assign(z=1)), (1, TWO * 0):
        with pytest.raises(DataError, match="is constant"):
            fa(factors).fit(X)


@pytest.mark.filterwarnings("ignore")
def test_a_search_survives_a_column_that_one_fold_leaves_blank():
    X = drawn(population(2), 300).assign(z=np.r_[np.tile([-1, 1], 10), np.zeros(280)])
    search = GridSearchCV(fa(1), {"factors": [1, 2]}, cv=3, error_score="raise").fit(X)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_params_ == {"factors": 2}


@pytest.mark.parametrize("factors", [ANCHORS, 2])
def test_majority_turns_every_result(factors):
    first, fit = fa(factors).fit(REVERSED), fa(factors, orient="majority").fit(REVERSED)
    turned = first.components_[:, 0].argmax()
    signs = np.where(np.arange(2) == turned, -1, 1)
    assert_allclose(fit.components_[turned, :4], [-0.8, 0.7, 0.7, 0.7], atol=1e-3)
    assert_array_equal(fit.components_, signs[:, None] * first.components_)
    assert_allclose(fit.transform(REVERSED), signs * first.transform(REVERSED))
    assert_allclose(fit.get_covariance(), first.get_covariance())
    assert_array_equal(fit.path_, first.path_)
    name = f"y1<-{fit.get_feature_names_out()[turned]}"
    assert (fit.coef_path_[name] >= 0).all()
    assert fit.select("aic").coef_[name] > 0.6
    stored = pickle.loads(pickle.dumps(fit)).set_params(orient="first")
    assert_allclose(stored.validate(REVERSED).loadings_, fit.loadings_, atol=1e-3)
    assert (fit.bootstrap(4, random_state=0).draws[name] > 0.4).all()
    assert "load negatively" not in fit.summary().as_text()


@pytest.mark.parametrize("options", [{"selector": "fdr"}, {"refine": True}])
@pytest.mark.parametrize("factors", [ANCHORS, 2])
def test_a_refit_by_select_is_turned_as_that_of_a_fit(factors, options):
    X = drawn(population(2, first=-0.8), 200)
    fit = fa(factors, orient="majority", random_state=0, **options).fit(X)
    again = fit.select("aic").select(fit.selector)
    assert_allclose(again.coef_, fit.coef_, atol=1e-8)
    assert_allclose(again.coef_path_, fit.coef_path_, atol=1e-8)
    if fit.selector == "fdr":
        assert_allclose(again._fit.inclusion, fit._fit.inclusion, atol=1e-8)


@pytest.mark.parametrize("reference", [None, "v"])
def test_majority_with_groups(reference):
    X = pd.concat([REVERSED.assign(g="u"), REVERSED.assign(g="v")], ignore_index=True)
    options = {"group": "g", "reference_group": reference}
    text = fa(ANCHORS, **options).fit(X).summary().as_text()
    assert "Most anchors of 'a' load negatively in groups 'u', 'v'." in text
    fit = fa(ANCHORS, orient="majority", **options).fit(X)
    assert_allclose(fit.components_[:, 0, :4], [[-0.8, 0.7, 0.7, 0.7]] * 2, atol=1e-3)
    assert_allclose(fit.validate(X).loadings_, fit.loadings_, atol=1e-3)


def test_a_tie_keeps_the_first_anchor_positive():
    fit = fa(ANCHORS, orient="majority").fit(TWO * [-1, 1, 1, -1, 1, 1, 1, 1])
    assert_allclose(fit.components_[0, :4], [0.7, -0.7, -0.7, 0.7], atol=1e-3)


def test_an_anchor_near_zero_warns_only_beside_penalized_loadings():
    X, text = exact(400, population(2, first=0.05)), "a =~ y1 + y2 + y3 + y0; b =~ y4 + y5 + y6"
    # The limit is on the standardized scale.
    X["y0"] *= 5
    for estimator in fa(ANCHORS), PenalizedSEM(text + "; a =~ pen() * y4", **QUICK):
        with pytest.warns(ModelWarning, match="below 0.1: 'y0<-a'\\."):
            estimator.fit(X)
    PenalizedSEM(text).fit(X)
    PenalizedSEM(text + " + pen() * y1", **QUICK).fit(X)
    PenalizedSEM(text + "; a =~ pen() * y4", penalty="none").fit(X)
