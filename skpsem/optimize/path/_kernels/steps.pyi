from skpsem.optimize.path._constrained import Solutions
from skpsem.optimize.path._grids import Grid
from skpsem.penalties._penalties import Penalties

def compare_steps(
    penalties: Penalties, found: Solutions, grid: Grid, least_gain: float
) -> tuple[list[int], list[int], list[int]]: ...
