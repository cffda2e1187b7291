"""From the parameters whose differences are penalized to the pairs of entries of theta."""

from collections import Counter
from itertools import combinations, pairwise

from skpsem.exceptions import ModelError
from skpsem.model._table import Differences, ParameterTable

Pair = tuple[int, int, float]  # theta[first] - theta[second], or with -1, theta[first] - offset


def weighted_pairs(table: ParameterTable, differences: Differences) -> dict[Pair, float]:
    """Return each pair's weight. Pairs that the model holds equal, or fixes, are left out."""
    rows, weights = differences.rows, dict[Pair, float]()
    is_all = differences.pairs == "all"
    share = differences.weight * (2 / len(rows) if is_all else 1)
    for first, second in combinations(rows, 2) if is_all else pairwise(rows):
        if pair := _pair(table, first, second):
            weights[pair] = weights.get(pair, 0) + share
    return weights


def _pair(table: ParameterTable, first: int, second: int) -> Pair | None:
    plus, minus = (
        Counter(int(at) for at in (table.index[row], table.base_index[row]) if at >= 0)
        for row in (first, second)
    )
    plus, minus = plus - minus, minus - plus
    gap = float(table.fixed_totals[second] - table.fixed_totals[first])
    if not plus and not minus:
        return None
    if plus.total() + minus.total() == 1:
        return min(plus or minus), -1, gap if plus else 0 - gap
    if plus.total() == minus.total() == 1 and gap == 0:
        low, high = sorted([*plus, *minus])
        return low, high, 0.0
    raise ModelError(
        f"The difference of {table.names[first]!r} and {table.names[second]!r} involves a value "
        "and an increment over it, so it cannot be penalized. Fit without reference_group=."
    )
