"""The remedies for files that cannot be read as they are."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import io
import pickle
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal
from remedies.support import case, follow

from skpsem import read_data

TABLE = pd.DataFrame({"a": [1, 3, 5], "b": [2, 4, 6], "c": [7, 8, 9]})
TEXT = "a,b,c\n1,2,7\n3,4,8\n5,6,9\n"
ROWS = TEXT.partition("\n")[2]


def reading(contents, name="data.csv", **options):
    """The call of `read_data` on these bytes, or on what a function writes."""

    def call():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            if callable(contents):
                contents(path)
            else:
                path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
            return read_data(path, **options)

    return dict(call=call)


def gives(expected):
    return lambda X: assert_frame_equal(X, expected, check_dtype=False)


def read_case(quote, contents, *remedies, name="data.csv", right=TABLE, **options):
    """Each remedy is other arguments, or other contents. `right` in it is what it should give."""
    calls = []
    for remedy in remedies:
        given = dict(remedy) if isinstance(remedy, dict) else dict(contents=remedy)
        check = gives(given.pop("right", right))
        calls.append(reading(**dict(contents=contents, name=name) | given) | dict(right=check))
    return case(quote, reading(contents, name, **options), *calls)


def two_sheets(path):
    with pd.ExcelWriter(path) as book:
        (2 * TABLE).to_excel(book, sheet_name="before", index=False)
        TABLE.to_excel(book, sheet_name="after", index=False)


def zipped():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", TEXT)
    return stream.getvalue()


def with_nine(path):
    pyreadstat.write_sav(TABLE, str(path), variable_value_labels={"c": {9: "Don't know"}})


def falsely_utf8(path):
    pyreadstat.write_sav(TABLE.assign(c="Kxln"), str(path))
    path.write_bytes(path.read_bytes().replace(b"Kxln", "Köln".encode("cp1252")))


PLACES = "a,b,c\n1,2,EU\n3,4,NA\n5,6,AS\n"
RUSSIAN = "a,b,c\n1,2,Москва\n3,4,Москва\n5,6,Москва\n".encode("cp1251")
WITH_GAP = TABLE.assign(c=[7, 8, None])
CASES = [
    read_case(
        "'NA' stays a label in … and if not, an empty list",
        PLACES,
        dict(missing_values={"c": ["NA"]}, right=TABLE.assign(c=["EU", float("nan"), "AS"])),
        dict(missing_values={"c": []}, right=TABLE.assign(c=["EU", "NA", "AS"])),
    ),
    read_case(
        "for decimals or thousands. Pass decimal='.' or decimal=','",
        "a;b;c\n1;2;7.000\n3;4;8.000\n5;6;9.000\n",
        dict(decimal="."),
        dict(decimal=",", right=TABLE.assign(c=1000 * TABLE["c"])),
    ),
    read_case(
        "to confirm that, or last_row= … to read on",
        "a,b,c\nx,2,7\ny,4,8\nMax,6,9\n",
        dict(last_row=3, right=TABLE[:2].assign(a=["x", "y"])),
        dict(last_row=4, right=TABLE.assign(a=["x", "y", "Max"])),
    ),
    read_case(
        "Write a mark such as NA in each gap",
        "a b c\n1 2 7\n3 4 8\n5   9\n",
        "a b c\n1 2 7\n3 4 8\n5 NA 9\n",
        right=TABLE.assign(b=[2, 4, None]),
    ),
    read_case(
        "in quotation marks, or add the name that is lacking",
        "a,c\n" + ROWS,
        dict(
            contents='a,c\n"1,2",7\n"3,4",8\n"5,6",9\n',
            decimal=",",
            right=TABLE.assign(a=[1.2, 3.4, 5.6])[["a", "c"]],
        ),
        TEXT,
    ),
    read_case(
        "with the row of the names first",
        "x,x,y\nu,v,v\n" + ROWS,
        dict(contents="x,x,y\na,b,c\n" + ROWS, header=[2, 1]),
    ),
    read_case(
        "to confirm that, or another order, the names first",
        "a,b,c\nx,y,z\n" + ROWS,
        dict(header=[1, 2]),
        dict(header=[2, 1], right=TABLE.set_axis(list("xyz"), axis=1)),
    ),
    read_case(
        "list it in missing_values=. Otherwise correct it in the file",
        TEXT.replace("9", "nine"),
        dict(missing_values=["nine"], right=WITH_GAP),
        TEXT,
    ),
    read_case(
        "that it was taken to have. Set encoding= to the right one",
        falsely_utf8,
        dict(encoding="cp1252"),
        name="data.sav",
        right=TABLE.assign(c="Köln"),
    ),
    read_case("If the file was cut short, or other cells are lacking", TEXT[:-3], TEXT),
    read_case("Name one with sheet=", two_sheets, dict(sheet="after"), name="data.xlsx"),
    read_case("Convert it to CSV or to a workbook", TABLE.to_html(), TEXT, name="data.xls"),
    read_case("If it is a zip archive, read the file that it holds", zipped(), TEXT),
    read_case("Convert it to one of these in the program", pickle.dumps(TABLE), TEXT),
    read_case(
        "Set encoding= to confirm or change it",
        RUSSIAN,
        dict(encoding="cp1251"),
        right=TABLE.assign(c="Москва"),
    ),
    read_case(
        "is not in … : … . Set encoding= to the right one.",
        RUSSIAN,
        dict(encoding="cp1251"),
        encoding="utf-8",
        right=TABLE.assign(c="Москва"),
    ),
    read_case("= has no use. Drop it", with_nine, dict(missing_values=[]), sep=";"),
    read_case("Remove the mark, or close it", TEXT.replace("4", '"4'), TEXT.replace("4", '"4"')),
    read_case(
        "If it has none, pass header=None. If these are the names, pass header=",
        ROWS,
        dict(header=None, right=TABLE.set_axis(["V1", "V2", "V3"], axis=1)),
        dict(header=1, right=pd.DataFrame({"1": [3, 5], "2": [4, 6], "7": [8, 9]})),
    ),
    read_case(
        "or one list for all columns. If these are answers, pass missing_values=[]",
        with_nine,
        dict(missing_values={"c": [9]}, right=WITH_GAP),
        dict(missing_values=[9], right=WITH_GAP),
        dict(missing_values=[]),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
