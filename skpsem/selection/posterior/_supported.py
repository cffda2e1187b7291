"""The terms to keep at a false discovery rate, given that fusion is transitive."""

import heapq
from collections import defaultdict

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.inference._fit import Fit
from skpsem.selection.posterior._posterior import supported

# A term holds two ends equal: entries of theta, or an entry and a value such as its target.
_End = tuple[str, float]


def supported_terms(fit: Fit, inclusion: Floats, fdr: float) -> Bools:
    """Mark the terms that are nonzero in the largest likely model which holds the rate.

    Dropping each doubtful difference would let one small group, which resembles two distinct sets,
    fuse those. So sets are fused as wholes, by the mean inclusion of the differences between them.
    """
    if not len(fit.path.penalties.pairs):
        return supported(inclusion, fdr)
    inclusion, is_kept = np.nan_to_num(inclusion), fit.is_term.copy()
    between = defaultdict[_End, dict[_End, list[int]]](dict)
    for term, (first, second) in _ends(fit).items():
        between[second][first] = between[first].setdefault(second, [])
        between[first][second].append(term)
    queue = [
        (inclusion[terms].mean(), first, second, len(terms))
        for first, others in between.items()
        for second, terms in others.items()
        if first < second
    ]
    heapq.heapify(queue)
    excess = np.sum(1 - fdr - inclusion[is_kept])  # expected false selections beyond the rate
    while queue and (queue[0][0] <= 0.5 or excess > 1e-9):
        _, gone, stays, size = heapq.heappop(queue)
        terms = between[gone].get(stays, [])
        if len(terms) != size or gone[0] == "value":  # outdated, or two values
            continue
        is_kept[terms] = False
        excess -= np.sum(1 - fdr - inclusion[terms])
        for other, own in between.pop(gone).items():
            del between[other][gone]
            if other != stays:
                joined = between[stays].get(other, []) + own
                between[stays][other] = between[other][stays] = joined
                ends = min(stays, other), max(stays, other)
                heapq.heappush(queue, (inclusion[joined].mean(), *ends, len(joined)))
    return is_kept


def _ends(fit: Fit) -> dict[int, tuple[_End, _End]]:
    """Return the two ends of each term. Entries sort before values."""
    penalties, n = fit.path.penalties, len(fit.theta)
    assert penalties.couplings is not None
    values = np.zeros(len(fit.is_term))
    values[: n + len(penalties.pairs)] = np.append(penalties.target, penalties.couplings.offset)
    ends: dict[int, tuple[_End, _End]] = {}
    for term in np.flatnonzero(fit.is_term).tolist():
        is_pair = n <= term < n + len(penalties.pairs)
        first, second = penalties.pairs[term - n].tolist() if is_pair else (term, -1)
        ends[term] = ("entry", first), ("entry", second) if second >= 0 else ("value", values[term])
    return ends
