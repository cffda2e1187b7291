"""The sampler against enumeration, and `average()` against what must hold of it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from common import SEMI_CONFIRMATORY
from numpy.testing import assert_allclose
from scipy import special

from skpsem import Model, PenalizedSEM, plot
from skpsem.datasets import make_sem
from skpsem.exceptions import OptionError
from skpsem.selection._kernels.gibbs import Chain
from skpsem.selection.posterior._posterior import Effort, Posterior, supported

PRECISION = 100 * np.array([[1, 0.8, 0.2, 0], [0.8, 1, 0.1, 0], [0.2, 0.1, 1, 0], [0, 0, 0, 1.5]])
LINEAR = PRECISION @ [0.15, 0.12, -0.2, 0.05]
CENTRE, WIDTH = 0.25, 0.1
MEDIATION = "m ~ a*pen()*x + pen()*z; y ~ b*pen()*m + pen()*x + c*pen()*z; ab := a*b; ac := a*c"


def enumerated(start):
    """Inclusion and means from every model and every sign of its slabs."""
    sizes, states = np.diff(start), []
    for signs in itertools.product(*[(0, 1, -1) if size == 1 else (0, 1) for size in sizes]):
        is_in = np.array(signs) != 0
        at, mean = np.repeat(is_in, sizes), np.zeros(4)
        centre = np.repeat(np.where(sizes == 1, CENTRE * np.array(signs), 0), sizes)[at]
        variance = np.repeat(WIDTH**2 + CENTRE**2 * (sizes > 1), sizes)[at]
        precision = PRECISION[np.ix_(at, at)] + np.diag(1 / variance)
        mean[at] = np.linalg.solve(precision, linear := LINEAR[at] + centre / variance)
        evidence = linear @ mean[at] - centre @ (centre / variance) - np.log(variance).sum()
        evidence = (evidence - np.linalg.slogdet(precision)[1]) / 2
        prior = special.betaln(1 + is_in.sum(), 1 + (~is_in).sum())
        states.append((evidence + prior - np.log(2) * (is_in & (sizes == 1)).sum(), is_in, mean))
    logs, is_in, means = map(np.array, zip(*states, strict=True))
    return special.softmax(logs) @ is_in, special.softmax(logs) @ means


@pytest.mark.parametrize(
    ("start", "rivals"),
    [([0, 1, 2, 3, 4], []), ([0, 1, 2, 3, 4], [[0, 1]]), ([0, 1, 2, 4], [[0, 1]])],
)
def test_the_chain_samples_the_posterior(start, rivals):
    blocks = np.intc(start), np.zeros(len(start) - 1, np.intc), np.intc(rivals).reshape(-1, 2)
    slabs = np.array([[[CENTRE, WIDTH]]])
    chain = Chain(PRECISION, LINEAR, *blocks, slabs, np.zeros(4), np.random.PCG64(0))
    inclusion, mean, draws = chain.run(200_000, 50_000)
    expected = enumerated(start)
    assert_allclose(inclusion, expected[0], atol=0.006)
    assert_allclose([mean, draws.mean(axis=0)], [expected[1]] * 2, atol=0.003)


def test_the_supported_set_is_the_largest_that_holds_the_rate():
    inclusion = np.array([0.9, 1, 0.4, np.nan, 0.98, 0.7])
    assert supported(inclusion, 0.05).tolist() == [True, True, False, False, True, False]
    assert supported(inclusion, 0.9).tolist() == [True, True, False, False, True, True]


@pytest.fixture(scope="module")
def rows():
    return make_sem("m ~ 0.5*x; y ~ 0.4*m + 0*z + 0*x", 2000, standardize=True, random_state=1)


@pytest.fixture(scope="module")
def fit(rows):
    return PenalizedSEM(MEDIATION, standardize=True).fit(rows)


def test_with_clear_data_it_is_the_true_models_fit(fit, rows):
    result = fit.average(0)
    found, known = result.estimates(), PenalizedSEM("m ~ a*x; y ~ b*m; ab := a*b").fit(rows)
    names = ["m<-x", "y<-m", "ab", "y<->y"]
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(found.loc[names, columns], known.estimates().loc[names, columns], atol=0.004)
    assert result.selected() == ["m<-x", "y<-m"]
    assert found.loc["ac", "inclusion"] < 0.1
    indirect = result.effects().loc["y<-x"]
    assert indirect["indirect"] == pytest.approx(found.loc["ab", "estimate"])
    assert indirect["total"] == pytest.approx(indirect["direct"] + indirect["indirect"])


def test_it_is_seeded_and_its_error_is_the_spread_over_seeds(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, n_lams=15).fit(hs)
    results = [sem.average(seed) for seed in range(6)]
    pd.testing.assert_frame_equal(results[0].estimates(), sem.average(0).estimates())
    spread = np.std([result.inclusion for result in results], axis=0, ddof=1)
    stated = np.mean([result.monte_carlo_error for result in results], axis=0)
    assert 0.5 < spread.mean() / stated.mean() < 2
    assert stated.max() < 0.02


def test_units_and_the_selector_do_not_matter(fit, rows):
    scaled = PenalizedSEM(MEDIATION, standardize=True, selector="aic").fit(rows * [100, 1, 0.01, 3])
    assert_allclose(scaled.average(0).inclusion, fit.average(0).inclusion, atol=0.02)


def test_differences_are_weighed_too():
    X = make_sem("y ~ 0.3*a + 0.3*b + 0.6*c", 3000, random_state=0)
    model = Model("y ~ a + b + c").penalize_differences("y<-a", "y<-b", "y<-c", pairs="adjacent")
    result = PenalizedSEM(model).fit(X).average(0)
    assert result.selected() == ["y<-b - y<-c"]
    is_apart = ~np.isclose(result.draws["y<-a"], result.draws["y<-b"], 0, 1e-10)
    assert is_apart.mean() == pytest.approx(result.inclusion["y<-a - y<-b"], abs=0.03)


def test_it_needs_candidates(rows):
    with pytest.raises(OptionError, match="this fit has none"):
        PenalizedSEM("y ~ m").fit(rows).average()


def test_the_plot_ranks_and_colours(fit):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = fit.average(0)
    ax = plot.inclusion(result, max_parameters=4)
    ranked = result.inclusion.sort_values(ascending=False, kind="stable")[:4]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(ranked.index)
    assert [len(bars) for bars in ax.containers] == [2, 2]
    assert_allclose([bar.get_width() for bar in ax.patches], ranked)
    assert "1 less likely" in ax.get_xlabel()
    pyplot.close(ax.figure)


def test_costly_chains_do_not_double(fit):
    fit, endless = fit._fit, Effort(50, 2, 0, 1)
    assert Posterior(fit, "", 0, endless)._n_done == 200
    assert Posterior(fit, "", 0, endless._replace(most_work=100))._n_done == 50
