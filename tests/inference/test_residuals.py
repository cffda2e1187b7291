import numpy as np
import pandas as pd
import pytest
from common import CFA
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import SEMWarning

TEXT = "f =~ a + b + c + d"


def exact_rows(n, seed):
    """Normal rows whose moments are exactly those of one factor."""
    values = np.random.default_rng(seed).normal(size=(n, 4))
    values -= values.mean(axis=0)
    values = np.linalg.qr(values)[0] * np.sqrt(n)
    loadings = np.array([1, 0.8, 1.2, 0.6])
    root = np.linalg.cholesky(np.outer(loadings, loadings) + np.eye(4))
    return pd.DataFrame(values @ root.T, columns=list("abcd"))


def cells(residuals):
    return np.concatenate(
        [part.to_numpy()[np.tril_indices(4)] for _, part in residuals.groupby(level=0)]
    )


def test_standardized_residuals_allow_for_equalities_across_groups():
    """Against the delta method, with the residuals' derivatives found by refitting."""
    sizes, step = {"large": 300, "small": 100}, 1e-4
    exact = {label: exact_rows(n, 0).cov(ddof=0) for label, n in sizes.items()}
    estimator = PenalizedSEM(Model(TEXT, group_equal=["loadings"]), group="g", tol=1e-11)
    means = {label: pd.Series(0.0, list("abcd")) for label in sizes}
    variances, (left, right) = 0, np.tril_indices(4)
    for label, n in sizes.items():
        slopes, cov = [], exact[label].to_numpy()
        for i, j in zip(left, right, strict=True):
            moved = exact[label].copy()
            moved.iloc[i, j] = moved.iloc[j, i] = cov[i, j] + step
            fit = estimator.fit_moments(exact | {label: moved}, sizes, means, ddof=0)
            slopes.append(cells(fit.residuals()) / step)
        gamma = cov[np.ix_(left, left)] * cov[np.ix_(right, right)]
        gamma += cov[np.ix_(left, right)] * cov[np.ix_(right, left)]
        variances += np.einsum("ik,ij,jk->k", slopes, gamma, slopes) / n
    raw, standardized = cells(fit.residuals()), cells(fit.residuals("standardized"))
    assert_allclose(standardized, raw / np.sqrt(variances), rtol=2e-3, atol=1e-8)


@pytest.mark.parametrize("options", [{"missing": "fiml"}, {"missing": "two_stage"}], ids=str)
def test_with_one_df_each_standardized_residual_is_the_root_of_the_test(options):
    X = exact_rows(4000, 1)
    X["a"] += 0.03 * X["b"]
    X["b"] = X["b"].where(np.arange(4000) % 3 > 0)
    fit = PenalizedSEM(TEXT + "; c ~~ a", tol=1e-9, **options).fit(X)
    chisq = fit.fit_measures()["chisq" if options["missing"] == "fiml" else "chisq_scaled"]
    assert fit.residuals("standardized").loc["a", "b"] ** 2 == pytest.approx(chisq, rel=0.03)


def test_normalized_residuals_use_each_groups_own_size(hs):
    options = {"loss": "dwls", "tol": 1e-9}
    both = PenalizedSEM(CFA, group="sex", **options).fit(hs)
    alone = PenalizedSEM(CFA, **options).fit(hs[hs["sex"] == 2])
    for kind in "normalized", "standardized":
        assert_allclose(both.residuals(kind).loc[2], alone.residuals(kind), atol=1e-5)


def test_a_residual_that_the_model_holds_at_zero_is_zero(hs):
    fit = PenalizedSEM(CFA).fit(hs)
    assert not np.diag(fit.residuals("standardized")).any()
    assert not fit.residuals("standardized", of="mean").any()


def test_r_squared_of_a_regression(hs):
    share = PenalizedSEM("x4 ~ x5").fit(hs).r_squared()
    assert share.to_dict() == pytest.approx({"x4": hs["x4"].corr(hs["x5"]) ** 2})


def test_r_squared_is_undefined_for_a_negative_variance():
    cov = pd.DataFrame([[1, 0.7, 0.7], [0.7, 1, 0.3], [0.7, 0.3, 1]], list("abc"), list("abc"))
    with pytest.warns(SEMWarning, match="a<->a"):
        shares = PenalizedSEM("f =~ a + b + c").fit_moments(cov, 200).r_squared()
    assert np.isnan(shares["a"])
    assert shares["b"] == pytest.approx(0.3, rel=1e-4)
