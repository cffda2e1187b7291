import numpy as np
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import OptionError
from skpsem.inference._inspect import NAMES

MIMIC = "f =~ x4 + x5 + x6 + pen()*x1 + pen()*x7; f ~ x2"


@pytest.fixture(scope="module")
def fit():
    estimator = PenalizedSEM(MIMIC, penalty="lasso", lam=0.25, tol=1e-10)
    return estimator.fit(load_holzinger_swineford())


def moments_at(fit, coef):
    """The implied moments, rebuilt from the coefficients by plain algebra."""
    paths, covariances, intercepts = (
        fit.inspect(n).copy() for n in ("paths", "covariances", "intercepts")
    )
    for name, value in coef.items():
        left, right = name.replace("<->", "<-").split("<-")
        if "<->" in name:
            covariances.loc[left, right] = covariances.loc[right, left] = value
        elif right == "1":
            intercepts[left] = value
        else:
            paths.loc[left, right] = value
    effects = np.linalg.inv(np.eye(len(paths)) - paths.to_numpy())[:-1]
    return effects @ intercepts.to_numpy(), effects @ covariances.to_numpy() @ effects.T


def row_losses(X, mean, cov):
    centred = X - mean
    return (centred @ np.linalg.inv(cov) * centred).sum(axis=1) + np.linalg.slogdet(cov)[1]


def test_derivatives_against_finite_differences(fit, hs):
    jacobian, step = fit.inspect("jacobian"), 1e-6
    X, upper = hs[fit.inspect("sample_mean").index].to_numpy(), np.triu_indices(6)
    slopes, scores = {}, {}
    for name in fit.coef_.index:
        ends = [moments_at(fit, {name: fit.coef_[name] + move}) for move in (step, -step)]
        slopes[name] = np.subtract(*(np.append(m, c[upper]) for m, c in ends)) / (2 * step)
        scores[name] = np.subtract(*(row_losses(X, *end) for end in ends)) / (2 * step)
    assert_allclose(jacobian.T, [slopes[name] for name in jacobian], atol=1e-7)
    assert_allclose(fit.inspect("loss_gradient"), np.mean(list(scores.values()), axis=1), atol=1e-7)
    meat = np.cov([scores[name] / 2 for name in jacobian], ddof=0) / len(X)
    assert_allclose(fit.inspect("score_acov"), meat, atol=1e-7)


def test_the_matrices_make_up_the_errors(fit):
    jacobian, weight = fit.inspect("jacobian"), fit.inspect("weight_matrix")
    assert_allclose(fit.inspect("expected_information"), jacobian.T @ weight @ jacobian, atol=1e-9)
    bread = np.linalg.inv(fit.inspect("observed_information"))
    sandwich = bread @ fit.inspect("score_acov").to_numpy() @ bread
    assert_allclose(fit.inspect("coef_acov"), sandwich, atol=1e-9)


def test_the_moments(fit, hs):
    X = hs[fit.inspect("sample_mean").index]
    mean, cov = moments_at(fit, {})
    assert_allclose(fit.inspect("sample_cov"), X.cov(ddof=0))
    assert_allclose(fit.inspect("implied_cov"), cov)
    assert_allclose(fit.inspect("residual_cov"), X.cov(ddof=0) - cov, atol=1e-12)
    assert_allclose(fit.inspect("residual_mean"), X.mean() - mean, atol=1e-12)
    centred, (left, right) = (X - X.mean()).to_numpy(), np.triu_indices(6)
    products = np.hstack([centred, centred[:, left] * centred[:, right]])
    assert_allclose(fit.inspect("sample_acov"), np.cov(products.T, ddof=0), atol=1e-12)


def test_the_penalty_cancels_the_loss_at_the_solution(fit):
    assert_allclose(fit.inspect("objective_gradient"), 0, atol=1e-8)
    assert fit.inspect("penalty_gradient")["x1<-f"] == fit.lam_
    assert fit.inspect("lam_grid").tolist() == [0.25]
    assert fit.inspect("is_active").tolist() == (fit.coef_ != 0).tolist()
    debiased = fit.estimates(debias=True)["estimate"][fit.coef_.index]
    assert_allclose(fit.inspect("debiased_coef"), debiased)


def test_the_identification_check_of_huang_2020(hs):
    jacobian = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.14, delta=1.5).fit(hs).inspect("jacobian")
    assert jacobian.shape == (54, 34)
    assert np.linalg.svd(jacobian, compute_uv=False).min() == pytest.approx(0.211, abs=5e-4)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (with_ordinal, {"ordered": ITEMS[:3]}),
        (with_gaps, {"missing": "fiml", "auxiliary": ["ageyr"]}),
        (with_gaps, {"group": "sex", "reference_group": 1}),
    ],
)
def test_every_quantity_is_there_for_every_kind_of_data(data, options):
    fit = PenalizedSEM(Model("f =~ x1 + x2 + x3 + pen()*x5"), lam=0.05, delta=3.0, **options).fit(
        data()
    )
    refused = {"weight_matrix"} if "auxiliary" in options else set()
    for name in set(NAMES) - refused - {"specification"}:
        quantity = fit.inspect(name)
        assert quantity.size, name
        assert np.isfinite(quantity.to_numpy(float)).all(), name
        assert "ageyr" not in str(list(quantity.index)), name
    assert fit.inspect("jacobian").index.equals(fit.inspect("sample_moments").index)


def test_an_unknown_name_lists_the_known_ones(hs):
    with pytest.raises(OptionError, match="Did you mean 'jacobian'"):
        PenalizedSEM(CFA).fit(hs).inspect("jacobean")


def test_a_report_leaves_the_fit_as_it_was(hs):
    fit = PenalizedSEM("x4 ~ a*x1; twice := 2*a").fit(hs)
    before = fit.inspect("specification")
    fit.estimates()
    assert fit.inspect("specification").equals(before)
