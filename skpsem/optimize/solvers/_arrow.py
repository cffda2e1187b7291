"""Sort an objective's terms into the blocks of its groups and their border."""

from typing import NamedTuple

import numpy as np

from skpsem._typing import Ints
from skpsem.methods._groups import blocks_pay, owners
from skpsem.methods._kernels.objective import Objective, Term
from skpsem.model._table import ParameterTable
from skpsem.optimize.constraints._kernels.guards import ScaleGuard

FEWEST_PARAMETERS = 60
_JOINT_STEPS = 100  # a point that needs more is creeping off a saddle


class Arrow(NamedTuple):
    """Each of the `terms` draws on its `entries`, which lie in the border and one block."""

    owner: Ints  # by entry of theta: its block, or 0 for the border
    terms: tuple[Term, ...]
    entries: list[Ints]
    spanning: tuple[ScaleGuard, ...]
    joint_steps: int  # at each point, after which the groups find their faces alone


def find_arrow(objective: Objective, table: ParameterTable) -> Arrow | None:
    """Return the structure if it saves time. The groups' losses must be the first terms."""
    n_groups = table.n_groups
    if n_groups < 2 or objective.n_parameters < FEWEST_PARAMETERS:
        return None
    terms = tuple(term for term in objective.terms if not isinstance(term, ScaleGuard))
    entries = [np.unique(term.entries) for term in terms]
    owner = owners(entries[:n_groups], table.group[table.first_row])
    for drawn in entries[n_groups:]:
        if np.count_nonzero(np.unique(owner[drawn])) > 1:  # as constraints across groups do
            owner[drawn] = 0
    spanning = tuple(term for term in objective.terms if isinstance(term, ScaleGuard))
    # Common values and deviations from them make saddles at most points.
    joint_steps = 0 if table.has_common_values else _JOINT_STEPS
    return Arrow(owner, terms, entries, spanning, joint_steps) if blocks_pay(owner) else None
