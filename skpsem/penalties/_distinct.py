"""What a point leaves free: the map from its distinct values to theta."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skpsem._frozen import Frozen, cached
from skpsem._typing import Bools, Floats, Ints
from skpsem.penalties._penalties import Penalties


@dataclass(frozen=True, eq=False)
class DistinctValues(Frozen):
    """Entry q of theta is distinct value `index[q]`, or with -1 it is held at `held[q]`.

    Whether an entry was zeroed, fused or held at a target, this is all that inference needs.
    """

    index: Ints
    held: Floats

    @cached
    def active(self) -> Bools:
        """The entries that are not held."""
        return self.index >= 0

    @property
    def count(self) -> int:
        return int(self.index.max(initial=-1)) + 1

    @cached
    def leader(self) -> Ints:
        """For each entry, the first one with its value; a held one is its own."""
        entries = np.arange(len(self.index))
        first = entries[self.active][np.unique(self.index[self.active], return_index=True)[1]]
        return np.where(self.active, np.append(first, -1)[self.index], entries)

    def ties(self) -> list[Ints]:
        """Return each set of two or more entries that share a value."""
        shared = np.flatnonzero(np.bincount(self.index + 1)[1:] > 1)
        return [np.flatnonzero(self.index == value) for value in shared]

    def equalities(self) -> Floats:
        """Return the gradient of each tie as a constraint: an entry less its leader."""
        n = len(self.index)
        followers = np.flatnonzero(self.leader != np.arange(n))
        matrix, at = np.zeros((len(followers), n)), np.arange(len(followers))
        matrix[at, followers], matrix[at, self.leader[followers]] = 1, -1
        return matrix

    def sum_entries(self, gradients: Floats) -> Floats:
        """Turn derivatives in the entries, along the last axis, into those in the values."""
        if self.count == self.active.sum():
            return gradients[..., self.active]
        return gradients @ (self.index[:, None] == np.arange(self.count))

    def expand(self, values: Floats) -> Floats:
        """Return theta, given the distinct values."""
        return np.where(self.active, np.append(values, 0)[self.index], self.held)


def distinct_values(penalties: Penalties, is_zero: Bools) -> DistinctValues:
    """Find what is free when the marked terms of the penalty are zero."""
    n, pairs = penalties.n_parameters, penalties.pairs
    is_held, held = is_zero[penalties.term_of_entry], penalties.target
    is_tie = is_zero[n : n + len(pairs)]
    if penalties.couplings is None or not is_tie.any():
        index, free = np.full(n, -1), (~is_held).nonzero()[0]
        index[free] = np.arange(len(free))
        return DistinctValues(index, held)
    links, is_anchor = pairs[is_tie & (pairs[:, 1] >= 0)], is_tie & (pairs[:, 1] < 0)
    graph = sparse.coo_array((np.ones(len(links)), tuple(links.T)), (n, n))
    labels, value_of_set = connected_components(graph, directed=False)[1], np.full(n, np.nan)
    value_of_set[labels[is_held]] = held[is_held]
    value_of_set[labels[pairs[is_anchor, 0]]] = penalties.couplings.offset[is_anchor]
    is_free = np.isnan(value_of_set) & (np.bincount(labels, minlength=n) > 0)
    index = np.where(is_free, np.cumsum(is_free) - 1, -1)[labels]
    return DistinctValues(index, np.nan_to_num(value_of_set[labels]))
