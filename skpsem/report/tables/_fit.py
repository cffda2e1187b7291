"""The table of several models' fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skpsem._levels import LEVELS
from skpsem._messages import check_choice
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference.measures._measures import measures_at
from skpsem.inference.tests._comparison import comparable_criteria
from skpsem.inference.tests._scaled import TESTS
from skpsem.report._numbers import number
from skpsem.report.formats._sheet import Row, Sheet, Span, Text
from skpsem.report.tables._style import (
    Style,
    alerts,
    bounded,
    count,
    interval,
    italic,
    p_value,
    series,
)
from skpsem.report.tables._table import Table

_MEASURES = [
    *("chisq", "df", "pvalue", "cfi", "tli"),
    *("rmsea", "rmsea_ci_lower", "rmsea_ci_upper", "srmr"),
]
_TESTS = {
    "satorra_bentler": "scaled (Satorra-Bentler)",
    "satorra_bentler_mplus": "scaled (Satorra-Bentler)",
    "yuan_bentler": "scaled (Yuan-Bentler)",
    "scaled_shifted": "scaled and shifted",
}


def fit_table(fits: Sequence[Fit], names: list[str], test: str, style: Style) -> Table:
    check_choice("test", test, TESTS)
    if test == "auto" and not any(fit.why_not_chi_square for fit in fits):
        test = "standard"
    found = [measures_at(Point.of(fit), test, 0.9) for fit in fits]
    frame = pd.DataFrame(
        [[own.get(f"{key}_scaled", own.get(key, np.nan)) for key in _MEASURES] for _, own in found],
        pd.Index(names, name="model"),
        _MEASURES,
    )
    for level in LEVELS if any(fit.table.has_levels for fit in fits) else ():
        frame[f"srmr_{level}"] = [own.get(f"srmr_{level}", np.nan) for _, own in found]
        frame.loc[frame[f"srmr_{level}"].notna(), "srmr"] = np.nan  # their sum has no cutoff
    criteria = comparable_criteria(fits)
    for key in "aic", "bic":
        frame[key] = [own.get(key, np.nan) for own in criteria]
    frame["n"] = [fit.sample.n for fit in fits]

    digits = max(style.digits, 3)  # the customary cutoffs need a third decimal
    text = frame.map(bounded, digits=digits)
    ranges = map(interval, text["rmsea_ci_lower"], text["rmsea_ci_upper"])
    is_one_size = frame["n"].nunique() == 1
    columns: list[tuple[Text, list[str]]] = [
        (italic("N"), [] if is_one_size else [*map(count, frame["n"])]),
        (["χ", Span("2", "super")], [*map(style.number, frame["chisq"])]),
        (italic("df"), [*map(count, frame["df"])]),
        (italic("p"), [*map(p_value, frame["pvalue"])]),
        *((key.upper(), [*text[key]]) for key in ("cfi", "tli", "rmsea")),
        ("90% CI", [*ranges]),
        ("SRMR", [*text["srmr"]]),
        (["SRMR", Span("w", "sub")], [*text.get("srmr_within", [])]),
        (["SRMR", Span("b", "sub")], [*text.get("srmr_between", [])]),
        *((key.upper(), [number(value, 1) for value in frame[key]]) for key in ("aic", "bic")),
    ]
    headers, cells = zip(*(column for column in columns if any(column[1])), strict=True)
    rows = [Row([name, *line]) for name, *line in zip(names, *cells, strict=True)]

    notes = [note for fit, name in zip(fits, names, strict=True) for note in alerts(fit, name)]
    if is_one_size:
        notes.append([italic("N"), f" = {count(fits[0].sample.n)}."])
    if "90% CI" in headers:
        notes.append("The confidence interval (CI) is that of the RMSEA.")
    if "srmr_within" in frame:
        notes.append("The SRMR is given within (w) and between (b) clusters.")
    notes += _of_tests(names, [kind for kind, _ in found])
    if any(fit.is_selectable.any() for fit in fits):
        notes.append("Tests ignore the selection.")
    columns_of = {frozenset(fit.table.observed[: fit.table.n_modelled]) for fit in fits}
    if "AIC" in headers and not (is_one_size and len(columns_of) == 1):
        notes.append("The models' data differ, so their AIC and BIC cannot be compared.")
    return Table(frame, Sheet(style.title or "Model Fit", ["Model", *headers], rows, notes))


def _of_tests(names: list[str], kinds: list[str]) -> list[Text]:
    notes: list[Text] = []
    for kind in dict.fromkeys(kind for kind in kinds if kind in _TESTS):
        own = [name for name, other in zip(names, kinds, strict=True) if other == kind]
        whose = "" if len(own) == len(names) else f" of {series(own)}"
        notes.append(f"The test, CFI, TLI and RMSEA{whose} are {_TESTS[kind]}.")
    return notes
