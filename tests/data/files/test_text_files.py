"""Text files as people save them give the clean frame, or a message with the cause."""

import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skpsem import read_data
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, DataWarning, OptionError

CLEAN = load_holzinger_swineford()[["id", "school", "x1", "x2", "x3"]].iloc[140:170].round(4)
CLEAN = CLEAN.reset_index(drop=True).replace({"Pasteur": "Zürich Süd"})
CLEAN = CLEAN.assign(school=CLEAN["school"].tolist(), income=1234.5 * CLEAN["id"])
CLEAN.loc[3, "x3"] = CLEAN.loc[5, "income"] = np.nan
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, BODY = TEXT.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(contents, name="data.csv", **options):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_data(tmp_path / name, **options)

    return read


def written(**options):
    return CLEAN.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(thousands, decimal, sep):
    signs = str.maketrans({",": thousands, ".": decimal})
    texts = CLEAN.map(lambda x: f"{x:,}".translate(signs) if isinstance(x, float) else x)
    return texts.replace("nan", "").to_csv(index=False, sep=sep)


VARIANTS = {
    "plain": TEXT,
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.strip(),
    "Ctrl-Z": TEXT + "\x1a",
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "Excel's Unicode text": written(sep="\t").encode("utf-16"),
    "gzip": gzip.compress(TEXT.encode()),
    "bars": written(sep="|"),
    "spaces": written(sep=" ", na_rep="NA").replace(" 1", "   1"),
    "decimal commas": written(sep=";", decimal=","),
    "decimal commas in quotes": written(decimal=","),
    "decimal commas and tabs": written(sep="\t", decimal=","),
    "semicolons and points": written(sep=";"),
    "sep line": "sep=;\n" + written(sep=";"),
    "thousands commas": grouped(",", ".", ","),
    "thousands points": grouped(".", ",", ";"),
    "thousands spaces": grouped("\u202f", ",", ";"),
    "thousands apostrophes": grouped("'", ".", ";"),
    "all quoted": written(quoting=1),
    "padded": TEXT.replace(",", " , "),
    "R's gaps": written(na_rep="NA"),
    "SPSS's gaps": written(na_rep=" "),
    "Excel's gaps": written(na_rep="#NULL!"),
    "Stata's gaps": written(na_rep=".a"),
    "title": "Survey of 2024, wave 1\n\n" + TEXT,
    "title in a grid": "Survey,,,,,\n,,,,,\n" + TEXT,
    "details": "Exported by,Kim\nRows,30\n\n" + TEXT,
    "wide details": "Exported,by,Kim,on,Monday\n\n" + TEXT,
    "groups of columns": "Pupil,,Tests,,,\n" + TEXT,
    "empty rows": HEAD + "\n\n" + BODY.replace("\n", "\n,,,,,\n  \n", 2) + ",,,,,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "separator after the cases only": HEAD + "\n" + BODY.replace("\n", ",\n"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_frame(read, variant):
    X = read(VARIANTS[variant])
    assert_frame_equal(X, CLEAN)
    assert X.attrs == {"labels": {}, "value_labels": {}}


def test_text_under_the_name_of_a_workbook(read):
    assert_frame_equal(read(written(sep="\t"), "export.XLS"), CLEAN)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.to_csv(),
        CLEAN.set_axis([f"{n}" for n in range(30)]).to_csv(
            sep=" ", quoting=2, index_label=False, na_rep="NA"
        ),
    ],
    ids=["write.csv", "write.table"],
)
def test_row_names_do_not_shift_the_columns(read, text):
    assert_frame_equal(read(text), CLEAN.reset_index(names="V1"))


QUESTIONS = ["Response ID", "School", "I like puzzles,\nmostly", "Cubes", "Lozenges", "Income"]
QUALTRICS = [
    ["ResponseId", *CLEAN.columns[1:]],
    QUESTIONS,
    [f'{{"ImportId":"QID{number}"}}' for number in range(6)],
]


@pytest.mark.parametrize("n_rows", [2, 3])
@pytest.mark.parametrize("header", ["auto", 1])
def test_qualtrics_questions_are_labels(read, n_rows, header):
    X = read(
        pd.DataFrame(QUALTRICS[:n_rows]).to_csv(header=False, index=False) + BODY, header=header
    )
    assert_frame_equal(X, CLEAN.rename(columns={"id": "ResponseId"}))
    assert X.attrs["labels"]["x1"] == "I like puzzles, mostly"


def test_survey_monkeys_two_rows_give_one_name_each(read):
    head = "id,school,How good are you at,,,income\n,Response,x1,x2,x3,Open-Ended Response\n"
    assert_frame_equal(read(head + BODY), CLEAN)


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_of_questions_is_told_from_the_names(read, order):
    questions = "Your number,Your school,Visual perception,The cubes,The lozenges,Your income"
    with pytest.warns(DataWarning, match=f"Row {[1, 2][::order][0]} was taken for the names"):
        X = read("\n".join([HEAD, questions][::order]) + "\n" + BODY)
    assert_frame_equal(X, CLEAN)
    assert X.attrs["labels"]["x2"] == "The cubes"


def test_units_are_no_labels(read):
    with pytest.warns(DataWarning, match="none of them for data"):
        X = read(f"{HEAD}\n,,cm,cm,kg,$\n{BODY}")
    assert_frame_equal(X, CLEAN)
    assert not X.attrs["labels"]


def test_a_first_case_that_refused_is_no_header(read):
    X = read("a,b\nrefused,refused\n1,2\n3,refused\n5,6\n7,8\n", missing_values="refused")
    assert X.count().tolist() == [4, 3]
    assert len(X) == 5


def test_answers_in_words(read):
    X = read("Wave 1\nname,q1,q2\nAnn Lee,None,Very often\nBo,Some,NA\nCy Young,None,Not at all\n")
    assert X["q1"].tolist() == ["None", "Some", "None"]
    assert X["q2"].isna().tolist() == [False, True, False]


def summary(name, how):
    cells = CLEAN.iloc[:, 2:].agg(how).round(2)
    return f"{name},,{','.join(map(str, cells))}\n"


@pytest.mark.parametrize(
    "footer",
    [
        summary("Total", "sum"),
        "\n" + summary("M", "mean") + summary("SD", "std"),
        summary("", "sum"),
        "\n" + summary("", "mean") + summary("", "std"),
        "\nNote. Scores are rescaled, as in 1939\nSource: the authors\n",
        summary("Average:", "mean") + "(30 rows)\n",
    ],
    ids=["total", "M and SD", "sums", "means", "notes", "both"],
)
def test_a_footer_is_left_out_with_a_warning(read, footer):
    with pytest.warns(DataWarning, match="last_row=31 to confirm"):
        assert_frame_equal(read(TEXT + footer), CLEAN)
    assert_frame_equal(read(TEXT + footer, last_row=31), CLEAN)


@pytest.mark.parametrize(
    "text",
    [
        "sex,a,b\nF,1,2\nF,3,4\nM,5,6\n",
        "id,a,b,c\nP1,1,2,3\nP2,3,4,5\nP3,,,\n",
        "when,a,b,c\n2024-01-01 10:00,1,2,3\n2024-01-02 11:00,3,4,5\n2024-01-02 12:00,,,\n",
        "a,b,c\n" + "1,1,1\n5,5,5\n" * 5 + "3,3,3\n",
        "a,b,c\n" + "0,0,0\n" * 6 + "1,1,1\n1,1,1\n",
    ],
    ids=["M for male", "no answers", "only a time", "at the means", "at the sums"],
)
def test_last_cases_are_no_footer(read, text):
    assert len(read(text)) == text.count("\n") - 1


def test_no_copy_of_a_name_keeps_it(read):
    with pytest.warns(DataWarning, match="column 1 is 'q_2', 3 is 'q_3', 4 is 'V4'"):
        X = read("q,q_1,q ,,empty\n1,2,3,4,\n5,6,7,8,\n")
    assert X.iloc[0, :4].to_dict() == {"q_2": 1, "q_1": 2, "q_3": 3, "V4": 4}
    assert X["empty"].isna().all()


def test_marks_past_the_first_rows_are_judged_too(read):
    start = "a;b\n" + "1;2\n" * 150
    assert read(start + "1.234;2,5\n").iloc[-1].tolist() == [1234, 2.5]
    assert read(start + "1.234;2.5\n").iloc[-1].tolist() == [1.234, 2.5]
    with pytest.raises(DataError, match=r"'1\.234' in row 152"):
        read(start + "1.234;2\n")


def test_ticked_boxes_and_dates_stay_text(read):
    X = read('a,two,many,day\n1.5,"1,3","1,2",01.02.2024\n2,2,"1,2,4",03.02.2024\n3,"2,4",3,\n')
    assert X.iloc[0].tolist() == [1.5, "1,3", "1,2", "01.02.2024"]


def test_a_column_with_both_marks_is_named(read):
    with pytest.warns(DataWarning, match="'b' has '1,75' in row 3"):
        assert read("a;b\n1;1.8\n2;1,75\n")["b"].tolist() == ["1.8", "1,75"]


def test_long_columns(read):
    X = read("word,late,padded,place\n" + "yes,1, a,EU\n" * 1200 + "NA,NA,b ,AS\nno,2,b,NULL\n")
    assert X.count().tolist() == [1201, 1201, 1202, 1201]
    assert set(X["padded"]) == {"a", "b"}
    with pytest.warns(DataWarning, match="'late' has 'x' in row 1202"):
        read("a,late\n" + "1,2\n" * 1200 + "3,x\n")


def test_a_file_that_is_parsed_in_chunks(read, monkeypatch):
    monkeypatch.setattr("skpsem.data.files._text._CHUNK", 1)
    monkeypatch.setattr("skpsem.data.files._text._PIECE", 2**10)
    start = "a,b,c\n" + "yes,1,2\n" * 4096
    X = read(start + "no,1.5,\n" * 9)
    assert X.iloc[[0, -1]].fillna(0).to_numpy().tolist() == [["yes", 1, 2], ["no", 1.5, 0]]
    assert read(start + "07,1,2\n" * 9)["a"].iloc[-1] == "07"
    with pytest.raises(DataError, match=r"Row 4098 .* more cells"):
        read(start + "no,1,2,3\n" + "no,1,2\n" * 9)


def test_long_ids_stay_apart(read):
    X = read("id,a\n9007199254740992,1\n,2\n9007199254740993,3\n")
    assert X["id"].dropna().tolist() == ["9007199254740992", "9007199254740993"]


def test_a_single_column_is_not_split_at_spaces(read):
    assert read("name\nAnn Lee\nBo Yu\n")["name"].tolist() == ["Ann Lee", "Bo Yu"]


def test_truth_values_and_typographic_signs(read):
    X = read("a,b,c\nTRUE,−1.5,１２\n,2,3\nFALSE,0,4\n")
    np.testing.assert_array_equal(X, [[1, -1.5, 12], [np.nan, 2, 3], [0, 0, 4]])


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Казань"]),
        ("cp932", ["東京都に住んでいます", "大阪府", "ほとんどない", "アンケート"]),
        ("cp1250", ["Łódź", "Wrocław", "Białystok", "Gdańsk"]),
    ],
)
def test_another_code_page_is_guessed_aloud(read, encoding, words):
    data = ("town,x\n" + "".join(f"{word},{at}\n" for at, word in enumerate(words))).encode(
        encoding
    )
    with pytest.warns(DataWarning, match="Set encoding="):
        assert read(data)["x"].tolist() == [0, 1, 2, 3]
    assert read(data, encoding=encoding)["town"].tolist() == words


def test_line_breaks_and_inches_in_text(read):
    text = 'a,note,b\n1,"one,\ntwo",\n2,5\'11",3\n3,,\n'
    assert read(text)["note"].tolist()[:2] == ["one,\ntwo", "5'11\""]
    with pytest.warns(DataWarning, match="fewer than 3 cells in row 5,"):
        read(text + "4,cut")


def test_missing_values_by_list_and_by_column(read):
    text = "a,b,g\n1,-99,x\n-99,n.a.,?\n9,9,y\n"
    X = read(text, missing_values=["-99", "n.a.", "?"])
    assert X.count().tolist() == [2, 1, 2]
    assert X["b"].dtype == float
    assert read(text, missing_values={"a": 9, "b": ["n.a."]}).count().tolist() == [2, 2, 3]


@pytest.mark.parametrize(
    ("contents", "options", "error", "message"),
    [
        ("", {}, DataError, "0 bytes"),
        ("\n \n", {}, DataError, "no cells"),
        (HEAD, {}, DataError, "no rows of data"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", {}, DataError, "Row 2 .* more cells"),
        ("a,b\n" + "1,2\n" * 150 + "1,2,3\n", {}, DataError, "Row 152 .* more cells"),
        ('a,b,c\n1,"so,2\n3,x,4\n5,6",7\n8,y,9\n', {}, DataError, "quotation mark in row 2"),
        (b"\x1f\x8b" + b"cut", {}, DataError, "damaged"),
        (TEXT, {"sheet": 0}, OptionError, "a text file, so sheet= has no use"),
        (TEXT, {"header": 0}, OptionError, "as a spreadsheet does"),
        (TEXT, {"header": 99}, OptionError, "has 31 rows"),
        (TEXT, {"header": "first"}, OptionError, "header must be"),
        (TEXT, {"sep": r"\s+"}, OptionError, "' ' for any spaces"),
        (TEXT, {"decimal": "·"}, OptionError, "decimal must be"),
        (TEXT, {"encoding": "ansi-x"}, OptionError, "encoding must be"),
        (TEXT, {"missing_values": {"X1": 9}}, OptionError, "Did you mean 'x1'"),
        (TEXT, {"missing_values": [[9]]}, OptionError, "a list of numbers or texts"),
    ],
)
def test_refusals(read, contents, options, error, message):
    with pytest.raises(error, match=message):
        read(contents, **options)
