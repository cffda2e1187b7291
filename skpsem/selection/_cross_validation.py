"""Score every point of the path on held-out rows, with a whole path in each fold."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skpsem._messages import muted
from skpsem._parallel import run_all
from skpsem._typing import Floats, Ints
from skpsem.data._design import Folds
from skpsem.data._rows import Rows
from skpsem.exceptions import DataError, SEMError
from skpsem.inference._fit import Fit
from skpsem.methods._registry import remake_method
from skpsem.moments._summarize import summarize
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import PathRequest, fit_path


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
        is_dict = isinstance(getattr(request.grid, name), Mapping)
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
                Problem(fit.table, part, remake_method(fit.method, part)), on_same_grid(fit)
            )
    except SEMError as error:
        raise type(error)(
            f"In the training rows of fold {number} of selector='cv': {error}"
        ) from None
    # As in `score`, a row with auxiliary values alone is not scored.
    test = test[~np.isnan(rows.values[test, : sample.coding.n_modelled]).all(axis=1)]
    if not len(test):
        raise DataError(f"Fold {number} of cv has no usable test rows. Use another splitter.")
    scores = fit.method.held_out_scores(fit.table, sample, path.theta, rows[test])
    scores[~path.converged] = np.nan
    scores[np.isinf(scores)] = np.nan
    if len(scores) == len(fit.path.loss) and not sample.is_singular:
        return scores
    # A singular sample ends a path early, and each at its own point.
    if fit.is_stepwise:
        return np.append(scores, np.full(len(fit.path.loss), np.nan))[: len(fit.path.loss)]
    keys = [[*map(bytes, np.hstack([p.lam, p.delta]))] for p in (path, fit.path)]
    found = dict(zip(keys[0], scores, strict=True))
    return np.array([found.get(key, np.nan) for key in keys[1]])
