"""Starting values of the intercepts, given the paths."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from skpsem._matrices import positive_sd
from skpsem._typing import Floats, Ints
from skpsem.implied._moments import implied_groups
from skpsem.optimize._problem import Problem

_MOST_DENSE = 100_000  # cells of the design; most of those of many groups are zero


def with_means(problem: Problem, theta: Floats, unit: Floats) -> Floats:
    """Fit the intercepts by least squares, given the paths."""
    centring, table = problem.centring, problem.centring.table
    if centring.is_dropped:
        return theta
    first, p = table.first_row, len(table.observed)
    is_open = table.is_intercept[first] & ~table.is_penalized
    # A given start is that of the model's intercept, which the centred one need not be near.
    entries = np.flatnonzero(is_open & (np.isnan(table.value[first]) | centring.shift.any()))
    if not len(entries):
        return theta
    theta, position = theta.copy(), np.full(len(theta) + 1, -1)
    theta[entries], position[entries] = 0, np.arange(len(entries))
    designs, columns, misfits = [], [], []
    if table.covariate_means:
        table = replace(table, covariate_means=tuple(problem.centres[:, table.is_covariate]))
    for group, implied in enumerate(implied_groups(table, theta)):
        rows = centring.rows[group]
        drawn = position[[table.index[rows], table.base_index[rows]]]
        columns.append(np.unique(drawn[drawn >= 0]))
        moved = (drawn[:, :, None] == columns[-1]).sum(axis=0) * unit[entries[columns[-1]]]
        sd = positive_sd(problem.sample.groups[group].variances[:p])
        sd = np.hypot(sd, table.summed_means(sd) - sd)
        designs.append(table.summed_means(implied.propagate(moved)[:p]) / sd[:, None])
        misfits.append(table.summed_means(problem.centres[group] - implied.mean[:p]) / sd)
    theta[entries] = unit[entries] * _least_squares(designs, columns, misfits, len(entries))
    return theta


def _least_squares(
    designs: list[Floats], columns: list[Ints], targets: list[Floats], size: int
) -> Floats:
    """Return the shortest solution, given each group's rows of the design in its `columns`."""
    target = np.concatenate(targets)
    if len(designs) == 1 or len(target) * size <= _MOST_DENSE:
        stacked = np.zeros((len(designs), len(targets[0]), size))
        for rows, design, at in zip(stacked, designs, columns, strict=True):
            rows[:, at] = design
        return np.asarray(np.linalg.lstsq(stacked.reshape(-1, size), target, rcond=None)[0], float)
    gather = sparse.eye_array(size, format="csr")[np.concatenate(columns)]
    return lsmr(sparse.block_diag(designs) @ gather, target, atol=1e-14, btol=1e-14, maxiter=500)[0]
