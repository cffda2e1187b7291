"""Where one token ends and the next begins."""

import pickle
from enum import Enum, StrEnum
from functools import partial

import pytest

from skpsem import Model
from skpsem.model.syntax._tokens import split_statements

TEXT = "f =~ x1 + x2 + x3"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 1. .5 1e5 1.5E-3", ["number"] * 5),
        ("1e 2a 1.5.2 . x.1 _ é 項目 ٣", ["name"] * 9),
        ("1e+x", ["name", "+", "name"]),
        ("a ** b*c", ["name", "^", "name", "*", "name"]),
        ("a =  ~ b ~ ~ c ~*~ d", ["name", "operator"] * 3 + ["name"]),
        ("a<=:b<=>c<=d<e:=>f:=g", ["name", "operator"] * 6 + ["name"]),
        ("a:b # c; d", ["name", ":", "name"]),
        ("`a # b` 'c' \"d'\" ! e", ["quoted", "string", "string"]),
        ("a + b+c + d", ["name", "run", "+", "name"]),
        ("a + b + 1 + c*d", ["name", "run", "+", "number", "+", "name", "*", "name"]),
        ("`a` + b + c", ["quoted", "+", "name", "+", "name"]),
        ("a\u2003b\u00a0c", ["name"] * 3),
    ],
)
def test_kinds(text, expected):
    (tokens,) = split_statements(text)
    assert [token.kind for token in tokens] == expected


def test_a_token_knows_its_place():
    (tokens,) = split_statements("\n  é =~ x1 + x2 +\n x3")
    parts = [(part.text, part.line, part.column) for token in tokens for part in token.parts()]
    assert parts[:3] == [("é", 2, 2), ("=~", 2, 4), ("x1", 2, 7)]
    assert parts[3:] == [("+", 2, 10), ("x2", 2, 12), ("+", 2, 15), ("x3", 3, 1)]


@pytest.mark.parametrize("filler", ["# note\n" * 45_000, " " * 300_000], ids=["lines", "spaces"])
def test_a_long_text_may_end_in_a_comment(filler):
    assert Model(f"{TEXT}\n{filler}# end").table().equals(Model(TEXT).table())


@pytest.mark.parametrize("kind", [StrEnum, partial(Enum, type=str)])
def test_an_enums_member_is_read_as_its_text(kind):
    texts = kind("Texts", {"MODEL": TEXT, "NAME": "x3<-f"})
    model = pickle.loads(pickle.dumps(Model(texts.MODEL)))
    assert model.table().equals(Model(TEXT).table())
    if kind is StrEnum:
        assert model.penalize(texts.NAME).table().loc["x3<-f", "status"] == "penalized"
