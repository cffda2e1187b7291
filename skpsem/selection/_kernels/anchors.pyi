from skpsem._typing import Bools, Floats
from skpsem.model._records import Records

def standardize_anchors(
    records: Records, totals: Floats, variances: Floats
) -> tuple[Bools, Floats]: ...
