from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.ram import Ram
from skpsem.model._table import ParameterTable

class Cells:
    table: ParameterTable
    centre: Floats | None
    rows: Ints
    kind: Ints
    left: Ints
    right: Ints
    links: tuple[Floats, Ints, Ints]
    n_observed: int
    def __init__(self, table: ParameterTable, group: int, centre: Floats | None) -> None: ...
    def ram(self, constant_variance: float) -> Ram: ...

def as_c_ints(indices: Ints) -> Ints: ...
def links_of(table: ParameterTable, rows: Ints) -> tuple[Floats, Ints, Ints]: ...
