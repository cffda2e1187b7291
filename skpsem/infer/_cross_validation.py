"""Score every point of the path on held-out rows, with a whole path in each fold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from skpsem._messages import muted
from skpsem._parallel import run_all
from skpsem._typing import Floats, Ints
from skpsem.exceptions import DataError, SEMError
from skpsem.infer._fit import Fit
from skpsem.infer._normal import LOG_2PI
from skpsem.infer._scores import log_likelihood, map_groups
from skpsem.sample._missing import as_patterns, recentre
from skpsem.sample._sample import Rows
from skpsem.sample._summarize import summarize
from skpsem.sample._tally import all_patterns, tally
from skpsem.solve._implied import implied_groups
from skpsem.solve._kernels.incomplete import IncompleteLikelihood
from skpsem.solve._kernels.likelihood import Likelihood
from skpsem.solve._kernels.objective import Objective
from skpsem.solve._loss import remake_loss
from skpsem.solve._path import PathRequest, fit_path
from skpsem.solve._problem import Problem
from skpsem.solve._terms import Cells

Folds = Sequence[tuple[Ints, Ints]]


def shuffled_folds(rows: Rows, n_folds: int, seed: int) -> Folds:
    fewest = len(rows) if rows.group is None else int(np.bincount(rows.group).min())
    if n_folds > fewest:
        where = "" if rows.group is None else " in the smallest group"
        raise DataError(
            f"cv={n_folds} needs as many rows, and there are {fewest}{where}. Lower cv."
        )
    splitter = KFold if rows.group is None else StratifiedKFold
    return list(splitter(n_folds, shuffle=True, random_state=seed).split(rows.values, rows.group))


def fold_measures(
    fit: Fit, rows: Rows, folds: Folds, n_jobs: int | None, verbose: bool
) -> dict[str, Floats]:
    """Score the path on each fold of the rows. A point that fails in any fold gets NaN."""
    jobs = [(fit, rows, number, *fold) for number, fold in enumerate(folds)]
    scores = np.array(run_all(_score_fold, jobs, n_jobs, "folds", verbose, prefer="threads"))
    if np.isnan(scores).any(axis=0).all():
        raise DataError(
            "No point of the path converged in every fold, so selector='cv' has nothing to "
            "compare. Use more folds, which leave more rows to fit, or a selector such as 'bic'."
        )
    measures = {f"split{number}_test_score": row for number, row in enumerate(scores)}
    return measures | {"mean_test_score": scores.mean(axis=0), "std_test_score": scores.std(axis=0)}


def on_same_grid(fit: Fit) -> PathRequest:
    request, sets = fit.request, fit.path.penalties.sets
    levels: dict[str, Any] = {}
    for name, grid in ("lam", fit.path.lam), ("delta", fit.path.delta):
        by_set = {s: np.unique(c) for s, c in zip(sets, grid.T, strict=True) if not np.isnan(c[0])}
        is_dict = isinstance(getattr(request.grid, name), dict)
        levels[name] = by_set if is_dict else next(iter(by_set.values()), None)
    return replace(request, grid=replace(request.grid, **levels))


def _score_fold(fit: Fit, rows: Rows, number: int, train: Ints, test: Ints) -> Floats:
    sample = fit.sample
    if sample.missing == "listwise":
        train = train[~np.isnan(rows.values[train]).any(axis=1)]
    try:
        with muted():
            part = summarize(rows[train], sample.coding, sample.handling)
            path = fit_path(
                Problem(fit.table, part, remake_loss(fit.loss, part)), on_same_grid(fit)
            )
    except SEMError as error:
        raise type(error)(
            f"In the training rows of fold {number} of selector='cv': {error}"
        ) from None
    # As in `score`, a row with auxiliary values alone is not scored.
    test = test[~np.isnan(rows.values[test, : sample.coding.n_modelled]).all(axis=1)]
    if not len(test):
        raise DataError(f"Fold {number} of cv has no usable test rows. Use another splitter.")
    scores = np.where(path.converged, held_out_scores(fit, path.theta, rows[test]), np.nan)
    scores[np.isinf(scores)] = np.nan
    if len(scores) == len(fit.path.loss) and not sample.is_singular:
        return scores
    # A singular sample ends a path early, and each at its own point.
    if fit.is_stepwise:
        return np.append(scores, np.full(len(fit.path.loss), np.nan))[: len(fit.path.loss)]
    keys = [[*map(bytes, np.hstack([p.lam, p.delta]))] for p in (path, fit.path)]
    found = dict(zip(keys[0], scores, strict=True))
    return np.array([found.get(key, np.nan) for key in keys[1]])


def held_out_scores(fit: Fit, thetas: Floats, rows: Rows) -> Floats:
    """The rows' mean log-likelihood at each parameter vector."""
    table, p = fit.table, fit.table.n_modelled
    if table.schema.categories:
        by_row = (
            map_groups(log_likelihood, implied_groups(table, theta), rows) for theta in thetas
        )
        return np.array([np.average(scores, weights=rows.weights) for scores in by_row])

    values = rows.values[:, : len(table.observed)].copy()
    values[:, p:] = np.nan  # auxiliary columns are not scored
    n_cells = np.average((~np.isnan(values)).sum(axis=1), weights=rows.weights)
    total = len(rows) if rows.weights is None else rows.weights.sum()
    terms: list[Likelihood] = []
    for group, moments in enumerate(fit.sample.groups):
        part = tally(replace(rows, values=values).of_group(group))
        if not part.count:
            continue
        share, second = part.total_weight / total, np.eye(len(table.observed) + 1)
        centre = part.mean if part.gaps is None else moments.mean[: len(table.observed)]
        cells = Cells(table, group, centre)
        # A baseline of 1 takes out the constant's own part of the trace.
        if part.gaps is None:
            second[:-1, :-1] = part.scatter / part.weight
            terms.append(Likelihood(cells.ram(1), cells.links, share, second, 1))
        else:
            patterns = as_patterns(recentre(all_patterns(part), centre))
            terms.append(
                IncompleteLikelihood(cells.ram(1), cells.links, share, second, 1, patterns, False)
            )
    objective = Objective(terms, table.n_parameters)
    return -(np.array([objective.value(theta) for theta in thetas]) + n_cells * LOG_2PI) / 2
