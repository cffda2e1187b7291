"""Errors of continuous outcomes that are not normal, beside ordinal ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skpsem import MeasurementInvariance, PenalizedSEM
from skpsem.exceptions import DataWarning

MODEL, ITEMS = "f =~ u + v + y + w", ["u", "v"]


def draw(n, bend=0.5, seed=0):
    """At a `bend` of 0.5, y has a skewness of 1.75."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    X = 0.7 * (0.5 * x + 0.87 * rng.normal(size=n))[:, None] + 0.71 * rng.normal(size=(n, 4))
    X = pd.DataFrame(X, columns=[*ITEMS, "y", "w"])
    X[ITEMS] = np.digitize(X[ITEMS], [-0.6, 0.5])
    return X.assign(y=np.exp(bend * X["y"]), x=x, g=np.arange(n) % 2, school=np.arange(n) // 6)


@pytest.mark.parametrize("more", ["", "\nf ~ x"])
def test_the_sandwich_is_the_infinitesimal_jackknife(more):
    # Few distinct rows, as each takes a fit. Without weights in the loss, nothing else is random.
    X, model = draw(40), "y ~~ u + w; u ~~ w" + more.replace("f", "y + u + w")
    X.loc[:3, "w"] = X.loc[4:6, "u"] = np.nan
    sem, counts = PenalizedSEM(model, ordered=["u"], loss="uls", tol=1e-12), np.full(40, 50.0)
    found = sem.fit(X, sample_weight=counts).estimates("sandwich")["se"].loc[lambda se: se > 0]
    at = sem.coef_[found.index]
    moved = [sem.fit(X, sample_weight=counts + 0.01 * row).coef_[at.index] for row in np.eye(40)]
    assert_allclose(found, np.sqrt(counts @ ((np.array(moved) - at.to_numpy()) / 0.01) ** 2), 2e-3)


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ("", {}),
        ("\nf ~ x", {}),
        ("", {"loss": "wls"}),
        ("", {"group": "g", "cluster": "school"}),
    ],
)
def test_errors_that_are_too_small_warn(more, options):
    sem = PenalizedSEM(MODEL + more, ordered=ITEMS, **options).fit(draw(2000))
    for report in sem.summary, sem.vcov, lambda: sem.table("loadings", intervals=True):
        with pytest.warns(DataWarning, match=r"'y' is not normal.*'y<->y.*as little as 0\.[3-7]"):
            report()
    sem.summary(se="sandwich")


@pytest.mark.parametrize(("n", "bend"), [(100, 1e-3), (500, 0.1), (20_000, 0.12)])
def test_columns_that_are_nearly_normal_do_not(n, bend):
    for seed in range(1 + 2000 // n):
        X = draw(n, bend, seed)
        errors = PenalizedSEM(MODEL, ordered=ITEMS).fit(X.assign(y=X["y"] / bend)).estimates()["se"]
        assert errors["y<->y"] > 0


def test_for_normal_columns_both_kinds_agree():
    X = draw(20_000, 1e-3)
    sem = PenalizedSEM(MODEL + "\nf ~ x", ordered=ITEMS).fit(X.assign(y=1e3 * X["y"]))
    assert_allclose(sem.estimates("sandwich")["se"], sem.estimates()["se"], 0.05)


def test_reports_without_a_peer_need_no_remedy():
    X = draw(2000)
    sem = PenalizedSEM(MODEL + "\nu ~~ pen() * w", ordered=ITEMS, lam=1e-9).fit(X)
    exact = sem.estimates("sandwich")["se"]["y<->y"]
    assert_allclose(sem.estimates(inference="decorrelated")["se"]["y<->y"], exact, 0.05)
    for method in "penalized", "alignment":
        fit = MeasurementInvariance(MODEL, group="g", ordered=ITEMS, method=method).fit(X)
        assert "Factor" in str(fit.summary("naive")).title()
