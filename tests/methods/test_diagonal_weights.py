"""The short cuts of a diagonal weight, against the kernel for any weight."""

import numpy as np
import pytest
from common import with_ordinal
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.methods._kernels.objective import Objective
from skpsem.methods._kernels.weights import FullWeight
from skpsem.methods._least_squares import least_squares_term
from skpsem.optimize._problem import Problem

ORDINAL = ["x1", "x2", "x3", "x7", "x8", "x9"]
FACTORS = "f =~ x1 + a*x2 + a*x3 + x9; h =~ x7 + x8 + x9; x1 ~~ x7"
GROUPS = {"group": "school", "group_order": ["Pasteur", "Grant-White"]}
CASES = {
    "plain": (FACTORS, {}),
    "a latent mean": (FACTORS + "; f ~ 1; x2 | 0*t1", {}),
    "a fixed intercept": (FACTORS + "; x8 ~ 0.5*1", {}),
    "a fixed scale": (FACTORS + "; x8 ~*~ 0.7*x8", {}),
    "equal thresholds": (FACTORS + "; x1 | t*t1; x2 | t*t1", {}),
    "a constraint": (FACTORS + "; x1 | t*t1; x2 | u*t1; t == u^2", {}),
    "a continuous item": (FACTORS + "; f =~ x4", {}),
    "an ordinal cause": ("f =~ x1 + x2 + x3; x7 ~ f; x8 + x9 ~ x7", {}),
    "covariates": (FACTORS + "; f ~ x4 + x5; x8 ~ x4", {}),
    "covariates under theta": (Model(FACTORS + "; f + x8 ~ x4", parameterization="theta"), {}),
    "groups": (FACTORS.replace("a*", ""), GROUPS),
    "free scales": (Model(FACTORS, group_equal=["loadings", "thresholds"]), GROUPS),
}


@pytest.fixture(scope="module", params=CASES)
def fit(request):
    model, options = CASES[request.param]
    X, continuous = with_ordinal(), ["x4", "x5"]
    X[continuous] = X[continuous].astype(float)
    return PenalizedSEM(model, ordered=ORDINAL, **options).fit(X)._fit


def objectives(fit):
    problem = Problem(fit.table, fit.sample, fit.method, "model")
    terms = [
        least_squares_term(cells, fit.sample, group, FullWeight(np.diag(fit.method.weights[group])))
        for group, cells in enumerate(problem.cells)
    ]
    return problem.objective, Objective(terms, fit.table.n_parameters)


@pytest.mark.parametrize("exact", [False, True])
def test_curvature(fit, exact):
    random = np.random.default_rng(0)
    theta = fit.theta + random.uniform(-0.03, 0.03, len(fit.theta))
    chosen = random.random(len(theta)) < 0.8
    own, general = objectives(fit)
    expected = general.curvature(theta, chosen, exact=exact)
    assert np.isfinite(expected).all()
    assert_allclose(own.curvature(theta, chosen, exact=exact), expected, atol=1e-10)
    assert_allclose(own.diagonal(theta), general.diagonal(theta), atol=1e-10)


def test_thresholds_are_held_only_where_that_is_their_minimum(fit):
    entries, values = fit.method.closed_forms(fit.table, fit.sample)
    assert_allclose(fit.theta[entries], values)
    assert_allclose(objectives(fit)[1].gradient(fit.theta)[entries], 0, atol=1e-12)
    if not fit.table.is_free[fit.table.is_intercept].any() and fit.table.n_groups > 1:
        assert len(entries) == fit.table.is_threshold.sum()
