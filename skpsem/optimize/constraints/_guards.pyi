from typing import NamedTuple

from skpsem._typing import Floats, Ints
from skpsem.model._table import ParameterTable
from skpsem.optimize.constraints._kernels.guards import CollinearityGuard, ScaleGuard

class ScaleLimit(NamedTuple):
    variable: int
    rows: Ints
    linear: Floats
    square: Floats
    def guard(self, table: ParameterTable, size: float) -> ScaleGuard: ...

def collinearity_guards(
    table: ParameterTable, sd: Floats, size: float
) -> list[CollinearityGuard]: ...
def escaping_variances(table: ParameterTable) -> Ints: ...
def scale_limits(
    table: ParameterTable, theta: Floats, sd: Floats, shares: Floats
) -> list[ScaleLimit]: ...
