"""Degrees of freedom and information criteria along the path."""

from dataclasses import replace
from math import log, pi

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.infer._fit import Fit
from skpsem.infer._identification import Subspace, binding_jacobian
from skpsem.solve._constraints import equality_rank
from skpsem.solve._kernels.penalty import PenaltyKind
from skpsem.solve._problem import Problem

CRITERIA = ("aic", "aic3", "caic", "bic", "abic", "hbic", "ebic")
ROBUST_CRITERIA = tuple(f"r{name}" for name in CRITERIA)
SELECTORS = (*CRITERIA, *ROBUST_CRITERIA, "cv")


def count_moments(fit: Fit) -> int:
    """The sample moments that the model must account for."""
    p, levels = fit.table.n_modelled, fit.sample.coding.n_categories
    count = p * (p + 3) // 2 + int((levels[levels > 0] - 3).sum())
    # A column that a group was not given has neither a mean nor a variance there.
    n_absent = _count_absent_columns(fit)
    return count * fit.table.n_groups - count_unobserved_pairs(fit) - 2 * n_absent


def count_unobserved_pairs(fit: Fit) -> int:
    """The covariances that no row of their group has both columns of."""
    p, groups = fit.table.n_modelled, fit.sample.groups
    return sum(int(np.triu(~g.is_observed[:p, :p], 1).sum()) for g in groups if g.gaps is not None)


def _count_absent_columns(fit: Fit) -> int:
    p, groups = fit.table.n_modelled, fit.sample.groups
    return sum(int((~g.is_observed.diagonal()[:p]).sum()) for g in groups if g.gaps is not None)


def plain_measures(fit: Fit, problem: Problem) -> dict[str, np.ndarray]:
    table, path = fit.table, fit.path
    is_reported = table.is_reported[table.first_row]
    active = ~fit.is_selectable | (path.theta != 0)
    n_nonzero = np.count_nonzero(active & is_reported, axis=1)
    count = n_nonzero.astype(float)
    if _count_absent_columns(fit):
        count -= _count_flat_directions(fit, active & is_reported)
    if table.constraints:
        pairs = zip(path.theta, active, strict=True)
        count -= [equality_rank(table, theta, on, fit.unit) for theta, on in pairs]
    if path.penalties.has(PenaltyKind.RIDGE, PenaltyKind.ELASTIC_NET).any():
        centred = problem.centring.to_solver(path.theta)
        count -= [
            _shrunk_away(problem, centred[point], active[point], path.penalty_at(point).ridge)
            for point in range(len(centred))
        ]
    df = count_moments(fit) - count
    return {"df": df, "n_nonzero": n_nonzero} | criteria(fit, df, CRITERIA)


def criteria(fit: Fit, df: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    n = fit.sample.n
    guard = 2 * fit.choice.ebic_gamma * log(max(fit.is_selectable.sum(), 1))
    costs = 2, 3, 1 + log(n), log(n), log((n + 2) / 24), log(n / (2 * pi)), log(n) + guard
    return {name: fit.path.loss - c * df / n for name, c in zip(names, costs, strict=True)}


def _shrunk_away(problem: Problem, theta: Floats, active: Bools, ridge: Floats) -> float:
    """The count of parameters less tr((H + R'')^-1 H)."""
    chosen = active & ~problem.is_known
    if not ridge[chosen].any():
        return 0.0
    for exact in True, False:
        matrix = problem.objective.curvature(theta, chosen, exact=exact) + np.diag(ridge[chosen])
        scale = np.abs(np.diag(matrix)) + 1e-300
        if not np.isfinite(matrix).all():
            return np.nan
        sizes, axes = np.linalg.eigh(matrix / np.sqrt(np.outer(scale, scale)))
        # Away from a minimum, or under constraints, the Hessian need not be definite.
        if sizes[0] > -1e-6:
            break
    is_kept = sizes > 1e-10
    return float((ridge[chosen] / scale) @ (axes[:, is_kept] ** 2 / sizes[is_kept]).sum(axis=1))


def _count_flat_directions(fit: Fit, counted: Bools) -> list[int]:
    """By point, the directions among the `counted` entries that the observed cells leave open."""
    problem, counts = Problem(fit.table, fit.sample, fit.loss, "centred"), []
    for point, theta in enumerate(problem.centring.to_solver(fit.path.theta)):
        chosen = counted[point]
        fisher = problem.objective.curvature(theta, chosen, exact=False)
        fisher.flat[:: len(fisher) + 1] += fit.path.penalty_at(point).ridge[chosen]
        if not np.isfinite(fisher).all():
            counts.append(0)
            continue
        restrictions = binding_jacobian(replace(fit, index=point))[:, chosen]
        bases = [
            Subspace(matrix, fit.unit[chosen], restrictions).basis
            for matrix in (np.diag(fit.unit[chosen] ** -2.0), fisher)
        ]
        n_free, n_determined = (len(fisher) if b is None else b.shape[1] for b in bases)
        counts.append(n_free - n_determined)
    return counts
