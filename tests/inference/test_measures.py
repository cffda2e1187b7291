import numpy as np
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import OptionError, SEMWarning


def test_the_summary_of_huang_2020(hs):
    measures = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.14, delta=1.5).fit(hs).fit_measures(level=0.95)
    # It prints 30.919 and 29.961, from a search that stopped at a gradient of .001.
    assert_allclose(measures[["chisq", "df", "robust_df"]], [30.93, 20, 20.64], atol=6e-3)
    assert measures["chisq_scaled"] == pytest.approx(29.961, abs=0.015)
    printed = {"pvalue": 0.056, "pvalue_scaled": 0.070, "chisq_scaling_factor": 1.032}
    printed |= {"cfi": 0.988, "tli": 0.978, "rmsea": 0.043, "rmsea_robust": 0.041}
    printed |= {"rmsea_ci_lower": 0, "rmsea_ci_upper": 0.075}
    printed |= {"rmsea_ci_lower_robust": 0, "rmsea_ci_upper_robust": 0.075}
    assert_allclose(measures[list(printed)], list(printed.values()), atol=6e-4)


@pytest.mark.parametrize("loss", ["ml", "dwls"])
@pytest.mark.parametrize(("penalty", "ridge"), [("lasso", 0), ("ridge", 0.2), ("elastic_net", 0.1)])
def test_the_scaled_tests_equal_their_formulas_in_full_matrices(hs, loss, penalty, ridge):
    fit = PenalizedSEM(SEMI_CONFIRMATORY, penalty=penalty, lam=0.1, loss=loss).fit(hs)
    jacobian, weight, gamma = map(fit.inspect, ["jacobian", "weight_matrix", "sample_acov"])
    is_penalized = fit.inspect("penalty_weight")[jacobian.columns].to_numpy() > 0
    weighted = weight.to_numpy() @ jacobian.to_numpy()
    information = jacobian.to_numpy().T @ weighted + np.diag(ridge / 2 * is_penalized)
    product = (
        weight - weighted @ np.linalg.solve(information, weighted.T)
    ).to_numpy() @ gamma.to_numpy()
    assert fit.fit_measures("satorra_bentler")["robust_df"] == pytest.approx(np.trace(product))
    shifted = fit.fit_measures("scaled_shifted")
    factor = np.sqrt(np.trace(product @ product) / shifted["df"])
    assert shifted["chisq_scaling_factor"] == pytest.approx(factor)


def test_the_paths_measures_are_those_of_each_point(hs):
    fit = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=[0.3, 0.1, 0.05]).fit(hs)
    path = fit.fit_measures_path("satorra_bentler")
    for at, lam in enumerate(fit.path_["lam"]):
        assert_allclose(path.iloc[at], fit.select(lam=lam).fit_measures(), rtol=1e-10)


def test_frequency_weights_equal_repeated_rows():
    X, counts = with_gaps(), np.arange(301) % 3
    estimator = PenalizedSEM(CFA, missing="fiml", tol=1e-9)
    weighted = estimator.fit(X, sample_weight=counts).fit_measures()
    assert_allclose(
        weighted, estimator.fit(X.loc[X.index.repeat(counts)]).fit_measures(), 1e-5, 1e-9
    )


def test_an_auxiliary_column_that_informs_no_gap_changes_no_robust_index(hs):
    X = hs.assign(ageyr=hs["ageyr"].where(hs.index % 4 > 0))
    fiml = PenalizedSEM(CFA, missing="fiml", auxiliary=["ageyr"], tol=1e-9).fit(X)
    complete = PenalizedSEM(CFA, tol=1e-9).fit(X).fit_measures("satorra_bentler_mplus")
    names = ["chisq", "df", "cfi_robust", "rmsea_robust"]
    assert_allclose(fiml.fit_measures()[names], complete[names], rtol=1e-4)


def test_a_singular_sample_has_no_chi_square(hs):
    with pytest.warns(SEMWarning):
        fit = PenalizedSEM(Model(CFA, min_variance=0.05)).fit(hs.assign(x9=hs["x1"] + hs["x5"]))
    for test in "satorra_bentler", "satorra_bentler_mplus", "yuan_bentler", "scaled_shifted":
        measures = fit.fit_measures(test)
        assert measures[["chisq", "pvalue", "chisq_scaled", "cfi", "rmsea_robust"]].isna().all()
        assert np.isfinite(measures[["logl", "srmr"]]).all()


def test_a_saturated_model_fits_perfectly(hs):
    measures = PenalizedSEM("f =~ x1 + x2 + x3").fit(hs).fit_measures()
    assert_allclose(measures[["chisq_scaled", "df", "rmsea", "srmr"]], 0, atol=1e-5)
    assert_allclose(measures[["cfi", "tli", "cfi_robust"]], 1, atol=1e-8)
    assert np.isnan(measures["pvalue"])


def test_mixed_columns_have_no_robust_indices():
    measures = PenalizedSEM(CFA, ordered=ITEMS[:3]).fit(with_ordinal(ITEMS[:3])).fit_measures()
    assert measures[["cfi_robust", "rmsea_robust"]].isna().all()
    assert np.isfinite(measures[["cfi_scaled", "rmsea_scaled"]]).all()


@pytest.mark.parametrize(
    ("options", "test", "message"),
    [
        ({"missing": "fiml"}, "satorra_bentler", "yuan_bentler"),
        ({"missing": "two_stage"}, "yuan_bentler", "likelihood of each row"),
        ({"loss": "uls"}, "satorra_bentler_mplus", "is for loss='ml'"),
        ({"store_data": False}, "satorra_bentler", "store_data=True"),
    ],
)
def test_a_test_that_does_not_suit_the_fit_is_refused(options, test, message):
    fit = PenalizedSEM(CFA, **options).fit(with_gaps())
    with pytest.raises(OptionError, match=message):
        fit.fit_measures(test)


def test_a_test_that_needs_scaling_and_has_no_rows_warns():
    fit = PenalizedSEM(CFA, store_data=False).fit(with_gaps())
    with pytest.warns(SEMWarning, match="only a scaled test is valid"):
        assert "chisq_scaled" not in fit.fit_measures()
