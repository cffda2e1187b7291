"""What a user must hear about the chosen point."""

import numpy as np
from scipy.linalg import lapack
from sklearn.exceptions import ConvergenceWarning

from skpsem._matrices import to_correlation
from skpsem._messages import listing, warn
from skpsem.exceptions import (
    DataWarning,
    GridWarning,
    IdentificationWarning,
    ImproperSolutionWarning,
)
from skpsem.infer._criteria import count_unobserved_pairs
from skpsem.infer._fit import Fit
from skpsem.infer._identification import Subspace, binding_jacobian
from skpsem.model._table import Status
from skpsem.solve._problem import Problem

_VARIANCE_RATIO = 100


def warn_of_path(fit: Fit) -> None:
    """Once for each fit."""
    path, method = fit.path, fit.request.method
    n_failed = int((~path.converged).sum())
    if n_failed and path.converged[fit.index]:
        warn(
            f"{n_failed} of the path's {len(path.loss)} points did not converge within max_iter="
            f"{method.max_iter}, and were left out of the selection; see path_['converged'].",
            ConvergenceWarning,
        )
    _warn_of_units(fit)
    is_smallest = (path.lam[fit.index] == path.lam.min(axis=0)) & (path.lam[fit.index] > 0)
    if (is_smallest & (path.lam[fit.index] < path.lam.max(axis=0))).any():
        warn(
            f"{fit.choice.selector!r} chose the smallest lam of the grid, "
            f"{path.lam[fit.index][is_smallest][0]:.3g}, so a smaller one may be better. Pass lam= "
            "with smaller values.",
            GridWarning,
        )


def warn_of_point(fit: Fit, problem: Problem) -> None:
    """Whenever a point is chosen."""
    path, method = fit.path, fit.request.method
    if not path.converged[fit.index]:
        warn(
            f"The fit did not converge: the largest gradient is {path.max_gradient[fit.index]:.2g} "
            f"after {path.n_iter[fit.index]} iterations (tol={method.tol:g}, max_iter="
            f"{method.max_iter}). The estimates are the last iterate. Check that the model is "
            "identified and suits the data, give start() values, or raise max_iter.",
            ConvergenceWarning,
        )
    if names := undetermined(fit, problem):
        warn(
            f"The selected model is not identified: other values of {listing(names, 30)} fit "
            "equally well. Fix or penalize some of them; a factor needs a fixed loading or "
            "variance, and enough indicators.",
            IdentificationWarning,
        )
    if problems := improprieties(fit):
        warn(
            f"The solution is improper: {'; '.join(problems)}. The model may be misspecified, or "
            "the sample too small for it.",
            ImproperSolutionWarning,
        )


def undetermined(fit: Fit, problem: Problem) -> list[str]:
    """The active parameters along which the loss is flat."""
    if count_unobserved_pairs(fit):
        problem = Problem(fit.table, fit.sample, fit.loss, "centred")
    chosen = fit.active & ~problem.is_known
    theta = problem.centring.to_solver(fit.theta[None])[0]
    fisher = problem.objective.curvature(theta, chosen, exact=False)
    if not np.isfinite(fisher).all():
        return []
    fisher.flat[:: len(fisher) + 1] += fit.path.penalty_at(fit.index).ridge[chosen]
    subspace = Subspace(fisher, fit.unit[chosen], binding_jacobian(fit)[:, chosen])
    chosen[chosen] = subspace.is_undetermined
    return fit.table.names_of(chosen)


def improprieties(fit: Fit) -> list[str]:
    table, sd = fit.table, fit.path.sd
    rows = np.flatnonzero(table.is_variance & table.is_reported)
    phi = [implied.residual_cov for implied in fit.implied]
    variances = np.array([np.diag(matrix) for matrix in phi])[table.group[rows], table.left[rows]]
    floors = table.min_variance * (
        sd[table.left[rows]] ** 2 if table.min_variance_is_relative else 1
    )
    is_estimated = (table.index[rows] >= 0) | (table.base[rows] >= 0)
    is_estimated &= table.status[rows] != Status.DERIVED
    at_floor = is_estimated & (variances <= floors + 1e-7 * sd[table.left[rows]] ** 2)

    beyond, indefinite = [], []
    for group, matrix in enumerate(phi):
        suffix = f"/{table.schema.groups[group]}" if table.schema.groups else ""
        covaries = (np.count_nonzero(matrix, axis=0) > 1) & (np.diag(matrix) > 0)
        covaries[table.n_modelled : len(table.observed)] = False
        block = matrix[covaries][:, covaries]
        if len(block) > 1 and lapack.dpotrf(block - 1e-9 * np.diag(np.diag(block)))[1]:
            names = np.array(table.variables)[covaries]
            correlation = to_correlation(block)
            pairs = np.argwhere(np.triu(np.abs(correlation) > 1 - 1e-9, 1))
            beyond += [f"{names[i]}<->{names[j]}{suffix}" for i, j in pairs]
            sizes, axes = np.linalg.eigh(correlation)
            if not len(pairs) and sizes[0] < -1e-8:
                indefinite += [name + suffix for name in names[np.abs(axes[:, 0]) > 0.1]]
    found = {
        "a negative variance in {}": [table.names[row] for row in rows[variances < 0]],
        "a variance at its lower bound in {}": [
            table.names[row] for row in rows[at_floor & (variances >= 0)]
        ],
        "a correlation at or past 1 in {}": beyond,
        "covariances among {} that are not positive definite": indefinite,
    }
    return [text.format(listing(names)) for text, names in found.items() if names]


def _warn_of_units(fit: Fit) -> None:
    table = fit.table
    if fit.request.standardize or not fit.path.penalties.kind.any():
        return
    rows = table.first_row[fit.path.penalties.kind != 0]
    columns = np.unique(np.append(table.left[rows], table.other_variable[rows]))
    columns = columns[(columns >= 0) & (columns < table.n_modelled)]
    variances = fit.path.sd[columns] ** 2
    if len(columns) and variances.max() > _VARIANCE_RATIO * variances.min():
        large, small = (
            table.observed[columns[at]] for at in (variances.argmax(), variances.argmin())
        )
        warn(
            f"The variance of {large!r} is {variances.max() / variances.min():,.0f} times that of "
            f"{small!r}, so the columns' units decide much of what the penalty selects. Set "
            "standardize=True.",
            DataWarning,
        )
