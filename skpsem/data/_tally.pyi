from skpsem._typing import Floats

def tally_columns(
    values: Floats, frequency: Floats | None, codes: Floats, few: int
) -> list[tuple[float, float, dict[float, float], bool]]: ...
