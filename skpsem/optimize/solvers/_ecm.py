"""A problem as the ECM kernel takes it: each group with its factors as columns."""

from itertools import compress

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.implied._cells import Cells
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.objective import Objective, Shifted
from skpsem.model._table import Kind, ParameterTable
from skpsem.optimize._problem import Problem
from skpsem.optimize.constraints._kernels.guards import Guard
from skpsem.optimize.solvers._kernels.complete import CompleteLikelihood
from skpsem.optimize.solvers._kernels.conditional import ConditionalFitting
from skpsem.optimize.solvers._kernels.ecm import Ecm
from skpsem.penalties._kernel import Penalty


def make_ecm(
    problem: Problem,
    origin: Floats,
    objective: Objective,
    penalty: Penalty,
    box: tuple[Floats, Floats, Floats, Floats],
    tol: float,
    max_iter: int,
) -> Ecm:
    """Make the ECM solver, for an `objective` that is a function of theta less `origin`."""
    _check_defined(problem)
    table, n = problem.table, problem.table.n_parameters
    constraints = objective.terms[len(problem.terms) :]
    is_constrained = _may_be_constrained(table) & bool(constraints)
    for term in constraints:
        if isinstance(guard := term.term if isinstance(term, Shifted) else term, Guard):
            is_constrained[guard.entries] = True
    uses = np.bincount(np.concatenate([cells.links[2] for cells in problem.cells]), minlength=n)
    is_own = (uses == 1) & ~is_constrained
    groups = [
        ConditionalFitting(_complete_term(problem, group, origin), _own_entries(cells, is_own), box)
        for group, cells in enumerate(problem.cells)
    ]
    complete = Objective([*(group.term for group in groups), *constraints], n)
    is_covariance = table.is_covariance
    # A constraint between the blocks would stop both, unless one step moves all that it binds.
    blocks = entries_of(table, ~is_covariance), entries_of(table, is_covariance) | is_constrained
    return Ecm(objective, penalty, box, tol, max_iter, complete, groups, blocks)


def entries_of(table: ParameterTable, rows: Bools) -> Bools:
    """The entries of theta that any of the marked rows draws on."""
    return np.isin(np.arange(table.n_parameters), table.index[rows])


def _check_defined(problem: Problem) -> None:
    table = problem.table
    if not problem.method.is_likelihood:
        raise OptionError(
            "solver='ecm' maximizes a likelihood, so it needs loss='ml' and continuous columns. "
            "For least squares use solver='snlls' or 'auto'."
        )
    if table.schema.is_conditional:
        raise OptionError(
            "solver='ecm' works on the moments of all columns, and this fit takes the covariates "
            "as given. Use solver='auto'."
        )
    is_free = table.is_estimated
    varies = table.is_variance & (is_free | (table.fixed_totals > 0))
    is_exact = np.bincount(table.left[varies], minlength=len(table.variables)) < table.n_groups
    if is_exact.any():
        names = table.observed + table.factors
        raise OptionError(
            "solver='ecm' needs a positive residual variance for every variable, or the complete "
            f"data have no likelihood; {listing(compress(names, is_exact))} can have "
            "none in this model. Use solver='auto'."
        )


def _may_be_constrained(table: ParameterTable) -> Bools:
    """Constraints are on labels, and on the sum of a variance and its increment."""
    is_sum = table.is_variance & (table.schema.reference >= 0)
    return entries_of(table, is_sum | (np.array(table.label) != ""))


def _size(cells: Cells) -> int:
    return cells.n_observed + len(cells.table.latent)


def _complete_term(problem: Problem, group: int, origin: Floats) -> CompleteLikelihood:
    """The constant, where there is one, follows the factors."""
    cells, p = problem.cells[group], len(problem.table.observed)
    size, is_intercept = _size(cells), cells.kind == Kind.INTERCEPT
    kind = np.where(is_intercept, Kind.PATH, cells.kind).astype(np.intc)
    right = np.where(is_intercept, size - 1, cells.right).astype(np.intc)
    centre = None if cells.centre is None else np.pad(cells.centre, (0, size - p))
    ram = Ram(kind, cells.left.astype(np.intc), right, size, size, centre)
    seen = np.append(np.arange(p), size - 1)[: cells.n_observed].astype(np.intc)
    offset, cell, entry = cells.links
    links = offset + np.bincount(cell, origin[entry], len(offset)), cell, entry
    return CompleteLikelihood(ram, links, problem.terms[group], seen)


def _own_entries(cells: Cells, is_own: Bools) -> Ints:
    """By cell of Phi, the marked entry of theta that moves it, or -1."""
    _, cell, entry = cells.links
    is_kept = is_own[entry] & (cells.kind[cell] == Kind.COVARIANCE)
    left, right = cells.left[cell[is_kept]], cells.right[cell[is_kept]]
    entries = np.full((_size(cells), _size(cells)), -1, dtype=np.intc)
    entries[left, right] = entries[right, left] = entry[is_kept]
    return entries
