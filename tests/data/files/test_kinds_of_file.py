"""Each kind of file gives the clean frame's fit, and its labels."""

import datetime
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skpsem import PenalizedSEM, read_data
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, DataWarning, OptionError

CLEAN = load_holzinger_swineford()[["school", "x1", "x2", "x3", "x9"]].round(4)
CLEAN = CLEAN.assign(school=CLEAN["school"].tolist(), x2=CLEAN["x2"].mask(CLEAN.index % 9 == 0))
LABELS = {"x1": "Visual perception", "x2": "Cubes"}


def by_pyreadstat(kind, **options):
    write = getattr(pyreadstat, f"write_{kind}")
    return lambda X, path: write(X, str(path), column_labels=LABELS, **options)


def to_parquet(X, path):
    X = X.copy()
    X.attrs["labels"] = LABELS
    X.to_parquet(path)


WRITERS = {
    "sav": by_pyreadstat("sav"),
    "zsav": by_pyreadstat("sav", compress=True),
    "dta": by_pyreadstat("dta"),
    "old.dta": by_pyreadstat("dta", version=10),
    "xpt": by_pyreadstat("xport"),
    "sav.bak": by_pyreadstat("sav"),
    "parquet": to_parquet,
    "xlsx": lambda X, path: X.to_excel(path, index=False),
    "csv": lambda X, path: X.to_csv(path, index=False),
}


def fit(X):
    return PenalizedSEM("f =~ x1 + x2 + x3 + x9", group="school").fit(X)


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_fit_is_the_clean_frames(tmp_path, suffix):
    WRITERS[suffix](CLEAN, path := tmp_path / f"données 1.{suffix}")
    X = read_data(str(path))
    assert_frame_equal(X, CLEAN)
    assert_allclose(fit(X).coef_, fit(CLEAN).coef_, atol=1e-8)
    assert fit(X).labels_ == ({} if suffix in ("xlsx", "csv") else LABELS)


def test_a_portable_file(tmp_path):
    labels = [LABELS.get(name) for name in CLEAN]
    pyreadstat.write_por(CLEAN, str(tmp_path / "a.por"), column_labels=labels)
    X = read_data(tmp_path / "a.por")
    assert_frame_equal(X.rename(columns=str.lower), CLEAN)
    assert X.attrs["labels"]["X2"] == "Cubes"


def test_spss_missing_values_become_gaps(tmp_path):
    X = pd.DataFrame({"q": [3, 1, 9, -2, -1, 10], "text": ["a", "", "x", "b", "a", "b"]})
    pyreadstat.write_sav(
        X.assign(day=datetime.date(2024, 2, 1)),
        str(tmp_path / "a.sav"),
        missing_ranges={"q": [{"lo": -9, "hi": -1}, 9], "text": ["x"]},
        variable_value_labels={
            "q": {10: "Always", 9: "Refused", 3: "Seldom", -2: "Skipped", 1: "Never"},
            "text": {"b": "Bee", "x": "None", "a": "Ay"},
        },
    )
    X = read_data(tmp_path / "a.sav")
    np.testing.assert_array_equal(X["q"], [3, 1, np.nan, np.nan, np.nan, 10])
    assert X["text"].isna().tolist() == [False, True, True, False, False, False]
    assert X["day"][0] == pd.Timestamp("2024-02-01")
    found = {name: list(labels.items()) for name, labels in X.attrs["value_labels"].items()}
    assert found == {
        "q": [(1, "Never"), (3, "Seldom"), (10, "Always")],
        "text": [("a", "Ay"), ("b", "Bee")],
    }
    X.to_parquet(tmp_path / "a.parquet")
    assert read_data(tmp_path / "a.parquet").attrs == X.attrs


def test_statas_extended_missing_values_become_gaps(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"q": [2, "a", 1, "b"]}),
        str(tmp_path / "a.dta"),
        missing_user_values={"q": ["a", "b"]},
        variable_value_labels={"q": {2: "Yes", "a": "Refused", 1: "No"}},
    )
    X = read_data(tmp_path / "a.dta")
    np.testing.assert_array_equal(X["q"].to_numpy(), [2, np.nan, 1, np.nan])
    assert X["q"].dtype == float
    assert X.attrs["value_labels"] == {"q": {1: "No", 2: "Yes"}}


def test_a_sas_catalog_gives_the_value_labels(tmp_path, monkeypatch):
    # No free library writes these two formats.
    about = SimpleNamespace(column_names_to_labels=LABELS, variable_to_label={"x1": "YESNO"})
    catalog = SimpleNamespace(value_labels={"YESNO": {2.0: "Yes", "A": "Refused", 1.0: "No"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (CLEAN.copy(), about))
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda _: (None, catalog))
    (tmp_path / "a.sas7bdat").write_bytes(b"\0")
    assert read_data(tmp_path / "a.sas7bdat").attrs == {"labels": LABELS, "value_labels": {}}
    (tmp_path / "formats.sas7bcat").touch()
    assert read_data(tmp_path / "a.sas7bdat").attrs["value_labels"] == {"x1": {1: "No", 2: "Yes"}}


def labelled(tmp_path, code, label, values=(1, 2, 3, 4, 5)):
    X, path = pd.DataFrame({"q": [*values, code]}), tmp_path / "a.sav"
    labels = {1: "Low", 5: "High", 7: "No answer"} | {code: label}
    pyreadstat.write_sav(X, str(path), variable_value_labels={"q": labels})
    return path


@pytest.mark.parametrize(
    ("code", "label"),
    [(6, "Don’t know"), (9, "9. DK/NA"), (0, "Not applicable"), (-1, "weiß nicht"), (8, "Refusal")],
)
def test_an_undeclared_non_answer_warns(tmp_path, code, label):
    path = labelled(tmp_path, code, label)
    with pytest.warns(DataWarning, match=f"^{code} is .* in 'q'. The file"):
        assert read_data(path)["q"].iloc[-1] == code
    with pytest.warns(DataWarning, match="in 'q'"):
        read_data(path, missing_values=[-99])
    X = read_data(path, missing_values=[code])
    assert X["q"].count() == 5
    assert code not in X.attrs["value_labels"]["q"]


@pytest.mark.parametrize(("code", "label"), [(3, "Not sure"), (6, "Missing teeth"), (6, "Native")])
def test_an_answer_does_not(tmp_path, code, label):
    assert read_data(labelled(tmp_path, code, label))["q"].count() == 6


def workbook(path, hidden=(), **sheets):
    with pd.ExcelWriter(path) as book:
        for name, rows in sheets.items():
            pd.DataFrame(map(dict, map(enumerate, rows))).to_excel(
                book, sheet_name=name, header=False, index=False
            )
            book.sheets[name].sheet_state = "hidden" if name in hidden else "visible"
    return path


SMALL = CLEAN.head(12)
ROWS = [list(SMALL), *SMALL.to_numpy().tolist()]


def test_the_sheet_with_the_data_is_found(tmp_path):
    codebook = [["name", "label", "column"], ["x1", "Visual", 2], ["x2", "Cubes", 3]]
    offset = [
        ["Study 1"],
        [],
        *([None, *row] for row in ROWS[:5]),
        [],
        *([None, *row] for row in ROWS[5:]),
    ]
    sheets = {"notes": [["Read me"]], "codebook": codebook, "old": ROWS, "data": offset, "new": []}
    path = workbook(tmp_path / "a.xlsx", hidden=["old"], **sheets)
    for options in {}, {"sheet": "old"}, {"sheet": 3, "header": 3}:
        assert_frame_equal(read_data(path, **options), SMALL)
    with pytest.raises(OptionError, match="Did you mean 'data'"):
        read_data(path, sheet="Data")


def test_cells_of_a_sheet(tmp_path):
    day = datetime.datetime(2024, 5, 1)
    rows = [
        ["text", "day", " padded\n", 2020, "turned"],
        ["1,25", day, 1, 1, 1.2],
        [2, None, "#N/A", 2, day],
        [" 3 ", day, "NA", 3, 3.4],
        ["Total", None, 1, 6, 4.6],
    ]
    with pytest.warns(DataWarning) as caught:
        X = read_data(workbook(tmp_path / "a.xlsx", data=rows), decimal=",")
    assert "from row 5: 'Total'" in str(caught[0].message)
    assert "'turned' has '2024-05-01' in row 3" in str(caught[1].message)
    assert X["text"].tolist() == [1.25, 2, 3]
    assert X["day"].dt.month.tolist()[::2] == [5, 5]
    assert X["padded"].count() == 1
    assert X["2020"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt", "parquet", "xlsx"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, suffix):
    WRITERS[suffix](CLEAN, path := tmp_path / f"a.{suffix}")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(DataError, match="is damaged"):
        read_data(path)


def test_no_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_data(tmp_path / "none.sav")
    with pytest.raises(OptionError, match="name of a file; got a DataFrame"):
        read_data(CLEAN)


WITHOUT_EXTRA = """
import sys
sys.modules.update(pyreadstat=None, python_calamine=None, pyarrow=None, charset_normalizer=None)
from skpsem import PenalizedSEM, read_data
print(PenalizedSEM("f =~ x1 + x2 + x3").fit(read_data("a.csv")).converged_)
for suffix in "sav", "xlsx", "parquet":
    try:
        read_data(f"a.{suffix}")
    except ImportError as error:
        print(error)
"""


def test_without_the_extra_text_is_read_and_the_extra_is_named(tmp_path):
    for suffix in "csv", "sav", "xlsx", "parquet":
        WRITERS[suffix](CLEAN, tmp_path / f"a.{suffix}")
    run = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRA], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.startswith("True"), run.stderr
    assert run.stdout.count('pip install "skpsem[files]"') == 3
