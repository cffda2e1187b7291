"""Untidy frames give the clean result, or a message that names column, cause and remedy."""

import io
import unicodedata
import warnings
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from common import ITEMS
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from skpsem import PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, DataWarning, ModelError, OptionError

MODEL = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; visual ~ girl"
USED = [*ITEMS[:6], "girl"]
LIBRARIES = {
    "pandas": lambda X: X,
    "polars": pl.from_pandas,
    "pyarrow": lambda X: pa.Table.from_pandas(X, preserve_index=False),
}
each_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def clean(gaps=False):
    """Whole numbers, which every type holds exactly."""
    data = load_holzinger_swineford()
    X = (data[ITEMS[:6]] * 4).round().assign(girl=data["sex"] - 1.0)
    if gaps:
        X.iloc[::7, 1] = X.iloc[3::11, 6] = np.nan
    return X


def fit(X, **options):
    return PenalizedSEM(MODEL, **options).fit(X)


@cache
def expected(gaps):
    sem = fit(clean(gaps))
    return sem.coef_, sem.transform(clean(gaps)), sem.score(clean(gaps))


def assert_as_clean(X, gaps, **options):
    sem, (coef, scores, score) = fit(X, **options), expected(gaps)
    assert_series_equal(sem.coef_, coef, rtol=1e-9)
    assert_allclose(sem.transform(X), scores, atol=1e-9)
    assert sem.score(X) == pytest.approx(score, rel=1e-12)


def as_text(X, form="{:g}", gap=""):
    return X.map(lambda cell: gap if np.isnan(cell) else form.format(cell))


def read_only(X):
    array = X.to_numpy(copy=True)
    array.flags.writeable = False
    return array


def with_unused(X):
    when = pd.date_range("2020", periods=len(X))
    return X.assign(note="n/a", when=when, lists=[[1]] * len(X), empty=np.nan, wild=np.inf)


FRAMES = {
    "floats": lambda X: X,
    "float32": lambda X: X.astype("float32"),
    "nullable": lambda X: X.astype("Int64").astype({"x1": "Float64", "girl": "boolean"}),
    "arrow": lambda X: X.astype("Int64").astype("int16[pyarrow]").astype({"girl": "bool[pyarrow]"}),
    "text": lambda X: as_text(X),
    "text with spaces": lambda X: as_text(X, " {:g}\u00a0", gap=" "),
    "full-width digits": lambda X: as_text(X, "{:.1f}").replace(
        {"1": "１", r"\.": "．"}, regex=True
    ),
    "nullable text": lambda X: as_text(X, gap=None).astype("string"),
    "objects": lambda X: X.astype(object).where(X.notna(), None),
    "decimals": lambda X: X.map(lambda cell: None if np.isnan(cell) else Decimal(cell)),
    "categoricals": lambda X: X.astype("category"),
    "categoricals of text": lambda X: as_text(X).astype("category"),
    "columns reversed": lambda X: X.iloc[:, ::-1],
    "unused columns": with_unused,
    "spaces around names": lambda X: X.rename(columns=" {}\u00a0".format),
    "byte-order mark": lambda X: X.rename(columns={"x1": "\ufeffx1", "x2": "ï»¿x2"}),
}


@each_library
@pytest.mark.parametrize("change", FRAMES.values(), ids=FRAMES)
def test_frames_with_gaps(change, convert):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The codes of the unordered categoricals")
        assert_as_clean(convert(change(clean(gaps=True))), gaps=True)


@each_library
def test_integers_and_booleans(convert):
    X = clean().astype(int).astype({"x1": "uint8", "x2": "int8", "girl": bool})
    assert_as_clean(convert(X), gaps=False)


PANDAS_ONLY = {
    "duplicated index": lambda X: X.set_axis([5] * len(X)),
    "objects with NA": lambda X: X.astype(object).where(X.notna(), pd.NA),
    "text among numbers": lambda X: X.astype(object).where(X != 20, " 20"),
    "sparse": lambda X: X.astype(pd.SparseDtype()),
    "unused twins": lambda X: pd.concat([X, X[["x1", "x2"]].set_axis(["a", "a"], axis=1)], axis=1),
}


@pytest.mark.parametrize("change", PANDAS_ONLY.values(), ids=PANDAS_ONLY)
def test_what_only_pandas_holds(change):
    assert_as_clean(change(clean(gaps=True)), gaps=True)


ARRAYS = {
    "read-only": read_only,
    "float32": lambda X: X.to_numpy("float32"),
    "row-major": lambda X: np.ascontiguousarray(X),
    "strided": lambda X: np.repeat(X.to_numpy(), 2, axis=0)[::2],
    "objects": lambda X: X.to_numpy(object, na_value=None),
    "text": lambda X: as_text(X, " {:g}").to_numpy(str),
    "masked": lambda X: np.ma.masked_equal(X.fillna(-99).to_numpy(int), -99),
    "lists": lambda X: X.to_numpy().tolist(),
    "frame without names": lambda X: pd.DataFrame(X.to_numpy()),
}


@pytest.mark.parametrize("change", ARRAYS.values(), ids=ARRAYS)
def test_arrays(change):
    assert_as_clean(change(clean(gaps=True)), gaps=True, columns=USED)


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv], ids=["pandas", "polars"])
def test_csv_from_a_spreadsheet(read):
    text = clean(gaps=True).to_csv(index=False, lineterminator="\r\n").replace(",", ", ")
    assert_as_clean(read(io.BytesIO(text.encode("utf-8-sig"))), gaps=True)


@pytest.mark.parametrize("missing", ["two_stage", "fiml"])
def test_rows_in_another_order(missing):
    X = clean(gaps=True)
    shuffled = fit(X.sample(frac=1, random_state=0), missing=missing)
    assert_series_equal(shuffled.coef_, fit(X, missing=missing).coef_, rtol=1e-8)


def test_names_composed_or_decomposed():
    X = clean().rename(columns={"x1": unicodedata.normalize("NFD", "größe"), "x2": "速度"})
    sem = PenalizedSEM(MODEL.replace("x1", "größe").replace("x2", "速度")).fit(X)
    assert_allclose(sem.coef_, expected(False)[0], rtol=1e-9)


def test_factor_analysis_finds_its_columns_by_name():
    X = clean()[ITEMS[:6]]
    fa = SemiConfirmatoryFA({"a": ITEMS[:3], "b": ITEMS[3:6]}, lam=0.05, delta=3)
    loadings = fa.fit(X).loadings_
    assert_allclose(fa.transform(with_unused(X).iloc[:, ::-1]), fa.transform(X))
    assert_allclose(fa.fit(X.iloc[:, ::-1]).loadings_.loc[X.columns], loadings, atol=1e-4)


@each_library
@pytest.mark.parametrize("store_data", [True, False])
def test_empty_rows_are_dropped_and_counted(convert, store_data):
    X = clean().reindex([-1, *range(150), -2, -3, *range(150, 301)]).assign(id=1)
    with pytest.warns(DataWarning, match="Dropped 3 rows with no value.*not count in N"):
        sem = fit(convert(X), store_data=store_data)
    assert_series_equal(sem.coef_, expected(False)[0], rtol=1e-9)
    assert sem.fit_measures()["chisq"] == pytest.approx(fit(clean()).fit_measures()["chisq"])


def with_cell(value):
    def change(X):
        column = as_text(X[["x2"]])["x2"] if isinstance(value, str) else X["x2"]
        return X.assign(x2=column.mask(X.index == 17, value))

    return change


FAULTS = {
    "text": (with_cell("n/a"), "'x2' holds the text 'n/a', not a number.*na_values"),
    "comma": (with_cell("3,5"), "'x2' holds the text '3,5', not a number.*decimal=','"),
    "infinity": (with_cell(-np.inf), r"'x2' holds infinity \(-inf\). Replace"),
    "infinity as text": (with_cell("Inf"), "'x2' holds infinity.*Replace"),
    "huge": (with_cell(-1.79e308), "'x2' holds -1.79e.308, too large.*Replace"),
    "tiny": (lambda X: X.assign(x2=X["x2"] * 1e-80), "'x2' has values too small.*Rescale"),
    "constant": (lambda X: X.assign(x2=0.1), "'x2' is constant.*Drop it"),
    "constant with gaps": (lambda X: X.assign(x2=X["x2"].where(X["x2"] == 20)), "'x2' is const"),
    "empty": (lambda X: X.assign(x2=np.nan), "'x2' is wholly empty. Drop it"),
    "empty text": (lambda X: X.assign(x2=""), "'x2' is wholly empty. Drop it"),
    "dates": (lambda X: X.assign(x2=pd.Timestamp("2020")), "'x2' holds dates.*Convert"),
    "twins": (lambda X: X.assign(**{"x2 ": X["x1"]}), "2 columns named 'x2'. Rename or drop"),
}


@each_library
@pytest.mark.parametrize(("change", "message"), FAULTS.values(), ids=FAULTS)
def test_faults_are_named(change, message, convert):
    with pytest.raises(DataError, match=message):
        fit(convert(change(clean())))


@pytest.mark.parametrize("fault", ["text", "comma", "infinity", "constant", "empty"])
def test_faults_in_an_array_are_named(fault):
    change, message = FAULTS[fault]
    with pytest.raises(DataError, match=message):
        fit(change(clean()).to_numpy(), columns=USED)


def test_two_columns_with_one_name():
    X, names = clean().assign(more=1.0), [*USED, "x2"]
    for twins in X.set_axis(names, axis=1), pa.table(list(X.to_numpy().T), names):
        with pytest.raises(DataError, match=r"columns (named 'x2'|with one name). Rename or drop"):
            fit(twins)


@each_library
def test_names_that_miss_the_model(convert):
    with pytest.raises(ModelError, match=r"'x2'.*Did you mean 'X2'.*letter case"):
        fit(convert(clean().rename(columns={"x2": "X2"})))
    with pytest.raises(ModelError, match=r"factor 'visual'.*name of a column. Rename"):
        fit(convert(clean().assign(visual=1)))
    with pytest.raises(OptionError, match=r"factor 'x1' has the name of a column. Rename"):
        SemiConfirmatoryFA({"x1": ["x2", "x3"]}).fit(convert(clean()))


def test_an_array_is_never_matched_by_guess():
    with pytest.raises(DataError, match=r"X has no names.*columns="):
        fit(clean().to_numpy())


def test_a_file_read_with_the_wrong_separator():
    X = pd.read_csv(io.StringIO(clean().to_csv(sep=";", index=False)))
    with pytest.raises(DataError, match=r"one column 'x1;x2.*';' as the separator"):
        fit(X)


def test_a_lazy_polars_frame_is_refused():
    with pytest.raises(DataError, match=r"lazy frame. Collect it"):
        fit(pl.from_pandas(clean()).lazy())


def messages_of(X, **options):
    with pytest.warns(Warning, match=".") as caught:
        fit(X, **options)
    return " ".join(str(one.message) for one in caught if one.category is DataWarning)


@each_library
def test_linear_combinations_are_named(convert):
    X = clean().assign(x6=lambda X: X["x1"] - 2 * X["x4"])
    messages = messages_of(convert(X), max_iter=20)
    assert "columns 'x1', 'x4', 'x6' are linear combinations" in messages
    assert "Drop one of them" in messages


def test_linear_combinations_are_named_despite_gaps():
    X = clean(gaps=True).assign(x6=lambda X: X["x1"] - 2 * X["x4"])
    assert "'x1', 'x4', 'x6' are linear combinations" in messages_of(X, max_iter=20)


@each_library
@pytest.mark.parametrize("code", [-99, 999])
def test_missing_value_codes_warn(convert, code):
    messages = messages_of(convert(with_cell(code)(clean())))
    assert f"'x2' holds {code}, far outside" in messages
    assert "missing-value code. If so, replace it with NaN" in messages


@pytest.mark.parametrize("order", "CF")
def test_a_missing_value_code_in_the_last_of_many_rows(order):
    X = np.tile(clean(), (300, 1)).copy(order)
    X[-1, 4] = 999
    assert "'x5' holds 999" in messages_of(X, columns=USED, store_data=False)


def test_a_value_that_only_looks_like_a_code_does_not_warn():
    X = clean().assign(x2=lambda X: X["x2"] + 99 - X["x2"].max())
    assert fit(X).mean_["x2"] == pytest.approx(X["x2"].mean())


@pytest.mark.parametrize("options", [{}, {"missing": "fiml"}, {"ordered": ["girl"]}])
def test_the_fit_neither_writes_to_nor_shares_the_callers_data(options):
    X = clean(gaps=True).assign(w=1.0 + np.arange(301) % 2)
    array, frequency = np.ascontiguousarray(X), np.full(301, 2.0)
    array.flags.writeable = frequency.flags.writeable = False
    sem = PenalizedSEM("f =~ x1 + x2 + x3 + girl", columns=list(X), sampling_weight="w", **options)
    before = sem.fit(array, sample_weight=frequency).estimates()
    sem.transform(array), sem.score(array, sample_weight=frequency)
    array.flags.writeable = frequency.flags.writeable = True
    array[:], frequency[:] = 0, 0
    assert_frame_equal(sem.select().estimates(), before)


def test_the_rows_of_a_plain_array_are_copied():
    array = np.ascontiguousarray(clean())
    assert not np.shares_memory(fit(array, columns=USED)._fit.sample.rows.values, array)


def test_a_failed_fit_leaves_data_and_estimator_as_they_were():
    sem, X = fit(clean()), with_cell("n/a")(clean(gaps=True))
    before = X.copy()
    with pytest.raises(DataError):
        sem.fit(X)
    assert_frame_equal(X, before)
    assert_series_equal(sem.coef_, expected(False)[0])


@pytest.mark.parametrize("options", [{}, {"selector": "rbic"}, {"loss": "dwls"}])
def test_store_data_false_keeps_no_rows(options):
    sem = fit(clean(), store_data=False, **options)
    assert sem._fit.sample.rows is None
    assert_series_equal(sem.coef_, fit(clean(), **options).coef_)
    for method in lambda: sem.bootstrap(5), lambda: sem.estimates(se="sandwich"):
        with pytest.raises(OptionError, match=r"needs the data's rows.*store_data=True"):
            method()


def test_pandas_is_read_alike_without_its_private_way_to_the_columns(monkeypatch):
    X = clean(gaps=True).astype({"x1": int, "x3": "Int64"}).assign(note="text")
    coefficients, *_ = expected(True)
    monkeypatch.delattr(pd.DataFrame, "_iter_column_arrays", raising=False)
    assert_series_equal(fit(X).coef_, coefficients)
    assert_series_equal(fit(X.astype({"x3": float})).coef_, coefficients)


def test_columns_in_a_multiindex_of_one_level_are_taken_by_position(hs):
    X = hs[["x1", "x2", "x3"]]
    sem = PenalizedSEM("f =~ x1 + x2 + x3", columns=list(X))
    nested = X.set_axis([list(X)], axis=1)
    assert sem.fit(nested).score(nested) == sem.fit(X).score(X)
