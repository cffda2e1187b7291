"""Which fits the polyhedral test covers: the lasso, at a lam that the data did not choose."""

from collections.abc import Mapping

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Bools
from skpsem.inference._fit import Fit


def uncovered_penalties(fit: Fit) -> str:
    """List the penalties that act at this point and are not the lasso; empty if there are none.

    Under MCP and SCAD the signs do not describe the selection, and the adaptive lasso's weights
    depend on the estimates. A ridge term shrinks too much for one Newton step to undo.
    """
    path, penalties = fit.path, fit.path.penalties
    lam, delta = path.lam[fit.index], path.delta[fit.index]
    chose_lam, chose_delta = _is_chosen(fit, "lam"), _is_chosen(fit, "delta")
    if penalties.couplings is not None:
        return "a penalty on groups or differences"
    names = []
    for kind, axis in dict.fromkeys(
        zip(penalties.kind.tolist(), penalties.axis.tolist(), strict=True)
    ):
        function = penalties.functions[kind]
        # A lasso that won against other shapes was selected by more than its signs.
        is_limit = delta[axis] == function.lasso_delta and not chose_delta[axis]
        if (
            kind
            and (lam[axis] > 0 or chose_lam[axis])
            and function.name != "lasso"
            and not is_limit
        ):
            names.append(function.name)
    return listing(dict.fromkeys(names)) if names else ""


def is_lam_chosen(fit: Fit) -> bool:
    """Whether the selector, and not the user, decided on some set's lam."""
    return bool(_is_chosen(fit, "lam").any())


def _is_chosen(fit: Fit, level: str) -> Bools:
    """By penalty set: whether its lam or delta has several values, and none was asked for."""
    grid, given = getattr(fit.path, level), getattr(fit.choice, level)
    is_given = [
        (given.get(name) if isinstance(given, Mapping) else given) is not None
        for name in fit.path.penalties.sets
    ]
    return ((grid != grid[0]) & ~np.isnan(grid)).any(axis=0) & ~np.array(is_given)
