"""A column that one group was not given, under FIML. The figures are lavaan 0.6.14's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import DataError, IdentificationWarning

TEXT = "f =~ x1 + x2 + x3 + x9"
TIED = ["loadings", "intercepts", "residuals"]
OPTIONS = {"missing": "fiml", "group": "school", "group_order": ["Pasteur", "Grant-White"]}


@pytest.fixture
def X(hs):
    return hs.assign(x2=hs["x2"].mask(hs["school"] == "Pasteur"))


def test_groups_with_all_parameters_equal_are_one_group_with_gaps(X):
    model = Model(TEXT, group_equal=[*TIED, "means", "lv.variances"])
    fit, one = PenalizedSEM(model, **OPTIONS).fit(X), PenalizedSEM(TEXT, missing="fiml").fit(X)
    found = fit.estimates().loc["x2<-f/Pasteur", ["estimate", "se"]]
    assert_allclose(found.astype(float), [0.730, 0.175], atol=5e-4)
    measures = fit.fit_measures()[["logl", "unrestricted_logl", "npar", "df"]]
    assert_allclose(measures, [-1509.851, -811.621 - 683.589, 12, 14 + 9 - 12], atol=2e-3)
    assert_allclose(fit.transform(X), one.transform(X), atol=1e-4)
    assert_allclose(fit.score_samples(X), one.score_samples(X), atol=1e-4)


@pytest.mark.parametrize("text", [TEXT, "f =~ x2 + x1 + x3 + x9"])
def test_untied_groups_add_up_to_their_own_fits(X, text):
    with pytest.warns(IdentificationWarning, match="x2<->x2/Pasteur"):
        fit = PenalizedSEM(text, **OPTIONS).fit(X)
    names = ["chisq", "df", "npar", "baseline_chisq", "baseline_df", "chisq_scaled"]
    expected = [5.533, 2, 12 + 9, 109.908 + 55.692, 6 + 3, 7.011]
    assert_allclose(fit.fit_measures()[names], expected, atol=2e-3)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
def test_each_group_may_lack_another_column(X):
    X["x3"] = X["x3"].mask(X["school"] != "Pasteur")
    model = Model(TEXT + " + x8", group_equal=TIED).penalize("x8<->x9")
    fits = [
        PenalizedSEM(model, lam=[0.01, 1], delta=np.inf, standardize=True, **OPTIONS).fit(rows)
        for rows in (X, X.assign(x2=1000 * X["x2"] + 1e5))
    ]
    assert fits[0].path_["df"].tolist() == [2 * 14 - 17, 2 * 14 - 19]
    assert_frame_equal(*(fit.path_[["loss", "df"]] for fit in fits), rtol=1e-4)


def test_the_other_methods_for_gaps_point_to_fiml(X):
    with pytest.raises(DataError, match=r"wholly empty in group 'Pasteur'. Use missing='fiml'"):
        PenalizedSEM(TEXT, group="school").fit(X)


def test_a_column_that_no_group_has_is_refused(X):
    with pytest.raises(DataError, match="'x2' is wholly empty"):
        PenalizedSEM(TEXT, **OPTIONS).fit(X.assign(x2=np.nan))


def test_no_report_shows_the_moments_that_stand_in(X):
    with pytest.warns(IdentificationWarning):
        fit = PenalizedSEM(TEXT, **OPTIONS).fit(X)
    measures = fit.fit_measures()
    assert measures["srmr"] == pytest.approx(0.033812 * 145 / 301, abs=1e-5)
    assert np.isnan(measures["cfi_robust"])
    for table in fit.inspect("sample_cov"), fit.residuals(), fit.residuals("standardized"):
        is_blank = table.isna().all(axis=1)
        assert table.index[is_blank].tolist() == [("Pasteur", "x2")]


@pytest.mark.parametrize(("text", "auxiliary"), [(TEXT, "x4"), ("f =~ x1 + x3 + x9", "x2")])
def test_auxiliary_columns_do_not_warn_of_identification(X, text, auxiliary):
    fit = PenalizedSEM(Model(text, group_equal=TIED), auxiliary=auxiliary, **OPTIONS).fit(X)
    assert np.isfinite(fit.estimates().query("status == 'free'")["se"]).all()


def test_the_baseline_does_not_count_an_unobserved_pair_of_predictors(X):
    with pytest.warns(IdentificationWarning):
        fit = PenalizedSEM("x1 ~ x2 + x3", **OPTIONS).fit(X)
    assert fit.fit_measures()[["df", "baseline_df"]].tolist() == [0, 2 + 1]
