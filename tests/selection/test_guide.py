"""An automatic grid may end early or pause, and no choice is the worse for it."""

import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import make_sem
from skpsem.optimize.path import _walk
from skpsem.selection._criteria import CRITERIA, SELECTORS
from skpsem.selection._guide import CriteriaGuide

ITEMS = [f"y{i}" for i in range(15)]
ANCHORS = {f"f{k}": ITEMS[5 * k : 5 * k + 5] for k in range(3)}
OPTIONS = {"residual_covariances": "penalized", "n_lams": 30, "n_deltas": 2}


@pytest.fixture(scope="module")
def X():
    lines = [f"{f} =~ " + " + ".join(f"0.7*{y}" for y in items) for f, items in ANCHORS.items()]
    lines += ["f0 ~~ 0.3*f1 + 0.3*f2; y0 ~~ 0.2*y6; y3 ~~ 0.15*y12"]
    return make_sem("\n".join(lines), 600, standardize=True, random_state=0)


@pytest.fixture(scope="module")
def cut(X):
    return SemiConfirmatoryFA(ANCHORS, **OPTIONS).fit(X)


@pytest.fixture(scope="module")
def whole(X):
    return uncut(SemiConfirmatoryFA(ANCHORS, **OPTIONS), X)


def test_the_grid_ends_early_with_the_same_points(cut, whole):
    assert len(cut.path_) < len(whole.path_) == 60
    assert_allclose(cut.coef_path_, whole.coef_path_[: len(cut.path_)], atol=1e-4)


@pytest.mark.parametrize(
    "choice",
    [{"selector": name} for name in SELECTORS if name != "cv"]
    + [{"lam": 0}, {"lam": 0.1}, {"selector": "aic", "delta": np.inf}],
    ids=str,
)
def test_select_gives_what_the_whole_grid_would(cut, whole, choice):
    ours, theirs = (fit.select(**choice) for fit in (pickle.loads(pickle.dumps(cut)), whole))
    assert_allclose([ours.lam_, ours.delta_], [theirs.lam_, theirs.delta_])
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


@pytest.mark.parametrize("lam", [0, 0.1])
def test_a_lam_by_set_is_found_on_either_side_of_the_end(cut, whole, lam):
    by_set = dict.fromkeys(cut._fit.path.penalties.sets, lam)
    assert_allclose(cut.select(lam=by_set).coef_, whole.select(lam=lam).coef_, atol=1e-4)


def test_plain_criteria_need_no_more_of_the_path(cut):
    assert len(cut.select("aic").path_) == len(cut.path_)
    assert len(cut.select(lam=0).path_) == 60


def test_the_rest_of_the_path_shows_its_progress_and_warns_of_its_failures(cut, capsys):
    fit = pickle.loads(pickle.dumps(cut)).set_params(verbose=1)
    options = replace(fit._fit.request.options, max_iter=5)
    fit._fit = replace(fit._fit, request=replace(fit._fit.request, options=options))
    with pytest.warns(ConvergenceWarning, match="of the path's 60 points did not converge"):
        fit.select(lam=0)
    assert "selection" in capsys.readouterr().err


def test_the_rest_of_the_path_keeps_the_factors_signs(X):
    fit = SemiConfirmatoryFA(ANCHORS, orient="majority", **OPTIONS).fit(X.assign(y0=-X["y0"]))
    assert fit.select(lam=0).loadings_.loc["y0", "f0"] < 0


@pytest.mark.parametrize("more", [{"selector": "cv", "cv": 2}, {"selector": "raic"}, {}])
def test_stated_grids_and_other_selectors_get_every_point(X, whole, more):
    options = OPTIONS | (more or {"lam": whole.path_["lam"].unique()})
    assert len(SemiConfirmatoryFA(ANCHORS, **options).fit(X).path_) == 60


def test_a_path_ends_once_it_has_more_parameters_than_moments():
    """Six columns have 27 moments, and these paths and covariances are far more."""
    rows = np.random.default_rng(0).normal(size=(50, 6)).cumsum(axis=1)
    X = pd.DataFrame(rows, columns=ITEMS[:6])
    text = "\n".join(f"f{k} =~ 1*y{k % 6}; f{k} ~~ 0.1*f{k}" for k in range(12))
    model = Model(text, orthogonal=True).penalize(block="f<-f")
    with warnings.catch_warnings(action="ignore"):
        path = PenalizedSEM(model, penalty="lasso").fit(X).path_
    assert len(path) < 50
    assert path["df"].min() > -15


def large_sample(n=1000):
    """Nine factors with five items each, which have 360 candidates for cross-loadings."""
    loadings = 0.7 * np.kron(np.eye(9), np.ones((5, 1)))
    loadings[np.arange(0, 45, 5), np.roll(np.arange(9), 1)] = 0.3
    loadings[1, 8] = -0.3  # no rotation can then stand in for the first
    cov = loadings @ (0.2 + 0.8 * np.eye(9)) @ loadings.T + 0.5 * np.eye(45)
    rows = np.random.default_rng(0).normal(size=(n, 45)) @ np.linalg.cholesky(cov).T
    return rows, {f"f{k}": list(range(5 * k, 5 * k + 5)) for k in range(9)}


def uncut(estimator, rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CriteriaGuide, "can_end", lambda *_: False)
        return clone(estimator).fit(rows)


def test_a_large_grid_ends_past_its_selectors_minimum():
    rows, anchors = large_sample()
    fit = SemiConfirmatoryFA(anchors, n_lams=30, n_deltas=2).fit(rows)
    whole, by_aic = uncut(fit, rows), clone(fit).set_params(selector="aic").fit(rows)
    assert len(fit.select("ebic").path_) == len(fit.path_) < len(by_aic.path_) < len(whole.path_)
    assert_frame_equal(fit.select("aic").path_, by_aic.path_)
    for choice in [{"selector": name} for name in CRITERIA] + [{"delta": np.inf}]:
        assert fit.select(**choice).best_index_ == whole.select(**choice).best_index_


def test_a_large_grid_waits_for_a_strong_parameter_that_its_units_hold_back():
    rows, anchors = large_sample(4000)
    rows[:, :5] *= 20
    fit = SemiConfirmatoryFA(anchors, standardize=False, n_lams=30, n_deltas=2)
    with warnings.catch_warnings(action="ignore"):
        whole, fit = uncut(fit, rows), fit.fit(rows)
    assert fit.best_index_ == whole.best_index_


def test_a_large_grid_goes_on_once_it_has_jumped_between_branches(monkeypatch):
    X = pd.DataFrame(with_small_cross_loadings(6, 300)).add_prefix("y").assign(g=[0, 1] * 150)
    anchors = {f"f{k}": [f"y{5 * k}", f"y{5 * k + 1}"] for k in range(6)}
    fit = SemiConfirmatoryFA(anchors, group="g", penalty="lasso", n_lams=30)
    with warnings.catch_warnings(action="ignore"):
        assert len(fit.fit(X).path_) == 30
        monkeypatch.setattr(_walk.GridWalk, "_has_jumped", lambda *_: False)
        assert len(fit.fit(X).path_) < 30


def test_a_grid_without_anchors_ends_at_its_largest_lams():
    rows = with_small_cross_loadings(5, 5000)
    fit = SemiConfirmatoryFA(5, n_lams=30, n_deltas=2).fit(rows)
    whole = uncut(fit, rows)
    assert fit.path_["lam"].max() < whole.path_["lam"].max()
    for choice in [{"selector": name} for name in CRITERIA] + [{"lam": 100}]:
        with warnings.catch_warnings(action="ignore"):
            assert_allclose(fit.select(**choice).coef_, whole.select(**choice).coef_, atol=1e-4)


def with_small_cross_loadings(k, n):
    main = 0.6 * np.kron(np.eye(k), np.ones((5, 1)))
    loadings = main + np.random.default_rng(2).normal(0, 0.13, main.shape) * (main == 0)
    cov = loadings @ (0.25 + 0.75 * np.eye(k)) @ loadings.T
    np.fill_diagonal(cov, 1)
    return np.random.default_rng(0).normal(size=(n, 5 * k)) @ np.linalg.cholesky(cov).T


@pytest.fixture(scope="module")
def drifting():
    return with_small_cross_loadings(4, 1200), {
        f"f{k}": list(range(5 * k, 5 * k + 5)) for k in range(4)
    }


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_drift_seen_early_gives_the_same_path(drifting, monkeypatch, n_jobs):
    late = SemiConfirmatoryFA(drifting[1]).fit(drifting[0])
    monkeypatch.setattr(_walk, "_MANY_TERMS", 1)
    monkeypatch.setattr(_walk, "_LARGE", 1)
    early = SemiConfirmatoryFA(drifting[1], n_jobs=n_jobs).fit(drifting[0])
    assert "lasso share" in early.summary(sections="overview").as_text()
    assert_frame_equal(early.coef_path_, late.coef_path_, atol=1e-4)
    assert early.n_iter_ < late.n_iter_


def test_every_phase_shows_its_progress(drifting, capsys):
    options = {"penalty": "capped_l1", "n_lams": 8, "n_deltas": 2, "selector": "fdr"}
    SemiConfirmatoryFA(drifting[1], verbose=1, **options).fit(drifting[0])
    phases = list(dict.fromkeys(re.findall(r"\r(\w+)", capsys.readouterr().err)))
    assert phases == ["start", "path", "restarts", "selection"]


def test_a_bar_that_ends_early_is_full(X, cut, capsys):
    SemiConfirmatoryFA(ANCHORS, verbose=1, **OPTIONS).fit(X)
    assert f"{len(cut.path_)}/{len(cut.path_)}" in capsys.readouterr().err
