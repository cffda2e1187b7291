"""The clones in a search share their model and their work on a fold, yet fit as if alone."""

import gc
import pickle
import warnings
import weakref

import joblib
import numpy as np
import pytest
from common import ITEMS, with_gaps, with_ordinal
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, ParameterGrid

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA, SEMRegressor
from skpsem._messages import muted
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataWarning, ModelWarning

X = load_holzinger_swineford()
TEXT = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
ANCHORS = {"f": ITEMS[:3], "g": ITEMS[3:6]}


@pytest.mark.parametrize(
    "estimator",
    [PenalizedSEM(TEXT), PenalizedSEM(Model(TEXT)), SemiConfirmatoryFA(ANCHORS, lam=0.1)],
)
def test_only_the_clones_of_one_clone_share_a_table(estimator):
    base, rows = clone(estimator), X[ITEMS[:6]]
    first, second = clone(base).fit(rows[:200]), clone(base).fit(rows[100:])
    alone = clone(estimator).fit(rows[100:])
    assert first._fit.table is second._fit.table is not alone._fit.table
    assert_series_equal(second.coef_, alone.coef_, check_exact=True)
    assert "_lineage" not in vars(estimator) | vars(pickle.loads(pickle.dumps(second)))


@pytest.mark.parametrize(
    ("change", "columns"),
    [
        ({"factors": dict(reversed(ANCHORS.items()))}, ITEMS[:6]),
        ({"factors": ANCHORS | {"f": ITEMS[:2]}}, ITEMS[:6]),
        ({"orthogonal": True}, ITEMS[:6]),
        ({"residual_covariances": "penalized"}, ITEMS[:6]),
        ({"group": "school"}, [*ITEMS[:6], "school"]),
        ({}, ITEMS[5::-1]),
    ],
)
def test_a_clone_with_another_model_or_other_columns_has_its_own(change, columns):
    options = {"factors": ANCHORS, "lam": 0.3, "delta": 3}
    base = clone(SemiConfirmatoryFA(**options))
    clone(base).fit(X[ITEMS[:6]])
    found = clone(base).set_params(**change).fit(X[columns])
    expected = SemiConfirmatoryFA(**options | change).fit(X[columns])
    assert_series_equal(found.coef_, expected.coef_, check_exact=True)


def test_equal_labels_of_different_types_keep_their_names():
    base = clone(PenalizedSEM(TEXT, group="sex"))
    for labels in X["sex"] - 1, X["sex"] == 2:
        rows = X.assign(sex=labels)
        expected = PenalizedSEM(TEXT, group="sex").fit(rows)
        assert_series_equal(clone(base).fit(rows).coef_, expected.coef_, check_exact=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1 ~ x2 + x3; x2 ~~ x2", "no longer covaries"),  # from building the table
        ("f :=> x1 + x2 + x3 + x4; f :~> x4", "x4<-f"),  # from reading the text
    ],
)
def test_every_clone_warns_of_its_model(text, message):
    base = clone(PenalizedSEM(text))
    with muted(), warnings.catch_warnings(action="error"):
        clone(base).fit(X)
    for _ in range(2):
        with pytest.warns(ModelWarning, match=message):
            clone(base).fit(X)


DOUBTS = TEXT + "; f =~ pen()*x5 + pen()*x6; g =~ pen()*x1 + pen()*x3"
GRID = {"lam": [0.02, 0.3, 0.08], "delta": [1.5, np.inf, 3.0]}
KINDS = {
    "plain": (PenalizedSEM(DOUBTS), X, GRID),
    "array": (SemiConfirmatoryFA(2), X[ITEMS[:6]].to_numpy(), GRID),
    "penalties": (
        PenalizedSEM(DOUBTS),
        X,
        {"lam": [0.05, 0.1], "penalty": ["lasso", "scad", "adaptive_lasso"], "tol": [1e-3, 1e-6]},
    ),
    "readings": (
        PenalizedSEM(DOUBTS, lam=0.1),
        X,
        {"loss": ["ml", "uls"], "likelihood": ["normal", "wishart"], "standardize": [False, True]},
    ),
    "automatic": (PenalizedSEM(DOUBTS, n_lams=4), X, {"selector": ["bic", "aic", "fdr"]}),
    "bfgs": (PenalizedSEM(DOUBTS, solver="bfgs"), X, GRID),
    "fiml": (PenalizedSEM(DOUBTS, missing="fiml"), with_gaps(), GRID),
    "ordinal": (PenalizedSEM(DOUBTS, ordered=["x1", "x4"]), with_ordinal(["x1", "x4"]), GRID),
    "groups": (PenalizedSEM(DOUBTS, group="school", reference_group="Pasteur"), X, GRID),
    "constraint": (PenalizedSEM(DOUBTS + "; f ~~ c*g; c > 0.5"), X, {"lam": [0.1, 0.02]}),
    "target": (PenalizedSEM(Model(TEXT).penalize("x2<-f", "x3<-f", "x5<-g", target=0.37)), X, GRID),
    "together": (PenalizedSEM(Model(TEXT).penalize("x1<-g", "x2<-g", together=True)), X, GRID),
}


def searching(estimator):
    """The clone from which a search makes those that it fits, once it has made one."""
    base = clone(estimator)
    clone(base)
    return base


def fitted(estimator, rows, **arguments):
    """All that a fit shows: its estimates, its path and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimator.fit(rows, **arguments)
    return estimator, [str(warning.message) for warning in caught]


def assert_same_fit(found, expected):
    assert found[1] == expected[1]
    assert_frame_equal(found[0].coef_path_, expected[0].coef_path_, check_exact=True)
    assert_frame_equal(found[0].path_, expected[0].path_, check_exact=True)
    assert found[0].n_iter_ == expected[0].n_iter_


@pytest.mark.parametrize("kind", KINDS)
def test_each_fit_of_a_search_equals_a_lone_one_to_the_last_digit(kind):
    estimator, rows, grid = KINDS[kind]
    base, samples = searching(estimator), []
    for setting in ParameterGrid(grid):
        for fold in rows[::2], rows[1::2]:
            found = fitted(clone(base).set_params(**setting), fold)
            assert_same_fit(found, fitted(clone(estimator).set_params(**setting), fold))
            samples.append(found[0]._fit.sample)
    assert len({id(sample) for sample in samples}) < len(samples)


def test_a_search_solves_the_way_to_a_point_only_once(monkeypatch):
    base, solved = searching(PenalizedSEM(DOUBTS, lam=0.05)), []
    clone(base).set_params(delta=1.5).fit(X)
    monkeypatch.setattr("skpsem.optimize.path._solver.PathSolver.walk", lambda *_: solved.append(1))
    lasso = clone(base).set_params(delta=np.inf).fit(X)
    assert lasso.converged_
    assert not solved


@pytest.mark.parametrize(
    ("rows", "options", "arguments"),
    [
        (X.assign(x2=X["x2"].mask(X.index == 150, 4.0)), {}, {}),
        (X.rename(columns={"x1": "x2", "x2": "x1"}), {}, {}),
        (X, {"missing_values": {"x1": [X["x1"][0]]}}, {}),
        (X, {"shrinkage": 0.1}, {}),
        (X, {"sampling_weight": "sex"}, {}),
        (X, {"cluster": "agemo"}, {}),
        (X, {"loss": np.eye(27)}, {}),
        (X, {}, {"sample_weight": X["sex"]}),
    ],
)
def test_other_cells_or_another_reading_of_them_are_not_taken_for_a_known_fold(
    rows, options, arguments
):
    estimator = PenalizedSEM(DOUBTS, lam=0.05, delta=3)
    base = searching(estimator)
    clone(base).fit(X)
    found = fitted(clone(base).set_params(**options), rows, **arguments)
    assert_same_fit(found, fitted(clone(estimator).set_params(**options), rows, **arguments))


def test_rows_that_change_in_place_are_read_again():
    estimator, rows = SemiConfirmatoryFA(2, lam=0.1, delta=3), X[ITEMS[:6]].to_numpy(copy=True)
    base = searching(estimator)
    clone(base).fit(rows)
    rows[7, 3] += 1
    for changed in np.ascontiguousarray(rows), np.asfortranarray(rows):
        assert_same_fit(fitted(clone(base), changed), fitted(estimator, changed))


def test_row_labels_that_give_a_matrix_away_are_not_overlooked():
    estimator, matrix = PenalizedSEM("f =~ x1 + x2 + x3"), X[ITEMS].cov()[::-1]
    base = searching(estimator)
    fitted(clone(base), matrix.reset_index(drop=True))
    found = fitted(clone(base), matrix)
    assert any("covariance or correlation matrix" in message for message in found[1])


def test_an_interrupted_fit_leaves_nothing_to_the_next(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    base = searching(PenalizedSEM(DOUBTS, lam=0.1))
    first = clone(base).fit(X)
    with monkeypatch.context() as patched:
        patched.setattr("skpsem.optimize.path._walk.GridWalk.improve", interrupt)
        with pytest.raises(KeyboardInterrupt):
            clone(base).fit(X)
    assert clone(base).fit(X)._fit.sample is not first._fit.sample


def test_more_folds_than_are_kept_still_share_the_first_ones():
    base = searching(PenalizedSEM(TEXT))
    first, again = ([clone(base).fit(X[n:])._fit.sample for n in range(20)] for _ in range(2))
    assert 10 <= sum(a is b for a, b in zip(first, again, strict=True)) < 20


def test_every_clone_warns_of_its_rows():
    base = searching(PenalizedSEM(DOUBTS, lam=0.1, missing="listwise"))
    for _ in range(2):
        with pytest.warns(DataWarning, match="Dropped"):
            clone(base).fit(with_gaps())


def test_threads_find_what_one_does():
    def scores(n_jobs):
        search = GridSearchCV(PenalizedSEM(DOUBTS), GRID, cv=KFold(3, shuffle=True, random_state=0))
        with joblib.parallel_config("threading", n_jobs=n_jobs):
            return search.fit(X).cv_results_["mean_test_score"].tolist()

    assert scores(3) == scores(1)


@pytest.mark.parametrize("is_regressor", [False, True])
def test_the_folds_are_let_go_with_the_search(is_regressor):
    def score(estimator, *_):
        samples.append(weakref.ref(getattr(estimator, "estimator_", estimator)._fit.sample))
        return 0.0

    samples, sem = [], clone(PenalizedSEM(DOUBTS, delta=3))
    estimator, name = (
        (SEMRegressor(sem, target="x1"), "estimator__lam") if is_regressor else (sem, "lam")
    )
    search = GridSearchCV(estimator, {name: [0.1, 0.05]}, scoring=score)
    search.fit(X[ITEMS[is_regressor:]], X["x1"])
    gc.collect()
    assert [sample() for sample in samples] == [None] * 10


@pytest.mark.parametrize("deep", [False, True])
def test_parameters_are_those_that_scikit_learn_finds(deep):
    for estimator in PenalizedSEM(TEXT), SemiConfirmatoryFA(2, cv=Ridge()):
        found, expected = estimator.get_params(deep), BaseEstimator.get_params(estimator, deep)
        assert list(found.items()) == list(expected.items())


def test_a_clones_clone_shares_no_parameter_that_can_change():
    base = clone(SemiConfirmatoryFA(ANCHORS, lam=np.array([0.1]), cv=KFold(3), ordered=["x1"]))
    copy = clone(base)
    assert repr(copy) == repr(base)
    for get in (
        lambda one: one.factors["f"],
        lambda one: one.lam,
        lambda one: one.cv,
        lambda one: one.ordered,
    ):
        assert get(copy) is not get(base)


def test_a_clones_clone_keeps_its_output_setting():
    base = clone(PenalizedSEM(TEXT)).set_output(transform="pandas")
    assert list(clone(base).fit_transform(X).columns) == ["f", "g"]


@pytest.mark.parametrize("shift", [0, 1e6])
def test_a_score_is_the_mean_of_its_rows(shift):
    rows = X[ITEMS] + shift
    sem = PenalizedSEM(TEXT).fit(rows[100:])
    for held_out in rows[:100], rows[:1]:
        assert sem.score(held_out) == pytest.approx(sem.score_samples(held_out).mean(), rel=1e-12)
