"""Give a factor whose sign is arbitrary a positive first loading, all along the path."""

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.model._table import Kind, ParameterTable, Status


def fix_signs(table: ParameterTable, theta: Floats) -> None:
    """Change the stack of parameter vectors in place."""
    p, is_estimated = len(table.observed), table.index >= 0
    is_path = table.kind == Kind.PATH
    is_marker = is_path & ~is_estimated & (table.value != 0)
    open_factors = set(range(p, len(table.variables))) - set(table.right[is_marker].tolist())
    # A higher-order factor's first loading changes sign with its indicator, so it comes later.
    higher = set(table.right[table.is_loading & (table.left >= p)].tolist())
    is_own = is_path & is_estimated & (table.base < 0)
    free = np.flatnonzero(is_own & table.is_loading & (table.status == Status.FREE))
    if (theta[:, table.index[free]] > 0).all():  # the usual case, and quick to see
        open_factors -= set(table.right[free].tolist())
    for factor in sorted(open_factors, key=lambda factor: (factor in higher, factor)):
        loadings = is_own & (table.right == factor)
        if (loadings & table.is_loading).any():
            loadings &= table.is_loading
        for group in range(table.n_groups):
            rows = np.flatnonzero(loadings & (table.group == group))
            is_negative = _leading(table, theta, rows) < 0
            if not is_negative.any():
                continue
            touches = (table.left == factor) != (table.other_variable == factor)
            alone = _entries_to_flip(table, touches & (table.group == group))
            flips = alone if alone.any() or group > max(table.schema.reference, 0) else (
                _entries_to_flip(table, touches)
            )  # fmt: skip
            # Subtracting from 0.0 keeps zeros unsigned.
            theta[np.ix_(is_negative, flips)] = 0.0 - theta[np.ix_(is_negative, flips)]


def _leading(table: ParameterTable, theta: Floats, rows: np.ndarray) -> Floats:
    """The first free loading at each point, or else the largest."""
    free = rows[table.status[rows] == Status.FREE]
    if len(free) or not len(rows):
        return theta[:, table.index[free[:1]]].sum(axis=1)
    values = theta[:, table.index[rows]]
    return values[np.arange(len(values)), np.abs(values).argmax(axis=1)]


def _entries_to_flip(table: ParameterTable, rows: Bools) -> Bools:
    """The entries of the marked rows, or none if flipping them would change the model."""
    flips = np.zeros(table.n_parameters + 1, dtype=bool)
    flips[table.index[rows]] = True
    flips[-1] = False
    is_estimated = table.index >= 0
    is_constrained = (table.lower != -table.upper) | (
        (np.array(table.label) != "") & bool(table.constraints)
    )
    changes = (
        (rows & np.where(is_estimated, is_constrained, table.value != 0)).any()
        or (flips[table.index] & ~rows).any()
        or ((table.base >= 0) & (rows != rows[table.base])).any()
    )
    return flips[:-1] & (not changes)
