"""What `ordered` and `missing_values` declare of the columns of X."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from skpsem._messages import listing, warn
from skpsem.data._cells import to_label
from skpsem.data._frame import Frame
from skpsem.data._missing_values import Codes, as_codes
from skpsem.estimators.arguments._inputs import find_columns
from skpsem.estimators.arguments._iterables import as_ordered_list
from skpsem.exceptions import DataWarning, OptionError
from skpsem.model._model import Model
from skpsem.model._table import Kind

Levels = tuple[Hashable, ...] | None  # None if the column has an order of its own


def ordinal_columns(
    ordered: Any, frame: Frame, model: Model, modelled: list[str]
) -> dict[str, Levels]:
    """Return the columns that are ordinal, each with the levels that are given for it."""
    if ordered is None:
        return dict.fromkeys(frame.ordered_columns())
    if isinstance(ordered, bool | np.bool_):
        paths = [r for r in model._statements.relations.values() if r.kind == Kind.PATH]
        covariates = {path.right for path in paths} - {path.left for path in paths}
        return dict.fromkeys(name for name in modelled if ordered and name not in covariates)
    if isinstance(ordered, Mapping):
        if denied := [key for key, item in ordered.items() if item is False or item is np.False_]:
            warn(
                f"Every key of ordered is an ordinal column, so False does not exempt "
                f"{listing(denied)}. Leave a continuous column out of the dict.",
                DataWarning,
            )
        return _by_column("ordered", ordered, frame, _as_levels)
    names = find_columns("ordered", ordered, frame.names or [])
    frame.positions(names)
    return dict.fromkeys(names)


def _as_levels(given: Any) -> Levels:
    # Release 0.1.0 read only the keys, so True, a count or a word may stand in the levels' place.
    if isinstance(given, str) or not np.iterable(given):
        return None
    levels = tuple(map(to_label, as_ordered_list("a column's levels in ordered", given)))
    if len(levels) < 2 or None in levels or len(set(map(str, levels))) < len(levels):
        raise OptionError(
            "A dict in ordered takes two or more distinct levels for each column, the lowest "
            f"first, or None for its own order; got {listing(levels) or 'none'}."
        )
    return levels


def missing_codes(missing_values: Any, frame: Frame, variables: Sequence[str]) -> dict[str, Codes]:
    """Return the codes of gaps by column. A list is for `variables`, so that school 9 stays one."""
    if isinstance(missing_values, Mapping):
        found = _by_column("missing_values", missing_values, frame, as_codes)
        return {name: codes for name, codes in found.items() if codes}
    codes = () if missing_values is None else as_codes(missing_values)
    return dict.fromkeys(variables, codes) if codes else {}


def _by_column(
    argument: str, given: Mapping[Any, Any], frame: Frame, read: Callable[[Any], Any]
) -> dict[str, Any]:
    names = frame.names or []
    found = {find_columns(argument, [key], names)[0]: read(item) for key, item in given.items()}
    frame.positions(list(found))
    return found
