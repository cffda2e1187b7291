"""Labels, constraints and expressions."""

import numpy as np
import pytest
from scipy import stats

from skpsem import Model
from skpsem.exceptions import ModelError
from skpsem.model._table import Schema
from skpsem.model.syntax._expression import FUNCTIONS, evaluate
from skpsem.model.syntax._parser import parse_constraints

GROUPS = ["A", "B"]


def value_of(text, **labels):
    return evaluate(parse_constraints(f"{text} == a")[0].left, labels)


def equal_sets(model, **schema):
    rows = model.table(**schema).query("parameter >= 0")
    return [list(names) for names in rows.groupby("parameter").groups.values() if len(names) > 1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b + a + b * 2", 13),
        ("a - b - 1", -2),
        ("12 / a / b", 2),
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a**-1", 0.5),
        ("(a + b)^2", 25),
        ("sqrt(abs(-8 * a))", 4),
        ("mean(c(a, b, 7))", 4),
        ("sum(a, b) * max(c(a, b)) - min(a, b, 1)", 14),
        ("qnorm(0.975)", stats.norm.ppf(0.975)),
        ("plogis(qlogis(0.2))", 0.2),
    ],
)
def test_arithmetic(text, expected):
    assert value_of(text, a=2.0, b=3.0) == pytest.approx(expected)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_complex_steps_give_each_function_its_derivative(function):
    arguments = {"mean": "c(a, 1)", "max": "a, 0", "min": "a, 1", "abs": "-a"}.get(function, "a")
    text = f"{function}({arguments})"
    slope = (value_of(text, a=0.3 + 1e-6) - value_of(text, a=0.3 - 1e-6)) / 2e-6
    assert np.imag(value_of(text, a=0.3 + 1e-30j)) * 1e30 == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "y ~ u*a + u*b + u*c",
        "y ~ u*a + v*b + w*c; u == v; w == v",
        'y ~ a + equal("y~a")*b + equal("y <- a")*c',
        'y ~ u*a + equal("u")*b + equal("y~a")*c',
        'y ~ equal("y~b")*a + equal("y~c")*b + u*c',
        'y ~ equal("y~b")*a + equal("y~c")*b + equal("y~a")*c',
    ],
)
def test_ways_to_hold_paths_equal(text):
    assert equal_sets(Model(text)) == [["y<-a", "y<-b", "y<-c"]]


def test_equal_finds_thresholds_and_other_groups():
    model = Model('y ~~ z; z | equal("y|t1")*t1')
    assert equal_sets(model, categories={"y": 2, "z": 2}) == [["z|t1", "y|t1"]]
    model = Model('y ~ a + equal(c("y~a", "y~a.g2"))*b')
    assert equal_sets(model, groups=GROUPS) == [["y<-a/A", "y<-b/A"], ["y<-a/B", "y<-b/B"]]
    model = Model('y ~ a + equal("y~a")*b')
    assert equal_sets(model, groups=GROUPS, reference_group="B") == [["y<-a/B", "y<-b/B"]]


def test_equal_parameters_share_status_start_and_bounds():
    rows = Model("y ~ pen()*u*a + start(2)*u*b + 3*v*c + v*d; u > 1; 5 > u").table()
    for name in "y<-a", "y<-b":
        assert rows.loc[name, ["status", "start", "lower", "upper"]].tolist() == [
            "penalized",
            2,
            1,
            5,
        ]
    assert rows.loc["y<-d", "value"] == 3


def test_definitions_follow_those_that_they_use():
    table = Model("y ~ a*x; e := d^2; d := 2*a")._build(Schema())
    assert [definition.name for definition in table.definitions] == ["d", "e"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ slope*x; d := slop", "'slop' labels no parameter. Did you mean 'slope'"),
        ("y ~ x + z; .p1. == .p2.", "row labels such as '.p1.' are not supported"),
        ('y ~ equal("u")*x', "Line 1 has equal.*labels no parameter"),
        ('y ~ x + equal("x~y")*z', "no such parameter"),
        ("y ~ a*x; a := 1", "a label or a defined parameter already"),
        ("y ~ a*x; d := e; e := d", "circular"),
        ("y ~ 1*a*x + 2*a*z", "fixed at different values"),
        ("y ~ a*x; a > 1; a < 0", "No value of 'y<-x'"),
        ("y ~ a*x; a > log(-1)", "finite number"),
        ("y ~ c(1, 2)*x", "no groups"),
    ],
)
def test_contradictions_are_named(text, message):
    with pytest.raises(ModelError, match=message):
        Model(text).table()


def test_a_bound_is_not_left_to_the_reference_group_alone():
    with pytest.raises(ModelError, match="reference group alone"):
        Model("y ~ lower(0)*x").table(groups=GROUPS, reference_group="A")
    model = Model("y ~ lower(0)*x", group_equal="regressions")
    assert model.table(groups=GROUPS, reference_group="A").loc["y<-x/A", "lower"] == 0
