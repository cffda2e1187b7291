import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skpsem.data import _blocks
from skpsem.predict._ordinal import pairwise_log_likelihood, posterior_mode

THRESHOLDS = [np.array(cuts) for cuts in ([-0.5, 0.9], [], [0.2], [], [-1.0, 0.0, 1.5])]
LOADINGS = np.array([[1.2, 0], [0.7, 0.3], [-0.6, 0.4], [0, 2.0], [0, 0.9]])
NOISE = np.array([0.5, 0.8, 1.3, 2.0, 0.3])
MEAN = np.array([0.3, 5.0, -0.2, -1.0, 0.1])
FACTOR_MEAN = np.array([1.0, -2.0])
FACTOR_COV = np.array([[1.0, 0.4], [0.4, 1.5]])
COV = LOADINGS @ FACTOR_COV @ LOADINGS.T + np.diag(NOISE)


def draw(n):
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal(MEAN, COV, n, method="cholesky")
    for j in 0, 2, 4:
        values[:, j] = np.digitize(values[:, j], THRESHOLDS[j])
    values[rng.random(values.shape) < 0.25] = np.nan
    return values


def scores(values, loadings=LOADINGS, factor_cov=FACTOR_COV, noise=NOISE, factor_mean=FACTOR_MEAN):
    cross = loadings @ factor_cov
    cov = cross @ loadings.T + np.diag(noise)
    return posterior_mode(values, THRESHOLDS, MEAN, cov, factor_mean, factor_cov, cross)


def limits(j, code):
    return np.r_[-np.inf, THRESHOLDS[j], np.inf][[int(code), int(code) + 1]]


def log_cell(j, value, mean, variance):
    if THRESHOLDS[j].size:
        return np.log(np.diff(stats.norm.cdf(limits(j, value), mean, np.sqrt(variance)))[0])
    return stats.norm.logpdf(value, mean, np.sqrt(variance))


def log_pair(row, i, j):
    if THRESHOLDS[i].size and THRESHOLDS[j].size:
        lower, upper = np.column_stack([limits(i, row[i]), limits(j, row[j])])
        normal = stats.multivariate_normal(MEAN[[i, j]], COV[np.ix_([i, j], [i, j])])
        return np.log(normal.cdf(upper, lower_limit=lower))
    if THRESHOLDS[j].size:
        i, j = j, i
    slope = COV[i, j] / COV[j, j]
    given = log_cell(i, row[i], MEAN[i] + slope * (row[j] - MEAN[j]), COV[i, i] - slope * COV[i, j])
    return given + log_cell(j, row[j], MEAN[j], COV[j, j])


def test_pairwise_likelihood_sums_over_the_observed_pairs():
    values = draw(25)
    values = values[np.sum(~np.isnan(values), axis=1) > 1]
    expected = [
        sum(log_pair(row, *p) for p in itertools.combinations(np.flatnonzero(~np.isnan(row)), 2))
        for row in values
    ]
    assert_allclose(pairwise_log_likelihood(values, THRESHOLDS, MEAN, COV), expected, rtol=1e-10)


def test_rows_with_one_cell_or_none():
    values = np.where(np.eye(6, 5), 1.0, np.nan)
    expected = [log_cell(j, 1.0, MEAN[j], COV[j, j]) for j in range(5)]
    assert_allclose(pairwise_log_likelihood(values, THRESHOLDS, MEAN, COV), [*expected, 0])
    assert_allclose(scores(values)[-1], FACTOR_MEAN, rtol=0)


def test_no_rows():
    assert pairwise_log_likelihood(np.empty((0, 5)), THRESHOLDS, MEAN, COV).shape == (0,)
    assert scores(np.empty((0, 5))).shape == (0, 2)


def test_far_in_the_tails_results_are_finite_and_ordered():
    values = np.tile([0.0, 0, 1, 0, 3], (6, 1))
    values[:, 1] = [1e1, 1e2, 1e4, 1e8, 1e16, 1e300]
    likelihood = pairwise_log_likelihood(values, THRESHOLDS, MEAN, COV)
    assert np.isfinite(likelihood).all()
    assert np.all(np.diff(likelihood) < 0)
    assert np.all(np.diff(scores(values)[:, 0]) > 0)


@pytest.mark.parametrize("rho", [0.9999, 1.0, 1.2])
def test_a_row_against_a_perfect_correlation_is_unlikely_but_finite(rho):
    values, cuts = np.array([[0.0, 2], [1, 1]]), [np.array([-2.0, 2.0])] * 2
    against, along = pairwise_log_likelihood(
        values, cuts, np.zeros(2), np.array([[1, rho], [rho, 1]])
    )
    assert -np.inf < against < -1e4
    assert -0.1 < along < 0


def test_mode_maximizes_the_posterior():
    def loss(shift, row):
        centre = MEAN + LOADINGS @ shift
        cells = [log_cell(j, row[j], centre[j], NOISE[j]) for j in np.flatnonzero(~np.isnan(row))]
        return shift @ np.linalg.solve(FACTOR_COV, shift) / 2 - sum(cells)

    values = draw(8)
    expected = [optimize.minimize(loss, np.zeros(2), (row,), jac="3-point").x for row in values]
    assert_allclose(scores(values) - FACTOR_MEAN, expected, atol=1e-5)


def test_mode_matches_lavaan():
    loadings, nan = np.array([[0.8], [0.7], [0.6]]), np.nan
    cov = loadings @ loadings.T + np.diag(1 - loadings[:, 0] ** 2)
    cuts = [np.array([-0.5, 0.5]), np.array([0.0]), np.array([-1, 0.1046335])]
    values = np.array([[0, 0, 0], [2, 1, 2], [1, 0, 2], [nan, 1, 1], [0, nan, 2]])
    mode = posterior_mode(values, cuts, np.zeros(3), cov, np.zeros(1), np.eye(1), loadings)
    # lavPredict() of lavaan 0.6.14, whose optimizer stops at about this accuracy.
    assert_allclose(mode[:, 0], [-1.326902, 1.123119, -0.035395, 0.204897, -0.442732], atol=1e-4)


def test_continuous_cells_give_regression_scores_despite_residual_covariances():
    values, cov, cross = draw(10), COV + 0.2, LOADINGS @ FACTOR_COV
    mode = posterior_mode(values, [np.empty(0)] * 5, MEAN, cov, FACTOR_MEAN, FACTOR_COV, cross)
    for row, got in zip(values, mode, strict=True):
        seen = ~np.isnan(row)
        shift = np.linalg.solve(cov[np.ix_(seen, seen)], (row - MEAN)[seen]) @ cross[seen]
        assert_allclose(got, FACTOR_MEAN + shift)


def test_residual_covariances_of_ordinal_items_are_ignored():
    values, cov = draw(20), COV.copy()
    cov[[0, 2], [2, 0]] += 0.3
    cross = LOADINGS @ FACTOR_COV
    mode = posterior_mode(values, THRESHOLDS, MEAN, cov, FACTOR_MEAN, FACTOR_COV, cross)
    assert_allclose(mode, scores(values))


def test_factors_that_are_constant_or_sums_of_others():
    values, expand = draw(30), np.array([[1, 0], [0, 1], [1e-6, 2e-6], [0, 0]])
    loadings = np.column_stack([LOADINGS, np.zeros(5), np.ones(5)])
    mode = scores(values, loadings, expand @ FACTOR_COV @ expand.T, NOISE, expand @ FACTOR_MEAN)
    assert_allclose(mode, scores(values) @ expand.T, rtol=1e-8)


def test_an_indicator_without_error_fixes_its_factor():
    values = draw(30)
    values = values[~np.isnan(values[:, 3])]
    mode = scores(values, noise=NOISE * [1, 1, 1, 0, 1])
    assert_allclose(mode[:, 1], FACTOR_MEAN[1] + (values[:, 3] - MEAN[3]) / 2)


@pytest.mark.parametrize("noise", [0.0, -0.1])
def test_an_item_without_error_keeps_its_factor_in_the_category(noise):
    values = draw(60)
    values = values[~np.isnan(values[:, 0])]
    mode = scores(values, noise=np.r_[noise, NOISE[1:]])
    response = MEAN[0] + (mode - FACTOR_MEAN) @ LOADINGS[0]
    assert np.array_equal(np.digitize(response, THRESHOLDS[0]), values[:, 0])


def test_no_factors():
    assert scores(draw(4), np.empty((5, 0)), np.empty((0, 0)), NOISE, np.empty(0)).shape == (4, 0)


def test_results_do_not_depend_on_the_size_of_blocks(monkeypatch):
    values = draw(50)
    mode, likelihood = scores(values), pairwise_log_likelihood(values, THRESHOLDS, MEAN, COV)
    monkeypatch.setattr(_blocks, "_BLOCK_CELLS", 150)
    assert_allclose(scores(values), mode)
    assert_allclose(pairwise_log_likelihood(values, THRESHOLDS, MEAN, COV), likelihood)
