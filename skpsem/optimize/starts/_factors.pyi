from skpsem._typing import Floats
from skpsem.model._table import ParameterTable

class RoughFactors:
    table: ParameterTable
    sd: Floats
    correlation: Floats
    loadings: Floats
    is_unanchored: bool
    def __init__(self, table: ParameterTable, cov: Floats) -> None: ...
    def standardized_values(self, units: Floats) -> Floats: ...
