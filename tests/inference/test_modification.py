"""A modification index is the drop in chi-square of one step; near the truth, all of the drop."""

import pytest
from common import SEMI_CONFIRMATORY
from lavaan.cases import CASES
from lavaan.data import load

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import SEMWarning


def chisq(fit):
    return fit.fit_measures("standard")["chisq"]


def test_under_a_quadratic_loss_the_index_is_the_whole_drop(hs):
    model = Model("x1 ~~ x2; x2 ~~ x3")
    fit, freed = (
        PenalizedSEM(m, loss="wls", tol=1e-10).fit(hs) for m in (model, model.free("x1<->x3"))
    )
    index = fit.modification_indices().loc["x1<->x3"]
    assert index["mi"] == pytest.approx(chisq(fit) - chisq(freed))
    assert index["epc"] == pytest.approx(freed.coef_["x1<->x3"])


def test_a_fixed_intercept_stays_fixed_while_a_path_is_tried(hs):
    model = Model("x4 ~ 0*x1 + x5 + 0*1; x4 ~~ 1*x4")
    fit, freed = (PenalizedSEM(m, tol=1e-10).fit(hs) for m in (model, model.free("x4<-x1")))
    index = fit.modification_indices().loc["x4<-x1"]
    assert index["mi"] == pytest.approx(chisq(fit) - chisq(freed))


@pytest.mark.parametrize("name", ["t1<-l1", "t2<-l2"])
def test_the_indices_of_a_latent_change_model_are_near_the_drops(name):
    case = CASES["latent_change"]
    fit = case.fit()
    freed = PenalizedSEM(Model(case.text, **case.model).free(name)).fit(load(case.data))
    index = fit.modification_indices().loc[name, "mi"]
    assert index == pytest.approx(chisq(fit) - chisq(freed), rel=0.1)


def test_at_a_shrunken_point_the_index_is_that_of_the_refit(hs):
    text = "x4 ~ pen()*x5 + pen()*x6 + pen()*x2; x4 ~~ 1*x4"
    fit = PenalizedSEM(text, penalty="lasso", lam=0.3, tol=1e-10).fit(hs)
    assert fit.coef_["x4<-x2"] == 0
    ours, refit = (one.modification_indices().loc["x4<-x2"] for one in (fit, fit.validate(hs)))
    assert ours[["mi", "epc"]].tolist() == pytest.approx(refit[["mi", "epc"]].tolist())


def test_dropped_parameters_are_listed_and_selected_ones_are_not(hs):
    fit = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.14, delta=1.5).fit(hs)
    names = fit.modification_indices().index
    assert "x2<-speed" in names
    assert not names.isin(fit.coef_.index[fit.coef_ != 0]).any()


def test_a_saturated_model_has_nothing_to_free(hs):
    assert PenalizedSEM("f =~ x1 + x2 + x3").fit(hs).modification_indices().empty


@pytest.mark.parametrize("loss", ["uls", "dwls"])
def test_indices_that_are_no_chi_squares_warn(hs, loss):
    with pytest.warns(SEMWarning, match="rank"):
        PenalizedSEM("f =~ x1 + x2 + x3 + x4", loss=loss).fit(hs).modification_indices()
