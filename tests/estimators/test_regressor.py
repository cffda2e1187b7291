import pickle

import numpy as np
import polars as pl
import pytest
from common import ITEMS
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV

from skpsem import PenalizedSEM, SEMRegressor
from skpsem.exceptions import DataError, OptionError

PREDICTORS = ITEMS[2:]
MEASURED = "f =~ x4 + x5 + x6; x1 ~ f"


@pytest.mark.parametrize("targets", ["x1", ["x1"], ["x1", "x2"]])
def test_a_saturated_regression_is_least_squares(hs, targets):
    X, y, weights = hs[PREDICTORS], hs[targets], hs["sex"]
    expected = LinearRegression().fit(X, y, weights).predict(X)
    mean, std = SEMRegressor().fit(X, y, weights).predict(X, return_std=True)
    assert_allclose(mean, expected, atol=1e-5)
    assert_allclose(
        std[0], np.sqrt(np.average((y - expected) ** 2, axis=0, weights=weights)), atol=1e-5
    )


def test_gaps_are_predicted_from_the_other_cells(hs):
    X, y = hs[PREDICTORS], hs["x1"]
    regressor = SEMRegressor().fit(X, y)
    fewer = X.drop(columns=["x3", "x9"])
    mean, std = regressor.predict(X.assign(x3=np.nan, x9=np.nan), return_std=True)
    assert_allclose(mean, LinearRegression().fit(fewer, y).predict(fewer), atol=1e-5)
    assert (std > regressor.predict(X, return_std=True)[1]).all()
    assert_allclose(
        regressor.predict(X[:1] * np.nan, return_std=True), [[y.mean()], [y.std(ddof=0)]], atol=1e-5
    )


def test_groups_have_their_own_regressions(hs):
    X = hs[["x2", "x3", "school"]]
    found = SEMRegressor(PenalizedSEM("x1 ~ x2 + x3", group="school")).fit(X, hs["x1"]).predict(X)
    for _, part in hs.groupby("school"):
        expected = (
            LinearRegression().fit(part[["x2", "x3"]], part["x1"]).predict(part[["x2", "x3"]])
        )
        assert_allclose(found[part.index], expected, atol=1e-5)


def test_every_container_and_a_pickle_predict_the_same(hs):
    X, y = hs[["x4", "x5", "x6"]], hs["x1"]
    regressor = SEMRegressor(PenalizedSEM(MEASURED)).fit(X, y)
    expected = regressor.predict(X)
    # The outcome is never read, even if X has it.
    assert_allclose(regressor.predict(hs), expected)
    assert_allclose(pickle.loads(pickle.dumps(regressor)).predict(X), expected)
    assert_allclose(regressor.fit(X, y.set_axis(y.index[::-1])).predict(X), expected)
    frame = pl.from_pandas(hs)
    assert_allclose(regressor.fit(frame[list(X)], frame["x1"]).predict(frame), expected)
    unnamed = SEMRegressor(PenalizedSEM(MEASURED, columns=list(X)), target="x1")
    assert_allclose(unnamed.fit(X.to_numpy(), y.to_numpy()).predict(X.to_numpy()), expected)


def test_grid_search_tunes_lam_by_prediction_error(hs):
    sem = PenalizedSEM("x1 ~ " + " + ".join(f"pen()*{x}" for x in PREDICTORS), penalty="lasso")
    search = GridSearchCV(SEMRegressor(sem), {"estimator__lam": [0.05, 5.0]}).fit(
        hs[PREDICTORS], hs["x1"]
    )
    assert search.best_params_ == {"estimator__lam": 0.05}
    assert search.best_score_ > 0.2


def test_refusals(hs):
    X, y, regressor = hs[["x4", "x5", "x6"]], hs["x1"], SEMRegressor(PenalizedSEM(MEASURED))
    with pytest.raises(OptionError, match=r"y has no name\. Set target="):
        regressor.fit(X, y.to_numpy())
    with pytest.raises(DataError, match="X holds the outcome 'x1' too"):
        regressor.fit(hs, y)
    with pytest.raises(OptionError, match="no variable 'x2'"):
        regressor.fit(X.assign(x1=y), hs["x2"])
    with pytest.raises(OptionError, match="ordinal"):
        SEMRegressor(PenalizedSEM("x1 ~ sex", ordered=["sex"])).fit(hs[["sex"]], y)
