"""Solve a model with `efa()` blocks in one rotation, which zeros identify."""

from dataclasses import replace

import numpy as np

from skpsem.exceptions import ModelError
from skpsem.implied.rotation._cells import rotated_factors
from skpsem.implied.rotation._checks import check_rotatable
from skpsem.implied.rotation._rotate import to_echelon
from skpsem.optimize._problem import Problem
from skpsem.optimize.starts._default import Start, find_start


def in_echelon_form(problem: Problem, start: Start | None) -> tuple[Problem, Start]:
    """Return the problem with those zeros as bounds, so that theta keeps its entries."""
    table, blocks = problem.table, rotated_factors(problem.table)
    check_rotatable(table, blocks)
    start = start or find_start(problem)
    theta, rows = to_echelon(blocks, problem.centring.to_model(start.theta[None])[0], start.sd)
    if not np.isin(table.base[rows], [-1, *rows]).all():
        raise ModelError(
            "These efa() blocks have equal loadings in the reference group and not in the others, "
            "so the others cannot be increments over it. Drop reference_group=."
        )
    is_held = np.isin(table.index, table.index[rows])
    lower, upper = np.where(is_held, 0, [table.lower, table.upper])
    table = replace(table, lower=lower, upper=upper, rotations=())
    unrotated = Problem(table, problem.sample, problem.method, problem.form)
    theta = unrotated.centring.to_solver(theta[None])[0]
    return unrotated, replace(start, theta=np.where(problem.is_known, start.theta, theta))
