"""What `Subspace` does, for a block arrow: each group's block is inverted on its own.

With K K' the inverse of the blocks, a direction splits into a part within the blocks that no
restriction across groups sees, and a part in a space of few dimensions. That space is spanned by
the border's entries, each with the blocks' best response to it, and by K K' times those
restrictions and any low-rank part of the curvature. The two parts are orthogonal under the
curvature, so their inverses add.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skpsem._typing import Bools, Floats, Ints
from skpsem.inference._identification import FLAT, REDUNDANT, moves_along
from skpsem.inference._kernels.scaling import unit_diagonal_scale
from skpsem.inference.blocks._low_rank import Matrix, SparsePlusLowRank


class _Split(NamedTuple):
    """A curvature's inverse is K K' - Y Y' + the sum of a a' / size over the axes a."""

    roots: Floats  # K, by block
    seen: Floats  # Y
    sizes: Floats
    axes: Floats


class BlockSubspace:
    """`owner` gives each parameter its block, or 0 for the border.

    Blocks are padded to one size, and `_slots` holds their parameters, or one past the last.
    """

    def __init__(
        self, fisher: SparsePlusLowRank, unit: Floats, restrictions: Floats, owner: Ints
    ) -> None:
        self.scale, self._owner = unit_diagonal_scale(fisher.diagonal(), unit), owner
        self._slots, self._place = slots(owner), places_in_blocks(owner)
        self.is_undetermined = np.zeros(len(owner), dtype=bool)
        self.n_flat, self.least_curvature = 0, np.inf
        self._is_held = restrictions[np.count_nonzero(restrictions, axis=1) == 1].any(axis=0)
        # Within each block, the projection on the directions that are free to move.
        self._free = (self._slots < len(owner))[:, :, None] * np.eye(self._slots.shape[1])
        self._across = self._restrict_blocks(restrictions * self.scale)

        split = self._split(fisher, drops_flat=True)
        flat = split.axes[:, split.sizes < FLAT]
        self.is_undetermined |= moves_along(flat)
        self.n_flat += flat.shape[1]
        self._across = np.vstack([self._across, flat.T])
        self._known = None if flat.size else (fisher, split)

    def invert(self, matrix: Matrix) -> tuple[Matrix, Bools]:
        """Invert a curvature within the subspace, and mark the parameters it says nothing of."""
        assert isinstance(matrix, SparsePlusLowRank)
        known = self._known
        roots, seen, sizes, axes = known[1] if known and known[0] is matrix else self._split(matrix)
        # A parameter at a bound has no variance, not even rounding error.
        is_kept, scale = sizes > FLAT, np.where(self._is_held, 0, self.scale)[:, None]
        roots = roots * self._by_block(scale)
        blocks = roots @ roots.transpose(0, 2, 1)
        rows, columns = np.broadcast_arrays(self._slots[:, :, None], self._slots[:, None])
        at = np.maximum(rows, columns) < len(scale)
        inverse = SparsePlusLowRank(
            sparse.coo_array((blocks[at], (rows[at], columns[at])), (len(scale),) * 2),
            scale * np.hstack([-seen, axes[:, is_kept] / sizes[is_kept]]),
            scale * np.hstack([seen, axes[:, is_kept]]),
        )
        return inverse, self.is_undetermined | moves_along(axes[:, ~is_kept])

    def _restrict_blocks(self, restrictions: Floats) -> Floats:
        """Apply the restrictions that lie within one block, and return the others."""
        rows = restrictions[restrictions.any(axis=1)]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        block = np.where(rows != 0, self._owner, 0).max(axis=1, initial=0)
        block[((rows != 0) & (self._owner != block[:, None])).any(axis=1)] = 0
        for one in np.unique(block[block > 0]):
            held = linalg.orth(self._by_block(rows[block == one].T)[one - 1], REDUNDANT)
            self._free[one - 1] -= held @ held.T
        return rows[block == 0]

    def _split(self, matrix: SparsePlusLowRank, drops_flat: bool = False) -> _Split:
        scaling = sparse.diags_array(self.scale)
        scaled = sparse.csr_array(scaling @ matrix.part @ scaling)
        scaled.data = np.nan_to_num(scaled.data)
        ends = self.scale[:, None] * np.hstack([matrix.left, matrix.right])
        ends /= np.maximum(np.linalg.norm(ends, axis=0), 1e-300)
        across = self._by_block(np.hstack([self._across.T, ends]))
        roots, weak = self._factor_blocks(scaled.tocoo(), across, drops_flat)
        transposed, border = roots.transpose(0, 2, 1), np.flatnonzero(self._owner == 0)
        coupling = self._by_block(scaled[border].toarray().T)
        responses = -self._by_parameter(roots @ (transposed @ coupling))
        responses[border, np.arange(len(border))] = 1
        pulled, sizes, _ = np.linalg.svd(np.concatenate(transposed @ across), full_matrices=False)
        pulled = pulled[:, sizes > REDUNDANT]
        seen = self._by_parameter(roots @ pulled.reshape(*self._slots.shape, pulled.shape[1]))

        basis = np.linalg.qr(np.hstack([responses, weak, seen]))[0]
        if len(self._across):
            _, sizes, axes = np.linalg.svd(self._across @ basis)
            basis = basis @ axes[np.count_nonzero(sizes > REDUNDANT) :].T
        steps = self.scale[:, None] * basis
        sizes, axes = np.linalg.eigh(np.nan_to_num(steps.T @ (matrix @ steps)))
        self.least_curvature = sizes.min(initial=self.least_curvature)
        return _Split(roots, seen, sizes, basis @ axes)

    def _factor_blocks(
        self, scaled: sparse.coo_array, across: Floats, drops_flat: bool
    ) -> tuple[Floats, Floats]:
        """Return K, and as columns the directions within blocks that are too flat to be in it."""
        free, rows, columns = self._free, scaled.row, scaled.col
        is_own = (self._owner[rows] > 0) & (self._owner[columns] > 0)
        rows, columns, blocks = rows[is_own], columns[is_own], np.zeros_like(free)
        blocks[self._owner[rows] - 1, self._place[rows], self._place[columns]] = scaled.data[is_own]
        sizes, axes = np.linalg.eigh(free @ blocks @ free + np.eye(free.shape[1]) - free)
        self.least_curvature = sizes.min(initial=self.least_curvature)
        axes, is_weak = free @ axes, sizes <= FLAT
        roots = axes / np.sqrt(np.where(is_weak, np.inf, sizes))[:, None]
        if drops_flat:
            # What acts across groups may yet determine what is flat within one.
            pulls = across.transpose(0, 2, 1) @ axes
            is_flat = is_weak & ~(np.abs(pulls) > REDUNDANT).any(axis=1)
            flat, is_weak = axes * is_flat[:, None], is_weak & ~is_flat
            self._free = free - flat @ flat.transpose(0, 2, 1)
            self.is_undetermined |= moves_along(self._by_parameter(flat))
            self.n_flat += int(is_flat.sum())
        block, axis = np.nonzero(is_weak)
        weak = np.zeros((len(self._owner) + 1, len(block)))
        weak[self._slots[block], np.arange(len(block))[:, None]] = axes[block, :, axis]
        return roots, weak[:-1]

    def _by_block(self, columns: Floats) -> Floats:
        return np.vstack([columns, np.zeros(columns.shape[1])])[self._slots]

    def _by_parameter(self, blocks: Floats) -> Floats:
        columns = np.zeros((len(self._owner) + 1, blocks.shape[2]))
        columns[self._slots] = blocks
        return columns[:-1]


def places_in_blocks(owner: Ints) -> Ints:
    """Number the parameters of each block, and those of the border, from 0."""
    order, places = np.argsort(owner, kind="stable"), np.empty(len(owner), dtype=np.intp)
    places[order] = np.arange(len(owner)) - owner[order].searchsorted(owner[order])
    return places


def slots(owner: Ints) -> Ints:
    """List each block's parameters in a row, padded with their count."""
    is_own, places = owner > 0, places_in_blocks(owner)
    listed = np.full((owner.max(initial=1), places[is_own].max(initial=0) + 1), len(owner))
    listed[owner[is_own] - 1, places[is_own]] = np.flatnonzero(is_own)
    return listed
