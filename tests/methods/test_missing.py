import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from skpsem import PenalizedSEM
from skpsem.exceptions import DataError, DataWarning, OptionError

TWO = "textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
NAMES = ["x5<-textual", "x9<-speed", "textual<->speed", "x5<->x5", "x5<-1", "x9<-1"]


@pytest.mark.parametrize("missing", ["fiml", "listwise"])
def test_without_gaps_the_settings_agree(hs, missing):
    plain, other = (
        PenalizedSEM(SEMI_CONFIRMATORY, lam=[0.1, 0.2], delta=3, missing=m).fit(hs)
        for m in ("two_stage", missing)
    )
    assert_frame_equal(other.path_, plain.path_)
    assert_frame_equal(
        other.estimates().loc[plain.coef_.index], plain.estimates().loc[plain.coef_.index]
    )
    assert other.fit_measures()["chisq"] == plain.fit_measures()["chisq"]


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "ridge"])
def test_fiml_at_zero_penalty_is_the_unpenalized_fit(penalty):
    free = PenalizedSEM(CFA + "visual =~ x9; textual =~ x1", missing="fiml").fit(with_gaps())
    text = CFA + "visual =~ pen() * x9; textual =~ pen() * x1"
    sem = PenalizedSEM(text, missing="fiml", penalty=penalty, lam=0).fit(with_gaps())
    assert_allclose(sem.coef_[free.coef_.index], free.coef_, atol=1e-5)


def test_listwise_is_the_fit_to_the_complete_rows():
    X = with_gaps()
    complete = X.dropna(subset=ITEMS)
    with pytest.warns(DataWarning, match=f"Dropped {301 - len(complete)} rows with a gap"):
        sem = PenalizedSEM(CFA, missing="listwise").fit(X)
    assert_frame_equal(sem.estimates(), PenalizedSEM(CFA).fit(complete).estimates())


def test_em_has_the_closed_form_of_a_monotone_pattern():
    X = with_gaps()[["x1", "x5"]] + 1e6
    both = X.dropna()
    slope = both.cov().iloc[0, 1] / both["x1"].var()
    mean = both["x5"].mean() + slope * (X["x1"].mean() - both["x1"].mean())
    variance = both["x5"].var(ddof=0) + slope**2 * (X["x1"].var(ddof=0) - both["x1"].var(ddof=0))
    sem = PenalizedSEM("x1 ~~ x5").fit(X)
    assert sem.mean_["x5"] == pytest.approx(mean, abs=1e-6)
    assert sem.covariance_.loc["x5", "x5"] == pytest.approx(variance, abs=1e-6)


def with_attrition():
    X = with_gaps()
    X.loc[X["x1"] > 6.3, ITEMS[3:]] = np.nan
    return X


# lavaan 0.6.14, with the auxiliaries as saturated correlates (Graham 2003).
@pytest.mark.parametrize(
    ("data", "estimates", "errors", "chisq"),
    [
        (
            with_gaps,
            [1.081450, 0.769207, 0.152659, 0.422042, 4.434277, 5.360880],
            [0.075405, 0.128229, 0.055527, 0.070206, 0.087585, 0.072000],
            8.829374,
        ),
        (
            with_attrition,
            [1.106362, 0.751440, 0.098813, 0.426083, 4.393641, 5.322592],
            [0.090445, 0.133154, 0.055627, 0.080058, 0.091285, 0.079744],
            2.656096,
        ),
    ],
)
def test_fiml_with_auxiliaries_equals_lavaan(data, estimates, errors, chisq):
    sem = PenalizedSEM(TWO, missing="fiml", auxiliary=["x1", "ageyr"]).fit(data())
    table, measures = sem.estimates(se="observed").loc[NAMES], sem.fit_measures()
    assert_allclose(table["estimate"], estimates, atol=2e-5)
    assert_allclose(table["se"], errors, atol=2e-5)
    assert_allclose(measures[["chisq", "df"]].astype(float), [chisq, 8], atol=1e-4)


@pytest.mark.parametrize("missing", ["two_stage", "fiml"])
def test_an_auxiliary_corrects_for_rows_that_have_nothing_else(missing):
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((5000, 1))
    X = pd.DataFrame(factor + 0.5 * rng.standard_normal((5000, 4)), columns=[*"abc", "before"])
    X.loc[X["before"] > 0, [*"abc"]] = np.nan
    sem = PenalizedSEM("f =~ a + b + c", missing=missing, auxiliary="before").fit(X)
    assert X["a"].mean() < -0.6
    assert_allclose(sem.mean_, 0, atol=0.1)
    assert np.isfinite(sem.estimates().loc["a<-1", "se"])


def test_auxiliaries_are_not_needed_in_new_rows():
    X = with_gaps()
    sem = PenalizedSEM(TWO, missing="fiml", auxiliary=["x1"]).fit(X)
    assert sem.score(X[ITEMS[3:]]) == sem.score(X)
    assert list(sem.loadings_.index) == ITEMS[3:]


def test_columns_never_observed_together(hs):
    hs["x1"], hs["x4"] = hs["x1"].where(hs.index % 2 == 0), hs["x4"].where(hs.index % 2 == 1)
    with pytest.raises(DataError, match=r"'x1' and 'x4' are never observed together.*'fiml'"):
        PenalizedSEM(CFA).fit(hs)
    sem = PenalizedSEM(CFA, missing="fiml").fit(hs)
    assert sem.converged_
    assert sem.fit_measures()["logl"] == pytest.approx(sem.score_samples(hs).sum())
    assert sem.estimates()["se"].notna().all()
    reversed_ = PenalizedSEM(CFA, missing="fiml").fit(hs[::-1])
    assert_series_equal(reversed_.coef_, sem.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "listwise", "auxiliary": "ageyr"}, "Auxiliary columns inform the gaps"),
        ({"missing": "fiml", "loss": "gls"}, "needs loss='ml'"),
        ({"missing": "fiml", "shrinkage": 0.1}, "no covariance matrix for shrinkage"),
        ({"auxiliary": "x1"}, "'x1' cannot be both auxiliary and a variable"),
    ],
)
def test_options_that_conflict(options, message):
    with pytest.raises(OptionError, match=message):
        PenalizedSEM(CFA, **options).fit(with_gaps())
