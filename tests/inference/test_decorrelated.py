"""Intervals for kept and dropped parameters, against least squares and their coverage."""

import numpy as np
import pytest
from common import ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.datasets import make_sem

TRUTH = "y ~ 0.4*a + 0.12*b + 0*c + 0*d; a ~~ 0.5*b; b ~~ 0.4*c"
MODEL, SLOPES = "y ~ pen()*a + pen()*b + pen()*c + pen()*d", ["y<-a", "y<-b", "y<-c", "y<-d"]


@pytest.mark.parametrize("penalty", ["mcp", "lasso", "ridge", "forward"])
def test_in_a_large_regression_it_is_least_squares(penalty):
    X = make_sem(TRUTH, 5000, standardize=True, random_state=0)
    options = {} if penalty == "forward" else {"lam": 0.05}
    found = (
        PenalizedSEM(MODEL, penalty=penalty, **options).fit(X).estimates(inference="decorrelated")
    )
    full = PenalizedSEM(MODEL, penalty="none").fit(X).estimates().loc[SLOPES]
    assert_allclose(found.loc[SLOPES, "estimate"], full["estimate"], atol=5e-4)
    assert_allclose(found.loc[SLOPES, "se"], full["se"], rtol=0.01)


def test_a_weak_effect_is_covered_where_the_naive_interval_fails():
    covers = []
    for seed in range(60):
        X = make_sem(TRUTH, 200, standardize=True, random_state=seed)
        fit = PenalizedSEM(MODEL, lam=0.3, delta=3).fit(X)
        rows = [fit.estimates(inference=kind).loc["y<-b"] for kind in ("decorrelated", "naive")]
        covers.append([row["lower"] <= 0.12 <= row["upper"] for row in rows])
    decorrelated, naive = np.mean(covers, axis=0)
    assert decorrelated >= 0.9
    assert naive < 0.6


def test_the_origin_and_unit_of_a_covariate_do_not_matter():
    X = make_sem(TRUTH, 400, standardize=True, random_state=0)
    first, second = (
        PenalizedSEM(MODEL, standardize=True).fit(rows).estimates(inference="decorrelated")
        for rows in (X, X.assign(c=2000 + 30 * X["c"]))
    )
    assert_allclose(first.loc[SLOPES, "z"], second.loc[SLOPES, "z"], atol=1e-3)


def test_fused_parameters_get_their_own_estimates():
    X = make_sem("y ~ 0.3*a + 0.32*b", 4000, random_state=0)
    fit = PenalizedSEM(Model("y ~ a + b").penalize_differences("y<-a", "y<-b"), lam=1).fit(X)
    found = fit.estimates(inference="decorrelated").loc[SLOPES[:2], "estimate"]
    assert_allclose(found, PenalizedSEM("y ~ a + b").fit(X).coef_[SLOPES[:2]], atol=5e-4)


@pytest.mark.parametrize(
    ("X", "options"),
    [(with_gaps(), {}), (with_gaps(), {"missing": "fiml"}), (with_ordinal(), {"ordered": ITEMS})],
)
def test_every_cross_loading_is_tested_though_the_full_model_is_not_identified(X, options):
    fit = PenalizedSEM(SEMI_CONFIRMATORY, n_lams=10, **options).fit(X)
    table = fit.estimates(inference="decorrelated").query("status == 'penalized'")
    assert table["se"].between(0.02, 0.25).all()
    assert table["z"].idxmax() == "x9<-visual"
    text = fit.summary(inference="decorrelated").as_text()
    assert text.count("dropped") == (fit.coef_[table.index] == 0).sum()


def test_the_only_zero_that_holds_a_rotation_gets_a_wide_interval(hs):
    fit = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.14, delta=1.5).fit(hs)
    assert (fit.coef_[["x7<-visual", "x8<-visual", "x9<-visual"]] != 0).tolist() == [1, 0, 1]
    row = fit.estimates(inference="decorrelated").loc["x8<-visual"]
    assert_allclose(row[["estimate", "se"]].astype(float), [0, hs["x8"].std() / 2], atol=0.01)
