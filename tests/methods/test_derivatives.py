"""The kernels against finite differences and NumPy, on random models."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.implied._moments import implied_groups
from skpsem.moments._layout import MomentLayout
from skpsem.optimize._problem import Problem

COLUMNS = ["a", "b", "c", "d", "e"]
KINDS = {
    "ml": {},
    "fiml": {"missing": "fiml"},
    "uls": {"loss": "uls"},
    "gls": {"loss": "gls"},
    "wls": {"loss": "wls"},
    "ordinal": {"ordered": ["a", "b", "c"]},
    "groups": {"group": "g"},
    "increments": {"group": "g", "reference_group": 1},
    "ordinal groups": {"group": "g", "ordered": ["a", "d"], "loss": "uls"},
    "theta": {"ordered": ["a", "b", "c"]},
    "theta increments": {"group": "g", "reference_group": 1, "ordered": ["a", "d"]},
}


def random_text(random, ordered):
    """Any RAM model: loops, means, covariances with factors and shared labels may all occur."""
    names = [*COLUMNS, "f", "h"]
    lines = ["f =~ a + b + c", "h =~ d + e"]
    taken = {("a", "f"), ("b", "f"), ("c", "f"), ("d", "h"), ("e", "h")}
    density = random.choice([0, 0.1, 0.25])
    for left in names:
        for right in names:
            label = random.choice(["", "", "s*"])
            if left != right and (left, right) not in taken and random.random() < density:
                lines.append(f"{left} ~ {label}{right}")
            if left < right and random.random() < density:
                lines.append(f"{left} ~~ {label}{right}")
        if random.random() < 2 * density:
            lines.append(f"{left} ~ {random.choice(['', '0.5*', 'm*'])}1")
    return "\n".join(lines + [f"{name} ~*~ NA*{name}" for name in ordered[:1]])


def random_problem(seed, kind, form="model"):
    """A problem, and a point that is far from its solution."""
    random, options = np.random.default_rng(seed), KINDS[kind]
    values = random.normal(size=(150, 5)) @ (np.eye(5) + 0.3 * random.random((5, 5))) + 0.3
    X = pd.DataFrame(values, columns=COLUMNS)
    for name in options.get("ordered", []):
        X[name] = np.digitize(X[name], [-0.2, 0.8])
    if kind == "fiml":
        X[["b", "c", "e"]] = X[["b", "c", "e"]].mask(random.random((150, 3)) < 0.2)
    X["g"] = np.arange(150) % 2
    text = random_text(random, options.get("ordered", []))
    is_theta = kind.startswith("theta")
    model = Model(text.replace("~*~", "~~"), parameterization="theta") if is_theta else Model(text)
    with warnings.catch_warnings(action="ignore"):
        fit = PenalizedSEM(model, penalty="none", max_iter=1, **options).fit(X)._fit
    table, first = fit.table, fit.table.first_row
    is_positive = (table.is_variance | (table.kind == 3))[first] & (table.base[first] < 0)
    theta = is_positive + random.uniform(-0.12, 0.12, len(first))
    theta += 0.5 * (table.is_loading & (table.base < 0))[first]
    return Problem(table, fit.sample, fit.method, form), theta


def differences(function, theta, step=1e-6):
    steps = step * np.eye(len(theta))
    return np.array([(function(theta + s) - function(theta - s)) / (2 * step) for s in steps])


def loss_by_numpy(problem, theta):
    total, layout = 0.0, MomentLayout(problem.sample.coding)
    for group, implied in enumerate(implied_groups(problem.table, theta)):
        moments = problem.sample.groups[group]
        if problem.method.name == "ml":
            precision, misfit = np.linalg.inv(implied.observed_cov), moments.mean - implied.mean[:5]
            product = moments.cov @ precision
            loss = np.trace(product) - np.linalg.slogdet(product)[1] - 5
            loss += misfit @ precision @ misfit
        else:
            misfit = layout.of(moments) - layout.stack(*implied.on_sample_scale())
            loss = problem.method.operator(problem.table, group).times(misfit[None])[0] @ misfit
        total += problem.sample.shares[group] * loss
    return total


seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([kind for kind in KINDS if kind != "fiml"]))
def test_value_is_the_definition(seed, kind):
    problem, theta = random_problem(seed, kind)
    assert problem.objective.value(theta) == pytest.approx(loss_by_numpy(problem, theta), rel=1e-9)


@given(seeds, st.sampled_from(list(KINDS)), st.sampled_from(["model", "centred", "reduced"]))
def test_gradient(seed, kind, form):
    problem, theta = random_problem(seed, kind, form)
    objective = problem.objective
    assert np.isfinite(objective.value(theta))
    assert_allclose(objective.gradient(theta), differences(objective.value, theta), atol=2e-7)


@given(seeds, st.sampled_from(["ml", "fiml", "groups", "increments"]))
def test_hessian_of_a_likelihood(seed, kind):
    problem, theta = random_problem(seed, kind)
    hessian = problem.objective.curvature(theta, np.ones(len(theta), dtype=bool), exact=True)
    assert_allclose(hessian, differences(problem.objective.gradient, theta), atol=1e-6)


@given(seeds, st.sampled_from(["uls", "gls", "wls", "ordinal", "ordinal groups", "theta"]))
def test_jacobian_and_gauss_newton_matrix(seed, kind):
    problem, theta = random_problem(seed, kind)
    layout, expected = MomentLayout(problem.sample.coding), 0
    for group, term in enumerate(problem.terms):
        jacobian = term.jacobian(theta, np.arange(len(theta), dtype=np.intc))

        def moments(at, group=group):
            return layout.stack(*implied_groups(problem.table, at)[group].on_sample_scale())

        assert_allclose(jacobian, differences(moments, theta), atol=1e-7)
        weighted = problem.method.operator(problem.table, group).times(jacobian)
        expected += 2 * problem.sample.shares[group] * weighted @ jacobian.T
    found = problem.objective.curvature(theta, np.ones(len(theta), dtype=bool), exact=False)
    assert_allclose(found, expected, atol=1e-9)


@given(seeds, st.sampled_from(["ordinal", "theta", "theta increments"]))
def test_hessian_where_scale_factors_vary(seed, kind):
    problem, theta = random_problem(seed, kind)
    table, objective = problem.table, problem.objective
    # The kernel leaves out the curvature of derived variances, and of slopes on covariates.
    is_source = np.isin(table.left[table.is_derived_variance], table.right[table.is_path])
    if not is_source.any() and not table.schema.is_conditional:
        found = objective.curvature(theta, np.ones(len(theta), dtype=bool), exact=True)
        assert_allclose(found, differences(objective.gradient, theta), atol=1e-6)


@given(seeds)
def test_fisher_matrix_is_the_hessian_where_the_model_fits(seed):
    problem, theta = random_problem(seed, "ml")
    implied, every = implied_groups(problem.table, theta)[0], np.ones(len(theta), dtype=bool)
    moments = problem.sample.groups[0]
    exact = replace(moments, mean=implied.mean[:5], cov=implied.observed_cov)
    problem = Problem(
        problem.table, replace(problem.sample, groups=(exact,)), problem.method, "model"
    )
    objective = Problem(problem.table, problem.sample, problem.method, "model").objective
    fisher, hessian = (objective.curvature(theta, every, exact=exact) for exact in (False, True))
    assert_allclose(fisher, hessian, atol=1e-9)


@given(seeds, st.sampled_from([kind for kind in KINDS if kind != "fiml"]), st.booleans())
def test_product_needs_no_matrix(seed, kind, exact):
    problem, theta = random_problem(seed, kind)
    direction = np.random.default_rng(seed).normal(size=len(theta))
    matrix = problem.objective.curvature(theta, np.ones(len(theta), dtype=bool), exact=exact)
    product = problem.objective.product(theta, direction, exact=exact)
    assert_allclose(product, matrix @ direction, atol=1e-9)


@pytest.mark.parametrize("n_items", [6, 40, 80])
def test_low_rank_inverse_equals_the_dense_one(n_items):
    """A residual covariance fixed at zero changes no value, but rules Woodbury's identity out."""
    random, names = np.random.default_rng(0), [f"y{i}" for i in range(n_items)]
    X = pd.DataFrame(
        random.normal(size=(200, n_items)) + random.normal(size=(200, 1)), columns=names
    )
    text = f"f =~ {' + '.join(names[::2])}; h =~ {' + '.join(names[1::2])}; h ~ f"
    found = []
    for model in text, text + "; y0 ~~ 0*y1":
        with warnings.catch_warnings(action="ignore"):
            fit = PenalizedSEM(model, max_iter=1).fit(X)._fit
        objective = Problem(fit.table, fit.sample, fit.method).objective
        theta = np.linspace(0.5, 1, len(fit.theta))
        found.append([objective.value(theta), *objective.gradient(theta)])
    assert_allclose(*found, atol=1e-10)
