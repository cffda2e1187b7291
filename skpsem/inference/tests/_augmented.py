"""The derivatives of a model that has more parameters than the fitted one, at its estimates."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from skpsem._messages import warn
from skpsem._typing import Floats, Ints
from skpsem.exceptions import SEMWarning
from skpsem.implied._units import natural_units
from skpsem.inference._fit import Fit
from skpsem.model._table import ParameterTable, Status
from skpsem.optimize._problem import Problem

_NEW_ROW = {
    **{"is_loading": False, "status": Status.FIXED, "value": 0.0, "index": -1, "base": -1},
    **{"lower": -np.inf, "upper": np.inf, "weight": 1.0, "target": 0.0, "together": -1},
    **{"label": "", "penalty": "", "penalty_set": "default"},
}


def warn_unless_chi_square(fit: Fit, what: str) -> None:
    if reason := fit.why_not_chi_square:
        warn(
            f"With {reason} the {what} are drops in the loss times N, not chi-square "
            "statistics, and have no p-values. Use them to rank parameters, and test with "
            "wald_test() or compare(), "
            "on a fit that keeps its rows.",
            SEMWarning,
        )


def with_rows(table: ParameterTable, **given: Ints) -> ParameterTable:
    """The table and further rows, fixed at zero, of the given kind, left, right and group."""
    size = len(given["kind"])
    columns: dict[str, Any] = {}
    for field in fields(table):
        old = getattr(table, field.name)
        if field.name in given:
            columns[field.name] = np.append(old, given[field.name])
        elif field.name in _NEW_ROW:
            new = [_NEW_ROW[field.name]] * size
            columns[field.name] = (
                (*old, *new)
                if isinstance(old, tuple)
                else np.append(old, np.array(new, dtype=old.dtype))
            )
    return replace(table, **columns)


class AugmentedModel:
    """`rows` of `table` each get an entry of their own, after those of the fit's theta."""

    def __init__(self, fit: Fit, table: ParameterTable, rows: Ints) -> None:
        index, status = table.index.copy(), table.status.copy()
        index[rows], status[rows] = len(fit.theta) + np.arange(len(rows)), Status.FREE
        # A bound keeps a parameter's meaning: centring would move it along with other parameters.
        is_released = np.isin(table.index, table.index[rows]) & (table.index >= 0)
        is_released[rows] = True
        upper = np.where(is_released, np.minimum(table.upper, np.finfo(float).max), table.upper)
        self.table = replace(table, index=index, status=status, upper=upper)
        self.problem = Problem(self.table, fit.sample, fit.method, "centred")
        theta = np.append(fit.theta, table.own_values(fit.theta)[rows])
        self.theta = self.problem.centring.to_solver(theta[None])[0]
        self.active = np.append(fit.active, np.ones(len(rows), dtype=bool))
        self.unit = natural_units(self.table, fit.path.sd)[self.table.first_row]

    def gradient(self) -> Floats:
        return self.problem.objective.gradient(self.theta)[self.active]

    def fisher(self) -> Floats:
        return self.problem.objective.curvature(self.theta, self.active, exact=False)
