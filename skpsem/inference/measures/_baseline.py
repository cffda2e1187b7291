"""The independence model, against which the incremental fit indices are measured."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skpsem._typing import Floats
from skpsem.inference._degrees_of_freedom import count_pairs
from skpsem.inference._fit import Choice, Fit
from skpsem.model._build import independence_table
from skpsem.model._table import ParameterTable
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import Path, PathRequest, fit_path
from skpsem.penalties._penalties import no_penalties


class Baseline:
    """Under ML its test has a closed form, so only a scaled test needs it as a `fit`."""

    def __init__(self, other: Fit) -> None:
        self._other, p = other, other.table.n_modelled
        is_outcome = ~other.table.is_covariate[:p]
        # Given the covariates it has all slopes on them, as in lavaan.
        both = np.logical_and if other.table.schema.is_conditional else np.logical_or
        is_zero, groups = both(is_outcome, is_outcome[:, None]), other.sample.groups
        self.df = float(sum(count_pairs(is_zero & g.is_observed[:p, :p]) for g in groups))
        self._closed_form = loss = other.method.baseline_loss(other.table, other.sample)
        self.loss = float(self.fit.path.loss[0]) if loss is None else loss

    @cached_property
    def fit(self) -> Fit:
        other = self._other
        table = independence_table(other.table)
        if self._closed_form is None:
            return fit_beside(other, table, self.df)
        return fit_beside(
            other, table, self.df, path_of_moments(other, table, np.array([self.loss]))
        )


def fit_beside(other: Fit, table: ParameterTable, df: float, path: Path | None = None) -> Fit:
    """Fit a model without a penalty to another fit's sample, unless its `path` is known."""
    request = PathRequest(options=replace(other.request.options, solver="auto", max_iter=500))
    path = path or fit_path(Problem(table, other.sample, other.method), request)
    measures = {"df": np.array([df])}
    return Fit(table, other.sample, other.method, request, path, measures, Choice(), 0)


def path_of_moments(fit: Fit, table: ParameterTable, loss: Floats) -> Path:
    """Return the estimates of a model in which each is a sample moment."""
    p, groups, rows = table.n_modelled, fit.sample.groups, table.first_row
    means, covs = np.array([g.mean[:p] for g in groups]), np.array([g.cov[:p, :p] for g in groups])
    left = table.group[rows], table.left[rows]
    theta = np.where(table.is_intercept[rows], means[left], covs[*left, table.right[rows]])
    return Path(
        penalties=no_penalties(len(theta)),
        sd=fit.path.sd[:p],
        is_unanchored=False,
        lam=np.zeros((1, 1)),
        delta=np.full((1, 1), np.nan),
        theta=theta[None],
        loss=loss,
        objective=loss,
        max_gradient=np.zeros(1),
        converged=np.ones(1, dtype=bool),
        n_iter=np.zeros(1, dtype=int),
        n_extra_iter=0,
    )
