"""Where a two-level model meets an estimator's other parameters, and its rows."""

from dataclasses import replace
from typing import Any

from skpsem._levels import LEVELS, names_at
from skpsem._messages import listing
from skpsem.data._rows import Coding
from skpsem.estimators.arguments._iterables import as_list
from skpsem.exceptions import OptionError
from skpsem.model._model import Model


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
            f"A two-level model takes its columns as continuous, but these are ordinal: "
            f"{listing(ordinal)}. Set ordered=[] to use their codes as numbers, which does well "
            "from five categories up. Or fit one level, whose errors and tests allow for cluster=."
        )
    refuse_options(estimator)
    within, between = (set(names_at(model._statements.variables, level)) for level in LEVELS)
    return replace(
        coding,
        within=tuple(at for at, name in enumerate(coding.columns) if name in within),
        between=tuple(at for at, name in enumerate(coding.columns) if name in between),
    )


def refuse_options(estimator: Any) -> None:
    obstacles = {
        "this loss": not (isinstance(estimator.loss, str) and estimator.loss in ("auto", "ml")),
        "shrinkage=": estimator.shrinkage,
        "likelihood='wishart'": estimator.likelihood == "wishart",
        "auxiliary=": as_list(estimator.auxiliary),
        "covariates='conditional'": getattr(estimator, "covariates", None) == "conditional",
        "solver='ecm'": estimator.solver == "ecm",
        "factor_scores='bartlett'": getattr(estimator, "factor_scores", None) == "bartlett",
    }
    if found := [what for what, is_there in obstacles.items() if is_there]:
        raise OptionError(
            "A two-level model is fitted and scored by the joint likelihood of each cluster's "
            f"values, which has no place for {' or '.join(found)}. Leave that at its default."
        )


def refuse_levels(model: Model, what: str) -> None:
    if model._statements.has_levels:
        raise OptionError(
            f"{what} takes a model of one level. Drop the 'level:' blocks and keep cluster=, or "
            "fit the two levels with PenalizedSEM."
        )
