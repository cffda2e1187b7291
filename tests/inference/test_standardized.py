import numpy as np
import pandas as pd
import pytest
from common import ITEMS, SEMI_CONFIRMATORY
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import SEMWarning


def test_a_standardized_slope_is_a_correlation_with_its_classical_error(hs):
    row = PenalizedSEM("x4 ~ x5").fit(hs).estimates("expected", standardized_se=True).loc["x4<-x5"]
    r = hs["x4"].corr(hs["x5"])
    assert_allclose([row["std_all"], row["std_all_se"]], [r, (1 - r**2) / np.sqrt(len(hs))], 1e-6)
    assert row["std_nox"] == pytest.approx(r / hs["x5"].std(ddof=0))


def test_std_lv_and_its_errors_are_those_of_a_fit_with_unit_variances(hs):
    text = "f =~ x1 + x2 + x3 + x4"
    marked = PenalizedSEM(text, tol=1e-9).fit(hs).estimates(standardized_se=True)
    unit = PenalizedSEM(Model(text, std_lv=True), tol=1e-9).fit(hs).estimates()
    assert_allclose(marked[["std_lv", "std_lv_se"]], unit[["estimate", "se"]], atol=1e-7)


def test_at_a_penalized_point_the_scale_is_the_models_and_zeros_have_no_error(hs):
    fit = PenalizedSEM(SEMI_CONFIRMATORY, penalty="lasso", lam=0.2).fit(hs)
    table, sd = (
        fit.estimates(standardized_se=True),
        np.sqrt(np.diag(fit.covariance_.loc[ITEMS, ITEMS])),
    )
    rows = table.loc[[f"{item}<-visual" for item in ITEMS]]
    assert_allclose(rows["std_all"], rows["estimate"] / sd)
    assert rows["std_all_se"].isna().tolist() == (rows["estimate"] == 0).tolist()
    assert rows["std_all_se"].isna().any()


def test_a_defined_increment_is_the_same_with_and_without_totals(hs):
    groups = {"group": "sex", "group_order": [1, 2], "reference_group": 2}
    fit = PenalizedSEM("x4 ~ c(d, b)*x1; change := d", **groups).fit(hs)
    own, totals = (fit.estimates(totals=flag).loc["change"] for flag in (False, True))
    pd.testing.assert_series_equal(own, totals)


def test_a_negative_variance_leaves_undefined_only_what_needs_its_root():
    cov = pd.DataFrame([[1, 0.3, 0.3], [0.3, 1, -0.2], [0.3, -0.2, 1]], list("abc"), list("abc"))
    with pytest.warns(SEMWarning):
        fit = PenalizedSEM("f =~ 1*b + 1*c; a ~~ b + c").fit_moments(cov, 200)
    table = fit.estimates(standardized_se=True)
    assert table.loc["f<->f", "estimate"] < 0
    assert table.loc["b<-f", ["std_lv", "std_all", "std_all_se"]].isna().all()
    assert np.isfinite(table.loc["a<->a", ["se", "std_all", "std_all_se"]].astype(float)).all()


@pytest.mark.parametrize(
    ("order", "lavaan"),
    [(["Pasteur", "Grant-White"], [0.350390, 0.0597146]), (None, [0.403578, 0.0621883])],
)
def test_a_label_shared_by_groups_is_standardized_in_the_first(hs, order, lavaan):
    """The figures are those of standardizedSolution in lavaan 0.6.14."""
    text = "f =~ x1 + c(a, a)*x2 + c(b, b)*x3; d := a*b"
    sem = PenalizedSEM(text, group="school", group_order=order).fit(hs)
    found = sem.estimates("expected", standardized_se=True).loc["d", ["std_all", "std_all_se"]]
    assert found.tolist() == pytest.approx(lavaan, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "lavaan"),
    [
        ("x6 ~ a*x1; f =~ x4 + a*x5 + a*x2 + x3", 0.785283),
        ("f =~ x4 + x1 + x2 + x3; x2 ~~ a*x2; x1 ~~ a*x1", 1.400971),
    ],
)
@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
def test_a_label_shared_within_a_group_is_standardized_where_it_first_stands(hs, text, lavaan):
    found = PenalizedSEM(text + "; d := 2*a").fit(hs).estimates().loc["d", "std_all"]
    assert found == pytest.approx(lavaan, rel=1e-4)
