"""One group's rows of the table and its moments, as a kernel's term."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from skpsem._typing import Floats, Ints
from skpsem.model._table import Kind, ParameterTable, Status
from skpsem.sample._layout import MomentLayout
from skpsem.sample._missing import as_patterns, em_step
from skpsem.sample._sample import GroupSample, Sample
from skpsem.solve._kernels.incomplete import IncompleteLikelihood
from skpsem.solve._kernels.least_squares import LeastSquares
from skpsem.solve._kernels.likelihood import Likelihood
from skpsem.solve._kernels.moments import MomentMap
from skpsem.solve._kernels.ram import Ram
from skpsem.solve._kernels.weights import Weight


class Cells:
    """A group's rows as cells of its RAM matrices.

    With a `centre`, the constant follows the observed variables and the intercepts are its paths.
    Without, the means are left out.
    """

    def __init__(self, table: ParameterTable, group: int, centre: Floats | None) -> None:
        self.table, self.centre, p = table, centre, len(table.observed)
        is_kept = table.group == group
        if centre is None:
            is_kept &= table.kind != Kind.INTERCEPT
        else:
            is_fixed_mean = table.is_intercept & (table.index < 0) & (table.base < 0)
            is_kept &= ~(is_fixed_mean & (table.value == 0))
        self.rows = rows = np.flatnonzero(is_kept)
        self.kind, self.left = table.kind[rows], table.left[rows]
        self.right = np.where(self.kind <= Kind.COVARIANCE, table.right[rows], 0)

        own, base = table.index[rows], np.where(table.base < 0, -1, table.index[table.base])[rows]
        parameter, cell = np.append(own, base), np.tile(np.arange(len(rows)), 2)
        order = np.argsort(parameter, kind="stable")[np.count_nonzero(parameter < 0) :]
        offset = table.fixed_totals[rows]
        self.links = offset, _c(cell[order]), _c(parameter[order])
        self.n_observed = p + (centre is not None)

    def ram(self, constant_variance: float) -> Ram:
        kind, left, right, p = self.kind, self.left, self.right, len(self.table.observed)
        size = self.n_observed + len(self.table.latent)
        if self.centre is None:
            return Ram(_c(kind), _c(left), _c(right), p, size)
        is_intercept = kind == Kind.INTERCEPT
        return Ram(
            _c(np.where(is_intercept, Kind.PATH, kind)),
            _c(left + (left >= p)),
            _c(np.where(is_intercept, p, right + (right >= p))),
            p + 1,
            size,
            np.append(self.centre, 0),
            constant_variance,
        )


def likelihood_term(
    cells: Cells, moments: GroupSample, share: float, full_information: bool, by_pattern: bool
) -> Likelihood:
    p, size = len(cells.table.observed), cells.n_observed
    second = np.eye(size)
    second[:p, :p] = moments.cov[:p, :p]
    if full_information and moments.gaps is not None:
        patterns = as_patterns(moments.gaps)
        baseline = em_step(patterns, second)[1]
        if not np.isfinite(baseline):
            baseline = em_step(patterns, np.diag(np.diag(second)))[1]
        return IncompleteLikelihood(
            cells.ram(1), cells.links, share, second, baseline, patterns, by_pattern
        )
    log_det = moments.log_det
    if cells.table.schema.auxiliary and not moments.is_singular:
        log_det = np.log(linalg.eigvalsh(second)).sum()
    return Likelihood(cells.ram(1), cells.links, share, second, log_det + size)


def least_squares_term(cells: Cells, sample: Sample, group: int, weight: Weight) -> LeastSquares:
    moments, table = sample.groups[group], cells.table
    layout = MomentLayout(replace(sample.coding, n_modelled=len(table.observed)))
    threshold_cell, scale_cell = np.full(layout.n_first, -1), np.full(len(layout.columns), -1)
    at = np.flatnonzero(cells.kind == Kind.THRESHOLD)
    threshold_cell[layout.first_of[cells.left[at]] + table.right[cells.rows[at]]] = at
    at = np.flatnonzero(cells.kind == Kind.SCALE)
    scale_cell[cells.left[at]] = at
    is_source = np.isin(cells.left, cells.right[cells.kind == Kind.PATH])
    derived = np.flatnonzero((table.status[cells.rows] == Status.DERIVED) & is_source)
    moment_map = MomentMap(
        cells.ram(0),
        (_c(layout.owner), _c(layout.left), _c(layout.right)),
        (_c(threshold_cell), _c(scale_cell), _c(cells.left[derived]), _c(derived)),
    )
    # The kernel's means are taken about the sample's.
    target = layout.stack(0 * moments.mean, moments.cov, moments.thresholds)
    return LeastSquares(moment_map, cells.links, sample.shares[group], target, weight)


def _c(indices: Ints) -> Ints:
    return indices.astype(np.intc)
