"""Dask frames, without a cluster."""

import sys

import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, CFA, ITEMS, with_gaps, with_ordinal
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from skpsem import PenalizedSEM, SemiConfirmatoryFA, SEMRegressor
from skpsem.exceptions import DataError, DataWarning, OptionError

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")


def lazy(X, n=3):
    return dd.from_pandas(X, npartitions=n)


def forbid_computing():
    def scheduler(*_, **__):
        raise AssertionError("Something was computed.")

    return dask.config.set(scheduler=scheduler)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"missing": "fiml", "auxiliary": "agemo", "group": "school", "sampling_weight": "ageyr"},
    ],
)
def test_results_equal_those_in_memory(options):
    X = with_gaps().assign(count=np.arange(301) % 4).rename(columns={"x1": " x1"})
    # The filter leaves some partitions empty.
    X, D = X[X["id"] > 40], lazy(X, 18).pipe(lambda frame: frame[frame["id"] > 40])
    plain = PenalizedSEM(CFA, **options).fit(X, sample_weight=X["count"])
    sem = PenalizedSEM(CFA, **options).fit(D, sample_weight=D["count"])
    assert_series_equal(sem.coef_, plain.coef_, rtol=1e-7)
    assert_series_equal(sem.path_["bic"], plain.path_["bic"], rtol=1e-7)
    assert list(sem.feature_names_in_) == list(X)
    expected = plain.score(X, sample_weight=X["count"])
    assert plain.score(D, sample_weight=D["count"]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("output", "method"), [("default", "regression"), ("pandas", "bartlett")])
def test_transform_and_score_samples_are_lazy(output, method):
    X = with_gaps().set_index("id")
    sem = PenalizedSEM(CFA, group="school", factor_scores=method).fit(X)
    with forbid_computing():
        scores = sem.set_output(transform=output).transform(lazy(X))
        likelihood = sem.score_samples(lazy(X))
    assert_frame_equal(scores.compute(), sem.set_output(transform="pandas").transform(X))
    assert_allclose(likelihood.compute(), sem.score_samples(X))


@pytest.mark.parametrize("names", [ITEMS, range(9)])
def test_a_model_without_names(hs, names):
    X = hs[ITEMS].set_axis(names, axis=1)
    fa = SemiConfirmatoryFA({"a": [0, 1, 2], "b": [3, 4, 5], "c": [6, 7, 8]}, lam=0.1, delta=3)
    scores = fa.set_output(transform="pandas").fit_transform(lazy(X))
    assert isinstance(scores, dd.DataFrame)
    assert_frame_equal(scores.compute(), fa.fit_transform(X))


def test_a_fit_in_memory_scores_lazy_ordinal_rows():
    X = with_ordinal(["x2", "x9"])
    sem = PenalizedSEM(CFA, ordered=["x2", "x9"]).fit(X)
    assert_allclose(sem.transform(lazy(X, 3)).compute(), sem.transform(X), atol=1e-7)
    assert sem.score(lazy(X, 3)) == pytest.approx(sem.score(X))


def test_warnings_and_errors_reach_the_caller(hs):
    hs.loc[[5, 290], "school"], hs.loc[299, "x2"] = None, -99
    with pytest.warns(Warning, match=".") as caught:
        PenalizedSEM("f =~ x1 + x2 + x3", group="school").fit(lazy(hs))
    messages = " ".join(str(one.message) for one in caught if one.category is DataWarning)
    assert "Dropped 2 rows with no label" in messages
    assert "'x2' holds -99" in messages
    with pytest.raises(DataError, match="'x3' holds infinity"):
        PenalizedSEM(CFA).fit(lazy(hs.assign(x3=hs["x3"].mask(hs.index == 250, np.inf))))
    with pytest.raises(DataError, match="0 samples"):
        PenalizedSEM(CFA).fit(lazy(hs[:0]))


@pytest.mark.parametrize(
    "options",
    [
        {"ordered": "x1"},
        {"loss": "dwls"},
        {"loss": "wls"},
        {"selector": "cv"},
        {"selector": "raic"},
    ],
)
def test_what_needs_rows_is_refused_before_any_is_read(hs, options):
    with forbid_computing(), pytest.raises(OptionError, match=r"needs the data's rows.*Dask"):
        PenalizedSEM(CFA, group="school", **options).fit(lazy(hs))


def test_ordered_categoricals_in_parquet_are_not_taken_for_numbers(tmp_path):
    words = with_ordinal()[ITEMS].astype(str).astype(pd.CategoricalDtype(ordered=True))
    words.to_parquet(tmp_path / "words.parquet")
    with pytest.raises(OptionError, match="ordinal column 'x1'"):
        SemiConfirmatoryFA(ANCHORS).fit(dd.read_parquet(tmp_path / "words.parquet"))


def test_what_needs_rows_after_the_fit(hs):
    sem = PenalizedSEM(CFA).fit(lazy(hs))
    assert_frame_equal(sem.estimates(), PenalizedSEM(CFA).fit(hs).estimates(se="observed"))
    for method in lambda: sem.estimates(se="sandwich"), lambda: sem.bootstrap(5):
        with pytest.raises(OptionError, match="a Dask frame's rows are never collected"):
            method()
    with pytest.raises(DataError, match="sample_weight must be a Dask Series"):
        sem.fit(lazy(hs), sample_weight=np.ones(301))
    with pytest.raises(DataError, match=r"lazy frame. Collect it"):
        SEMRegressor().fit(lazy(hs[ITEMS]), hs["ageyr"])


def test_dask_is_not_imported_for_other_frames(hs, monkeypatch):
    for name in [name for name in sys.modules if name.partition(".")[0] == "dask"]:
        monkeypatch.setitem(sys.modules, name, None)
    for module in [module for name, module in sys.modules.items() if name.startswith("skpsem")]:
        origins = [
            getattr(v, "__module__", getattr(v, "__name__", "")) for v in vars(module).values()
        ]
        assert not any(str(origin).startswith("dask") for origin in origins)
    sem = PenalizedSEM(CFA).fit(hs)
    assert sem.transform(hs).shape == (301, 3)
    assert sem.score(hs) < 0
