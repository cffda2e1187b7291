from skpsem._typing import Floats
from skpsem.model._table import ParameterTable

def standardizing(table: ParameterTable, sd: Floats) -> Floats: ...
