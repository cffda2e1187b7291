"""What `fit` allocates for many rows."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from skpsem import PenalizedSEM
from skpsem.data import _blocks

NAMES = [f"v{number}" for number in range(25)]
MODEL = "f =~ " + " + ".join(NAMES)


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    """So that a modest sample has many blocks."""
    monkeypatch.setattr(_blocks, "_BLOCK_CELLS", 1)


@pytest.fixture(scope="module")
def values():
    rng = np.random.default_rng(0)
    return rng.standard_normal((200_000, 25)) + rng.standard_normal((200_000, 1))


def peak_of_fit(X, **options):
    sem = PenalizedSEM(MODEL, columns=NAMES, **options)
    tracemalloc.start()
    try:
        sem.fit(X)
        return tracemalloc.get_traced_memory()[1], sem
    finally:
        tracemalloc.stop()


def untidy(values):
    X = pd.DataFrame(values[:, ::-1], columns=NAMES[::-1])
    return X.assign(site=np.arange(len(X)) % 3, note="unused", more=0.0)


CASES = {
    "array": (lambda values: values, {}),
    "float32": (lambda values: values.astype("float32"), {}),
    "pandas with groups": (untidy, {"group": "site"}),
    "polars with groups": (lambda values: pl.from_pandas(untidy(values)), {"group": "site"}),
}


@pytest.mark.parametrize(("store_data", "copies"), [(True, 1.2), (False, 0.15)])
@pytest.mark.parametrize(("change", "options"), CASES.values(), ids=CASES)
def test_copies_of_the_data(values, change, options, store_data, copies):
    peak, _ = peak_of_fit(change(values), store_data=store_data, **options)
    assert peak < copies * values.nbytes


@pytest.mark.filterwarnings("ignore:Dropped")
def test_dropping_rows_costs_no_second_copy(values):
    X = values.copy()
    X[::50, 3] = np.nan
    peak, sem = peak_of_fit(X, missing="listwise")
    assert peak < 1.2 * values.nbytes
    kept = ~np.isnan(X[:, 3])
    sample = sem._fit.sample
    assert np.array_equal(sample.rows.values, X[kept])
    assert np.array_equal(sample.rows.position, np.flatnonzero(kept))
    assert_allclose(sample.groups[0].cov, np.cov(X[kept].T, ddof=0), rtol=1e-11)


def test_gaps_in_few_patterns_need_almost_no_memory(values):
    X = values.copy()
    X[::3, 3] = X[::5, 7] = np.nan
    assert peak_of_fit(X, store_data=False)[0] < 0.15 * values.nbytes


def test_a_pattern_for_each_row_takes_memory_in_proportion(values):
    X = np.where(np.random.default_rng(1).random((20_000, 25)) < 0.3, np.nan, values[:20_000])
    peak, sem = peak_of_fit(X, store_data=False)
    assert len(sem._fit.sample.groups[0].gaps.counts) > 0.98 * len(X)
    assert peak < 5 * X.nbytes
