"""Where a rotation's factors stand in the table, and what restating them does to its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.implied._moments import Implied
from skpsem.model._rotation import Rotation
from skpsem.model._table import ParameterTable


class Lines(NamedTuple):
    """Rows of the table, with a column for each factor. An absent parameter is -1."""

    ends: Ints  # by line, the variable at its other end
    rows: Ints


class BlockCells:
    """The rows that involve the factors of one block in one group."""

    def __init__(self, table: ParameterTable, group: int, names: Sequence[str]) -> None:
        self.table, self.group, self.names = table, group, names
        column = np.full(len(table.variables) + 1, -1)
        column[[table.variables.index(name) for name in names]] = np.arange(len(names))
        own = np.flatnonzero((table.group == group) & (table.joins_variables | table.is_intercept))
        one, other = table.left[own], table.other_variable[own]
        left, right = column[one], column[other]
        is_path, is_covariance = table.is_path[own], table.is_covariance[own]

        def lines(marks: np.ndarray, ends: Ints, columns: Ints) -> Lines:
            distinct, at = np.unique(ends[marks], return_inverse=True)
            rows = np.full((len(distinct), len(names)), -1)
            rows[at, columns[marks]] = own[marks]
            return Lines(distinct, rows)

        self.outgoing = lines(is_path & (right >= 0) & (left < 0), one, right)
        # An intercept is a path from the constant.
        self.incoming = lines(~is_covariance & (left >= 0) & (right < 0), other, left)
        self.covarying = lines(
            is_covariance & ((left < 0) != (right < 0)),
            np.where(left < 0, one, other),
            np.maximum(left, right),
        )
        is_inner = (left >= 0) & (right >= 0)
        self.inner_paths, at = own[is_inner & is_path], is_inner & is_covariance
        self.among = np.full((len(names), len(names)), -1)
        self.among[left[at], right[at]] = self.among[right[at], left[at]] = own[at]

    def restate(self, padded: Floats, change: Floats, inverse: Floats) -> None:
        """Turn the rows' totals, and a last zero, into those of the factors `change @ eta`."""
        for rows, matrix in (
            (self.outgoing.rows, inverse),
            (self.incoming.rows, change.T),
            (self.covarying.rows, change.T),
        ):
            padded[rows], padded[-1] = padded[rows] @ matrix, 0
        padded[self.among], padded[-1] = change @ padded[self.among] @ change.T, 0


class RotatedFactors:
    """A rotation's copies in a table. `loadings` and `correlations` are rows of the first."""

    def __init__(self, table: ParameterTable, rotation: Rotation) -> None:
        self.table, self.rotation = table, rotation
        self.copies = [BlockCells(table, *copy) for copy in rotation.copies]
        first = self.copies[0]
        self.correlations = first.among
        self.items = np.array([table.variables.index(name) for name in rotation.items])
        self.loadings = first.outgoing.rows[first.outgoing.ends.searchsorted(self.items)]

    @property
    def groups(self) -> list[int]:
        """Those in which the first block has these loadings."""
        return [copy.group for copy in self.copies if copy.names == self.copies[0].names]

    def unique_variances(self, padded: Floats) -> Floats:
        """Return the items' residual variances, averaged over the `groups`."""
        try:
            matrices = [Implied(self.table, padded[:-1], g).residual_cov for g in self.groups]
        except np.linalg.LinAlgError:
            return np.full(len(self.items), np.nan)
        return np.mean([matrix.diagonal()[self.items] for matrix in matrices], axis=0)

    def restate(self, padded: Floats, change: Floats) -> None:
        inverse = np.linalg.inv(change).astype(float)
        for copy in self.copies:
            copy.restate(padded, change, inverse)


def rotated_factors(table: ParameterTable) -> list[RotatedFactors]:
    return [RotatedFactors(table, rotation) for rotation in table.rotations]


def to_padded(table: ParameterTable, theta: Floats) -> Floats:
    """Return the rows' totals, and a zero that stands for every absent parameter."""
    return np.append(table.totals(theta), 0.0)


def to_theta(table: ParameterTable, padded: Floats, theta: Floats) -> Floats:
    """Return `theta` with what has changed in the totals. Its other entries stay exact."""
    change, rows = padded - to_padded(table, theta), table.first_row
    moved = padded[rows] - padded[table.base[rows]]
    return np.where(change[rows] == change[table.base[rows]], theta, moved)
