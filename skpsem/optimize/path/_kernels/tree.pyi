from collections.abc import Sequence

from skpsem._typing import Bools, Floats, Ints

_Dimension = tuple[list[int], list[float], int]  # its axes, its values, and how many are hidden

def grow_tree(
    lams: Sequence[_Dimension], deltas: Sequence[_Dimension], n_axes: int
) -> tuple[Floats, Floats, Ints, Bools, Ints]: ...
