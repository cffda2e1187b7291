"""Sheets as a Word document, through python-docx."""

import os
from importlib import import_module
from itertools import count
from typing import Any

from skpsem.report.formats._sheet import LONG, Row, Sheet, Span, Text, spans

_LINE = 468  # in points, between the margins of one inch
_PADDING = 8  # in points, between columns
_SIZES = 11, 10, 9, 8


def to_word(sheets: list[Sheet], path: Any) -> None:
    try:
        docx = import_module("docx")
    except ImportError as error:
        raise ImportError(
            "to_docx needs python-docx, from skpsem's extra 'docx': pip install \"skpsem[docx]\""
        ) from error
    writer, numbers = _Writer(docx), count(1)
    for sheet in sheets:
        writer.add(sheet, next(numbers) if sheet.is_numbered else None)
    writer.document.save(os.fspath(path) if isinstance(path, os.PathLike) else path)


class _Writer:
    def __init__(self, docx: Any) -> None:
        self.document, self.oxml, self.points = docx.Document(), docx.oxml, docx.shared.Pt
        self.right = docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
        self.paragraph_type = docx.enum.style.WD_STYLE_TYPE.PARAGRAPH
        self._styles: dict[int, str] = {}
        section, normal = self.document.sections[0], self.document.styles["Normal"]
        section.left_margin = section.right_margin = self.points(72)
        normal.font.name, normal.font.size = "Times New Roman", self.points(12)
        normal.paragraph_format.space_before = normal.paragraph_format.space_after = self.points(2)
        normal.paragraph_format.line_spacing = 1
        self.document.core_properties.author = self.document.core_properties.comments = ""

    def add(self, sheet: Sheet, number: int | None) -> None:
        titles = [Span(sheet.title, "bold")] if sheet.title else []
        if number is not None:
            titles = [Span(f"Table {number}", "bold"), Span(sheet.title, "italic")]
        for at, title in enumerate(titles):
            layout = self._write(self.document.add_paragraph(), title).paragraph_format
            layout.keep_with_next, layout.space_after = True, self.points(6)
            layout.space_before = self.points(0 if at else 24)
        if sheet.rows:
            self._add_table(sheet)
        if sheet.notes:
            note = self._write(self.document.add_paragraph(), sheet.note, 10)
            note.paragraph_format.space_before = self.points(6)

    def _add_table(self, sheet: Sheet) -> None:
        size, widths = _layout(sheet.widths)
        table = self.document.add_table(0, len(widths))
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = self.points(width)
        margins = self._child(table._tbl.tblPr, "tblCellMar")
        if (look := table._tbl.tblPr.find(self.oxml.ns.qn("w:tblLook"))) is not None:
            look.addprevious(margins)  # Word insists on the schema's order
        for side in "left", "right":
            self._child(margins, side, w=str(_PADDING * 10), type="dxa")  # in twentieths

        rows = [Row(sheet.header)] * bool(sheet.header) + sheet.rows
        for at, row in enumerate(rows):
            is_header, is_last = at == 0 and bool(sheet.header), at == len(rows) - 1
            added = table.add_row()
            for flag in ["cantSplit", "tblHeader"][: 1 + is_header]:
                self._child(added._tr.get_or_add_trPr(), flag)
            cells = added.cells
            if row.spans_table:
                cells = [cells[0].merge(cells[-1])]
            sides = ["top"] * (at == 0) + ["bottom"] * (is_header or is_last)
            for place, (cell, text) in enumerate(zip(cells, row.cells, strict=True)):
                paragraph = self._write(cell.paragraphs[0], text, size, row.kind == "heading")
                layout = paragraph.paragraph_format
                # A table that fits a page stays on one, and with its note.
                is_kept = len(rows) <= 30 and (bool(sheet.notes) or not is_last)
                layout.keep_with_next = is_kept or row.kind == "heading"
                if place:
                    layout.alignment = self.right
                elif row.kind == "inner":
                    layout.left_indent = self.points(size)
                if sides:
                    borders = self._child(cell._tc.get_or_add_tcPr(), "tcBorders")
                    for side in sides:
                        self._child(borders, side, val="single", sz="6", color="auto")

    def _write(self, paragraph: Any, text: Text, size: int = 12, is_italic: bool = False) -> Any:
        if size != 12:  # by a style, since an empty cell has a height too
            paragraph._p.style = self._style(size)
        for span in spans(text):
            # XML has no place for these two code points.
            font = paragraph.add_run(span.text.translate({0xFFFE: "�", 0xFFFF: "�"})).font
            if span.style:
                setattr(font, span.style + "script" * (span.style in ("sub", "super")), True)
            if is_italic:
                font.italic = True
        return paragraph

    def _style(self, size: int) -> str:
        if size not in self._styles:
            style = self.document.styles.add_style(f"Table Text {size}", self.paragraph_type)
            style.base_style, style.font.size = self.document.styles["Normal"], self.points(size)
            self._styles[size] = style.style_id
        return self._styles[size]

    def _child(self, parent: Any, tag: str, **attributes: str) -> Any:
        """Append an element for which python-docx has no interface."""
        named = {self.oxml.ns.qn(f"w:{name}"): value for name, value in attributes.items()}
        parent.append(child := self.oxml.OxmlElement(f"w:{tag}", named))
        return child


def _layout(ems: list[float]) -> tuple[int, list[float]]:
    """Return the largest type that fits, and the columns' widths in points."""
    for size in _SIZES:
        least = [(min(width, LONG) + 0.2) * size + _PADDING for width in ems]
        if sum(least) <= _LINE:
            break
    # Long columns take what they can use of the room that is left, and all share the rest.
    wanted = [max(width - LONG, 0) * size for width in ems]
    share = min(max(_LINE - sum(least), 0) / (sum(wanted) or 1), 1)
    widths = [width + share * more for width, more in zip(least, wanted, strict=True)]
    slack = max(_LINE - sum(widths), 0) / len(widths)
    return size, [width + slack for width in widths]
