"""Score tests of letting one group's parameter differ, each from that group's moments alone.

What the groups share is taken as known. That makes the tests cautious, and their cost linear in
the groups.
"""

from dataclasses import replace

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._units import natural_units
from skpsem.inference._fit import Fit
from skpsem.inference._point import Analysis
from skpsem.methods._kernels.objective import Objective
from skpsem.model._table import ParameterTable, Status

_DETERMINED = 1e-6  # the least share of a parameter's curvature that the group's own may leave it


class OneGroupScores:
    """By row marked in `is_tested`: its index, and its expected change on the standardized scale.

    Each allows for the parameters that its group has to itself. NaN where those can stand in.
    """

    def __init__(self, fit: Fit, is_tested: Bools) -> None:
        table, self.fit = fit.table, fit
        self._is_own = _is_own(fit)
        self._is_tested = is_tested & ~self._is_own
        self._is_entry = self._is_own | self._is_tested
        self._analysis = Analysis(replace(fit, table=_apart(table, self._is_entry, fit)), "model")
        self._theta = table.totals(fit.theta)[self._is_entry]
        self.index, self.change = np.full((2, len(table.kind)), np.nan)
        self._score = np.zeros(len(table.kind))
        self._slopes: dict[int, Floats] = {}
        for group in np.unique(table.group[self._is_tested]).tolist():
            self._test(group)
        self.change /= natural_units(table, fit.path.sd)

    def _rows(self, group: int) -> Ints:
        return np.flatnonzero(self._is_entry & (self.fit.table.group == group))

    def _test(self, group: int) -> None:
        rows, chosen = self._rows(group), self.fit.table.group[self._is_entry] == group
        objective = Objective([self._analysis.problem.terms[group]], len(self._theta))
        gradient = objective.gradient(self._theta)[chosen]
        fisher, own = objective.curvature(self._theta, chosen, exact=False), self._is_own[rows]
        if not np.isfinite(fisher).all():
            return
        sd = np.sqrt(np.where(fisher.diagonal() > 0, fisher.diagonal(), 1))[own]
        inverse = np.linalg.pinv(fisher[np.ix_(own, own)] / np.outer(sd, sd), 1e-10, hermitian=True)
        slopes = self._slopes[group] = (fisher[:, own] / sd) @ inverse / sd
        curvature = fisher.diagonal() - (slopes * fisher[:, own]).sum(axis=1)
        curvature[own | ~(curvature > _DETERMINED * fisher.diagonal())] = np.nan
        score = self._score[rows] = gradient - slopes @ gradient[own]
        self.index[rows] = self.fit.sample.n_effective * score**2 / (2 * curvature)
        self.change[rows] = -score / curvature

    def chi_square(self, row: int) -> float:
        """Return a row's statistic, scaled for data that are not normal or a poor weight."""
        fit, group = self.fit, int(self.fit.table.group[row])
        if not fit.method.can_be_robust(fit.sample) or fit.table.schema.auxiliary:
            return np.nan if fit.why_not_chi_square else float(self.index[row])
        rows, gamma = self._rows(group), self._analysis.gammas[group]
        entries = (np.cumsum(self._is_entry) - 1)[rows].astype(np.intc)
        jacobian = self._analysis.moment_terms[group].jacobian(self._theta, entries)
        at = rows.searchsorted(row)
        direction = jacobian[at] - self._slopes[group][at] @ jacobian[self._is_own[rows]]
        weighted = fit.method.estimating_weight(fit.implied[group], gamma).times(direction[None])
        variance = 4 * fit.sample.shares[group] * np.vdot(gamma.times(weighted), weighted)
        return float(fit.sample.n_effective * self._score[row] ** 2 / variance)


def _is_own(fit: Fit) -> Bools:
    """Mark the rows whose totals can move in their group alone, under a reference group."""
    table = fit.table
    n_rows = np.bincount(table.index[table.index >= 0], minlength=table.n_parameters)
    is_own = table.is_increment & table.by_row(fit.active & (n_rows == 1))
    n_own = np.bincount(table.base[is_own], minlength=len(is_own))
    return is_own | (n_own == table.n_groups - 1)


def _apart(table: ParameterTable, is_entry: Bools, fit: Fit) -> ParameterTable:
    """Return the fit's totals as a table without increments, with an entry for each marked row."""
    plain = table.restricted(np.full(table.n_parameters, -1), fit.theta)
    return replace(
        plain,
        schema=replace(table.schema, reference=-1),
        base=np.full(len(table.kind), -1),
        index=np.where(is_entry, np.cumsum(is_entry) - 1, -1),
        status=np.where(is_entry, Status.FREE, plain.status),
        value=table.totals(fit.theta),
        constraints=(),
    )
