"""A fit's arrays as pandas objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpsem._levels import WITHIN, at_level, level_of, plain_name
from skpsem._typing import Floats, Ints
from skpsem.implied._standardized import definitions
from skpsem.inference._fit import Fit
from skpsem.model._table import ParameterTable


def by_group(fit: Fit, arrays: Sequence[Floats], index: Any, columns: Any = None) -> Any:
    """A Series or a DataFrame, with outer levels of its index for any groups and two levels."""
    if not (fit.table.has_levels and set(fit.table.variables).issuperset(index)):
        return by_group_alone(fit, arrays, index, columns)
    if columns is not None:
        # Each row has the columns of its own level, and NaN for those that only the other has.
        names = dict.fromkeys(map(plain_name, columns))
        place = {name: at for at, name in enumerate(columns)}
        at = [[place.get(at_level(name, level_of(row)), -1) for name in names] for row in index]
        padded = (np.pad(array, ((0, 0), (0, 1)), constant_values=np.nan) for array in arrays)
        shape = len(index), len(names)
        arrays = [np.take_along_axis(a, np.array(at, dtype=int).reshape(shape), 1) for a in padded]
        columns = list(names)
    order = sorted(range(len(index)), key=lambda row: level_of(index[row]) != WITHIN)
    pairs = [(level_of(index[row]), plain_name(index[row])) for row in order]
    groups = [[group] for group in fit.table.schema.groups] or [[]]
    index = pd.MultiIndex.from_tuples(
        [(*group, *pair) for group in groups for pair in pairs],
        names=["group"] * len(groups[0]) + ["level", None],
    )
    return _labelled([array[order] for array in arrays], index, columns)


def by_group_alone(fit: Fit, arrays: Sequence[Floats], index: Any, columns: Any = None) -> Any:
    if fit.table.schema.groups:
        labels = pd.Index(fit.table.schema.groups)
        index = pd.MultiIndex.from_product([labels, list(index)], names=["group", None])
    return _labelled(arrays, index, columns)


def _labelled(arrays: Sequence[Floats], index: Any, columns: Any) -> Any:
    values = np.concatenate(arrays)
    if columns is None:
        return pd.Series(values, index=index, copy=False)
    return pd.DataFrame(values, index=index, columns=columns, copy=False)


def without_absent(table: ParameterTable, arrays: Sequence[Floats], *axes: Ints) -> list[Floats]:
    """Put NaN where a group's block lacks the variable. `axes` has each axis's variables."""
    if not table.absent:
        return list(arrays)
    blanks = np.where(table.is_present, 0, np.nan)
    return [
        array + sum(np.ix_(*(blank[axis] for axis in axes)))
        for array, blank in zip(arrays, blanks, strict=True)
    ]


def labelled_draws(fit: Fit, theta: Floats) -> pd.DataFrame:
    """The free, penalized and defined parameters of each row of theta."""
    table, functions = fit.table, definitions(fit.table)
    theta = theta + fit.blanks()[table.first_row]
    rows = np.flatnonzero((table.index >= 0) & table.is_reported)
    names = [table.names[row] for row in rows] + [
        definition.name for definition in table.definitions
    ]
    values = np.hstack([theta[:, table.index[rows]], functions.values(theta[:, functions.entries])])
    return pd.DataFrame(values, columns=pd.Index(names, name="name"))
