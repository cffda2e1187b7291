"""Each level's own test of fit."""

import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.datasets import make_sem
from skpsem.exceptions import OptionError
from skpsem.optimize.path import _search

FACTOR = "f =~ y1 + a*y2 + y3 + y4"
SATURATED = "y1 ~~ y2 + y3 + y4; y2 ~~ y3 + y4; y3 ~~ y4"
ONE = "f =~ 1*y1 + 0.8*y2 + 0.7*y3 + 0.9*y4"
X = make_sem(f"level: 1\n{ONE}\nlevel: 2\n{ONE}\ny1 ~~ 0.6*y2", 4000, random_state=0)


def fit(within, between, **options):
    return PenalizedSEM(
        f"level: 1\n{within}\nlevel: 2\n{between}", cluster="cluster", **options
    ).fit(X)


def test_a_level_is_tested_with_the_other_saturated():
    found = fit(FACTOR, FACTOR).inspect("fit_by_level")
    for level, texts in ("within", (FACTOR, SATURATED)), ("between", (SATURATED, FACTOR)):
        expected = fit(*texts).fit_measures("standard")[["chisq", "df", "pvalue"]]
        assert_allclose(found.loc[level, expected.index], expected, rtol=1e-5)


def test_misfit_between_clusters_shows_at_that_level_alone():
    sem = fit(FACTOR, FACTOR)
    rmsea = sem.inspect("fit_by_level")["rmsea"]
    assert max(rmsea["within"], sem.fit_measures()["rmsea"]) < rmsea["between"] / 2
    assert "Each level's fit" in str(sem.summary())


def test_a_penalized_fit_is_tested_as_the_model_that_it_selected():
    sem = PenalizedSEM(
        Model(fit(FACTOR, FACTOR).model).penalize("y1<->y2"), cluster="cluster", selector="aic"
    ).fit(X)
    expected = fit(FACTOR, f"{FACTOR}; y1 ~~ y2").inspect("fit_by_level")
    assert_allclose(sem.inspect("fit_by_level")[["chisq", "df"]], expected[["chisq", "df"]], 1e-4)


def test_the_levels_refits_need_no_search(monkeypatch):
    sem = fit(*[FACTOR.replace("a*", "")] * 2)
    monkeypatch.setattr(_search, "_Search", None)
    assert (sem.inspect("fit_by_level")["df"] == 2).all()


def test_one_level_has_no_fit_by_level():
    with pytest.raises(OptionError, match="fit_measures"):
        PenalizedSEM(FACTOR).fit(X).inspect("fit_by_level")
