"""Row by row likelihoods and factor scores for models with ordinal columns.

`values` is (n_rows, p) with NaN for gaps and the codes 0, ..., K - 1 in ordinal columns. The
latent responses are N(`mean`, `cov`), with any variances; `thresholds` has one array for each
column on that scale, empty for a continuous one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.data._blocks import chunks
from skpsem.moments._statistics import sort_by_pattern
from skpsem.moments.ordinal._bivariate import (
    interval_slopes,
    log_cell_probabilities,
    log_density,
    log_interval,
    residual_sd,
)
from skpsem.moments.ordinal._margins import Block, Margins
from skpsem.moments.ordinal._polyserial import pearson_pairs, polyserial_pairs
from skpsem.moments.ordinal._tables import tables_by_shape

# An improper solution can imply a correlation past ±1 or a residual variance below 0.
_LARGEST_CORRELATION = 1 - 1e-8
_SMALLEST_RESIDUAL_VARIANCE = 1e-4
_RANK_TOLERANCE = 1e-10
_MAX_NEWTON_STEPS = 200
_MAX_HALVINGS = 40
# Gains in the log posterior: below the first Newton's steps are safe, and the second is rounding.
_NEAR_MODE, _AT_MODE = 1e-6, 1e-12


def pairwise_log_likelihood(
    values: Floats, thresholds: Sequence[Floats], mean: Floats, cov: Floats
) -> Floats:
    """Sum, for each row, the bivariate log-likelihoods of all pairs of its observed cells.

    A row with one observed cell gets its univariate log-likelihood, and an empty row 0. The result
    is finite however unlikely the row.
    """
    margins = Margins(thresholds, mean, np.diagonal(cov))
    rho = cov / np.outer(margins.sd, margins.sd)
    rho = np.clip(rho, -_LARGEST_CORRELATION, _LARGEST_CORRELATION)
    table = _ordinal_pair_table(margins, values, rho)
    result = np.empty(len(values))
    width = margins.n_slots + 4 * len(margins.continuous) * len(mean)
    for rows in chunks(len(values), width, at_least=16):
        block = margins.read(values[rows])
        filled = margins.indicators(block)
        pairs = np.sum(filled * (table @ filled), axis=0) + _continuous_pairs(margins, block, rho)
        singles = log_interval(margins.lower, margins.upper) @ filled
        singles += _log_densities(margins, block).sum(axis=0)
        result[rows] = np.where(np.sum(~np.isnan(values[rows]), axis=1) == 1, singles, pairs)
    return result


def _ordinal_pair_table(margins: Margins, values: Floats, rho: Floats) -> Floats:
    """Slots by slots, the log-probability of each cell that some row is in, once for each pair."""
    occupied = margins.cross_tables(values, np.ones(len(values))) > 0
    table = np.zeros(occupied.shape)
    for tables in tables_by_shape(margins):
        table[tables.cells] = log_cell_probabilities(
            tables.x_cuts, tables.y_cuts, rho[tables.first, tables.second], occupied[tables.cells]
        )
    return table


def _log_densities(margins: Margins, block: Block) -> Floats:
    return (log_density(block.z) - np.log(margins.sd[margins.continuous, None])) * block.seen


def _continuous_pairs(margins: Margins, block: Block, rho: Floats) -> Floats:
    """Return the sum over pairs with a continuous y, each as the density of y times x given y."""
    ordinal, continuous = margins.ordinal, margins.continuous
    marginal = _log_densities(margins, block)

    x, y = polyserial_pairs(margins)
    r = rho[ordinal[x], continuous[y], None]
    slots, centre, sd = block.slots[x], r * block.z[y], residual_sd(r)
    given = log_interval((margins.lower[slots] - centre) / sd, (margins.upper[slots] - centre) / sd)
    both = block.seen[y] & (slots != margins.gap_slot[x, None])
    mixed = np.sum((marginal[y] + given) * both, axis=0)

    x, y = pearson_pairs(margins)
    r = rho[continuous[x], continuous[y], None]
    sd = residual_sd(r)
    given = log_density((block.z[x] - r * block.z[y]) / sd)
    given -= np.log(sd * margins.sd[continuous[x], None])
    return mixed + np.sum((marginal[y] + given) * (block.seen[x] & block.seen[y]), axis=0)


def posterior_mode(
    values: Floats,
    thresholds: Sequence[Floats],
    mean: Floats,
    cov: Floats,
    factor_mean: Floats,
    factor_cov: Floats,
    cross_cov: Floats,
) -> Floats:
    """Find each row's most probable factor values (empirical Bayes modal), as (n_rows, m).

    `cross_cov` (p, m) is the covariance of the latent responses with the factors, and `factor_cov`
    may be singular. An empty row gets `factor_mean`.

    The continuous cells are conditioned on exactly. Given them and the factors, the ordinal items
    are taken as independent, each with its marginal residual variance: like lavaan, this ignores
    residual covariances between ordinal items. No such variance is taken below 1e-4 of the item's.
    """
    margins = Margins(thresholds, mean, np.diagonal(cov))
    factor_variance = np.diagonal(factor_cov)
    factor_sd = np.sqrt(np.where(factor_variance > 0, factor_variance, 1.0))
    sd = np.concatenate([margins.sd, factor_sd])
    joint = np.block([[cov, cross_cov], [cross_cov.T, factor_cov]]) / np.outer(sd, sd)

    scores = np.zeros((len(values), len(factor_sd)))
    width = (len(margins.ordinal) + len(factor_sd)) * (len(margins.continuous) + len(factor_sd))
    is_seen = ~np.isnan(values)[:, margins.continuous]
    for patterns, rows, which in _pattern_batches(is_seen, len(joint) ** 2):
        prior = _condition(margins, joint, patterns)
        for part in chunks(len(rows), 2 * width):
            block = margins.read(values[rows[part]])
            scores[rows[part]] = _standard_scores(margins, block, prior, which[part])
    return factor_mean + scores * factor_sd


def _pattern_batches(is_seen: Bools, width: int) -> Iterator[tuple[Bools, Ints, Ints]]:
    """Yield some distinct patterns, the rows that have them, and which of them each row has."""
    # The added column keeps the patterns from being empty where no column is continuous.
    order, patterns, counts = sort_by_pattern(np.pad(is_seen, ((0, 0), (0, 1))))
    starts = np.append(0, np.cumsum(counts))
    for part in chunks(len(counts), width):
        which = np.repeat(np.arange(part.stop - part.start), counts[part])
        yield patterns[part, :-1], order[starts[part.start] : starts[part.stop]], which


@dataclass(frozen=True)
class _Prior:
    """By pattern, the standardized items and factors given the continuous cells z.

    With u standard normal, items = item_gain z + loadings u + noise, and factors =
    factor_gain z + root u. Directions in which the factors cannot vary are columns of zeros.
    """

    item_gain: Floats  # (n_patterns, n_ordinal, n_continuous)
    factor_gain: Floats  # (n_patterns, m, n_continuous)
    loadings: Floats  # (n_patterns, n_ordinal, m)
    root: Floats  # (n_patterns, m, m)
    noise_sd: Floats  # (n_patterns, n_ordinal)


def _condition(margins: Margins, joint: Floats, patterns: Bools) -> _Prior:
    given, n_items = margins.continuous, len(margins.ordinal)
    hidden = np.concatenate([margins.ordinal, np.arange(len(margins.mean), len(joint))])
    among_given = joint[np.ix_(given, given)] * (patterns[:, :, None] & patterns[:, None, :])
    between = joint[np.ix_(hidden, given)] * patterns[:, None, :]
    gain = between @ np.linalg.pinv(among_given, _RANK_TOLERANCE, hermitian=True)
    left = joint[np.ix_(hidden, hidden)] - gain @ between.swapaxes(1, 2)

    variances, axes = np.linalg.eigh(left[:, n_items:, n_items:])
    varies = variances[:, None, :] > _RANK_TOLERANCE
    spread = np.sqrt(np.where(varies, variances[:, None, :], 1))
    loadings = left[:, :n_items, n_items:] @ (axes * varies / spread)
    noise = np.diagonal(left, axis1=1, axis2=2)[:, :n_items] - np.sum(loadings**2, axis=2)
    noise_sd = np.sqrt(np.maximum(noise, _SMALLEST_RESIDUAL_VARIANCE))
    return _Prior(gain[:, :n_items], gain[:, n_items:], loadings, axes * varies * spread, noise_sd)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _standard_scores(margins: Margins, block: Block, prior: _Prior, which: Ints) -> Floats:
    z, slots, noise_sd = block.z.T, block.slots.T, prior.noise_sd[which]
    centre = _times(prior.item_gain[which], z)
    u = _probit_mode(
        (margins.lower[slots] - centre) / noise_sd,
        (margins.upper[slots] - centre) / noise_sd,
        (prior.loadings / prior.noise_sd[:, :, None])[which],
    )
    return _times(prior.factor_gain[which], z) + _times(prior.root[which], u)


def _probit_mode(lower: Floats, upper: Floats, loadings: Floats) -> Floats:
    """Find each row's u that maximizes Σ ln P(lower < loadings u + e < upper) - u'u / 2.

    The function is strictly concave, so Newton's method with step halving finds it from anywhere.
    """
    mode = np.zeros((len(loadings), loadings.shape[2]))
    active = np.arange(len(mode))
    for _ in range(_MAX_NEWTON_STEPS):
        if not active.size:
            break
        u, slopes = mode[active], loadings[active]
        centre = _times(slopes, u)
        low, high = lower[active] - centre, upper[active] - centre
        step, gain = _newton_step(low, high, slopes, u)
        # Close to the mode a full step is safe, and rounding would hide what it gains.
        far = np.flatnonzero(gain > _NEAR_MODE)
        shift = _times(slopes, step)[far]
        step[far] *= _step_lengths(low[far], high[far], shift, u[far], step[far])[:, None]
        mode[active] += step
        active = active[(gain > _AT_MODE) & step.any(axis=1)]
    return mode


def _newton_step(low: Floats, high: Floats, loadings: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Return the step, and twice the gain that it promises."""
    at_low, at_high = interval_slopes(low, high)
    pull = at_low - at_high
    # One minus the variance of a truncated normal, which rounding can push out of its range.
    weight = np.clip(pull**2 + high * at_high - low * at_low, 0, 1)
    transposed = loadings.swapaxes(1, 2)
    gradient = _times(transposed, pull) - u
    hessian = (transposed * weight[:, None, :]) @ loadings + np.eye(u.shape[1])
    step = np.asarray(np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0], dtype=np.float64)
    return step, np.sum(step * gradient, axis=1)


def _step_lengths(low: Floats, high: Floats, shift: Floats, u: Floats, step: Floats) -> Floats:
    """Find for each row the first of 1, 1/2, 1/4, ... that raises the posterior, or else 0."""
    start = _log_posterior(low, high, u)
    length, rows = np.ones(len(u)), np.arange(len(u))
    for _ in range(_MAX_HALVINGS):
        if not rows.size:
            break
        t = length[rows, None]
        moved = t * shift[rows]
        reached = _log_posterior(low[rows] - moved, high[rows] - moved, u[rows] + t * step[rows])
        rows = rows[reached <= start[rows]]
        length[rows] /= 2
    length[rows] = 0
    return length


def _log_posterior(low: Floats, high: Floats, u: Floats) -> Floats:
    return log_interval(low, high).sum(axis=1) - np.sum(u * u, axis=1) / 2
