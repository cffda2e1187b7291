"""A fit's arrays as labelled pandas objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpsem._typing import Floats
from skpsem.infer._criteria import CRITERIA
from skpsem.infer._fit import Fit
from skpsem.infer._frames import by_group


def path_frame(fit: Fit) -> pd.DataFrame:
    path, measures = fit.path, fit.measures
    columns: dict[str, Any] = {}
    for name, grid in ("lam", path.lam), ("delta", path.delta):
        columns[name] = grid[:, np.argmax(~np.isnan(grid[0]))]
    if len(path.penalties.sets) > 1:
        for name, grid in ("lam", path.lam), ("delta", path.delta):
            columns |= {f"{name}_{s}": c for s, c in zip(path.penalties.sets, grid.T, strict=True)}
    if fit.is_stepwise:
        columns["step"] = np.arange(len(path.loss))
    columns |= {"objective": path.objective, "loss": path.loss}
    columns |= {"df": measures["df"], "n_nonzero": measures["n_nonzero"], "n_iter": path.n_iter}
    columns |= {"converged": path.converged, "max_gradient": path.max_gradient}
    return pd.DataFrame(columns | {name: measures[name] for name in CRITERIA} | measures)


def coefficient_path(fit: Fit) -> pd.DataFrame:
    table = fit.table
    rows = np.flatnonzero((table.index >= 0) & table.is_reported)
    names = pd.Index([table.names[row] for row in rows.tolist()], name="name")
    return pd.DataFrame(fit.path.theta[:, table.index[rows]], columns=names, copy=False)


def point_attributes(fit: Fit, coef_path: pd.DataFrame) -> dict[str, Any]:
    table, path, p = fit.table, fit.path, fit.table.n_modelled
    observed, factors = pd.Index(table.observed[:p]), slice(len(table.observed), None)
    coef = coef_path.to_numpy()[fit.index].copy()
    return {
        "lam_": _level(path.lam[fit.index], path.penalties.sets),
        "delta_": _level(path.delta[fit.index], path.penalties.sets),
        "best_index_": fit.index,
        "converged_": bool(path.converged[fit.index]),
        "n_iter_": max(int(path.n_iter.sum()) + path.n_extra_iter, 1),
        "coef_": pd.Series(coef, index=coef_path.columns, copy=False),
        "loadings_": by_group(
            fit, [g.paths[:p, factors] for g in fit.implied], observed, table.latent
        ),
        "mean_": by_group(fit, [g.mean[:p] for g in fit.implied], observed),
        "covariance_": by_group(fit, [g.observed_cov for g in fit.implied], observed, observed),
    }


def _level(values: Floats, sets: Sequence[str]) -> float | dict[str, float]:
    return float(values[0]) if len(sets) == 1 else dict(zip(sets, values.tolist(), strict=True))


def drawn_frame(fit: Fit, values: Floats, groups: np.ndarray) -> pd.DataFrame:
    """Rows of codes as the columns that the fit would read."""
    coding = fit.sample.coding
    columns: dict[str, Any] = {}
    for name, categories, cells in zip(coding.columns, coding.categories, values.T, strict=False):
        if any(isinstance(category, str) for category in categories):
            columns[name] = pd.Categorical.from_codes(cells.astype(int), categories, ordered=True)
        else:
            columns[name] = np.array(categories)[cells.astype(int)] if categories else cells
    if coding.group is not None:
        columns[coding.group] = pd.Series(coding.labels).take(groups).to_numpy()
    return pd.DataFrame(columns)
