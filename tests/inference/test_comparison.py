import numpy as np
import pytest
from common import with_gaps
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skpsem import PenalizedSEM, compare
from skpsem.exceptions import DataError, OptionError, SEMWarning

FREE, EQUAL = "f =~ x4 + x5 + x6 + x1", "f =~ x4 + a*x5 + a*x6 + x1"


def fit(text, X, **options):
    return PenalizedSEM(text, tol=1e-9, **options).fit(X)


@pytest.mark.parametrize("test", ["satorra_bentler", "yuan_bentler", "scaled_shifted"])
def test_against_a_saturated_model_the_difference_is_the_models_own_test(hs, test):
    loss = "dwls" if test == "scaled_shifted" else "ml"
    saturated = fit("x1 ~~ x4 + x5 + x6; x4 ~~ x5 + x6; x5 ~~ x6", hs, loss=loss)
    held = fit(EQUAL, hs, loss=loss)
    row = compare(held, saturated, test=test, names=["held", "saturated"]).iloc[1]
    assert row.name == "held"
    assert row["chisq_diff"] == pytest.approx(held.fit_measures(test)["chisq_scaled"])


@pytest.mark.parametrize("options", [{"missing": "fiml"}, {"loss": "dwls"}], ids=str)
def test_the_order_of_columns_and_rows_and_the_units_do_not_matter(options):
    X = with_gaps()
    plain = compare(fit(FREE, X, **options), fit(EQUAL, X, **options))
    X = X.assign(x1=X["x1"] * 1e4, x4=X["x4"] + 1e6)
    moved = compare(fit(FREE, X, **options), fit("f =~ x1 + x4 + a*x6 + a*x5", X[::-1], **options))
    assert_allclose(moved["chisq_diff"], plain["chisq_diff"], rtol=1e-5)


def test_the_plain_difference_is_scaled_where_it_is_not_valid():
    fits = [fit(text, with_gaps()) for text in (FREE, EQUAL)]
    assert compare(*fits).equals(compare(*fits, test="satorra_bentler"))
    with pytest.warns(SEMWarning, match="no chi-square distribution"):
        assert compare(*fits, test="standard")["pvalue"].isna().all()


def test_without_rows_an_invalid_difference_has_no_p_value(hs):
    fits = [fit(text, hs, loss="dwls", store_data=False) for text in (FREE, EQUAL)]
    with pytest.warns(SEMWarning, match="no chi-square distribution"):
        assert compare(*fits)["pvalue"].isna().all()


def test_fits_to_different_data_or_losses_are_refused(hs):
    first, far = fit(FREE, hs), hs.assign(x1=hs["x1"] + 1e6)
    with pytest.raises(DataError, match="different data"):
        compare(first, fit(EQUAL, hs[1:]))
    with pytest.raises(DataError, match="different data"):
        compare(fit(FREE, far), fit(EQUAL, far.assign(x1=far["x1"] + 0.05)))
    with pytest.raises(DataError, match="different columns"):
        compare(first, fit("f =~ x4 + x5 + x6 + x2", hs))
    with pytest.raises(OptionError, match="different losses"):
        compare(first, fit(EQUAL, hs, loss="gls"))
    with pytest.raises(OptionError, match="two or more"):
        compare(first)
    with pytest.raises(NotFittedError):
        compare(first, PenalizedSEM(EQUAL))


def test_models_that_are_not_nested_get_no_p_value(hs):
    with pytest.warns(SEMWarning, match="not nested"):
        table = compare(fit(EQUAL, hs), fit("f =~ x4 + a*x5 + x6 + a*x1", hs))
    assert table["pvalue"].isna().all()
    assert np.isfinite(table["bic"]).all()


def test_a_penalized_fit_warns(hs):
    selected = fit(FREE + "; x4 ~~ pen()*x1", hs, penalty="lasso", lam=0.01)
    with pytest.warns(SEMWarning, match="ignore that a penalty"):
        compare(selected, fit(EQUAL, hs))


@pytest.mark.parametrize(
    "texts",
    [(FREE + "; x1 ~ 1", EQUAL), ("x1 ~ x2 + x3; x2 ~~ x3", "x1 ~ x2 + 0*x3")],
    ids=["means", "covariates"],
)
def test_criteria_count_the_same_moments_in_every_row(hs, texts):
    changes = compare(*(fit(text, hs) for text in texts)).diff().iloc[1]
    assert changes["aic"] == pytest.approx(changes["chisq"] - 2 * changes["df"])
    assert changes["bic"] == pytest.approx(changes["chisq"] - np.log(len(hs)) * changes["df"])


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (("x5 ~ 3.8*1; x5 ~~ x1", "x5 ~~ x1"), {"auxiliary": ["x4"]}),
        (("x4 ~ 0*x5 + x1", "x4 ~ x5 + x1"), {}),
    ],
    ids=["auxiliary", "covariate"],
)
def test_criteria_are_the_likelihood_ratio_where_gaps_depend_on_other_columns(hs, texts, options):
    hs["x5"] = hs["x5"].mask(hs["x4"] > hs["x4"].quantile(0.4))
    changes = compare(*(fit(text, hs, missing="fiml", **options) for text in texts)).diff().iloc[1]
    assert changes["aic"] == pytest.approx(changes["chisq"] - 2)
    # Two stages do not maximize that likelihood, so they lose at least as much of it.
    small, large = (fit(text, hs, **options).fit_measures() for text in texts)
    assert large["logl"] == pytest.approx(large["unrestricted_logl"])
    assert 2 * (large["logl"] - small["logl"]) >= changes["chisq"]


def test_other_weight_matrices_are_refused(hs):
    with pytest.raises(OptionError, match="different weight matrices"):
        compare(fit(FREE, hs, loss=np.eye(14)), fit(EQUAL, hs, loss=5 * np.eye(14)))
