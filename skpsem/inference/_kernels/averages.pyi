from skpsem._typing import Bools, Floats
from skpsem.moments._layout import MomentLayout

def average_residuals(
    layout: MomentLayout, exists: Bools, moments: Floats, sd: Floats, with_means: bool
) -> list[float]: ...
