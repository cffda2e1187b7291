import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from skpsem.data import _blocks
from skpsem.moments.ordinal import _bivariate
from skpsem.moments.ordinal._polychoric import (
    latent_influence,
    latent_moments,
    latent_variances,
)

CUTS = [[-0.5, 0.6], [], [0.2], [], [-1.0, 0.0, 0.8]]
SIZES = np.array([3, 0, 2, 0, 4])
LOADINGS = np.array([0.8, 0.7, -0.6, 0.5, 0.7])


def draw(n, seed=0, gaps=0.15):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 1)) * LOADINGS + rng.normal(size=(n, 5)) * np.sqrt(1 - LOADINGS**2)
    for j, cuts in enumerate(CUTS):
        x[:, j] = np.digitize(x[:, j], cuts) if cuts else j * x[:, j] + 5
    x[rng.random(x.shape) < gaps] = np.nan
    return x


def moment_vector(moments):
    first = [t if t.size else [m] for t, m in zip(moments.thresholds, moments.mean, strict=True)]
    i, j = np.triu_indices(len(first))
    kept = (i != j) | np.array([not t.size for t in moments.thresholds])[i]
    return np.concatenate([*first, moments.cov[i, j][kept]])


def whole_influence(*arguments):
    return np.vstack([block for _, block in latent_influence(*arguments)])


def estimate(values, sizes, weights=None):
    moments = latent_moments(values, sizes, weights)
    influence = whole_influence(values, sizes, moments, weights)
    w = np.ones(len(values)) if weights is None else weights
    return moment_vector(moments), (influence * w[:, None]).T @ influence / w.sum()


def from_table(table):
    table = np.array(table, dtype=float)
    cells = np.indices(table.shape).reshape(2, -1).T.astype(float)
    return cells, np.array(table.shape), table.ravel()


def best_rho(log_likelihood):
    found = optimize.minimize_scalar(
        lambda rho: -log_likelihood(rho), bounds=(-0.95, 0.95), options={"xatol": 1e-9}
    )
    return found.x


def limits(moments, column, codes):
    ends = np.r_[-np.inf, moments.thresholds[column], np.inf]
    return ends[codes.astype(int)], ends[codes.astype(int) + 1]


def test_margins_use_every_cell_of_their_column():
    values = draw(300)
    moments = latent_moments(values, SIZES)
    codes = values[~np.isnan(values[:, 0]), 0]
    assert_allclose(ndtr(moments.thresholds[0]), [np.mean(codes <= 0), np.mean(codes <= 1)])
    assert_allclose(moments.mean, np.where(SIZES, 0, np.nanmean(values, axis=0)))
    assert_allclose(np.diag(moments.cov), np.where(SIZES, 1, np.nanvar(values, axis=0)))
    assert moments.sparse_pairs == moments.extreme_pairs == ()


def test_polychoric_maximizes_the_pair_likelihood():
    values = draw(300)
    moments = latent_moments(values, SIZES)
    pair = values[:, [0, 2]]
    cells, counts = np.unique(pair[~np.isnan(pair).any(axis=1)], axis=0, return_counts=True)
    lower, upper = np.stack([limits(moments, 0, cells[:, 0]), limits(moments, 2, cells[:, 1])], -1)

    def log_likelihood(rho):
        normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
        return counts @ np.log(normal.cdf(upper, lower_limit=lower))

    assert moments.cov[2, 0] == pytest.approx(best_rho(log_likelihood), abs=1e-7)


def test_polyserial_maximizes_the_pair_likelihood():
    values = draw(300)
    moments = latent_moments(values, SIZES)
    y, codes = values[~np.isnan(values[:, [3, 4]]).any(axis=1)][:, [3, 4]].T
    lower, upper = limits(moments, 4, codes)
    sd = np.sqrt(moments.cov[3, 3])

    def log_likelihood(rho):
        given = stats.norm(rho * (y - moments.mean[3]) / sd, np.sqrt(1 - rho**2))
        return np.log(given.cdf(upper) - given.cdf(lower)).sum()

    assert moments.cov[3, 4] == pytest.approx(sd * best_rho(log_likelihood), abs=1e-6)


def test_complete_continuous_columns_give_the_usual_covariance():
    values = np.random.default_rng(1).normal(size=(50, 4)) * [1e-4, 1, 1e5, 1]
    values[:, 3] = values[:, 1] + values[:, 3] / 1000
    moments = latent_moments(values, np.zeros(4, dtype=int))
    assert_allclose(moments.cov, np.cov(values.T, bias=True), rtol=1e-9)
    assert moments.extreme_pairs == ()


def test_mixed_columns_with_gaps_match_lavaan():
    def noise(step):
        return ndtri((np.arange(120) * step % 127 + 0.5) / 127)

    f = noise(10)
    x1, x3 = np.digitize(f + noise(23), [-0.5, 0.7]), np.digitize(f - noise(49), [0.2])
    values = np.column_stack([x1, 2 + f + noise(37), x3, 3 * noise(57) - 2 * f])
    values[(np.arange(120)[:, None] + 2 * np.arange(1, 5)) % 11 == 0] = np.nan
    vector, gamma = estimate(values, np.array([3, 0, 2, 0]))

    # lavaan 0.6.14, missing="pairwise": wls.obs, and gamma's diagonal and its row for x3~~x4.
    recorded = np.array(
        [
            [-0.267621, 1.77500, -0.72472],
            [0.490397, 1.88827, -0.27047],
            [2.001373, 2.43113, 0.22906],
            [0.103670, 1.73609, -0.26735],
            [0.073054, 14.10930, 0.04953],
            [0.797070, 2.17564, -0.19932],
            [0.390787, 1.91387, -0.81080],
            [-0.950386, 16.89914, 4.78530],
            [2.133177, 7.51978, 0.93237],
            [0.543651, 3.88249, -3.06057],
            [-1.960690, 17.61743, 4.43934],
            [-1.680684, 23.73930, 23.73930],
            [12.812396, 364.07345, -44.02730],
        ]
    )
    assert_allclose(vector, recorded[:, 0], rtol=1e-5, atol=1e-6)
    assert_allclose(np.c_[np.diag(gamma), gamma[-2]], recorded[:, 1:], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("table", "rho", "variance"),
    [
        ([[19, 0], [18, 23]], 0.846768639, 1.223808089),
        ([[1, 23], [18, 0]], -0.990445034, 0.014992665),
        ([[20, 6, 0], [5, 20, 7], [0, 4, 15]], 0.878907144, 0.190805372),
    ],
)
def test_empty_cells_match_lavaan(table, rho, variance):
    vector, gamma = estimate(*from_table(table))
    assert (vector[-1], gamma[-1, -1]) == pytest.approx((rho, variance), abs=1e-7)
    moments = latent_moments(*from_table(table))
    assert moments.sparse_pairs == (((0, 1),) if len(table) == 2 else ())
    assert moments.extreme_pairs == ()


def test_one_row_against_a_strong_correlation_counts_in_full():
    table = np.diag([500.0, 4000, 4000, 500])
    table[0, 3] = 1
    moments = latent_moments(*from_table(table))
    cuts = [t[None] for t in moments.thresholds]

    def log_likelihood(rho):
        return np.sum(table * _bivariate.log_cell_probabilities(*cuts, np.r_[rho], table[None] > 0))

    rho = moments.cov[0, 1]
    assert 0.99 < rho < 0.999
    assert log_likelihood(rho) > max(log_likelihood(rho - 1e-6), log_likelihood(rho + 1e-6))


@pytest.mark.parametrize(
    ("table", "rho"),
    [
        ([[0, 30], [20, 0]], -0.999),
        (10 * np.eye(3), 0.999),
        ([[20, 10, 0], [0, 12, 25]], 0.999),
        ([[1, 500, 0], [0, 500, 1]], 0.999),
    ],
)
def test_perfect_association_is_capped_with_a_usable_variance(table, rho):
    vector, gamma = estimate(*from_table(table))
    assert vector[-1] == rho
    assert 0.1 < gamma[-1, -1] < 1000
    assert latent_moments(*from_table(table)).extreme_pairs == ((0, 1),)


def test_copies_and_cuts_of_a_continuous_column_are_capped():
    x = np.random.default_rng(2).normal(size=80)
    values, sizes = np.column_stack([x + 3 * np.sign(x), x > 0, x + 3 * np.sign(x)]), np.r_[0, 2, 0]
    assert latent_moments(values, sizes).extreme_pairs == ((0, 1), (0, 2), (1, 2))
    assert np.all(np.diag(estimate(values, sizes)[1]) > 0.1)


def test_a_continuous_column_with_two_values_gets_its_true_variances():
    values = draw(200, gaps=0)
    values[:, 1] = values[:, 1] > 5.5
    _, gamma = estimate(values[:, :2], SIZES[:2])
    centred = values[:, 1] - values[:, 1].mean()
    assert_allclose(np.diag(gamma)[[2, 4]], [centred.var(), np.var(centred**2)])


def test_weights_equal_repeated_rows():
    values = draw(150)
    weights = np.random.default_rng(3).integers(0, 4, 150)
    values[weights == 0, 1] = 1e12
    repeated = estimate(np.repeat(values, weights, axis=0), SIZES)
    for got, expected in zip(estimate(values, SIZES, weights), repeated, strict=True):
        assert_allclose(got, expected, rtol=1e-9, atol=1e-10)


def test_gamma_is_the_covariance_of_the_true_influence():
    values = draw(40_000)
    moments = latent_moments(values, SIZES)
    influence = whole_influence(values, SIZES, moments)
    assert_allclose(influence.mean(axis=0), 0, atol=1e-8)
    # The estimates' response to reweighting the rows, along a direction that moves all of them.
    direction = (influence / influence.std(axis=0)) @ np.cos(np.arange(influence.shape[1]))
    moved = moment_vector(latent_moments(values, SIZES, 1 + 1e-5 * direction))
    response = (moved - moment_vector(moments)) / 1e-5
    error = (direction @ influence / len(values) - response) / influence.std(axis=0)
    # Outer products of scores are the information only up to sampling error.
    assert np.abs(error).max() < 0.03 * direction.std()


def test_a_row_has_no_influence_on_columns_that_it_lacks():
    values = draw(100)
    values[0], values[1] = np.nan, [1, np.nan, np.nan, np.nan, np.nan]
    influence = whole_influence(values, SIZES, latent_moments(values, SIZES))
    assert not influence[0].any()
    assert np.flatnonzero(influence[1]).tolist() == [0, 1, 8, 9, 10, 11]


@pytest.mark.parametrize("columns", [[0, 1, 2, 3, 4], [0, 2, 4], [1, 3], [0], [1]])
def test_blocks_and_variances_agree_with_the_whole(columns, monkeypatch):
    values, sizes = draw(150)[:, columns], SIZES[columns]
    weights = np.random.default_rng(4).random(150)
    vector, gamma = estimate(values, sizes, weights)

    monkeypatch.setattr(_blocks, "_BLOCK_CELLS", 200)
    moments = latent_moments(values, sizes, weights)
    blocks = list(latent_influence(values, sizes, moments, weights))
    total = sum((block * weights[rows, None]).T @ block for rows, block in blocks)
    assert_allclose(moment_vector(moments), vector, atol=1e-12)
    assert_allclose(total / weights.sum(), gamma, atol=1e-10)
    assert_allclose(latent_variances(values, sizes, moments, weights), np.diag(gamma))


@pytest.mark.parametrize("seed", range(25))
def test_tiny_samples_with_wild_weights_stay_finite(seed):
    rng = np.random.default_rng(seed)
    values = np.vstack([np.zeros(5), draw(rng.integers(1, 9), seed, gaps=0.3)])
    weights = np.exp(3 * rng.normal(size=len(values)))
    vector, gamma = estimate(values, SIZES, weights)
    assert np.isfinite(vector).all()
    assert np.isfinite(gamma).all()


def test_moments_of_other_columns_are_refused():
    values = draw(50)
    with pytest.raises(ValueError, match="other numbers of categories"):
        latent_variances(values, SIZES[::-1], latent_moments(values, SIZES))
