"""A parameter table as a DataFrame, and as text that lavaan runs."""

import numpy as np
import pandas as pd

from skpsem._levels import LEVELS, plain_name
from skpsem.model._table import OPERATORS, STATUS_NAMES, Kind, ParameterTable, Status
from skpsem.model.export._lavaan_text import LavaanText


def describe_rows(table: ParameterTable) -> dict[str, list]:
    """Return the columns that say what each row is."""
    variables, groups = table.plain_variables, table.schema.groups or (None,)
    rights, levels = list(table.right_names), {}
    if table.has_levels:
        rights = [plain_name(name) or name for name in rights]
        levels["level"] = [LEVELS[flag] for flag in table.is_between[table.left].tolist()]
    return {
        "lhs": [variables[left] for left in table.stated_left.tolist()],
        "op": [OPERATORS[kind] for kind in table.kind.tolist()],
        "rhs": rights,
        **levels,
        "group": [groups[group] for group in table.group.tolist()],
        "label": list(table.label),
        "status": [STATUS_NAMES[status] for status in table.status.tolist()],
    }


def blocks_of(table: ParameterTable) -> list[str]:
    side = ["y"] * len(table.observed) + ["f"] * len(table.latent) + ["1"]
    return [
        "y|t" if kind == Kind.THRESHOLD else side[left] + OPERATORS[kind] + side[right]
        for kind, left, right in zip(table.kind, table.left, table.right, strict=True)
    ]


def to_frame(table: ParameterTable) -> pd.DataFrame:
    is_fixed, is_penalized = table.is_fixed, table.status == Status.PENALIZED
    settings = {
        "block": blocks_of(table),
        "value": np.where(is_fixed, table.value, np.nan),
        "start": np.where(is_fixed, np.nan, table.value),
        "lower": table.lower,
        "upper": table.upper,
        "weight": np.where(is_penalized, table.weight, np.nan),
        "penalty": np.where(is_penalized, table.penalty, ""),
        "penalty_set": np.where(is_penalized, table.penalty_set, ""),
        "parameter": table.index,
    }
    if table.target.any():
        settings["target"] = np.where(is_penalized, table.target, np.nan)
    if (table.together >= 0).any():
        settings["together"] = table.together
    if table.differences:
        settings["differences"] = [
            tuple(number for number, one in enumerate(table.differences) if row in one.rows)
            for row in range(len(table.kind))
        ]
    return pd.DataFrame(describe_rows(table) | settings, index=pd.Index(table.names, name="name"))


def to_lavaan(table: ParameterTable, has_blocks: bool) -> str:
    return LavaanText(table).text(has_blocks)
