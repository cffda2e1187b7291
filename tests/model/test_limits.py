"""Work is counted in calls, never timed."""

import sys
import tracemalloc
from pathlib import Path

import pytest

from skpsem import Model
from skpsem._limits import LIMITS
from skpsem.exceptions import ModelError
from skpsem.model._table import Schema
from skpsem.model.syntax._tokens import split_statements


def names(count, stem="x", between=" + "):
    return between.join(f"{stem}{number}" for number in range(count))


def count_lines(function):
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        function()
    finally:
        sys.settrace(previous)
    return count


@pytest.mark.parametrize(
    ("make", "what"),
    [
        (lambda text=" " * 2_000_001: Model(text), "characters of model text"),
        (lambda text="y ~ x; " * 200_000: Model(text), "names, signs and lines"),
        (lambda text="\n" * 400_000: Model(text), "names, signs and lines"),
        (lambda: Model(f"y ~ a + {'x' * 2001} + b"), "characters of a name"),
        (lambda: Model(f"y ~ `{'x ' * 1001}`"), "characters of a name"),
        (lambda: Model("y ~ a*x; d := a" + " + a" * 50_000), "names and signs"),
        (lambda: Model(f"f =~ {names(5000)}"), "variables"),
        (lambda: Model(f"{names(800, 'y')} ~ {names(800)}"), "parameters"),
        (lambda: Model(f"{names(500, 'y')} ~ {names(500)}\n" * 3), "parameters"),
        (lambda: Model("y ~ x" + " + rep(1, 1000)*x" * 1000), "parameters"),
        (lambda: Model(f"f =~ {names(600)}").table(groups=range(1000)), "parameters"),
        (lambda: Model(f"y ~ {names(1100)}").table(), "parameters"),
        (lambda: Model(f"f =~ {names(1100)}").free(block="y<->y").table(), "parameters"),
        (lambda: Model("y ~ x")._build(Schema(auxiliary=(*names(1000).split(" + "),))), "param"),
        (lambda: Model.mediation("x", names(101, "m", " ").split(), "y"), "covariances"),
        (lambda: Model(f"c <~ {names(101)}; y ~ c", dialect="lavaan").table(), "covariances"),
        (lambda: Model("y ~ x").table(groups=range(1001)), "groups"),
        (lambda: Model("y ~ x").table(categories={"y": 10**9}), "categories"),
    ],
)
def test_refusal_comes_before_allocation(make, what):
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match=f"Too many {what}"):
            make()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("piece", ["(", "-", "exp(", "a^", "max(1, "])
def test_depth_of_an_expression(piece):
    def nested(depth):
        return f"y ~ a*x; d := {piece * depth}a{')' * depth * piece.count('(')}"

    limit = LIMITS["levels of nesting in an expression"]
    assert "y<-x" in Model(nested(limit)).table().index
    with pytest.raises(ModelError, match="nests more than 100 deep"):
        Model(nested(limit + 1))


@pytest.mark.parametrize("piece", ["(" * 1000, "(" * 1000 + "\n"], ids=["one line", "continued"])
def test_an_endless_statement_is_not_read_to_its_end(piece):
    with pytest.raises(ModelError, match=r"Too many names and signs in a statement: 100,00\d,"):
        Model("d := " + piece * 250)


def test_rep_cannot_outgrow_the_groups():
    with pytest.raises(ModelError, match="more than 1,000 groups"):
        Model("y ~ rep(1, 1e12)*x")


def lines(template, count):
    return "\n".join(template.format(i=i, j=i + 1) for i in range(count))


SHAPES = {
    "plain": lambda n: Model(f"f =~ {names(n)}"),
    "continued": lambda n: Model("f =~ " + names(n, between="\n + ")),
    "prefixed": lambda n: Model("f =~ y + " + names(n, "pen()*start(1)*x")),
    "factors": lambda n: Model(lines("f{i} =~ x{i}; f{j} ~ f{i}", n) + f"; f{n} =~ y"),
    "one label": lambda n: Model("f =~ y + " + names(n, "a*x")).penalize(block="y<-f"),
    "equalities": lambda n: Model(lines("f =~ a{i}*x{i} + a{j}*x{j}; a{i} == a{j}", n)),
    "equal()": lambda n: Model(lines("f =~ equal('f=~x{j}')*x{i}", n) + f" + x{n}"),
    "definitions": lambda n: Model(f"y ~ d{n}*x\n" + lines("d{i} := d{j} + 1", n)),
    "sum": lambda n: Model("y ~ a*x; d := a" + " + a" * n),
    "named edits": lambda n: Model(f"f =~ {names(n)}").free(names(n, "f=~x", " ").split()),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_work_is_linear_in_the_text(shape):
    def work(n):
        return count_lines(lambda: SHAPES[shape](n).table())

    work(2)  # pandas does some things once
    small, middle, large = map(work, (30, 60, 120))
    assert large - middle < 2.05 * (middle - small)


def test_plain_names_skip_the_general_parser():
    plain, quoted = f"f :~> {names(1000)}", f"f :~> `{names(1000, between='` + `')}`"
    assert Model(plain).table().equals(Model(quoted).table())
    assert [len(next(split_statements(text))) for text in (plain, quoted)] == [6, 2001]


# Were any of these quadratic in the scanner, it would take hours.
@pytest.mark.parametrize(
    "text",
    [
        " " * 10**6 + "$",
        "y =" + " " * 10**6,
        "1" * 10**6 + "x",
        "a +" + " " * 10**6,
        "é`" + "x" * 10**6,
    ],
    ids=["spaces", "operator", "digits", "run", "backtick"],
)
def test_long_repeats_do_not_backtrack(text):
    with pytest.raises(ModelError):
        Model(text)


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[2] / "doc" / "limits.md").read_text(encoding="utf-8")
    rows = [line.split(" | ")[:2] for line in page.splitlines() if line.startswith("| ")][1:]
    assert rows == [[f"| {what}", f"{limit:,}"] for what, limit in LIMITS.items()]
