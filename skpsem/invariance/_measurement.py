"""Reduce a user's model to its measurement structure, whatever scaled its factors."""

from itertools import combinations
from typing import NoReturn

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Bools
from skpsem.exceptions import ModelError
from skpsem.model._model import Model
from skpsem.model._table import Kind, ParameterTable, Schema
from skpsem.model.syntax._tokens import quote


def configural_model(model: Model) -> Model:
    """Return the model with the same loadings and covariances, and standardized factors."""
    relations = model._statements.relations
    has_groups = any(len(relation.prefixes) > 1 for relation in relations.values())
    if has_groups or model._spec.group_equal or model._statements.blocks:
        raise ModelError(
            "MeasurementInvariance finds out what is equal across the groups. State the model of "
            "one group, without group_equal, c(...) prefixes or blocks."
        )
    if any(kind in (Kind.THRESHOLD, Kind.SCALE) for kind, _, _ in relations):
        _refuse("it states thresholds or scale factors, which follow from ordered=")
    table = model._build(Schema())
    p, names = len(table.observed), [quote(name) for name in table.variables]
    is_present, lines = ~table.is_fixed | (table.value != 0), []
    for factor in range(p, len(names)):
        items = table.left[table.is_loading & is_present & (table.right == factor)]
        if len(items) < 2:
            raise ModelError(
                f"The factor {table.variables[factor]!r} needs two or more items, or a difference "
                "in it cannot be told from one in its item. Add items, or leave it out."
            )
        lines.append(f"{names[factor]} =~ {' + '.join(names[item] for item in items)}")
    _check(table)
    rows = table.is_covariance & ~table.is_variance & is_present
    pairs = set(map(tuple, np.sort([table.left[rows], table.right[rows]], axis=0).T.tolist()))
    lines += [f"{names[a]} ~~ {names[b]}" for a, b in sorted(pairs)]
    apart = [pair for pair in combinations(range(p, len(names)), 2) if pair not in pairs]
    lines += [f"{names[a]} ~~ 0 * {names[b]}" for a, b in apart]
    text, floor = "\n".join(lines), model._spec.min_variance
    return Model(text, std_lv=True, parameterization="theta", min_variance=floor)


def _check(table: ParameterTable) -> None:
    p, is_set = len(table.observed), table.fixed_values != 0
    is_present = is_set | ~table.is_fixed
    of_items = table.is_loading & (table.left < p)
    is_item = np.isin(
        np.arange(len(table.variables)), [*table.left[of_items], *table.right[of_items]]
    )
    scales = is_set & (of_items | (table.is_variance & (table.left >= p)))
    is_only_scale = scales & (
        np.bincount(table.right[scales], minlength=len(is_item))[table.right] == 1
    )
    is_shared = table.by_row(np.bincount(table.index[table.index >= 0]) > 1)
    is_item_moment = (table.is_variance | table.is_intercept) & (table.left < p)
    faults: dict[str, Bools] = {
        "is no loading of an item": table.is_path & is_present & ~of_items,
        "is of a column that loads on no factor": table.is_variance & ~is_item[table.left],
        "joins an item and a factor": table.is_covariance
        & is_present
        & ((table.left < p) != (table.right < p)),
        "is penalized": table.is_shrunk,
        "is fixed": (is_set & ~is_only_scale & table.joins_variables)
        | (is_item_moment & table.is_fixed),
        "is bounded or held equal": is_shared | np.isfinite(table.lower) | np.isfinite(table.upper),
    }
    found = [
        f"{listing(np.array(table.names)[rows].tolist())} {why}"
        for why, rows in faults.items()
        if rows.any()
    ]
    if table.constraints or table.definitions or table.rotations:
        found.append("it has constraints, definitions or efa() blocks")
    if found:
        _refuse(found[0])


def _refuse(fault: str) -> NoReturn:
    raise ModelError(
        "MeasurementInvariance takes factors with their items' loadings, and covariances, but "
        f"{fault}. Take that out, or use PenalizedSEM."
    )
