"""From a problem to a fit: trace the path, measure its points and choose one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.infer._choice import choose
from skpsem.infer._criteria import CRITERIA, ROBUST_CRITERIA, criteria, plain_measures
from skpsem.infer._fit import Choice, Fit
from skpsem.infer._point import Analysis, Point
from skpsem.infer._robust import robust_df
from skpsem.sample._influence import require_gamma
from skpsem.solve._path import PathRequest, fit_path
from skpsem.solve._problem import Problem
from skpsem.solve._starts import Start


def fit_problem(
    problem: Problem,
    request: PathRequest,
    choice: Choice,
    cross_validate: Callable[[Fit], dict[str, Floats]] | None = None,
    start: Start | None = None,
    verbose: bool = False,
    n_jobs: int | None = None,
) -> Fit:
    path = fit_path(problem, request, start, verbose, n_jobs)
    fit = Fit(problem.table, problem.sample, problem.loss, request, path, {}, choice, 0)
    fit.measures.update(plain_measures(fit, problem))
    if choice.selector == "cv" and cross_validate is not None:
        fit.measures.update(cross_validate(fit))
    return select_point(fit, choice)


def select_point(fit: Fit, choice: Choice) -> Fit:
    if choice.selector == "cv" and "mean_test_score" not in fit.measures:
        raise OptionError("This path was not cross-validated. Fit again with selector='cv'.")
    choice = replace(choice, prefers_proper=fit.choice.prefers_proper)
    if choice.ebic_gamma != fit.choice.ebic_gamma:
        fit = _with_new_criteria(replace(fit, choice=choice))
    if choice.selector in ROBUST_CRITERIA:
        fit = with_robust_criteria(fit, f"selector={choice.selector!r}")
    return choose(fit, choice)


def _with_new_criteria(fit: Fit) -> Fit:
    measures = fit.measures | criteria(fit, fit.measures["df"], CRITERIA)
    if "robust_df" in measures:
        measures |= criteria(fit, measures["robust_df"], ROBUST_CRITERIA)
    return replace(fit, measures=measures)


def with_robust_criteria(fit: Fit, purpose: str) -> Fit:
    if "robust_df" in fit.measures:
        return fit
    require_gamma(fit.sample, purpose)
    analysis, theta = Analysis(fit), fit.path.theta
    df = np.full(len(theta), np.nan)
    for index in np.flatnonzero(np.isfinite(fit.path.loss)):
        # Neighbours are often one solution: MCP is flat, and no lam above the largest matters.
        is_same = index > 0 and (theta[index] == theta[index - 1]).all()
        df[index] = df[index - 1] if is_same else robust_df(Point(analysis, int(index)))
    added = {"robust_df": df} | criteria(fit, df, ROBUST_CRITERIA)
    return replace(fit, measures=fit.measures | added)
