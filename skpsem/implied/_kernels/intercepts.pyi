from collections.abc import Iterable

from skpsem._typing import Bools, Ints
from skpsem.model._table import ParameterTable

class Intercepts:
    rows: Ints
    absorbs: Bools
    entries: Ints
    is_saturated: bool
    def __init__(self, table: ParameterTable, constrained: Iterable[int]) -> None: ...
    def carriers(self, with_factors: bool) -> list[bool]: ...
