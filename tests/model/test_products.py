"""Products of columns, such as `x1:x7`, against the same column made by hand."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM, SEMRegressor
from skpsem.datasets import make_sem
from skpsem.exceptions import DataError, ModelError

TEXT = "f =~ x4 + x5 + x6; f ~ x1 + x7 + x1:x7 + pen()*x1:x1"
BY_HAND = TEXT.replace("x1:x7", "p").replace("x1:x1", "q")


def by_hand(X):
    return X.assign(p=X["x1"] * X["x7"], q=X["x1"] ** 2)


@pytest.mark.parametrize(
    "options", [{}, {"group": "sex"}, {"missing": "fiml"}, {"selector": "cv", "random_state": 0}]
)
def test_a_product_is_its_column_in_the_fit_and_in_new_rows(hs, options):
    X = hs.assign(x7=hs["x7"].where(hs.index % 9 > 0))
    fit = PenalizedSEM(TEXT, n_lams=4, n_deltas=1, **options).fit(X[::2])
    other = PenalizedSEM(BY_HAND, n_lams=4, n_deltas=1, **options).fit(by_hand(X[::2]))
    fit, new = pickle.loads(pickle.dumps(fit)), X[1::2]
    assert_allclose(fit.coef_path_, other.coef_path_)
    assert_allclose(fit.score(new), other.score(by_hand(new)))
    assert_allclose(fit.transform(new), other.transform(by_hand(new)))
    assert_allclose(fit.validate(new).coef_, other.validate(by_hand(new)).coef_)


def test_dask_partitions_make_the_product(hs):
    lazy, sem = dd.from_pandas(hs, npartitions=3), PenalizedSEM(TEXT, penalty="none")
    expected = sem.fit(hs).transform(hs)
    assert_allclose(sem.fit(lazy).transform(lazy).compute(), expected, atol=1e-6)


def test_predictions_are_those_of_least_squares(hs):
    X, sem = hs[["x1", "x7"]], PenalizedSEM("x4 ~ x1 + x7 + x1:x7", penalty="none")
    design = np.c_[by_hand(X)[["x1", "x7", "p"]], np.ones(len(X))]
    expected = design @ np.linalg.lstsq(design, hs["x4"], rcond=None)[0]
    assert_allclose(SEMRegressor(sem).fit(X, hs["x4"]).predict(X), expected, atol=1e-5)


def test_drawn_outcomes_follow_the_products_of_the_drawn_columns():
    truth = "m ~ 0.5*x + 0.3*x:w; y ~ 0.4*m + 0.2*w + 0.6*m:w; m ~~ 1*m; y ~~ 1*y"
    X = make_sem(truth, 20_000, random_state=0)
    model = Model("m ~ x + w + x:w; y ~ m + w + m:w").free(among=["m:w", "x", "w", "x:w"])
    sem = PenalizedSEM(model.free("m<->m:w"), penalty="none").fit(X)
    for rows in X, sem.sample(20_000, random_state=1):
        assert sorted(rows) == ["m", "w", "x", "y"]
        design = np.c_[rows["m"], rows["w"], rows["m"] * rows["w"]]
        assert_allclose(
            np.linalg.lstsq(design, rows["y"], rcond=None)[0], [0.4, 0.2, 0.6], atol=0.03
        )


def test_a_column_with_the_products_name_is_taken_as_it_is(hs):
    X = hs.assign(**{"x1:x7": hs["x2"]})
    slope = PenalizedSEM("x4 ~ x2", penalty="none").fit(X).coef_["x4<-x2"]
    sem = PenalizedSEM("x4 ~ x1:x7", penalty="none")
    assert sem.fit(X).coef_["x4<-x1:x7"] == pytest.approx(slope)
    cov = X[["x4", "x1:x7"]].cov()
    assert sem.fit_moments(cov, 301).coef_["x4<-x1:x7"] == pytest.approx(slope)


def test_moments_need_the_products_own(hs):
    with pytest.raises(DataError, match="product 'x1:x7' do not follow"):
        PenalizedSEM("x4 ~ x1:x7").fit_moments(hs[["x1", "x4", "x7"]].cov(), 301)


def test_spellings():
    model = Model("y ~ a*x:z + u + v + w + t; z : x ~~ u; group:x ~ u; y ~ `a b`:x:z")
    assert model._observed == ["y", "x:z", "u", "v", "w", "t", "group:x", "a b:x:z"]
    assert model.fix("y~x:z").table().loc["y<-x:z", "status"] == "fixed"
    assert "y ~ x + x:z" in Model("y ~ x + x:z").to_lavaan()
    with pytest.raises(ModelError, match=r"'agee' is not a column. Did you mean 'age'"):
        Model("y ~ x:agee").table(["y", "x", "age"])
    with pytest.raises(ModelError, match="Too many characters of a name"):
        Model("y ~ x" + ":x" * 1000)


def test_an_infinite_part_is_no_gap():
    X = pd.DataFrame({"y": [1.0, 2, 4], "x": [np.inf, 1, 2], "z": [0.0, 1, 3]})
    with pytest.raises(DataError, match="'x' holds infinity"):
        PenalizedSEM("y ~ x:z").fit(X)
