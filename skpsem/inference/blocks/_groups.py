"""Sum the groups' matrices, each over its own parameters, into one over all."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._units import natural_units
from skpsem.inference._fit import Fit
from skpsem.inference._identification import Subspace
from skpsem.inference.blocks._low_rank import Matrix, SparsePlusLowRank
from skpsem.inference.blocks._subspace import BlockSubspace, places_in_blocks, slots
from skpsem.methods._groups import blocks_pay, owners
from skpsem.optimize._problem import Problem
from skpsem.penalties._penalties import PenaltyAt

FEWEST_PARAMETERS = 200


class GroupBlocks:
    """The `chosen` entries of theta by group. Matrices over them are sparse where that pays."""

    def __init__(self, fit: Fit, problem: Problem, chosen: Bools) -> None:
        self.problem, self.chosen, self.size = problem, chosen, int(np.count_nonzero(chosen))
        self._fit, self._unit, table = fit, fit.unit, problem.table
        if len(chosen) > len(fit.unit):  # a test has added entries
            self._unit = natural_units(table, fit.path.sd)[table.first_row]
        self.owner: Ints | None = None  # by chosen entry, if the matrices are sparse
        # Fused parameters and shared clusters tie groups to each other, not only to the border.
        is_tied = table.differences or fit.sample.links_groups
        if table.n_groups > 1 and self.size >= FEWEST_PARAMETERS and not is_tied:
            owner = owners(self.places, table.group[table.first_row[chosen]])
            self.owner = owner if blocks_pay(owner) else None

    @cached_property
    def entries(self) -> list[Ints]:
        """By group, the chosen entries that it draws on; all, if its scores covary with others'."""
        if self.problem.table.n_groups == 1 or self._fit.sample.links_groups:
            return [np.flatnonzero(self.chosen)] * self.problem.table.n_groups
        return [drawn[self.chosen[drawn]] for drawn in self.problem.entries]

    @cached_property
    def places(self) -> list[Ints]:
        """By group, the positions of its `entries` among all that are chosen."""
        position = np.cumsum(self.chosen) - 1
        return [position[entries] for entries in self.entries]

    def within(self, is_kept: Bools) -> "GroupBlocks":
        """Return the blocks of some of the chosen entries, for matrices of the same form."""
        chosen = self.chosen.copy()
        chosen[chosen] = is_kept
        other = GroupBlocks(self._fit, self.problem, chosen)
        other.owner = None if self.owner is None else self.owner[is_kept]
        return other

    def pooled(self, parts: Iterable[Floats]) -> Matrix:
        """Return the sum of a matrix for each group, over its `entries`."""
        if len(self.places) == 1:
            return next(iter(parts))
        return self.joined(parts, self, range(len(self.places)))

    def joined(self, parts: Iterable[Floats], other: Self, partners: Iterable[int]) -> Matrix:
        """Sum matrices whose columns are the entries of each group's partner in another model."""
        shape = self.size, other.size
        pairs = list(zip(self.places, [other.places[group] for group in partners], strict=True))
        if self.owner is None or other.owner is None:
            total = np.zeros(shape)
            for pair, part in zip(pairs, parts, strict=True):
                total[np.ix_(*pair)] += part
            return total
        rows = np.concatenate([np.repeat(a, len(b)) for a, b in pairs], dtype=np.intc)
        columns = np.concatenate([np.tile(b, len(a)) for a, b in pairs], dtype=np.intc)
        values = np.concatenate([part.ravel() for part in parts])
        return SparsePlusLowRank(sparse.coo_array((values, (rows, columns)), shape))

    def padded(self, parts: Iterable[Floats]) -> list[Floats]:
        """Give each group's matrix a row for every chosen entry, in place of its `entries`."""
        padded = []
        for places, part in zip(self.places, parts, strict=True):
            padded.append(np.zeros((self.size, part.shape[1])))
            padded[-1][places] = part
        return padded

    def curvature(self, theta: Floats, exact: bool) -> Matrix:
        """Return the kernels' Hessian or Fisher matrix."""
        objective = self.problem.objective
        if self.owner is None:
            return objective.curvature(theta, self.chosen, exact=exact)
        return self.pooled(objective.curvatures(theta, self.entries, exact=exact))

    def ridge(self, penalty: PenaltyAt) -> Matrix:
        """Return the curvature of a penalty that has a quadratic part."""
        assert penalty.ridge is not None
        ridge = penalty.ridge[self.chosen][:, self.chosen]
        return ridge.toarray() if self.owner is None else SparsePlusLowRank(ridge)

    def with_ridge(self, matrix: Matrix, penalty: PenaltyAt) -> Matrix:
        return matrix if penalty.ridge is None else matrix + self.ridge(penalty)

    def subspace(self, fisher: Matrix, restrictions: Floats) -> Subspace | BlockSubspace:
        """Return the free directions. `restrictions` are rows over all entries of theta."""
        arguments = self._unit[self.chosen], restrictions.compress(self.chosen, 1)
        if isinstance(fisher, np.ndarray):
            return Subspace(fisher, *arguments)
        assert self.owner is not None
        return BlockSubspace(fisher, *arguments, self.owner)


def arrow_jacobian(
    derivative: Callable[[Floats], Floats], owner: Ints, output_owner: Ints
) -> sparse.csr_array:
    """Return the Jacobian of outputs that each depend on the border and at most their own block.

    `derivative` takes a direction. One entry of every block moves at once, so the calls do not
    grow in number with the blocks. An output of the border is taken not to depend on the blocks.
    """
    listed, places = slots(owner), places_in_blocks(owner)
    parts = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for entry in np.flatnonzero(owner == 0):
        slopes = derivative(1.0 * (np.arange(len(owner)) == entry))
        rows = np.flatnonzero(slopes)
        parts.append((slopes[rows], rows, np.full(len(rows), entry)))
    inputs = np.full((max(len(listed), output_owner.max()) + 1, listed.shape[1]), len(owner))
    inputs[1 : len(listed) + 1] = listed
    for place in range(listed.shape[1] if owner.any() else 0):
        slopes = derivative(1.0 * (places == place) * (owner > 0))
        columns = inputs[output_owner, place]
        rows = np.flatnonzero((slopes != 0) & (columns < len(owner)))
        parts.append((slopes[rows], rows, columns[rows]))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), (len(output_owner), len(owner)))
