"""`read_data`, which tells the kinds of file apart."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from skpsem.data._missing_values import without_codes
from skpsem.data.files import _typed
from skpsem.data.files._excel import read_workbook
from skpsem.data.files._request import Request
from skpsem.data.files._text import read_text
from skpsem.data.files._value_labels import warn_of_undeclared
from skpsem.exceptions import DataError, OptionError

_Reader = Callable[[Request], pd.DataFrame]
# A file's first bytes say more than its name: many an ".xls" is text.
_BY_START: dict[bytes, _Reader] = {
    b"$FL2": _typed.read_spss,
    b"$FL3": _typed.read_spss,
    b"<stata_dta>": _typed.read_stata,
    b"HEADER RECORD*******": _typed.read_sas_transport,
    b"PAR1\x15": _typed.read_parquet,
    b"PK\x03\x04": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
}
_BY_SUFFIX: dict[str, _Reader] = {
    ".sav": _typed.read_spss,
    ".zsav": _typed.read_spss,
    ".por": _typed.read_spss_portable,
    ".dta": _typed.read_stata,
    ".sas7bdat": _typed.read_sas,
    ".xpt": _typed.read_sas_transport,
    ".parquet": _typed.read_parquet,
}


def read_data(
    path: str | os.PathLike[str],
    *,
    missing_values: Any = None,
    sheet: str | int | None = None,
    header: Any = "auto",
    last_row: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read an SPSS, Stata, SAS, Excel, Parquet or text file, with its labels.

    Labelled columns keep their codes, and the values that the file declares as missing become
    gaps. The layout of a text file or a sheet is found from its first 100 rows and its last 20.
    Where that is ambiguous, a message names the argument that settles it. All but text files need
    the extra ``skpsem[files]``.

    Parameters
    ----------
    path : str or path
        A local file: ``.sav``, ``.zsav``, ``.por``, ``.dta``, ``.sas7bdat``, ``.xpt``, ``.xlsx``,
        ``.xls``, ``.xlsb``, ``.ods``, ``.parquet``, or text under any name, also gzipped.
    missing_values : list or dict of lists by column, optional
        Further numbers or texts that mean a gap. An empty list says that there are none, which
        ends the warning of labels such as "don't know".
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default the only one with data.
    header : "auto", int, list of int or None, default="auto"
        The row of the columns' names, counted from 1 as in a spreadsheet. A list adds other rows
        that are no data; the first of them gives the labels, unless it holds the like of units.
        With None the columns are named ``V1``, ``V2`` and so on.
    last_row : int, optional
        The last row of data, counted likewise. By default totals and notes below the data are
        left out, with a warning.
    sep : str, optional
        The sign between a text file's cells; ``" "`` is any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are written as text. The other may group thousands.
    encoding : str, optional
        The encoding of the file's text, such as ``"cp1250"``.

    Returns
    -------
    X : DataFrame
        ``X.attrs["labels"]`` is ``{column: label}``, which a fit keeps for its tables and plots.
        ``X.attrs["value_labels"]`` is ``{column: {code: label}}``, in the codes' order.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skpsem import read_data
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("Wave 1\\n\\nage;score\\n31;2,5\\n-99;3,75\\n")
    ...     read_data(path, missing_values=[-99])
        age  score
    0  31.0   2.50
    1   NaN   3.75
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be the name of a file; got a {type(path).__name__}.")
    path = Path(path).expanduser()
    request = Request(path, sheet, header, last_row, sep, decimal, encoding, missing_values)
    X = _reader(path)(request)
    # The labels wait aside, as pandas would copy them into each column that is taken.
    attrs, X.attrs = {"labels": {}, "value_labels": {}} | X.attrs, {}
    codes = request.codes(X.columns.tolist())
    for name in filter(codes.get, codes):
        if (changed := without_codes(column := X[name], codes[name])) is not column:
            X[name] = changed
        for code in codes[name] if name in attrs["value_labels"] else ():
            attrs["value_labels"][name].pop(code, None)
    attrs["value_labels"] = {name: item for name, item in attrs["value_labels"].items() if item}
    unsettled = {
        name: item for name, item in attrs["value_labels"].items() if codes.get(name) != ()
    }
    warn_of_undeclared(X, unsettled)
    X.attrs = attrs
    return X


def _reader(path: Path) -> _Reader:
    suffix = path.suffix.lower()
    if suffix == ".parquet" and path.is_dir():
        return _typed.read_parquet
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise DataError(f"{path.name} is empty: it has 0 bytes.")
    known = (reader for signature, reader in _BY_START.items() if start.startswith(signature))
    return next(known, _BY_SUFFIX.get(suffix, read_text))
