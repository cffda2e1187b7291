"""The layout of a structural model's diagram: hints to Graphviz, whose paths run left to right."""

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.model._table import ParameterTable, Status

Attributes = dict[str, str]


def home_factors(table: ParameterTable, totals: Floats, rows: Bools) -> dict[int, int]:
    """The factor of each item among `rows`: by its anchor, or else by its largest loading."""
    at = np.flatnonzero(rows & (table.base < 0))
    is_anchor = (table.status[at] != Status.PENALIZED) & (totals[at] != 0)
    ranked = at[np.lexsort((np.abs(totals[at]), is_anchor))]
    return dict(zip(table.left[ranked].tolist(), table.right[ranked].tolist(), strict=True))


class Flow:
    def __init__(self, table: ParameterTable, totals: Floats) -> None:
        self.table = table
        self.graph = {"rankdir": "LR", "nodesep": "0.25", "ranksep": "0.7"}
        is_path = table.is_path
        is_measure = table.is_loading & (table.left < len(table.observed))
        is_structural = is_path & ~is_measure
        in_structure = np.append(table.left[is_structural], table.right[is_structural])
        self.homes = home_factors(table, totals, is_measure & ~np.isin(table.left, in_structure))
        self.causes = np.setdiff1d(table.right[is_path & ~table.is_loading], table.left[is_path])

    def node(self, variable: int, panel: int) -> Attributes:
        return {}

    def edge(self, row: int, panel: int, label: str) -> Attributes:
        """With ``dir="back"`` the edge is to be given from its head to its tail."""
        left, right = int(self.table.left[row]), int(self.table.right[row])
        route = {"label": f" {label} "} if label else {}
        if self.table.is_covariance[row]:
            return route | {"constraint": "false"}
        if label and self.homes.get(left, right) == right:
            route["weight"] = "10"
        # The items of a factor that only causes others stand to its left, out of the way.
        return route | {"dir": "back"} if self.homes.get(left, -1) in self.causes else route
