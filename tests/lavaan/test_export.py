import pytest

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import ModelError


def test_the_text_has_sections_and_only_the_prefixes_that_lavaan_needs():
    text = "f =~ NA*a + k*b + 0*c; f ~~ 1*f; y + z ~ f + x; y ~~ 0*z; a ~~ 0*b; twice := 2*k"
    assert Model(text).to_lavaan().split("\n\n") == [
        "# loadings\nf =~ NA*a + k*b",
        "# regressions\ny ~ f + x\nz ~ f + x",
        "# covariances\ny ~~ 0*z",
        "# variances\nf ~~ 1*f\na ~~ a\nb ~~ b\nc ~~ c\ny ~~ y\nz ~~ z",
        "# defined parameters\ntwice := 2*k\n",
    ]


def test_long_statements_are_continued_and_read_back():
    model = Model("f =~ " + " + ".join(f"item{number}" for number in range(40)))
    text = model.to_lavaan()
    assert max(map(len, text.splitlines())) <= 80
    assert Model(text).table()["status"].to_dict() == model.table()["status"].to_dict()


def test_new_labels_avoid_the_users():
    text = Model("f =~ a + b + c; a ~~ c(eq1, v)*a", group_equal="loadings").to_lavaan(
        groups=[1, 2]
    )
    assert "f =~ 1*a + c(eq2, eq2)*b + c(eq3, eq3)*c" in text


def test_a_floor_under_the_variances_becomes_bounds():
    assert "a ~~ lower(0.01)*a" in Model("f =~ a + b + c", min_variance=0.01).to_lavaan()


def test_a_group_label_stays_inside_its_comment():
    text = Model("y ~ x").to_lavaan(groups=['a"\ny ~ z', "b"])
    assert text.splitlines()[0] == r'# group.label = c("a\"\ny ~ z", "b")'


def test_what_lavaan_cannot_say_is_refused():
    with pytest.raises(ModelError, match="'item 1'"):
        Model("f =~ `item 1` + b + c").to_lavaan()
    with pytest.raises(ModelError, match=r"no increments.*'y<-x/b'"):
        Model("y ~ c(k, m)*x").to_lavaan(groups=["a", "b"], reference_group="a")


def test_a_label_of_a_later_reference_group_ties_the_groups():
    text = Model("y ~ k*x").to_lavaan(groups=["a", "b"], reference_group="b")
    assert "y ~ c(k, k)*x" in text


def test_a_block_keeps_a_weight_of_zero():
    text = "group: 1\ny ~ w; x ~~ x\ngroup: 2\nc <~ x + 0*z; y ~ c"
    first, second = Model(text, dialect="lavaan").to_lavaan().split("group: 2")
    assert "x ~~ x" in first
    assert "c <~ 1*x + 1e-12*z" in second


def test_a_composite_that_lavaan_cannot_read_is_spelled_out_or_refused():
    text = "c <~ x + z; y + w ~ c; w ~ x"
    assert "c ~ 1*x + z" in Model(text, dialect="lavaan").to_lavaan()
    with pytest.raises(ModelError, match="cannot state the composite 'c'"):
        Model(text + "; c ~ v", dialect="lavaan").to_lavaan()


def test_composites_get_only_arguments_that_lavaan_takes_with_them(hs):
    text = "c <~ x1 + x2 + x3; x4 + x5 ~ c + ageyr"
    given = PenalizedSEM(text, covariates="conditional").fit(hs).selected_model().to_lavaan()
    assert given.split("\n\n")[0] == '# composites.cov = "free"'
    theta = Model(text.removesuffix(" + ageyr"), dialect="lavaan", parameterization="theta")
    assert "c ~ 1*x1 + x2 + x3" in theta.to_lavaan(categories={"x4": 2, "x5": 2})
