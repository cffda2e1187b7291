"""The default fit reaches the optimum, or says that it has not."""

import numpy as np
import pandas as pd
import pytest
from common import ITEMS
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skpsem import Model, PenalizedSEM
from skpsem.datasets import make_sem

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")


def exact_fit(model, loadings, factor_cov, mean=None):
    names = list("abcdef")[: len(loadings)]
    cov = loadings @ np.atleast_2d(factor_cov) @ loadings.T + 0.5 * np.eye(len(names))
    return PenalizedSEM(model, columns=names).fit_moments(cov, 500, mean, ddof=0)


@pytest.mark.parametrize("scores", [(1.2, 1.9, 2.0), (0.3, -2.0, -3.0), (-4, -9, -15), (8, 20, 30)])
@pytest.mark.parametrize("slope", [-0.2, 0.05])
def test_free_time_scores_of_any_shape(scores, slope):
    text = "i =~ 1*a + 1*b + 1*c + 1*d + 1*e; s =~ 0*a + 1*b + NA*c + NA*d + NA*e"
    loadings = np.c_[np.ones(5), [0, 1, *scores]]
    factor_cov = [[1, -0.02], [-0.02, 0.02]]
    fit = exact_fit(Model(text, defaults="growth"), loadings, factor_cov, loadings @ [3, slope])
    assert_allclose(fit.coef_[["c<-s", "d<-s", "e<-s"]], scores, rtol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_weak_marker_fits_as_well_as_a_fixed_variance(seed):
    population = "f =~ .03*a + .7*b + .6*c + .7*d; g =~ .7*e + .6*h + .7*k; g ~~ .5*f"
    X, text = make_sem(population, 100, random_state=seed), "f =~ a + b + c + d; g =~ e + h + k"
    marked, standardized = (PenalizedSEM(Model(text, std_lv=s)).fit(X) for s in (False, True))
    assert marked.path_["loss"].item() == pytest.approx(standardized.path_["loss"].item(), abs=1e-8)


def test_a_marker_on_the_far_side_of_infinity_is_reached_from_the_near_side():
    loadings = np.array([[-0.002], [0.8], [0.7], [0.6]])
    model = Model("f =~ a + start(3)*b + start(3)*c + start(3)*d")
    assert exact_fit(model, loadings, 1).coef_["b<-f"] == pytest.approx(-400, rel=1e-3)


def test_a_ridge_without_a_minimum_is_not_converged():
    cov = pd.DataFrame([[1, 0.5, 0.5], [0.5, 1, 0], [0.5, 0, 1]], columns=list("abc"))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fit = PenalizedSEM("f =~ a + b + c").fit_moments(cov, 300)
    assert not fit.converged_
    assert any(w.category is ConvergenceWarning and "'f<->f'" in str(w.message) for w in caught)


def test_a_block_of_signs_is_turned_back():
    """With equal autoregressions, a wave whose sign is turned is a local minimum."""
    waves = "p =~ {}*a; q =~ {}*b; r =~ {}*c; a ~~ 0*a; b ~~ 0*b; c ~~ 0*c; "
    rest = "p ~~ 1*p; q ~~ 1*q; r ~~ 1*r; q ~ k*p; r ~ k*q; a ~~ 0*c"
    X = make_sem("b ~ .7*a; c ~ .7*b", 300, random_state=0)
    right, turned = (
        PenalizedSEM(waves.format(*(f"free({s})" for s in starts)) + rest).fit(X)
        for starts in ((1, 1, 1), (1, 1, -1))
    )
    assert turned.path_["loss"].item() == pytest.approx(right.path_["loss"].item(), abs=1e-8)


def test_a_start_does_not_hold_a_covariates_variance(hs):
    fit = PenalizedSEM(Model("x4 ~ x1 + x2").free("x1<->x1", start=3)).fit(hs[ITEMS])
    assert fit.coef_["x1<->x1"] == pytest.approx(hs["x1"].var(ddof=0))
