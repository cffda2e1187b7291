import warnings

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import LeaveOneOut

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford, make_sem
from skpsem.exceptions import OptionError
from skpsem.resample import _resampling
from skpsem.resample._draws import bollen_stine_transform

MEDIATION = "x4 ~ a*x1; x5 ~ b*x4 + x1; ab := a*b"


def test_draws_are_refits_of_resampled_rows(hs, monkeypatch):
    """The quick refits agree with the general ones, and those with a fit to the repeated rows."""
    sem = PenalizedSEM(CFA + "speed ~ ageyr", group="school").fit(hs)
    quick = sem.bootstrap(6, random_state=0)
    seen, original = [], _resampling.summarize
    monkeypatch.setattr(_resampling, "can_refit", lambda *args: False)
    monkeypatch.setattr(
        _resampling, "summarize", lambda rows, *args: seen.append(rows) or original(rows, *args)
    )
    general = sem.bootstrap(6, random_state=0)
    assert_allclose(quick.draws, general.draws, atol=2e-4)
    assert_allclose(quick.chisq, general.chisq, atol=1e-6)

    rows = seen[0]
    X = pd.DataFrame(rows.values, columns=sem.covariance_.columns)
    X["school"] = np.array(["Grant-White", "Pasteur"])[rows.group]
    X = X.loc[X.index.repeat(rows.frequency.astype(int))]
    assert X["school"].value_counts().to_dict() == hs["school"].value_counts().to_dict()
    assert_allclose(general.draws.iloc[0], sem.fit(X).coef_, atol=2e-4)


@pytest.mark.parametrize(("kind", "se"), [("rows", "sandwich"), ("parametric", "expected")])
def test_errors_agree_with_the_analytic_ones(hs, kind, se):
    sem = PenalizedSEM(MEDIATION).fit(hs)
    found = sem.bootstrap(1500, kind, random_state=0).estimates()
    assert_allclose(found["se"], sem.estimates(se).loc[found.index, "se"], rtol=0.08)


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_intervals_agree_with_scipy(method):
    values = np.random.default_rng(0).exponential(size=60)
    result = PenalizedSEM("y ~~ y").fit(pd.DataFrame({"y": values})).bootstrap(4000, random_state=0)
    found = result.estimates(0.9, method).loc["y<->y"]

    template = stats.bootstrap((values,), np.var, n_resamples=2, method="percentile")
    template.bootstrap_distribution = result.draws["y<->y"].to_numpy()
    expected = stats.bootstrap(
        (values,),
        np.var,
        n_resamples=0,
        bootstrap_result=template,
        confidence_level=0.9,
        method=method,
    ).confidence_interval
    assert_allclose(found[["lower", "upper"]], expected, rtol=1e-4)


def test_bollen_stine(hs):
    sem = PenalizedSEM(CFA).fit(hs)
    turned = bollen_stine_transform(sem._fit).values
    assert_allclose(np.cov(turned.T, ddof=0), sem.covariance_, atol=1e-10)
    result = sem.bootstrap(300, "bollen_stine", random_state=0)
    # Under the model, the statistic's mean is the robust df.
    assert result.chisq.mean() == pytest.approx(sem.fit_measures()["robust_df"], rel=0.1)
    assert result.pvalue == 1 / 301
    assert np.isnan(sem.bootstrap(2).pvalue)


def test_any_n_jobs_gives_the_same_draws(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=[0.3, 0.15, 0.05], delta=2, random_state=3).fit(hs)
    serial, stable = sem.bootstrap(60).draws, sem.stability(60).frequencies
    sem.set_params(n_jobs=2)
    pd.testing.assert_frame_equal(sem.bootstrap(60).draws, serial, check_exact=True)
    with parallel_config("threading"):
        pd.testing.assert_series_equal(sem.stability(60).frequencies, stable, check_exact=True)


def test_a_penalized_fit_selects_anew_in_every_draw(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, n_lams=10, n_deltas=2).fit(hs)
    frequency = sem.bootstrap(30, random_state=0).estimates()["frequency"]
    assert frequency["x9<-visual"] > 0.9
    assert 0 < frequency["x5<-visual"] < 0.9
    at_top = sem.select(lam=10).bootstrap(5, random_state=0)
    assert (at_top.draws["x9<-visual"] == 0).all()


@pytest.mark.parametrize(
    ("load", "options", "kind"),
    [
        (with_gaps, {"missing": "fiml"}, "rows"),
        (with_gaps, {}, "parametric"),
        (with_gaps, {"auxiliary": ["ageyr"]}, "rows"),
        (with_ordinal, {"ordered": ITEMS}, "rows"),
        (with_ordinal, {"ordered": ITEMS}, "parametric"),
        (load_holzinger_swineford, {"sampling_weight": "ageyr", "group": "sex"}, "rows"),
        (load_holzinger_swineford, {"loss": "gls"}, "bollen_stine"),
        (load_holzinger_swineford, {"selector": "cv", "cv": 3}, "rows"),
    ],
)
def test_with_every_kind_of_data(load, options, kind):
    model = Model("f =~ x4 + x5 + x6 + x1").penalize("x1<-f")
    with warnings.catch_warnings(action="ignore"):
        sem = PenalizedSEM(model, lam=[1e-3, 0], delta=2, **options).fit(load())
    found = sem.bootstrap(60, kind, random_state=1).estimates().filter(like="<-f", axis=0)
    assert_allclose(found["se"], sem.estimates().loc[found.index, "se"], rtol=0.35)


def test_failed_draws_are_counted_and_reported(hs):
    X = hs.assign(rare=(hs.index == 0) * 1.0)
    sem = PenalizedSEM("x1 ~ x2 + rare").fit(X)
    with pytest.warns(
        ConvergenceWarning, match=r"of 40 bootstrap draws failed.*'rare' is constant"
    ):
        result = sem.bootstrap(40, random_state=0)
    assert 0 < result.n_failed == 40 - len(result.draws) == sum(result.failures.values())


def test_stability_finds_the_true_cross_loading():
    X = make_sem(
        "f =~ .7*a + .7*b + .7*c + .4*d; g =~ .6*d + .7*e + .7*h",
        1200,
        standardize=True,
        random_state=0,
    )
    model = Model("f =~ a + b + c; g =~ d + e + h").penalize("d<-f", "e<-f", "b<-g", "c<-g")
    result = PenalizedSEM(model, n_lams=10).fit(X).stability(30, random_state=0)
    assert result.selected(0.8) == ["d<-f"]
    assert result.false_selection_bound(0.9) == pytest.approx(
        result.frequencies.sum() ** 2 / (0.8 * 4)
    )
    with pytest.raises(OptionError, match=r"threshold must be above 0\.5"):
        result.false_selection_bound(0.5)


def test_refusals(hs):
    with pytest.raises(OptionError, match="store_data=True"):
        PenalizedSEM(CFA, store_data=False).fit(hs).bootstrap(5)
    with pytest.raises(OptionError, match="kind='parametric'"):
        PenalizedSEM(CFA).fit(with_gaps()).bootstrap(5, "bollen_stine")
    with pytest.raises(OptionError, match="selects nothing"):
        PenalizedSEM(CFA).fit(hs).stability(5)
    from_moments = PenalizedSEM(CFA).fit_moments(hs[ITEMS].cov(), 301)
    assert len(from_moments.bootstrap(5, "parametric").draws) == 5


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
@pytest.mark.parametrize("group", [None, "site"])
def test_draws_keep_the_order_and_signs_of_exploratory_factors(group):
    # Equally strong factors, one with balanced signs, come out in any order and either way up.
    population = (
        "f =~ .7*a + .7*b + .7*c; g =~ .7*d + .7*e + .7*h; k =~ .7*i + -.7*j + .7*l + -.7*m"
    )
    X = make_sem(population + "; f + g ~~ 0*k; f ~~ 0*g", 1200, standardize=True, random_state=0)
    X = X.assign(site=np.arange(1200) % 2) if group else X
    fa = SemiConfirmatoryFA(3, lam=0.15, delta=3, group=group, random_state=0).fit(X)
    draws = fa.bootstrap(12).draws.filter(like="<-f")
    assert (draws - fa.coef_[draws.columns]).abs().max(axis=None) < 0.3
    main = draws.columns[fa.coef_[draws.columns].abs() > 0.4]
    assert (fa.stability(6).frequencies[main] == 1).all()


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
def test_a_splitter_that_counts_its_folds_from_the_rows(hs):
    sem = PenalizedSEM("x1 ~ x2 + pen()*x3", penalty="lasso", lam=[0.1, 1], selector="cv")
    assert sem.set_params(cv=LeaveOneOut()).fit(hs[:12]).bootstrap(2, "parametric").n_failed == 0


def test_a_backend_that_returns_only_at_the_end(hs):
    fit = PenalizedSEM(MEDIATION, random_state=0).fit(hs)
    with parallel_config(backend="multiprocessing"):
        draws = fit.bootstrap(3).draws
    assert_allclose(draws, fit.bootstrap(3).draws)
