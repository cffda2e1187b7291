"""From a problem to a fit: trace the path, measure its points and choose one."""

from collections.abc import Callable
from dataclasses import replace

from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Choice, Fit
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import PathRequest, fit_path
from skpsem.optimize.starts._default import Start
from skpsem.selection._choice import choose
from skpsem.selection._criteria import (
    CRITERIA,
    ROBUST_CRITERIA,
    criteria,
    measured,
    with_robust_criteria,
)
from skpsem.selection._drift import needed_lasso_share
from skpsem.selection._refine import refine
from skpsem.selection.posterior._false_discoveries import select_by_fdr


def fit_problem(
    problem: Problem,
    request: PathRequest,
    choice: Choice,
    cross_validate: Callable[[Fit], dict[str, Floats]] | None = None,
    start: Start | None = None,
    verbose: bool = False,
    n_jobs: int | None = None,
) -> Fit:
    def trace(request: PathRequest) -> Fit:
        path = fit_path(problem, request, start, verbose, n_jobs)
        fit = Fit(problem.table, problem.sample, problem.method, request, path, {}, choice, 0)
        return measured(fit, problem)

    fit = trace(request)
    if share := needed_lasso_share(fit):
        fit = trace(replace(request, lasso_share=share))
    if choice.selector == "cv" and cross_validate is not None:
        fit = replace(fit, measures={**fit.measures, **cross_validate(fit)})
    return select_point(fit, choice, problem)


def select_point(fit: Fit, choice: Choice, problem: Problem) -> Fit:
    fit = fit.traced()
    if choice.selector == "cv" and "mean_test_score" not in fit.measures:
        raise OptionError("This path was not cross-validated. Fit again with selector='cv'.")
    choice = replace(choice, prefers_proper=fit.choice.prefers_proper)
    if choice.ebic_gamma != fit.choice.ebic_gamma:
        fit = _with_new_criteria(replace(fit, choice=choice))
    if choice.selector in ROBUST_CRITERIA:
        fit = with_robust_criteria(fit, f"selector={choice.selector!r}")
    fit = choose(fit, choice)
    if choice.names_a_point or not fit.is_selectable.any() or not fit.path.converged[fit.index]:
        return fit
    if choice.selector == "fdr":
        return select_by_fdr(fit, problem)
    return refine(fit, problem) if choice.refine else fit


def _with_new_criteria(fit: Fit) -> Fit:
    measures = dict(fit.measures) | criteria(fit, fit.measures["df"], CRITERIA)
    if "robust_df" in measures:
        measures |= criteria(fit, measures["robust_df"], ROBUST_CRITERIA)
    return replace(fit, measures=measures)
