"""The selections that end in a fit of their own: `selector="fdr"` and `refine=True`."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from common import SEMI_CONFIRMATORY
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from skpsem import Model, PenalizedSEM, SEMRegressor, plot
from skpsem.datasets import make_sem
from skpsem.exceptions import OptionError
from skpsem.selection._kernels.subsets import SubsetSearch

TRUTH = "f =~ .7*a + .7*b + .7*c + .7*d + .35*h; g =~ .7*e + .7*k + .7*m + .5*h; f ~~ .3*g"
MODEL = Model("f =~ a + b + c + d; g =~ e + k + m + h", std_lv=True).penalize(
    block="y<-f", status="fixed"
)
ROWS = make_sem(TRUTH, 1500, standardize=True, random_state=3)
RANDOM = np.random.default_rng(0)
REFITTING = [{"selector": "fdr"}, {"refine": True, "selector": "ebic"}]
KINDS = {
    "complete": (ROWS, {}),
    "two-stage": (ROWS.mask(RANDOM.random(ROWS.shape) < 0.1), {}),
    "fiml": (ROWS.mask(RANDOM.random(ROWS.shape) < 0.1), {"missing": "fiml"}),
    "ordinal": (ROWS.apply(np.digitize, bins=[-0.7, 0, 0.7]), {"ordered": list(ROWS)}),
    "weights": (ROWS.assign(w=RANDOM.uniform(0.5, 2, len(ROWS))), {"sampling_weight": "w"}),
    "groups": (ROWS.assign(s=np.arange(len(ROWS)) % 2), {"group": "s"}),
    "uls": (ROWS, {"loss": "uls"}),
}


def kept(fit):
    table = fit.estimates()
    return set(table.index[(table["status"] == "penalized") & (table["estimate"] != 0)])


@pytest.mark.parametrize("kind", KINDS)
def test_fdr_finds_the_truth_and_refits_it(kind):
    X, options = KINDS[kind]
    fit = PenalizedSEM(MODEL, selector="fdr", n_lams=12, **options).fit(X)
    assert {name.split("/")[0] for name in kept(fit)} == {"h<-f"}
    plain = PenalizedSEM(fit.selected_model(), **options).fit(X)
    columns = ["estimate", "se"]
    found = fit.estimates().loc[plain.coef_.index, columns]
    assert_allclose(found, plain.estimates().loc[found.index, columns], atol=2e-4)
    assert fit.fit_measures()["df"] == plain.fit_measures()["df"]


@pytest.mark.parametrize("options", REFITTING)
def test_the_refit_is_a_last_row_that_every_method_takes(options):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = PenalizedSEM(MODEL, n_lams=8, n_deltas=2, **options).fit(ROWS)
    assert fit.best_index_ == len(fit.path_) - 1 == 16
    assert fit.path_[["lam", "delta"]].isna().sum().tolist() == [1, 1]
    assert "then refitted" in fit.summary().as_text()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).path_, fit.path_)
    pd.testing.assert_frame_equal(fit.select().path_, fit.path_)
    assert len(fit.select(lam=0.1).path_) == 16
    assert fit.stability(4, random_state=0).selected() == ["h<-f"]
    assert_allclose(fit.validate(ROWS).loadings_, fit.loadings_, atol=1e-4)
    for draw in plot.coef_path, plot.criteria, plot.fit_indices, plot.convergence:
        ax = draw(fit)
        assert any("refitted from" in label for label in ax.get_legend_handles_labels()[1])
        pyplot.close(ax.figure)


def test_a_higher_rate_keeps_more_and_a_search_can_tune_it(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, selector="fdr", n_lams=10, n_deltas=2)
    search = GridSearchCV(sem, {"fdr": [1e-4, 0.3]}, cv=2, error_score="raise").fit(
        hs.sample(frac=1, random_state=0)
    )
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    strict, lenient = (kept(sem.set_params(fdr=rate).fit(hs)) for rate in (0.001, 0.3))
    assert strict < lenient


def test_noise_is_seldom_selected():
    model = "y ~ " + " + ".join(f"pen()*x{i}" for i in range(12))
    columns, counts = ["y", *(f"x{i}" for i in range(12))], []
    for seed in range(25):
        X = pd.DataFrame(np.random.default_rng(seed).normal(size=(100, 13)), columns=columns)
        counts.append(len(kept(PenalizedSEM(model, selector="fdr", n_lams=8).fit(X))))
    assert np.count_nonzero(counts) <= 2


@pytest.mark.parametrize("options", REFITTING)
def test_coupled_penalties(options):
    X = make_sem("y ~ 0.3*a + 0.3*b + 0.6*c + 0*d; z ~ 0.3*a + 0*d", 3000, random_state=0)
    fused = Model("y ~ a + b + c").penalize_differences("y<-a", "y<-b", "y<-c")
    coef = PenalizedSEM(fused, n_lams=12, **options).fit(X).coef_
    assert coef["y<-a"] == coef["y<-b"] != coef["y<-c"]
    grouped = Model("y ~ a + d; z ~ a + d").penalize(
        right=["a", "d"], left=["y", "z"], together="right"
    )
    assert kept(PenalizedSEM(grouped, n_lams=12, **options).fit(X)) == {"y<-a", "z<-a"}


def test_the_regressor_takes_it():
    X = make_sem("y ~ 0.5*a + 0*b", 500, random_state=0)
    sem = PenalizedSEM("y ~ pen()*a + pen()*b", selector="fdr")
    predicted = SEMRegressor(sem).fit(X[["a", "b"]], X["y"]).predict(X[["a", "b"]])
    assert_allclose(predicted, np.polyval(np.polyfit(X["a"], X["y"], 1), X["a"]), atol=1e-4)


def test_the_summary_expects_false_selections_of_aic(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, selector="aic", n_lams=15).fit(hs)
    line = next(x for x in sem.summary().as_text().splitlines() if "expected to be false" in x)
    expected = (1 - sem.average(0).inclusion[list(kept(sem))]).sum()
    assert float(line.split()[-1]) == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_subset_of_a_quadratic(seed):
    random, start = np.random.default_rng(seed), np.intc([0, 1, 2, 3, 4, 5, 6, 8])
    design = random.normal(size=(30, 8)) + random.normal(size=(30, 1))
    precision, linear = (
        design.T @ design,
        design.T @ (design[:, :3].sum(axis=1) / 3 + random.normal(size=30)),
    )

    def value(subset):
        at = np.repeat(subset, np.diff(start))
        return 2 * at.sum() - linear[at] @ np.linalg.solve(precision[np.ix_(at, at)], linear[at])

    reached, subset = SubsetSearch(precision, linear, start, np.full(len(start) - 1, 2.0)).run(40)[
        -1
    ]
    best = min(map(value, itertools.product([False, True], repeat=7)))
    assert_allclose([reached, value(subset)], best)


@pytest.mark.parametrize("seed", range(4))
def test_refinement_reaches_the_best_regression(seed):
    random, names = np.random.default_rng(seed), list("abcdefg")
    values = random.normal(size=(80, 7)) + 1.5 * random.normal(size=(80, 1))
    y = values @ [0.4, -0.4, 0.3, 0, 0, 0, 0] + random.normal(size=80)

    def bic(subset):
        residual = np.linalg.lstsq(np.c_[np.ones(80), values[:, subset]], y, rcond=None)[1][0]
        return 80 * np.log(residual) + np.log(80) * sum(subset)

    best = min(itertools.product([False, True], repeat=7), key=lambda subset: bic(list(subset)))
    model = "y ~ " + " + ".join(f"pen()*{name}" for name in names)
    X = pd.DataFrame(values, columns=names).assign(y=y)
    fit = PenalizedSEM(model, penalty="lasso", refine=True).fit(X)
    assert kept(fit) == {f"y<-{name}" for name in itertools.compress(names, best)}
    assert fit.path_["bic"].idxmin() == fit.best_index_


def test_a_robust_refinement_is_not_repeated_without_rows():
    options = {"selector": "rbic", "refine": True, "n_lams": 8}
    fit = PenalizedSEM(MODEL, store_data=False, **options).fit(ROWS)
    with pytest.raises(OptionError, match="refine=True with selector='raic' needs the data's rows"):
        fit.select("raic")
    expected = PenalizedSEM(MODEL, **options).fit(ROWS).select("bic")
    assert_allclose(fit.select("bic").coef_, expected.coef_)


@pytest.mark.parametrize("rounding", [-1e-12, 1e-12])
def test_rounding_does_not_decide_between_equivalent_moves(rounding):
    start, linear = np.arange(3, dtype=np.intc), np.array([3, 3 + rounding])
    search = SubsetSearch(np.ones((2, 2)), linear, start, np.full(2, 2.0))
    assert search.run(5)[-1][1].tolist() == [True, False]
