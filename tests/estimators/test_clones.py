"""The clones in a search share their model and table, and behave as if they did not."""

import pickle
import warnings

import pytest
from common import ITEMS
from pandas.testing import assert_series_equal
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem._messages import muted
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import ModelWarning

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
    assert "_memo" not in vars(estimator) | vars(pickle.loads(pickle.dumps(second)))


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


@pytest.mark.parametrize("deep", [False, True])
def test_parameters_are_those_that_scikit_learn_finds(deep):
    for estimator in PenalizedSEM(TEXT), SemiConfirmatoryFA(2, cv=Ridge()):
        found, expected = estimator.get_params(deep), BaseEstimator.get_params(estimator, deep)
        assert list(found.items()) == list(expected.items())
