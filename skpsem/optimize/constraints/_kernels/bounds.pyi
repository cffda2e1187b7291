from skpsem._typing import Floats
from skpsem.model._table import ParameterTable

def entry_bounds(
    table: ParameterTable, sd: Floats, bounds_correlations: bool
) -> tuple[Floats, Floats]: ...
def low_variances(
    table: ParameterTable, variances: Floats, sd: Floats, margin: float
) -> list[tuple[int, float]]: ...
