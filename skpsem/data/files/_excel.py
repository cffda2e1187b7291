"""Workbooks of Excel and LibreOffice."""

from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import listing, suggestion
from skpsem.data.files._header import FIRST_ROWS, Top, find_header
from skpsem.data.files._request import Request, require
from skpsem.data.files._table import cases_of, to_frame, with_integers
from skpsem.exceptions import DataError, OptionError


def read_workbook(request: Request) -> pd.DataFrame:
    request.refuse("a workbook", "sep", "encoding")
    library, file = require("python_calamine", "A workbook"), request.path.name
    try:
        with request.path.open("rb") as stream, library.load_workbook(stream) as book:
            sheet = _choose_sheet(book, library, request)
            rows = sheet.to_python(skip_empty_area=False)
    except library.PasswordError:
        raise DataError(
            f"{file} has a password, and only a copy without one can be read."
        ) from None
    except library.CalamineError as error:
        raise DataError(
            f"{file} is damaged, or no workbook ({error}). If it is a zip archive, read the file "
            "that it holds."
        ) from None
    name, given = f"sheet {sheet.name!r} of {file}", request.header_rows
    name = name if len(book.sheet_names) > 1 else file
    header = find_header(Top(rows[: FIRST_ROWS + max(given or [0])]), given, name)
    grid = np.array(rows[header.end :], dtype=object).reshape(-1, len(rows[0]))
    grid[grid == ""] = np.nan
    cells = pd.DataFrame(grid, index=range(header.end + 1, len(rows) + 1), dtype=object)
    cells = with_integers(cases_of(cells.infer_objects(), request, name).infer_objects())
    for at in np.flatnonzero(cells.dtypes == np.dtype(object)):
        if pd.api.types.infer_dtype(cells[at]) in ("date", "datetime"):
            cells[at] = pd.to_datetime(cells[at], errors="coerce")
    return to_frame(cells, header, request, name, sep="")


def _choose_sheet(book: Any, library: Any, request: Request) -> Any:
    names, wanted, file = book.sheet_names, request.sheet, request.path.name
    if wanted is not None:
        if wanted not in (names if isinstance(wanted, str) else range(len(names))):
            raise OptionError(
                f"sheet={wanted!r} is none of {listing(names)}.{suggestion(str(wanted), names)}"
            )
        return book.get_sheet_by_name(wanted if isinstance(wanted, str) else names[wanted])
    shown = library.SheetTypeEnum.WorkSheet, library.SheetVisibleEnum.Visible
    sheets = [
        book.get_sheet_by_name(about.name)
        for about in book.sheets_metadata
        if (about.typ, about.visible) == shown
    ]
    if not (sheets := [sheet for sheet in sheets if sheet.height]):
        raise DataError(f"{file} has no visible sheet with cells.")
    # Notes and codebooks are smaller than the data, and have no table of numbers.
    largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)
    tables = [sheet for sheet in sheets if sheet is largest or _may_be_data(sheet, largest)]
    if len(tables) > 1:
        raise DataError(
            f"{file} has tables in the sheets {listing(sheet.name for sheet in tables)}. Name one "
            "with sheet=."
        )
    return largest


def _may_be_data(sheet: Any, largest: Any) -> bool:
    if sheet.height < 3 or sheet.width < 2:
        return False
    top, other = (Top(one.to_python(nrows=FIRST_ROWS)) for one in (sheet, largest))
    return len(top.numeric) >= min(2, len(other.numeric))
