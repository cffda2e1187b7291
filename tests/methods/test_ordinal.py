from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from common import CFA, ITEMS, with_ordinal
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import DataError, DataWarning, ModelError, OptionError

MODEL = "visual =~ x1 + x2 + x3; speed =~ x7 + x8 + x9"
SIX = ITEMS[:3] + ITEMS[6:]
WORDS = ["never", "at times", "often"]


def items():
    X = with_ordinal()[SIX].astype(float)
    X.iloc[::9, 1] = np.nan
    return X


def fit(X, model=MODEL, ordered=SIX, **options):
    return PenalizedSEM(model, ordered=ordered, **options).fit(X)


@cache
def expected():
    sem = fit(items())
    return sem.coef_, sem.transform(items()), sem.score(items())


def relabel(X, labels, levels=None):
    X = X.apply(lambda column: column.map(dict(zip([1, 2, 3], labels, strict=True))))
    return X if levels is None else X.astype(pd.CategoricalDtype(levels, ordered=True))


def in_arrow(X):
    return pa.Table.from_pandas(relabel(X, WORDS, WORDS))


CODES = {
    "from zero": (lambda X: X - 1, SIX),
    "uneven": (lambda X: relabel(X, [10, 20, 40]), SIX),
    "halves": (lambda X: relabel(X, [-0.5, 0, 0.5]), SIX),
    "numbers as text": (lambda X: relabel(X, ["2", " 10", "100"]), SIX),
    "words": (lambda X: relabel(X, WORDS, WORDS), None),
    "unused levels": (lambda X: relabel(X, WORDS, ["no", *WORDS[:2], "so so", WORDS[2]]), None),
    "falling numbers": (lambda X: relabel(X, [3, 2, 1], [3, 2, 1]), None),
    "intervals": (lambda X: X.apply(pd.cut, bins=[0, 1, 2, 3]), None),
    "polars enums": (lambda X: pl.from_pandas(relabel(X, WORDS)).cast(pl.Enum(WORDS)), None),
    "arrow dictionaries": (in_arrow, None),
    "arrow in pandas": (lambda X: in_arrow(X).to_pandas(types_mapper=pd.ArrowDtype), None),
}


@pytest.mark.parametrize(("change", "ordered"), CODES.values(), ids=CODES)
def test_the_codes_are_no_matter(change, ordered):
    X, (coef, scores, score) = change(items()), expected()
    sem = fit(X, ordered=ordered)
    assert_series_equal(sem.coef_, coef, rtol=1e-9)
    assert_allclose(sem.transform(X), scores, atol=1e-9)
    assert sem.score(X) == pytest.approx(score)


def test_binary_codes_are_no_matter():
    X = with_ordinal()[SIX] > 1
    assert_series_equal(fit(X).coef_, fit(X.astype(int)).coef_)
    assert_series_equal(fit(X).coef_, fit(X + 1.0).coef_)


def test_a_given_list_is_the_whole_list():
    sem = fit(relabel(items(), [1, 2, 3], [1, 2, 3]), ordered=[])
    assert_series_equal(sem.coef_, fit(items(), ordered=None).coef_)


def test_a_category_that_only_dropped_rows_have_is_dropped_too():
    X = items()
    X.loc[0, "x1"] = 0
    sem = PenalizedSEM(MODEL, ordered=SIX).fit(X, sample_weight=X.index > 0)
    assert_frame_equal(sem.estimates(), fit(X[1:]).estimates())


@pytest.mark.parametrize("dtype", [object, "category"])
def test_text_needs_an_order_that_only_the_user_can_give(dtype):
    X = relabel(items(), WORDS).astype(dtype)
    with pytest.raises(DataError, match=r"'x1' holds text.*pd.Categorical\(") as error:
        fit(X)
    message = str(error.value)
    code = message[message.index("X['x1'] =") : message.index("ordered=True)")]
    assert all(repr(word) in message and word not in code for word in WORDS)
    for name in SIX:
        X[name] = pd.Categorical(X[name], WORDS, ordered=True)
    assert_series_equal(fit(X).coef_, expected()[0])


@pytest.mark.parametrize(
    ("cut", "message"),
    [(True, "have empty cells in their cross-table"), (False, "are almost perfectly associated")],
)
def test_extreme_tables_give_finite_estimates_and_a_warning(cut, message):
    X = items()
    X["x3"] = X["x1"]
    if cut:
        X["x1"], X["x3"] = X["x1"] > 1, X["x3"] > 2
    with pytest.warns(Warning, match=".") as caught:
        sem = fit(X)
    assert any(f"'x1 & x3' {message}" in str(one.message) for one in caught)
    assert np.isfinite(sem.coef_).all()


def test_faults_are_named(hs):
    X = items().assign(school=hs["school"])
    for column, options, message in [
        (X["school"] == "Pasteur", {"group": "school"}, "'x3' has only one category in each group"),
        (2, {}, "'x3' has only one category, 2. Drop"),
        (np.nan, {}, "'x3' is wholly empty. Drop"),
        (X["x3"].where(X.index < 99), {"group": "school"}, "'x3' is wholly empty in group 'Gra"),
        (hs["x3"], {}, "'x3' is marked as ordered.*looks continuous.*Leave it out"),
    ]:
        with pytest.raises(DataError, match=message):
            fit(X.assign(x3=column), **options)


def test_a_missing_value_code_among_the_categories():
    X = items()
    X.loc[::4, "x1"] = 99
    with pytest.warns(DataWarning, match="'x1' holds 99, far outside"):
        fit(X)


def test_new_rows_are_scored_with_the_fitted_categories():
    X = relabel(items(), WORDS, WORDS)
    sem, is_often = fit(X), (X["x1"] == "often").to_numpy()
    assert_allclose(sem.transform(X[is_often].astype(object)), expected()[1][is_often], atol=1e-7)
    with pytest.raises(DataError, match=r"'x1' holds the category 'always'.*knows 'never'"):
        sem.score(X.assign(x1="always"))


def test_drawn_rows_have_the_fitted_categories():
    X = relabel(items(), WORDS, WORDS)
    drawn = fit(X).sample(20_000, random_state=0)["x1"]
    assert list(drawn.cat.categories) == WORDS
    shares = [column.value_counts(normalize=True, sort=False) for column in (drawn, X["x1"])]
    assert_allclose(*shares, atol=0.015)


def test_stating_some_thresholds_keeps_the_rest():
    assert_series_equal(fit(items(), MODEL + "; x1 | t2").coef_, expected()[0], check_like=True)
    table = fit(items(), MODEL + "; x1 | -0.4 * t1").estimates()
    assert table.loc["x1|t1", "estimate"] == -0.4
    assert table.loc["x1|t2", "estimate"] == pytest.approx(expected()[0]["x1|t2"])


@pytest.mark.parametrize("line", ["x1 ~~ 0.5 * x1", "x1 ~~ a * x1; x2 ~~ a * x2", "x1 | t3"])
def test_what_the_parameterization_cannot_honour_is_refused(line):
    with pytest.raises(ModelError, match="x1"):
        fit(items(), f"{MODEL}; {line}")


@pytest.mark.parametrize("reverse", [False, True])
def test_the_marker_changes_neither_convergence_nor_chi_square(reverse):
    X = items().assign(x2=4 - items()["x2"]) if reverse else items()
    models = [MODEL, "visual =~ x2 + x1 + x3; speed =~ x9 + x8 + x7", Model(MODEL, std_lv=True)]
    measures = [fit(X, model).fit_measures()[["chisq", "chisq_scaled"]] for model in models]
    assert_allclose(measures[1:], [measures[0]] * 2, rtol=1e-6)


@pytest.mark.parametrize("options", [{"loss": "ml"}, {"missing": "fiml"}, {"auxiliary": "more"}])
def test_what_assumes_continuous_columns_is_refused(options):
    with pytest.raises(OptionError, match="ordinal"):
        fit(items().assign(more=range(301)), **options)


def test_columns_that_were_ordinal_by_type_stay_so():
    codes = with_ordinal()[ITEMS]
    sem = PenalizedSEM(CFA).fit(codes.astype(pd.CategoricalDtype([1, 2, 3], ordered=True)))
    assert_allclose(sem.validate(codes).coef_, sem.coef_, atol=1e-6)
    assert sem.sample(5)["x1"].cat.ordered
