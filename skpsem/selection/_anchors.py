"""How each factor stands to its anchors: the loadings that no penalty can drop."""

from typing import NamedTuple

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.implied._symmetries import loose_factors
from skpsem.implied._units import natural_units
from skpsem.inference._fit import Fit
from skpsem.selection._kernels.anchors import standardize_anchors

NEAR_ZERO = 0.1  # standardized
_SALIENT, _SIGNIFICANT = 0.3, 4  # a standardized loading, and one times the root of N


class Reversed(NamedTuple):
    """A factor on which most anchors load negatively, in some groups."""

    factor: str
    groups: list[int]
    strongest: str  # of the negative anchors
    marker: str | None


def lost_anchors(fit: Fit) -> list[str]:
    """Name the anchors that are near zero, in factors that have penalized loadings too."""
    table = fit.table
    if not (table.latent and any(fit.path.lam[fit.index].tolist())):
        return []
    is_anchor, sizes = _anchors(fit)
    if not len(lost := (np.abs(sizes) < NEAR_ZERO).nonzero()[0]):
        return []
    is_doubtful = table.is_loading & table.by_row(fit.is_selectable) & ~table.is_increment
    rows = np.flatnonzero(is_anchor)
    has_doubtful = np.bincount(table.right[is_doubtful], minlength=len(table.variables)) > 0
    # A small fixed loading is its user's choice, unless it is the factor's only one.
    n_fixed = np.bincount(table.right[rows], table.is_fixed[rows] & (table.group[rows] == 0))
    is_meant = ~table.is_estimated[lost] & (n_fixed[table.right[lost]] != 1)
    return [table.names[row] for row in lost[has_doubtful[table.right[lost]] & ~is_meant]]


def reversed_factors(fit: Fit) -> list[Reversed]:
    """Find the factors that a positive first anchor, or a marker, sets against most others."""
    table, found = fit.table, dict[int, Reversed]()
    (is_anchor, sizes), values = _anchors(fit), fit.implied[0].totals
    for factor in np.unique(table.right[is_anchor & (values < 0)]).tolist():
        for group in range(table.n_groups):
            rows = np.flatnonzero(is_anchor & (table.right == factor) & (table.group == group))
            fixed = rows[~table.is_estimated[rows]]
            # With several fixed loadings, or a first one held below zero, the signs are meant.
            if np.sign(values[rows]).sum() >= 0 or len(fixed) > 1:
                continue
            if values[fixed[0] if len(fixed) else rows[0]] < 0:
                continue
            strongest = rows[np.nan_to_num(sizes[rows]).argmin()]
            name, item = table.variables[factor], table.variables[table.left[strongest]]
            marker = table.variables[table.left[fixed[0]]] if len(fixed) else None
            found.setdefault(factor, Reversed(name, [], item, marker)).groups.append(group)
    return list(found.values())


def main_loadings(fit: Fit) -> Bools:
    """Mark what stands in for the anchors of factors without any: an item's largest, if salient."""
    table = fit.table
    if not fit.path.is_unanchored:
        return np.zeros(len(table.kind), dtype=bool)
    sizes = np.abs(table.totals(fit.theta) / natural_units(table, fit.path.sd)) * table.is_loading
    largest = np.zeros((table.n_groups, len(table.variables)))
    np.maximum.at(largest, (table.group, table.left), sizes)
    floor = max(_SALIENT, _SIGNIFICANT / fit.sample.n**0.5)
    is_main = (sizes == largest[table.group, table.left]) & (sizes > floor)
    return is_main & np.isin(table.right, loose_factors(table)) & ~table.is_increment


def _anchors(fit: Fit) -> tuple[Bools, Floats]:
    """Mark the anchors' rows, and return by row the standardized loading, or NaN for no anchor."""
    variances = np.array([implied.variances for implied in fit.implied])
    return standardize_anchors(fit.table.records, fit.implied[0].totals, variances)
