"""Rows and options that a two-level model cannot take. tests/remedies follows the advice."""

import numpy as np
import pandas as pd
import pytest
from levels.cases import FB, MIMIC
from levels.data import TWO_FACTORS, load
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import DataWarning, ImproperSolutionWarning, SEMError

X = load("schools")


def fit(model=MIMIC, X=X, **options):
    return PenalizedSEM(model, **{"cluster": "school"} | options).fit(X)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"w": X["w"].mask(X.index == 5, 9)}, {}, "'w' is only at the between .* cluster 1\\."),
        ({"x": X["z"]}, {}, "'x' never varies within a cluster"),
        ({"y1": X["y1"] - X.groupby("school")["y1"].transform("mean")}, {}, "'y1' has the same"),
        ({"school": "only"}, {}, r"'school' has fewer than two clusters, .* Fit one level"),
        ({"school": X.index}, {}, "Each label in column 'school' has a single row"),
        ({"sector": X.index % 2}, {"group": "sector"}, "cluster 0 .* groups 0, 1"),
        ({"sector": X.index % 2}, {"strata": "sector"}, "cluster 0 .* strata 0, 1"),
        ({"v": 1 + X.index % 2}, {"sampling_weight": "v"}, "'v' varies within the cluster 0"),
        ({"y1": X["y1"] > 0}, {"ordered": ["y1"]}, "these are ordinal: 'y1'"),
        ({}, {"cluster": None}, "needs each row's cluster"),
        ({}, {"loss": "uls"}, "no place for this loss"),
        ({}, {"shrinkage": 0.1}, "no place for shrinkage="),
        ({}, {"covariates": "conditional"}, "no place for covariates='conditional'"),
        ({}, {"model": MIMIC.replace("~ x", "~ rv('s')*x")}, "no random slopes. Use lavaan"),
        ({}, {"model": f"{MIMIC}level: 3\n{FB}"}, "at most two levels"),
        ({}, {"model": f"{MIMIC}level: 2\n{FB}"}, "the between level has a block already"),
    ],
)
def test_the_error_names_the_fault_and_leaves_the_rows(columns, options, message):
    rows = X.assign(**columns)
    before = rows.copy()
    with pytest.raises(SEMError, match=message):
        fit(X=rows, **options)
    pd.testing.assert_frame_equal(rows, before)


def test_moments_are_refused():
    with pytest.raises(SEMError, match="needs each row's cluster"):
        PenalizedSEM(MIMIC).fit_moments(X.cov(numeric_only=True), len(X))


def test_an_unknown_level_is_refused():
    with pytest.raises(SEMError, match="no level 'top'"):
        Model(MIMIC).free("y1<->y2", level="top")


def test_a_row_without_a_cluster_is_dropped():
    rows = X.assign(school=X["school"].where(X.index > 5))
    with pytest.warns(DataWarning, match="Dropped 6 rows with no label"):
        sem = fit(X=rows)
    assert_allclose(sem.coef_, fit(X=X[6:]).coef_, atol=1e-6)
    with pytest.warns(DataWarning, match="6 rows without a label"):
        assert (np.isnan(sem.transform(rows)).all(axis=1) == (X.index < 6)).all()


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
def test_a_negative_variance_between_warns_and_can_be_bounded():
    with pytest.warns(ImproperSolutionWarning, match="negative variance in .*@between"):
        fit(TWO_FACTORS, load("faint"))
    bounded = fit(Model(TWO_FACTORS, min_variance=0), load("faint"))
    assert bounded.converged_
    assert bounded.coef_[[f"y{item}<->y{item}@between" for item in range(1, 7)]].min() == 0


def test_a_table_of_two_levels_takes_no_categories():
    with pytest.raises(SEMError, match="no ordinal columns"):
        Model(MIMIC).table(categories={"y1": 3})
