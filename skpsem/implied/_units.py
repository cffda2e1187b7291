"""The sizes of parameters on the standardized scale, and the floors under variances."""

import numpy as np

from skpsem._typing import Floats
from skpsem.model._table import ParameterTable


def variance_floors(table: ParameterTable, sd: Floats) -> Floats:
    """Return the least total of each row, given each variable's standard deviation."""
    if table.min_variance == -np.inf:
        return np.full(len(table.kind), -np.inf)
    floor = table.min_variance * (sd[table.left] ** 2 if table.min_variance_is_relative else 1)
    return np.where(table.is_variance & table.is_estimated, floor, -np.inf)


def natural_units(table: ParameterTable, sd: Floats) -> Floats:
    """Return the size of each row's parameter when it is 1 on the standardized scale."""
    left, right = sd[table.left], sd[table.other_variable]
    units = np.where(table.is_path, left / right, left)
    units = np.where(table.is_covariance, left * right, units)
    return np.where(table.is_scale, 1 / left, units)


def scale_factors(table: ParameterTable, stretch: Floats) -> Floats:
    """Return what multiplies each row when each group's variables are multiplied by `stretch`."""
    left, right = stretch[table.group, table.left], stretch[table.group, table.other_variable]
    return np.select([table.is_path, table.is_covariance], [left / right, left * right], left)
