import numpy as np
import pandas as pd
import pytest
from common import CFA, SEMI_CONFIRMATORY
from numpy.testing import assert_allclose
from scipy import stats

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import SEMWarning
from skpsem.inference.errors._selective import naive, polyhedral, truncation_limits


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
    below, above = truncation_limits(
        np.array([0.2, -0.1]), np.array([[0.04, 0.01]]), np.array([0.2])
    )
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


def with_residual(penalty):
    return Model(SEMI_CONFIRMATORY).penalize("x7<->x8", penalty=penalty, penalty_set="residual")


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        (SEMI_CONFIRMATORY, {"penalty": "mcp", "delta": 3}, "mcp"),
        (SEMI_CONFIRMATORY, {"penalty": "scad", "delta": 3}, "scad"),
        (SEMI_CONFIRMATORY, {"penalty": "adaptive_lasso"}, "adaptive_lasso"),
        (SEMI_CONFIRMATORY, {"penalty": "elastic_net"}, "elastic_net"),
        (CFA + "visual =~ pen()*x9", {"penalty": "ridge"}, "ridge"),
        (with_residual("mcp"), {"penalty": "lasso", "delta": 3}, "mcp"),
        (with_residual("adaptive_lasso"), {"penalty": "lasso"}, "adaptive_lasso"),
    ],
)
def test_it_is_withheld_under_other_penalties(hs, model, options, name):
    sem = PenalizedSEM(model, lam=0.1, **options).fit(hs)
    with pytest.warns(SEMWarning, match=f"not under '{name}', .*decorrelated.*validate.*lasso"):
        found = sem.estimates(inference="polyhedral")
    tested = found["se"] > 0
    assert tested.sum() > 20
    assert found.loc[tested, ["p_value", "lower", "upper"]].isna().all(axis=None)
    assert sem.estimates(inference="scheffe").loc[tested, "p_value"].notna().all()


@pytest.mark.parametrize(
    ("penalty", "delta"), [("mcp", np.inf), ("scad", np.inf), ("elastic_net", 1)]
)
def test_a_penalty_that_is_the_lasso_has_its_test(hs, penalty, delta):
    own, lasso = (
        PenalizedSEM(SEMI_CONFIRMATORY, lam=0.1, **options)
        .fit(hs)
        .estimates(inference="polyhedral")
        for options in ({"penalty": penalty, "delta": delta}, {"penalty": "lasso"})
    )
    assert_allclose(own["p_value"], lasso["p_value"], atol=1e-4)


def test_a_lasso_that_won_against_mcp_has_none(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=2, delta=[np.inf, 3]).fit(hs)
    assert sem.delta_ == np.inf
    with pytest.warns(SEMWarning, match="not under 'mcp'"):
        assert sem.estimates(inference="polyhedral")["p_value"].isna().all()
    assert sem.select(delta=np.inf).estimates(inference="polyhedral")["p_value"].notna().any()


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
def test_it_warns_of_a_lam_that_the_selector_chose(hs):
    lam = {"default": [0.3, 0.1], "residual": [0.3, 0.1]}
    sem = PenalizedSEM(with_residual("lasso"), penalty="lasso", lam=lam).fit(hs)
    for chosen in sem, sem.select(lam={"default": 0.1}):
        with pytest.warns(SEMWarning, match="'bic' chose it"):
            assert chosen.estimates(inference="polyhedral")["p_value"].notna().any()
    assert sem.select(lam=0.1).estimates(inference="polyhedral")["p_value"].notna().any()


def test_under_the_lasso_p_values_of_selected_nulls_are_uniform():
    names, found = [f"p{i}" for i in range(12)], []
    sem = PenalizedSEM("y ~ " + " + ".join(f"pen()*{n}" for n in names), penalty="lasso", lam=0.12)
    for seed in range(50):
        X = pd.DataFrame(np.random.default_rng(seed).normal(size=(200, 13)), columns=[*names, "y"])
        table = sem.fit(X).estimates(inference="polyhedral")
        found += table.loc[[f"y<-{name}" for name in names], "p_value"].dropna().tolist()
    assert len(found) > 150
    assert stats.kstest(found, "uniform").pvalue > 0.01
