import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from common import CFA, SEMI_CONFIRMATORY, with_gaps
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import DataError, DataWarning, OptionError


def fit(X, model=CFA, **options):
    return PenalizedSEM(model, group="school", **options).fit(X)


@pytest.mark.parametrize("missing", ["two_stage", "fiml"])
def test_one_group_equals_no_group(missing):
    X, options = with_gaps().assign(school="all"), {"lam": 0.1, "delta": 3, "missing": missing}
    one, none = fit(X, SEMI_CONFIRMATORY, **options), PenalizedSEM(SEMI_CONFIRMATORY, **options)
    none.fit(X)
    assert_allclose(one.estimates()[["estimate", "se"]], none.estimates()[["estimate", "se"]])
    assert_allclose(one.path_["bic"], none.path_["bic"])
    assert_allclose(one.transform(X), none.transform(X))


def test_groups_without_constraints_are_separate_fits(hs):
    sem = fit(hs.sample(frac=1, random_state=0))
    for label, rows in hs.groupby("school"):
        alone = PenalizedSEM(CFA).fit(rows)
        assert_allclose(sem.loadings_.loc[label], alone.loadings_, atol=1e-5)
        assert_allclose(sem.score_samples(rows), alone.score_samples(rows), atol=1e-4)


LABELS = {
    "integers": lambda labels: labels,
    "floats": lambda labels: labels.astype(float),
    "nullable": lambda labels: labels.astype("Int64"),
    "text": lambda labels: labels.astype(str),
    "text with spaces": lambda labels: labels.astype(str) + np.where(labels.index % 2, " ", ""),
    "categorical": lambda labels: labels.astype(pd.CategoricalDtype([10, 5, 2])),
    "ordered": lambda labels: labels.astype(pd.CategoricalDtype([2, 10], ordered=True)),
}


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("change", LABELS.values(), ids=LABELS)
def test_labels_of_any_type(hs, change, convert):
    numbers = hs["school"].map({"Grant-White": 2, "Pasteur": 10}).astype(int)
    model = "visual =~ x1 + x2 + x3"
    plain, sem = fit(hs, model), fit(convert(hs.assign(school=change(numbers))), model)
    assert [name.rpartition("/")[2] for name in sem.coef_.index[[0, -1]]] == ["2", "10"]
    assert_allclose(sem.coef_, plain.coef_)
    assert_allclose(sem.transform(hs.assign(school=numbers)), plain.transform(hs))


def test_a_label_stored_both_as_number_and_as_text_is_one_group(hs):
    mixed = [str(sex) if at % 2 else sex for at, sex in enumerate(hs["sex"])]
    assert_allclose(fit(hs.assign(school=mixed)).coef_, fit(hs.assign(school=hs["sex"])).coef_)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_rows_without_a_label_are_dropped_and_counted(hs, convert):
    X = hs.assign(w=1.0)
    X.loc[[3, 200], "school"], X.loc[7, "school"], X.loc[3, "w"] = None, " ", np.nan
    with pytest.warns(DataWarning, match="Dropped 3 rows with no label in the group column 'sch"):
        sem = fit(convert(X), sampling_weight="w")
    assert_frame_equal(sem.estimates(), fit(hs.drop([3, 7, 200])).estimates())


@pytest.mark.parametrize(
    ("value", "message"),
    [(2.0, "'x2' is constant in group 'Pasteur'"), (np.nan, "'x2' is wholly empty in group 'Pas")],
)
def test_a_column_that_fails_in_one_group(hs, value, message):
    hs.loc[hs["school"] == "Pasteur", "x2"] = value
    with pytest.raises(DataError, match=f"{message}.*merge groups"):
        fit(hs)


def test_a_group_too_small(hs):
    hs.loc[0, "school"] = "Pasteru"
    with pytest.raises(DataError, match=r"Too few rows to fit in group 'Pasteru'.*merge it"):
        fit(hs)
    hs.loc[:4, "school"] = "Pasteru"
    with pytest.warns(Warning, match=".") as caught:
        fit(hs, max_iter=5)
    message = " ".join(str(one.message) for one in caught)
    assert "in group 'Pasteru' is singular: there are 5 rows" in message
    assert "Merge the group" in message


def test_a_column_of_identifiers_is_no_group(hs):
    X = hs.loc[np.arange(2000) % 301].assign(school=range(2000))
    with pytest.raises(DataError, match=r"Too many groups.*'school'"):
        fit(X)


@pytest.mark.parametrize("method", ["score", "score_samples", "transform"])
def test_a_label_first_seen_after_the_fit(hs, method):
    with pytest.raises(DataError, match=r"'school' holds the group 'Eton'.*not seen.*Recode"):
        getattr(fit(hs), method)(hs.assign(school="Eton"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference_group": "Eton"}, "'Eton' is not a group. Choose one of 'Grant-White', 'Past"),
        ({"group_order": ["Pasteur"]}, "must list each group once: 'Grant-White', 'Pasteur'"),
        ({"group": None, "reference_group": "Pasteur"}, "reference_group needs groups"),
        ({"group": ["Pasteur"] * 301}, "must name one column of X"),
    ],
)
def test_group_options(hs, options, message):
    with pytest.raises(OptionError, match=message):
        PenalizedSEM(CFA, **{"group": "school"} | options).fit(hs)


def test_group_order_decides_what_a_vector_prefix_means(hs):
    sem = fit(hs, "f =~ x1 + c(0.5, 0.7) * x2 + x3", group_order=["Pasteur", "Grant-White"])
    assert sem.loadings_.xs("x2", level=1)["f"].to_dict() == {"Pasteur": 0.5, "Grant-White": 0.7}


def test_the_invariance_example_of_huang_2020(hs):
    model = (
        Model(
            """1 * x1 + x2 + x3 <=: visual
            1 * x4 + x5 + x6 <=: textual
            1 * x7 + x8 + x9 <=: speed"""
        )
        .penalize(block=["y<-f", "y<-1"], group="Grant-White", heterogeneity=True)
        .free(block="f<-1", group="Grant-White")
    )
    table = fit(hs, model, reference_group="Pasteur", selector="hbic").estimates()
    found = table[(table["status"] == "penalized") & (table["estimate"] != 0)]
    assert list(found.index) == ["x3<-1/Grant-White", "x7<-1/Grant-White"]
    assert (found["estimate"] < -0.3).all()
