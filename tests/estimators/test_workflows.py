"""The estimators inside scikit-learn's tools, and the methods that move along the path."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, CFA, ITEMS, SEMI_CONFIRMATORY
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.decomposition import FactorAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, validation_curve
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.exceptions import DataError, ModelError, ModelWarning, OptionError

# In some folds the smallest lam leaves too few zeros to fix the rotation.
small_lams = pytest.mark.filterwarnings("ignore::skpsem.exceptions.IdentificationWarning")
FOLDS = KFold(4, shuffle=True, random_state=0)
LAMS = [0.4, 0.2, 0.1, 0.05, 0.025]


@small_lams
def test_selector_cv_agrees_with_grid_search(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso")
    search = GridSearchCV(sem, {"lam": LAMS}, cv=FOLDS).fit(hs)
    path = clone(sem).set_params(lam=LAMS, selector="cv", cv=FOLDS).fit(hs)
    assert path.lam_ == search.best_params_["lam"]
    for column in "split0_test_score", "mean_test_score", "std_test_score":
        assert_allclose(path.path_[column], search.cv_results_[column], atol=1e-5)
    assert_allclose(path.coef_, search.best_estimator_.coef_, atol=1e-5)


def test_grid_search_in_two_processes(hs):
    grid = {"lam": [0.1, 2.0], "delta": [1.5, 3.0]}
    search = GridSearchCV(PenalizedSEM(Model(SEMI_CONFIRMATORY)), grid, cv=FOLDS, n_jobs=2).fit(hs)
    assert search.best_params_["lam"] == 0.1
    scores = cross_val_score(search.best_estimator_, hs, cv=FOLDS)
    assert scores.mean() == pytest.approx(search.best_score_)


@small_lams
def test_validation_curve(hs):
    fa = SemiConfirmatoryFA(ANCHORS, penalty="lasso")
    train, test = validation_curve(
        fa, hs[ITEMS], None, param_name="lam", param_range=LAMS, cv=FOLDS
    )
    assert (np.diff(train.mean(axis=1)) > 0).all()
    assert (test.mean(axis=1) < train.mean(axis=1)).all()


def test_pipeline_into_a_classifier(hs):
    pipeline = make_pipeline(
        StandardScaler(), SemiConfirmatoryFA(ANCHORS, n_lams=10), LogisticRegression()
    )
    with pytest.raises(DataError, match=r"columns=.*set_output\(transform='pandas'\)"):
        pipeline.fit(hs[ITEMS], hs["school"])
    pipeline.set_output(transform="pandas").fit(hs[ITEMS], hs["school"])
    assert pipeline[-1].feature_names_in_.tolist() == list(ANCHORS)
    assert pipeline.score(hs[ITEMS], hs["school"]) > 0.6


def test_a_text_is_never_matched_to_fallback_names(hs):
    with pytest.raises(DataError, match="X has no names"):
        PenalizedSEM("f =~ x1 + x2 + x3").fit(hs[ITEMS].to_numpy())


def test_one_factor_is_scikit_learns(hs):
    ours = SemiConfirmatoryFA(penalty="none").fit(hs[ITEMS])
    theirs = FactorAnalysis(1, tol=1e-10, max_iter=10**5, svd_method="lapack").fit(hs[ITEMS])
    assert_allclose(ours.components_, np.abs(theirs.components_), atol=1e-4)
    assert_allclose(ours.noise_variance_, theirs.noise_variance_, atol=1e-4)
    assert_allclose(ours.score_samples(hs[ITEMS]), theirs.score_samples(hs[ITEMS]), atol=1e-3)


def test_anchors_by_position_or_name_or_text(hs):
    by_text = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.14, delta=1.5).fit(hs)
    positions = {factor: [ITEMS.index(name) for name in names] for factor, names in ANCHORS.items()}
    for factors, X in (ANCHORS, hs[ITEMS]), (positions, hs[ITEMS].to_numpy()):
        fa = SemiConfirmatoryFA(factors, lam=0.14, delta=1.5).fit(X)
        assert_allclose(fa.components_.T, by_text.loadings_, atol=1e-5)
        assert_allclose(fa.transform(X), by_text.transform(hs), atol=1e-4)


@pytest.mark.parametrize(
    ("selector", "cost"),
    [
        ("aic", 2),
        ("aic3", 3),
        ("caic", 1 + np.log(301)),
        ("bic", np.log(301)),
        ("abic", np.log(303 / 24)),
        ("hbic", np.log(301 / (2 * np.pi))),
        ("ebic", np.log(301) + np.log(18)),
    ],
)
def test_select_by_criterion_equals_a_fit_with_it(hs, selector, cost):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, n_lams=20).fit(hs)
    moved, path = sem.select(selector), sem.path_
    assert_allclose(path[selector], path["loss"] - cost * path["df"] / 301)
    assert moved.best_index_ == np.flatnonzero(path[selector] <= path[selector].min() + 1e-8)[0]
    pd.testing.assert_series_equal(moved.coef_, clone(moved).fit(hs).coef_)
    assert sem.selector == "bic"


def test_select_takes_the_nearest_point_and_leaves_the_original(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=LAMS, delta=[1.5, 3, np.inf]).fit(hs)
    before = sem.coef_.copy()
    moved = sem.select(lam=0.33, delta=np.inf)
    assert (moved.lam_, moved.delta_) == (0.4, np.inf)
    assert_allclose(moved.coef_, sem.coef_path_.iloc[moved.best_index_])
    assert moved.score(hs) < sem.score(hs)
    pd.testing.assert_series_equal(sem.coef_, before)
    for arguments in {"selector": "cv"}, {"step": 1}, {"lam": -1}:
        with pytest.raises(OptionError):
            sem.select(**arguments)


def test_validate_refits_the_selection_on_new_rows(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=0.2).fit(hs[:150])
    refit = sem.validate(hs[150:])
    assert set(refit.coef_.index) == set(sem.coef_.index[sem.coef_ != 0])
    assert refit.fit_measures()[["ntotal", "df"]].tolist() == [151, sem.path_["df"][0]]


def test_samples_have_the_fitted_moments(hs):
    sem = PenalizedSEM(CFA).fit(hs)
    drawn = sem.sample(100_000, random_state=0)
    assert_allclose(drawn.cov(), sem.covariance_, atol=0.025)
    assert_allclose(drawn.mean(), sem.mean_, atol=0.015)


def test_concurrent_fits_give_the_serial_results(hs):
    model = Model(SEMI_CONFIRMATORY)

    def fit(seed):
        sem = PenalizedSEM(model, lam=LAMS).fit(hs.sample(250, random_state=seed))
        return sem.coef_path_, sem.estimates()

    serial = [fit(seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        for expected, found in zip(serial, pool.map(fit, range(6)), strict=True):
            for a, b in zip(expected, found, strict=True):
                pd.testing.assert_frame_equal(a, b, check_exact=True)


def test_a_failed_fit_keeps_the_last_one(hs):
    sem = PenalizedSEM(CFA).fit(hs)
    score = sem.score(hs)
    with pytest.raises(ModelError, match="Did you mean 'X9'"):
        sem.fit(hs.rename(columns={"x9": "X9"}))
    assert sem.score(hs) == score
    assert sem.feature_names_in_.tolist() == list(hs)


def test_verbose_shows_a_bar(hs, capsys):
    PenalizedSEM(SEMI_CONFIRMATORY, n_lams=10, verbose=1).fit(hs)
    assert "40/40" in capsys.readouterr().err


def test_html_view(hs):
    assert "SemiConfirmatoryFA" in estimator_html_repr(
        SemiConfirmatoryFA(ANCHORS, n_lams=5).fit(hs[ITEMS])
    )


def test_a_selected_copy_has_settings_of_its_own(hs):
    sem = PenalizedSEM(CFA).set_output(transform="default").fit(hs)
    sem.select().set_output(transform="pandas")
    assert isinstance(sem.transform(hs), np.ndarray)


@pytest.mark.parametrize(
    ("sem", "message"),
    [
        (PenalizedSEM(CFA, lam=0.3), "no penalized parameter"),
        (PenalizedSEM(Model(CFA, group_equal="loadings")), "there are no groups"),
    ],
)
def test_an_option_without_effect_warns(hs, sem, message):
    with pytest.warns(ModelWarning, match=message):
        sem.fit(hs)
