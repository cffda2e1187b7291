"""Information criteria along the path."""

from dataclasses import replace
from math import log, pi

import numpy as np

from skpsem._typing import Floats
from skpsem.inference._degrees_of_freedom import degrees_of_freedom
from skpsem.inference._fit import Fit
from skpsem.inference._point import Analysis, Point
from skpsem.inference.tests._scaled import criterion_df
from skpsem.moments.levels._sample import count_clusters
from skpsem.optimize._problem import Problem

CRITERIA = ("aic", "aic3", "caic", "bic", "abic", "hbic", "ebic")
ROBUST_CRITERIA = tuple(f"r{name}" for name in CRITERIA)
SELECTORS = (*CRITERIA, *ROBUST_CRITERIA, "cv", "fdr")


def costs(fit: Fit, is_between: bool = False) -> dict[str, float]:
    """Return what each criterion charges for a parameter, on the scale of a chi-square.

    One between clusters is known from those alone (Delattre, Lavielle and Poursat 2014).
    """
    n = count_clusters(fit.sample) if is_between else fit.sample.n
    return costs_at(n, fit.n_candidates, fit.choice.ebic_gamma)


def costs_at(n: float, n_candidates: int, ebic_gamma: float) -> dict[str, float]:
    guard = 2 * ebic_gamma * log(max(n_candidates, 1))
    found = 2, 3, 1 + log(n), log(n), log((n + 2) / 24), log(n / (2 * pi)), log(n) + guard
    return dict(zip((*CRITERIA, *ROBUST_CRITERIA), 2 * found, strict=True))


def criteria(
    fit: Fit, df: Floats, names: tuple[str, ...], df_between: Floats | None = None
) -> dict[str, Floats]:
    """Return these criteria at each point. `df_between` is by default the fit's own."""

    def charges(is_between: bool) -> Floats:
        cost = costs(fit, is_between)
        return np.array([cost[name] for name in names])[:, None]

    credits = charges(False) * df
    if fit.table.has_levels:
        df_between = fit.measures["df_between"] if df_between is None else df_between
        credits += (charges(True) - charges(False)) * df_between
    return dict(zip(names, fit.path.loss - credits / fit.sample.n, strict=True))


def measured(fit: Fit, problem: Problem) -> Fit:
    """Return the fit with the degrees of freedom and the plain criteria of its points."""
    counts = degrees_of_freedom(fit, problem)
    found = criteria(fit, counts["df"], CRITERIA, counts.get("df_between"))
    return fit.with_fields(measures=counts | found)


def with_robust_criteria(fit: Fit, purpose: str) -> Fit:
    if "robust_df" in fit.measures:
        return fit
    fit.sample.require_gamma(purpose)
    analysis, theta = Analysis(fit), fit.path.theta
    df = np.full(len(theta), np.nan)
    for index in np.flatnonzero(np.isfinite(fit.path.loss)):
        # Neighbours are often one solution: MCP is flat, and no lam above the largest matters.
        is_same = index > 0 and (theta[index] == theta[index - 1]).all()
        df[index] = df[index - 1] if is_same else criterion_df(Point(analysis, int(index)))
    added = {"robust_df": df} | criteria(fit, df, ROBUST_CRITERIA)
    return replace(fit, measures=dict(fit.measures) | added)
