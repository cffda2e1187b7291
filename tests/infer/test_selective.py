import numpy as np
import pytest
from common import SEMI_CONFIRMATORY
from numpy.testing import assert_allclose
from scipy import stats

from skpsem import PenalizedSEM
from skpsem.infer._selective import naive, polyhedral, room


def one(z, below, above, level=0.95):
    return np.ravel(polyhedral(np.array([z]), level, np.array([below]), np.array([above])))


@pytest.mark.parametrize("z", [-3.0, 0.2, 1.5, 25.0])
def test_without_truncation_it_is_the_naive_test(z):
    assert_allclose(one(z, np.inf, np.inf), np.ravel(naive(np.array([z]), 0.95)), rtol=1e-9)


@pytest.mark.parametrize(
    ("z", "below", "above"),
    [
        (2.5, 0.5, np.inf),
        (-1, 2, 0.3),
        (0.1, 1, 1),
        (30, 0.2, np.inf),
        (-45, np.inf, 0.05),
        (8, 0.01, 3),
    ],
)
def test_against_scipys_truncated_normal(z, below, above):
    p_value, lower, upper = one(z, below, above, 0.9)

    def at(mean):
        return stats.truncnorm(z - below - mean, z + above - mean, loc=mean)

    assert p_value == pytest.approx(2 * min(at(0).cdf(z), at(0).sf(z)), rel=1e-6)
    assert [at(lower).cdf(z), at(upper).cdf(z)] == pytest.approx([0.95, 0.05], rel=1e-5)


def test_far_in_the_tail_it_is_exponential():
    """Beyond a distant edge a, the normal's excess is exponential with rate a."""
    p_value, lower, _ = one(1e4, 1e-4, np.inf)
    assert p_value == pytest.approx(2 * np.exp(-1), rel=1e-6)
    assert lower == pytest.approx(1e4 + np.log(0.025) / 1e-4, rel=1e-5)


def test_room_ends_where_a_sign_would_change():
    below, above = room(np.array([0.2, -0.1]), np.array([[0.04, 0.01]]), np.array([0.2]))
    assert (below[0], above[0]) == pytest.approx((1, 2))


def test_the_figures_of_lslx(hs):
    """lslx 0.6.11 on the lasso at lam = .1; its p-value is recomputed as twice the smaller tail."""
    sem = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=0.1).fit(hs)
    found = sem.estimates(inference="polyhedral").loc[["x5<-visual", "x6<-visual"]]
    assert_allclose(
        found[["estimate", "p_value"]], [[-0.1129, 0.3941], [0.06375, 0.6771]], rtol=5e-3
    )
    scheffe = sem.estimates(inference="scheffe").loc["x9<-visual"]
    assert scheffe["p_value"] == pytest.approx(stats.chi2.sf(scheffe["z"] ** 2, 18))
