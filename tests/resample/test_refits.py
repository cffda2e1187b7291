"""A resample's estimates are those of a fit to its rows, at any size of the frequencies."""

import numpy as np
import pytest
from common import CFA, ITEMS
from numpy.testing import assert_allclose
from sklearn.base import clone

from skpsem import Model, PenalizedSEM
from skpsem.data._design import SamplingDesign
from skpsem.data._rows import Rows
from skpsem.exceptions import OptionError

SEMI = CFA + "visual =~ pen()*x9 + pen()*x7; textual =~ pen()*x1"
pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")


@pytest.fixture
def drawn(monkeypatch):
    """The counts of the rows in each resample, as they are drawn."""
    found, counted = [], SamplingDesign._counted

    def recorded(design, counts):
        found.append(counts)
        return counted(design, counts)

    monkeypatch.setattr(SamplingDesign, "_counted", recorded)
    return found


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "lasso", "lam": [5, 0.1], "standardize": True},
        {"penalty": "lasso", "n_lams": 6, "standardize": True},
        {"penalty": "adaptive_lasso", "lam": [5, 0.01], "standardize": True},
        {"penalty": "ridge", "n_lams": 4, "standardize": True},
        {"n_lams": 5, "n_deltas": 2},
        {"penalty": "lasso", "n_lams": 8, "selector": "cv", "cv": 2, "standardize": True},
    ],
)
def test_bootstrap_draws_equal_refits(hs, drawn, options):
    sem = PenalizedSEM(SEMI, **options).fit(hs)
    draws = sem.bootstrap(3, random_state=5).draws
    assert len(drawn) == 3
    for number, counts in enumerate(drawn):
        refit = clone(sem).fit(hs, sample_weight=counts)
        assert_allclose(draws.loc[number], refit.coef_[draws.columns], atol=1e-5)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
def test_a_draw_has_its_own_floors_under_the_variances(hs, drawn):
    X = hs.assign(total=hs[ITEMS[3:6]].sum(axis=1) + 0.3 * hs["x7"])
    sem = PenalizedSEM("f :=> x4 + x5 + x6 + total; f <=> fix(1) * f").fit(X)
    draws = sem.bootstrap(3, random_state=5).draws["total<->total"]
    assert len(drawn) == 3
    for number, counts in enumerate(drawn):
        floor = clone(sem).fit(X, sample_weight=counts).coef_["total<->total"]
        assert floor < 0.01
        assert draws[number] == pytest.approx(floor, rel=1e-6)


def test_half_samples_select_as_refits_do(hs, drawn):
    model = Model(CFA).penalize(block="y<-f", status="fixed")
    sem = (
        PenalizedSEM(model, penalty="lasso", lam=[5, 0.05], standardize=True)
        .fit(hs)
        .select(lam=0.05)
    )
    found = sem.stability(12, random_state=5).frequencies
    selected = [
        clone(sem).fit(hs, sample_weight=counts).select(lam=0.05).coef_[found.index] != 0
        for counts in drawn
    ]
    assert_allclose(found, np.mean(selected, axis=0))


@pytest.mark.parametrize("size", [40, 40.5, 1e9, 1e9 + 0.5, 1e20])
@pytest.mark.parametrize(
    ("draw", "share", "spread"),
    [(SamplingDesign.half_sample, 0.5, 0.5), (SamplingDesign.bootstrap, 1, 1)],
)
def test_counts_have_the_mean_and_spread_of_repeated_rows(size, draw, share, spread):
    rows = Rows(np.zeros((4000, 1)), frequency=np.full(4000, size))
    z = (draw(SamplingDesign(rows), 0, np.random.default_rng(0)).frequency - share * size) / (
        spread * np.sqrt(size)
    )
    assert [z.mean(), z.std()] == pytest.approx([0, 1], abs=0.05)


def test_stability_of_huge_frequencies(hs):
    sem = PenalizedSEM(SEMI, penalty="lasso", lam=0.2).fit(hs, sample_weight=np.full(301, 1e9))
    found = sem.stability(3).frequencies
    assert set(found) == {0, 1}
    assert_allclose(found, sem.coef_[found.index] != 0)


@pytest.mark.parametrize("size", [1e8, 1e14])
def test_bootstrap_errors_of_huge_frequencies(hs, size):
    sem = PenalizedSEM(CFA, tol=1e-6).fit(hs, sample_weight=np.full(301, size))
    found = sem.bootstrap(200, random_state=0).estimates()["se"]
    assert_allclose((found / sem.estimates()["se"]).dropna(), 1, atol=0.2)
    with pytest.raises(OptionError, match=r"too many to hold\. Use kind='rows'"):
        sem.bootstrap(2, kind="parametric")
