"""The scale of an ordinal column's latent response.

The delta parameterization sets it by the scale factor, which is 1 over the response's standard
deviation, and the theta parameterization by the residual variance. The other one is derived.
"""

import math

from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft
from skpsem.model._parameter import Parameter
from skpsem.model._table import Kind, Status

PARAMETERIZATIONS = ("delta", "theta")


def scaling_kind(parameterization: str) -> Kind:
    """Return the kind of parameter that sets a latent response's scale."""
    return Kind.COVARIANCE if parameterization == "theta" else Kind.SCALE


def set_response_scales(draft: Draft, parameterization: str) -> None:
    """Fix at 1 what scales each latent response, unless the text states it."""
    for name in draft.categories:
        for parameter in draft.get(scaling_kind(parameterization), name, name):
            if not parameter.is_stated:
                draft.fix_total(parameter, 1.0)


def settle_ordinal(draft: Draft, parameterization: str) -> None:
    """Check thresholds and scales, and mark what follows from the other parameters as derived."""
    kinds = Kind.THRESHOLD, Kind.SCALE
    for parameters in draft:
        if parameters[0].kind in kinds:
            _check_exists(draft, parameters[0])
    kind = Kind.SCALE if parameterization == "theta" else Kind.COVARIANCE
    for name in draft.categories:
        for parameter in draft.get(kind, name, name):
            if parameter.is_pinned or parameter.label or parameter.status == Status.PENALIZED:
                raise ModelError(_why_derived(name, parameterization))
            parameter.status, parameter.value = Status.DERIVED, math.nan
            parameter.is_separate = True


def _check_exists(draft: Draft, parameter: Parameter) -> None:
    n_thresholds = draft.categories.get(parameter.left, 0) - 1
    if n_thresholds < 0:
        raise ModelError(
            f"The model states {parameter.name!r}, but {parameter.left!r} is not an "
            "ordinal column. List it in ordered=, or if it is a factor, drop that "
            "statement."
        )
    if parameter.kind == Kind.THRESHOLD and int(parameter.right[1:]) > n_thresholds:
        raise ModelError(
            f"The model states {parameter.name!r}, but {parameter.left!r} has "
            f"{n_thresholds + 1} categories, and so {n_thresholds} thresholds."
        )


def _why_derived(name: str, parameterization: str) -> str:
    if parameterization == "theta":
        return (
            f"The scale factor of the ordinal column {name!r} follows from its other parameters "
            "under the theta parameterization, so it cannot be fixed, labelled or penalized. Drop "
            "that statement, or use parameterization='delta'."
        )
    return (
        f"The residual variance of the ordinal column {name!r} follows from its other "
        "parameters under the delta parameterization, so it cannot be fixed, labelled "
        "or penalized. Drop that statement, or use Model(text, parameterization='theta'). The "
        f"scale factor '{name} ~*~ {name}' can be fixed, but it is 1 over the total SD of the "
        "latent response, not a residual variance."
    )
