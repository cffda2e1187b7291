"""The penalty of a model: a sum of terms over parameters, differences and groups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from skpsem._frozen import Frozen, cached, freeze
from skpsem._typing import Bools, Floats, Ints
from skpsem.penalties._coupled import CoupledPenalty
from skpsem.penalties._kernel import Penalty, PenaltyFunction
from skpsem.penalties._registry import FUNCTIONS

_NO_PAIRS = freeze(np.zeros((0, 2), dtype=int))


@dataclass(frozen=True, eq=False)
class Couplings(Frozen):
    """The terms that involve more than one entry of theta."""

    pairs: Ints  # (n_pairs, 2): a difference of two entries, or with -1, of one and its `offset`
    offset: Floats
    group_of: Ints  # by entry, its group's number, or -1


class PenaltyAt(NamedTuple):
    """The penalty's derivatives at one parameter vector."""

    gradient: Floats  # of the terms that are not zero
    slope: Floats  # by term, in its size
    ridge: sparse.csr_array | None  # the curvature of the quadratic part, if there is one

    def add_ridge(self, matrix: Floats, chosen: Bools) -> Floats:
        """Return a curvature of the loss over the chosen entries, plus the penalty's."""
        return matrix if self.ridge is None else matrix + self.ridge[chosen][:, chosen].toarray()


@dataclass(frozen=True, eq=False)
class Penalties(Frozen):
    """Term t adds weight[t] * rho(scale[t] * size[t]) to the objective.

    The first terms are the entries of theta, whose sizes are their distances from `target`. Then
    come any differences, and then any groups, whose sizes are the norms of their members' scaled
    sizes. A term's rho is `names[kind]`, and it reads lam and delta from its `axis` of the grid.
    """

    sets: tuple[str, ...]  # one for each axis
    names: tuple[str, ...]  # the first is "none"
    kind: Ints
    axis: Ints
    weight: Floats
    scale: Floats
    target: Floats  # by entry
    couplings: Couplings | None = None
    lasso_share: Floats | None = None  # by term, the share of its slope that never levels off

    @property
    def n_parameters(self) -> int:
        return len(self.target)

    @property
    def pairs(self) -> Ints:
        return _NO_PAIRS if self.couplings is None else self.couplings.pairs

    @property
    def group_of(self) -> Ints:
        return np.full(self.n_parameters, -1) if self.couplings is None else self.couplings.group_of

    @property
    def functions(self) -> Sequence[PenaltyFunction]:
        return [FUNCTIONS[name] for name in self.names]

    @cached
    def names_in_use(self) -> Sequence[str]:
        return [self.names[kind] for kind in dict.fromkeys(self.kind.tolist()) if kind]

    @property
    def functions_in_use(self) -> Sequence[PenaltyFunction]:
        return [FUNCTIONS[name] for name in self.names_in_use]

    @cached
    def classes(self) -> Mapping[tuple[int, int], Ints]:
        """The terms by their axis and their kind, in the order of those."""
        codes = np.where(self.kind, self.axis * len(self.names) + self.kind, 0)
        return {
            divmod(code, len(self.names)): (codes == code).nonzero()[0]
            for code in sorted(set(codes.tolist()) - {0})
        }

    def where(self, applies: Callable[[PenaltyFunction], object]) -> Bools:
        """Mark the terms whose function has this property."""
        return np.array([False, *(bool(applies(one)) for one in self.functions[1:])])[self.kind]

    @cached
    def has_ridge(self) -> bool:
        """Whether some term has a quadratic part."""
        return any(function.has_ridge for function in self.functions_in_use)

    @property
    def are_plain(self) -> bool:
        """Whether each term is a piecewise quadratic in one entry's distance from zero."""
        is_exact = all(function.is_piecewise_quadratic for function in self.functions_in_use)
        return is_exact and self.couplings is None and not any(self.target.tolist())

    def replaced_by(self, name: str) -> "Penalties":
        """Return the same terms, all under one function."""
        return replace(self, names=("none", name), kind=np.minimum(self.kind, 1))

    @cached
    def term_of_entry(self) -> Ints:
        """The term that can hold each entry at its target: its group's, or else its own."""
        first_group, own = self.n_parameters + len(self.pairs), np.arange(self.n_parameters)
        if self.couplings is None:
            return own
        return np.where(self.group_of < 0, own, first_group + self.group_of)

    @cached
    def acts_on(self) -> Bools:
        """The entries of theta that some term depends on."""
        if self.couplings is None:
            return self.kind != 0
        marks = np.append(self.kind[self.term_of_entry] != 0, False)
        marks[self.pairs] = True
        return marks[:-1]

    @cached
    def level(self) -> Floats:
        """What multiplies each term's lam: the root of a group's size."""
        level = np.ones(len(self.kind))
        if self.couplings is not None:
            level[self.n_parameters + len(self.pairs) :] = np.bincount(self.group_of + 1)[1:] ** 0.5
        return level

    @cached_property
    def differencing(self) -> sparse.csr_array:
        """The matrix that gives the differences, but for their offsets."""
        pair, side = np.nonzero(self.pairs >= 0)
        shape = len(self.pairs), self.n_parameters
        return sparse.csr_array((1.0 - 2 * side, (pair, self.pairs[pair, side])), shape)

    def sizes(self, theta: Floats) -> Floats:
        """Return each term's size, for one vector or a stack of them."""
        own = theta - self.target
        if self.couplings is None:
            return own
        differences = (self.differencing @ theta.T).T - self.couplings.offset
        return np.concatenate([own, differences, self.group_norms(own * self._own(self.scale))], -1)

    def group_norms(self, values: Floats) -> Floats:
        """Return the norm of the values of each group's entries."""
        members = np.flatnonzero(self.group_of >= 0)
        shape = self.group_of.max(initial=-1) + 1, self.n_parameters
        sums = sparse.csr_array((np.ones(len(members)), (self.group_of[members], members)), shape)
        return np.sqrt(sums @ values.T**2).T

    def _own(self, by_term: np.ndarray) -> np.ndarray:
        return by_term[: self.n_parameters]

    @cached
    def _columns(self) -> Sequence[np.ndarray]:
        """The terms, as `Penalty` takes them."""
        kind, axis = self.kind.astype(np.intc), self.axis.astype(np.intc)
        shares = np.zeros(len(kind)) if self.lasso_share is None else self.lasso_share
        return kind, axis, self.weight, self.scale, self.level, shares

    def of_sizes(self) -> Penalty:
        """Return the compiled sum as a function of the terms' sizes."""
        return Penalty(self.functions, *self._columns)

    def kernel(self) -> Penalty:
        """Return the compiled sum. Without couplings, it is a function of theta less `target`."""
        if self.couplings is None:
            return self.of_sizes()
        own = np.flatnonzero(self._own(self.kind))
        first, second = np.vstack([np.c_[own, np.full(len(own), -1)], self.pairs]).T
        offset = np.append(self.target[own], self.couplings.offset)
        members = np.argsort(self.group_of, kind="stable")[np.count_nonzero(self.group_of < 0) :]
        start = np.append(0, np.cumsum(np.bincount(self.group_of + 1)[1:]))
        terms = np.append(own, np.arange(self.n_parameters, len(self.kind)))
        return CoupledPenalty(
            Penalty(self.functions, *(column[terms] for column in self._columns)),
            (first.astype(np.intc), second.astype(np.intc), offset),
            (start.astype(np.intc), members.astype(np.intc), self.target, self._own(self.scale)),
        )

    def totals(self, lam: Floats, delta: Floats, thetas: Floats) -> Floats:
        """Return the penalty of each vector, at the level in the same row."""
        return self.of_sizes().totals(lam, delta, np.ascontiguousarray(self.sizes(thetas)))

    def at(self, lam: Floats, delta: Floats, theta: Floats) -> PenaltyAt:
        """Return the derivatives at one level and vector."""
        if not np.count_nonzero(self.kind):
            return PenaltyAt(np.zeros(len(theta)), np.zeros(len(self.kind)), None)
        sizes = self.sizes(theta)
        arrays = map(np.ascontiguousarray, (lam, delta, sizes))
        _, slope, bend = self.of_sizes().evaluate(*arrays)
        pull, diagonal = slope * np.sign(sizes), self._own(bend)
        gradient, pairs = self._own(pull), slice(len(theta), len(theta) + len(self.pairs))
        if self.couplings is not None:
            term, is_member = self.term_of_entry, self.group_of >= 0
            squares = self._own(self.scale) ** 2 * is_member
            direction = squares * self._own(sizes) / np.where(sizes[term] == 0, 1, sizes[term])
            gradient = gradient + pull[pairs] @ self.differencing + pull[term] * direction
            diagonal = diagonal + squares * bend[term]
        if not bend.any():
            return PenaltyAt(gradient, slope, None)
        among_pairs = self.differencing.T @ sparse.diags_array(bend[pairs]) @ self.differencing
        return PenaltyAt(
            gradient, slope, sparse.csr_array(sparse.diags_array(diagonal) + among_pairs)
        )

    def nearest_subgradient(self, at: PenaltyAt, theta: Floats, loss_gradient: Floats) -> Floats:
        """Return the subgradient that comes nearest to cancelling the loss's gradient."""
        n, wanted = len(theta), -loss_gradient - at.gradient
        limit = np.where(self.sizes(theta) == 0, at.slope, 0)
        found = np.clip(wanted, -limit[:n], limit[:n])
        if limit[n : n + len(self.pairs)].any():
            terms = np.flatnonzero(limit[: n + len(self.pairs)])
            design = sparse.vstack([sparse.eye_array(n), self.differencing], "csr")[terms].T
            bounds = -limit[terms], limit[terms]
            found = design @ optimize.lsq_linear(design.toarray(), wanted, bounds, "bvls", 1e-14).x
        if (is_member := self.group_of >= 0).any():
            norms = self.group_norms(wanted / self.scale[:n])[self.group_of]
            share = np.minimum(limit[self.term_of_entry] / np.maximum(norms, 1e-300), 1)
            found = np.where(is_member, share * wanted, found)
        return at.gradient + found


def no_penalties(n_parameters: int) -> Penalties:
    """Return the sum without terms."""
    zeros, ones = np.zeros(n_parameters, dtype=int), np.ones(n_parameters)
    return Penalties(("default",), ("none",), zeros, zeros, ones, ones, np.zeros(n_parameters))
