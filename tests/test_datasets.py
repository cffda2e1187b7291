import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS
from scipy import stats

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford, load_political_democracy, make_sem
from skpsem.exceptions import ModelError, OptionError

N = 200_000


def chi_square(model, X):
    return len(X) * PenalizedSEM(model, penalty="none").fit(X).path_["loss"].item()


def assert_moments(X, cov, mean=0):
    """Within 4.5 standard errors."""
    variances = np.diag(cov)
    errors = np.sqrt((np.outer(variances, variances) + np.square(cov)) / len(X))
    assert np.abs((X.cov().to_numpy() - cov) / errors).max() < 4.5
    assert np.abs((X.mean().to_numpy() - mean) / np.sqrt(variances / len(X))).max() < 4.5


def test_holzinger_swineford_gives_the_figures_of_rosseel_2012(hs):
    assert list(hs) == ["id", "sex", "ageyr", "agemo", "school", "grade", *ITEMS]
    assert hs["school"].value_counts().to_dict() == {"Pasteur": 156, "Grant-White": 145}
    assert hs.isna().sum().sum() == hs["grade"].isna().sum() == 1
    assert chi_square(CFA, hs) == pytest.approx(85.306, abs=5e-4)


def test_political_democracy_gives_the_figures_of_rosseel_2012(democracy):
    model = """
        ind60 =~ x1 + x2 + x3; dem60 =~ y1 + y2 + y3 + y4; dem65 =~ y5 + y6 + y7 + y8
        dem60 ~ ind60; dem65 ~ ind60 + dem60
        y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 ~~ y8; y6 ~~ y8
    """
    assert democracy.shape == (75, 11)
    assert chi_square(model, democracy) == pytest.approx(38.125, abs=5e-4)


@pytest.mark.parametrize("load", [load_holzinger_swineford, load_political_democracy])
def test_each_load_is_a_new_frame(load):
    X = load()
    X["x1"] = 0
    assert load()["x1"].all()


@pytest.mark.parametrize(
    "model",
    [
        "f =~ .8*a + start(.7)*b + .6*c; f ~~ 2*f; a ~~ .3*b; c ~~ .5*c; f ~ 1*1; a ~ 3*1",
        Model(
            "f :=> .8*a + free(.7)*b; f :~> pen(.6)*c; f <=> 2*f; a <=> .3*b; f <= 1*1; a <= 3*1"
        ).fix("c<->c", value=0.5),
    ],
)
def test_values_and_defaults(model):
    loadings = np.array([0.8, 0.7, 0.6])
    cov = 2 * np.outer(loadings, loadings) + [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.5]]
    assert_moments(make_sem(model, N, random_state=0), cov, loadings + np.array([3, 0, 0]))


def test_a_loop():
    inverse = np.linalg.inv([[1, -0.5], [-0.4, 1]])
    assert_moments(make_sem("a ~ .5*b; b ~ .4*a", N, random_state=0), inverse @ inverse.T)


def test_standardize_completes_unstated_variances_along_a_chain():
    X = make_sem("f ~ .5*x; f =~ .8*a + .6*b; b ~~ 2*b", N, standardize=True, random_state=0)
    assert_moments(X[["x", "a", "b"]], np.array([[1, 0.4, 0.3], [0.4, 1, 0.48], [0.3, 0.48, 2.36]]))


def test_groups():
    X = make_sem(
        "y ~ c(.2, .9)*x + c(0, 1)*1", {"b": N, 2: N // 2}, standardize=True, random_state=0
    )
    assert X["group"].value_counts().to_dict() == {"b": N, 2: N // 2}
    for label, slope, mean in ("b", 0.2, 0), (2, 0.9, 1):
        rows = X.loc[X["group"] == label, ["y", "x"]]
        assert_moments(rows, np.array([[1, slope], [slope, 1]]), [mean, 0])


@pytest.mark.parametrize("standardize", [False, True])
def test_thresholds_cut_a_standard_normal(standardize):
    X = make_sem("y ~ .6*x; y | -1*t1 + .5*t2", N, standardize=standardize, random_state=0)
    shares = np.diff(stats.norm.cdf([-np.inf, -1, 0.5, np.inf]))
    np.testing.assert_allclose(np.bincount(X["y"])[1:] / N, shares, atol=0.005)
    assert X.cov().loc["y", "x"] == pytest.approx(0.6 * stats.norm.pdf([-1, 0.5]).sum(), abs=0.008)


def test_the_seed_decides():
    first, again, other = (make_sem("y ~ .5*x", 5, random_state=seed) for seed in (0, 0, 1))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    assert make_sem("y ~ .5*x", 0).shape == (0, 2)


@pytest.mark.parametrize(
    ("model", "keywords", "error", "message"),
    [
        ("y ~ .5*x + z", {}, ModelError, "needs values for 'y<-z'"),
        ("y ~ .5*x; y | 1*t2", {}, ModelError, r"needs values for 'y\|t1'"),
        ("y ~ .5*x; y | 1*t1 + 0*t2", {}, ModelError, "must increase"),
        ("y ~ 1.1*x", {"standardize": True}, ModelError, "variance of 'y' is negative"),
        ("y ~ 1.1*x; y | 0*t1", {}, ModelError, "variance of 'y' is negative"),
        ("y ~~ 2*x", {}, ModelError, "positive definite"),
        ("y ~ 1*x; y ~~ 0*y", {}, ModelError, "positive definite"),
        ("y ~ 2*x; x ~ .5*y", {}, ModelError, "loop"),
        ("f =~ 1*x; f | 0*t1", {}, ModelError, "cannot have thresholds"),
        ("y ~ 1*group", {"n_samples": {"a": 5}}, ModelError, "Rename"),
        ("y ~ c(1, 2)*x", {"n_samples": dict.fromkeys("abc", 5)}, ModelError, "2 prefixes"),
        ("y ~ 1*x", {"n_samples": {}}, OptionError, "whole number"),
        ("y ~ 1*x", {"n_samples": 2.5}, OptionError, "whole number"),
        (None, {}, OptionError, "a text or a Model"),
    ],
)
def test_refusals(model, keywords, error, message):
    with pytest.raises(error, match=message):
        make_sem(model, **keywords)
