"""A text that may mislead warns once, and each remedy gives its meaning without a warning."""

import pickle
import re

import pytest
from pandas.testing import assert_series_equal

from skpsem import Model, PenalizedSEM
from skpsem.datasets import make_sem
from skpsem.exceptions import ModelError, ModelSyntaxError, ModelWarning

REGRESSION = "x4 ~ x1 + x2 + x3"
COMPOSITE = "c <~ 1*x1 + x2 + x3; c =~ x4 + x5 + x6"
LABELLED = "f =~ x1 + a*x2 + x3 + x9"


def fit(model, X, **options):
    return PenalizedSEM(model, penalty="none", **options).fit(X)


def warned(model, X, **options):
    with pytest.warns(ModelWarning) as caught:
        sem = fit(model, X, **options)
    (warning,) = caught
    return sem, str(warning.message)


def chisq(sem):
    return sem.fit_measures("standard")["chisq"]


@pytest.mark.parametrize(
    ("stated", "df"), [("x1 ~ 1", 2), ("x1 ~~ x1", 2), ("x1 ~~ x2", 2), ("x1 + x2 ~ 1", 3)]
)
def test_a_predictors_stated_moment(hs, stated, df):
    text = f"{REGRESSION}; {stated}"
    sem, message = warned(text, hs)
    free, zero = (fit(f"{text}; {more}", hs) for more in re.findall("add '(.*?)'", message))
    assert sem.fit_measures()["df"] == df
    assert chisq(free) == pytest.approx(0, abs=1e-6)
    assert chisq(zero) == pytest.approx(chisq(sem))


@pytest.mark.parametrize(
    ("rules", "options"),
    [({"defaults": "growth"}, {}), ({"group_equal": "intercepts"}, {"group": "school"})],
)
def test_the_remedy_leaves_the_other_covariates_alone(hs, rules, options):
    model = Model(REGRESSION + "; x4 ~ 1; x1 ~ 1", group_partial=["x1~1"] * len(options), **rules)
    sem, message = warned(model, hs, **options)
    names = re.findall("'(x.<->x.)'", message)
    plain = fit(Model(REGRESSION + "; x4 ~ 1", **rules), hs, **options)
    assert chisq(fit(model.free(names), hs, **options)) == pytest.approx(chisq(plain), abs=1e-5)
    assert chisq(fit(model.fix(names), hs, **options)) == pytest.approx(chisq(sem))


@pytest.mark.parametrize(
    "model",
    [
        "x4 ~ x1; x1 ~ 1",
        "x4 ~ x1 + x2; x1 ~~ x2",
        "x4 ~ x1 + x2; x1 ~ x2; x1 ~ 1",
        "x4 <= x1 + x2; x1 <=> x1",
        Model(REGRESSION + "; x1 ~ 1").free(among=["x1", "x2", "x3"]),
        Model(REGRESSION + "; x1 ~ 1").fix(among=["x1", "x2", "x3"]),
    ],
)
def test_no_covariance_is_lost_in_silence(hs, model):
    assert fit(model, hs).converged_


def test_a_composite(hs):
    sem, message = warned(COMPOSITE, hs)
    assert "dialect='lslx'" in message
    for options in {"dialect": "lslx"}, {"defaults": "lslx"}:
        assert_series_equal(fit(Model(COMPOSITE, **options), hs).coef_, sem.coef_)
    assert fit(Model(COMPOSITE, dialect="lavaan"), hs).estimates()["estimate"]["c<->c"] == 0


def test_penalized_paths_under_stated_rules(hs):
    sem, _ = warned(Model("x4 <~ x1 + x2", defaults="sem"), hs)
    assert_series_equal(fit(Model("x4 <~ pen()*x1 + x2", defaults="sem"), hs).coef_, sem.coef_)


@pytest.mark.parametrize(
    "text", ["x4 <~ x1; x4 <= x2", "x4 <~ x1 + free()*x2", "x4 <~ 1 + x1; x4 <=> x4"]
)
def test_other_signs_of_lslx_settle_it(hs, text):
    assert fit(text, hs).converged_


def test_a_column_as_a_label(hs):
    sem, message = warned("x1 ~ x2*x3 + ageyr*x4", hs)
    assert "'x2', 'ageyr'" in message
    assert "label(x2)*" in message
    for text in "x1 ~ label(x2)*x3 + 'ageyr'*x4", "x1 ~ x2*x3 + x4; twice := 2*x2":
        assert_series_equal(fit(text, hs).coef_, sem.coef_)


def test_a_factor_as_a_label(hs):
    assert "'f'" in warned("f =~ x1 + x2 + x3; x4 ~ f*x7", hs)[1]


@pytest.mark.parametrize("options", [{}, {"reference_group": "Pasteur"}])
def test_one_label_for_all_groups(hs, options):
    options = {"group": "school", "group_order": ["Pasteur", "Grant-White"], **options}
    sem, message = warned(LABELLED, hs, **options)
    same, apart = (
        fit(LABELLED.replace("a*", prefix), hs, **options)
        for prefix in re.findall(r"c\(.*?\)\*", message)
    )
    assert chisq(same) == pytest.approx(chisq(sem))
    assert chisq(apart) == pytest.approx(chisq(fit(LABELLED.replace("a*", ""), hs, **options)))


@pytest.mark.parametrize(
    "model",
    [
        Model(LABELLED, group_equal="loadings"),
        "f =~ a*x1 + x2 + x3",  # fixed at 1 anyway
        "f =~ x1 + c(a, a)*x2 + a*x3 + x9",
    ],
)
def test_a_tie_that_is_evidently_meant(hs, model):
    assert fit(model, hs, group="school").converged_


@pytest.mark.parametrize(
    "model",
    [
        Model(LABELLED, group_equal="residuals"),
        Model(LABELLED, group_equal="loadings", group_partial="f=~x2"),
        LABELLED.replace("a*", "start(c(1, 1))*a*"),
    ],
)
def test_a_tie_that_nothing_else_asks_for(hs, model):
    assert "'x2<-f' equal across" in warned(model, hs, group="school")[1]


def test_only_the_first_fit_warns(hs):
    model = Model("x4 ~ x5*x1 + x2; x1 ~ 1; x6 ~ x4")
    model.table(hs.columns, groups=["a", "b"]), model.to_lavaan(groups=["a", "b"])
    make_sem("y ~ .5*x + .5*z; x ~~ 2*x", 10)
    with pytest.warns(ModelWarning) as caught:
        sem = fit(model, hs, group="school")
    assert len(caught) == 3
    sem.validate(hs), sem.bootstrap(2, random_state=0)
    again = fit(pickle.loads(pickle.dumps(sem.selected_model())), hs, group="school")
    assert chisq(again) == pytest.approx(chisq(sem))


@pytest.mark.parametrize(
    "text",
    [
        "f =~ item 1 + item 2",
        "f =~ a + b + c + last item",
        "my factor =~ a + b",
        "y ~ age (years)",
        "y ~ self-esteem",
        "y ~ 2020 score",
        'f =~ "item 1" + "item 2"',
    ],
)
def test_a_syntax_error_points_to_backticks(text):
    with pytest.raises(ModelSyntaxError, match="backticks"):
        Model(text)


@pytest.mark.parametrize("name", ["item_1", "item.1", "item1", "item"])
def test_an_unknown_name_points_to_backticks(name):
    with pytest.raises(ModelError, match="backticks: `item 1`"):
        Model(f"y ~ {name}").table(["y", "item 1"])
