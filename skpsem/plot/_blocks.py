"""The blocks of a parameter table as panels: their order, titles, grid and differences."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from math import ceil

import numpy as np

from skpsem._levels import BETWEEN, LEVELS
from skpsem._typing import Bools, Ints
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Fit
from skpsem.model._names import find_group
from skpsem.model._table import ParameterTable
from skpsem.plot._labels import Labels, short
from skpsem.report._states import group_order

GroupOption = Hashable | list[Hashable]


def chosen_blocks(fit: Fit, group: GroupOption) -> list[int]:
    """The blocks of one group, of a list of groups, or of all."""
    if group is None:
        return group_order(fit)
    groups = [group] if isinstance(group, Hashable) else list(group)
    if not groups:
        raise OptionError("group must be a label, a list of at least one, or None; got none.")
    return list(dict.fromkeys(find_group(label, fit.table.schema.groups) for label in groups))


def levels_of(table: ParameterTable) -> tuple[str, ...]:
    """Within and between, or the one unnamed level of other models."""
    return LEVELS if table.has_levels else ("",)


def is_at_level(table: ParameterTable, level: str) -> Bools:
    """Mark the variables of a level."""
    return table.is_between == (level == BETWEEN)


def block_title(table: ParameterTable, block: int, labels: Labels, level: str = "") -> str:
    """What a block, or one level of it, is called in every plot. A table's only one has no name."""
    groups = table.schema.groups
    return level_title(short(labels.text(groups[block])) if groups else "", level, labels)


def level_title(title: str, level: str, labels: Labels) -> str:
    return ", ".join(filter(None, [title, level and short(labels.text(level))]))


def grid_columns(n_panels: int, width: float, height: float, page: float = 1.0) -> int:
    """How many panels stand in a row, for them to be largest on a page of this width to height."""

    def side(n_columns: int) -> float:
        return max(n_columns * width / page, ceil(n_panels / n_columns) * height)

    # Up to three are compared best side by side.
    return n_panels if n_panels <= 3 else min(range(1, n_panels + 1), key=side)


def copies_of(table: ParameterTable, rows: Ints) -> list[list[int]]:
    """Gather the rows that are one parameter in different groups."""
    copies = defaultdict(list)
    for row in rows.tolist():
        ends = table.stated_left[row], table.right[row]
        copies[table.kind[row], *(sorted(ends) if table.is_covariance[row] else ends)].append(row)
    return list(copies.values())


def deviating_rows(fit: Fit) -> Bools:
    """Mark the paths and covariances that differ from the reference group's, or the commonest.

    Estimates that nothing ties across the groups all differ, which says nothing. So loadings,
    regressions, covariances and variances are each marked only if one of them is tied or fused.
    """
    table, totals = fit.table, fit.table.totals(fit.theta)
    marks, is_compared = np.zeros(len(totals), dtype=bool), np.zeros(4, dtype=bool)
    sorts = np.select([table.is_variance, table.is_covariance, is_measure(table)], [0, 1, 2], 3)
    is_fusible = table.by_row(table.is_differenced) | (table.is_shrunk & table.is_increment)
    is_own = table.joins_variables & table.is_reported & ~table.is_derived
    for rows in copies_of(table, np.flatnonzero(is_own)):
        values = totals[rows]
        (usual, count), *others = Counter(values.tolist()).most_common(2)
        is_tied = count > 1 and usual != 0 and table.is_estimated[rows].all()
        is_compared[sorts[rows[0]]] |= is_tied or is_fusible[rows].any()
        if len(reference := values[table.group[rows] == table.schema.reference]):
            usual = reference[0]
        elif others and others[0][1] == count:  # no value is the commonest
            usual = np.nan
        marks[rows] = values != usual
    return marks & is_compared[sorts]


def deviation_text(table: ParameterTable, labels: Labels, is_combined: bool = False) -> str:
    """Say what the marks of `deviating_rows` mean."""
    if table.schema.reference >= 0 and not is_combined:
        return f"differs from {block_title(table, table.schema.reference, labels)}"
    if is_combined or len(table.schema.groups) == 2:
        return "differs between groups"
    return "differs from the groups' commonest value"


def is_measure(table: ParameterTable) -> Bools:
    """Mark the loadings, also where they are written as paths from a factor to a column."""
    p = len(table.observed)
    return table.is_loading | (table.is_path & (table.right >= p) & (table.stated_left < p))


def main_loadings(table: ParameterTable, sizes: np.ndarray, rows: Ints) -> dict[int, int]:
    """Find each indicator's own factor: the narrowest that it anchors, else its largest loading."""
    strength: dict[tuple[int, int], float] = defaultdict(float)
    anchors = set()
    is_anchor = ~table.by_row(table.is_penalized) & ~table.is_increment & (sizes != 0)
    for row in rows.tolist():
        pair = int(table.left[row]), int(table.right[row])
        strength[pair] += sizes[row]
        if is_anchor[row]:
            anchors.add(pair)
    breadth = Counter(factor for _, factor in anchors)
    # Only a factor far broader than another is a general one, as in a bifactor model.
    narrowest: dict[int, float] = defaultdict(lambda: np.inf)
    for item, factor in anchors:
        narrowest[item] = min(narrowest[item], breadth[factor])

    def claim(pair: tuple[int, int]) -> tuple[bool, bool, float]:
        is_narrow = pair in anchors and breadth[pair[1]] < 1.8 * narrowest[pair[0]]
        return pair in anchors, is_narrow, strength[pair]

    return dict(sorted(strength, key=claim))
