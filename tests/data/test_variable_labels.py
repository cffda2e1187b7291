import pickle

import pytest

from skpsem import MeasurementInvariance, PenalizedSEM, SemiConfirmatoryFA, SEMRegressor
from skpsem.datasets import load_holzinger_swineford

LABELS = {"x1": "Visual perception", "x2": "Cubes", "x9": "Straight and curved capitals"}
TEXT = "f =~ x1 + x2 + x3"


@pytest.fixture
def X():
    X = load_holzinger_swineford()
    X.attrs["labels"] = dict(LABELS)
    return X


def test_a_fit_keeps_the_labels_of_the_columns_that_it_was_given(X):
    fit = SemiConfirmatoryFA(1).fit(X[["x1", "x2", "x3"]])
    assert fit.labels_ == {"x1": "Visual perception", "x2": "Cubes"}
    assert pickle.loads(pickle.dumps(fit)).labels_ == fit.labels_
    invariance = MeasurementInvariance("f =~ x4 + x5 + x6", group="school", n_lams=3)
    assert invariance.fit(X).labels_ == LABELS
    assert SEMRegressor().fit(X[["x2", "x3"]], X["x1"]).labels_ == fit.labels_
    assert X.attrs == {"labels": LABELS}


def test_derived_fits_keep_them(X):
    fit, plain = PenalizedSEM(TEXT).fit(X), load_holzinger_swineford()
    assert fit.select("aic").labels_ == fit.validate(plain).labels_ == LABELS
    assert fit.fit(plain).labels_ == {}


@pytest.mark.parametrize("labels", [None, ["a", "b"], {"x1": None, "x2": "", "other": "Other"}])
def test_what_is_no_label_is_ignored(X, labels):
    X.attrs["labels"] = labels
    assert PenalizedSEM(TEXT).fit(X).labels_ == {}


def test_a_pickle_from_before_labels_has_none(X):
    fit = PenalizedSEM(TEXT).fit(X)
    del fit.labels_
    assert pickle.loads(pickle.dumps(fit)).labels_ == {}
