"""Rows drawn from a model whose text gives the values."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skpsem._matrices import smallest_eigenvalue
from skpsem._messages import check_count, check_flag, listing
from skpsem.exceptions import ModelError, OptionError
from skpsem.implied._moments import Implied
from skpsem.model._model import Model
from skpsem.model._table import Kind, ParameterTable, Schema, Status
from skpsem.model.rules._products import product_positions
from skpsem.moments.levels._components import Components
from skpsem.predict._continuous import draw
from skpsem.predict._levels import clusters_of, draw_clusters


def make_sem(
    model: str | Model,
    n_samples: int | Mapping[Hashable, int] = 500,
    *,
    standardize: bool = False,
    cluster_size: int | Iterable[int] = 10,
    random_state: Any = None,
) -> pd.DataFrame:
    """Draw normal rows from a model with values, such as ``"f =~ 0.8*x1 + 0.7*x2 + 0.6*x3"``.

    Every path needs a value, fixed or as a start, unless the default rules fix it at 1. Unstated
    variances are 1, and unstated covariances and intercepts are 0. A column with thresholds
    (``x1 | -1*t1 + 0.5*t2``) is cut into the categories 1, 2, ... on a latent scale with a
    variance of 1.

    Parameters
    ----------
    model : str or Model
        The population.
    n_samples : int or dict, default=500
        The number of rows. A dict gives each group's size, in the order of ``c(...)`` prefixes, and
        adds the column ``"group"``.
    standardize : bool, default=False
        Choose the unstated residual variances so that their variables have a variance of 1.
        In a two-level model that holds at each level, so state the variances for other shares.
    cluster_size : int or list of int, default=10
        For a model with ``level:`` blocks, the rows of a cluster, or sizes to take in turn. The
        last cluster may be cut short. It adds the column ``"cluster"``.
    random_state : int or RandomState, optional
        Seeds the draws.

    Returns
    -------
    X : DataFrame
        One column for each observed variable.

    Examples
    --------
    >>> make_sem("f =~ 0.8*x1 + 0.7*x2 + 0.6*x3", 100, random_state=0).shape
    (100, 3)
    """
    model = Model(model, defaults={"auto_fix_single": False}) if isinstance(model, str) else model
    if not isinstance(model, Model):
        raise OptionError(f"model must be a text or a Model; got {type(model).__name__}.")
    check_flag("standardize", standardize)
    groups = tuple(n_samples) if isinstance(n_samples, Mapping) else ()
    sizes: list[Any] = (
        list(n_samples.values()) if isinstance(n_samples, Mapping) and groups else [n_samples]
    )
    for size in sizes:
        check_count("n_samples", size, 0)
    if groups and "group" in model._observed:
        raise ModelError("The groups' labels go in the column 'group'. Rename that variable.")

    categories = _count_categories(model)
    table = model._build(Schema(groups, categories=tuple(categories.items())))
    populations, random = _populations(table, standardize), check_random_state(random_state)
    if table.has_levels:
        return _clustered(model, populations, sizes, cluster_size, random)
    products = model._statements.products
    positions = product_positions(table, products)
    parts = [draw(one, n, random, positions) for one, n in zip(populations, sizes, strict=True)]
    X = pd.DataFrame(np.vstack(parts), columns=table.observed).drop(columns=list(products))
    for name in categories:
        X[name] = X[name].astype(int) + 1
    if groups:
        X["group"] = pd.Series(groups).repeat(sizes).to_numpy()
    return X


def _clustered(
    model: Model,
    populations: list[Implied],
    sizes: list[int],
    cluster_size: Any,
    random: np.random.RandomState,
) -> pd.DataFrame:
    table, columns = populations[0].table, model._observed
    if "cluster" in columns or model._statements.products:
        raise ModelError(
            "make_sem draws two levels without products, and numbers the clusters in the column "
            "'cluster'. Give such a variable a plain name of its own."
        )
    cluster_sizes = list(cluster_size) if isinstance(cluster_size, Iterable) else [cluster_size]
    for size in cluster_sizes or [None]:
        check_count("cluster_size", size, 1)
    column = np.array([columns.index(name) for name in table.plain_variables[: table.n_modelled]])
    components, parts, first = Components(column, table.is_between[: len(column)]), [], 0
    for implied, n in zip(populations, sizes, strict=True):
        cluster = clusters_of(np.array(cluster_sizes), n)
        values = draw_clusters(implied, components, cluster, random)
        parts.append(pd.DataFrame(values, columns=columns).assign(cluster=first + cluster))
        first += cluster.max(initial=-1) + 1
    X = pd.concat(parts, ignore_index=True)
    if groups := table.schema.groups:
        X["group"] = pd.Series(groups).repeat(sizes).to_numpy()
    return X


def _count_categories(model: Model) -> dict[str, int]:
    counts: dict[str, int] = {}
    for kind, name, threshold in model._statements.relations:
        if kind == Kind.THRESHOLD:
            if name in model._statements.factors:
                raise ModelError(f"The factor {name!r} cannot have thresholds: it is no column.")
            counts[name] = max(counts.get(name, 0), int(threshold[1:]) + 1)
    return counts


def _populations(table: ParameterTable, standardize: bool) -> list[Implied]:
    is_open = np.isnan(table.value)
    if (is_needed := is_open & np.isin(table.kind, [Kind.PATH, Kind.THRESHOLD])).any():
        names = [table.names[row] for row in np.flatnonzero(is_needed)]
        raise ModelError(f"make_sem needs values for {listing(names)}. Write one as in '0.7*x1'.")
    is_open_variance = is_open & table.is_variance
    if standardize:
        # A derived variance is what completes its variable's to 1, as for an ordinal column.
        table = replace(table, status=np.where(is_open_variance, Status.DERIVED, table.status))
    values = np.where(is_open, is_open_variance & ~table.is_derived, table.value)
    return [_checked(Implied(table, values, group)) for group in range(table.n_groups)]


def _checked(implied: Implied) -> Implied:
    table = implied.table
    try:
        residual_cov, observed_cov = implied.residual_cov, implied.observed_cov
    except np.linalg.LinAlgError:
        raise ModelError("A loop of paths has a product of 1, so nothing solves it.") from None
    if negative := [table.variables[at] for at in np.flatnonzero(np.diag(residual_cov) < -1e-12)]:
        raise ModelError(
            f"The residual variance of {listing(negative)} is negative. Weaken the paths into a "
            "variable whose variance is 1, or change the stated variance."
        )
    if table.has_levels:  # the clusters' own means need not vary in every direction
        is_within = ~table.is_between[: implied.p]
        observed_cov = observed_cov[np.ix_(is_within, is_within)]
    if (
        not smallest_eigenvalue(residual_cov) > -1e-12
        or not smallest_eigenvalue(observed_cov) > 1e-12
    ):
        raise ModelError(
            "The model's values give no positive definite covariance matrix. Lower the "
            "covariances, or raise the variances."
        )
    for name, cuts in zip(table.observed, implied.thresholds, strict=True):
        if (np.diff(cuts) <= 0).any():
            raise ModelError(f"The thresholds of {name!r} must increase; got {cuts.tolist()}.")
    return implied
