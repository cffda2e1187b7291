from skpsem._typing import Floats
from skpsem.model._table import ParameterTable

def fix_signs(
    table: ParameterTable, theta: Floats, like: Floats | None = None, *, by_majority: bool = False
) -> None: ...
