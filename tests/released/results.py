"""Results as plain data, and how far two of them may differ."""

import json
import lzma
import re
import warnings
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
from released.fits import CASES

FILE = Path(__file__).with_name("results.json.xz")

# Shares of 1 + |value|. Each is two to four times the most that other starts, another solver or a
# tighter `tol` than 1e-6 moved such a figure in the release itself.
OBJECTIVE = 1e-9  # flat at the minimum, but not in the weights that a pilot fit gives
LOSS = 5e-6
ESTIMATE = 2e-5
STATISTIC = 6e-5  # N, or a division by an error, magnifies these
LOSSES = {"path_", "path", "point", "score", "score_samples", "vcov", "coef_acov", "score_acov"}
STATISTICS = {
    *("estimates", "validate", "effects", "as_text", "residuals", "modification_indices"),
    *("fit_measures", "fit_measures_path", "compare", "score_test", "wald_test", "chisq"),
}
DECIMAL = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?)")


def load():
    return json.loads(lzma.decompress(FILE.read_bytes()))


def save(results):
    """Write the results with a hundred times the precision that is compared, or more."""
    for of_case in results.values():
        for result in of_case.values():
            for column, values in result["columns"].items():
                digits = 12 if column == "objective" else 9
                values[:] = [_rounded(value, digits) for value in values]
    FILE.write_bytes(lzma.compress(json.dumps(results, separators=(",", ":")).encode()))


def _rounded(value, digits):
    return round(float(f"{value:.{digits}g}"), digits) if isinstance(value, float) else value


def run(case):
    """Return a case's results by name, each as plain data."""
    with warnings.catch_warnings(action="ignore"):
        return {name: encode(result) for name, result in CASES[case]()}


def encode(result):
    """Write any result as a table: its type and shape, its index, and its columns by name."""
    form = type(result).__name__ if isinstance(result, pd.Series | pd.DataFrame) else "values"
    if isinstance(result, str):
        parts = DECIMAL.split(result)
        words = [part.split() for part in parts[::2]]
        result = [" # ".join(map(" ".join, words)), *map(float, parts[1::2])]
    if isinstance(result, pd.Series):
        result = result.to_frame("values")
    elif not isinstance(result, pd.DataFrame):
        result = np.array(result, dtype=object)
        form, result = f"{form} {result.shape}", pd.DataFrame({"values": result.ravel()})
    columns = {str(name): list(map(_cell, column)) for name, column in result.items()}
    index = [" ".join(map(str, row)) for row in result.index.to_frame().to_numpy()]
    return {"form": f"{form} by {list(result.index.names)}", "index": index, "columns": columns}


def _cell(value):
    if pd.isna(value):
        return None
    return float(value) if isinstance(value, Real | np.bool_) else str(value)


def differences(name, recorded, current):
    """List how a result departs from its record. It may have gained columns."""
    for part in "form", "index":
        if current[part] != recorded[part]:
            return [f"{name}: the {part} is {current[part]}, not {recorded[part]}"]
    kept = [column for column in current["columns"] if column in recorded["columns"]]
    if kept != list(recorded["columns"]):
        return [f"{name}: the columns are {kept}, not {list(recorded['columns'])}"]
    return [
        f"{name}: {column} of {row} is {new!r}, not {old!r}"
        for column, values in recorded["columns"].items()
        for row, old, new in zip(recorded["index"], values, current["columns"][column], strict=True)
        if not _agrees(name, column, old, new)
    ]


def _agrees(name, column, old, new):
    if old == new or not (isinstance(old, float) and isinstance(new, float)):
        return old == new
    if name in ("coef_", "coef_path_", "draws") and 0 in (old, new):
        return False  # zeros are exact
    return bool(np.isfinite(old)) and abs(new - old) <= _tolerance(name, column) * (1 + abs(old))


def _tolerance(name, column):
    report = name.split()[0]
    if (name, column) == ("path_", "objective"):
        return OBJECTIVE
    if report in LOSSES:
        return LOSS
    return STATISTIC if report in STATISTICS and column != "estimate" else ESTIMATE
