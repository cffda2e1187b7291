"""Coordinates in which keeping a candidate means that a block of coefficients is not zero."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.inference._candidates import Candidates
from skpsem.inference._fit import Fit
from skpsem.penalties._distinct import DistinctValues, distinct_values
from skpsem.selection._anchors import main_loadings

_ROUNDING = 1e-9


class Directions:
    """Theta is its sparsest value, plus multiples of the columns of `free` and of `selectable`.

    A parameter has one direction, and a group a block of them. So has each difference, where the
    differences form no cycle. Where they do, as among all pairs, the directions move single
    parameters, or open the gaps between the sets that `fit` has fused. A step of 1 is a unit on the
    standardized scale.

    Attributes
    ----------
    start : block j has the columns of `selectable` from ``start[j]`` to ``start[j + 1]``
    family : by block, a number that those of one kind of parameter share
    moves : (n_terms, n_blocks), which terms of the penalty a block takes from zero
    """

    def __init__(self, fit: Fit, purpose: str) -> None:
        self._fit, penalties, n = fit, fit.path.penalties, len(fit.theta)
        _check_terms(fit, purpose)
        is_paired = np.bincount(penalties.pairs[penalties.pairs >= 0], minlength=n) > 0
        entries = np.flatnonzero(fit.is_selectable & ~is_paired)
        entries = entries[np.argsort(penalties.term_of_entry[entries], kind="stable")]
        terms, start = np.unique(penalties.term_of_entry[entries], return_index=True)
        self._entries, self._sets = entries, list(self._paired_sets(is_paired))
        free = [_columns(np.flatnonzero(~fit.is_selectable), fit.unit)]
        ones, leaders = np.ones(len(fit.is_term)), [entries[start]]
        selectable, moves = [_columns(entries, fit.unit)], [_columns(terms, ones)]
        for members, own_terms, design, columns in self._sets:
            into = _columns(members, np.full(n, fit.unit[members].mean()))
            free.append(into @ sparse.csc_array(linalg.null_space(design)))
            selectable.append(into @ sparse.csc_array(columns))
            does_move = sparse.csc_array(1.0 * (np.abs(design @ columns) > _ROUNDING))
            moves.append(_columns(own_terms, ones) @ does_move)
            leaders.append(np.full(columns.shape[1], members[0]))
        self.free, self.selectable, self.moves = (
            sparse.hstack(parts, "csc") if self._sets else parts[0]
            for parts in (free, selectable, moves)
        )
        self.start = np.append(start, np.arange(len(entries), self.selectable.shape[1] + 1))
        first = np.concatenate(leaders)
        rows = fit.table.first_row[first]
        marks = fit.table.is_loading[rows], fit.table.is_variance[rows], is_paired[first]
        kinds = 16 * fit.table.kind[rows] + np.array([1, 2, 4]) @ np.array(marks)
        # Under one prior with the cross-loadings, a rotation without zeros would do as well.
        kinds += 8 * main_loadings(fit)[rows]
        # A difference between the levels has the precision of the clusters' side.
        is_between = abs(self.selectable).T @ fit.table.is_between_entry > 0
        self.is_between = np.logical_or.reduceat(is_between, self.start[:-1])
        self.family = np.unique(2 * kinds + self.is_between, return_inverse=True)[1]

    def _paired_sets(self, is_paired: Bools) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Each connected set's entries, its terms, their gradients, and its directions."""
        fit, penalties, n = self._fit, self._fit.path.penalties, len(is_paired)
        if not is_paired.any():
            return
        differencing = penalties.differencing
        labels = connected_components(differencing.T @ differencing, directed=False)[1]
        for label in np.unique(labels[is_paired]).tolist():
            members = np.flatnonzero(labels == label)
            pairs = np.flatnonzero(labels[penalties.pairs[:, 0]] == label)
            alone, has_term = np.eye(len(members)), fit.is_term[members]
            design = np.vstack([alone[has_term], differencing[pairs][:, members].toarray()])
            rank = np.linalg.matrix_rank(design)
            if rank == len(design):
                columns = np.linalg.pinv(design)
            else:
                values, is_held = fit.theta[members], ~fit.distinct.active[members]
                ground = np.append(values[is_held], penalties.target[members])[0]
                columns = _steps(values, is_held, ground if rank == len(members) else None)
            yield members, np.append(members[has_term], n + pairs), design, columns

    def kept(self, theta: Floats) -> Bools:
        """Mark the blocks that move no term which is zero at theta."""
        return (self._fit.path.penalties.sizes(theta) == 0) @ self.moves == 0

    def coefficients(self, theta: Floats) -> Floats:
        """Return the multiples of the selectable directions in theta."""
        unit, sizes = self._fit.unit, self._fit.path.penalties.sizes(theta)
        found = [sizes[self._entries] / unit[self._entries]]
        is_kept = self.spread(self.kept(theta))
        for members, terms, design, columns in self._sets:
            at = sum(map(len, found))
            moved = design @ (columns * is_kept[at : at + columns.shape[1]])
            values = np.linalg.lstsq(moved, sizes[terms] / unit[members].mean(), rcond=None)[0]
            found.append(values)
        return np.concatenate(found) * is_kept

    def spread(self, by_block: np.ndarray) -> np.ndarray:
        """Repeat each block's value for its directions."""
        return np.repeat(by_block, np.diff(self.start))

    def distinct(self, is_kept: Bools) -> DistinctValues:
        """Return what the model with the marked blocks leaves free."""
        is_zero = self._fit.is_term & (self.moves @ is_kept == 0)
        return distinct_values(self._fit.path.penalties, is_zero)


def _steps(values: Floats, is_held: Bools, ground: float | None) -> Floats:
    """Return directions that open each gap between the sorted values, or split one off its set.

    Neighbouring sets can then be fused with each other. `ground` is a value that they are compared
    with too, such as a reference group's increment of 0. It is split off by moving all the others.
    """
    n = len(values)
    values = values if ground is None else np.append(values, ground)
    _, level, sizes = np.unique(values, return_inverse=True, return_counts=True)
    gaps = 1.0 * (level[:, None] > np.arange(len(sizes) - 1))
    is_tied = sizes[level] > 1
    is_tied[:n] |= is_held
    alone = np.eye(len(values))[:, is_tied]
    if ground is not None:
        gaps, alone = (gaps[:n] - gaps[n]) * ~is_held[:, None], alone[:n] - alone[n]
    return np.hstack([gaps[:, gaps.any(axis=0)], alone])


def _columns(at: Ints, sizes: Floats) -> sparse.csc_array:
    """One column for each of these positions, with its size there."""
    return sparse.csc_array((sizes[at], at, np.arange(len(at) + 1)), (len(sizes), len(at)))


def _check_terms(fit: Fit, purpose: str) -> None:
    penalties = fit.path.penalties
    if not fit.is_selectable.any():
        raise OptionError(
            f"{purpose} weighs penalized parameters, and this fit has none. Mark some with pen() "
            "or Model.penalize(), and use a penalty other than 'none'."
        )
    if Candidates(fit).terms.size == 0 or "ridge" in penalties.names_in_use:
        raise OptionError(
            f"{purpose} compares models without a penalty, and the ridge drops no parameter from "
            "them. Use a penalty that selects, such as 'mcp', for all penalized parameters."
        )
