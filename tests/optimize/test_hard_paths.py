"""Paths with misfit, flat rotations and variances at their bounds, and large factor models."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.preprocessing import scale

from skpsem import SemiConfirmatoryFA
from skpsem.methods._kernels.factor import FactorLikelihood
from skpsem.optimize._problem import Problem
from skpsem.optimize.solvers import _registry


def inventory(n_items, n_factors, n_rows=600):
    """Rows with small cross-loadings everywhere, and their anchors."""
    random, own = np.random.default_rng(0), np.arange(n_items) % n_factors
    loadings = random.normal(0, 0.1, (n_items, n_factors)) + 0.6 * np.eye(n_factors)[own]
    factors = random.normal(size=(n_rows, n_factors)) + 0.5 * random.normal(size=(n_rows, 1))
    X = factors @ loadings.T + 0.8 * random.normal(size=(n_rows, n_items))
    return X, {f"f{k}": np.flatnonzero(own == k).tolist() for k in range(n_factors)}


def test_a_model_that_misfits_badly_converges_everywhere_in_few_steps():
    with warnings.catch_warnings(action="ignore"):
        path = SemiConfirmatoryFA(5, n_lams=20).fit(scale(load_breast_cancer().data)).path_
    assert path["converged"].all()
    assert path["n_iter"].mean() < 40  # Fisher scoring zigzags for hundreds


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("n_items", "unit", "variance", "precision"),
    [(12, 1, 0.5, 1e-10), (12, 1, 1e-3, 1e-10), (102, 1, 0.5, 1e-6), (102, 1e20, 0.5, 1e-10)],
    ids=["small", "a variance near zero", "large", "large, in vast units"],
)
def test_a_factor_models_products_are_those_of_its_matrix(
    n_items, unit, variance, precision, exact
):
    X, anchors = inventory(n_items, 3)
    fit = SemiConfirmatoryFA(anchors, penalty="lasso", lam=0.1, standardize=True).fit(unit * X)._fit
    problem, random = Problem(fit.table, fit.sample, fit.method), np.random.default_rng(1)
    assert isinstance(problem.terms[0], FactorLikelihood)
    theta = problem.centring.to_solver(fit.theta[None])[0]
    theta[fit.table.index[fit.table.names.index("x0<->x0")]] = variance * unit**2
    direction = random.normal(size=len(theta)) * fit.unit
    matrix = problem.objective.curvature(theta, np.ones(len(theta), dtype=bool), exact=exact)
    expected = matrix @ direction * fit.unit
    found = problem.objective.product(theta, direction, exact=exact) * fit.unit
    assert_allclose(found, expected, rtol=0, atol=precision * np.abs(expected).max())


def test_steps_without_a_matrix_reach_the_same_path_and_repeat(monkeypatch):
    X, anchors = inventory(60, 5)
    estimator = SemiConfirmatoryFA(anchors, penalty="lasso", lam=[0.1, 0.05, 0.02])
    first, second = (estimator.fit(X).coef_path_ for _ in range(2))
    assert_array_equal(first, second)
    monkeypatch.setattr(_registry, "_product_cost", lambda term: np.inf)
    dense = estimator.fit(X).coef_path_
    assert (first != dense).any(axis=None)
    assert_allclose(first, dense, atol=1e-4)


@pytest.mark.parametrize("orthogonal", [False, True])
def test_the_preconditioner_changes_the_steps_but_not_the_path(monkeypatch, orthogonal):
    X, anchors = inventory(60, 6)
    options = {"penalty": "lasso", "lam": [0.1, 0.03, 0.01], "orthogonal": orthogonal}
    monkeypatch.setattr(_registry, "_DENSE", 0)
    ours = SemiConfirmatoryFA(anchors, **options).fit(X)
    monkeypatch.setattr(_registry, "_factor_term", lambda problem: None)
    plain = SemiConfirmatoryFA(anchors, **options).fit(X)
    assert ours.path_["converged"].all()
    assert (ours.coef_path_ != plain.coef_path_).any(axis=None)
    assert_allclose(ours.coef_path_, plain.coef_path_, atol=1e-4)


def test_no_neighbour_beats_a_point_of_a_held_path_without_anchors():
    with warnings.catch_warnings(action="ignore"):
        fit = SemiConfirmatoryFA(5).fit(scale(load_wine().data))._fit
    path = fit.path
    assert fit.request.lasso_share
    own, larger = slice(4, None), slice(-4)  # there are four values of delta
    penalty = path.penalties.totals(path.lam[own], path.delta[own], path.theta[larger].copy())
    assert (path.objective[own] <= path.loss[larger] + penalty + 1e-3).all()
