"""How many common factors a sample has."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special

from skpsem._matrices import to_correlation
from skpsem._typing import Floats
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding
from skpsem.moments._influence import gamma_diagonal
from skpsem.moments._layout import MomentLayout
from skpsem.moments._sample import Sample
from skpsem.moments._shrinkage import unshrunk

_N_DRAWS = 100
_GAP = 1.3  # the least ratio of a further factor's size to the next one's
_LEAST_UNIQUENESS = 0.05
_N_STEPS = 5


def count_factors(sample: Sample, design_effect: float = 1.0) -> int:
    """Return the number of factors by parallel analysis, with any that it overlooks. It may be 0.

    Parallel analysis (Horn 1965) passes over the minor factors of real data, but also over
    correlated ones, whose first eigenvalue takes from the others. So the count is raised to the
    last further factor that exceeds chance given those before it, and stands clear of the next.
    """
    correlation = _pooled_correlation(sample)
    design_effect *= _clustering_effect(sample)
    n = max(round(sample.n / design_effect) - len(sample.groups), 2)
    eigenvalues = np.linalg.eigvalsh(correlation)[::-1]
    p = len(eigenvalues)
    # A factor whose eigenvalue is not above 1 counts as minor, however significant.
    most = int((eigenvalues > 1 + 1e-8).sum())
    count = int(np.argmin(eigenvalues > _chance_eigenvalues(p, n)))
    if count == 0:
        return 0
    uniqueness = np.ones(p)
    for k in range(count, most):
        uniqueness, (first, second) = _leftover(correlation, k, uniqueness)
        if first < _largest_by_chance(p - k, max(n - k, 2)):
            break
        if first - 1 > _GAP * (second - 1):
            count = k + 1
    return count


def design_effect(frame: Frame, coding: Coding, frequency: Any) -> float:
    """Return Kish's factor, by which unequal survey weights inflate a sampling variance."""
    if (name := coding.sampling_weight) is None:
        return 1.0
    sums = frame.reduce(partial(_power_sums, name), partial(np.sum, axis=0), [name], frequency)
    return float(sums[0] * sums[2] / sums[1] ** 2)


def _clustering_effect(sample: Sample) -> float:
    """Return the mean factor by which clusters inflate the variance of a pair's moment."""
    layout, plain = MomentLayout(sample.coding), sample.without_design()
    is_pair = np.append(np.zeros(layout.n_first, dtype=bool), layout.left != layout.right)
    if sample.coding.cluster is None or not is_pair.any():
        return 1.0
    clustered, alone = (
        np.array([gamma_diagonal(one, group)[is_pair] for group in range(len(one.groups))])
        for one in (sample, plain)
    )
    return max(float(np.mean(clustered[alone > 0] / alone[alone > 0])), 1.0)


def _power_sums(name: str, frame: Frame, frequency: Floats | None) -> Floats:
    weights = frame.numbers([name])[:, 0]
    is_used = weights > 0
    counts = np.ones(is_used.sum()) if frequency is None else frequency[is_used]
    return counts @ weights[is_used, None] ** np.arange(3)


def _pooled_correlation(sample: Sample) -> Floats:
    """Pool the groups' correlations, scaled so that each has the sampling error of complete rows.

    Gaps and categories make a column's correlations noisier. Multiplying them by the root of the
    share of information that is left evens that out, and keeps the number of factors.
    """
    p = sample.coding.n_modelled
    pooled = np.zeros((p, p))
    for group, share in enumerate(sample.shares):
        root = np.sqrt(_information(sample, group))
        pooled += share * np.outer(root, root) * to_correlation(unshrunk(sample, group).cov[:p, :p])
    np.fill_diagonal(pooled, 1)
    return pooled


def _information(sample: Sample, group: int) -> Floats:
    """By column, the share of a complete, continuous column's information on a correlation."""
    moments, p = sample.groups[group], sample.coding.n_modelled
    if not sample.coding.has_ordinal:
        gaps = moments.gaps
        return np.ones(p) if gaps is None else gaps.weight @ ~gaps.missing[:, :p]
    rows = sample.stored_rows("Counting factors").of_group(group)
    shares = np.average(~np.isnan(rows.values), axis=0, weights=rows.weights)
    for column, cuts in enumerate(moments.thresholds):
        if len(cuts):
            # The variance of a standard normal variable's means within the categories.
            edges = np.r_[-np.inf, cuts, np.inf]
            heights = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
            shares[column] *= (np.diff(heights) ** 2 / np.diff(special.ndtr(edges))).sum()
    return shares


def _chance_eigenvalues(p: int, n: int) -> Floats:
    """Return the 95th percentiles of the eigenvalues of p independent columns' correlations."""
    random, draws = np.random.default_rng(0), np.empty((_N_DRAWS, p))
    rank = min(n, p)
    for draw in draws:
        # Bartlett's factor of a Wishart matrix, whose cost does not grow with n.
        root = np.tril(random.standard_normal((p, rank)), -1)
        np.fill_diagonal(root, np.sqrt(random.chisquare(float(n) - np.arange(rank))))
        draw[:] = np.linalg.eigvalsh(to_correlation(root @ root.T))[::-1]
    return np.maximum(np.quantile(draws, 0.95, axis=0), 1 + 1e-8)


def _leftover(correlation: Floats, k: int, uniqueness: Floats) -> tuple[Floats, Floats]:
    """Step toward the ML fit of k factors. Return its uniquenesses, and the next two eigenvalues.

    They are those of the correlations over the unique deviations: 1 if k factors are enough.
    """
    p = len(correlation)
    for _ in range(_N_STEPS):
        scaled = correlation / np.sqrt(np.outer(uniqueness, uniqueness))
        sizes, axes = linalg.eigh(scaled, subset_by_index=(p - k - 2, p - 1))
        common = uniqueness * (axes[:, 2:] ** 2 @ np.maximum(sizes[2:] - 1, 0))
        uniqueness = np.maximum(1 - common, _LEAST_UNIQUENESS)
    return uniqueness, sizes[1::-1]


def _largest_by_chance(p: int, n: int) -> float:
    """Return the upper edge of the eigenvalues of white noise (Marchenko and Pastur 1967)."""
    return float((np.sqrt(n - 0.5) + np.sqrt(p - 0.5)) ** 2 / n)
