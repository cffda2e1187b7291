"""Each kind of model and report gives a Dask frame the result in memory, or says why it cannot."""

import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, CFA, ITEMS
from numpy.testing import assert_allclose
from sklearn.base import clone

from skpsem import (
    MeasurementInvariance,
    Model,
    PenalizedSEM,
    SemiConfirmatoryFA,
    invariance_table,
)
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, OptionError

dd = pytest.importorskip("dask.dataframe")

X = load_holzinger_swineford()
TEXTUAL = "f =~ x4 + x5 + x6"
DOUBTFUL = CFA + "\nvisual =~ pen() * x9 + pen() * x4"
SMALL = {"n_lams": 6, "n_deltas": 2, "random_state": 0}
OCCASIONS = {at: dict(zip("abc", ITEMS[at : at + 3], strict=True)) for at in (0, 3)}


def sem(model=DOUBTFUL, **options):
    return PenalizedSEM(model, **SMALL | options)


def lazy(rows=X):
    return dd.from_pandas(rows, npartitions=3)


def assert_same(found, expected):
    found, expected = (pd.DataFrame(one).select_dtypes("number") for one in (found, expected))
    assert np.isfinite(expected.to_numpy(float)).any()
    assert_allclose(found, expected, 1e-5, 1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        sem(selector="fdr"),
        sem(refine=True, penalty="log_sum"),
        sem(Model(TEXTUAL).penalize("x5<-f", "x6<-f", target=1, together=True)),
        sem(Model(TEXTUAL).penalize_differences(block="y<-f", across="groups"), group="school"),
        sem(Model.mediation("x1", ["x2", "x4", "x6"], "x5"), penalty="capped_l1"),
        sem("efa(e)*f + efa(e)*g =~ x1 + x2 + x3 + x4 + x5 + x6"),
        sem(f"{TEXTUAL}; f ~ x1 + pen() * x7 + x1:x7", covariates="conditional"),
        sem(f"c <~ x1 + x2 + x3; {TEXTUAL}; f ~ c"),
        sem(Model(TEXTUAL, effect_coding=True), missing_values=[2.0], missing="fiml"),
        sem(f"group: Pasteur\n{TEXTUAL}\ngroup: Grant-White\n{TEXTUAL} + x1", group="school"),
        SemiConfirmatoryFA("auto", orient="majority", **SMALL),
        MeasurementInvariance(TEXTUAL + " + x1", group="school", **SMALL),
        MeasurementInvariance(TEXTUAL + " + x1", group="school", method="alignment", **SMALL),
        MeasurementInvariance("f =~ a + b + c", occasions=OCCASIONS, method="alignment", **SMALL),
    ],
)
def test_fits(estimator):
    rows = X[ITEMS] if isinstance(estimator, SemiConfirmatoryFA) else X
    found = clone(estimator).fit(lazy(rows))
    expected = clone(estimator).set_params(store_data=False).fit(rows)
    assert_same(found.estimates(), expected.estimates())
    assert found.score(lazy(rows)) == pytest.approx(expected.score(rows))
    if len(expected.get_feature_names_out()):
        assert_same(found.transform(lazy(rows)).compute(), expected.transform(rows))


@pytest.fixture(scope="module")
def fits():
    fa = SemiConfirmatoryFA(ANCHORS, **SMALL)
    return clone(fa).fit(lazy(X[ITEMS])), fa.set_params(store_data=False).fit(X[ITEMS])


@pytest.mark.parametrize(
    "report",
    [
        lambda fit: fit.average().estimates(),
        lambda fit: fit.estimates(inference="decorrelated"),
        lambda fit: fit.reliability(level=0.95),
        lambda fit: fit.discriminant_validity(level=0.95),
        lambda fit: fit.table("loadings", intervals=True).frame,
        lambda fit: fit.fit_measures(),
        lambda fit: fit.rotated().estimates(),
    ],
)
def test_reports(fits, report):
    assert_same(*map(report, fits))


def test_the_ladder_of_invariance():
    found = invariance_table(TEXTUAL, lazy(), group="school")
    assert_same(found["chisq"], invariance_table(TEXTUAL, X, group="school")["chisq"])


def test_routes():
    fit = sem(Model.mediation("x1", ["x4", "x6"], "x5"), store_data=False)
    assert_same(*(fit.fit(rows).effects(specific=True) for rows in (lazy(), X)))


def test_lazy_scores_do_not_go_back_to_the_columns(fits):
    with pytest.raises(DataError, match=r"Collect it first.*inverse_transform"):
        fits[0].inverse_transform(fits[0].transform(lazy(X[ITEMS])))


@pytest.mark.parametrize(
    "estimator",
    [
        sem(cluster="agemo"),
        sem(strata="school"),
        sem(f"level: 1\n{TEXTUAL}\nlevel: 2\n{TEXTUAL}", cluster="agemo"),
        sem(ordered=True),
        sem(f"{TEXTUAL}; f ~ x1", ordered={"x4": range(7)}),
        MeasurementInvariance(TEXTUAL, group="school", ordered=True),
    ],
)
def test_refusals(estimator):
    with pytest.raises(OptionError, match=r"needs the data's rows.*Dask"):
        estimator.fit(lazy())
