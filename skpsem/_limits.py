"""Sizes past which input is refused before anything is allocated for it."""

from skpsem.exceptions import ModelError, SEMError

LIMITS = {
    "characters of model text": 2_000_000,
    "names, signs and lines in the text": 300_000,
    "characters of a name": 2_000,
    "names and signs in a statement": 100_000,
    "levels of nesting in an expression": 100,
    "variables": 5_000,
    "parameters": 500_000,
    "parameters under a penalty on groups or differences": 10_000,
    "parameters of many groups in a full matrix": 15_000,
    "covariances among mediators, components or occasions": 5_000,
    "groups": 1_000,
    "routes": 100_000,
    "cluster sizes times the squared number of variables": 100_000_000,
    "grid points": 100_000,
    "estimates along the path (points times parameters)": 200_000_000,
    "categories of an ordinal column": 20,
    "moments in a full weight or covariance matrix": 12_000,
}


def check_covariances(n_sets: int, n_variables: int) -> None:
    """Refuse sets of variables with too many pairs, as each is a row of the information matrix."""
    size = n_sets * n_variables * (n_variables - 1) // 2
    check_limit(
        "covariances among mediators, components or occasions",
        size,
        "Fit a smaller model.",
        ModelError,
    )


def check_limit(what: str, size: float, remedy: str, error: type[SEMError]) -> None:
    if size > LIMITS[what]:
        shown = f"{size:,.0f}" if size < 1e18 else "more than 1e18"
        raise error(f"Too many {what}: {shown}, and the limit is {LIMITS[what]:,}. {remedy}")
