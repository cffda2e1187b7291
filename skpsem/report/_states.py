"""What became of each parameter at the chosen point."""

from enum import IntEnum

import numpy as np

from skpsem._typing import Ints
from skpsem.inference._fit import Fit


class State(IntEnum):
    """In rising order of precedence, where a total is the sum of two parameters."""

    FIXED = 0
    DROPPED = 1
    DERIVED = 2
    FREE = 3
    SELECTED = 4


def row_states(fit: Fit, totals: bool) -> Ints:
    """By row of the table. With `totals`, an increment is taken together with its base."""
    table = fit.table
    by_entry = np.select(
        [~fit.active, fit.is_selectable], [State.DROPPED, State.SELECTED], State.FREE
    )
    states = np.append(by_entry, State.FIXED)[table.index]
    states[table.is_derived] = State.DERIVED
    if totals:
        states = np.where(table.base >= 0, np.maximum(states, states[table.base]), states)
    # A target, or the base of a dropped increment, leaves a value standing.
    values = table.totals(fit.theta) if totals else table.own_values(fit.theta)
    states[(states == State.DROPPED) & (values != 0)] = State.FIXED
    return states


def group_order(fit: Fit) -> list[int]:
    """The reference group comes first, because the others are read against it."""
    return sorted(range(fit.table.n_groups), key=lambda at: at != fit.table.schema.reference)
