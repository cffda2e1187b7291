"""Files that state their columns' names and types: SPSS, Stata, SAS and Parquet."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from skpsem._messages import warn
from skpsem.data._cells import to_label
from skpsem.data._missing_values import as_codes
from skpsem.data.files._request import Request, require
from skpsem.exceptions import DataError, DataWarning

_OF_LAYOUT = "sheet", "header", "last_row", "sep", "decimal"


def read_spss(request: Request) -> pd.DataFrame:
    X, about = _read(request, "read_sav", "an SPSS file")
    # Only a reading that keeps the user-missing values tells which they are.
    declared = _read(request, "read_sav", "an SPSS file", metadataonly=True, user_missing=True)[1]
    value_labels = dict(about.variable_value_labels)
    for name in value_labels.keys() & declared.missing_ranges.keys():
        value_labels[name] = {
            code: label
            for code, label in value_labels[name].items()
            if not any(span["lo"] <= code <= span["hi"] for span in declared.missing_ranges[name])
        }
    return _labelled(X, about.column_names_to_labels, value_labels)


def read_spss_portable(request: Request) -> pd.DataFrame:
    request.refuse("an SPSS portable file", "encoding")
    return _read_labelled(request, "read_por", "an SPSS portable file")


def read_stata(request: Request) -> pd.DataFrame:
    return _read_labelled(request, "read_dta", "a Stata file")


def read_sas_transport(request: Request) -> pd.DataFrame:
    return _read_labelled(request, "read_xport", "a SAS transport file")


def read_sas(request: Request) -> pd.DataFrame:
    """Read a SAS data set, and its value labels from a catalog that lies beside it."""
    X, about = _read(request, "read_sas7bdat", "a SAS file")
    path, formats = request.path, dict[str, Any]()
    for catalog in path.with_name("formats.sas7bcat"), path.with_suffix(".sas7bcat"):
        if catalog.is_file():
            library = require("pyreadstat", "A SAS catalog")
            try:
                formats |= library.read_sas7bcat(str(catalog))[1].value_labels
            except (library.ReadstatError, library.PyreadstatError, UnicodeError) as error:
                warn(f"The value labels in {catalog.name} cannot be read: {error}.", DataWarning)
    value_labels = {name: formats.get(key, {}) for name, key in about.variable_to_label.items()}
    return _labelled(X, about.column_names_to_labels, value_labels)


def read_parquet(request: Request) -> pd.DataFrame:
    request.refuse("a Parquet file", *_OF_LAYOUT, "encoding")
    library = require("pyarrow", "A Parquet file")
    try:
        X = pd.read_parquet(request.path, engine="pyarrow")
    except library.ArrowException as error:
        raise DataError(f"{request.path.name} is damaged, or no Parquet file: {error}") from None
    # pandas stores `attrs` as JSON, in which the codes turn into text.
    attrs, X.attrs = X.attrs, {}
    labels, value_labels = (_as_dict(attrs.get(key)) for key in ("labels", "value_labels"))
    for name in value_labels.keys() & set(X):
        found = _as_dict(value_labels[name])
        if X[name].dtype.kind in "iuf":
            found = {code: label for text, label in found.items() for code in as_codes(text)}
        value_labels[name] = found
    X.attrs = attrs | _as_attrs(X, labels, value_labels)
    return X


def _as_dict(value: Any) -> dict[Any, Any]:
    return dict(value) if isinstance(value, Mapping) else {}


def _read_labelled(request: Request, function: str, kind: str) -> pd.DataFrame:
    X, about = _read(request, function, kind)
    return _labelled(X, about.column_names_to_labels, about.variable_value_labels)


def _read(request: Request, function: str, kind: str, **options: Any) -> tuple[pd.DataFrame, Any]:
    request.refuse(kind, *_OF_LAYOUT)
    library, name = require("pyreadstat", kind[0].upper() + kind[1:]), request.path.name
    options |= {"encoding": request.encoding} if request.encoding else {}
    read = getattr(library, function)
    try:
        try:
            return read(str(request.path), dates_as_pandas_datetime=True, **options)
        except OverflowError:
            warn(f"{name} has a date beyond the calendar, so its dates are numbers.", DataWarning)
            return read(str(request.path), disable_datetime_conversion=True, **options)
    except (library.ReadstatError, library.PyreadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise DataError(
                f"The text in {name} is not in the encoding that it was taken to have. Set "
                "encoding= to the right one, such as 'cp1252'."
            ) from None
        raise DataError(f"{name} is damaged, or not {kind}: {error}.") from None


def _labelled(X: pd.DataFrame, labels: Mapping, value_labels: Mapping) -> pd.DataFrame:
    for name, dtype in X.dtypes.items():
        # These programs have no gap for text but the empty one.
        if dtype.kind == "O":
            X[name] = X[name].mask(X[name] == "").infer_objects()
    X.attrs = _as_attrs(X, labels, value_labels)
    return X


def _as_attrs(X: pd.DataFrame, labels: Mapping, value_labels: Mapping) -> dict[str, Any]:
    texts = {name: " ".join(str(labels.get(name) or "").split()) for name in X}
    return {
        "labels": {name: text for name, text in texts.items() if text},
        "value_labels": {
            name: _in_order(value_labels[name], dtype.kind in "iuf")
            for name, dtype in X.dtypes.items()
            if name in value_labels
        },
    }


def _in_order(labels: Mapping[Any, str], is_numeric: bool) -> dict[Hashable, str]:
    """Sort by code. The letters of extended missing values, such as Stata's .a, are left out."""
    plain: dict[Any, str] = {
        to_label(code): label
        for code, label in labels.items()
        if code == code and isinstance(code, str) != is_numeric
    }
    return {code: plain[code] for code in sorted(plain.keys() - {None})}
