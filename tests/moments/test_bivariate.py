import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import log_ndtr, logsumexp, ndtr

from skpsem.data._blocks import chunks
from skpsem.moments.ordinal._bivariate import (
    bivariate_cdf,
    cell_probabilities,
    log_cell_probabilities,
    log_interval,
)

LIMITS = [-3.0, -0.4, 0.0, 1e-200, 0.4, 2.0]


def log_table(x_cuts, y_cuts, rho):
    wanted = np.ones((1, len(x_cuts) + 1, len(y_cuts) + 1), dtype=bool)
    pair = np.array([x_cuts]), np.array([y_cuts]), np.array([rho])
    return log_cell_probabilities(*pair, wanted)[0]


@pytest.mark.parametrize("rho", [-0.999999, -0.6, 0.0, 0.3, 0.95, 0.999999])
def test_cdf_is_the_integral_of_the_density_over_rho(rho):
    def density(angle, h, k):
        return np.exp(-(h * h + ((k - h * np.sin(angle)) / np.cos(angle)) ** 2) / 2) / (2 * np.pi)

    for h, k in itertools.product(LIMITS, LIMITS):
        excess, _ = integrate.quad(density, 0, np.arcsin(rho), (h, k), epsabs=1e-14, epsrel=1e-13)
        assert bivariate_cdf(h, k, rho) == pytest.approx(ndtr(h) * ndtr(k) + excess, abs=1e-13)


@pytest.mark.parametrize("rho", [-1.0, -0.5, 0.0, 1 - 1e-15, 1.0])
def test_cdf_at_zero_and_infinite_limits(rho):
    assert bivariate_cdf(0, 0, rho) == pytest.approx(0.25 + np.arcsin(rho) / (2 * np.pi), abs=1e-15)
    limits = np.array([-np.inf, *LIMITS, np.inf])
    assert_allclose(bivariate_cdf(limits, np.inf, rho), ndtr(limits), rtol=0, atol=1e-15)
    assert np.all(bivariate_cdf(-np.inf, limits, rho) == 0)


def test_cdf_at_perfect_correlation():
    h, k = np.meshgrid(LIMITS, [*LIMITS, 3.0])
    assert_allclose(bivariate_cdf(h, k, 1), ndtr(np.minimum(h, k)), atol=1e-15)
    assert_allclose(bivariate_cdf(h, k, -1), np.maximum(ndtr(h) - ndtr(-k), 0), atol=1e-15)


def test_cells_match_scipy():
    x, y = np.array([-np.inf, -1, 0, 0.8, np.inf]), np.array([-np.inf, 0, 1.5, np.inf])
    table = cell_probabilities(x[None, 1:-1], y[None, 1:-1], np.array([-0.7]))[0]
    normal = stats.multivariate_normal(cov=[[1, -0.7], [-0.7, 1]])
    for a, b in np.ndindex(table.shape):
        expected = normal.cdf([x[a + 1], y[b + 1]], lower_limit=[x[a], y[b]])
        assert table[a, b] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("rho", [-0.999999, -0.999, -0.8, 0.0, 0.3, 0.97, 0.99999])
def test_cells_far_in_the_tails_add_up_to_their_margins(rho):
    x, y = np.array([-30.0, -7, -6.9, 0, 6, 12]), np.array([-12.0, -6.95, -1, 5.5, 7, 25])
    table = log_table(x, y, rho)
    for cuts, axis in (x, 1), (y, 0):
        margin = log_interval(np.r_[-np.inf, cuts], np.r_[cuts, np.inf])
        assert_allclose(logsumexp(table, axis=axis), margin, rtol=0, atol=1e-8)
    assert_allclose(log_table(y, x, rho), table.T, rtol=1e-9, atol=1e-8)


def test_a_corner_against_the_correlation_keeps_its_digits():
    def scaled(x):
        return np.exp(stats.norm.logpdf(x) + log_ndtr((-2 - 0.99 * x) / np.sqrt(1 - 0.99**2)) + 400)

    expected = np.log(integrate.quad(scaled, 2, 3, epsabs=0, epsrel=1e-11)[0]) - 400
    assert log_table([2.0], [-2.0], 0.99)[1, 0] == pytest.approx(expected, abs=1e-9)


def test_log_interval_in_both_tails():
    assert log_interval(np.array(50.0), np.array(np.inf)) == pytest.approx(log_ndtr(-50))
    assert log_interval(np.array(-60.0), np.array(-50.0)) == pytest.approx(log_ndtr(-50))
    assert log_interval(np.array(-np.inf), np.array(np.inf)) == 0


def test_cells_of_no_width_are_unlikely_but_finite():
    table = log_table([0.5, 0.5], [-1.0, -1.0], 0.4)
    assert np.isfinite(table).all()
    assert max(table[1].max(), table[:, 1].max()) < -200


@pytest.mark.parametrize(("length", "width"), [(0, 5), (7, 0), (7, 2**19), (3, 2**30)])
def test_chunks_cover_every_item_once(length, width):
    covered = [i for part in chunks(length, width) for i in range(part.start, part.stop)]
    assert covered == list(range(length))
