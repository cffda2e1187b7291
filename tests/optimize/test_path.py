import _thread
import signal
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import make_sem
from skpsem.exceptions import (
    DataError,
    DataWarning,
    GridWarning,
    IdentificationWarning,
    ImproperSolutionWarning,
    ModelError,
    OptionError,
)
from skpsem.optimize.solvers import _registry
from skpsem.optimize.solvers._kernels.newton import Newton

PAPER = {"lam": np.arange(1, 61) / 100, "delta": [1.5, 3, np.inf]}


def selected(estimator):
    table = estimator.inspect("specification")
    penalized = estimator.coef_[table.index[table["status"] == "penalized"]]
    return set(penalized.index[penalized != 0])


def factor_data(n_factors, n_each, n, seed=0):
    """Items with one loading of .7 each, and a cross-loading of .4 on the first of every block."""
    names = [[f"y{f}_{i}" for i in range(n_each)] for f in range(n_factors)]
    lines = [
        f"f{f} =~ " + " + ".join(f"0.7*{y}" for y in names[f]) + f" + 0.4*{names[f - 1][0]}"
        for f in range(n_factors)
    ]
    X = make_sem("\n".join(lines), n, standardize=True, random_state=seed)
    truth = {f"{names[f - 1][0]}<-f{f}" for f in range(n_factors)}
    return X, {f"f{f}": names[f] for f in range(n_factors)}, truth


def test_the_result_of_huang_2020(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, **PAPER).fit(hs)
    assert (sem.lam_, sem.delta_) == (0.14, 1.5)
    assert sem.path_["loss"][sem.best_index_] == pytest.approx(0.10276, abs=5e-6)
    assert selected(sem) == {"x5<-visual", "x7<-visual", "x9<-visual", "x1<-textual"}
    assert_allclose(sem.coef_[["x7<-visual", "x1<-textual"]], [-0.255, 0.255], atol=2e-3)
    single = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.14, delta=1.5).fit(hs)
    assert len(single.path_) == 1
    assert_allclose(single.coef_, sem.coef_, atol=1e-5)


def test_automatic_grid_starts_where_the_first_parameter_enters(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso").fit(hs)
    lam = sem.path_["lam"]
    assert len(lam) == 50
    assert sem.path_["n_nonzero"][0] == 30
    assert (
        PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=0.999 * lam[0])
        .fit(hs)
        .path_["n_nonzero"][0]
        == 31
    )


def test_no_point_loses_to_another_points_solution():
    """This lasso path has two branches, and walking down alone stays too long on the worse."""
    model = Model(CFA, std_lv=True).penalize(among=ITEMS)
    path = PenalizedSEM(model, penalty="lasso", lam=np.arange(3, 41) / 100).fit(with_gaps()).path_
    size = ((path["objective"] - path["loss"]) / path["lam"]).to_numpy()
    crossed = path["loss"].to_numpy() + np.outer(path["lam"], size)
    assert (path["objective"] <= crossed.min(axis=1) + 1e-9).all()


def test_choice_at_the_edge_warns(hs):
    with pytest.warns(GridWarning, match="smallest lam of the grid, 0.2"):
        PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=[0.2, 0.6]).fit(hs)


MODELS = {
    "cfa": (CFA, {}),
    "covariates": (CFA + "visual + speed ~ ageyr + sex; x4 ~ x1", {}),
    "fiml": (CFA + "speed ~ ageyr; x4 ~ x1", {"missing": "fiml"}),
    "labelled means": (CFA + "speed ~ ageyr; x4 ~ x1; x2 ~ m*1; x3 ~ m*1", {}),
    "groups": (CFA + "speed ~ ageyr", {"group": "school", "reference_group": "Pasteur"}),
    "gls": (CFA, {"loss": "gls"}),
    "wls": (CFA + "speed ~ ageyr", {"loss": "wls"}),
}


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
@pytest.mark.parametrize("name", MODELS)
def test_units_do_not_change_an_unpenalized_fit(name, hs):
    text, options = MODELS[name]
    X = with_gaps() if name == "fiml" else hs
    changed = X.assign(
        x1=X["x1"] * 1e4, x7=X["x7"] / -1e4, ageyr=X["ageyr"] + 1e6, x6=X["x6"] + 1e6
    )
    first, second = (PenalizedSEM(text, **options).fit(data) for data in (X, changed))
    assert second.path_["loss"][0] == pytest.approx(first.path_["loss"][0], abs=1e-8)
    assert second.score(changed) == pytest.approx(first.score(X), abs=1e-5)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_unweighted_least_squares_converges_in_any_units(hs, scale):
    first, second = (PenalizedSEM(CFA, loss="uls").fit(hs[ITEMS] * s) for s in (1, scale))
    assert_allclose(second.loadings_, first.loadings_, atol=1e-5)


@pytest.mark.parametrize("reversed_items", [["x1"], ["x2", "x4", "x9"], ["x1", "x3", "x7", "x8"]])
def test_reverse_keyed_items(hs, reversed_items):
    X = hs.assign(**{name: 10 - hs[name] for name in reversed_items})
    assert PenalizedSEM(CFA).fit(X).path_["loss"][0] == pytest.approx(85.3055 / 301, abs=1e-6)
    fa = SemiConfirmatoryFA(ANCHORS, n_lams=10).fit(X[ITEMS])
    assert (fa.coef_path_[["x1<-visual", "x4<-textual", "x7<-speed"]] > 0).all(axis=None)


def test_a_failed_start_is_restarted(hs):
    text = "f =~ x1 + start(-40)*x2 + start(30)*x3 + start(-50)*x4; f ~~ start(1e-4)*f"
    good = PenalizedSEM("f =~ x1 + x2 + x3 + x4").fit(hs)
    assert_allclose(PenalizedSEM(text).fit(hs).coef_[good.coef_.index], good.coef_, atol=1e-4)


def test_a_loop_is_estimated():
    text = "y1 ~ {}y2 + {}x1; y2 ~ {}y1 + {}x2"
    X = make_sem(text.format("0.4*", "0.7*", "-0.3*", "0.6*"), 50_000, random_state=0)
    coef = PenalizedSEM(text.format(*[""] * 4)).fit(X).coef_
    assert_allclose(coef[["y1<-y2", "y2<-y1"]], [0.4, -0.3], atol=0.02)


def test_exploratory_factors_recover_a_sparse_structure():
    X, anchors, _ = factor_data(3, 5, 2000)
    fa = SemiConfirmatoryFA(3).fit(X)
    found = {frozenset(column.index[column != 0]) for _, column in fa.loadings_.items()}
    blocks = list(anchors.values())
    assert found == {frozenset([*blocks[f], blocks[f - 1][0]]) for f in range(3)}
    assert (fa.loadings_ >= 0).all(axis=None)


def test_one_anchor_for_each_factor_is_enough():
    X, anchors, _ = factor_data(3, 5, 2000)
    fa = SemiConfirmatoryFA({factor: items[1] for factor, items in anchors.items()}).fit(X)
    assert (fa.loadings_ != 0).sum().tolist() == [6, 6, 6]


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_steps_without_a_matrix_reach_the_same_points(monkeypatch, penalty):
    X, anchors, truth = factor_data(3, 6, 1500)
    fa = SemiConfirmatoryFA(
        anchors, penalty=penalty, lam=np.geomspace(0.6, 0.005, 12), delta=[np.inf, 1]
    )
    dense = fa.fit(X).path_
    monkeypatch.setattr(_registry, "Newton", lambda *args: Newton(*args[:6], dense_limit=0))
    assert fa.fit(X).path_["converged"].all()
    assert_allclose(fa.path_["objective"], dense["objective"], atol=1e-8)
    assert selected(fa) >= truth


def test_threads_share_a_large_path():
    X, anchors, truth = factor_data(8, 8, 2000)
    serial, threaded = (
        SemiConfirmatoryFA(anchors, n_lams=10, n_deltas=2, n_jobs=n).fit(X) for n in (1, 2)
    )
    assert_allclose(threaded.path_["objective"], serial.path_["objective"], atol=1e-8)
    assert selected(threaded) == selected(serial) >= truth


@pytest.fixture
def interruptible():
    """A shell's background jobs ignore Ctrl-C."""
    original = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, original)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_path_and_leaves_the_estimator_usable(n_jobs):
    X, anchors, _ = factor_data(8, 8, 300)
    fa = SemiConfirmatoryFA(anchors, n_lams=500, n_deltas=20, tol=1e-300, n_jobs=n_jobs)
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        fa.fit(X)
    timer.join()
    assert not hasattr(fa, "coef_")
    assert fa.set_params(lam=0.3, delta=3, tol=1e-6).fit(X).converged_


def test_too_few_iterations_warn(hs):
    with pytest.warns(ConvergenceWarning, match="did not converge.*max_iter=1"):
        sem = PenalizedSEM(CFA, max_iter=1).fit(hs)
    assert not sem.converged_
    assert np.isfinite(sem.coef_).all()


def test_an_unidentified_model_names_its_parameters(hs):
    with pytest.warns(IdentificationWarning) as caught:
        PenalizedSEM("f =~ NA*x1 + x2 + x3; g =~ x4 + x5 + x6").fit(hs)
    message = str(caught[0].message)
    assert all(name in message for name in ["x1<-f", "x3<-f", "f<->f", "f<->g"])
    assert not any(name in message for name in ["x5<-g", "x1<->x1"])
    with pytest.warns(IdentificationWarning, match="x9<-visual"):
        PenalizedSEM(SEMI_CONFIRMATORY, penalty="none").fit(hs)


HEYWOOD = pd.DataFrame([[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]], [*"abc"], [*"abc"])


def test_variance_bounds():
    with pytest.warns(ImproperSolutionWarning, match="negative variance in 'a<->a'"):
        free = PenalizedSEM("f =~ a + b + c").fit_moments(HEYWOOD, 100, ddof=0)
    assert free.coef_["a<->a"] == pytest.approx(1 - 0.8 * 0.7 / 0.4, abs=1e-6)
    for model, bound in (
        ("f :=> a + b + c", 1e-4),
        (Model("f =~ a + b + c", min_variance=0.05), 0.05),
    ):
        with pytest.warns(ImproperSolutionWarning, match="at its lower bound in 'a<->a'"):
            bounded = PenalizedSEM(model).fit_moments(HEYWOOD, 100, ddof=0)
        assert bounded.coef_["a<->a"] == pytest.approx(bound)


def test_a_bound_applies_to_a_groups_total_and_not_its_increment():
    cov, n = {"one": 0.5 + 0.5 * np.eye(3) + 0 * HEYWOOD, "two": HEYWOOD}, {"one": 100, "two": 100}
    with pytest.warns(ImproperSolutionWarning, match="lower bound in 'a<->a/two'"):
        sem = PenalizedSEM("f :=> a + b + c", reference_group="one").fit_moments(cov, n, ddof=0)
    assert sem.coef_["a<->a/one"] == pytest.approx(0.5, abs=1e-5)
    assert sem.coef_["a<->a/one"] + sem.coef_["a<->a/two"] == pytest.approx(1e-4, abs=1e-7)


def test_more_columns_than_rows():
    X, anchors, _ = factor_data(2, 20, 30)
    with pytest.warns(DataWarning, match="singular: there are 30 rows for the 40 columns"):
        fa = SemiConfirmatoryFA(anchors, n_lams=10).fit(X)
    assert fa.converged_
    assert fa.loadings_.loc[anchors["f0"], "f0"].mean() == pytest.approx(0.7, abs=0.2)
    assert np.isnan(fa.fit_measures(test="standard")["chisq"])


def test_a_singular_sample_ends_the_path():
    X = np.random.default_rng(0).random((8, 12))
    with warnings.catch_warnings(action="ignore"):
        sem = PenalizedSEM(n_lams=20).fit(X)
    assert sem.path_["converged"].all()
    assert len(sem.path_) < 80


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.DataWarning")
def test_singular_covariates_offer_shrinkage(hs):
    X, text = hs.assign(both=hs["x2"] + hs["x3"]), "x2 + x3 + both ~> x1"
    with pytest.raises(DataError, match="shrinkage"):
        PenalizedSEM(text, covariates="joint").fit(X)
    assert PenalizedSEM(text, shrinkage=0.01, lam=0.1).fit(X).converged_


def test_a_model_without_a_distribution_is_refused(hs):
    with pytest.raises(ModelError, match="positive definite"):
        PenalizedSEM("x1 ~~ 1*x1 + 2*x2; x2 ~~ 1*x2").fit(hs)


def test_a_model_with_nothing_to_estimate(hs):
    sem = PenalizedSEM("x1 ~~ 1*x1; x1 ~ 5*1").fit(hs)
    assert sem.coef_.empty
    assert sem.score(hs) == pytest.approx(-(np.log(2 * np.pi) + ((hs["x1"] - 5) ** 2).mean()) / 2)


def test_forward_search_finds_the_cross_loadings_of_huang_chen_and_weng(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, penalty="forward", max_steps=6).fit(hs)
    assert selected(sem) == {"x7<-visual", "x9<-visual", "x1<-textual"}
    assert sem.fit_measures()["chisq"] == pytest.approx(35.53, abs=0.005)
    assert sem.path_["step"].tolist() == [*range(7)]
    assert selected(sem.select(step=1)) == {"x9<-visual"}


def test_backward_search_drops_the_least_useful_first(hs):
    names = ["x9<-visual", "x7<-visual", "x6<-speed"]
    model = Model(CFA).penalize(*names)
    sem = PenalizedSEM(model, penalty="backward").fit(hs)
    without = [
        PenalizedSEM(model.fix(name), penalty="none").fit(hs).path_["loss"][0] for name in names
    ]
    assert sem.path_["loss"][1] == pytest.approx(min(without), abs=1e-9)
    assert sem.path_["df"].tolist() == [21, 22, 23, 24]
    assert selected(sem.select(step=2)) == {"x9<-visual"}


def test_a_penalty_on_loadings_is_not_escaped_through_the_correlations(hs):
    with warnings.catch_warnings(action="ignore"):
        fa = SemiConfirmatoryFA(3, penalty="lasso", lam=[0.6, 0.3, 0.1]).fit(hs[ITEMS])
    assert fa.path_["converged"].all()
    assert fa.path_["objective"].is_monotonic_decreasing
    assert (fa.coef_path_.filter(regex=r"f\d<->").abs() <= 1).all(axis=None)


def test_a_forward_search_needs_anchors(hs):
    with pytest.raises(OptionError, match="only penalized loadings"):
        SemiConfirmatoryFA(2, penalty="forward").fit(hs[ITEMS])


def test_a_flat_valley_is_crossed_in_few_steps():
    """At the last lam the rotation is all but free, and descent alone creeps along it."""
    lam = [0.2, 0.1, 0.05, 0.02]
    sem = PenalizedSEM(SEMI_CONFIRMATORY, ordered=ITEMS, penalty="lasso", lam=lam)
    assert sem.fit(with_ordinal()).path_["n_iter"].max() < 30
