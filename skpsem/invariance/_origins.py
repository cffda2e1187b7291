"""Find the factors' origins at which the fewest intercepts deviate.

Where a loading deviates, so does its item's intercept, at every origin but one. The origin must
therefore be free. But from a distant one, a small deviation of a loading is a cheap stand-in for
one of the intercept, and a path that may go anywhere drifts there. So short paths try a few
narrow ranges, and the path that counts stays near the best of their origins.
"""

from dataclasses import replace

import numpy as np

from skpsem._messages import muted
from skpsem._typing import Floats
from skpsem.inference._fit import Choice, Fit
from skpsem.invariance._copies import Copies
from skpsem.model._table import ParameterTable
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._grids import GridRequest
from skpsem.optimize.path._path import PathRequest
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.selection._fitting import fit_problem

# In the factors' standard deviations, from the grand mean.
_TRIED, _TRIED_REACH, _FINAL_REACH = (-0.66, 0.66), 0.33, 0.2
_SHORT_GRID = GridRequest(n_lams=14, n_deltas=3)
_ROUGH_TOL = 1e-4


def with_best_origins(problem: Problem, copies: Copies, options: SolverOptions) -> ParameterTable:
    """Return the problem's table, with its factors' origins bounded near the best ones."""
    table, sample, p = problem.table, problem.sample, len(copies.items)
    rough = SolverOptions(tol=_ROUGH_TOL, seed=options.seed)
    request = PathRequest("mcp", _SHORT_GRID, standardize=True, options=rough)

    def trial(centres: Floats) -> Fit:
        moved = Problem(_moved(table, copies, centres, _TRIED_REACH), sample, problem.method)
        with muted():
            return fit_problem(moved, request, Choice("bic", prefers_proper=True))

    centres = np.zeros(len(copies.factors))
    best = trial(centres)
    deviates = best.table.own_values(best.theta)[copies.rows].any(axis=1) & copies.is_loading
    matters = np.isin(p + np.arange(len(centres)), copies.right[deviates])
    for factor in np.flatnonzero(matters):
        for centre in _TRIED:
            others = np.where(np.arange(len(centres)) == factor, centre, centres)
            if _criterion(found := trial(others)) < _criterion(best) - 1 / sample.n:
                best, centres = found, others
    means = copies.factor_moments(best.table.totals(best.theta))[0]
    origins = np.clip(-copies.shares(table, sample) @ means, -1, 1)
    return _moved(table, copies, np.where(matters, np.nan_to_num(origins), 0), _FINAL_REACH)


def _criterion(fit: Fit) -> float:
    return fit.measures["bic"][fit.index] if fit.path.converged[fit.index] else np.inf


def _moved(table: ParameterTable, copies: Copies, origins: Floats, reach: float) -> ParameterTable:
    """Return the table with its starts at these origins, which its bounds let move by `reach`."""
    p, value, at = len(copies.items), table.value.copy(), copies.is_loading
    common = table.base[copies.rows.max(axis=1)]
    shifts = np.bincount(copies.left[at], value[common[at]] * origins[copies.right[at] - p])
    value[common[copies.intercepts[:p]]] += shifts
    value[copies.rows[copies.intercepts[p:]]] -= origins[:, None]
    is_bounded = table.is_intercept & np.isfinite(table.lower)
    width = reach * (table.upper - table.lower)[is_bounded] / 2
    lower, upper = table.lower.copy(), table.upper.copy()
    lower[is_bounded], upper[is_bounded] = value[is_bounded] - width, value[is_bounded] + width
    return replace(table, value=value, lower=lower, upper=upper)
