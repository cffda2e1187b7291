"""From a problem to a fit: trace the path, measure its points and choose one."""

from collections.abc import Callable
from dataclasses import replace

from skpsem._memo import NO_MEMO, Memo
from skpsem._parallel import activity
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
    with_robust_criteria,
)
from skpsem.selection._guide import CriteriaGuide, may_lie_beyond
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
    memo: Memo = NO_MEMO,
) -> Fit:
    fit = _trace(CriteriaGuide(problem, request, choice), start, verbose, n_jobs, memo)
    if choice.selector == "cv" and cross_validate is not None:
        fit = replace(fit, measures={**fit.measures, **cross_validate(fit)})
    with activity("selection", verbose):
        return select_point(fit, choice, problem, n_jobs)


def _trace(
    guide: CriteriaGuide,
    start: Start | None,
    verbose: bool,
    n_jobs: int | None,
    memo: Memo = NO_MEMO,
) -> Fit:
    problem, request = guide.problem, guide.request
    path = fit_path(problem, request, start, verbose, n_jobs, guide, memo)
    fit = guide.measured(path)
    if guide.settled_cost != fit.settled_cost:
        fit = replace(fit, settled_cost=guide.settled_cost)
    if path.penalties.lasso_share is not None:
        share = request.lasso_share or float(path.penalties.lasso_share.max())
        return replace(fit, request=replace(request, lasso_share=share))
    if guide.may_drift and not guide.has_watched and (share := guide.lasso_share(path)):
        request = replace(request, lasso_share=share)
        return _trace(CriteriaGuide(problem, request, guide.choice), start, verbose, n_jobs, memo)
    return fit


def select_point(fit: Fit, choice: Choice, problem: Problem, n_jobs: int | None = None) -> Fit:
    fit = fit.traced()
    if choice.selector == "cv" and "mean_test_score" not in fit.measures:
        raise OptionError("This path was not cross-validated. Fit again with selector='cv'.")
    if choice.prefers_proper != fit.choice.prefers_proper:
        choice = replace(choice, prefers_proper=fit.choice.prefers_proper)
    is_new = choice != fit.choice
    if choice.ebic_gamma != fit.choice.ebic_gamma:
        fit = _with_new_criteria(replace(fit, choice=choice))
    if choice.selector in ROBUST_CRITERIA:
        fit = with_robust_criteria(fit, f"selector={choice.selector!r}")
    fit = choose(fit, choice)
    if may_lie_beyond(fit):
        # Another choice gets the path that its own fit would. If that is too short, all of it.
        request = replace(fit.request, lasso_share=0.0) if is_new else fit.request
        guide = CriteriaGuide(problem, request, choice)
        guide.may_end &= is_new and not choice.names_a_point
        return select_point(_trace(guide, None, False, n_jobs), choice, problem, n_jobs)
    if choice.names_a_point or not (choice.selector == "fdr" or choice.refine):
        return fit
    if not fit.is_selectable.any() or not fit.path.converged[fit.index]:
        return fit
    return select_by_fdr(fit, problem) if choice.selector == "fdr" else refine(fit, problem)


def _with_new_criteria(fit: Fit) -> Fit:
    measures = dict(fit.measures) | criteria(fit, fit.measures["df"], CRITERIA)
    if "robust_df" in measures:
        measures |= criteria(fit, measures["robust_df"], ROBUST_CRITERIA)
    return replace(fit, measures=measures)
