"""Every solver reaches the optimum of the default one, by the method that its name says."""

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford, load_political_democracy
from skpsem.exceptions import OptionError
from skpsem.optimize._problem import Problem
from skpsem.optimize.path import _solver
from skpsem.optimize.path._bfgs_hessian import bfgs_hessian

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")

HS, DEMOCRACY = load_holzinger_swineford(), load_political_democracy()
BOLLEN = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + a * y2 + b * y3 + c * y4
    dem65 =~ y5 + a * y6 + b * y7 + c * y8
    dem60 ~ ind60
    dem65 ~ ind60 + dem60
"""
PAIRS = "y1<->y5", "y2<->y4", "y2<->y6", "y3<->y7", "y4<->y8", "y6<->y8"
GROWTH = "i =~ 1*t0 + 1*t1 + 1*t2 + 1*t3; s =~ 0*t0 + 1*t1 + 2*t2 + 3*t3"
EQUAL_ERRORS = "".join(f"; t{wave} ~~ e * t{wave}" for wave in range(4))
LASSO = {"penalty": "lasso", "lam": [0.2, 0.1, 0.05, 0.02]}
INCREMENTS = Model(CFA).penalize(block=["y<-f", "y<-1", "y<->y"], heterogeneity=True)
INVARIANT = Model(CFA, group_equal=["loadings", "intercepts", "residuals"])


def waves(n=200):
    random = np.random.default_rng(0)
    level, slope = random.multivariate_normal([3, 1], [[1, 0.2], [0.2, 0.4]], n).T
    return pd.DataFrame({f"t{t}": level + t * slope + random.standard_normal(n) for t in range(4)})


def growth(more=""):
    return Model(GROWTH + more, defaults="growth")


def semi(**options):
    return PenalizedSEM(SEMI_CONFIRMATORY, **options)


LIKELIHOODS = {
    "cfa": (PenalizedSEM(CFA), HS),
    "units": (PenalizedSEM(CFA), HS[ITEMS] * 10.0 ** np.arange(-4, 5) + 1000),
    "lasso": (semi(**LASSO), HS),
    "ridge": (semi(penalty="ridge", lam=0.1), HS),
    "elastic net": (semi(penalty="elastic_net", lam=0.1), HS),
    "mcp": (semi(penalty="mcp", lam=0.15, delta=3), HS),
    "scad": (semi(penalty="scad", lam=0.15, delta=5), HS),
    "forward": (semi(penalty="forward", max_steps=2), HS),
    "democracy": (PenalizedSEM(Model(BOLLEN).free(*PAIRS)), DEMOCRACY),
    "democracy lasso": (PenalizedSEM(Model(BOLLEN).penalize(*PAIRS), **LASSO), DEMOCRACY),
    "growth": (PenalizedSEM(growth()), waves()),
    "growth lasso": (
        PenalizedSEM(growth(EQUAL_ERRORS).penalize("i<->s", "t3<-1"), **LASSO),
        waves(),
    ),
    "groups": (PenalizedSEM(INVARIANT, group="school"), HS),
    "increments": (
        PenalizedSEM(INCREMENTS, group="school", reference_group="Pasteur", **LASSO),
        HS,
    ),
    "covariates": (PenalizedSEM(CFA + "speed ~ ageyr + sex"), HS),
    "loop": (PenalizedSEM("x1 ~ x3 + x4; x4 ~ x1 + x5"), HS),
    "two stages": (semi(**LASSO), with_gaps()),
    "fiml": (semi(missing="fiml", auxiliary=["ageyr"], **LASSO), with_gaps()),
    "fiml groups": (PenalizedSEM(INVARIANT, group="school", missing="fiml"), with_gaps()),
    "floor": (PenalizedSEM(Model(CFA, min_variance=0.6)), HS),
    "bounds": (PenalizedSEM(CFA + "visual =~ a*x9; x2 ~~ b*x7; a < 0.1; b > -0.05"), HS),
    "path equals covariance": (PenalizedSEM(CFA + "visual =~ a*x9; x7 ~~ a*x8"), HS),
    "constraint": (PenalizedSEM(CFA + "x1 ~~ a*x1; x2 ~~ b*x2; a * b > 1"), HS),
}
LEAST_SQUARES = {
    **{loss: (semi(loss=loss, **LASSO), HS) for loss in ("uls", "gls", "dwls")},
    "wls": (PenalizedSEM(CFA, loss="wls"), HS),
    "ordinal": (semi(ordered=ITEMS, penalty="lasso", lam=[0.2, 0.1, 0.05]), with_ordinal()),
    "scale factors": (
        PenalizedSEM(
            Model(CFA, group_equal=["loadings", "thresholds"]), group="school", ordered=ITEMS
        ),
        with_ordinal(),
    ),
}
CASES = LIKELIHOODS | LEAST_SQUARES


@pytest.fixture(autouse=True)
def _one_start(monkeypatch):
    monkeypatch.setattr(_solver, "_RESTARTS", 0)


def stopped_early(estimator, X, max_iter):
    with pytest.warns(ConvergenceWarning):
        return clone(estimator).set_params(max_iter=max_iter).fit(X)


@pytest.mark.parametrize("case", CASES)
def test_solvers_agree(case):
    estimator, X = CASES[case]
    expected = clone(estimator).set_params(tol=1e-8).fit(X)
    for solver in ["fisher", "bfgs", "gd", "snlls"] + ["ecm"] * (case in LIKELIHOODS):
        # Under ULS, rounding alone moves gd's count between 350 and 550.
        more = {"max_iter": 1000} if (solver, case) == ("gd", "uls") else {}
        fit = clone(estimator).set_params(solver=solver, **more).fit(X)
        assert fit.path_["converged"].all(), solver
        assert (fit.path_["objective"] - expected.path_["objective"]).abs().max() < 1e-8, solver
        assert fit.path_["n_nonzero"].tolist() == expected.path_["n_nonzero"].tolist(), solver


@pytest.mark.parametrize("solver", ["bfgs", "gd", "snlls", "ecm"])
def test_bounds_are_met_exactly(solver):
    estimator, X = CASES["bounds"]
    coef = clone(estimator).set_params(solver=solver).fit(X).coef_
    assert (coef["x9<-visual"], coef["x2<->x7"]) == (0.1, -0.05)


@pytest.mark.parametrize("loss", ["ml", "gls", "uls", "wls"])
def test_snlls_does_not_iterate_without_free_paths(loss):
    fit = PenalizedSEM(growth(EQUAL_ERRORS), loss=loss, solver="snlls").fit(waves())
    assert fit.converged_
    assert fit.path_["n_iter"].item() == 0


def test_snlls_is_the_regression_of_the_moments():
    X = waves()
    coef = PenalizedSEM(growth(EQUAL_ERRORS), loss="uls", solver="snlls").fit(X).coef_
    i, j = np.tril_indices(4)
    design = np.column_stack([np.ones(len(i)), i + j, i * j, i == j])
    covariances = np.linalg.lstsq(design, X.cov(ddof=0).to_numpy()[i, j], rcond=None)[0]
    assert coef[["i<->i", "i<->s", "s<->s", "t0<->t0"]].tolist() == pytest.approx(covariances)
    assert coef[["s<-1", "i<-1"]].tolist() == pytest.approx(np.polyfit(range(4), X.mean(), 1))


@pytest.mark.parametrize("loss", ["ml", "gls"])
def test_snlls_has_solved_the_covariances_at_every_iterate(loss):
    fit = stopped_early(PenalizedSEM(CFA, loss=loss, solver="snlls"), HS, 2)._fit
    gradient = Problem(fit.table, fit.sample, fit.method, "model").objective.gradient(fit.theta)
    is_path = fit.table.is_loading[fit.table.first_row]
    assert np.abs(gradient[~is_path]).max() < 1e-8 < 1e-3 < np.abs(gradient[is_path]).max()


def test_ecm_descends_and_keeps_the_covariances_definite():
    estimator = PenalizedSEM(Model(BOLLEN).free(*PAIRS), solver="ecm")
    fits = [stopped_early(estimator, DEMOCRACY, max_iter) for max_iter in range(1, 8)]
    assert (np.diff([fit.path_["objective"].item() for fit in fits]) < 0).all()
    assert all(np.linalg.eigvalsh(fit.inspect("covariances"))[0] > 0 for fit in fits)


def test_ecm_needs_one_iteration_for_a_regression():
    fit = PenalizedSEM("x1 ~ x2 + x3; x4 ~ x1 + x3", solver="ecm", tol=1e-9).fit(HS)
    slopes = np.linalg.solve(HS[["x1", "x3"]].cov(), HS[["x1", "x3"]].apply(HS["x4"].cov))
    assert fit.path_["n_iter"].item() == 1
    assert fit.coef_[["x4<-x1", "x4<-x3"]].tolist() == pytest.approx(slopes)


def test_ecm_warns_where_the_optimum_is_improper():
    model, cov = "f =~ a + b + c", [[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]]
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(3), cov, 500)
    X = pd.DataFrame(rows, columns=list("abc"))
    assert PenalizedSEM(model).fit(X).coef_["a<->a"] < 0
    assert stopped_early(PenalizedSEM(model, solver="ecm"), X, 500).coef_["a<->a"] > 0


@pytest.mark.parametrize("case", LEAST_SQUARES)
def test_ecm_refuses_least_squares(case):
    estimator, X = LEAST_SQUARES[case]
    with pytest.raises(OptionError, match=r"needs loss='ml'.*solver='snlls'"):
        clone(estimator).set_params(solver="ecm").fit(X)


def test_ecm_refuses_a_variable_without_a_residual():
    with pytest.raises(OptionError, match=r"x1.* can have none.*solver='auto'"):
        PenalizedSEM("f =~ x1; g =~ x4 + x5 + x6; g ~ f", solver="ecm").fit(HS)


def bfgs_and_exact(estimator, X):
    fit = clone(estimator).fit(X)._fit
    problem = Problem(fit.table, fit.sample, fit.method, "model")
    learnt = bfgs_hessian(problem, fit.path, fit.index, fit.active)
    return learnt, problem.objective.curvature(fit.theta, fit.active, exact=True)


@pytest.mark.parametrize("case", ["cfa", "lasso", "mcp", "forward"])
def test_bfgs_hessian_is_near_the_exact_one(case):
    learnt, exact = bfgs_and_exact(*CASES[case])
    assert np.linalg.eigvalsh(learnt)[0] > 0
    # No diagonal matrix, such as the one that it starts from, comes as near.
    assert np.linalg.norm(learnt - exact) < np.linalg.norm(exact - np.diag(np.diag(exact)))


def test_bfgs_hessian_is_refused_under_constraints():
    with pytest.raises(OptionError, match="Lagrangian"):
        bfgs_and_exact(*CASES["constraint"])


def test_bfgs_hessian_warns_of_another_point():
    fit = stopped_early(PenalizedSEM(CFA, solver="gd"), HS, 1)._fit
    with pytest.warns(ConvergenceWarning, match="another point"):
        bfgs_hessian(Problem(fit.table, fit.sample, fit.method, "model"), fit.path, 0, fit.active)
