"""Which entries of theta belong to one group alone, and whether it pays to know."""

from collections.abc import Sequence

import numpy as np

from skpsem._typing import Ints

LEAST_SAVING = 3.0  # of a factorization's operations; smaller blocks are less efficient


def owners(entries: Sequence[Ints], home: Ints) -> Ints:
    """Give each entry the only group that draws on it, counted from 1, or 0 if several do.

    An entry that no group draws on, such as a saturated mean, goes to its `home` group.
    """
    drawn, owner = np.concatenate(entries), home.astype(np.intp) + 1
    owner[drawn] = np.repeat(np.arange(1, len(entries) + 1), [len(one) for one in entries])
    return np.where(np.bincount(drawn, minlength=len(home)) > 1, 0, owner)


def blocks_pay(owner: Ints) -> bool:
    """Tell whether eliminating the groups one by one is much cheaper than one factorization."""
    sizes = np.bincount(owner, minlength=1).astype(float)
    border, blocks = sizes[0], sizes[1:]
    cost = border**3 + ((blocks + border) ** 3 - border**3).sum()
    return bool(LEAST_SAVING * cost < len(owner) ** 3)
