"""The solvers by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skpsem._limits import check_limit
from skpsem._typing import Floats, Ints
from skpsem.exceptions import ModelError, OptionError
from skpsem.methods._kernels.factor import FactorLikelihood
from skpsem.methods._kernels.objective import Objective, Shifted
from skpsem.model._table import Kind
from skpsem.optimize._problem import Problem
from skpsem.optimize.solvers._arrow import find_arrow
from skpsem.optimize.solvers._ecm import entries_of, make_ecm
from skpsem.optimize.solvers._kernels.bfgs import Bfgs
from skpsem.optimize.solvers._kernels.coupled import CoupledNewton
from skpsem.optimize.solvers._kernels.gradient import GradientDescent
from skpsem.optimize.solvers._kernels.newton import ALWAYS_DENSE, Newton
from skpsem.optimize.solvers._kernels.preconditioner import FactorPreconditioner
from skpsem.optimize.solvers._kernels.separable import Separable
from skpsem.optimize.solvers._kernels.solver import Solver
from skpsem.penalties._penalties import Penalties

SOLVERS = ("auto", "newton", "fisher", "bfgs", "gd", "ecm", "snlls")
# Conjugate gradients overtake a factorization at about this many working parameters.
_DENSE = 400
Box = tuple[Floats, Floats, Floats, Floats]  # lower, upper, gradient scale, typical curvature


@dataclass(frozen=True)
class SolverOptions:
    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int = 500
    seed: int = 0


class AboutTargets:
    """A solver whose penalty shrinks toward zero, run on theta less the targets."""

    def __init__(self, make: Callable[[Box], Solver], box: Box, target: Floats) -> None:
        self._box, self._target = box, target
        self._shifted = box[0].copy(), box[1].copy(), box[2], box[3]
        self.kernel = make(self._shifted)

    def walk(
        self,
        theta: Floats,
        lam: Floats,
        delta: Floats,
        parent: Ints,
        tick: Callable[[], object] | None = None,
        known: tuple[Floats, Ints] | None = None,
        afresh: bool = False,
    ) -> tuple[Floats, Floats, Ints]:
        for shifted, bound in zip(self._shifted[:2], self._box[:2], strict=True):
            shifted[:] = bound - self._target
        known = known and (known[0] - self._target, known[1])
        estimates, measures, counts = self.kernel.walk(
            theta - self._target, lam, delta, parent, tick, known, afresh
        )
        thetas = estimates + self._target
        for shifted, bound in zip(self._shifted[:2], self._box[:2], strict=True):
            thetas = np.where(estimates == shifted, bound, thetas)  # so that bounds are exact
        return thetas, measures, counts


def make_solver(
    options: SolverOptions, problem: Problem, objective: Objective, penalties: Penalties, box: Box
) -> Solver | AboutTargets:
    """Make a solver. `objective` is the problem's, plus the terms of any constraints and guards."""
    name, limits = options.solver, (options.tol, options.max_iter)
    if penalties.couplings is not None:
        if name not in ("auto", "newton", "fisher"):
            raise OptionError(
                f"solver={name!r} treats the penalty one parameter at a time, so it cannot keep a "
                "group whole or parameters fused. Use solver='auto' or 'fisher'."
            )
        what = "parameters under a penalty on groups or differences"
        check_limit(what, penalties.n_parameters, "Fit a smaller model.", ModelError)
        return CoupledNewton(objective, penalties.kernel(), box, *limits, name != "fisher")
    make = partial(_make_separable, options, problem, objective, penalties)
    return (
        AboutTargets(make, box, penalties.target)
        if np.count_nonzero(penalties.target)
        else make(box)
    )


def _make_separable(
    options: SolverOptions, problem: Problem, objective: Objective, penalties: Penalties, box: Box
) -> Solver:
    name, origin = options.solver, penalties.target
    arrow = find_arrow(objective, problem.table)
    if np.count_nonzero(origin):
        objective = Objective([Shifted(term, origin) for term in objective.terms], len(origin))
    shared = objective, penalties.kernel(), box, options.tol, options.max_iter
    solver: Solver
    if name == "bfgs":
        solver = Bfgs(*shared)
    elif name == "gd":
        solver = GradientDescent(*shared)
    elif name == "ecm":
        solver = make_ecm(problem, origin, *shared)
    elif name == "snlls":
        multiplies = np.isin(problem.table.kind, (Kind.PATH, Kind.SCALE))
        solver = Separable(*shared, ~entries_of(problem.table, multiplies))
    else:
        dense_limit = max(_DENSE, 2 * len(problem.table.variables))
        cost, preconditioner = np.inf, None
        if len(origin) > ALWAYS_DENSE and (term := _factor_term(problem)):
            cost, preconditioner = _product_cost(term), FactorPreconditioner(len(origin), term)
        solver = Newton(*shared, name != "fisher", dense_limit, arrow, cost, preconditioner)
        # The Hessian of least squares lacks the scale factors' curvature, so it is no better guide.
        solver.may_shift &= not problem.sample.coding.has_ordinal
    return solver


def _factor_term(problem: Problem) -> FactorLikelihood | None:
    """The loss, if it is the likelihood of one group's factor model."""
    first, *others = problem.terms
    return first if isinstance(first, FactorLikelihood) and not others else None


def _product_cost(term: FactorLikelihood) -> float:
    """The operations in a product with the Hessian, roughly."""
    p, k = term.ram.n_observed, term.ram.n_sources
    return 40 * p * k * k + 5 * (k + 1) * p * p + 300 * (term.ram.n_cells + 250)
