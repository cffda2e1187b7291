"""The errors of standardized estimates, by the delta method with complex steps."""

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.implied._standardized import SCALES, definitions, standardized
from skpsem.inference._point import Point
from skpsem.inference.blocks._groups import arrow_jacobian
from skpsem.inference.errors._covariance import Covariance

_STEP = 1e-30


def standardized_errors(
    point: Point, covariance: Covariance, theta: Floats, totals: bool, errors: Floats
) -> dict[str, Floats]:
    """Return a column for each scale, given the `errors` of the rows and the definitions."""
    table, unit = point.table, point.fit.unit[point.active]

    def derivative(direction: Floats) -> Floats:
        moved = theta.astype(complex)
        moved[point.active] += 1j * _STEP * direction * unit
        with np.errstate(invalid="ignore"):
            values = np.concatenate(list(standardized(table, moved, totals).values()))
        return np.where(np.isnan(values), np.nan, values.imag / _STEP)

    owner, row_owner = _owners(point)
    gradients = arrow_jacobian(derivative, owner, np.tile(row_owner, len(SCALES)))
    gradients.data /= unit[gradients.indices]
    is_dropped = np.isnan(errors)
    is_dropped[np.flatnonzero(table.is_derived)] = False
    found = covariance.errors_of(gradients).reshape(len(SCALES), -1)
    return {
        f"{scale}_se": np.where(is_dropped, np.nan, column)
        for scale, column in zip(SCALES, found, strict=True)
    }


def _owners(point: Point) -> tuple[Ints, Ints]:
    """Return the blocks of the active entries, and of the rows and the definitions.

    A definition may draw on several groups, so those that it does join the border.
    """
    table, owner = point.table, point.blocks.owner
    block = np.arange(table.n_groups + 1) * (owner is not None)
    block[table.group[list(definitions(table).rows.values())] + 1] = 0
    of_rows = np.append(block[table.group + 1], np.zeros(len(table.definitions), dtype=int))
    return np.zeros(point.blocks.size, dtype=int) if owner is None else block[owner], of_rows
