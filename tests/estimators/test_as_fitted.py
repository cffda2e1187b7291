"""Every method reads data by the names, roles and categories of the fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS, with_ordinal
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpsem import PenalizedSEM, SemiConfirmatoryFA, SEMRegressor
from skpsem.exceptions import DataError, DataWarning, OptionError

ONE = "f =~ x4 + x5 + x6 + x1"
COLUMNS = ["x4", "x5", "x6", "x1"]


def test_validate_keeps_the_roles_that_were_given_by_position(hs):
    X = hs[[*COLUMNS, "ageyr", "sex", "school"]]
    fit = PenalizedSEM(ONE, sampling_weight=4, group=-1).fit(X)
    refit = fit.validate(X[[*COLUMNS, "sex", "school", "ageyr"]].iloc[:, ::-1])
    assert_series_equal(refit.coef_, fit.coef_, atol=1e-5)


@pytest.mark.parametrize("levels", [["low", "middle", "high"], [3, 2, 1]])
@pytest.mark.parametrize("form", ["plain", "sorted"])
def test_validate_keeps_the_order_of_categories(levels, form):
    X = with_ordinal(["x5"])
    X["x5"] = pd.Categorical.from_codes(X["x5"] - 1, levels, ordered=True)
    fit = PenalizedSEM(ONE).fit(X)
    new = X["x5"].tolist() if form == "plain" else X["x5"].cat.reorder_categories(sorted(levels))
    assert_series_equal(fit.validate(X.assign(x5=new)).coef_, fit.coef_, atol=1e-5)


def test_validate_takes_a_further_category_whose_place_is_known():
    X = with_ordinal(["x5"])
    fit = PenalizedSEM(ONE, ordered=["x5"]).fit(X.assign(x5=X["x5"].clip(upper=2)))
    assert "x5|t2" in fit.validate(X).coef_


def test_validate_refuses_another_group(hs):
    fit = PenalizedSEM(ONE, group="school").fit(hs)
    with pytest.raises(DataError, match="'Abbey', which the fit has not seen"):
        fit.validate(hs.replace({"school": {"Pasteur": "Abbey"}}))


def test_an_array_keeps_the_names_that_it_was_fitted_with(hs):
    X = hs[COLUMNS].to_numpy()
    fit = PenalizedSEM(ONE, columns=COLUMNS).fit(X)
    score = fit.score(X)
    assert fit.set_params(columns=COLUMNS[::-1]).score(X) == score
    assert_series_equal(fit.validate(X).coef_, fit.coef_, atol=1e-5)


def test_listed_names_are_found_in_a_frame(hs):
    fit = SemiConfirmatoryFA(penalty="none", columns=COLUMNS).fit(hs[COLUMNS].to_numpy())
    assert fit.score(hs[COLUMNS[::-1]]) == pytest.approx(fit.score(hs[COLUMNS].to_numpy()))


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
def test_drawn_rows_stand_as_the_fitted_ones(hs, convert):
    X = convert(hs[["sex", "ageyr", *COLUMNS]])
    fit = SemiConfirmatoryFA(penalty="none", group=0, sampling_weight=1).fit(X)
    drawn = convert(fit.sample(3000, random_state=0))
    assert fit.score(drawn) == pytest.approx(fit.score(X), abs=0.1)


def test_drawn_rows_keep_an_order_that_is_not_by_size():
    X = with_ordinal(["x5"])
    X["x5"] = pd.Categorical(4 - X["x5"], [3, 2, 1], ordered=True)
    fit = PenalizedSEM(ONE, ordered=["x5"]).fit(X)
    refit = clone(fit).fit(fit.sample(3000, random_state=0))
    assert refit.coef_["x5<-f"] == pytest.approx(fit.coef_["x5<-f"], abs=0.1)


def test_a_weight_matrix_follows_the_datas_columns(hs):
    X = hs[sorted(COLUMNS)]
    acov = PenalizedSEM("f =~ x1 + x4 + x5 + x6").fit(X).inspect("sample_acov").to_numpy()
    sem, expected = (
        PenalizedSEM(ONE, loss=np.linalg.inv(acov)),
        PenalizedSEM(ONE, loss="wls").fit(X),
    )
    for fit in lambda: sem.fit(hs), lambda: sem.fit_moments(X.cov(ddof=0), 301, X.mean(), ddof=0):
        with pytest.warns(DataWarning, match="follow the data's columns"):
            assert_series_equal(fit().coef_, expected.coef_, atol=1e-4)
        assert_series_equal(sem.validate(X[COLUMNS]).coef_, expected.coef_, atol=1e-4)


def test_partitions_are_read_by_name(hs, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    hs[:150][[*ITEMS, "ageyr"]].to_csv(tmp_path / "a.csv", index=False)
    hs[150:][["ageyr", *ITEMS[::-1]]].to_csv(tmp_path / "b.csv", index=False)
    lazy = dd.read_csv(tmp_path / "*.csv")
    found = PenalizedSEM(CFA).fit(lazy, sample_weight=lazy["ageyr"])
    expected = PenalizedSEM(CFA).fit(hs, sample_weight=hs["ageyr"])
    assert_series_equal(found.coef_, expected.coef_, atol=1e-6)
    assert found.score(lazy) == pytest.approx(expected.score(hs))
    assert_allclose(found.transform(lazy).compute(), expected.transform(hs), atol=1e-5)


@pytest.mark.parametrize(
    "use", [lambda sem: sem, clone, lambda sem: pickle.loads(pickle.dumps(sem))]
)
@pytest.mark.parametrize(
    "wrap", [lambda items: (item for item in items), lambda items: dict(enumerate(items)).values()]
)
def test_iterators_last_as_lists_do(use, wrap):
    X = with_ordinal(["x5"])[[*COLUMNS, "sex"]].to_numpy()

    def make(wrap):
        return SemiConfirmatoryFA(
            {"f": wrap(COLUMNS[:3])},
            columns=wrap([*COLUMNS, "sex"]),
            ordered=wrap(["x5"]),
            group="sex",
            group_order=wrap([2, 1]),
            penalty="lasso",
            lam=wrap([0.01, 0.05]),
            selector="cv",
            cv=wrap(KFold(2).split(X)),
        )

    found, expected = use(make(wrap)).fit(X).fit(X), make(list).fit(X)
    assert_frame_equal(found.path_, expected.path_)
    assert_series_equal(found.validate(X).coef_, expected.validate(X).coef_)


@pytest.mark.parametrize(
    "options", [{"columns": {*COLUMNS, "sex"}}, {"group_order": {1, 2}, "group": 4}]
)
def test_a_set_has_no_order(hs, options):
    with pytest.raises(OptionError, match="a set has none"):
        SemiConfirmatoryFA(**options).fit(hs[[*COLUMNS, "sex"]].to_numpy())


def test_masked_outcomes_are_gaps(hs):
    X, has = hs[["x4", "x5"]], (hs.index % 10 > 0)
    y = np.ma.masked_array(np.where(has, hs["x1"], -99), ~has)
    fit = SEMRegressor().fit(X, y)
    assert_allclose(fit.predict(X), SEMRegressor().fit(X[has], y.data[has]).predict(X), atol=1e-5)
    assert fit.score(X, y) == pytest.approx(r2_score(y.data[has], fit.predict(X[has])))


def test_a_masked_frequency_is_refused(hs):
    with pytest.raises(DataError, match="sample_weight holds nan"):
        PenalizedSEM(ONE).fit(hs, sample_weight=np.ma.masked_array(np.ones(301), hs.index == 3))


def test_a_masked_mean_is_refused(hs):
    mean = np.ma.masked_array(hs[COLUMNS].mean(), [0, 1, 0, 0])
    with pytest.raises(DataError, match=r"no finite number for .*x5"):
        PenalizedSEM(ONE).fit_moments(hs[COLUMNS].cov(), 301, mean)


def test_an_outcome_may_have_the_name_of_a_stand_in(hs):
    X, y = hs[["x4", "x5", "x6"]], hs["x1"]
    found = make_pipeline(StandardScaler(), SEMRegressor()).fit(X, y).predict(X)
    assert_allclose(found, SEMRegressor().fit(X, y).predict(X), atol=1e-5)


def test_outcomes_are_found_by_name(hs):
    X, y = hs[["x4", "x5"]], hs[["x6", "x1"]]
    sem = PenalizedSEM("f =~ x4 + x5 + x6; x1 ~ x4")
    fit, named = (SEMRegressor(sem, target).fit(X, y) for target in (None, iter(["x1", "x6"])))
    assert_allclose(named.predict(X), fit.predict(X))
    assert fit.score(X, y[["x1", "x6"]]) == pytest.approx(r2_score(y, fit.predict(X)))
