"""One group's parameters as cells of its RAM matrices, in the form that the kernels take."""

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.ram import Ram
from skpsem.model._table import Kind, ParameterTable


class Cells:
    """A group's rows as cells of its RAM matrices.

    With a `centre`, the constant follows the observed variables and the intercepts are its paths.
    Without, the means are left out.
    """

    def __init__(self, table: ParameterTable, group: int, centre: Floats | None) -> None:
        self.table, self.centre, p = table, centre, len(table.observed)
        is_kept = table.group == group
        if centre is None:
            is_kept &= ~table.is_intercept
        else:
            is_fixed_mean = table.is_intercept & (table.index < 0) & ~table.is_increment
            is_kept &= ~(is_fixed_mean & (table.value == 0))
        self.rows = rows = np.flatnonzero(is_kept)
        self.kind, self.left = table.kind[rows], table.left[rows]
        self.right = np.where(table.joins_variables[rows], table.right[rows], 0)

        self.links = links_of(table, rows)
        self.n_observed = p + (centre is not None)

    def ram(self, constant_variance: float) -> Ram:
        kind, left, right, p = self.kind, self.left, self.right, len(self.table.observed)
        size = self.n_observed + len(self.table.latent)
        if self.centre is None:
            return Ram(as_c_ints(kind), as_c_ints(left), as_c_ints(right), p, size)
        is_intercept = self.table.is_intercept[self.rows]
        if self.table.schema.is_conditional:  # the RAM model passes the covariates' moments by
            is_moment = self.table.is_covariate_moment[self.rows]
            kind, is_intercept = (
                np.where(is_moment, Kind.THRESHOLD, kind),
                is_intercept & ~is_moment,
            )
        return Ram(
            as_c_ints(np.where(is_intercept, int(Kind.PATH), kind)),
            as_c_ints(left + (left >= p)),
            as_c_ints(np.where(is_intercept, p, right + (right >= p))),
            p + 1,
            size,
            np.append(self.centre, 0),
            constant_variance,
        )


def as_c_ints(indices: Ints) -> Ints:
    return indices.astype(np.intc)


def links_of(table: ParameterTable, rows: Ints) -> tuple[Floats, Ints, Ints]:
    """Return the rows' totals as offsets, and pairs of a position in `rows` and an entry."""
    parameter = table.index[rows]
    if table.has_increments:
        parameter = np.concatenate((parameter, table.base_index[rows]))
    order = parameter.argsort(kind="stable")[np.count_nonzero(parameter < 0) :]
    return table.fixed_totals[rows], as_c_ints(order % len(rows)), as_c_ints(parameter[order])
