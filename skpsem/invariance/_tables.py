"""A solution as labelled tables, and what a user must hear of it."""

import numpy as np
import pandas as pd
from scipy import stats

from skpsem._messages import joined, listing, warn
from skpsem._typing import Floats
from skpsem.exceptions import ModelWarning
from skpsem.inference.errors._selective import half_width
from skpsem.invariance._solution import Solution

NOTABLE = 0.1  # a standardized deviation


def _groups(solution: Solution) -> pd.Index:
    return pd.Index(solution.copies.labels, name=solution.copies.title, tupleize_cols=False)


def by_factor(solution: Solution, values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values, _groups(solution), list(solution.copies.factors))


def deviations(solution: Solution) -> pd.DataFrame:
    at = solution.copies.may_deviate
    names = pd.Index(np.array(solution.copies.names)[at].tolist(), name="name")
    return pd.DataFrame(solution.deviations[at] + 0.0, names, _groups(solution))


def sizes(solution: Solution) -> pd.DataFrame:
    return pd.DataFrame(
        solution.sizes, pd.Index(solution.copies.items, name="item"), _groups(solution)
    )


def common_loadings(solution: Solution) -> pd.DataFrame:
    copies = solution.copies
    at, values = copies.is_loading, np.zeros((len(copies.items), len(copies.factors)))
    values[copies.left[at], copies.right[at] - len(copies.items)] = solution.common[at]
    return pd.DataFrame(values, list(copies.items), list(copies.factors))


def factor_estimates(
    solution: Solution, draws: tuple[Floats, Floats], level: float
) -> pd.DataFrame:
    """Return the means, their ranks and the variances, with errors about the estimates."""
    (means, variances), (mean_draws, variance_draws) = solution.moments, solution.restated(*draws)
    z, se, variance_se = (
        half_width(level, solution.fit.sample.error_df),
        _error(mean_draws, means),
        _error(variance_draws, variances),
    )
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        ratio = np.where(variances > 0, np.exp(z * variance_se / variances), np.nan)
    rank, ranks = stats.rankdata(-means, "min", axis=0), stats.rankdata(-mean_draws, axis=1)
    best, worst = np.quantile(ranks, [(1 - level) / 2, (1 + level) / 2], axis=0, method="nearest")
    best, worst = np.nan_to_num(best, nan=1), np.nan_to_num(worst, nan=len(means))
    columns = {"mean": means, "se": se, "lower": means - z * se, "upper": means + z * se}
    columns |= {
        "rank": rank,
        "best_rank": np.minimum(best, rank),
        "worst_rank": np.maximum(worst, rank),
    }
    columns |= {"invariant_mean": solution.restated(*solution.under_invariance())[0]}
    columns |= {"variance": variances, "variance_se": variance_se}
    columns |= {"variance_lower": variances / ratio, "variance_upper": variances * ratio}
    factors = pd.Index(solution.copies.factors, name="factor")
    index = pd.MultiIndex.from_product([factors, _groups(solution)])
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)


def _error(draws: Floats, estimates: Floats) -> Floats:
    """Return the standard error whose 95% interval about the estimate holds 95% of the draws.

    It counts other selections that lead elsewhere, but not the rare ones in which so much deviates
    that a group could be anywhere.
    """
    return np.quantile(np.abs(draws - estimates), 0.95, axis=0) / stats.norm.isf(0.025)


def incomparable(solution: Solution) -> list[str]:
    """Name the factors and groups in which half of the loadings, or of the locations, deviate."""
    copies, p = solution.copies, len(solution.copies.items)
    # With two groups, each shows half of the difference.
    least = NOTABLE / 2 if len(copies.labels) == 2 else NOTABLE
    deviates, clauses = np.abs(solution.standardized) >= least, []
    is_of_item = (copies.left == np.arange(p)[:, None]) & copies.is_location
    n_seen = is_of_item @ copies.is_seen.astype(int)
    location_shares = is_of_item @ deviates.astype(int) / np.maximum(n_seen, 1)
    for number, factor in enumerate(copies.factors):
        at = copies.is_loading & (copies.right == p + number)
        n_deviating = np.maximum(
            deviates[at].sum(axis=0), location_shares[copies.left[at]].sum(axis=0)
        )
        if (marks := 2 * n_deviating >= copies.is_seen[at].sum(axis=0)).any():
            labels = [label for label, mark in zip(copies.labels, marks, strict=True) if mark]
            clauses.append(f"{factor!r} in {listing(labels)}")
    return clauses


def warn_if_incomparable(solution: Solution) -> None:
    if clauses := incomparable(solution):
        warn(
            f"At least half of the items deviate for {joined(clauses)}, so the data do not say "
            "which are the invariant ones, and these factor means and variances are not comparable "
            "with the others. Add items, or leave those groups out of the comparison.",
            ModelWarning,
        )
