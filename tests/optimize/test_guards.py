"""No penalty is escaped through scale, and the chosen point is proper where one is."""

import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, ITEMS
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine
from sklearn.preprocessing import scale

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import make_sem
from skpsem.exceptions import DataError, ImproperSolutionWarning
from skpsem.methods._kernels.objective import Objective
from skpsem.optimize.constraints._kernels.guards import CollinearityGuard, ScaleGuard

quiet = pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")


def ints(*values):
    return np.array(values, dtype=np.intc)


LINKS = np.array([0.9, 0, 1, 0, 0, 1]), ints(0, 1, 3, 4, 1), ints(0, 1, 2, 2, 3)
THETA = np.array([0.1, 0.9, 0.6, 0.098])


@pytest.mark.parametrize(
    "guard",
    [
        CollinearityGuard(LINKS, 2, ints(0, 1, 1, 2, 2, 2), ints(0, 0, 1, 0, 1, 2), np.ones(3)),
        ScaleGuard(LINKS, 2, np.array([1.0, 0, 0, 0, 0, 0]), np.array([0.0, 1, 0, 2, 3, 0])),
    ],
)
def test_derivatives_are_those_of_the_value(guard):
    objective, steps = Objective([guard], 4), 1e-7 * np.eye(4)
    assert objective.value(THETA) > 0
    for function, derivative in (
        (objective.value, objective.gradient(THETA)),
        (objective.gradient, objective.curvature(THETA, np.ones(4, dtype=bool), exact=True)),
        (objective.gradient, [objective.product(THETA, row, exact=True) for row in np.eye(4)]),
    ):
        differences = [(function(THETA + h) - function(THETA - h)) / 2e-7 for h in steps]
        assert_allclose(derivative, differences, rtol=1e-5, atol=1e-6)


def test_the_collinearity_guard_is_its_formula_on_both_sides_of_its_wall():
    random, (left, right) = np.random.default_rng(0), np.tril_indices(3)
    links, n_binding = (np.zeros(6), ints(*range(6)), ints(*range(6))), 0
    for _ in range(300):
        sd, correlation = 10.0 ** random.uniform(-2, 2, 3), np.eye(3)
        correlation[1, 0] = correlation[0, 1] = 1 - 10.0 ** random.uniform(-3, -1.5)
        cov = correlation * np.outer(*[sd * random.uniform(0.8, 1.2, 3)] * 2)
        excess = np.maximum(sd**2 * np.linalg.inv(cov).diagonal() / 100 - 1, 0)
        guard = CollinearityGuard(links, 1e4, ints(*left), ints(*right), sd**2)
        assert_allclose(guard.values(cov[None, left, right]), (excess**3).sum(), rtol=1e-7)
        n_binding += excess.any()
    assert 100 < n_binding < 200


def smallest_eigenvalues(fit):
    for _, point in fit.path_[fit.path_["converged"]].iloc[::3].iterrows():
        cov = fit.select(**point[["lam", "delta"]].dropna()).inspect("covariances")
        factors = list(fit.get_feature_names_out())
        for block in (
            cov[factors][cov.index.get_level_values(-1).isin(factors)]
            .to_numpy()
            .reshape(-1, len(factors), len(factors))
        ):
            yield np.linalg.eigvalsh(block)[0]


@quiet
@pytest.mark.parametrize("options", [{}, {"reference_group": "Pasteur"}, {"solver": "fisher"}])
def test_factors_stay_positive_definite_in_every_group(hs, options):
    fa = SemiConfirmatoryFA(3, group="school", penalty="lasso", n_lams=10, **options)
    assert min(smallest_eigenvalues(fa.fit(hs[[*ITEMS, "school"]]))) > 0


@quiet
def test_five_factors_of_the_wines_stay_positive_definite():
    fit = SemiConfirmatoryFA(5, n_lams=12).fit(scale(load_wine().data))
    assert min(smallest_eigenvalues(fit)) > 0


@quiet
def test_many_groups_do_not_shrink_the_loadings_away():
    groups = {f"g{number:02}": 60 for number in range(20)}
    X = make_sem("f =~ .8*a + .8*b + .8*c + .8*d", groups, random_state=0)
    model = Model("f =~ NA*a + b + c + d").fix("f<->f/g00", value=1)
    model = model.penalize(block="y<-f", heterogeneity=True)
    sem = PenalizedSEM(model, group="group", reference_group="g00", penalty="lasso", n_lams=8)
    loadings = sem.fit(X).coef_path_.filter(regex="<-f/g00").mean(axis=1)
    assert loadings.min() > 0.8 * loadings[0] > 0.4


@quiet
def test_a_weak_marker_is_not_given_up_to_shrink_a_path():
    population = "f =~ .2*a + .8*b + .8*c + .8*d; f ~ .6*x + .6*z"
    X = make_sem(population, 500, random_state=0)
    fit = PenalizedSEM("f =~ a + b + c + d; f ~ pen()*x + pen()*z", penalty="lasso").fit(X)
    assert fit.path_["converged"].all()
    assert fit.coef_path_["b<-f"].max() < 3.3 * fit.coef_path_["b<-f"][0]


@quiet
def test_a_proper_point_is_chosen_over_a_better_improper_one():
    cov = pd.DataFrame(
        [[1, 0.6, 0.6, 0.85], [0.6, 1, 0.4, 0.3], [0.6, 0.4, 1, 0.3], [0.85, 0.3, 0.3, 1]],
        columns=list("abcd"),
    )
    fit = PenalizedSEM("f =~ a + b + c + pen()*d", penalty="lasso").fit_moments(cov, 300)
    is_proper = fit.coef_path_["a<->a"] > 0
    assert not is_proper[fit.path_["bic"].idxmin()]
    assert fit.best_index_ == fit.path_["bic"][is_proper].idxmin()


def test_only_an_estimated_correlation_of_one_is_improper():
    X = make_sem("a ~~ .6*b", 400, random_state=0)
    text = "f =~ NA*a + k*a; g =~ NA*b + k*b; f ~~ 1*f; g ~~ 1*g; a ~~ e*a; b ~~ e*b; f ~~ {}*g"
    fit = PenalizedSEM(text.format(1)).fit(X)
    assert fit.coef_["a<-f"] ** 2 == pytest.approx(X.cov(ddof=0).loc["a", "b"], rel=1e-5)
    with pytest.warns(ImproperSolutionWarning, match="f<->g"):
        PenalizedSEM(Model(text.format("NA")).fix("k", value=0.5)).fit(X)


@quiet
@pytest.mark.parametrize("factors", [3, ANCHORS])
def test_dependent_columns_are_named(hs, factors):
    dummies = pd.get_dummies(hs["ageyr"].clip(12, 14), prefix="age", dtype=float)
    for extra in hs[["x4"]].add_suffix("_again"), dummies:
        X = hs[ITEMS].join(extra)
        with pytest.raises(DataError, match=extra.columns[-1]):
            SemiConfirmatoryFA(3 if extra is dummies else factors, n_lams=10).fit(X)


@quiet
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("factors", [3, ANCHORS])
def test_a_rounded_copy_leaves_no_factor_or_column_empty(hs, factors):
    X = hs[ITEMS].assign(inches=(2.54 * hs["x4"]).round(1))
    loadings = SemiConfirmatoryFA(factors, n_lams=20, max_iter=100).fit(X).loadings_.abs()
    assert min(loadings.max().min(), loadings.loc["inches"].max()) > 0.4


def test_a_lone_anchor_is_not_inflated_to_shrink_the_other_loadings(hs):
    text = "f =~ x4 + pen()*x5 + pen()*x6 + pen()*x1"
    fit, free = (PenalizedSEM(Model(text, std_lv=True), penalty=p).fit(hs) for p in ("mcp", "none"))
    assert fit.path_["converged"].all()
    assert_allclose(fit.coef_, free.coef_, atol=1e-4)


def test_least_squares_that_correlates_covariates_past_one_is_improper():
    X = make_sem("a ~~ 0.97*c; d ~ 0.8*a; e ~ 0.3*d + 0.6*a", 300, random_state=0)
    # Only a larger covariance of a and c could carry a's missing effect on e through c.
    text = "d ~ a; e ~ 0.1*d + 1*c"
    with pytest.warns(ImproperSolutionWarning, match="a<->c|c<->a"):
        PenalizedSEM(text, loss="uls").fit(X.assign(e=3 * X["a"] + X["e"]))
