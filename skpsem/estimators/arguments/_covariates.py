"""Decide whether the outcomes are modelled given the covariates, or together with them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skpsem._limits import LIMITS
from skpsem._messages import check_choice, muted
from skpsem.data._rows import Coding
from skpsem.estimators.arguments._inputs import make_schema
from skpsem.exceptions import OptionError
from skpsem.model._model import Model
from skpsem.moments._checks import log_det_and_rank
from skpsem.moments._sample import Sample

COVARIATES = ("auto", "conditional", "joint")


class Conditioning:
    """What an estimator's `covariates` comes to for a model and its columns."""

    def __init__(self, estimator: Any, model: Model) -> None:
        covariates = getattr(estimator, "covariates", "joint")  # not all estimators take any
        check_choice("covariates", covariates, COVARIATES)
        self.estimator, self.model = estimator, model
        self.is_open = covariates != "joint" and model._statements.has_predictors
        self.is_open &= not model._statements.has_levels

    def before_reading(self, coding: Coding, n_rows: int | None) -> Coding:
        """Return the coding to read the rows by. `n_rows` is None if it is not known yet."""
        if not self.is_open:
            return coding
        if self.estimator.covariates == "conditional":
            return self._on_request(coding)
        if coding.has_ordinal:
            return self._given(coding)
        # So many covariates are singular, or have more covariances than a model may.
        too_many = min(n_rows or np.inf, np.sqrt(2 * LIMITS["parameters"] / coding.n_groups) + 1)
        if coding.n_modelled > too_many and not self._obstacle(coding):
            given = self._given(coding)
            return given if len(given.covariates) >= too_many else coding
        return coding

    @property
    def if_singular(self) -> Callable[[Sample], Coding | None] | None:
        return self._if_singular if self.is_open and self.estimator.covariates == "auto" else None

    @property
    def key(self) -> Any:
        """All that `if_singular` depends on, besides the sample and the loss."""
        if self.if_singular is None:
            return None
        return id(self.model), self.model, self.estimator.reference_group  # held, so its id lasts

    def _if_singular(self, sample: Sample) -> Coding | None:
        """Return the coding given the covariates, if it is they that make the sample singular."""
        if sample.coding.covariates or self._obstacle(sample.coding):
            return None
        given = self._given(sample.coding)
        at = np.array(given.covariates, dtype=int)
        ranks = (log_det_and_rank(group.cov_of(at))[1] for group in sample.groups)
        return given if len(at) and min(ranks) < len(at) else None

    def of_moments(self, sample: Sample) -> Coding | None:
        """Return the coding given the covariates, if given moments are to be fitted so."""
        coding: Coding | None = self.before_reading(sample.coding, None)
        if sample.is_singular and self.if_singular:
            coding = self.if_singular(sample)
        if coding is None or not coding.covariates:
            return None
        if sample.groups[0].acov is not None:
            raise OptionError(
                "acov= is the covariance of all columns' moments, which a fit given the covariates "
                "does not use. Leave it out, or set covariates='joint'."
            )
        return coding

    def _on_request(self, coding: Coding) -> Coding:
        given = self._given(coding)
        if not given.covariates:
            raise OptionError(
                "covariates='conditional' needs predictors whose own moments are left to the data, "
                "and this model has none: it states, labels or penalizes such moments, or its "
                "predictors are ordinal, are components of a composite, are outcomes too in some "
                "group, or covary with a factor, as they do under the rules of lslx. Change that, "
                "or set covariates='joint'."
            )
        if not coding.has_ordinal and (obstacle := self._obstacle(coding)):
            raise OptionError(
                "Given the covariates, continuous outcomes are fitted by maximum likelihood on "
                f"their own rows, which has no place for {obstacle}. Leave that out, or set "
                "covariates='joint'."
            )
        return given

    def _obstacle(self, coding: Coding) -> str:
        """Name what keeps continuous outcomes from being modelled given the covariates."""
        loss = self.estimator.loss
        if not isinstance(loss, str) or loss not in ("auto", "ml"):
            return f"loss={loss!r}" if isinstance(loss, str) else "a weight matrix"
        if coding.unused:
            return "'group:' blocks with different columns"
        if len(coding.columns) > coding.n_modelled:
            return "auxiliary="
        return "shrinkage=" if self.estimator.shrinkage else ""

    def _given(self, coding: Coding) -> Coding:
        with muted():
            schema = replace(
                make_schema(self.estimator.reference_group, coding), is_conditional=True
            )
            table = self.model._build(schema)
        return replace(coding, covariates=tuple(np.flatnonzero(table.is_covariate).tolist()))
