"""The rotated factor analysis that a penalized one is compared with."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone

from skpsem._parallel import single_threaded_blas
from skpsem._typing import Bools
from skpsem.estimators._sem import PenalizedSEM, ValidatingSEM
from skpsem.estimators._validation import with_signs_of
from skpsem.inference._fit import Choice, Fit
from skpsem.model._model import Model
from skpsem.model._rotation import (
    BIFACTOR,
    TARGETS,
    checked_method,
    determines_rotation,
    named_arguments,
)
from skpsem.model._table import ParameterTable
from skpsem.model.syntax._tokens import quote
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import PathRequest
from skpsem.selection._diagnostics import warn_of_point
from skpsem.selection._fitting import fit_problem

_OF_COLUMNS = (
    *("_features", "_is_ordinal_by_dtype", "_constants"),
    *("n_features_in_", "feature_names_in_", "labels_"),
)


def rotated_counterpart(
    estimator: ValidatingSEM, rotation: str | None, arguments: Mapping[str, Any] | None
) -> PenalizedSEM:
    fit = estimator._fitted()
    model = _exploratory_model(fit, estimator._model._spec.orthogonal, rotation, arguments)
    with single_threaded_blas():
        problem = Problem(model._build(fit.table.schema), fit.sample, fit.method)
        request, choice = PathRequest(options=fit.request.options), Choice(prefers_proper=True)
        refit = with_signs_of(fit, fit_problem(problem, request, choice))
        warn_of_point(refit, problem)
    other, params = PenalizedSEM(model), clone(estimator).get_params(deep=False)
    other.set_params(**{name: params[name] for name in other.get_params() if name != "model"})
    other.set_params(penalty="none", selector="bic", refine=False)
    if not hasattr(estimator, "feature_names_in_"):
        other.set_params(columns=list(estimator._features.names))
    for name in vars(estimator).keys() & _OF_COLUMNS:
        setattr(other, name, getattr(estimator, name))
    other._model, other._is_turned = model, True
    other._set_fit(refit)
    return other


def _exploratory_model(fit: Fit, orthogonal: bool, rotation: str | None, arguments: Any) -> Model:
    table, is_anchor = fit.table, _anchors(fit.table)
    factors, items = list(table.latent), table.observed[: table.n_modelled]
    given = ({"orthogonal": True} if orthogonal else {}) | named_arguments(arguments)
    is_zero = is_anchor.any(axis=1, keepdims=True) & ~is_anchor
    if rotation is None:
        counts, is_orthogonal = is_zero.sum(axis=0).tolist(), bool(given.get("orthogonal"))
        is_held = is_anchor.any(axis=0).all() and determines_rotation(counts, is_orthogonal)
        rotation = "target" if is_held or "target" in given else "geomin"
    if (rotation := checked_method(rotation)) in TARGETS and is_anchor.any():
        given.setdefault("target", np.where(is_zero, 0, np.nan))
    right = " + ".join(map(quote, items))
    lines = []
    if rotation in BIFACTOR and (general := _most_general(fit)):
        # A block's first factor is its general one, and the first mention sets the order.
        lines.append(f"{' + '.join(map(quote, factors))} =~ {right}")
        factors.insert(0, factors.pop(general))
    lines.append(" + ".join(f'efa("e")*{quote(factor)}' for factor in factors) + f" =~ {right}")
    return Model("\n".join(lines), defaults="lslx", rotation=rotation, rotation_args=given)


def _anchors(table: ParameterTable) -> Bools:
    """Mark, by item and factor, the loadings that have no penalty."""
    rows = table.is_loading & table.is_free & ~table.is_increment
    marks = np.zeros((table.n_modelled, len(table.latent)), dtype=bool)
    marks[table.left[rows], table.right[rows] - len(table.observed)] = True
    return marks


def _most_general(fit: Fit) -> int:
    """Return the factor whose standardized loadings have the largest sum of sizes."""
    table, rows = fit.table, np.flatnonzero(fit.table.is_loading)
    sizes = np.abs(table.totals(fit.theta / fit.unit)[rows])
    return int(np.bincount(table.right[rows] - len(table.observed), sizes).argmax())
