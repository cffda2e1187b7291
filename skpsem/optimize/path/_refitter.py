"""Solve one unpenalized likelihood again and again, on samples that differ only in their moments.

Setting a problem up costs more than solving a small one, so the bootstrap does that once.
"""

import numpy as np
from scipy.linalg import lapack

from skpsem._typing import Floats
from skpsem.data._rows import Rows
from skpsem.implied._units import variance_floors
from skpsem.methods._base import EstimationMethod
from skpsem.methods._kernels.likelihood import Likelihood
from skpsem.model._table import ParameterTable
from skpsem.moments._sample import Sample
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._solver import PathSolver
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.optimize.starts._default import Start
from skpsem.penalties._penalties import no_penalties

# Here the covariates' moments are solved for like any others, which pays only while they are few.
_MOST_COVARIATES = 15
_FLOOR_MARGIN = 10
_ONE_POINT = np.zeros((1, 1)), np.zeros((1, 1)), np.array([-1], dtype=np.intc)
_SAME_SHARE = 1e-12  # a group's share of the weight changes by rounding alone
_NEARLY_SINGULAR = 1e-8  # a squared pivot below which the full checks of a sample must decide


def can_refit(table: ParameterTable, sample: Sample, method: EstimationMethod) -> bool:
    has_floors_on_sums = table.schema.reference >= 0 and np.isfinite(table.min_variance)
    return (
        method.reproduces_moments
        and not (sample.has_gaps or sample.handling.shrinkage or sample.handling.ddof)
        and not (table.constraints or has_floors_on_sums)
        and table.is_covariate.sum() <= _MOST_COVARIATES
    )


class Refitter:
    """`problem` is in the centred form, and `start` is every refit's."""

    def __init__(self, problem: Problem, start: Start, options: SolverOptions) -> None:
        self.problem, self.start = problem, start
        self.solver = PathSolver(problem, start, options)
        self.penalties = no_penalties(len(start.theta))
        self.shares = problem.sample.shares
        # Relative floors under the variances are the first sample's, so they must not be near.
        table = problem.table
        floors = variance_floors(table, start.sd)[table.first_row]
        self.clear_of_floors = _FLOOR_MARGIN * floors if table.min_variance_is_relative else -np.inf

    def solve(self, rows: Rows) -> tuple[Floats, float] | None:
        """Return the solver's theta and the loss; None if the rows need their own problem."""
        weights, p = rows.weights, len(self.problem.table.observed)
        total = len(rows) if weights is None else weights.sum()
        for group, term in enumerate(self.problem.terms):
            assert isinstance(term, Likelihood)
            part = rows.of_group(group)
            # Second moments about the first sample's means give the same loss as about these.
            values = np.empty((len(part), p + 1), order="F")
            np.subtract(part.values[:, :p], self.problem.means[group], out=values[:, :p])
            values[:, p] = 1
            second = values.T @ (values if part.weights is None else values * part.weights[:, None])
            if abs(second[p, p] / total - self.shares[group]) > _SAME_SHARE:
                return None
            second /= second[p, p]
            factor, failed = lapack.dpotrf(second)
            pivots = factor.diagonal()
            if failed or not (pivots**2 > _NEARLY_SINGULAR * second.diagonal()).all():
                return None
            term.set_moments(second, 2 * np.log(pivots).sum() + p + 1)
        found = self.solver.walk(self.penalties, self.start.theta, *_ONE_POINT, restart=False)
        if found.outcome[0] != Outcome.CONVERGED or (found.theta[0] < self.clear_of_floors).any():
            return None
        return found.theta[0], found.loss[0]
