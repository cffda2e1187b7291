"""The count of the sample moments, less that of the parameters."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.implied._common import ArbitraryDirections
from skpsem.inference._fit import Fit
from skpsem.inference._identification import FLAT, binding_jacobian
from skpsem.inference._kernels.counts import count_marks
from skpsem.inference.blocks._groups import GroupBlocks
from skpsem.inference.blocks._low_rank import inner, is_finite
from skpsem.inference.blocks._subspace import BlockSubspace
from skpsem.model._constraints import Functions, general_constraints, slack
from skpsem.moments._layout import MomentLayout, count_positions
from skpsem.optimize._problem import Problem
from skpsem.penalties._distinct import DistinctValues
from skpsem.penalties._penalties import PenaltyAt

_DEPENDENT = 1e-8  # a singular value of constraints' gradients, each of norm 1
_INDEFINITE = 1e-6  # a negative eigenvalue on a unit diagonal that the solver's tol cannot explain


def count_moments(fit: Fit) -> int:
    """The sample moments that the model must account for."""
    if fit.table.has_levels:
        return sum(_count_by_level(fit))
    p = fit.table.n_modelled
    count = count_positions(p, fit.sample.coding.n_categories)
    q, groups = len(fit.sample.coding.covariates), fit.sample.groups
    if fit.sample.lacks is not None:
        layout = MomentLayout(fit.sample.coding)
        exist = (
            ~layout.is_lacking(g) & (layout.of_covariates | ~layout.is_unweighed(g)) for g in groups
        )
        return sum(int(marks.sum()) for marks in exist)
    count -= q * (q + 3) // 2 * fit.table.schema.omits_covariates
    # No outcome has a slope of its own on a covariate that repeats the others.
    n_repeated = (p - q) * sum(group.n_dependent for group in groups)
    # A column that a group was not given has neither a mean nor a variance there.
    n_absent = _count_absent_columns(fit)
    return count * fit.table.n_groups - count_unobserved_pairs(fit) - 2 * n_absent - n_repeated


def _count_by_level(fit: Fit) -> tuple[int, int]:
    """Count the moments within and between clusters. A column's mean is at its highest level."""
    table, p = fit.table, fit.table.n_modelled
    counts = sum(np.tril(group.is_observed).sum(axis=1) for group in fit.sample.groups)
    counts += table.n_groups * (table.mean_holder == np.arange(p))
    within, between = np.bincount(table.is_between[:p], counts).astype(int).tolist()
    return within, between


def count_unobserved_pairs(fit: Fit) -> int:
    """The covariances that no row of their group has both columns of."""
    if fit.table.has_levels:
        is_between = fit.table.is_between[: fit.table.n_modelled]
        is_pair = np.triu(is_between == is_between[:, None], 1)
        return sum(int((is_pair & ~group.is_observed).sum()) for group in fit.sample.groups)
    p, groups = fit.table.n_modelled, fit.sample.groups
    return sum(count_pairs(~g.is_observed[:p, :p]) for g in groups if g.gaps is not None)


def count_pairs(marks: Bools) -> int:
    """Count the marks below the diagonal of a symmetric matrix."""
    return int(np.count_nonzero(marks) - np.count_nonzero(marks.diagonal())) // 2


def _count_absent_columns(fit: Fit) -> int:
    p, groups = fit.table.n_modelled, fit.sample.groups
    gapped = (group for group in groups if group.gaps is not None)
    return sum(p - int(np.count_nonzero(group.is_observed.diagonal()[:p])) for group in gapped)


def _may_leave_items_open(fit: Fit) -> bool:
    """Tell whether empty categories leave some item too few thresholds for its origin and scale."""
    marks = (marks for group in fit.sample.groups for marks in group.lacks)
    return any(own.any() and np.count_nonzero(~own) < 2 for own in marks)


def degrees_of_freedom(fit: Fit, problem: Problem) -> dict[str, np.ndarray]:
    """Return `df` and `n_nonzero` at each point of the path."""
    table, path = fit.table, fit.path
    is_counted = ~table.is_auxiliary[table.first_row]
    points = range(len(path.theta))
    if path.penalties.couplings is None:
        active = leads = ~fit.is_selectable | (path.theta != path.penalties.target)
    else:
        distinct = [fit.distinct_at(point) for point in points]
        active = np.array([one.active for one in distinct])
        leads = active & np.array([one.leader == np.arange(len(one.index)) for one in distinct])
    n_nonzero = count_marks(leads, is_counted) - np.count_nonzero(fit.is_uninformed)
    count = n_nonzero - float(sum(rotation.n_restrictions for rotation in table.rotations))
    if _count_absent_columns(fit) or _may_leave_items_open(fit):
        count -= _count_flat_directions(fit, active & is_counted & ~fit.is_uninformed)
    if table.has_common_values and "ridge" not in path.penalties.names_in_use:
        count -= ArbitraryDirections(table, path.theta, active).counts()
    if table.constraints:
        count -= [_equality_rank(fit, point) for point in points]
    if path.penalties.has_ridge:
        centred = problem.centring.to_solver(path.theta)
        count -= [_ridge_df_reduction(fit, problem, point, centred[point]) for point in points]
    df = count_moments(fit) - count
    if not table.has_levels:
        return {"df": df, "n_nonzero": n_nonzero}
    # A value that both levels share is known as well as those within clusters are.
    is_within = ~table.is_between_entry
    if path.penalties.couplings is not None:
        is_within = np.array([np.isin(one.index, one.index[is_within]) for one in distinct])
    n_between = np.count_nonzero(leads & ~is_within, axis=1)
    return {"df": df, "n_nonzero": n_nonzero, "df_between": _count_by_level(fit)[1] - n_between}


def _equality_rank(fit: Fit, point: int) -> int:
    """Count the distinct values that the equality constraints determine."""
    table, distinct = fit.table, fit.distinct_at(point)
    equalities = [slack(c) for c in general_constraints(table) if c.operator == "=="]
    if not equalities or not distinct.count:
        return 0
    jacobian = np.nan_to_num(Functions(table, equalities).full_jacobian(fit.path.theta[point]))
    jacobian = distinct.sum_entries(jacobian * fit.unit[distinct.leader])
    norms = np.linalg.norm(jacobian, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(jacobian / np.where(norms > 0, norms, 1), tol=_DEPENDENT))


def _ridge_df_reduction(fit: Fit, problem: Problem, point: int, theta: Floats) -> float:
    """Return the count of parameters less tr((H + R'')^-1 H)."""
    distinct = fit.distinct_at(point)
    chosen = distinct.active & ~problem.is_known
    if (blocks := GroupBlocks(fit, problem, chosen)).owner is not None:
        return _ridge_df_by_blocks(blocks, fit.path.penalty_at(point), theta)
    within = DistinctValues(
        np.unique(distinct.index[chosen], return_inverse=True)[1], theta[chosen]
    )

    def over_values(matrix: Floats) -> Floats:
        return within.sum_entries(within.sum_entries(matrix).T)

    ridge = over_values(fit.path.penalty_at(point).add_ridge(np.zeros((chosen.sum(),) * 2), chosen))
    if not ridge.any():
        return 0.0
    for exact in True, False:
        matrix = over_values(problem.objective.curvature(theta, chosen, exact=exact)) + ridge
        if not np.isfinite(matrix).all():
            return np.nan
        scale = np.outer(*[np.sqrt(np.abs(np.diag(matrix)) + 1e-300)] * 2)
        sizes, axes = np.linalg.eigh(matrix / scale)
        # Away from a minimum, or under constraints, the Hessian need not be definite.
        if sizes[0] > -_INDEFINITE:
            break
    axes, sizes = axes[:, sizes > FLAT], sizes[sizes > FLAT]
    return float(np.vdot(axes / sizes, (ridge / scale) @ axes))


def _ridge_df_by_blocks(blocks: GroupBlocks, penalty: PenaltyAt, theta: Floats) -> float:
    if penalty.ridge is None:
        return 0.0
    for exact in True, False:
        matrix = blocks.with_ridge(blocks.curvature(theta, exact), penalty)
        if not is_finite(matrix):
            return np.nan
        subspace = blocks.subspace(matrix, np.zeros((0, len(theta))))
        assert isinstance(subspace, BlockSubspace)
        if subspace.least_curvature > -_INDEFINITE:
            break
    return inner(subspace.invert(matrix)[0], blocks.ridge(penalty))


def _count_flat_directions(fit: Fit, counted: Bools) -> list[int]:
    """By point, the directions among the `counted` entries that the observed cells leave open."""
    problem, counts = Problem(fit.table, fit.sample, fit.method, "centred"), []
    for point, theta in enumerate(problem.centring.to_solver(fit.path.theta)):
        blocks = GroupBlocks(fit, problem, counted[point])
        fisher = blocks.with_ridge(blocks.curvature(theta, False), fit.path.penalty_at(point))
        restrictions = binding_jacobian(replace(fit, index=point))
        counts.append(blocks.subspace(fisher, restrictions).n_flat if is_finite(fisher) else 0)
    return counts
