"""Effect coding only restates the factors' scales and origins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM

TEXT = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
LOADINGS, INTERCEPTS = ["x1<-f", "x2<-f", "x3<-f"], ["x1<-1", "x2<-1", "x3<-1"]
SCALAR = {"group_equal": ["loadings", "intercepts"]}


def fitted(model, X, **options):
    return PenalizedSEM(model, **{"penalty": "none"} | options).fit(X)


def test_the_factor_is_that_of_the_items_average(hs):
    coded, marked = fitted(Model(TEXT, effect_coding=True), hs).coef_, fitted(TEXT, hs).coef_
    loadings = np.append(1, marked[LOADINGS[1:]])
    assert_allclose(coded[LOADINGS], loadings / loadings.mean(), 1e-4)
    assert coded["f<-1"] == pytest.approx(hs[["x1", "x2", "x3"]].mean().mean(), 1e-5)


@pytest.mark.parametrize(
    ("coding", "model", "options"),
    [
        ("loadings", {}, {}),
        ("intercepts", {"std_lv": True}, {}),
        (True, {}, {"group": "sex", "reference_group": 2}),
        (True, SCALAR | {"group_partial": ["f=~x2", "x2~1", "x5~1"]}, {"group": "sex"}),
    ],
)
def test_the_fit_stays_as_it_is(hs, coding, model, options):
    fits = [
        fitted(Model(TEXT, effect_coding=one, **model), hs, **options) for one in (coding, False)
    ]
    assert_allclose(*(fit.fit_measures("standard")[["chisq", "df"]] for fit in fits), 1e-5)


def test_penalized_loadings_take_no_part_even_once_selected(hs):
    model = Model(TEXT + "; f =~ pen()*x9; g =~ pen()*x1", effect_coding=True)
    fit = fitted(model, hs, penalty="mcp", lam=0.05, delta=3)
    exported = fitted(fit.selected_model().to_lavaan(), hs)
    for coef in fit.coef_, fit.validate(hs).coef_, exported.coef_:
        assert coef["x9<-f"] > 0.1
        assert_allclose([coef[LOADINGS].sum(), coef[INTERCEPTS].sum()], [3, 0], atol=1e-5)


def test_penalized_increments_are_not_summed():
    model = Model(TEXT, effect_coding=True).penalize(block=["y<-f", "y<-1"], heterogeneity=True)
    table = model.table(groups=["a", "b"], reference_group="a")
    assert set(table.query("label != ''")["group"]) == {"a"}


def test_covariances_alone_code_the_loadings_without_a_warning(hs):
    sem = PenalizedSEM(Model(TEXT, effect_coding=True), penalty="none")
    coef = sem.fit_moments(hs.filter(like="x").cov(), 301).coef_
    assert coef[LOADINGS].sum() == pytest.approx(3)
