"""Sizes past which input is refused before anything is allocated for it."""

from skpsem.exceptions import SEMError

LIMITS = {
    "characters of model text": 2_000_000,
    "levels of nesting in an expression": 100,
    "variables": 5_000,
    "parameters": 500_000,
    "groups": 1_000,
    "grid points": 100_000,
    "estimates along the path (points times parameters)": 200_000_000,
    "categories of an ordinal column": 20,
    "moments in a full weight or covariance matrix": 12_000,
}


def check_limit(what: str, size: float, remedy: str, error: type[SEMError]) -> None:
    if size > LIMITS[what]:
        raise error(f"Too many {what}: {size:,.0f}, and the limit is {LIMITS[what]:,}. {remedy}")
