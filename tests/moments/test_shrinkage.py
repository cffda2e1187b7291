import numpy as np
import pytest
from common import CFA, ITEMS, with_ordinal
from numpy.testing import assert_allclose

from skpsem import PenalizedSEM
from skpsem.datasets import make_sem
from skpsem.exceptions import OptionError, SEMWarning


def test_one_gap_hardly_changes_errors_and_tests(hs):
    whole = PenalizedSEM(CFA, shrinkage=0.3).fit(hs)
    hs.loc[0, "x2"] = np.nan
    gappy = PenalizedSEM(CFA, shrinkage=0.3).fit(hs)
    errors = [fit.estimates()["se"][whole.coef_.index] for fit in (gappy, whole)]
    assert_allclose(*errors, rtol=0.02)
    names = ["chisq_scaled", "logl", "unrestricted_logl"]
    assert_allclose(gappy.fit_measures()[names], whole.fit_measures()[names], rtol=0.02)


@pytest.mark.parametrize("kind", ["complete", "gaps", "ordinal", "moments"])
def test_the_shrunk_moments_vary_less_by_the_same_factor(hs, kind):
    X = (with_ordinal() if kind == "ordinal" else hs)[ITEMS[:6]]
    X = X.mask(np.random.default_rng(0).random(X.shape) < 0.1 * (kind == "gaps"))
    ordered = ITEMS[:6] if kind == "ordinal" else None

    def acov(shrinkage):
        sem = PenalizedSEM(CFA.split("speed")[0], shrinkage=shrinkage, ordered=ordered)
        sem = sem.fit_moments(X.cov(), len(X)) if kind == "moments" else sem.fit(X)
        return sem.inspect("sample_acov")

    plain = acov(0)
    is_covariance = [len(set(name.split("<->"))) == 2 for name in plain.index]
    kept = np.where(is_covariance, 0.7, 1)
    assert_allclose(acov(0.3), plain * np.outer(kept, kept), atol=1e-9)


def test_the_likelihood_is_that_of_the_rows(hs):
    sem = PenalizedSEM(CFA, shrinkage=0.3).fit(hs)
    measures, plain = sem.fit_measures(), PenalizedSEM(CFA).fit(hs).fit_measures()
    assert measures["logl"] == pytest.approx(sem.score(hs) * len(hs))
    assert measures["unrestricted_logl"] == pytest.approx(plain["unrestricted_logl"])


@pytest.mark.parametrize("has_rows", [True, False])
def test_only_the_scaled_test_is_offered_and_it_has_the_right_mean(has_rows):
    population = "f =~ .8*a + .7*b + .7*c + .6*d + .6*e + .5*g"
    sem, statistics = PenalizedSEM("f =~ a + b + c + d + e + g", shrinkage=0.3), []
    for seed in range(40):
        X = make_sem(population, 400, standardize=True, random_state=seed)
        measures = (sem.fit(X) if has_rows else sem.fit_moments(X.cov(), 400)).fit_measures()
        statistics.append(measures[["chisq", "chisq_scaled"]])
    plain, scaled = np.mean(statistics, axis=0)
    assert plain < 5
    assert scaled == pytest.approx(9, abs=2)  # three standard errors
    assert measures[["pvalue", "rmsea_pvalue"]].isna().all()
    assert (sem.estimates()["se"].dropna() >= 0).all()
    with pytest.warns(SEMWarning, match="With shrinkage se='expected' is not valid"):
        sem.estimates("expected")


def test_draws_from_the_shrunk_model_are_refused(hs):
    with pytest.raises(OptionError, match="shrunk twice"):
        PenalizedSEM(CFA, shrinkage=0.2).fit(hs).bootstrap(2, "parametric")
