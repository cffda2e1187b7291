"""Selections that are one model: transitive among differences, and of one rotation."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from common import ITEMS
from sklearn.datasets import load_wine

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.exceptions import IdentificationWarning
from skpsem.inference._candidates import Candidates
from skpsem.penalties._distinct import distinct_values
from skpsem.selection.posterior import _false_discoveries
from skpsem.selection.posterior._posterior import supported
from skpsem.selection.posterior._supported import supported_terms

SLOPES = Model("y ~ x").penalize_differences("y<-x", across="groups")


def groups(slopes, sizes):
    """Rows whose least squares slopes are exactly these."""
    random, parts = np.random.default_rng(0), []
    for group, (slope, n) in enumerate(zip(slopes, sizes, strict=True)):
        rows = random.normal(size=(n, 2))
        x, error = np.linalg.qr(rows - rows.mean(axis=0))[0].T * n**0.5
        parts.append(pd.DataFrame({"x": x, "y": slope * x + error, "g": group}))
    return pd.concat(parts, ignore_index=True)


def kept(fit):
    candidates = Candidates(fit._fit)
    return np.array(candidates.names)[candidates.is_selected(fit._fit.theta)].tolist()


def test_a_small_group_between_two_sets_does_not_fuse_them():
    X = groups([0.2] * 6 + [0.6] * 6 + [0.4], [400] * 12 + [12])
    fit = PenalizedSEM(SLOPES, group="g", selector="fdr", n_lams=15).fit(X)
    slopes = fit.coef_.filter(like="y<-x").to_numpy()
    assert slopes[:12] == pytest.approx([0.2] * 6 + [0.6] * 6, abs=0.01)
    assert len(set(slopes)) == 2
    assert set(fit.average(0).selected(0.1)) >= {"y<-x/0 - y<-x/6"}


@pytest.mark.parametrize("options", [{}, {"reference_group": 0}])
def test_two_sets_that_both_differ_from_a_third_need_not_differ(options):
    X = groups([0.0] * 4 + [0.6, 0.6, 0.68, 0.68], [400] * 8)
    fit = PenalizedSEM(SLOPES, group="g", lam=0.002, delta=2, **options).fit(X)
    assert len(kept(fit)) == 20
    assert fit.average(0).inclusion["y<-x/4 - y<-x/6"] < 0.5
    assert len(kept(fit.select("fdr"))) == 16


@pytest.mark.parametrize("lam", [0.002, 1.0])
def test_the_reference_group_is_a_group_like_the_others(lam):
    X = groups([0.22, 0, 0, 0, 0.1, 0], [400] * 6)
    found = [
        PenalizedSEM(SLOPES, group="g", lam=lam, delta=2, reference_group=reference)
        .fit(X)
        .average(0)
        .inclusion.sort_values()
        for reference in (None, 0, 1)
    ]
    assert np.ptp(found, axis=0).max() < 0.06


@pytest.mark.parametrize("pairs", ["all", "adjacent"])
@pytest.mark.parametrize("has_own_terms", [False, True])
def test_any_probabilities_give_a_model_that_holds_the_rate(pairs, has_own_terms):
    model = Model("y ~ pen() * x" if has_own_terms else "y ~ x")
    model = model.penalize_differences("y<-x", across="groups", pairs=pairs)
    fit = PenalizedSEM(model, group="g", lam=0.1).fit(groups([0.3] * 6, [50] * 6))._fit
    random, penalties, counts = np.random.default_rng(0), fit.path.penalties, set()
    for _ in range(40):
        inclusion = np.where(fit.is_term, random.beta(1, 0.25, len(fit.is_term)), np.nan)
        is_kept = supported_terms(fit, inclusion, 0.1)
        distinct = distinct_values(penalties, fit.is_term & ~is_kept)
        theta = distinct.expand(random.normal(size=distinct.count))
        assert (is_kept == fit.is_term & (penalties.sizes(theta) != 0)).all()
        assert np.sum(1 - inclusion[is_kept]) <= 0.1 * is_kept.sum() + 1e-9
        if pairs == "adjacent" and not has_own_terms:
            assert (is_kept == supported(inclusion, 0.1)).all()
        counts.add(is_kept.sum())
    assert len(counts) > 2


@pytest.mark.parametrize("count", [2, 3])
def test_averaging_holds_the_rotation_of_factors_without_anchors(hs, count):
    # At the usual .05, one set's rate is within Monte Carlo error of the limit.
    fit = SemiConfirmatoryFA(count, selector="fdr", fdr=0.03).fit(hs[ITEMS])
    result = fit.average(0)
    assert result.selected(0.03) == kept(fit)
    assert result.monte_carlo_error.max() < 0.015


@pytest.mark.parametrize("data", ["spare factor", "wine"])
def test_refinement_ends_in_an_identified_model(hs, data):
    X, count = (hs[ITEMS], 4) if data == "spare factor" else (load_wine().data, 3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        SemiConfirmatoryFA(count, refine=True).fit(X)
    assert IdentificationWarning not in {warning.category for warning in caught}


def test_the_summary_reuses_the_posterior_of_the_selection(hs, monkeypatch):
    fit = PenalizedSEM("x4 ~ pen() * x5 + pen() * x7 + pen() * x9", selector="fdr").fit(hs)
    resampled = _false_discoveries.expected_false_selections(replace(fit._fit, inclusion=None))
    assert fit.select("bic")._fit.inclusion is None
    monkeypatch.delattr(_false_discoveries, "Posterior")
    for one in fit, pickle.loads(pickle.dumps(fit)):
        assert _false_discoveries.expected_false_selections(one._fit) == resampled
        assert "expected to be false" in one.summary().as_text()


def test_the_summary_of_a_huge_model_does_not_wait_for_its_error_rate(hs, monkeypatch):
    fit = PenalizedSEM("x4 ~ pen() * x5 + pen() * x8").fit(hs)
    assert "expected to be false" in fit.summary().as_text()
    monkeypatch.setattr(_false_discoveries, "_MOST_PARAMETERS", 2)
    assert "expected to be false" not in fit.summary().as_text()
