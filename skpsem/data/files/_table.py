"""The cells below a header, from a text file or a sheet, to named columns of numbers or text."""

import numpy as np
import pandas as pd

from skpsem._messages import counted, listing, warn
from skpsem.data._cells import to_label
from skpsem.data.files._footer import count_footer
from skpsem.data.files._header import Header, name_columns
from skpsem.data.files._request import Request
from skpsem.data.files._text_column import TextColumn, is_whole, warn_of_strays
from skpsem.exceptions import DataError, DataWarning

_FIRST = 20  # rows, which show most columns to have fractions or gaps


def cases_of(cells: pd.DataFrame, request: Request, name: str) -> pd.DataFrame:
    """Drop the empty rows and the footer. The index of `cells` has the rows' numbers."""
    is_empty = np.ones(len(cells), dtype=bool)
    for _, column in cells.items():
        if not is_empty.any():
            break
        is_empty &= column.isna().to_numpy()
    cells = cells[~is_empty] if is_empty.any() else cells
    if request.last_row is not None:
        cells = cells.loc[: request.last_row]
    elif len(cells) > 1 and (n_rows := count_footer(cells)):
        cells, footer, last = cells.iloc[:-n_rows], cells.iloc[-n_rows], cells.index[-1]
        warn(
            f"Left out {counted(n_rows, 'row')} of totals or notes at the end of {name}, from row "
            f"{footer.name}: {listing(map(to_label, footer.dropna()), 3)[:80]}. Pass "
            f"last_row={cells.index[-1]} to confirm that, or last_row={last} to read on.",
            DataWarning,
        )
    if not len(cells):
        raise DataError(f"{name} has no rows of data.")
    return cells


def to_frame(
    cells: pd.DataFrame, header: Header, request: Request, name: str, sep: str, marks: str = ""
) -> pd.DataFrame:
    """Name the cases' columns and read their texts. `marks` are the decimal marks seen so far."""
    unnamed = [at for at in cells if at >= len(header.names) or not header.names[at]]
    names = name_columns(header, [at for at in unnamed if cells[at].notna().any()], name)
    X = cells.copy(deep=False) if len(names) == cells.shape[1] else cells[list(names)]
    X.columns = list(names.values())
    codes, kinds = request.codes(list(X)), np.array([dtype.kind for dtype in X.dtypes])
    has_commas = sep in (";", " ") or request.decimal == ","
    texts = {
        at: TextColumn(X.iloc[:, at], X.columns[at], codes.get(X.columns[at]), has_commas)
        for at in np.flatnonzero(kinds == "O").tolist()
    }
    seen = {*marks, *(column.marks for column in texts.values() if len(column.marks) == 1)}
    mark = request.decimal or (seen.pop() if len(seen) == 1 else None)
    for at, column in texts.items():
        if (values := column.read(mark, sep, name)) is not None:
            X.isetitem(at, values)
    warn_of_strays(list(texts.values()), name)
    # An empty row has made floats of whole numbers, and a sheet has no others.
    floats = np.flatnonzero(kinds == "f")
    for at in floats[is_whole(X.iloc[:_FIRST, floats].to_numpy(dtype=float))].tolist():
        if is_whole(values := X.iloc[:, at].to_numpy()):
            X.isetitem(at, values.astype(np.int64))
    X.index = pd.RangeIndex(len(X))
    labels = ((names.get(at), " ".join(text.split())) for at, text in enumerate(header.labels))
    X.attrs["labels"] = {key: text for key, text in labels if key and text not in ("", key)}
    return X
