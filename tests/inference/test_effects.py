import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import ModelError, SEMWarning

CHAIN = """
    x4 ~ a*x1; x5 ~ b*x4 + c*x1; x6 ~ d*x5 + e*x4 + f*x1
    direct := f; indirect := a*b*d + a*e + c*d; total := direct + indirect
"""


def assert_defined(fit, name, kinds):
    effect, defined = fit.effects().loc[name], fit.estimates()
    for kind in kinds:
        ours = effect[[kind, *(f"{kind}_{c}" for c in ("se", "p_value", "lower", "std_all"))]]
        theirs = defined.loc[kind, ["estimate", "se", "p_value", "lower", "std_all"]]
        assert_allclose(ours.astype(float), theirs.astype(float), rtol=1e-8, atol=1e-14)


def test_effects_equal_defined_parameters(hs):
    assert_defined(PenalizedSEM(CHAIN).fit(hs), "x6<-x1", ["direct", "indirect", "total"])


@pytest.mark.parametrize("penalty", ["lasso", "ridge"])
def test_effects_at_a_penalized_point(hs, penalty):
    fit = PenalizedSEM(CHAIN + "x6 ~ pen()*x2 + pen()*x7", penalty=penalty, lam=0.1).fit(hs)
    assert_defined(fit, "x6<-x1", ["indirect", "total"])
    assert ("x6<-x7" in fit.effects().index) == (fit.coef_["x6<-x7"] != 0)


def test_a_dropped_direct_effect_has_no_error_as_in_the_estimates(hs):
    fit = PenalizedSEM("x4 ~ x1; x5 ~ x4 + pen()*x1", penalty="lasso", lam=5.0).fit(hs)
    effect = fit.effects().loc["x5<-x1"]
    assert effect["direct"] == 0
    assert effect[["direct_se", "direct_lower", "direct_upper"]].isna().all()
    assert effect["total_se"] == effect["indirect_se"] > 0


def test_effects_through_a_loop(hs):
    text = "x4 ~ a*x9 + c*x5; x9 ~ b*x4 + x8; total := c*b / (1 - a*b)"
    assert_defined(PenalizedSEM(text).fit(hs), "x9<-x5", ["total"])


def test_a_loop_that_amplifies_itself_is_refused(hs):
    fit = PenalizedSEM("x4 ~ 2*x9 + x5; x9 ~ 0.8*x4 + x8").fit(hs)
    with pytest.raises(ModelError, match="amplifies"):
        fit.effects()


def test_effects_under_a_reference_group_are_totals(hs):
    estimator = PenalizedSEM("x4 ~ x1; x5 ~ x4 + x1", group="school", tol=1e-9)
    apart = estimator.fit(hs).effects().select_dtypes("number")
    totals = estimator.set_params(reference_group="Pasteur").fit(hs).effects()
    assert_allclose(totals[apart.columns], apart, atol=1e-7)


def test_a_model_without_paths_has_no_effects(hs):
    assert PenalizedSEM("x1 ~~ x2").fit(hs).effects().empty


def test_an_effect_through_a_dropped_path_is_not_known_to_be_zero(hs):
    text = "x4 ~ a*pen()*x7; x5 ~ b*x4 + c*x7; ab := a*b; total := c + ab"
    fit = PenalizedSEM(Model(text, defaults="sem"), penalty="lasso", lam=5).fit(hs)
    errors, effects = fit.estimates()["se"], fit.effects()
    assert np.isnan(errors["ab"])
    assert errors["total"] == pytest.approx(errors["x5<-x7"])
    assert np.isnan(effects.loc["x5<-x7", "indirect_se"])
    assert effects.loc["x5<-x4", "indirect_se"] == 0  # the model has no such route
    with pytest.warns(
        SEMWarning, match="set 'x4<-x7' to zero.*, and this test takes that as known"
    ):
        fit.wald_test("a == b")
