"""The independence model, against which the incremental fit indices are measured."""

from dataclasses import replace

import numpy as np

from skpsem.infer._criteria import count_moments
from skpsem.infer._fit import Choice, Fit
from skpsem.model._build import independence_table
from skpsem.model._table import Kind, ParameterTable
from skpsem.solve._path import Path, PathRequest, fit_path
from skpsem.solve._penalties import no_penalties
from skpsem.solve._problem import Problem


def fit_baseline(fit: Fit) -> Fit:
    table = independence_table(fit.table)
    request = PathRequest(method=replace(fit.request.method, solver="auto", max_iter=500))
    if fit.loss.name == "ml":
        path = _by_moments(fit, table)
    else:
        path = fit_path(Problem(table, fit.sample, fit.loss), request)
    baseline = Fit(table, fit.sample, fit.loss, request, path, {}, Choice(), 0)
    n_parameters = np.count_nonzero(table.is_reported[table.first_row])
    baseline.measures["df"] = np.array([count_moments(baseline) - n_parameters], dtype=float)
    return baseline


def _by_moments(fit: Fit, table: ParameterTable) -> Path:
    """Under ML each of its parameters is a sample moment, and the loss a ratio of determinants."""
    p, groups, rows = table.n_modelled, fit.sample.groups, table.first_row
    means, covs = np.array([g.mean[:p] for g in groups]), np.array([g.cov[:p, :p] for g in groups])
    left = table.group[rows], table.left[rows]
    theta = np.where(
        table.kind[rows] == Kind.INTERCEPT, means[left], covs[*left, table.right[rows]]
    )
    is_covariate = fit.table.is_covariate
    log_det = np.log(np.einsum("gii->gi", covs)[:, ~is_covariate]).sum(axis=1)
    log_det += np.linalg.slogdet(covs[:, is_covariate][:, :, is_covariate])[1]
    loss = np.array([fit.sample.shares @ (log_det - [group.log_det for group in groups])])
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
