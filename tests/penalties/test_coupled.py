"""Targets, groups and differences: optimality, checked apart from the solver, and their limits."""

import pickle
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS, with_gaps, with_ordinal
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford, make_sem
from skpsem.exceptions import ModelError, OptionError
from skpsem.optimize._problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")

HS = load_holzinger_swineford()
LAGS = [f"y{wave + 1}<-y{wave}" for wave in range(1, 6)]
PANEL = Model("y2 ~ y1; y3 ~ y2; y4 ~ y3; y5 ~ y4; y6 ~ y5")
WAVES = make_sem(
    "y2 ~ .5*y1; y3 ~ .5*y2; y4 ~ .5*y3; y5 ~ .1*y4; y6 ~ .1*y5",
    dict.fromkeys("abcd", 200),
    random_state=1,
)
MIMIC = Model(CFA + "; visual + textual + speed ~ ageyr + sex + agemo")
CAUSES = {"left": ["visual", "textual", "speed"], "right": ["ageyr", "sex", "agemo"]}
SELECTING = ["lasso", "mcp", "scad", "log_sum", "capped_l1", "elastic_net"]


def rho(penalty, t, lam, delta):
    if penalty == "log_sum":
        return lam * np.log1p(t / delta)
    if penalty == "capped_l1":
        return lam * min(t, delta)
    if penalty == "elastic_net":
        return lam * (delta * t + (1 - delta) * t**2)
    if penalty == "lasso" or delta == np.inf:
        return lam * t
    bend, t = lam * (penalty == "scad"), min(t, lam * delta)
    return lam * (t - max(t - bend, 0) ** 2 / (2 * (lam * delta - bend)))


def slope(penalty, t, lam, delta):
    return (rho(penalty, t + 1e-8, lam, delta) - rho(penalty, t, lam, delta)) / 1e-8


def points(sem):
    """Yield each point's level, estimates, gradient of the loss, and penalty."""
    fit = sem._fit
    objective = Problem(fit.table, fit.sample, fit.method, "model").objective
    names = fit.table.names_of(np.ones(fit.table.n_parameters, dtype=bool))
    assert sem.path_["converged"].all()
    for theta, row in zip(fit.path.theta, sem.path_.itertuples(), strict=True):
        estimates, gradient = (pd.Series(v, names) for v in (theta, objective.gradient(theta)))
        yield (row.lam, row.delta), estimates, gradient, row.objective - row.loss


def check_differences(sem, penalty, terms):
    """A term is (first, second or a number, weight). Subgradients come from a linear program."""
    n_zeros = set()
    for level, theta, gradient, total in points(sem):
        columns, bounds = [], []
        for first, second, weight in terms:
            direction = (theta.index == first) * 1.0 - (theta.index == second)
            size = theta[first] - (theta[second] if isinstance(second, str) else second)
            total -= weight * rho(penalty, abs(size), *level)
            pull = weight * slope(penalty, abs(size), *level)
            gradient += np.sign(size) * pull * direction
            if size == 0:
                columns.append(direction)
                bounds.append((-pull, pull))
        assert abs(total) < 1e-10
        design, ones = np.reshape(columns, (-1, len(theta))).T, np.ones((len(theta), 1))
        worst = linprog(
            np.append(np.zeros(len(bounds)), 1),
            np.block([[design, -ones], [-design, -ones]]),
            np.append(-gradient, gradient),
            bounds=[*bounds, (0, None)],
        )
        assert worst.fun < 1e-5, level
        n_zeros.add(len(bounds))
    assert len(n_zeros) > 2
    assert max(n_zeros) == len(terms)


@pytest.mark.parametrize("penalty", SELECTING)
@pytest.mark.parametrize("pairs", ["all", "adjacent"])
def test_differences_are_optimal(penalty, pairs):
    model = PANEL.penalize_differences(*LAGS, pairs=pairs)
    sem = PenalizedSEM(model, penalty=penalty, n_lams=8, n_deltas=3).fit(WAVES)
    chosen = combinations(LAGS, 2) if pairs == "all" else pairwise(LAGS)
    check_differences(sem, penalty, [(a, b, 2 / 5 if pairs == "all" else 1) for a, b in chosen])


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_overlapping_differences_with_a_penalty_of_their_own(penalty):
    model = PANEL.penalize_differences(*LAGS, pairs="adjacent")
    model = model.penalize_differences(*LAGS, across="groups").penalize(LAGS[-1], target=0.1)
    sem = PenalizedSEM(model, penalty=penalty, group="group", n_lams=6, n_deltas=2).fit(WAVES)
    terms = [(f"{a}/{g}", f"{b}/{g}", 1) for g in "abcd" for a, b in pairwise(LAGS)]
    terms += [(f"{a}/{g}", f"{a}/{h}", 0.5) for a in LAGS for g, h in combinations("abcd", 2)]
    check_differences(sem, penalty, terms + [(f"{LAGS[-1]}/{g}", 0.1, 1) for g in "abcd"])


@pytest.mark.parametrize("penalty", SELECTING)
@pytest.mark.parametrize("solver", ["auto", "bfgs", "gd", "ecm", "snlls"])
def test_targets_are_optimal(penalty, solver):
    names, targets = ["x5<-f", "x6<-f", "x1<-f", "x4<->x4"], [1, 0.5, 0.3, 0.4]
    model = Model("f =~ x4 + x5 + x6 + x1").penalize(*names, target=targets)
    sem = PenalizedSEM(model, penalty=penalty, solver=solver, n_lams=7, n_deltas=2, max_iter=2000)
    check_differences(
        sem.fit(HS), penalty, [(a, b, 1) for a, b in zip(names, targets, strict=True)]
    )


@pytest.mark.parametrize("penalty", SELECTING)
def test_groups_are_optimal_and_whole(penalty):
    sem = PenalizedSEM(MIMIC.penalize(**CAUSES, together="right"), penalty=penalty, n_lams=8)
    kept = set()
    for (lam, delta), theta, gradient, total in points(sem.fit(HS)):
        for cause in CAUSES["right"]:
            names = [f"{factor}<-{cause}" for factor in CAUSES["left"]]
            size = np.linalg.norm(theta[names])
            total -= rho(penalty, size, lam * 3**0.5, delta)
            pull = slope(penalty, size, lam * 3**0.5, delta)
            kept.add(np.count_nonzero(theta[names]))
            if size:
                gradient[names] += pull * theta[names] / size
            else:
                gradient[names] = max(np.linalg.norm(gradient[names]) - pull, 0)
        assert abs(total) < 1e-10
        assert gradient.abs().max() < 2e-5
    assert kept == {0, 3}
    assert set(sem.path_["n_nonzero"].diff().dropna() % 3) == {0}


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (HS, {}),
        (HS, {"loss": "uls"}),
        (HS, {"loss": "wls", "standardize": True}),
        (HS, {"sampling_weight": "ageyr", "penalty": "adaptive_lasso"}),
        (HS, {"reference_group": "Pasteur", "solver": "fisher"}),
        (with_gaps(), {"missing": "fiml"}),
        (with_gaps(), {"penalty": "scad"}),
        (with_ordinal(ITEMS[3:6]), {"ordered": ITEMS[3:6]}),
    ],
)
def test_a_fused_fit_is_the_fit_with_equal_labels(X, options):
    text = "f =~ x4 + x5 + x6 + x1"
    options = {"group": "school", "group_order": ["Pasteur", "Grant-White"]} | options
    model = Model(text).penalize_differences(block="y<-f", across="groups")
    fused = PenalizedSEM(model, lam=100, **options).fit(X)
    equal = PenalizedSEM(Model(text, group_equal=["loadings"]), **options).fit(X)
    for other in equal, fused.validate(X):
        ours, theirs = (fit.estimates(totals=True)[["estimate", "se"]] for fit in (fused, other))
        assert_allclose(ours, theirs.loc[ours.index], rtol=1e-4, atol=1e-6)
        names = ["df", "npar", "chisq", "chisq_scaled", "cfi"]
        assert_allclose(*(fit.fit_measures().filter(names) for fit in (fused, other)), rtol=1e-5)


def test_the_data_find_the_change_point_and_every_report_follows():
    model = PANEL.penalize_differences(*LAGS, pairs="adjacent")
    sem = pickle.loads(pickle.dumps(PenalizedSEM(model, random_state=0).fit(WAVES)))
    assert sem.coef_[LAGS].factorize()[0].tolist() == [0, 0, 0, 1, 1]
    selected = sem.selected_model()
    assert selected.table().loc[LAGS, "label"].tolist() == ["tie1"] * 3 + ["tie2"] * 2
    for model in selected, selected.to_lavaan():
        refit = PenalizedSEM(model).fit(WAVES)
        assert_allclose(refit.estimates().loc[LAGS, "se"], sem.estimates().loc[LAGS, "se"], 1e-4)
        assert refit.fit_measures()["df"] == sem.fit_measures()["df"]
    assert_allclose(sem.score_test().iloc[-1], refit.score_test().iloc[-1], rtol=1e-3)
    assert_allclose(
        sem.modification_indices()["mi"].max(), refit.modification_indices()["mi"].max(), 1e-3
    )
    assert sem.inspect("objective_gradient").abs().max() < 1e-5
    assert "tie 2" in str(sem.summary())
    frequencies = sem.stability(10).frequencies
    assert frequencies.idxmax() == "y4<-y3 - y5<-y4"
    assert sem.bootstrap(5).n_failed == 0
    for selector in "rbic", "cv":
        other = PenalizedSEM(sem.model, selector=selector, n_lams=10).fit(WAVES)
        assert other.coef_[LAGS[2]] > other.coef_[LAGS[3]] + 0.3


def test_fused_parameters_keep_the_labels_of_their_definitions():
    model = Model("y2 ~ a*y1; y3 ~ b*y2; both := a*b").penalize_differences("a", "b")
    sem = PenalizedSEM(model).fit(WAVES)
    refit = PenalizedSEM(sem.selected_model().to_lavaan()).fit(WAVES)
    assert refit.coef_["y2<-y1"] == refit.coef_["y3<-y2"]
    assert_allclose(*(fit.estimates().loc["both", "se"] for fit in (sem, refit)), rtol=1e-5)


def test_a_held_target_is_a_fixed_value():
    model = Model("f :=> x4 + x5 + x6 + x1")
    held = PenalizedSEM(model.penalize("x6<-f", target=0.9), lam=50).fit(HS)
    fixed = PenalizedSEM("f =~ x4 + x5 + 0.9*x6 + x1").fit(HS)
    assert held.coef_["x6<-f"] == 0.9
    for fit in held, held.validate(HS):
        assert_allclose(*(f.fit_measures()[["chisq", "df"]] for f in (fit, fixed)), rtol=1e-6)
    assert "target" in str(held.summary())
    stepwise = PenalizedSEM(model.penalize("x6<-f", target=0.9), penalty="forward").fit(HS)
    assert stepwise.coef_path_["x6<-f"][0] == 0.9
    assert stepwise.path_["df"].tolist() == [3, 2]


def test_a_ridge_on_differences_has_the_df_between_its_two_limits():
    model = PANEL.penalize_differences(*LAGS)
    path = PenalizedSEM(model, penalty="ridge", lam=[1e7, 1, 1e-7]).fit(WAVES).path_
    assert_allclose(path["df"][[0, 2]], [14, 10], atol=1e-3)
    assert 11 < path["df"][1] < 13


def test_units_do_not_decide_under_standardize():
    model = MIMIC.penalize(**CAUSES, together="right")
    plain, scaled = (
        PenalizedSEM(model, standardize=True, n_lams=8).fit(X).path_
        for X in (HS, HS.assign(agemo=HS["agemo"] * 30, x1=HS["x1"] / 100))
    )
    assert_allclose(plain[["lam", "loss", "df"]], scaled[["lam", "loss", "df"]], rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"solver": name} for name in ("bfgs", "gd", "ecm", "snlls")] + [{"penalty": "forward"}],
)
def test_what_cannot_couple_refuses(options):
    for model in PANEL.penalize_differences(*LAGS), PANEL.penalize(*LAGS, together=True):
        with pytest.raises(OptionError, match="one parameter at a time"):
            PenalizedSEM(model, **options).fit(WAVES)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PANEL.penalize_differences(LAGS[0]), "no two parameters"),
        (PANEL.penalize_differences(LAGS[0], "y6<-y1"), "'y6<-y1', which the model does not"),
        (PANEL.penalize_differences(*LAGS, across="groups"), "needs groups"),
        (PANEL.penalize_differences(*LAGS).penalize(*LAGS, together=True), "neither a bound"),
        (PANEL.penalize(*LAGS[:2], weight=[1, 2], together=True), "differs in weight"),
    ],
)
def test_bad_edits_are_named(model, message):
    with pytest.raises(ModelError, match=message):
        PenalizedSEM(model).fit(WAVES)
