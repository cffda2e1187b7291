"""An automatic grid may end early or pause, and no choice is the worse for it."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import make_sem
from skpsem.optimize.path import _walk
from skpsem.selection._criteria import SELECTORS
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
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CriteriaGuide, "can_end", lambda *_: False)
        return SemiConfirmatoryFA(ANCHORS, **OPTIONS).fit(X)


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


@pytest.fixture(scope="module")
def drifting():
    main = 0.6 * np.kron(np.eye(4), np.ones((5, 1)))
    loadings = main + np.random.default_rng(2).normal(0, 0.13, main.shape) * (main == 0)
    cov = loadings @ (0.25 + 0.75 * np.eye(4)) @ loadings.T
    np.fill_diagonal(cov, 1)
    rows = np.random.default_rng(0).normal(size=(1200, 20)) @ np.linalg.cholesky(cov).T
    return rows, {f"f{k}": list(range(5 * k, 5 * k + 5)) for k in range(4)}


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
