"""The two-level likelihood against each cluster's whole normal density, and finite differences."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skpsem import PenalizedSEM
from skpsem.datasets import make_sem
from skpsem.inference._point import Point
from skpsem.inference.errors._score_covariance import score_covariance
from skpsem.moments.levels import _cells
from skpsem.moments.levels._statistics import Deviance
from skpsem.optimize._problem import Problem

POPULATION = """
level: 1
    fw =~ 1*y1 + 0.8*y2 + 0.7*y3
    fw ~ 0.5*x
    y3 ~ 0.3*y1
    x ~ 2*1
level: 2
    fb =~ 1*y1 + 0.6*y2 + 0.9*y3
    fb ~ 0.4*z
    z ~ -1*1
    u ~ 0.5*fb + 3*1
"""
MODEL = """
level: 1
    fw =~ y1 + a*y2 + y3
    fw ~ x
level: 2
    fb =~ y1 + a*y2 + y3
    fb ~ z
    u ~ fb
"""
COLUMNS = ["y1", "y2", "y3", "x", "z", "u"]
each_kind = pytest.mark.parametrize("has_gaps", [False, True])


@cache
def data(has_gaps):
    X = make_sem(POPULATION, 240, cluster_size=[1, 3, 5, 7, 4], random_state=0)
    if has_gaps:
        random = np.random.default_rng(0)
        X[COLUMNS[:4]] = X[COLUMNS[:4]].mask(random.random((len(X), 4)) < 0.12)
        X.loc[X["cluster"] % 7 == 0, "z"] = np.nan
        X.loc[X["cluster"] % 9 == 0, "u"] = np.nan
    return X


@cache
def fitted(has_gaps):
    return PenalizedSEM(MODEL, cluster="cluster", tol=1e-9).fit(data(has_gaps))


def by_level(frame):
    """The matrices within and between, and the total means, over COLUMNS."""
    return [frame.loc[level].reindex(COLUMNS) for level in ("within", "between")]


def moments_of(mean, cov):
    within, between = (one.reindex(columns=COLUMNS).fillna(0).to_numpy() for one in by_level(cov))
    return sum(one.fillna(0).to_numpy() for one in by_level(mean)), within, between


def whole_cluster(rows, mean, within, between):
    """A cluster's observed values less their means, their covariances, and their places."""
    values, n = rows.copy(), len(rows)
    values[1:, 4:] = np.nan
    cov = np.kron(np.eye(n), within) + np.kron(np.ones((n, n)), between)
    at = np.flatnonzero(~np.isnan(values))
    return (values - mean).ravel()[at], cov[np.ix_(at, at)], at


def log_densities(X, *moments):
    parts = (whole_cluster(rows, *moments) for rows in clusters_in(X))
    return np.array([stats.multivariate_normal.logpdf(e, cov=cov) for e, cov, _ in parts])


def clusters_in(X):
    return np.split(X[COLUMNS].to_numpy(), np.flatnonzero(np.diff(X["cluster"])) + 1)


def differences(function, theta, step=1e-5):
    steps = step * np.eye(len(theta))
    return np.array([function(theta + one) - function(theta - one) for one in steps]) / (2 * step)


@each_kind
def test_the_score_is_the_density_of_whole_clusters(has_gaps):
    sem, X = fitted(has_gaps), data(has_gaps)
    expected = log_densities(X, *moments_of(sem.mean_, sem.covariance_))
    assert_allclose(np.bincount(X["cluster"], sem.score_samples(X)), expected, rtol=1e-10)
    saturated = log_densities(X, *moments_of(sem.inspect("sample_mean"), sem.inspect("sample_cov")))
    assert_allclose(sem.fit_measures("standard")["chisq"], 2 * (saturated - expected).sum(), 1e-7)


@each_kind
def test_factor_scores_are_expectations_given_the_cluster(has_gaps):
    sem, X = fitted(has_gaps), data(has_gaps)
    cov, mean = sem.inspect("all_cov"), sem.inspect("all_mean")
    rows = X[X["cluster"] == 3].tail(5).assign(cluster="new")
    misfit, whole, at = whole_cluster(
        rows[COLUMNS].to_numpy(), *moments_of(sem.mean_, sem.covariance_)
    )
    pull = np.zeros(len(rows) * len(COLUMNS))
    pull[at] = np.linalg.solve(whole, misfit)
    pull = pull.reshape(len(rows), -1)
    within, between = (
        cov.loc[at, COLUMNS].fillna(0) for at in [("within", "fw"), ("between", "fb")]
    )
    scores = sem.transform(rows)
    assert_allclose(scores[:, 0], mean["within", "fw"] + pull @ within, rtol=1e-9)
    assert_allclose(scores[:, 1], mean["between", "fb"] + pull.sum(axis=0) @ between, rtol=1e-9)


@each_kind
@pytest.mark.parametrize("form", ["centred", "model"])
def test_derivatives_match_finite_differences(has_gaps, form):
    fit = fitted(has_gaps)._fit
    problem = Problem(fit.table, fit.sample, fit.method, form)
    objective, random = problem.objective, np.random.default_rng(0)
    theta = problem.centring.to_solver(fit.theta[None])[0] + random.uniform(0, 0.1, len(fit.theta))
    assert_allclose(objective.gradient(theta), differences(objective.value, theta), atol=1e-8)
    hessian = objective.curvature(theta, fit.active, exact=True)
    assert_allclose(hessian, differences(objective.gradient, theta), atol=1e-7)


@each_kind
def test_the_solvers_products_and_diagonal_are_those_of_its_matrices(has_gaps):
    fit = fitted(has_gaps)._fit
    problem = Problem(fit.table, fit.sample, fit.method)
    objective, theta = problem.objective, problem.centring.to_solver(fit.theta[None])[0] + 0.05
    direction = np.random.default_rng(0).standard_normal(len(theta))
    for exact in True, False:
        matrix = objective.curvature(theta, fit.active, exact=exact)
        assert_allclose(objective.product(theta, direction, exact=exact), matrix @ direction)
    is_single = np.bincount(fit.table.index + 1)[1:] == 1
    assert_allclose(objective.diagonal(theta)[is_single], matrix.diagonal()[is_single])


def moments_at(fit, theta):
    implied = type(fit.implied[0])(fit.table, fit.table.totals(theta), 0)
    at = [fit.sample.coding.columns.index(name) for name in COLUMNS]
    mean, *covs = fit.sample.groups[0].components.of_columns(implied.mean, implied.cov)
    return mean[at], *(cov[np.ix_(at, at)] for cov in covs)


@each_kind
def test_the_fisher_matrix_is_that_of_whole_clusters(has_gaps):
    fit, X = fitted(has_gaps)._fit, data(has_gaps)
    moments = moments_at(fit, fit.theta)
    slopes = [differences(lambda t, k=k: moments_at(fit, t)[k], fit.theta) for k in range(3)]
    expected = 0
    for rows in clusters_in(X):
        _, cov, at = whole_cluster(rows, *moments)
        precision, means = np.linalg.inv(cov), np.tile(slopes[0], len(rows))[:, at]
        moves = [whole_cluster(rows, 0, *pair)[1] for pair in zip(*slopes[1:], strict=True)]
        moves = precision @ np.array(moves)
        expected += np.einsum("qij,rji->qr", moves, moves) + 2 * means @ precision @ means.T
    assert_allclose(Point.of(fit, "model").fisher, expected / len(X), atol=1e-7)


@each_kind
def test_the_sandwich_has_the_clusters_scores(has_gaps):
    fit, X = fitted(has_gaps)._fit, data(has_gaps)
    scores = differences(lambda theta: -2 * log_densities(X, *moments_at(fit, theta)), fit.theta)
    expected = np.cov(scores, ddof=0) * scores.shape[1] / len(X)
    assert_allclose(score_covariance(Point.of(fit, "model"), True), expected, atol=1e-6)


def test_runs_of_clusters_add_up_to_the_whole(monkeypatch):
    whole, X = fitted(True), data(True)
    expected = whole.estimates()[["estimate", "se"]], whole.transform(X)
    monkeypatch.setattr(_cells, "_MOST_NUMBERS", 30 * len(COLUMNS) ** 2)
    sem = PenalizedSEM(MODEL, cluster="cluster", tol=1e-9).fit(X)
    assert len(sem._fit.sample.groups[0].statistics.incomplete.parts) > 2
    assert_allclose(sem.estimates()[["estimate", "se"]], expected[0], atol=1e-7)
    assert_allclose(sem.transform(X), expected[1], atol=1e-7)


def test_equal_clusters_have_the_moments_of_an_analysis_of_variance():
    X = make_sem(POPULATION, 400, cluster_size=5, random_state=0)
    text = "level: 1\n y1 ~~ y2\n level: 2\n y1 ~~ y2"
    sem, values = PenalizedSEM(text, cluster="cluster", tol=1e-10).fit(X), X[["y1", "y2"]]
    means = values.groupby(X["cluster"]).transform("mean")
    within = (values - means).cov(ddof=0) * 5 / 4
    for found in sem.covariance_, sem.inspect("sample_cov"):
        assert_allclose(found.loc["within"], within, rtol=1e-7)
        assert_allclose(found.loc["between"], means.cov(ddof=0) - within / 5, rtol=1e-7)


@each_kind
def test_a_saturated_matrix_on_its_boundary_is_the_best_semidefinite_one(has_gaps):
    text = "level: 1\n y1 ~~ y2 + y3\n y2 ~~ y3\n level: 2\n y1 + y2 + y3 ~ 0*z\n z ~~ z"
    X = make_sem(POPULATION, 150, cluster_size=[2, 5, 8], random_state=1)
    X["y3"] -= 0.9 * X.groupby("cluster")["y3"].transform("mean")
    if has_gaps:
        X.loc[::7, "y2"] = np.nan
    with pytest.warns(Warning):  # noqa: PT030
        group = PenalizedSEM(text, cluster="cluster").fit(X)._fit.sample.groups[0]
    moments = group.components.of_columns(group.mean, group.cov)
    assert abs(np.linalg.eigvalsh(moments.between)[0]) < 1e-10

    of_moments = Deviance(group.statistics)

    def deviance(x):
        within, between = x[4:20].reshape(4, 4), x[20:].reshape(4, 4)
        within = within * group.components.has_within[:, None]
        return of_moments(type(moments)(x[:4], within @ within.T, between @ between.T))[0]

    start = np.concatenate([moments.mean, *[np.eye(4).ravel()] * 2])
    best = optimize.minimize(deviance, start, method="BFGS", options={"gtol": 1e-3})
    assert best.fun - 1e-4 < group.deviance < best.fun + 1e-6
