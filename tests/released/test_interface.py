"""A program written against a release's public names keeps working."""

import json

import pytest
from released.interface import FOLDER, broken_calls, describe, signature


@pytest.fixture(params=sorted(FOLDER.glob("interface_*.json")), ids=lambda file: file.stem)
def released(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def current():
    return describe()


@pytest.mark.parametrize("part", ["exports", "bases", "attributes"])
def test_no_name_is_lost(released, current, part):
    lost = {
        owner: missing
        for owner, names in released[part].items()
        if (missing := set(names) - set(current[part].get(owner, ())))
    }
    assert not lost


def test_every_call_keeps_its_meaning(released, current):
    assert not released["signatures"].keys() - current["signatures"].keys()
    broken = {
        name: reasons
        for name, recorded in released["signatures"].items()
        if (reasons := broken_calls(recorded, current["signatures"][name]))
    }
    assert not broken


def test_tables_keep_their_columns_in_order(released, current):
    for table, columns in released["columns"].items():
        assert [name for name in current["columns"][table] if name in columns] == columns, table


def test_inspect_keeps_its_names_and_types(released, current):
    assert current["inspect"].items() >= released["inspect"].items()


@pytest.mark.parametrize(
    ("changed", "reasons"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, d=3, c=2, *, e=4, **more: 0, []),
        (lambda a, *, c=2: 0, ["b is gone"]),
        (lambda a, d=3, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b is KEYWORD_ONLY, not POSITIONAL_OR_KEYWORD"]),
        (lambda a, /, b=1, *, c=2: 0, ["a is POSITIONAL_ONLY, not POSITIONAL_OR_KEYWORD"]),
        (lambda a, b=1, *, c=3: 0, ["c has lost its default 2"]),
        (lambda a, b, *, c=2: 0, ["b has lost its default 1"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_breaks_are_told_from_additions(changed, reasons):
    assert broken_calls(signature(lambda a, b=1, *, c=2: 0), signature(changed)) == reasons
