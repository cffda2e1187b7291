"""`missing_values` and `ordered` give the fit of a frame that was recoded by hand."""

import pickle
import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone

from skpsem import (
    MeasurementInvariance,
    PenalizedSEM,
    SemiConfirmatoryFA,
    SEMRegressor,
    invariance_table,
)
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, DataWarning, OptionError

ITEMS = ["x4", "x5", "x6", "x1"]
TEXT = "f =~ x4 + x5 + x6 + x1"
DATA = load_holzinger_swineford()
GAPS = DATA[ITEMS].mask(np.arange(301)[:, None] % [11, 13, 17, 1] == [5, 6, 7, 1])
CODED = GAPS.fillna({"x4": -99, "x5": 99.9, "x6": -99})
CODES = [-99, 99.9]


def same(found, expected):
    assert_series_equal(found.coef_, expected.coef_, atol=1e-5)


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X,
        lambda X: X.astype("float32"),
        lambda X: X.astype("Float64"),
        lambda X: X.astype(str),
        lambda X: X.astype("category"),
        lambda X: X.to_numpy(),
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda X: dd.from_pandas(X, npartitions=3),
    ],
    ids=["pandas", "single", "nullable", "text", "categorical", "array", "Polars", "Arrow", "Dask"],
)
def test_codes_are_gaps_in_the_fit_and_in_new_rows(convert):
    X, plain = convert(CODED.copy()), PenalizedSEM(TEXT, missing="fiml", columns=ITEMS)
    fit = clone(plain).set_params(missing_values=CODES).fit(X)
    same(fit, plain.fit(GAPS))
    fit = pickle.loads(pickle.dumps(fit.set_params(missing_values=None)))
    assert fit.score(X) == pytest.approx(plain.score(GAPS), abs=1e-5)
    assert_allclose(np.asarray(fit.transform(X)), plain.transform(GAPS), atol=1e-4)
    if isinstance(X, pd.DataFrame | np.ndarray):
        assert not pd.isna(np.asarray(X)).any()


def test_a_dict_is_by_name_or_position_and_takes_text():
    X = CODED.astype({"x6": object}).replace({"x6": {-99: " refused"}})
    fit = PenalizedSEM(TEXT, missing_values={"x4": -99, 1: [99.9], "x6": iter(["refused"])})
    same(fit.fit(X), PenalizedSEM(TEXT).fit(GAPS))
    same(fit.validate(X), fit)
    assert fit.validate(X).score(X) == pytest.approx(fit.score(X))


def test_a_list_spares_the_columns_of_the_design_and_a_dict_does_not():
    design = {"g": np.where(DATA["sex"] == 1, 1, -99), "w": 99.9, "c": np.arange(301) // 3 - 99}
    roles = {"group": "g", "sampling_weight": "w", "cluster": "c"}
    with pytest.warns(DataWarning, match="spares") as caught:
        fit = PenalizedSEM(TEXT, missing_values=CODES, **roles).fit(CODED.assign(**design))
    cases = [re.search(r"so (.*) is taken", str(one.message))[1] for one in caught]
    assert cases == ["-99 in 'g'", "-99 in 'c'", "99.9 in 'w'"]
    same(fit, PenalizedSEM(TEXT, **roles).fit(GAPS.assign(**design)))
    X = GAPS.assign(g=design["g"])
    with pytest.warns(DataWarning, match="155 rows with no label"):
        PenalizedSEM(TEXT, group="g", missing_values={"g": [-99]}).fit(X)


@pytest.mark.parametrize(
    ("role", "values", "code"),
    [
        ("group", [9, 10, 11], 9),
        ("group", [0, 1], 0),
        ("group", [False, True], 0),
        ("sampling_weight", [0, 1.5, 2.5], 0),
    ],
)
def test_a_code_that_begins_a_run_or_is_no_weight_does_not_warn(role, values, code):
    X = DATA.assign(z=np.resize(values, 301))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        PenalizedSEM(TEXT, missing_values=[code], **{role: "z"}).fit(X)
    assert not [one for one in caught if "spares" in str(one.message)]


def test_a_zero_before_the_labels_from_one_warns():
    X = DATA.assign(z=np.resize([0, 1, 2], 301))
    with pytest.warns(DataWarning, match="0 in 'z' is taken as a real value"):
        PenalizedSEM("f =~ x4 + x5 + x6", missing_values=[0], group="z").fit(X)


def test_a_code_in_the_run_of_the_labels_is_a_label():
    X = GAPS.assign(school=np.arange(301) // 3 + 1)
    fit = PenalizedSEM(TEXT, cluster="school", missing_values=[99, 101]).fit(X)
    assert len(fit._fit.sample.coding.cluster_labels) == 101


@pytest.mark.parametrize(
    "estimator",
    [
        PenalizedSEM(TEXT.replace("x1", "pen() * x1"), selector="cv", cv=2, lam=[0.1, 0.01]),
        PenalizedSEM("x4 ~ x5 + x1", auxiliary=["x6"]),
        PenalizedSEM("x1 ~ x4 + x5 + x4:x5"),
        SemiConfirmatoryFA(1),
    ],
    ids=["cv", "auxiliary", "product", "factors"],
)
@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
def test_with_other_options(estimator):
    fit = clone(estimator).set_params(missing_values=CODES).fit(CODED)
    assert_frame_equal(fit.path_, estimator.fit(GAPS).path_)


def test_in_tests_of_invariance():
    X, clean = (rows.assign(g=DATA["sex"]) for rows in (CODED, GAPS))
    fit = MeasurementInvariance(TEXT, group="g", method="alignment", missing_values=CODES).fit(X)
    plain = clone(fit).set_params(missing_values=None).fit(clean)
    assert_frame_equal(fit.factor_means_, plain.factor_means_)
    found = invariance_table(TEXT, X, group="g", missing_values=CODES)
    assert_frame_equal(found, invariance_table(TEXT, clean, group="g"))


@pytest.mark.parametrize(
    "regressor",
    [
        SEMRegressor(missing_values=CODES),
        SEMRegressor(PenalizedSEM("x4 ~ x5 + x6 + x1", missing_values=CODES)),
    ],
)
def test_in_predictors_and_outcomes(regressor):
    coded, clean = ((X.drop(columns="x4"), X["x4"]) for X in (CODED, GAPS))
    plain = SEMRegressor().fit(*clean)
    assert_allclose(regressor.fit(*coded).predict(coded[0]), plain.predict(clean[0]), atol=1e-5)
    assert regressor.score(*coded) == pytest.approx(plain.score(*clean))


@pytest.mark.parametrize("wrap", [lambda X: X, lambda X: dd.from_pandas(X, npartitions=2)])
def test_a_column_may_be_constant_but_for_its_codes(wrap):
    X = CODED.assign(k=np.where(np.arange(301) % 7, 1.0, -99))
    with pytest.warns(DataWarning, match="Constant columns .* 'k'"):
        SemiConfirmatoryFA(1, missing_values=CODES, missing="fiml").fit(wrap(X))


LEVELS = ["never", "seldom", "often"]
RANKS = DATA[ITEMS].apply(lambda column: pd.qcut(column, 3, labels=False) + 1)
WORDS = RANKS.map(lambda rank: LEVELS[rank - 1])


def test_true_is_every_modelled_column_but_the_covariates():
    X = RANKS.assign(age=DATA["ageyr"], sex=DATA["sex"], x9=DATA["x9"])
    text = "f =~ x4 + x5 + x6; f ~ x1 + sex; x1 ~ age"
    same(PenalizedSEM(text, ordered=True).fit(X), PenalizedSEM(text, ordered=ITEMS).fit(X))
    same(PenalizedSEM(TEXT, ordered=False).fit(X), PenalizedSEM(TEXT).fit(X))
    assert "x1|t2" in SemiConfirmatoryFA(1, ordered=True).fit(RANKS).coef_


@pytest.mark.parametrize(
    ("X", "levels"),
    [
        (WORDS, LEVELS),
        (WORDS.astype(pd.CategoricalDtype(sorted(LEVELS), ordered=True)), LEVELS),
        (pl.from_pandas(WORDS), ["not at all", *LEVELS, "always"]),
        (4 - RANKS, range(5, 0, -1)),
        (RANKS.astype(float), {1: "Never", 2: "Seldom", 3: "Often"}),
        (RANKS, ["1", "2", "3"]),
        (RANKS, None),
    ],
    ids=["text", "another order", "unused", "reversed", "value labels", "digits", "own"],
)
def test_a_dict_gives_the_levels(X, levels):
    fit = PenalizedSEM(TEXT, ordered=dict.fromkeys(ITEMS, levels)).fit(X)
    expected = PenalizedSEM(TEXT, ordered=ITEMS).fit(RANKS)
    same(fit, expected)
    assert fit.score(X) == pytest.approx(expected.score(RANKS))
    same(clone(fit.validate(X)).fit(X), expected)
    assert_allclose(clone(fit).fit(fit.sample(3000, 0)).coef_, fit.coef_, atol=0.12)


def test_a_dict_without_levels_is_the_list_of_its_keys():
    ordered = dict(zip(ITEMS, [True, 3, np.int64(3), "ordinal"], strict=True))
    expected = PenalizedSEM(TEXT, ordered=ITEMS).fit(RANKS)
    same(PenalizedSEM(TEXT, ordered=ordered).fit(RANKS), expected)


@pytest.mark.parametrize("dtype", [object, pd.CategoricalDtype([*LEVELS, "?"], ordered=True)])
def test_a_code_is_no_category(dtype):
    is_gap = GAPS.isna()
    ordered = dict.fromkeys(ITEMS, LEVELS) if dtype is object else None
    X = WORDS.mask(is_gap, "?").astype(dtype)
    fit = PenalizedSEM(TEXT, ordered=ordered, missing_values="?").fit(X)
    same(fit, PenalizedSEM(TEXT, ordered=True, missing_values=9).fit(RANKS.mask(is_gap, 9)))
    same(fit, PenalizedSEM(TEXT, ordered=ITEMS).fit(RANKS.mask(is_gap)))
    same(fit.validate(X), fit)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"missing_values": {"X4": 9}}, DataError, "Did you mean 'x4'"),
        ({"missing_values": True}, OptionError, "a list of numbers or texts"),
        ({"missing_values": {"x4": {"lo": 1}}}, OptionError, "a list of numbers or texts"),
        ({"ordered": {"X4": None}}, DataError, "Did you mean 'x4'"),
        ({"ordered": {"x4": [3]}}, OptionError, "two or more distinct levels"),
        ({"ordered": {"x4": [1, 2, "2", 3]}}, OptionError, "two or more distinct levels"),
        ({"ordered": {"x4": {1, 2, 3}}}, OptionError, "a set has none"),
        ({"ordered": {"x4": [1, 2]}}, DataError, "'x4' holds 3, which its levels"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        PenalizedSEM(TEXT, **options).fit(RANKS)
