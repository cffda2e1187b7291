"""From a problem to a fit: trace the path, measure its points and choose one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.inference._degrees_of_freedom import degrees_of_freedom
from skpsem.inference._fit import Choice, Fit
from skpsem.inference._point import Analysis, Point
from skpsem.inference.tests._scaled import robust_df
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import PathRequest, fit_path
from skpsem.optimize.starts._default import Start
from skpsem.selection._choice import choose
from skpsem.selection._criteria import CRITERIA, ROBUST_CRITERIA, criteria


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
    fit = Fit(problem.table, problem.sample, problem.method, request, path, {}, choice, 0)
    measures = degrees_of_freedom(fit, problem)
    fit = replace(fit, measures=measures | criteria(fit, measures["df"], CRITERIA))
    if choice.selector == "cv" and cross_validate is not None:
        fit = replace(fit, measures={**fit.measures, **cross_validate(fit)})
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
    measures = dict(fit.measures) | criteria(fit, fit.measures["df"], CRITERIA)
    if "robust_df" in measures:
        measures |= criteria(fit, measures["robust_df"], ROBUST_CRITERIA)
    return replace(fit, measures=measures)


def with_robust_criteria(fit: Fit, purpose: str) -> Fit:
    if "robust_df" in fit.measures:
        return fit
    fit.sample.require_gamma(purpose)
    analysis, theta = Analysis(fit), fit.path.theta
    df = np.full(len(theta), np.nan)
    for index in np.flatnonzero(np.isfinite(fit.path.loss)):
        # Neighbours are often one solution: MCP is flat, and no lam above the largest matters.
        is_same = index > 0 and (theta[index] == theta[index - 1]).all()
        df[index] = df[index - 1] if is_same else robust_df(Point(analysis, int(index)))
    added = {"robust_df": df} | criteria(fit, df, ROBUST_CRITERIA)
    return replace(fit, measures=dict(fit.measures) | added)
