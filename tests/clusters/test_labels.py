"""The columns of clusters and strata: how they are read, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from common import CFA, ITEMS
from numpy.testing import assert_allclose, assert_array_equal

from skpsem import PenalizedSEM, SemiConfirmatoryFA, SEMRegressor
from skpsem.exceptions import DataError, DataWarning, OptionError

DESIGN = {"cluster": "c", "strata": "s"}


@pytest.fixture
def X(hs):
    return hs[ITEMS].assign(c=hs.index // 3, s=hs.index // 3 % 4)


@pytest.mark.parametrize("kind", [float, str, "category", "Int64", object])
def test_neither_row_order_nor_label_type_matters(X, kind):
    expected = PenalizedSEM(CFA, **DESIGN).fit(X)
    mixed = X.sample(frac=1, random_state=0).astype({"c": kind, "s": kind})
    found = pickle.loads(pickle.dumps(PenalizedSEM(CFA, **DESIGN).fit(mixed)))
    sample = found._fit.sample
    assert_array_equal(sample.rows.cluster, X["c"][mixed.index])
    assert_array_equal(sample.rows.strata, X["s"][mixed.index])
    assert [int(label) for label in sample.coding.cluster_labels] == list(range(101))
    assert_allclose(found.estimates()["se"], expected.estimates()["se"], atol=1e-7)


def test_polars_labels(X):
    frame = pl.DataFrame({name: X[name].to_numpy() for name in X}).cast({"c": pl.String})
    assert_array_equal(PenalizedSEM(CFA, **DESIGN).fit(frame)._fit.sample.rows.cluster, X["c"])


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(("role", "name"), [*DESIGN.items(), ("group", "s")])
def test_long_integer_labels_stay_apart_beside_a_gap(X, convert, role, name):
    labels = (X[name] + 2**62).astype("Int64").where(X.index > 0)
    sem = PenalizedSEM("x1 ~ x2", **{role: name})
    with pytest.warns(DataWarning, match="1 row"):
        found = sem.fit(convert(X.assign(**{name: labels}))).estimates()["se"]
    assert_allclose(found, sem.fit(X[1:]).estimates()["se"], atol=1e-7)


@pytest.mark.parametrize(("role", "name"), DESIGN.items())
def test_a_row_without_a_label_is_dropped(X, role, name):
    holed = X.assign(**{name: X[name].where(X.index > 3), "w": np.where(X.index > 0, 1, np.nan)})
    with pytest.warns(DataWarning, match=f"4 rows with no label in the {role} column '{name}'"):
        found = PenalizedSEM(CFA, sampling_weight="w", **DESIGN).fit(holed)
    expected = PenalizedSEM(CFA, sampling_weight="w", **DESIGN).fit(holed[4:])
    assert_allclose(found.estimates()["se"], expected.estimates()["se"], atol=1e-7)


def test_the_columns_are_no_items_and_new_rows_need_not_have_them(X):
    fit = SemiConfirmatoryFA(2, penalty="lasso", lam=0.1, selector="rbic", **DESIGN).fit(X)
    assert fit.loadings_.index.tolist() == ITEMS
    assert_allclose(fit.transform(X[ITEMS]), fit.transform(X))
    assert fit.score(X.drop(columns="s")) == fit.score(X.assign(c=np.nan))
    assert fit.sample(5).notna().all(axis=None)
    with pytest.raises(ValueError, match="x1"):
        fit.transform(X.drop(columns="x1"))


def test_a_regressor_takes_them_from_its_estimator(X):
    fit = SEMRegressor(PenalizedSEM("x1 ~ x2 + x3", **DESIGN)).fit(X.drop(columns="x1"), X["x1"])
    direct = PenalizedSEM("x1 ~ x2 + x3", **DESIGN).fit(X)
    assert_allclose(fit.estimator_.estimates()["se"], direct.estimates()["se"])
    assert_allclose(fit.predict(X[["x2", "x3"]]), fit.predict(X.drop(columns="x1")))


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"cluster": "x1"}, OptionError, "'x1' cannot be both cluster and a variable"),
        ({"cluster": "c", "strata": "c"}, OptionError, "both cluster and strata"),
        ({"cluster": "s", "group": "s"}, OptionError, "both group and cluster"),
        ({"cluster": [1, 2]}, OptionError, "cluster must name one column"),
        ({"strata": "ss"}, DataError, "no column 'ss'"),
        ({"cluster": "s", "strata": "c"}, DataError, "cluster 0 of column 's' has rows in the"),
    ],
)
def test_refusals(X, options, error, match):
    with pytest.raises(error, match=match):
        PenalizedSEM(CFA, **options).fit(X)


def test_moments_have_no_clusters(X):
    with pytest.raises(OptionError, match="cluster needs the data's rows"):
        PenalizedSEM(CFA, cluster="c").fit_moments(pd.DataFrame.cov(X), 301)
