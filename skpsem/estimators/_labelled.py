"""A fit's arrays as labelled pandas objects."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skpsem._typing import Floats, Ints
from skpsem.implied._moments import Implied
from skpsem.inference._fit import Fit
from skpsem.inference._frames import by_group, without_absent
from skpsem.inference._quick_frames import text_index
from skpsem.selection._criteria import CRITERIA


def _path_frame(fit: Fit) -> pd.DataFrame:
    path, measures = fit.path, fit.measures
    columns: dict[str, Any] = {}
    for name, grid in ("lam", path.lam), ("delta", path.delta):
        columns[name] = grid[:, np.argmax(~np.isnan(grid[0]))]
    if len(path.penalties.sets) > 1:
        for name, grid in ("lam", path.lam), ("delta", path.delta):
            columns |= {f"{name}_{s}": c for s, c in zip(path.penalties.sets, grid.T, strict=True)}
    if fit.is_stepwise:
        steps = np.arange(len(path.loss))
        columns["step"] = np.append(steps[:-1], np.nan) if path.ends_in_refit else steps
    columns |= {"objective": path.objective, "loss": path.loss}
    columns |= {"df": measures["df"], "n_nonzero": measures["n_nonzero"], "n_iter": path.n_iter}
    columns |= {"converged": path.converged, "max_gradient": path.max_gradient}
    return pd.DataFrame(columns | {name: measures[name] for name in CRITERIA} | dict(measures))


def _coefficients(fit: Fit, theta: Floats) -> tuple[Floats, pd.Index]:
    table = fit.table
    is_shown = (table.index >= 0) & table.is_reported
    rows, names = is_shown.nonzero()[0], [*compress(table.names, is_shown.tolist())]
    index = text_index(names, "name") if names else pd.Index([], name="name")
    return theta.take(table.index[rows], -1) + fit.blanks()[rows], index


def _coefficient_path(fit: Fit) -> pd.DataFrame:
    values, names = _coefficients(fit, fit.path.theta)
    return pd.DataFrame(values, columns=names, copy=False)


def _by_column(fit: Fit, arrays: list[Floats], columns: Ints | None = None) -> Any:
    """Label arrays over all variables, of which the modelled columns and `columns` are kept."""
    table = fit.table
    axes = [np.arange(table.n_modelled), *([] if columns is None else [columns])]
    arrays = without_absent(table, [array[np.ix_(*axes)] for array in arrays], *axes)
    return by_group(fit, arrays, *([table.variables[at] for at in axis] for axis in axes))


def _loadings(fit: Fit) -> pd.DataFrame:
    table = fit.table
    totals = table.totals(fit.theta) + fit.blanks(totals=True)
    paths = [Implied(table, totals, group).paths for group in range(table.n_groups)]
    for matrix in paths:
        matrix[table.restated_components] = 0
    return _by_column(fit, paths, table.factor_positions)


def require_fit(estimator: Any) -> None:
    """Raise scikit-learn's error unless it is fitted. Its check builds all tags before it looks."""
    if "_fit" not in vars(estimator):
        check_is_fitted(estimator)


class Table:
    """A fitted attribute that is built when first read, as most fits in a search never are."""

    def __init__(self, build: Callable[[Fit], Any]) -> None:
        self.build = build

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        require_fit(estimator)
        return vars(estimator).setdefault(self.name, self.build(estimator._fit))


class CoefficientTables:
    coef_ = Table(lambda fit: pd.Series(*_coefficients(fit, fit.theta), copy=False))
    coef_path_ = Table(_coefficient_path)
    loadings_ = Table(_loadings)


class Tables:
    path_ = Table(_path_frame)
    mean_ = Table(lambda fit: _by_column(fit, [group.mean for group in fit.implied]))
    covariance_ = Table(
        lambda fit: _by_column(fit, [g.cov for g in fit.implied], np.arange(fit.table.n_modelled))
    )


TABLES = tuple(
    name
    for name, value in (vars(Tables) | vars(CoefficientTables)).items()
    if isinstance(value, Table)
)


def point_attributes(fit: Fit) -> dict[str, Any]:
    path = fit.path
    return {
        "lam_": _level(path.lam[fit.index], path.penalties.sets),
        "delta_": _level(path.delta[fit.index], path.penalties.sets),
        "best_index_": fit.index,
        "converged_": bool(path.converged[fit.index]),
        "n_iter_": max(sum(path.n_iter.tolist()) + path.n_extra_iter, 1),
    }


def _level(values: Floats, sets: Sequence[str]) -> float | dict[str, float]:
    return float(values[0]) if len(sets) == 1 else dict(zip(sets, values.tolist(), strict=True))


def drawn_frame(fit: Fit, values: Floats, groups: np.ndarray, by_dtype: bool) -> pd.DataFrame:
    """Rows of codes as the columns that the fit would read, which it knew as ordinal `by_dtype`."""
    coding = fit.sample.coding
    columns: dict[str, Any] = {}
    for name, categories, cells in zip(coding.columns, coding.categories, values.T, strict=False):
        if categories and (by_dtype or not _are_rising_numbers(categories)):
            columns[name] = pd.Categorical.from_codes(cells.astype(int), categories, ordered=True)
        else:
            columns[name] = np.array(categories)[cells.astype(int)] if categories else cells
    if coding.group is not None:
        columns[coding.group] = pd.Series(coding.labels).take(groups).to_numpy()
    return pd.DataFrame(columns)


def _are_rising_numbers(categories: Sequence[Any]) -> bool:
    has_text = any(isinstance(level, str) for level in categories)
    return not has_text and list(categories) == sorted(categories)
