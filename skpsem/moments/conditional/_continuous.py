"""Continuous outcomes with their covariates, as rows and not as a matrix over pairs of columns."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import gathered, in_groups, listing, warn, warn_of_case
from skpsem._typing import Bools, Floats
from skpsem.data._rows import Coding
from skpsem.exceptions import DataWarning
from skpsem.moments._checks import check_spread, log_det_and_rank
from skpsem.moments._sample import GroupRows, GroupSample, MissingPatterns, Sample
from skpsem.moments.missing._em import as_patterns, recentre

_DEPENDENT = 1e-11  # a squared singular value of the standardized covariates
_CONSTANT = 1e-13  # a spread of this share of the mean is the mean's rounding error
_TOLERANCE, _MAX_CYCLES = 1e-10, 5000


class Saturated(NamedTuple):
    """The regression of the outcomes on all covariates."""

    rank: int  # of the covariates
    cov: Floats  # of the residuals
    loss: float  # infinite if the likelihood has no maximum
    filled: Floats  # the outcomes, with each gap at its expectation
    unseen: Floats  # what the gaps' spread about that adds to their cross-products


def span_of(covariates: Floats) -> Floats:
    """Return orthonormal columns that span these."""
    norms = np.linalg.norm(covariates, axis=0)
    axes, sizes, _ = linalg.svd(covariates / np.where(norms > 0, norms, 1), full_matrices=False)
    return axes[:, sizes**2 > _DEPENDENT]


def outcome_patterns(patterns: MissingPatterns, is_outcome: Bools) -> MissingPatterns:
    """Return the patterns of the outcomes alone, without the constant."""
    at = np.flatnonzero(is_outcome)
    return replace(patterns, missing=patterns.missing[:, at], rows=patterns.rows[:, at])


def from_patterns(
    patterns: MissingPatterns, n: float, ddof: int, coding: Coding, group: int
) -> GroupRows:
    """Centre a group's rows, and fit the saturated regression if there are rows enough."""
    is_outcome, total = ~coding.is_covariate, patterns.weight.sum()
    seen = patterns.weight @ ~patterns.missing[:, :-1]
    mean = patterns.rows[:, -1] @ patterns.rows[:, :-1] / np.where(seen > 0, seen, 1)
    patterns = recentre(patterns, mean)
    rows = np.array(patterns.rows)
    variances = np.einsum("ij,ij->j", rows, rows)[:-1] * total / np.where(seen > 0, seen, 1)
    # A constant covariate is left to the model: a penalty keeps its slopes at zero.
    is_checked = is_outcome | (np.sqrt(variances) > _CONSTANT * np.abs(mean))
    checked = replace(coding, columns=tuple(compress(coding.columns, is_checked)))
    check_spread(mean[is_checked], variances[is_checked], seen[is_checked], checked, group)
    rows[:, :-1] *= is_checked * np.sqrt(n / (n - ddof))

    saturated = _saturate(
        replace(patterns, rows=rows), is_outcome, variances[is_outcome], coding, group
    )
    shift = rows[:, -1] @ saturated.filled
    rows[:, np.flatnonzero(is_outcome)] = saturated.filled - np.outer(rows[:, -1], shift)
    mean[is_outcome] += shift
    return _group(n, mean, replace(patterns, rows=rows), is_outcome, saturated)


def as_rows(sample: Sample, coding: Coding) -> Sample:
    """Replace given moments by rows that have the same cross-products."""
    with gathered():
        groups = tuple(_from_moments(one, coding, g) for g, one in enumerate(sample.groups))
    return replace(sample, coding=coding, groups=groups)


def _from_moments(moments: GroupSample, coding: Coding, group: int) -> GroupRows:
    p, sd = len(moments.mean), np.sqrt(moments.cov.diagonal())
    sizes, axes = np.linalg.eigh(moments.cov / np.outer(sd, sd))
    root = (axes * np.sqrt(sizes.clip(0))).T[sizes > _DEPENDENT] * sd
    rows, is_outcome = linalg.block_diag(root, 1.0), ~coding.is_covariate
    patterns = MissingPatterns(
        np.zeros((1, p + 1), dtype=bool), np.array([len(rows)]), np.ones(1), rows
    )
    saturated = _saturate(patterns, is_outcome, sd[is_outcome] ** 2, coding, group)
    return _group(moments.n, moments.mean, patterns, is_outcome, saturated)


def _group(
    n: float, mean: Floats, patterns: MissingPatterns, is_outcome: Bools, saturated: Saturated
) -> GroupRows:
    is_singular = not np.isfinite(saturated.loss)
    variances = (patterns.rows[:, :-1][:, is_outcome] ** 2).sum(
        axis=0
    ) + saturated.unseen.diagonal()
    # Without a saturated model, the loss is counted from that of uncorrelated outcomes.
    shares = patterns.weight @ ~patterns.missing[:, :-1][:, is_outcome]
    loss = shares @ (np.log(variances) + 1) if is_singular else saturated.loss
    return GroupRows(
        n,
        mean,
        log_det=float(loss - shares.sum()),
        is_singular=is_singular,
        gaps=patterns if patterns.missing.any() else None,
        root=patterns.rows,
        is_outcome=is_outcome,
        unseen=saturated.unseen,
        rank=saturated.rank,
    )


def _saturate(
    patterns: MissingPatterns, is_outcome: Bools, variances: Floats, coding: Coding, group: int
) -> Saturated:
    outcomes, p = outcome_patterns(patterns, is_outcome), int(is_outcome.sum())
    lacking = patterns.weight @ outcomes.missing
    n_covariates, unseen = len(is_outcome) - p, np.diag(lacking * variances)
    none = Saturated(n_covariates, np.diag(variances), np.inf, outcomes.rows, unseen)
    if len(patterns.rows) <= n_covariates // 2:  # spare the decomposition: hardly any repeat
        return none
    span = span_of(patterns.rows[:, np.append(~is_outcome, True)])
    rank = span.shape[1] - 1
    if (patterns.counts @ ~outcomes.missing).min() <= rank + 1 or len(span) <= rank + p:
        return none
    found = _regress(outcomes, span, np.sqrt(variances), coding.labels[group : group + 1])
    total = found.cov.diagonal() / variances
    if np.isfinite(found.loss) and total.min() > _DEPENDENT and log_det_and_rank(found.cov)[1] == p:
        return found
    names = listing(compress(coding.columns, is_outcome))
    case = f"{names}{in_groups(coding.labels[group : group + 1])}"
    warn_of_case(case, _describe_dependent, DataWarning)
    return none._replace(rank=rank)


def _regress(outcomes: MissingPatterns, span: Floats, sd: Floats, labels: tuple) -> Saturated:
    """Regress the outcomes on orthonormal columns; with gaps, by EM."""
    is_gap, unit = np.repeat(outcomes.missing, outcomes.counts, axis=0), np.outer(sd, sd)
    filled, unseen = outcomes.rows / sd, np.diag(outcomes.weight @ outcomes.missing)
    before = np.full(unit.shape, np.inf)
    for _ in range(_MAX_CYCLES):
        fitted = span @ (span.T @ filled)
        residuals = np.ascontiguousarray(filled - fitted)
        cov = residuals.T @ residuals + unseen
        patterns = as_patterns(outcomes, residuals)
        second, loss = patterns.em_step(cov)
        change = max(np.abs(cov - before).max(), np.abs(fitted + residuals - filled).max())
        if loss == np.inf or not is_gap.any() or change < _TOLERANCE:
            break
        filled, unseen, before = fitted + residuals, second - residuals.T @ residuals, cov
    else:
        warn(
            f"EM found no saturated regression{in_groups(labels)}: the outcomes' observed cells "
            "are too few. The tests of fit are unreliable, but not the estimates.",
            ConvergenceWarning,
        )
    loss += 2 * float(outcomes.weight @ ~outcomes.missing @ np.log(sd))
    return Saturated(span.shape[1] - 1, cov * unit, loss, filled * sd, unseen * unit)


def _describe_dependent(cases: list[str]) -> str:
    return (
        f"Among the outcomes {'; '.join(cases)}, some are linear combinations of the others and "
        "of the covariates. There is no chi-square test then. Drop such an outcome."
    )
