"""Labelled codes, such as 9 for "don't know", that a file fails to declare as missing."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import joined, listing, warn
from skpsem.exceptions import DataWarning

_NON_ANSWERS = (
    r"(i )?(do ?n.?t|do not) know|(can.?t|cannot) (say|choose|tell|remember)|no (answer|response)",
    r"refus(ed|al)|declined|(prefer|rather) not( to)? (say|answer|respond|disclose)|no opinion",
    r"not (applicable|answered|asked|available|ascertained|stated|reached|administered|sure)",
    r"inapplicable|missing|skipped|omitted|unknown|invalid|dk|n/a|na|iap",
    r"wei(ß|ss) (ich )?nicht|keine (angabe|antwort)|verweigert|fehlend|k\. ?a",
    r"ne sai[st] pas|nsp|sans réponse|non[- ]réponse|refus|no (sabe|contesta|responde|aplica)",
    r"não (sabe|sei|respondeu?)|non (so|sa|risponde)|weet (ik )?niet|geen antwoord|n\.?v\.?t",
    r"ve[dt] (ikke|ej|inte)|nie wiem|не знаю|затрудняюсь ответить",
)
# The whole label, or its part before a sign: "Missing: refused", but not "Missing teeth".
_NON_ANSWER = re.compile(
    rf"[\W\d]*({'|'.join(_NON_ANSWERS)})( values?| data| to (answer|say))?\s*($|[^\w\s]|or )",
    re.IGNORECASE,
)


def warn_of_undeclared(X: pd.DataFrame, value_labels: Mapping[str, Mapping[Any, str]]) -> None:
    """Warn once of the non-answers that lie beyond their columns' answers."""
    found: dict[tuple[Any, str], list[str]] = {}
    for name, labels in value_labels.items():
        suspects = [code for code, label in labels.items() if _is_non_answer(str(label))]
        if not suspects or X[name].dtype.kind not in "iuf":
            continue
        values = X[name].to_numpy(dtype=float, na_value=np.nan)
        answers = values[~np.isin(values, suspects) & ~np.isnan(values)]
        ends = [
            *(labels.keys() - suspects),
            *([answers.min(), answers.max()] if len(answers) else []),
        ]
        for code in suspects:
            # Between two answers, "not sure" is the middle of the scale.
            if not (ends and min(ends) < code < max(ends)) and (values == code).any():
                found.setdefault((code, labels[code]), []).append(name)
    if found:
        cases = [
            f"{code} is {label!r} in {listing(names, 5)}" for (code, label), names in found.items()
        ]
        (code, _), names = next(iter(found.items()))
        warn(
            f"{joined(cases)}. The file does not declare such a code as missing, so a fit would "
            f"take it as an answer. Pass read_data missing_values={{{names[0]!r}: [{code}], ...}}, "
            "or one list for all columns. If these are answers, pass missing_values=[].",
            DataWarning,
        )


@lru_cache(maxsize=1024)
def _is_non_answer(label: str) -> bool:
    return bool(_NON_ANSWER.match(label))
