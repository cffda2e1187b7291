"""Data that are not what the fit takes them for warn once, and ordinary data never."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from common import ITEMS
from sklearn import datasets

from skpsem import PenalizedSEM
from skpsem.data._dask import as_any_frame
from skpsem.data._rows import Coding
from skpsem.datasets import make_sem
from skpsem.exceptions import DataWarning
from skpsem.moments._reading import read_sample
from skpsem.moments._sample import Handling
from skpsem.moments.ordinal._polychoric import latent_moments

MODEL = "f =~ a + b + c + d"


def likert(n=400, cuts=(-1.8, -1, -0.3, 0.4, 1.2)):
    Z = make_sem("f =~ .8*a + .8*b + .8*c + .8*d", n, standardize=True, random_state=0)
    return 1.0 + sum(cut < Z for cut in cuts)


def messages(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job()
    return [str(one.message) for one in caught if one.category is DataWarning]


def of_fit(X, model=MODEL, **options):
    return messages(lambda: PenalizedSEM(model, max_iter=20, **options).fit(X))


def of_column(cells, frequency=None):
    frame = as_any_frame(pd.DataFrame({"a": cells}))
    coding = Coding(("a",), 1, ((),))
    return messages(lambda: read_sample(frame, coding, frequency, Handling(), False))


@pytest.mark.parametrize("how", ["numbers", "ordinal", "dask", "blocks"])
def test_nine_on_a_six_point_scale(how):
    X = likert(70_000 if how == "blocks" else 400)
    X.iloc[-10:, [0, 2]] = 9
    X.iloc[:25, 1] = -1
    X = dd.from_pandas(X, npartitions=40) if how == "dask" else X
    (message,) = of_fit(X, ordered=list("abcd") if how == "ordinal" else None)
    assert "Columns 'a', 'c' hold 9, far outside their other values (1 to 6)" in message
    assert "column 'b' holds -1," in message


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (range(1, 8), [9]),
        (range(2), [9]),
        (range(1, 6), [8, 9]),
        (range(1, 5), [7, 8, 9]),
        (range(1, 6), [-2, -1]),
        (range(1, 6), [9, 99]),
        (range(11), [-9]),
        (range(-3, 4), [9]),
        (range(11, 17), [0]),
        (range(18, 40), [-1]),
        (range(18, 80), [-1]),
        (range(18, 70), [99]),
        (np.linspace(150, 200, 90), [0]),
        (np.linspace(1, 5, 41), [9]),
    ],
)
def test_detached_codes(values, codes):
    cells = np.append(np.resize(values, 300), np.repeat(codes, 12))
    (message,) = of_column(cells)
    assert f"holds {', '.join(map(str, codes))}, far outside" in message
    assert f"({min(values):g} to {max(values):g})" in message


def test_frequencies_count_as_rows():
    cells = np.array([1.0, 2, 3, 4, 9])
    for counts, n_warnings in ([50, 20, 5, 1, 1], 0), ([50, 20, 5, 1, 20], 1):
        found = of_column(cells, np.array(counts, dtype=float))
        assert found == of_column(np.repeat(cells, counts))
        assert len(found) == n_warnings


@pytest.mark.parametrize(
    "values",
    [
        range(7),
        range(1, 10),
        [-1, 1],
        [-2, -1, 1, 2],
        [0, 3, 6, 9],
        [1, 3, 5, 7, 9],
        [0, 1, 3, 9],
        [3, 4, 5, 6, 8],
        [0, 100, 120],
        [0, *range(10, 60)],
        range(1, 100),
    ],
)
def test_designs_and_full_scales_do_not_warn(values):
    assert of_column(np.resize(values, 300)) == []


@pytest.mark.parametrize("n", [40, 300, 2000])
def test_counts_ages_and_skewed_items_do_not_warn(n):
    random = np.random.default_rng(0)
    for size in np.linspace(0.5, 4, 15):
        for cells in (
            random.poisson(size, n),
            random.negative_binomial(size, 0.5, n),
            random.poisson(3 * size, n) * (random.random(n) < 0.6),
            np.round(18 + random.gamma(2, 2 * size, n)),
            1 + random.binomial(8, size / 5, n),
        ):
            assert of_column(cells) == []


@pytest.mark.parametrize("name", ["wine", "digits", "diabetes", "breast_cancer", "linnerud"])
def test_real_columns_do_not_warn(name):
    X = getattr(datasets, f"load_{name}")().data
    assert [found for cells in X.T if cells.std() for found in of_column(cells)] == []


@pytest.mark.parametrize("how", ["pandas", "text", "dask", "arrow in pandas"])
def test_nominal_codes(how):
    X = likert().astype(int).assign(d=lambda X: (X["d"] > 3).astype(int))
    X = (X.astype(str) if how == "text" else X).astype(dict.fromkeys("abd", "category"))
    if how == "arrow in pandas":
        X = pa.Table.from_pandas(X).to_pandas(types_mapper=pd.ArrowDtype)
    (message,) = of_fit(dd.from_pandas(X, npartitions=3) if how == "dask" else X)
    assert "unordered categoricals 'a', 'b' are taken as numbers" in message


def test_the_remedies_for_nominal_codes():
    X = likert().astype({"a": "category"})
    assert of_fit(X, ordered=["a"]) == of_fit(X.astype(float)) == []


MATRICES = {
    "correlations": lambda X: X.corr(),
    "covariances": lambda X: X.cov(),
    "rounded": lambda X: X.corr().round(2).reset_index(drop=True),
    "names in a column": lambda X: pl.from_pandas(X.corr().reset_index()),
    "some columns, shuffled": lambda X: X.corr()[ITEMS[3::-1]].iloc[::-1],
    "a triangle": lambda X: X.corr() * np.tri(9),
    "with means below": lambda X: pd.concat([X.corr(), X.agg(["mean", "std"])], ignore_index=True),
    "dask": lambda X: dd.from_pandas(X, npartitions=2).corr(),
}


@pytest.mark.parametrize("make", MATRICES.values(), ids=MATRICES)
def test_a_matrix_given_as_rows(hs, make):
    (message,) = of_fit(make(hs[ITEMS]), "f =~ x1 + x2 + x3 + x4")
    assert "fit_moments" in message


def test_a_matrix_is_not_also_called_singular(hs):
    X = hs[ITEMS[:4]].corr().to_numpy()
    (message,) = of_fit(X, columns=list("abcd"))
    assert "fit_moments" in message


def test_square_data_are_no_matrix(hs):
    assert of_fit(hs[ITEMS][:9], "f =~ x1 + x2 + x3 + x4") == []


def test_empty_corners_of_likert_tables_do_not_warn():
    X = likert()
    assert (pd.crosstab(X["a"], X["b"]) == 0).any(axis=None)
    assert of_fit(X, ordered=list(X)) == []


@pytest.mark.parametrize(
    ("table", "is_doubtful"),
    [
        ([[90, 5], [5, 0]], True),
        ([[40, 40, 17], [0, 0, 3]], True),
        ([[17, 40, 40], [3, 0, 0]], True),
        ([[40, 40, 17], [0, 1, 3]], False),
        ([[20, 6, 0], [5, 20, 7], [0, 4, 15]], False),
    ],
)
def test_only_a_one_sided_table_is_in_doubt(table, is_doubtful):
    cells = np.argwhere(np.ones_like(table)).astype(float)
    moments = latent_moments(np.repeat(cells, np.ravel(table), axis=0), np.array(np.shape(table)))
    assert bool(moments.sparse_pairs + moments.extreme_pairs) == is_doubtful


def test_one_warning_lists_the_groups():
    X = likert(600).assign(g=np.arange(600) % 3)
    (message,) = of_fit(X.assign(d=X["a"] + X["b"]), group="g")
    assert "matrix in groups 0, 1, 2 is singular" in message
    (message,) = of_fit(X.assign(d=X["a"]), group="g", ordered=list("abcd"))
    assert "'a & d' are almost perfectly associated in groups 0, 1, 2" in message
