"""Rows drawn from a model whose text gives the values."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skpsem._messages import check_count, listing
from skpsem._typing import Floats
from skpsem.exceptions import ModelError
from skpsem.infer._scores import draw
from skpsem.model._model import Model
from skpsem.model._table import Kind, ParameterTable, Schema, Status
from skpsem.solve._implied import Implied


def make_sem(
    model: str | Model,
    n_samples: int | Mapping[Hashable, int] = 500,
    *,
    standardize: bool = False,
    random_state: Any = None,
) -> pd.DataFrame:
    """Draw normal rows from a model with values, such as ``"f =~ 0.8*x1 + 0.7*x2 + 0.6*x3"``.

    Every path needs a value, fixed or as a start. Unstated variances are 1, and unstated
    covariances and intercepts are 0. A column with thresholds (``x1 | -1*t1 + 0.5*t2``) is cut
    into the categories 1, 2, ... on a latent scale with a variance of 1.

    Parameters
    ----------
    model : str or Model
    n_samples : int or dict, default=500
        A dict gives each group's size, in the order of ``c(...)`` prefixes, and adds the column
        ``"group"``.
    standardize : bool, default=False
        Choose the unstated residual variances so that their variables have a variance of 1.
    random_state : int or RandomState, optional

    Returns
    -------
    X : DataFrame

    Examples
    --------
    >>> make_sem("f =~ 0.8*x1 + 0.7*x2 + 0.6*x3", 100, random_state=0).shape
    (100, 3)
    """
    model = Model(model, defaults={"auto_fix_single": False}) if isinstance(model, str) else model
    sizes = dict(n_samples) if isinstance(n_samples, Mapping) else {None: n_samples}
    for size in sizes.values():
        check_count("n_samples", size, 0)
    categories: dict[str, int] = {}
    for kind, name, threshold in model._statements.relations:
        if kind == Kind.THRESHOLD:
            categories[name] = max(categories.get(name, 0), int(threshold[1:]) + 1)
    groups = tuple(sizes) if isinstance(n_samples, Mapping) else ()
    table = model._build(Schema(groups, categories=tuple(categories.items())))

    values, random = _values(table, standardize), check_random_state(random_state)
    parts = [draw(Implied(table, values, g), n, random) for g, n in enumerate(sizes.values())]
    X = pd.DataFrame(np.vstack(parts), columns=table.observed)
    for name in categories:
        X[name] = X[name].astype(int) + 1
    if groups:
        X["group"] = pd.Series(groups).repeat(list(sizes.values())).to_numpy()
    return X


def _values(table: ParameterTable, standardize: bool) -> Floats:
    is_open = np.isnan(table.value) & (table.status != Status.DERIVED)
    if (is_needed := is_open & np.isin(table.kind, [Kind.PATH, Kind.THRESHOLD])).any():
        names = [table.names[row] for row in np.flatnonzero(is_needed)]
        raise ModelError(f"make_sem needs values for {listing(names)}. Write one as in '0.7*x1'.")
    values = np.where(is_open & table.is_variance, 1, np.nan_to_num(table.value))
    if standardize:
        # Unit variances are what the delta parameterization gives an ordinal column.
        status = np.where(is_open & table.is_variance, Status.DERIVED, table.status)
        table = replace(table, status=status)
    for group in range(table.n_groups):
        rows = np.flatnonzero((table.status == Status.DERIVED) & (table.group == group))
        implied = Implied(table, np.where(table.status == Status.DERIVED, 0, values), group)
        variances = np.diag(implied.residual_cov)[table.left[rows]]
        if (variances < 0).any():
            names = [table.variables[left] for left in table.left[rows[variances < 0]]]
            raise ModelError(
                f"The paths into {listing(names)} explain more than a variance of 1. Weaken them."
            )
        values[rows] = (
            variances
            * standardize
            * ~np.isin(table.left[rows], table.left[table.kind == Kind.SCALE])
        )
    return values
