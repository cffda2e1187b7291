"""Tables and summaries as LaTeX, Markdown, HTML and Word, read back by other parsers."""

import io
import re
import runpy
import sys
from pathlib import Path

import docx
import matplotlib
import pytest
from common import CFA, make_groups
from lxml import html
from markdown_it import MarkdownIt

from skpsem import MeasurementInvariance, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import OptionError

X = load_holzinger_swineford()
NAMES = {
    "x1": r"50% of $a_b$ & \input{x} #1 ~^",
    "x2": "[a](http://b.c) *b* `c` | -- &amp;",
    "x3": "<script>alert(1)</script> é α",
}


@pytest.fixture(scope="module")
def sem():
    return PenalizedSEM(CFA, group="school").fit(X)


@pytest.fixture(scope="module")
def table(sem):
    return sem.table("loadings", labels=NAMES, title="*My* <b>title</b>")


def from_markdown(text):
    return MarkdownIt("commonmark").enable("table").render(text)


def rows_of(page):
    rows = html.fromstring(page).iter("tr")
    return [[cell.text_content().strip() for cell in row] for row in rows]


def document_of(first, *others):
    first.to_docx(file := io.BytesIO(), *others)
    return docx.Document(file)


def test_names_stay_text_and_the_formats_agree(table):
    in_word = [[cell.text for cell in row.cells] for row in document_of(table).tables[0].rows]
    assert [row[0] for row in in_word[2:5]] == list(NAMES.values())
    assert in_word[2][1:] == [".68", "", "", ".46"]
    for page in table.as_html(), from_markdown(table.as_markdown()):
        assert rows_of(page)[2:11] == in_word[2:11]
        assert "*My* <b>title</b>" in html.fromstring(page).text_content()
        assert not re.search("<(script|a|code|b)[ >]", page)


def test_latex_is_escaped_and_has_the_rules_of_booktabs(table):
    latex = table.as_latex()
    assert (
        r"50\% of \$a\_b\$ \& \textbackslash{}input\{x\} \#1 \textasciitilde{}\textasciicircum{}"
        in latex
    )
    assert r"\textless{}/script\textgreater{} é $\alpha$" in latex
    assert "-{}-" in latex
    assert re.findall(r"\\(top|mid|bottom)rule", latex) == ["top", "mid", "bottom"]
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert [line.count(" & ") for line in rows] == [4] * 19


def test_latex_switches_to_an_encoding_that_has_the_sign(sem):
    latex = sem.table("loadings", labels={"x1": "„ja“ ≠"}).as_latex()
    assert r"{\fontencoding{T1}\selectfont\quotedblbase}ja“ $\neq$" in latex


def test_a_row_cannot_start_with_an_argument_of_the_last_row_s_end():
    sem = PenalizedSEM("f =~ x4 + x5 + x6").fit(X)
    latex = sem.table("loadings", labels={"x5": "[5pt]", "x6": "*a"}).as_latex()
    assert "\n{}[5pt] &" in latex
    assert "\n{}*a &" in latex


def test_a_long_table_may_break_across_pages():
    sem = PenalizedSEM("f =~ y1 + y2 + y3 + y4 + y5", group="group").fit(make_groups(7))
    assert re.findall(r"\\begin{(.*?)}", sem.table("loadings").as_latex()) == ["longtable"]
    wordy = {f"y{item}": "How often in the last year did you " * 16 for item in range(1, 6)}
    sem.set_params(group=None).fit(make_groups(1))
    assert "longtable" not in sem.table("loadings").as_latex()
    assert "longtable" in sem.table("loadings", labels=wordy, intervals=True).as_latex()


def test_one_document_takes_several_tables_and_numbers_them(sem, table, tmp_path):
    table.to_docx(tmp_path / "paper.docx", sem.summary(sections="fit"), sem.table("reliability"))
    document = docx.Document(tmp_path / "paper.docx")
    texts = [paragraph.text for paragraph in document.paragraphs]
    assert [text for text in texts if text.startswith("Table")] == ["Table 1", "Table 2"]
    assert len(document.tables) == 3
    assert document.tables[0]._tbl.xml.count("<w:tblHeader") == 1


def test_control_codes_do_not_break_a_document(sem):
    document = document_of(sem.table("loadings", labels={"x1": "a\x00b\uffff"}))
    assert document.tables[0].cell(2, 0).text == "a\\x00b�"


def test_a_summary_loses_no_word_in_any_format(sem):
    invariance = MeasurementInvariance("f =~ y1 + y2 + y3 + y4 + y5", group="group", n_lams=5)
    for summary in sem.summary(), invariance.fit(make_groups(3)).summary():
        expected = set(summary.as_text().split()) - set(re.findall(r"-{3,}", summary.as_text()))
        page = html.fromstring(from_markdown(summary.as_markdown()))
        assert expected <= set(page.text_content().split())
        texts = document_of(summary).element.xpath("//w:t/text()")
        assert expected <= set(" ".join(texts).split())
        numbers = re.findall(r"\d+\.\d+", summary.as_text())
        assert set(numbers) <= set(re.findall(r"\d+\.\d+", summary.as_latex()))


def test_a_summary_has_its_estimates_as_a_frame(sem):
    expected = sem.estimates(level=0.9)
    assert sem.summary(level=0.9).frame[expected.columns].equals(expected)
    assert sem.summary(sections="fit").frame.empty


def test_the_extra_is_named_and_no_file_is_left(table, tmp_path, monkeypatch):
    with pytest.raises(OptionError, match="got list"):
        table.to_docx(tmp_path / "paper.docx", [table])
    with pytest.raises(OptionError, match="path must be"):
        table.to_docx(table)
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=re.escape('pip install "skpsem[docx]"')):
        table.to_docx(tmp_path / "paper.docx")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_questionnaire_example_goes_from_a_file_to_tables(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "plot_questionnaire.py"))
    found["plt"].close("all")
    assert "Scored in reverse: I have energy left in the evening;" in found["reliability"].as_html()
    assert found["loadings"].frame.count().tolist() == [6, 5]
    assert not found["folder"].exists()
    assert not list(tmp_path.iterdir())
