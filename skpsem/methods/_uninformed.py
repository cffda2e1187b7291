"""The parameters that rest only on moments which a group lacks, for want of an ordinal category."""

import numpy as np

from skpsem._typing import Bools
from skpsem.implied._origin import is_restricted
from skpsem.model._table import ParameterTable


def lacking_rows(table: ParameterTable, lacks: Bools | None) -> Bools:
    """Mark the rows whose totals enter no moment of their group, given `Sample.lacks`."""
    marks = np.zeros(len(table.kind), dtype=bool)
    if lacks is None:
        return marks
    rows = np.flatnonzero(table.is_threshold)
    at = table.group[rows], table.left[rows]
    marks[rows] = lacks[*at, table.right[rows]]
    is_constant = np.zeros((table.n_groups, len(table.variables) + 1), dtype=bool)
    is_constant[at] = True
    np.logical_and.at(is_constant, at, marks[rows])
    is_constant[:, table.right[table.is_path]] = False  # it shows in the moments of its outcomes
    touches = is_constant[table.group, table.left] | is_constant[table.group, table.other_variable]
    return marks | touches


def uninformed_entries(table: ParameterTable, lacks: Bools | None) -> Bools:
    """Mark the free entries of theta that can take any value, given `Sample.lacks`.

    A base is among them if every group that has the moment adds a free increment of its own.
    """
    if lacks is None:
        return np.zeros(table.n_parameters, dtype=bool)
    is_seen = ~lacking_rows(table, lacks)
    is_open = np.append(~table.is_penalized & ~is_restricted(table), False)
    n_rows = np.bincount(table.index[table.index >= 0], minlength=len(is_open))
    has_own = (is_open & (n_rows == 1))[table.index]
    is_open[table.index[is_seen]] = is_open[table.base_index[is_seen & ~has_own]] = False
    return is_open[:-1]


def unknown_rows(table: ParameterTable, lacks: Bools | None, totals: bool = False) -> Bools:
    """Mark the rows whose own values, or totals, are mere stand-ins. Reports show NaN there."""
    is_open = np.append(uninformed_entries(table, lacks), False)
    if totals:
        is_own = is_open[table.index] | is_open[table.base_index]
        marks = is_own & lacking_rows(table, lacks)
    else:
        marks = is_open[table.index] | (is_open[table.base_index] & table.is_free)
    # What is derived for an item follows from the item's other parameters.
    rows = np.flatnonzero(marks & ~table.is_threshold & lacking_rows(table, lacks))
    is_hit = np.zeros((table.n_groups, len(table.variables)), dtype=bool)
    is_hit[table.group[rows], table.left[rows]] = True
    return marks | (table.is_derived & is_hit[table.group, table.left])
