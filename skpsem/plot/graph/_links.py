"""The paths and covariances that a diagram draws, and a note on those that it leaves out."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import Literal

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.inference._fit import Fit
from skpsem.model._table import ParameterTable
from skpsem.plot._blocks import copies_of, is_at_level, is_measure, main_loadings
from skpsem.plot._inputs import total_values
from skpsem.report._states import State, row_states


class Role(Enum):
    """In the order of drawing, so that main loadings lie on top."""

    CROSS_LOADING = "cross-loading"
    COVARIANCE = "covariance"
    VARIANCE = "variance"
    PATH = "path"
    LOADING = "loading"


# How many lines of a role the eye can follow, and the cutoffs that may bring them down to that.
_MOST = {Role.CROSS_LOADING: 20, Role.COVARIANCE: 15, Role.PATH: 40}
_MOST_DROPPED = 20
_SMALL = 75  # a model of so many paths and covariances is drawn whole
_CUTOFFS = np.round(np.arange(0.05, 0.501, 0.05), 2).tolist()


@dataclass(frozen=True, eq=False)
class Link:
    """A parameter in all the blocks that are drawn. It has one place in all their panels."""

    tail: int
    head: int
    role: Role
    rows: list[int]
    size: float  # the largest standardized one
    is_dropped: bool  # in every block

    @property
    def is_loading(self) -> bool:
        return self.role in (Role.LOADING, Role.CROSS_LOADING)

    def other(self, end: int) -> int:
        return self.tail if end == self.head else self.head


class Links:
    """Those `stated` at a level of some blocks. `drawn` pass the cutoff, and join `variables`."""

    def __init__(
        self,
        fit: Fit,
        blocks: list[int],
        level: str,
        cutoff: float | Literal["auto"],
        dropped: bool,
        variances: bool,
    ) -> None:
        table, self.level = fit.table, level
        is_own = is_at_level(table, level)
        self.states, self.sizes = _states(fit), _sizes(fit)
        is_drawn = table.joins_variables & table.is_reported & ~table.is_covariate_moment
        is_drawn &= (self.states != State.FIXED) | (self.sizes != 0)
        is_drawn &= is_own[table.left]
        is_drawn &= np.isin(table.group, blocks) & (~table.is_variance | variances)
        is_main, is_dropped = _is_main(table, self.sizes, is_drawn), self.states == State.DROPPED
        self.stated = [
            _link(table, rows, is_main, self.sizes, is_dropped)
            for rows in copies_of(table, np.flatnonzero(is_drawn))
        ]
        self._allows_dropped = dropped
        if cutoff == "auto" and sum(link.role != Role.VARIANCE for link in self.stated) <= _SMALL:
            cutoff = 0
        links = [link for link in self.stated if dropped or not link.is_dropped]
        self._cutoffs = _cutoffs(links, cutoff)
        shows_dropped = not any(self._cutoffs.values()) and (
            cutoff != "auto" or sum(link.is_dropped for link in links) <= _MOST_DROPPED
        )
        kept, self._hidden = list[Link](), list[Link]()
        for link in links:
            is_large = link.size >= self._cutoffs.get(link.role, 0)
            is_kept = shows_dropped if link.is_dropped else is_large
            (kept if is_kept else self._hidden).append(link)
        own = np.r_[: table.n_modelled, table.factor_positions]
        present = own[table.is_present[np.ix_(blocks, own)].any(axis=0) & is_own[own]].tolist()
        self.variables: list[int] = sorted(_connected(kept, self.stated)) or present
        self.drawn = [link for link in kept if {link.tail, link.head} <= {*self.variables}]
        self._has_lost_links = any(at.tail != at.head for at in {*kept} - {*self.drawn})
        self._n_unconnected, self._n_blocks = len(present) - len(self.variables), len(blocks)

    def shows(self, rows: list[int]) -> bool:
        """Whether a panel that has these rows of a drawn link draws it."""
        is_kept = (self.states[rows] != State.DROPPED).any()
        return bool(rows and (is_kept or self._allows_dropped))

    def left_out(self) -> list[str]:
        """Say how much is not drawn, and why."""
        small = Counter(link.role for link in self._hidden if not link.is_dropped)
        parts = []
        for cutoff in dict.fromkeys(self._cutoffs[role] for role in Role if role in small):
            roles = [role for role in Role if role in small and self._cutoffs[role] == cutoff]
            *most, last = (_count(small[role], role.value) for role in roles)
            counts = f"{', '.join(most)} and {last}" if most else last
            where = " in every group" * (self._n_blocks > 1)
            parts.append(f"{counts} of standardized size below {cutoff:g}{where}")
        if n_dropped := len(self._hidden) - small.total():
            parts.append(_count(n_dropped, "dropped path"))
        if self._n_unconnected:
            lost = ", with their covariances" * self._has_lost_links
            parts.append(f"{_count(self._n_unconnected, 'variable')} without a path{lost}")
        return parts


def _connected(kept: list[Link], stated: list[Link]) -> set[int]:
    """A variable that has lost all its paths goes, and takes its covariances with it."""

    def ends(links: list[Link], *roles: Role) -> set[int]:
        return {end for link in links if link.role in roles for end in (link.tail, link.head)}

    directed = Role.PATH, Role.LOADING, Role.CROSS_LOADING
    return ends(kept, *directed) | (ends(kept, Role.COVARIANCE) - ends(stated, *directed))


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def _states(fit: Fit) -> Ints:
    """A penalty on differences selects no path: it only makes the groups' values equal."""
    table, states = fit.table, row_states(fit, totals=True)
    base = np.where(table.is_increment, table.base, np.arange(len(states)))
    is_optional = (
        table.by_row(table.is_penalized)[base] | (table.is_fixed & (table.value == 0))[base]
    )
    return np.where((states == State.SELECTED) & ~is_optional, State.FREE, states)


def _sizes(fit: Fit) -> Floats:
    """A path that a negative variance leaves without a standardized size counts as large."""
    sizes = np.nan_to_num(np.abs(total_values(fit, True)), nan=1.0)
    return np.where(total_values(fit, False) == 0, 0, sizes)


def _is_main(table: ParameterTable, sizes: Floats, is_drawn: Bools) -> Bools:
    """Mark each item's loading on its own factor, and those that a general factor was given."""
    is_loading = is_drawn & is_measure(table) & (table.left < len(table.observed))
    homes = main_loadings(table, sizes, np.flatnonzero(is_loading))
    home = np.array([homes.get(at, -1) for at in range(len(table.variables))])
    is_general = ~np.isin(table.right, home) & ~table.by_row(table.is_penalized)
    return is_loading & ((home[table.left] == table.right) | is_general)


def _link(
    table: ParameterTable, rows: list[int], is_main: Bools, sizes: Floats, is_dropped: Bools
) -> Link:
    row = rows[0]
    tail, head = int(table.right[row]), int(table.stated_left[row])
    if table.is_covariance[row]:
        role = Role.VARIANCE if tail == head else Role.COVARIANCE
    elif head < len(table.observed) <= tail and table.is_loading[row]:
        role = Role.LOADING if is_main[rows].any() else Role.CROSS_LOADING
    else:
        role = Role.PATH
    return Link(tail, head, role, rows, sizes[rows].max(), bool(is_dropped[rows].all()))


def _cutoffs(links: list[Link], cutoff: float | Literal["auto"]) -> dict[Role, float]:
    """For "auto", each role's least cutoff that leaves few enough lines."""
    if cutoff != "auto":
        return {role: float(cutoff) for role in Role if role != Role.VARIANCE}
    cutoffs = {}
    for role, most in _MOST.items():
        sizes = np.array([link.size for link in links if link.role == role and not link.is_dropped])
        enough = (level for level in (0.0, *_CUTOFFS) if (sizes >= level).sum() <= most)
        cutoffs[role] = next(enough, _CUTOFFS[-1])
    return cutoffs
