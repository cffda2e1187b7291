"""Where a two-level model meets an estimator's other parameters, and its rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from skpsem._levels import LEVELS, names_at
from skpsem._messages import listing
from skpsem._typing import Floats, Ints
from skpsem.data._rows import Coding
from skpsem.exceptions import ModelError, OptionError
from skpsem.inference._fit import Fit
from skpsem.inference.measures._levels import groups_of
from skpsem.model._model import Model
from skpsem.predict._levels import clusters_of, draw_clusters


def with_levels(estimator: Any, model: Model, coding: Coding) -> Coding:
    """Mark the columns at each level, once the estimator's parameters are known to allow two."""
    if not model._statements.has_levels:
        return coding
    if coding.cluster is None:
        raise OptionError(
            "The model has two levels, so it needs each row's cluster. Pass the rows to fit(), "
            "with cluster= set to the column of the clusters' labels."
        )
    if ordinal := [n for n, own in zip(coding.columns, coding.categories, strict=True) if own]:
        raise OptionError(
            f"A two-level model takes its columns as continuous, and {listing(ordinal)} are "
            "ordinal. Set ordered=[] to use their codes as numbers, which does well from five "
            "categories up. Or fit one level, whose errors and tests allow for cluster=."
        )
    obstacles = {
        "this loss": not (isinstance(estimator.loss, str) and estimator.loss in ("auto", "ml")),
        "shrinkage=": estimator.shrinkage,
        "likelihood='wishart'": estimator.likelihood == "wishart",
        "auxiliary=": len(coding.columns) > coding.n_modelled,
        "covariates='conditional'": getattr(estimator, "covariates", None) == "conditional",
        "solver='ecm'": estimator.solver == "ecm",
        "factor_scores='bartlett'": getattr(estimator, "factor_scores", None) == "bartlett",
    }
    if found := [what for what, is_there in obstacles.items() if is_there]:
        raise OptionError(
            "A two-level model is fitted and scored by the joint likelihood of each cluster's "
            f"values, which has no place for {' or '.join(found)}. Leave that at its default."
        )
    within, between = (set(names_at(model._statements.variables, level)) for level in LEVELS)
    return replace(
        coding,
        within=tuple(at for at, name in enumerate(coding.columns) if name in within),
        between=tuple(at for at, name in enumerate(coding.columns) if name in between),
    )


def refuse_levels(model: Model, what: str) -> None:
    if model._statements.has_levels:
        raise OptionError(
            f"{what} takes a model of one level. Drop the 'level:' blocks and keep cluster=, or "
            "fit the two levels with PenalizedSEM."
        )


def draw_levels(fit: Fit, n: int, random: np.random.RandomState) -> tuple[Floats, Ints, Ints]:
    """Draw `n` rows in clusters like the sample's. Return their values, groups and clusters."""
    if products := dict(fit.sample.coding.products):
        raise ModelError(
            f"Clusters cannot be drawn with the product {listing(products)}, which has no parts "
            "within and between them. Add the product to the data as a column of its own."
        )
    groups = groups_of(fit)
    sizes, counts = np.hstack([group.statistics.sizes for group in groups])
    owner = np.repeat(np.arange(len(groups)), [len(group.statistics.sizes[0]) for group in groups])
    sizes = np.maximum(sizes.round().astype(int), 1)
    chosen = random.choice(len(sizes), n // sizes.min() + 1, p=counts / counts.sum())
    cluster = clusters_of(sizes[chosen[: sizes[chosen].cumsum().searchsorted(n) + 1]], n)
    group, values = owner[chosen][cluster], np.empty((n, fit.sample.coding.n_modelled))
    for at, implied in enumerate(fit.implied):
        own = np.unique(cluster[group == at], return_inverse=True)[1]
        values[group == at] = draw_clusters(implied, groups[at].components, own, random)
    return values, group, cluster
