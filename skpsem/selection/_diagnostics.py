"""What a user must hear about the chosen point."""

from collections.abc import Mapping

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import listing, warn
from skpsem.exceptions import (
    DataWarning,
    GridWarning,
    IdentificationWarning,
    ImproperSolutionWarning,
    ModelWarning,
)
from skpsem.implied._moments import implied_groups
from skpsem.implied.rotation._rotate import unconverged
from skpsem.inference._degrees_of_freedom import count_unobserved_pairs
from skpsem.inference._fit import Fit
from skpsem.inference._identification import binding_jacobian
from skpsem.inference._margins import warn_of_shifted_margins
from skpsem.inference._point import Analysis
from skpsem.inference.blocks._groups import GroupBlocks
from skpsem.inference.blocks._low_rank import is_finite
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._kernels.minima import is_far_out
from skpsem.optimize.path._turning import falling_variances, most_steps
from skpsem.selection._anchors import NEAR_ZERO, lost_anchors
from skpsem.selection._choice import faults_at, passed_over
from skpsem.selection._clustering import warn_of_clusters
from skpsem.selection._reference_group import (
    warn_of_anchors,
    warn_of_fixed_scales,
    warn_of_freed_origins,
)

_VARIANCE_RATIO = 100


def warn_of_path(fit: Fit) -> None:
    """Once for each fit."""
    path = fit.path
    warn_of_freed_origins(fit)
    warn_of_failed_points(fit)
    if fit.choice.selector == "cv" and fit.sample.coding.covariates:
        sparsest = path.theta[path.lam.sum(axis=1).argmax()]  # its slopes misfit most
        warn_of_shifted_margins(fit.sample, implied_groups(fit.table, sparsest))
    _warn_of_units(fit)
    _warn_of_greed(fit)
    warn_of_fixed_scales(fit)
    _warn_of_smallest_lam(fit)


def warn_of_failed_points(fit: Fit) -> None:
    path, options = fit.path, fit.request.options
    n_failed = np.count_nonzero(~path.converged)
    if n_failed and path.converged[fit.index]:
        warn(
            f"{n_failed} of the path's {len(path.loss)} points did not converge within max_iter="
            f"{options.max_iter}, and were left out of the selection; see path_['converged'].",
            ConvergenceWarning,
        )


def _warn_of_smallest_lam(fit: Fit) -> None:
    grid, chosen = fit.path.lam, fit.path.lam[fit.index]
    if len(grid) == 1 or (len(chosen) == 1 and np.count_nonzero(grid < chosen)):
        return
    is_smallest = (chosen == grid.min(axis=0)) & (chosen > 0)
    if (is_smallest & (chosen < grid.max(axis=0))).any() and not _has_turned(fit):
        warn(
            f"{fit.choice.selector!r} chose the smallest lam of the grid, "
            f"{chosen[is_smallest][0]:.3g}, so a smaller one may be better. Pass lam= "
            "with smaller values.",
            GridWarning,
        )


def _warn_of_greed(fit: Fit) -> None:
    if not fit.is_stepwise or not falling_variances(fit.table, fit.sample).any():
        return
    if fit.index == most_steps(fit.sample, fit.request.penalty):
        warn(
            f"{fit.choice.selector!r} chose the last of the {fit.index} steps that these rows "
            "allow. Among so many covariates, some always seem to help. Use selector='ebic' with "
            "ebic_gamma=1, or selector='cv'.",
            GridWarning,
        )


def _has_turned(fit: Fit) -> bool:
    """Tell whether the path ended before its grid did, as no smaller lam has a minimum."""
    path, lam = fit.path, fit.request.grid.lam
    if not falling_variances(fit.table, fit.sample).any():
        return False
    if lam is None or isinstance(lam, Mapping):
        return True
    return bool(path.lam[fit.index].min() > np.min(lam))


def warn_of_point(fit: Fit, problem: Problem) -> None:
    """Whenever a point is chosen."""
    path = fit.path
    if not path.converged[fit.index]:
        _warn_of_no_minimum(fit, problem)
    elif fit.table.rotations:
        _warn_of_rotations(fit)
    if (better := passed_over(fit)) is not None:
        faults = [fault.format(listing(names)) for fault, names in faults_at(fit, better).items()]
        warn(
            f"Row {better} of path_ is much better by {fit.choice.selector!r} than the chosen "
            f"point, but was passed over, as it has {'; '.join(faults)}. The model may be "
            "misspecified. To see that point, pass its lam and delta, or its step, to select().",
            GridWarning,
        )
    if path.at_scale_limit is not None and (held := path.at_scale_limit[fit.index]) >= 0:
        warn(
            f"The penalty would be escaped by rescaling {fit.table.variables[held]!r}, so its "
            "scale is held near that in the fit without the penalized parameters, which biases "
            "its variance and paths. Scale it by a strong item's loading in every group, or "
            "refit selected_model() without a penalty.",
            ModelWarning,
        )
    if names := problem.centring.basis.ill_conditioned:
        warn(
            f"The fixed loadings of {listing(names)} are far from zero for their spread, as "
            "calendar years are, and this model fixes, bounds or penalizes something at that "
            "distant origin. Its estimates and errors are unreliable. Count time from an "
            "occasion within the study.",
            ModelWarning,
        )
    if names := undetermined(fit, problem):
        warn(
            f"The selected model is not identified: other values of {listing(names, 30)} fit "
            "equally well. Fix or penalize some of them; a factor needs a fixed loading or "
            "variance, and enough indicators.",
            IdentificationWarning,
        )
    if path.converged[fit.index] and (names := lost_anchors(fit)):
        warn(
            f"These anchors' standardized loadings are below {NEAR_ZERO:g}: {listing(names)}. An "
            "anchor near zero does not hold its factor in place, so the factor may not mean what "
            "its name says. Drop such an item from the factor's anchors, or make it an anchor of "
            "the factor that it does load on.",
            ModelWarning,
        )
    warn_of_anchors(fit)
    warn_of_clusters(fit)
    if problems := improprieties(fit):
        warn(
            f"The solution is improper: {'; '.join(problems)}. The model may be misspecified, or "
            "the sample too small for it.",
            ImproperSolutionWarning,
        )


def undetermined(fit: Fit, problem: Problem) -> list[str]:
    """The active parameters along which the loss is flat."""
    if decorrelated := Analysis(fit).decorrelated:
        fit = decorrelated[0].fit
        problem = Problem(fit.table, fit.sample, fit.method)
    if count_unobserved_pairs(fit):
        problem = Problem(fit.table, fit.sample, fit.method, "centred")
    chosen = fit.active & ~problem.is_known & ~fit.is_uninformed
    theta = problem.centring.to_solver(fit.theta[None])[0]
    blocks = GroupBlocks(fit, problem, chosen)
    fisher = blocks.curvature(theta, False)
    if fit.path.penalties.has_ridge:
        fisher = blocks.with_ridge(fisher, fit.path.penalty_at(fit.index))
    if not is_finite(fisher):
        return []
    subspace = blocks.subspace(fisher, binding_jacobian(fit))
    if not subspace.n_flat:
        return []
    chosen[chosen] = subspace.is_undetermined
    return fit.table.names_of(chosen & fit.table.is_reported[fit.table.first_row])


def improprieties(fit: Fit) -> list[str]:
    """A phrase for each way in which the chosen point is improper."""
    return [fault.format(listing(names)) for fault, names in fit.faults.items()]


def _warn_of_no_minimum(fit: Fit, problem: Problem) -> None:
    path, options = fit.path, fit.request.options
    can_fall = fit.is_selectable.any() and falling_variances(fit.table, fit.sample).any()
    if can_fall and path.n_iter[fit.index] < options.max_iter:
        warn(
            "The fit did not converge: the covariates can fit an outcome exactly, and this penalty "
            "is too weak to keep its residual variance from falling to zero. The estimates are the "
            "last iterate. Raise lam, leave it to the automatic grid, or fix that variance.",
            ConvergenceWarning,
        )
        return
    theta = problem.centring.basis.to_solver(fit.theta)
    if (is_far := is_far_out(fit.table, theta, fit.unit, problem.is_known)).any():
        warn(
            f"The fit did not converge: the estimates of {listing(fit.table.names_of(is_far))} run "
            "off toward infinity while the loss barely falls, and no other start led to a lower "
            "minimum. The estimates are the last iterate. The data may not support a factor. Bound "
            "the variances with Model(min_variance=0), or simplify the model.",
            ConvergenceWarning,
        )
        return
    warn(
        f"The fit did not converge: the largest gradient is {path.max_gradient[fit.index]:.2g} "
        f"after {path.n_iter[fit.index]} iterations (tol={options.tol:g}, max_iter="
        f"{options.max_iter}). The estimates are the last iterate. Check that the model is "
        "identified and suits the data, give start() values, or raise max_iter.",
        ConvergenceWarning,
    )


def _warn_of_rotations(fit: Fit) -> None:
    for at in np.flatnonzero(unconverged(fit.table, fit.theta[None])[0]):
        rotation = fit.table.rotations[at]
        warn(
            f"The {rotation.method} rotation of the block {rotation.block!r} did not converge, so "
            "its loadings and their errors mean little; the fit is not affected. If it had few "
            "steps, raise rotation_args['max_iter']. If its factors merge, use an orthogonal "
            "rotation, or another criterion.",
            ConvergenceWarning,
        )


def _warn_of_units(fit: Fit) -> None:
    table = fit.table
    if fit.request.standardize or not np.count_nonzero(fit.path.penalties.kind):
        return
    sd = fit.path.sd[: table.n_modelled].tolist()
    if not max(sd) ** 2 > _VARIANCE_RATIO * min(sd) ** 2:  # then no part of the columns differs so
        return
    rows, is_involved = table.first_row[fit.is_selectable], np.zeros(len(fit.path.sd) + 1, bool)
    is_involved[table.left[rows]] = is_involved[table.other_variable[rows]] = True
    columns = is_involved[: table.n_modelled].nonzero()[0]
    variances = fit.path.sd[columns] ** 2
    if len(columns) and variances.max() > _VARIANCE_RATIO * variances.min():
        large, small = (
            table.observed[columns[at]] for at in (variances.argmax(), variances.argmin())
        )
        warn(
            f"The variance of {large!r} is {variances.max() / variances.min():,.0f} times that of "
            f"{small!r}, so the columns' units decide much of what the penalty selects. Set "
            f"standardize=True. If {large!r} is an id, keep it out of the model.",
            DataWarning,
        )
