"""Two-level figures that lavaan 0.7.2 gave, as benchmarks/lavaan_levels.py recorded them."""

import json
from pathlib import Path

import numpy as np
import pytest
from levels.cases import CASES, EXPORTS, MIMIC, figures, refit
from levels.data import load
from levels.deliberate import differences
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM

RECORDED = json.loads(Path(__file__).with_name("figures.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")


@pytest.mark.parametrize("name", CASES)
def test_figures_equal_lavaans(name):
    case = CASES[name]
    ours = figures(case)
    missed = {q: differences(case, q, ours[q](), values) for q, values in RECORDED[name].items()}
    assert len(missed) >= 6
    assert not {quantity: pairs for quantity, pairs in missed.items() if pairs}


@pytest.mark.parametrize("name", EXPORTS)
def test_the_exported_text_gives_the_refits_likelihood_in_lavaan(name):
    case, theirs = EXPORTS[name], RECORDED[f"export {name}"]
    assert case.fit().selected_model().to_lavaan() == theirs["text"]
    assert refit(case).to_dict() == pytest.approx(theirs["export"], abs=2e-3)


def test_a_modification_index_with_gaps_is_the_drop_in_chi_square():
    # lavaan has 0.86 for this drop of 1.00.
    case, name = CASES["gaps"], "y1<->y2@within"
    fit = case.fit()
    freed = PenalizedSEM(Model(case.text).free(name), cluster="school").fit(case.rows)
    drop = fit.fit_measures("standard")["chisq"] - freed.fit_measures("standard")["chisq"]
    assert fit.modification_indices()["mi"][name] == pytest.approx(drop, rel=0.02)


def test_the_saturated_model_on_its_boundary_is_at_least_as_likely_as_lavaans():
    measures = CASES["negative_variance"].fit().fit_measures("standard")
    assert 0 < measures["unrestricted_logl"] - -3960.2967 < 0.05


def test_free_groups_have_the_figures_of_each_alone():
    # Here lavaan's sandwich, modification indices and df are not those of its own separate fits.
    X = load("many")
    both = PenalizedSEM(MIMIC, cluster="school", group="sector").fit(X)
    errors, indices, df = both.estimates("sandwich")["se"], both.modification_indices()["mi"], 0
    for label, rows in X.groupby("sector"):
        alone = PenalizedSEM(MIMIC, cluster="school").fit(rows)
        for joint, own in (
            (errors, alone.estimates("sandwich")["se"]),
            (indices, alone.modification_indices()["mi"]),
        ):
            assert_allclose(joint[own.index + f"/{label}"], own, rtol=1e-3, atol=1e-4)
        df += alone.fit_measures()["df"]
    assert both.fit_measures()["df"] == df


def test_the_sandwich_of_a_covariates_mean_is_that_of_its_clusters_sums():
    # lavaan has 0.0345, which is 3% more.
    case = CASES["contextual"]
    sums = case.rows.groupby("school")["x"].sum()
    expected = np.sqrt(len(sums) * sums.var(ddof=0)) / len(case.rows)
    assert case.fit().estimates("sandwich")["se"]["x<-1@within"] == pytest.approx(expected, 1e-4)
