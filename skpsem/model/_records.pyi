from skpsem._typing import Ints
from skpsem.model._table import ParameterTable

class Records:
    first_row: Ints
    def __init__(self, table: ParameterTable) -> None: ...
    def has_shared_markers(self) -> bool: ...
