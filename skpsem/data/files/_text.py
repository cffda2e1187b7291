"""Text files: the separator and decimal mark are found here, and pandas reads the cells."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import listing, warn
from skpsem._typing import Ints
from skpsem.data.files._encoding import to_utf8
from skpsem.data.files._header import FIRST_ROWS, Header, Top, find_header
from skpsem.data.files._numbers import (
    GAPS,
    has_long_ids,
    is_number,
    marks_of,
    may_be_choices,
    may_be_places,
)
from skpsem.data.files._request import Request
from skpsem.data.files._table import cases_of, to_frame
from skpsem.exceptions import DataError, DataWarning

_SEPARATORS = "\t;|, "  # of two that suit a file equally, the first is taken
_NO_MARK = "\x01"  # as pandas' decimal mark, this leaves all fractions as text
_START = 2**18  # bytes, in which a space before a quotation mark shows a file's style
_PIECE = 2**18  # bytes that are searched at a time, to stay in the cache
_CHUNK = 2**20  # cells that are parsed at a time
_Columns = list[tuple[str, ...]]  # of the first rows below the header
_QUOTED = re.compile(rb'"(?<![\w.]")[^"]*"')  # the mark of 5'11" opens nothing


def read_text(request: Request) -> pd.DataFrame:
    request.refuse("a text file", "sheet")
    name, given = request.path.name, request.header_rows
    data, sep = _contents(request)
    try:
        sep = request.sep or sep or _find_separator(data)
        first = list(islice(_records(data, sep), FIRST_ROWS + max(given or [0])))
    except csv.Error as error:
        raise _unclosed(name, f"({error})") from None
    top = Top([cells for cells, _ in first])
    header = find_header(top, given, name)
    body = data[first[header.end - 1][1] :] if header.end else data
    header = _with_row_names(header, top, body)
    width = max([len(header.names), *top.lengths[header.end :]])
    columns = list(zip(*top.rows[header.end :], strict=True))
    marks = request.decimal or _marks_seen(columns, top.numeric, sep)
    cells = _parse(body, sep, marks, width, columns, header, name)
    cases = cases_of(cells, request, name)
    _check_widths(cases, body, sep, header, len(cells), name)
    return to_frame(cases, header, request, name, sep, marks)


def _contents(request: Request) -> tuple[bytes, str | None]:
    """Return the text, and the separator if a first line tells it to Excel, which hides that."""
    data, name = request.path.read_bytes(), request.path.name
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"{name} is damaged: {error}.") from None
    data = to_utf8(data, request.encoding, name)
    if re.match(rb'\s*(<(\?xml|!doctype|html|table)|\{\s*"|\[\s*[{[]|\{\\rtf|%PDF)', data, re.I):
        raise DataError(
            f"{name} holds a document, such as HTML or JSON, and no plain table. Convert it to "
            "CSV or to a workbook."
        )
    told = re.match(rb'"?sep=([^"\n])"?[,;\t]*\n', data, re.IGNORECASE)
    return (data[told.end() :], told[1].decode()) if told else (data, None)


def _records(data: bytes, sep: str) -> Iterator[tuple[list[str], int]]:
    """Yield each row's cells, and the byte at which it ends."""
    stream = io.BytesIO(data)
    lines = (line.decode() for line in stream)
    if sep == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    for cells in csv.reader(lines, delimiter=sep, skipinitialspace=True):
        yield cells, stream.tell()


def _find_separator(data: bytes) -> str:
    """Return the one that gives the rows the same width, and the most cells that are numbers."""
    start = b"".join(islice(io.BytesIO(data), FIRST_ROWS))
    n_lines = FIRST_ROWS if len(start) < 50_000 else FIRST_ROWS // 5  # long lines say more
    candidates = [sep for sep in _SEPARATORS if sep.encode() in start]
    scores = dict.fromkeys(candidates, 0.0)
    for sep in candidates if candidates[1:] or " " in candidates else ():
        try:
            rows = [
                cells for cells, _ in islice(_records(data, sep), n_lines) if "".join(cells).strip()
            ]
        except csv.Error:
            continue
        rows = rows[len(rows) // 2 :]
        width, n_rows = max(Counter(map(len, rows)).most_common(1), default=(0, 0))
        if width > 1:
            cells = [cell.strip() for row in rows[:10] for cell in row[:20]]
            n_clean = sum(cell in GAPS or is_number(cell) for cell in cells)
            # Spaces separate words too, so they must do clearly better.
            doubt = 0 if sep != " " else 0.3 if n_clean else 1
            scores[sep] = n_rows / len(rows) + n_clean / len(cells) - doubt
    if not scores.get(" "):
        scores.pop(" ", None)
    return max(scores, key=scores.__getitem__, default=",")


def _with_row_names(header: Header, top: Top, body: bytes) -> Header:
    """R's write.table starts each row with a name in quotes, which the header does not count."""
    below = [at for at in top.filled if at >= header.end]
    has_one_more = all(top.lengths[at] == len(header.names) + 1 for at in below)
    if not (header.names and has_one_more and body.startswith(b'"')):
        return header
    names, last = ([top.rows[at][column] for at in below] for column in (0, -1))
    is_named = len(set(names)) == len(names) and any(last)
    return replace(header, names=["", *header.names]) if is_named else header


def _marks_seen(columns: _Columns, numeric: list[int], sep: str) -> str:
    """Return each decimal mark that is the only one to suit some column of the first rows."""
    seen: set[str] = set()
    for cells in (columns[at] for at in numeric if columns):
        if not any(map("".join(cells).__contains__, {".", ","} - seen)):
            continue
        texts = [cell for cell in cells if cell not in GAPS]
        if len(marks := marks_of(texts)) == 1 and (sep in "; " or not may_be_choices(texts)):
            seen.add(marks)
    return "".join(seen)


def _parse(
    body: bytes, sep: str, marks: str, width: int, columns: _Columns, header: Header, name: str
) -> pd.DataFrame:
    """Return all cells, indexed by their rows' numbers. Where pandas could err, they stay text."""
    ids = {at: str for at, cells in enumerate(columns) if has_long_ids(cells[:10])}
    verbatim = {at for at, cells in enumerate(columns) if may_be_places(cells)}
    if sep == " ":  # so that only a row which is too short ends in a gap
        verbatim.add((len(header.names) or width) - 1)
    decimal = marks if len(marks) == 1 else "." if sep == "," and not marks else _NO_MARK

    def read(width: int, **options: Any) -> Any:
        gaps = [*GAPS, *(" " * n for n in range(1, 40))]
        by_column = {at: [""] if at in verbatim else gaps for at in range(width)}
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if sep == " " else sep,
            decimal=decimal,
            header=None,
            dtype=ids or None,
            names=range(width),
            na_values=by_column if verbatim else gaps,  # one list is faster
            keep_default_na=False,
            skipinitialspace=b' "' in body[:_START],
            skip_blank_lines=False,
            low_memory=False,  # its own chunks would hide that their types vary
            **options,
        )

    def read_in_chunks() -> pd.DataFrame:
        """Keep the parser's buffers small. Pandas 2 may cut a chunk's first row short."""
        if len(body) < 8 * _PIECE or int(pd.__version__.partition(".")[0]) < 3:
            return read(width)
        with read(width, chunksize=max(_CHUNK // width, 4096)) as reader:
            chunks = list(reader)
        for dtypes in map(set, zip(*(chunk.dtypes for chunk in chunks), strict=True)):
            if len(dtypes) > 1 and any(dtype.kind not in "if" for dtype in dtypes):
                return read(width)
        return pd.concat(chunks)

    try:
        try:
            cells = read_in_chunks()
        except pd.errors.ParserError:  # a later row is longer
            cells = read(max(width, *(len(row) for row, _ in _records(body, sep))))
    except (pd.errors.ParserError, csv.Error):
        lines = enumerate(body.split(b"\n"), header.end + 1)
        row = next((row for row, line in lines if line.count(b'"') % 2), header.end + 1)
        raise _unclosed(name, f"near row {row}") from None
    cells.index = pd.RangeIndex(header.end + 1, header.end + 1 + len(cells))
    return cells


def _unclosed(name: str, where: str) -> DataError:
    return DataError(
        f"{name} opens a quotation mark {where}, and does not close it in that cell. Remove the "
        "mark, or close it."
    )


def _check_widths(
    cases: pd.DataFrame, body: bytes, sep: str, header: Header, n_rows: int, name: str
) -> None:
    """Find the rows whose cells may stand under the wrong names, which pandas passes over."""
    width = len(header.names) or cases.shape[1]
    n_ends = n_rows - (not body.endswith(b"\n"))
    ends = _positions(body, "\n")
    if len(ends) > n_ends and sep != " ":  # some cell has a line break
        _refuse_swallowed_rows(cases, sep, name)
        ends = ends[_positions(body, '"').searchsorted(ends) % 2 == 0]
    if (is_long := cases.iloc[:, width:].notna().any(axis=1)).any():
        raise DataError(
            f"Row {is_long.idxmax()} of {name} has more cells than the header's {width} names, so "
            f"they may stand in the wrong columns. Put cells that hold {sep!r} in quotation marks, "
            "or add the name that is lacking."
        )
    last = max(at for at in range(width) if not header.names or header.names[at] or not at)
    suspects = cases.index[cases[last].isna()]
    if not len(suspects):
        return
    if sep == " ":
        raise DataError(
            f"Row {suspects[0]} of {name} has fewer than {last + 1} cells, and spaces do not show "
            "which are lacking. Write a mark such as NA in each gap."
        )
    rows = (suspects - header.end - 1).tolist()
    if len(ends) == n_ends:
        widths = _widths(body, sep, ends, rows)
    else:  # a quotation mark such as that of 5'11" has misled the count
        widths = np.array([len(cells) for cells, _ in _records(body, sep)])[rows].tolist()
    if short := suspects[np.array(widths) <= last].tolist():
        warn(
            f"{name} has fewer than {last + 1} cells in row{'s' * (len(short) > 1)} "
            f"{listing(short, 5)}, so the last ones are taken as gaps. If the file was cut short, "
            "or other cells are lacking, correct it.",
            DataWarning,
        )


def _refuse_swallowed_rows(cases: pd.DataFrame, sep: str, name: str) -> None:
    """Two stray quotation marks in one column make a single cell of the rows between them."""
    n_separators = max(cases.shape[1] - 1, 2)
    for _, column in cases.select_dtypes(exclude=["number", "bool"]).items():
        for cell in column.dropna().unique().tolist():
            n_breaks = str(cell).count("\n")
            if n_breaks and cell.count(sep) == n_breaks * n_separators:
                raise _unclosed(name, f"in row {(column == cell).idxmax()}")


def _positions(body: bytes, sign: str) -> Ints:
    signs = np.frombuffer(body, dtype=np.uint8)
    starts = range(0, len(signs) + 1, _PIECE)
    return np.concatenate(
        [np.flatnonzero(signs[at : at + _PIECE] == ord(sign)) + at for at in starts]
    )


def _widths(body: bytes, sep: str, ends: Ints, rows: list[int]) -> list[int]:
    """Count the cells of some rows, without parsing the others."""
    bounds, sign = [-1, *ends.tolist(), len(body)], sep.encode()
    lines = (body[bounds[row] + 1 : bounds[row + 1]] for row in rows)
    return [(_QUOTED.sub(b"", line) if b'"' in line else line).count(sign) + 1 for line in lines]
