"""A fit's arrays as pandas objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpsem._typing import Floats, Ints
from skpsem.implied._standardized import definitions
from skpsem.inference._fit import Fit
from skpsem.model._table import ParameterTable


def by_group(fit: Fit, arrays: Sequence[Floats], index: Any, columns: Any = None) -> Any:
    """A Series or a DataFrame, with an outer index level if there are groups."""
    if fit.table.schema.groups:
        labels = pd.Index(fit.table.schema.groups)
        index = pd.MultiIndex.from_product([labels, list(index)], names=["group", None])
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
