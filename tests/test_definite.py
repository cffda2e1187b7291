import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem._definite import exceeds, invert_definite

SIZES = [1, 5, 40, 70]  # LAPACK takes over from plain loops in two steps


def covariance(size):
    return np.atleast_2d(np.cov(np.random.default_rng(size).normal(size=(size, 3 * size))))


@pytest.mark.parametrize("size", SIZES)
def test_a_matrix_exceeds_less_than_its_least_eigenvalue(size):
    cov = covariance(size)
    least = np.full(size, np.linalg.eigvalsh(cov)[0])
    assert exceeds(cov, 0.999 * least)
    assert not exceeds(cov, 1.001 * least)


@pytest.mark.parametrize("size", [0, *SIZES])
def test_the_inverse_and_determinant_are_numpys(size):
    cov = covariance(size + 1)[:size, :size]
    inverse, log_det = invert_definite(cov)
    assert_allclose(inverse, np.linalg.inv(cov), atol=1e-12)
    assert log_det == pytest.approx(np.linalg.slogdet(cov)[1])


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("variance", [-1, 0, np.nan, np.inf])
def test_what_is_no_covariance_has_no_inverse(size, variance):
    cov = covariance(size)
    cov[size // 2, size // 2] = variance
    assert invert_definite(cov) is None
