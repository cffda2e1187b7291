import numpy as np
import pytest

from skpsem import Model, PenalizedSEM, compare
from skpsem.exceptions import IdentificationWarning, ModelError, OptionError, SEMWarning

# With a known residual variance the loss is quadratic, and the three tests are one.
QUADRATIC = "x4 ~ a*x1 + b*x2 + c*x3; x4 ~~ 1*x4\n"


def sem(model, **options):
    return PenalizedSEM(model, tol=1e-10, **options)


@pytest.mark.parametrize("hypothesis", ["a == b", "a == b; a + 2*c == 1"])
def test_score_wald_and_difference_tests_agree(hs, hypothesis):
    free, held = sem(QUADRATIC).fit(hs), sem(QUADRATIC + hypothesis).fit(hs)
    difference = compare(free, held).loc[1, ["chisq_diff", "df_diff", "pvalue"]].tolist()
    assert held.score_test().loc["total"].tolist() == pytest.approx(difference, rel=1e-5)
    assert free.wald_test(hypothesis, "expected").tolist() == pytest.approx(difference, rel=1e-5)


def test_releasing_a_slope_leaves_equal_intercepts_equal(hs):
    options = {"group": "school", "group_order": ["Pasteur", "Grant-White"]}
    both, one = (
        sem(Model("x4 ~ x1; x4 ~~ 1*x4", group_equal=equal), **options).fit(hs)
        for equal in (["intercepts", "regressions"], ["intercepts"])
    )
    score = both.score_test().loc["x4<-x1/Pasteur == x4<-x1/Grant-White", "chisq"]
    assert score == pytest.approx(compare(one, both).loc[1, "chisq_diff"])


def test_a_wald_test_of_one_name_is_the_square_of_its_z(hs):
    fit = sem("x4 ~ x1 + pen()*x5", penalty="ridge", lam=0.5).fit(hs)
    z = fit.estimates().loc["x4<-x5", "z"]
    assert fit.wald_test("`x4~x5` == 0")["chisq"] == pytest.approx(z**2)


def test_a_redundant_equality_adds_no_df(hs):
    fit = sem(QUADRATIC).fit(hs)
    redundant = fit.wald_test("a == b; b == c; a == c").tolist()
    assert redundant == pytest.approx(fit.wald_test("a == b; b == c").tolist())


def test_a_parameter_that_is_not_identified_has_no_wald_test(hs):
    with pytest.warns(IdentificationWarning):
        fit = PenalizedSEM("f =~ NA*x1 + a*x2 + x3 + x4").fit(hs)
    with pytest.warns(IdentificationWarning):
        assert np.isnan(fit.wald_test("a == 0")["pvalue"])


def test_a_score_test_that_is_no_chi_square_warns(hs):
    fit = sem("f =~ x1 + a*x2 + a*x3 + x4", loss="uls").fit(hs)
    with pytest.warns(SEMWarning, match="not chi-square"):
        fit.score_test()


@pytest.mark.parametrize(
    ("hypothesis", "error", "message"),
    [
        ("a > b", OptionError, "takes equalities"),
        ("aa == 0", ModelError, "labels no parameter"),
        ("`x4<->x4` == 1", ModelError, "cannot be tested"),
        ("`x1<-x2` == 0", ModelError, "no parameter"),
        (None, OptionError, "takes equalities"),
    ],
)
def test_a_bad_hypothesis_is_refused(hs, hypothesis, error, message):
    with pytest.raises(error, match=message):
        sem(QUADRATIC).fit(hs).wald_test(hypothesis)


def test_a_score_test_needs_an_equality(hs):
    with pytest.raises(ModelError, match="nothing to release"):
        sem(QUADRATIC).fit(hs).score_test()
