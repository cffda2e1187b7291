import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS
from lavaan.data import load
from lavaan.ladders import FIVE, LADDERS, OCCASIONS, ONE, REPEATED, long, wide
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skpsem import Model, PenalizedSEM, invariance_table
from skpsem.exceptions import DataError, DataWarning, ModelError, OptionError

RECORDED = json.loads((Path(__file__).parent.parent / "lavaan" / "ladders.json").read_text())
MIXED = (2, 0, 5, 3, 2)
ORDERED = ["y1", "y3", "y4", "y5"]


@pytest.mark.parametrize("name", LADDERS)
def test_figures_equal_those_of_semtools_and_lavaan(name):
    text, rows, options = LADDERS[name]
    ours, theirs = invariance_table(text, rows(), **options), pd.DataFrame(RECORDED[name]).T
    assert ours.index[ours["df_diff"] != 0].tolist() == theirs.index.tolist()
    # The known differences from lavaan: scores centred within groups, and mixed columns' divisors.
    if name == "fiml":
        theirs = theirs[["df", "chisq", "cfi", "rmsea", "srmr"]]
    if name == "mixed":
        theirs = theirs.drop(columns="srmr")
    rtol = 5e-3 if name == "mixed" else 1e-3
    assert_allclose(ours.loc[theirs.index, theirs.columns], theirs, rtol=rtol, atol=2e-4)


def test_binary_loadings_are_not_tested_alone():
    table = invariance_table(ONE, long((2,) * 5), group="g", ordered=FIVE)
    assert table["df"].to_dict() == {"configural": 15, "metric": 15, "scalar": 21, "strict": 31}
    assert table.loc["metric", "chisq"] == pytest.approx(table.loc["configural", "chisq"])
    assert table["pvalue"].isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize("categories", [MIXED, (2, 2, 2, 2, 2), (2, 2, 3, 2, 2)])
def test_no_marker_parameterization_or_first_group_matters(categories):
    X, ordered = long(categories), [y for y, count in zip(FIVE, categories, strict=True) if count]
    table = invariance_table(ONE, X, group="g", ordered=ordered)
    assert table["pvalue"].min() > 0.05
    for model, order in [
        ("f =~ y3 + y2 + y1 + y4 + y5", None),
        (Model(ONE, std_lv=True, parameterization="theta"), [2, 0, 1]),
    ]:
        other = invariance_table(model, X, group="g", ordered=ordered, group_order=order)
        assert_allclose(other, table, rtol=1e-3, atol=1e-4)


def test_the_level_that_fails_is_the_one_rejected():
    X = long(MIXED, 1500)
    shifted = X.assign(y2=X["y2"] + 0.3 * (X["g"] == 1))
    table = invariance_table(ONE, shifted, group="g", ordered=ORDERED)
    assert table.index[table["pvalue"] < 0.01].tolist() == ["scalar"]
    freed = invariance_table(ONE, shifted, group="g", ordered=ORDERED, partial="y2 ~ 1")
    assert (table["df"] - freed["df"]).tolist() == [0, 0, 0, 2, 2]
    assert freed["pvalue"].min() > 0.01


@pytest.mark.parametrize(
    ("partial", "fewer_df"),
    [
        (["y3|t1"], [0, 2, 2, 2, 2]),
        (["y4<-f"], [0, 0, 2, 2, 2]),
        (["y5<-f"], [0, 0, 0, 2, 2]),
        (["y5|t1"], [0, 0, 0, 2, 2]),
        (["y4<-1", "y4<->y4"], [0, 0, 0, 2, 4]),
    ],
)
def test_each_exception_frees_one_parameter_in_each_later_group(partial, fewer_df):
    options = {"group": "g", "ordered": ORDERED, "test": "satorra_bentler"}
    tables = [invariance_table(ONE, long(MIXED), partial=p, **options) for p in ((), partial)]
    assert (tables[0]["df"] - tables[1]["df"]).tolist() == fewer_df


@pytest.mark.parametrize("group", [0, 1])
def test_a_group_that_lacks_categories(group):
    X = long((5,) * 5).copy()
    X.loc[X["g"] == group, "y2"] = X["y2"].clip(1, 2)
    with pytest.warns(DataWarning, match="'y2' lacks the categories 0, 3, 4") as caught:
        table = invariance_table(ONE, X, group="g", ordered=FIVE)
    assert len(caught) == 1
    # In that group the item is binary.
    assert table["df_diff"].tolist()[1:] == [20 - 2, 8 - 1, 8, 10]
    assert table["pvalue"].min() > 0.01


def test_a_group_in_which_an_item_is_constant():
    X = long((5,) * 5)
    X = X.assign(y1=X["y1"].mask(X["g"] == 1, 2))
    with pytest.warns(DataWarning, match="'y1' has only the category 2") as caught:
        table = invariance_table("f =~ y2 + y1 + y3 + y4 + y5", X, group="g", ordered=FIVE)
    assert len(caught) == 1
    assert table["df"].tolist() == [12, 30, 37, 44, 53]


def test_an_occasion_that_lacks_a_category_keeps_its_thresholds_in_place():
    X = wide((5,) * 5)
    X = X.assign(y2_0=X["y2_0"].clip(lower=1), y3_1=X["y3_1"].replace(3, 2))
    table = invariance_table(ONE, X, occasions=OCCASIONS, ordered=REPEATED)
    assert table["df_diff"].tolist()[1:] == [20 - 2, 8, 8, 10]
    assert table["pvalue"].min() > 0.01
    words = X.apply(lambda c: pd.Categorical.from_codes(c, [*"edcba"], ordered=True))
    assert_allclose(invariance_table(ONE, words, occasions=OCCASIONS), table)


def test_labels_and_residual_covariances_hold_within_each_occasion():
    text = "f =~ y1 + a * y2 + a * y3 + `y4` + start(1) * y5; y1 ~~ y2; b := 2 * a"
    tables = [invariance_table(one, wide(), occasions=OCCASIONS) for one in (ONE, text)]
    assert (tables[1]["df"] - tables[0]["df"]).tolist() == [0, -2, -2, -2]


def test_a_higher_factor_frees_no_mean_twice():
    table = invariance_table(CFA + "g =~ visual + textual + speed", load("hs"), group="sex")
    assert table["df"].tolist() == [48, 56, 62, 71]


def test_weights_and_other_keywords_pass_through():
    X, options = load("weighted_gaps"), {"sampling_weight": "w", "missing": "fiml"}
    counts = np.arange(len(X)) % 2 + 1
    table = invariance_table(CFA, X, group="school", sample_weight=counts, **options)
    metric = PenalizedSEM(Model(CFA, group_equal="loadings"), group="school", **options)
    measures = metric.fit(X, sample_weight=counts).fit_measures()
    names = measures.index.intersection(table.columns).drop("pvalue")
    assert_allclose(table.loc["metric", names], measures[names], rtol=1e-5)
    plain = invariance_table(CFA, load("hs"), group="school", test="standard")
    assert_allclose(plain["chisq_diff"], plain["chisq"].diff())
    assert "chisq_scaled" not in plain


def test_a_row_that_does_not_converge_is_passed_over():
    # All these items are cut at the same quantile.
    with pytest.warns(ConvergenceWarning, match="at 'scalar'.*Binary items"):
        table = invariance_table(CFA, load("binary"), group="school", ordered=ITEMS, max_iter=40)
    assert table.loc["scalar"].drop("df").isna().all()
    assert table.loc["strict", "df_diff"] == 12


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"group": None}, OptionError, "exactly one of"),
        ({"occasions": OCCASIONS}, OptionError, "exactly one of"),
        ({"reference_group": 0}, OptionError, "got 'reference_group'"),
        ({"orderd": FIVE}, OptionError, "Did you mean 'ordered'"),
        ({"partial": "y1<->y2"}, ModelError, "which is no loading"),
        ({"model": "y1 ~ y2"}, ModelError, "needs factors"),
        ({"X": long().assign(g=1)}, DataError, "only one group"),
        ({"group": None, "occasions": [1, 2]}, OptionError, "must be a dict"),
        ({"group": None, "occasions": {1: {}, 2: {}}}, OptionError, "no column for 'y1'"),
        ({"group": None, "occasions": dict.fromkeys("ab", OCCASIONS[0])}, OptionError, "than once"),
    ],
)
def test_faults_are_named(options, error, message):
    with pytest.raises(error, match=message):
        invariance_table(**{"model": ONE, "X": long(), "group": "g"} | options)
