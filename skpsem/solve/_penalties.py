"""Which penalty each parameter has, with what weight, and on which axis of the grid."""

from dataclasses import dataclass

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.model._table import ParameterTable
from skpsem.solve._kernels.penalty import Penalty, PenaltyKind

KINDS = {
    "none": PenaltyKind.NONE,
    "lasso": PenaltyKind.LASSO,
    "ridge": PenaltyKind.RIDGE,
    "elastic_net": PenaltyKind.ELASTIC_NET,
    "mcp": PenaltyKind.MCP,
    "scad": PenaltyKind.SCAD,
    "adaptive_lasso": PenaltyKind.LASSO,
    "forward": PenaltyKind.NONE,
    "backward": PenaltyKind.NONE,
}
STEPWISE = ("forward", "backward")


@dataclass(frozen=True, eq=False)
class Penalties:
    """Entry q of theta adds weight[q] * rho(scale[q] * theta[q]) to the objective."""

    sets: tuple[str, ...]  # one for each axis
    kind: Ints
    axis: Ints
    weight: Floats
    scale: Floats

    def kernel(self) -> Penalty:
        kind, axis = self.kind.astype(np.intc), self.axis.astype(np.intc)
        return Penalty(kind, axis, self.weight, self.scale)

    def has(self, *kinds: int) -> Bools:
        return np.logical_or.reduce([self.kind == int(kind) for kind in kinds])


def no_penalties(n_parameters: int) -> Penalties:
    zeros, ones = np.zeros(n_parameters, dtype=int), np.ones(n_parameters)
    return Penalties(("default",), zeros, zeros, ones, ones)


def penalty_names(table: ParameterTable, penalty: str) -> list[str]:
    """The penalty of each penalized entry."""
    return [table.penalty[row] or penalty for row in table.first_row[table.is_penalized].tolist()]


def assign_penalties(table: ParameterTable, penalty: str, by_set: bool) -> Penalties:
    """Without `by_set`, all penalty sets share one axis."""
    rows = table.first_row[table.is_penalized].tolist()
    names = [table.penalty_set[row] if by_set else "default" for row in rows]
    sets = {name: axis for axis, name in enumerate(dict.fromkeys(names))}
    kind, axis = np.zeros((2, table.n_parameters), dtype=int)
    kind[table.is_penalized] = [int(KINDS[name]) for name in penalty_names(table, penalty)]
    axis[table.is_penalized] = [sets[name] for name in names]
    weight = table.weight[table.first_row]
    kind[weight == 0] = PenaltyKind.NONE
    return Penalties(tuple(sets), kind, axis, weight, np.ones(table.n_parameters))
