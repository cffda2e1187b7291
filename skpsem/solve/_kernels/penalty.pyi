from enum import IntEnum

from skpsem._typing import Floats, Ints

class PenaltyKind(IntEnum):
    NONE = 0
    LASSO = 1
    RIDGE = 2
    ELASTIC_NET = 3
    MCP = 4
    SCAD = 5

class Penalty:
    def __init__(self, kind: Ints, axis: Ints, weight: Floats, scale: Floats) -> None: ...
    def evaluate(self, lam: Floats, delta: Floats, theta: Floats) -> Floats: ...
    def totals(self, lam: Floats, delta: Floats, theta: Floats) -> Floats: ...
