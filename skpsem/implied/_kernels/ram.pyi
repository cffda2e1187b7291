from skpsem._typing import Floats, Ints

class Ram:
    n_observed: int
    n_sources: int
    n_cells: int
    source: Ints
    u: Ints
    v: Ints
    half: Floats
    directions: Floats
    width: int
    def __init__(
        self,
        kind: Ints,
        left: Ints,
        right: Ints,
        n_observed: int,
        n_variables: int,
        centre: Floats | None = ...,
        constant_variance: float = ...,
    ) -> None: ...
