"""Standard errors against closed forms, the jackknife's limit and invariances."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import IdentificationWarning, OptionError, SEMWarning

SLOPES = ["x4<-x1", "x4<-x2", "x4<-x3"]
PENALIZED_REGRESSION = "x4 ~ pen()*x1 + pen()*x2 + pen()*x3; x4 ~~ 1*x4"
SMALL = Model("f =~ x4 + x5 + x6 + pen()*x1; f ~ x2; x4 ~ 0.5*1; f ~ 1; x5 ~ 0*1", defaults="sem")


def sem(model, **options):
    return PenalizedSEM(model, **({"penalty": "none", "tol": 1e-10} | options))


def test_a_regressions_sandwich_is_whites(hs):
    design = np.column_stack([hs[ITEMS[:3]], np.ones(len(hs))])
    influence = np.linalg.pinv(design)
    residuals = hs["x4"].to_numpy() - design @ influence @ hs["x4"].to_numpy()
    fit, names = sem("x4 ~ x1 + x2 + x3").fit(hs), [*SLOPES, "x4<-1"]
    assert_allclose(fit.vcov().loc[names, names], influence * residuals**2 @ influence.T, 1e-6)
    classical = influence @ influence.T * residuals.var()
    assert_allclose(fit.vcov("expected").loc[names, names], classical, 1e-6)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "lasso", "lam": 0.05},
        {"penalty": "elastic_net", "lam": 0.1},
        {"penalty": "lasso", "lam": 0.05, "missing": "fiml"},
        {"penalty": "lasso", "lam": 0.05, "missing": "two_stage"},
        {"penalty": "ridge", "lam": 0.3, "loss": "uls"},
    ],
    ids=str,
)
def test_the_sandwich_is_the_variance_of_the_rows_influence(hs, options):
    """The infinitesimal jackknife, by refitting. Twelve distinct rows keep that short."""
    X = hs[:12].assign(x5=hs["x5"].where((hs.index != 3) | ("missing" not in options)))
    model, weights, step = (
        Model("f =~ x4 + x5 + pen()*x6; x4 ~ 0*1; f ~ 1; x5 ~ 1*1", defaults="sem"),
        np.full(12, 50.0),
        0.02,
    )
    estimator = sem(model, **options)
    errors = estimator.fit(X, sample_weight=weights).estimates("sandwich")["se"]
    changes = [
        estimator.fit(X, sample_weight=weights + step * row).coef_
        - estimator.fit(X, sample_weight=weights - step * row).coef_
        for row in np.eye(12)
    ]
    jackknife = np.sqrt(50 * (pd.DataFrame(changes) ** 2).sum()) / (2 * step)
    assert_allclose(errors[jackknife.index], jackknife, rtol=2e-3)


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "elastic_net"])
def test_debiasing_a_quadratic_loss_gives_the_unpenalized_refit(hs, penalty):
    fit = sem(PENALIZED_REGRESSION, penalty=penalty, lam=0.02).fit(hs)
    ours, refit = fit.estimates("expected", debias=True), fit.validate(hs).estimates("expected")
    names = [name for name in [*SLOPES, "x4<-1"] if fit.coef_[name]]
    assert abs(fit.coef_["x4<-x1"] - refit.loc["x4<-x1", "estimate"]) > 1e-3
    assert_allclose(ours.loc[names, ["estimate", "se"]], refit.loc[names, ["estimate", "se"]], 1e-6)


def test_the_errors_of_huang_2020(hs):
    table = sem(SEMI_CONFIRMATORY, penalty="mcp", lam=0.14, delta=1.5).fit(hs).estimates()
    printed = {"x1<-visual": 0.095, "x5<-visual": 0.073, "x7<-visual": 0.119, "x7<-speed": 0.106}
    assert_allclose(table.loc[list(printed), "se"], list(printed.values()), atol=6e-4)
    assert table.loc["x5<-visual", "p_value"] == pytest.approx(2 * 0.081, abs=2e-3)
    assert table.loc["x4<-visual", ["se", "p_value", "lower"]].isna().all()


def test_totals_under_a_reference_group_are_the_groups_own_estimates(hs):
    text, columns = "f =~ x4 + x5 + x6 + x1; f ~ x2", ["estimate", "se", "std_all", "std_all_se"]
    apart = sem(text, group="school").fit(hs).estimates(standardized_se=True)
    fit = sem(text, group="school", reference_group="Pasteur").fit(hs)
    totals = fit.estimates(totals=True, standardized_se=True)
    assert_allclose(totals.loc[apart.index, columns], apart[columns], atol=1e-6)
    one, other = (apart.loc[f"x5<-f/{school}"] for school in ("Grant-White", "Pasteur"))
    increment = fit.estimates().loc["x5<-f/Grant-White"]
    assert increment["estimate"] == pytest.approx(one["estimate"] - other["estimate"])
    assert increment["se"] == pytest.approx(np.hypot(one["se"], other["se"]))


@pytest.mark.parametrize("se", ["sandwich", "sandwich_expected", "observed", "expected"])
def test_a_singular_information_matrix_voids_only_what_is_not_identified(hs, se):
    with pytest.warns(IdentificationWarning):
        fit = sem("f =~ NA*x1 + x2 + x3 + x4").fit(hs)
    with pytest.warns(IdentificationWarning, match="'x1<-f'.*'f<->f'"):
        errors = fit.estimates(se)["se"]
    assert errors[["x1<-f", "x4<-f", "f<->f"]].isna().all()
    identified = sem("f =~ x1 + x2 + x3 + x4").fit(hs).estimates(se)["se"]
    assert errors["x2<->x2"] == pytest.approx(identified["x2<->x2"], rel=1e-5)


@pytest.mark.filterwarnings("ignore:With loss='dwls'")
@pytest.mark.parametrize("options", [{}, {"missing": "fiml"}, {"loss": "dwls"}], ids=str)
def test_inference_does_not_depend_on_origins_and_units(hs, options):
    X, text = with_gaps() if "missing" in options else hs, "f =~ x4 + x5 + x6 + x9; f ~ x1 + x2"
    moved = X.assign(x1=X["x1"] + 1e6, x5=X["x5"] + 1e6, x2=X["x2"] * 1e4, x4=X["x4"] * 1e4)
    plain, fit = (sem(text, tol=1e-8, **options).fit(data) for data in (X, moved))
    z = [one.estimates().query("rhs != '1'")["z"] for one in (plain, fit)]
    assert_allclose(*z, rtol=1e-5)
    names = ["chisq_scaled", "cfi_robust", "rmsea_robust", "srmr"]
    assert_allclose(plain.fit_measures()[names], fit.fit_measures()[names], rtol=1e-5)
    assert_allclose(*(one.modification_indices()["mi"] for one in (plain, fit)), atol=1e-4)


def test_without_rows_the_errors_are_the_observed_ones(hs):
    expected = sem(CFA).fit(hs).estimates("observed")["se"]
    moments = hs[ITEMS].cov(), len(hs), hs[ITEMS].mean()
    for fit in sem(CFA, store_data=False).fit(hs), sem(CFA).fit_moments(*moments):
        assert_allclose(fit.estimates()["se"], expected, rtol=1e-6)
        with pytest.raises(OptionError, match="needs the data's rows"):
            fit.estimates("sandwich")


def test_a_given_acov_gives_the_sandwich_of_the_rows(hs):
    rows = sem(SMALL, penalty="lasso", lam=0.05).fit(hs)
    cov, mean, acov = (rows.inspect(f"sample_{name}") for name in ("cov", "mean", "acov"))
    moments = sem(SMALL, penalty="lasso", lam=0.05).fit_moments(cov, len(hs), mean, acov, ddof=0)
    for se in "sandwich", "sandwich_expected":
        assert_allclose(moments.vcov(se), rows.vcov(se), atol=1e-8)
    assert moments.fit_measures()["robust_df"] == pytest.approx(rows.fit_measures()["robust_df"])


def test_errors_that_do_not_suit_the_loss_warn(hs):
    with pytest.warns(SEMWarning, match="With loss=.uls.* is not valid"):
        sem(CFA, loss="uls").fit(hs).estimates("expected")


def test_a_summary_forms_nothing_of_the_fourth_power_of_the_columns():
    random, p = np.random.default_rng(0), 100
    X = pd.DataFrame(random.normal(size=(300, p)) + random.normal(size=(300, 1))).add_prefix("v")
    fit = sem("f =~ " + " + ".join(X.columns), tol=1e-6).fit(X)
    tracemalloc.start()
    fit.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (p * (p + 1) / 2) ** 2 / 10
