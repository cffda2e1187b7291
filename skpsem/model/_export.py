"""A parameter table as a DataFrame, and as text that lavaan runs."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from skpsem._messages import listing
from skpsem.exceptions import ModelError
from skpsem.model._table import OPERATORS, STATUS_NAMES, Kind, ParameterTable, Status

_LAVAAN_OPERATORS = ("~", "~~", "|", "~*~", "~")  # by Kind
_R_NAME = re.compile(r"[^\W\d_][\w.]*")


def describe_rows(table: ParameterTable) -> dict[str, list]:
    """The columns that say what each row is."""
    variables, groups = table.variables, table.schema.groups or (None,)
    return {
        "lhs": [variables[left] for left in table.left.tolist()],
        "op": [OPERATORS[kind] for kind in table.kind.tolist()],
        "rhs": table.right_names,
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
    is_fixed, is_penalized = table.status == Status.FIXED, table.status == Status.PENALIZED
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
    return pd.DataFrame(describe_rows(table) | settings, index=pd.Index(table.names, name="name"))


def to_lavaan(table: ParameterTable) -> str:
    """Spell out every parameter, and cancel those that `sem()` and `cfa()` would add."""
    if odd := [name for name in table.variables if not _R_NAME.fullmatch(name)]:
        raise ModelError(f"lavaan cannot read the names {listing(odd)}. Rename them first.")
    labels, constraints = _labels(table)
    lines = _header(table)
    by_group = np.arange(len(table.kind)).reshape(table.n_groups, -1).T
    has_means = table.states_means or table.n_groups > 1 or bool(table.schema.categories)
    for rows in by_group:
        first = rows[0]
        if (
            table.status[first] != Status.DERIVED
            and table.is_reported[first]
            and not table.is_covariate_moment[first]
            and (has_means or table.kind[first] != Kind.INTERCEPT)
        ):
            lines.append(_line(table, rows, labels))
    measured = set(table.right[table.is_loading].tolist())
    lines += [
        f"{n} =~ 0"
        for at, n in enumerate(table.variables)
        if n in table.latent and at not in measured
    ]
    lines += _cancelled(table)
    lines += [f"{definition.name} := {definition.text}" for definition in table.definitions]
    lines += [constraint.text.replace(">=", ">") for constraint in table.constraints]
    return "\n".join(lines + constraints) + "\n"


def _header(table: ParameterTable) -> list[str]:
    def vector(items: tuple) -> str:
        return "c(" + ", ".join('"' + " ".join(str(item).split()) + '"' for item in items) + ")"

    lines = [f"# group.label = {vector(table.schema.groups)}"] if table.schema.groups else []
    if table.schema.categories:
        lines.append(f"# ordered = {vector(tuple(dict(table.schema.categories)))}")
    return lines


def _labels(table: ParameterTable) -> tuple[list[str], list[str]]:
    """A label for each row's total, shared where totals are equal, and any constraint needed."""
    base = np.where(table.base < 0, -1, table.index[table.base])
    offsets = table.totals(np.zeros(table.n_parameters))
    sums = [(*sorted({own, added} - {-1}),) for own, added in zip(table.index, base, strict=True)]
    totals = list(zip(sums, offsets, strict=True))
    counts = Counter(totals)
    names = {
        total: label
        for total, label, row in zip(totals, table.label, table.base, strict=True)
        if _R_NAME.fullmatch(label) and row < 0 and total[0]
    }
    prefix = "eq" + "_" * max(map(len, re.findall("(?=eq(_*))", " ".join(table.label))), default=0)
    constraints = []
    for (entries, offset), count in counts.items():
        if entries and (count > 1 or offset):
            names.setdefault((entries, offset), f"{prefix}_{len(names) + 1}")
        if entries and offset:
            plain = names.setdefault((entries, 0.0), f"{prefix}_{len(names) + 1}")
            constraints.append(f"{names[entries, offset]} == {plain} + {offset:.15g}")
    if any(label and row >= 0 for label, row in zip(table.label, table.base, strict=True)):
        raise ModelError("lavaan has no increments, so labels on them cannot be exported.")
    return [
        label if _R_NAME.fullmatch(label) else names.get(total, "")
        for total, label in zip(totals, table.label, strict=True)
    ], constraints


def _line(table: ParameterTable, rows: np.ndarray, labels: list[str]) -> str:
    first = rows[0]
    left, right = table.variables[table.left[first]], table.right_names[first]
    operator = _LAVAAN_OPERATORS[table.kind[first]]
    if table.is_loading[first]:
        left, operator, right = right, "=~", left
    base = np.where(table.base[rows] < 0, rows, table.base[rows])
    is_fixed = (table.index[rows] < 0) & (table.index[base] < 0)
    totals = table.value[rows] + np.where(base == rows, 0, table.value[base])
    values = [f"{v:.15g}" if fixed else "NA" for v, fixed in zip(totals, is_fixed, strict=True)]
    prefixes = [values]
    if any(labels[row] for row in rows):
        prefixes.append([f'"{labels[row]}"' for row in rows])
    for side, bounds in ("lower", table.lower[rows]), ("upper", table.upper[rows]):
        if np.isfinite(bounds).all() and not table.label[first]:
            prefixes.append([f"{side}({bounds[0]:.15g})"])
    terms = [
        f"{items[0] if len(items) == 1 else 'c(' + ', '.join(items) + ')'}*{right}"
        for items in prefixes
    ]
    return f"{left} {operator} {' + '.join(terms)}"


def _cancelled(table: ParameterTable) -> list[str]:
    """The covariances that lavaan would free by default and this model does not have."""
    is_path = table.kind == Kind.PATH
    indicators = set(table.left[table.is_loading].tolist())
    outcomes = set(table.left[is_path & ~table.is_loading].tolist())
    predictors = set(table.right[is_path & ~table.is_loading].tolist())
    factors = set(range(len(table.observed), len(table.variables)))
    is_covariance = table.kind == Kind.COVARIANCE
    stated = set(zip(table.left[is_covariance], table.right[is_covariance], strict=True))
    return [
        f"{table.variables[a]} ~~ 0*{table.variables[b]}"
        for covarying in (factors - indicators - outcomes, outcomes - predictors - indicators)
        for a in sorted(covarying)
        for b in sorted(covarying)
        if a < b and (a, b) not in stated and (b, a) not in stated
    ]
