"""`SEMRegressor`."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from skpsem._messages import listing
from skpsem._text import clean_name
from skpsem.data._frame import Frame, JoinedFrame, as_frame
from skpsem.estimators import _state
from skpsem.estimators._base import BaseSEM
from skpsem.estimators._new_rows import warn_of_unscored
from skpsem.estimators._sem import PenalizedSEM
from skpsem.estimators.arguments._features import Features
from skpsem.estimators.arguments._inputs import Roles, name_columns
from skpsem.estimators.arguments._iterables import as_ordered_list, store_iterators_as_lists
from skpsem.estimators.arguments._levels import refuse_levels
from skpsem.exceptions import DataError, OptionError
from skpsem.model._model import Model
from skpsem.model.syntax._tokens import quote
from skpsem.optimize.starts._default import SingularSampleError
from skpsem.predict._continuous import map_groups, predict


class SEMRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Predict outcomes from the moments that a structural equation model implies.

    It joins y to X, fits a clone of `estimator`, and predicts E[y | the observed cells of X]::

        mu_y + Sigma_yx Sigma_xx^-1 (x - mu_x)

    where mu and Sigma are the implied moments, and x holds the cells that a row has. A fit given
    the covariates predicts NaN for a row with a gap in one that has an effect.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA, optional
        The model of X and y together. None is the saturated regression of y on every column, which
        is least squares; if the columns are collinear, with ``shrinkage=1e-4``. Positions in its
        parameters count the columns of X and then those of y.
    target : str or list of str, optional
        The outcomes' names in the model. By default those that y has.
    missing_values : list or dict of lists by column, optional
        Codes in X and y that mean a gap, in place of those of `estimator`.

    Attributes
    ----------
    estimator_ : object
        The fitted clone.
    target_ : list of str
        The outcomes' names in the model.
    n_iter_ : int
        The iterations of the clone's whole path.
    labels_ : dict
        The columns' descriptions by name, from ``X.attrs["labels"]``. Empty if X had none.
    n_features_in_ : int
        The number of columns that X had in :meth:`fit`.
    feature_names_in_ : array of str
        Their names, if X had any.

    See Also
    --------
    PenalizedSEM : The model, and the objective that is minimized.

    Examples
    --------
    >>> from skpsem import PenalizedSEM, SEMRegressor
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> data = load_holzinger_swineford()
    >>> sem = PenalizedSEM("textual =~ x4 + x5 + x6; x1 ~ textual")
    >>> X, y = data[["x4", "x5", "x6"]], data["x1"]
    >>> SEMRegressor(sem).fit(X, y).predict(X[:2]).round(1).tolist()
    [4.9, 4.4]
    """

    __module__ = "skpsem"

    def __init__(
        self, estimator: BaseSEM | None = None, target: Any = None, *, missing_values: Any = None
    ) -> None:
        self.estimator = estimator
        self.target = target
        self.missing_values = missing_values

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model to X and y together.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors. Gaps are allowed.
        y : Series, DataFrame or array of shape (n_samples,) or (n_samples, n_targets)
            The outcomes. Gaps are allowed.
        sample_weight : array of shape (n_samples,), optional
            Frequencies: a weight of 2 is the row twice.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if not isinstance(self.estimator, BaseSEM | None):
            raise OptionError(
                f"estimator must be one of skpsem's, or None; got {self.estimator!r}."
            )
        if y is None:
            raise DataError("SEMRegressor requires y to be passed, but the target y is None.")
        store_iterators_as_lists(self)
        estimator = (
            PenalizedSEM(penalty="none", covariates="joint")
            if self.estimator is None
            else clone(self.estimator)
        )
        if self.missing_values is not None:
            estimator.set_params(missing_values=self.missing_values)
        by_name, frame = estimator._names_its_columns(), as_frame(X)
        outcomes, is_flat = _as_outcomes(y)
        own_names = outcomes.names or []
        targets = outcomes.names = self._name_outcomes(outcomes, by_name)
        names = name_columns(frame, estimator.columns, by_name, taken=targets)
        if both := [name for name in targets if name in names]:
            raise DataError(f"X holds the outcome {listing(both)} too. Drop it from X.")
        check_consistent_length(range(frame.n_rows), range(outcomes.n_rows))
        if self.estimator is None:
            text = " + ".join(map(quote, targets)) + " ~ " + " + ".join(map(quote, names))
            estimator.set_params(model=Model(text))
        if estimator.cluster is not None:  # without it, two levels are refused anyway
            model, _ = estimator._checked_model(Roles(estimator, [*names, *targets]))
            refuse_levels(model, "SEMRegressor")
        joined = JoinedFrame(frame, outcomes)
        try:
            estimator.fit(joined, sample_weight=sample_weight)
        except SingularSampleError:
            if self.estimator is not None:
                raise
            # The sample has warned. Of the many least squares solutions, this finds the smallest.
            estimator.set_params(shrinkage=1e-4).fit(joined, sample_weight=sample_weight)
        self._check_targets(estimator, targets)

        self.estimator_, self.target_, self.n_iter_ = estimator, targets, estimator.n_iter_
        self._features, self._is_flat = Features.record(self, X, frame, by_name), is_flat
        self.labels_ = dict(estimator.labels_)
        self._names_of_y = own_names if len(set(own_names)) == len(targets) else targets
        return self

    def _name_outcomes(self, outcomes: Frame, by_name: bool) -> list[str]:
        if self.target is not None:
            names = [clean_name(str(name)) for name in as_ordered_list("target", self.target)]
            if len(names) != outcomes.n_columns:
                raise OptionError(
                    f"target must name each of the {outcomes.n_columns} columns of y."
                )
            # Columns that have these names keep them, in whatever order they stand.
            if outcomes.names and sorted(outcomes.names) == sorted(names):
                return outcomes.names
            return names
        if outcomes.names and all(outcomes.names):
            return outcomes.names
        if by_name:
            raise OptionError("y has no name. Set target= to what the model calls it.")
        return [f"target{at}" for at in range(outcomes.n_columns)]

    @staticmethod
    def _check_targets(estimator: BaseSEM, targets: list[str]) -> None:
        coding = estimator._fit.sample.coding
        if absent := [name for name in targets if name not in coding.columns[: coding.n_modelled]]:
            raise OptionError(
                f"The model has no variable {listing(absent)}, so it cannot predict it. Add it to "
                "the model, or set target= to what the model calls it."
            )
        if given := [
            coding.columns[at] for at in coding.covariates if coding.columns[at] in targets
        ]:
            raise OptionError(
                f"The model takes {listing(given)} as given, so it cannot predict it. Make it an "
                "outcome of the model, or set covariates='joint'."
            )
        if coding.has_ordinal:
            raise OptionError(
                "SEMRegressor predicts from normal columns, and this model has ordinal ones. Set "
                "ordered=[] to treat their codes as numbers, after replacing any text labels with "
                "such codes."
            )

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the outcomes from whatever cells each row has.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors. Gaps are allowed.
        return_std : bool, default=False
            Also return the standard deviation of y given those cells. It takes the parameters
            as known.

        Returns
        -------
        mean : array of shape (n_samples,) or (n_samples, n_targets)
            The outcomes' conditional means.
        std : array of the same shape
            Their conditional standard deviations. Only if `return_std`.
        """
        check_is_fitted(self, "estimator_")
        estimator = self.estimator_
        spare = estimator._fit.sample.coding.design_columns
        frame = self._features.read(self, X, estimator.columns, spare)
        unknown = as_frame(pd.DataFrame(np.nan, range(frame.n_rows), self.target_))
        joined = JoinedFrame(frame, unknown)
        joined.missing_values = estimator._features.missing_values
        rows = estimator._rows(joined)
        fit = estimator._fit
        targets = np.array([fit.table.observed.index(name) for name in self.target_])
        result = map_groups(partial(predict, targets=targets), fit.implied, rows)
        warn_of_unscored(result, rows, fit.sample.coding)
        mean, std = (result[:, at, 0] if self._is_flat else result[:, at] for at in (0, 1))
        return (mean, std) if return_std else mean

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R squared, over the rows that have the outcome, and averaged over outcomes.

        Rows for which :meth:`predict` gives NaN are left out.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors. Gaps are allowed.
        y : Series, DataFrame or array of shape (n_samples,) or (n_samples, n_targets)
            The true outcomes. Columns that have the names which y had in `fit` may come in any
            order.
        sample_weight : array of shape (n_samples,), optional
            Frequencies: a weight of 2 is the row twice.

        Returns
        -------
        r_squared : float
            1 for perfect predictions, and 0 for those that are as good as the mean of y.
        """
        predicted, (outcomes, _) = self.predict(X), _as_outcomes(y)
        check_consistent_length(predicted, range(outcomes.n_rows))
        if outcomes.n_columns != len(self.target_):
            raise DataError(f"y must have one column for each of {listing(self.target_)}.")
        names = self._names_of_y
        if sorted(outcomes.names or []) != sorted(names):
            outcomes.names = names
        codes = (self.estimator_._features.missing_values.get(name, ()) for name in self.target_)
        outcomes.missing_values = dict(zip(names, codes, strict=True))
        weights, scores = outcomes.frequencies(sample_weight), []
        columns = outcomes.numbers(names).T, predicted.reshape(len(predicted), -1).T
        for name, actual, expected in zip(names, *columns, strict=True):
            if not (has := ~np.isnan(actual)).any():
                raise DataError(f"The outcome {name!r} is wholly empty, so it cannot be scored.")
            if not (has := has & ~np.isnan(expected)).any():
                raise DataError(f"No row with the outcome {name!r} has a prediction to score.")
            weight = None if weights is None else weights[has]
            scores.append(r2_score(actual[has], expected[has], sample_weight=weight))
        return float(np.mean(scores))

    def __sklearn_clone__(self) -> Self:
        store_iterators_as_lists(self)
        return super().__sklearn_clone__()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _state.store(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        _state.restore(self, state)
        if hasattr(self, "target_"):
            self.__dict__.setdefault("_names_of_y", self.target_)


def _as_outcomes(y: Any) -> tuple[Frame, bool]:
    """y as a frame, and whether it has only one axis."""
    y = y if hasattr(y, "shape") else np.asarray(y)
    if is_flat := len(y.shape) == 1:
        y = y.to_frame() if hasattr(y, "to_frame") else np.asanyarray(y)[:, None]
    return as_frame(y), is_flat
