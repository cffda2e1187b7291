"""Fitting, scoring and transforming, which the two estimators share."""

from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from skpsem._frozen import FrozenDict
from skpsem._memo import NO_MEMO, Memo
from skpsem._messages import check_count, gathered, warn
from skpsem._parallel import activity, single_threaded_blas
from skpsem._typing import Floats
from skpsem.data._dask import as_any_frame
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding, Rows
from skpsem.data.pasted._read import Moments, read_pasted
from skpsem.estimators import _labelled, _state
from skpsem.estimators._draws import draw_levels, draw_rows
from skpsem.estimators._new_rows import (
    RowFunction,
    for_each_cluster,
    for_each_row,
    keeps_dask_lazy,
    mean_score,
    read_rows,
    row_log_likelihoods,
    warn_of_doubtful_means,
)
from skpsem.estimators.arguments import _inputs, _options
from skpsem.estimators.arguments._covariates import Conditioning
from skpsem.estimators.arguments._declared import missing_codes, ordinal_columns
from skpsem.estimators.arguments._features import Features
from skpsem.estimators.arguments._folds import make_folds, rows_to_split
from skpsem.estimators.arguments._iterables import (
    as_ordered_list,
    cloned,
    store_iterators_as_lists,
)
from skpsem.estimators.arguments._levels import refuse_options
from skpsem.estimators.arguments._lineage import Lineage, memo_of_fold
from skpsem.exceptions import DataWarning, OptionError
from skpsem.inference._fit import Choice, Fit
from skpsem.methods._base import EstimationMethod
from skpsem.methods._registry import candidate_methods, make_method
from skpsem.model._model import Model
from skpsem.model._table import ParameterTable
from skpsem.moments._given import as_matrix_frame, for_group
from skpsem.moments._reading import given_sample, read_sample
from skpsem.moments._sample import Sample
from skpsem.moments.conditional._continuous import as_rows
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import PathRequest
from skpsem.predict._continuous import factor_scores
from skpsem.predict._levels import factor_scores_by_level
from skpsem.selection._cross_validation import fold_measures
from skpsem.selection._diagnostics import warn_of_failed_points, warn_of_path, warn_of_point
from skpsem.selection._fitting import fit_problem, select_point

_PARAMETER_NAMES: WeakKeyDictionary[type, list[str]] = WeakKeyDictionary()


@keeps_dask_lazy
class BaseSEM(
    _labelled.Tables,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
    BaseEstimator,
    metaclass=ABCMeta,
):
    """Subclasses hold the parameters, and say what the model is."""

    _DERIVED: tuple[str, ...] = (
        *_labelled.TABLES,
        *("lam_", "delta_", "best_index_", "converged_", "n_iter_"),
    )
    labels_: dict[str, str]
    _fit: Fit
    _model: Model
    _features: Features
    _is_ordinal_by_dtype: bool
    _lineage: Lineage
    _constants: Mapping[str, Any] = FrozenDict({})  # the columns set aside, with their values

    @abstractmethod
    def _names_its_columns(self) -> bool: ...

    @abstractmethod
    def _make_model(self, names: list[str], unassigned: list[str]) -> tuple[Model, list[str]]:
        """The model, given X's columns and those without a role, and its columns in order."""

    def _find_constants(self, frame: Frame, coding: Coding, frequency: Any) -> dict[str, Any]:
        """Return the constant columns that the model can do without, and their values."""
        return {}

    def _model_for(
        self, model: Model, names: list[str], sample: Sample, frame: Frame, frequency: Any
    ) -> Model:
        """Return the model, with whatever of it was left for the sample to decide."""
        return model

    def _make_table(
        self, model: Model, sample: Sample, method: EstimationMethod, first_seen: list[Hashable]
    ) -> tuple[ParameterTable, dict[str, Any]]:
        """Return the table to fit, and the private attributes to set if the fit succeeds."""
        return _inputs.make_table(self, model, sample, method, first_seen), {}

    def _warn_of_result(self) -> None:
        """Warn of what only this estimator can see in its newly chosen point."""

    def _oriented(self, fit: Fit) -> Fit:
        """Return the fit with the factors' signs that the estimator asks for."""
        return fit

    def _unoriented(self) -> Fit:
        """Return the fit with the solver's signs, on which a selector's random draws depend."""
        return self._fit

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Trace the path of estimates, and choose a point on it.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The rows, from pandas, Polars, PyArrow, NumPy or Dask. Gaps are allowed.
        y : ignored
            Only a splitter in `cv` sees it.
        sample_weight : array of shape (n_samples,), optional
            Frequencies: a weight of 2 is the row twice. For survey weights see
            `sampling_weight`. With a Dask frame, a Dask Series.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        store_iterators_as_lists(self)
        request, choice = _options.path_request(self), _options.choice(self)
        handling, by_name = _options.handling(self), self._names_its_columns()
        frame = as_any_frame(X)
        _inputs.check_size(frame, sample_weight)
        frequency = frame.frequencies(sample_weight)
        roles = _inputs.Roles(self, _inputs.name_columns(frame, self.columns, by_name))
        model, modelled = self._checked_model(roles)
        keep_rows = _inputs.keeps_rows(self, frame)
        variables = [*roles.others, *roles.auxiliary]
        frame.missing_values = missing_codes(self.missing_values, frame, variables)
        ordered = ordinal_columns(self.ordered, frame, model, modelled)
        coding, first_seen = _inputs.learn_coding(roles, frame, model, modelled, ordered)
        if constants := self._find_constants(frame, coding, frequency):
            varying = [name for name in modelled if name not in constants]
            model, modelled = self._make_model(roles.names, varying)
            coding, _ = _inputs.learn_coding(roles, frame, model, modelled, ordered)
        candidate_methods(
            self.loss, coding.has_ordinal, self.missing
        )  # refuses before any row is read
        with single_threaded_blas():
            conditioning = Conditioning(self, model)
            coding = conditioning.before_reading(coding, None if frame.is_lazy else frame.n_rows)
            memo = memo_of_fold(self, frame, coding, frequency)

            def summarize() -> tuple[Sample, EstimationMethod]:
                if_singular = conditioning.if_singular
                sample = read_sample(frame, coding, frequency, handling, keep_rows, if_singular)
                return sample, make_method(self.loss, sample, [roles.names] * coding.n_groups)

            key = self.loss, handling, keep_rows, conditioning.key
            sample, method = memo.recall("sample", key, summarize)
            model = self._model_for(model, roles.names, sample, frame, frequency)
            is_cv = choice.selector == "cv"
            rows = rows_to_split(sample, frame, coding, frequency) if is_cv else None
            to_split = rows, frame.n_rows, y
            table, notes = self._make_table(model, sample, method, first_seen)
            make_problem = partial(Problem, table, sample, method)
            problem = memo.recall("problem", (table, sample), make_problem)
            with memo:
                fit = self._solve(problem, request, choice, to_split, memo)
        self.__dict__.update(notes)
        return self._keep(fit, model, X, frame, by_name, constants)

    def fit_moments(
        self,
        cov: Any,
        n_samples: Any,
        mean: Any = None,
        acov: Any = None,
        ddof: int = 1,
        *,
        sd: Any = None,
    ) -> Self:
        """Fit to sample moments in place of rows.

        With groups, each argument but `ddof` is a dict by group label.

        Parameters
        ----------
        cov : DataFrame, array of shape (n_features, n_features) or str
            The covariance or correlation matrix: full, or one triangle. Labels are aligned by
            name. Text is a table pasted from a paper, with or without labels, diagonal and stars;
            its means and standard deviations stand in for `mean` and `sd`.
        n_samples : int
            The number of rows behind the moments.
        mean : Series or array of shape (n_features,), optional
            Without it the means are taken as zero, which warns if the model constrains them, and
            when rows are scored or drawn.
        acov : DataFrame or array, optional
            N times the covariance of the moments, for robust errors and for the losses
            ``"dwls"`` and ``"wls"``. Without labels the means come first (or are left out), and
            then the lower triangle of `cov`, column by column.
        ddof : int, default=1
            `cov` was computed with the divisor ``n_samples - ddof``.
        sd : Series or array of shape (n_features,), optional
            The standard deviations, if `cov` holds correlations.

        Returns
        -------
        self : object
            The fitted estimator.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> cov = X[["x1", "x2", "x3"]].cov()
        >>> sem = PenalizedSEM("f =~ x1 + x2 + x3").fit_moments(cov, n_samples=301)
        >>> sem.loadings_["f"].round(2).tolist()
        [1.0, 0.78, 1.11]
        """
        store_iterators_as_lists(self)
        request, choice = _options.path_request(self), _options.choice(self)
        handling, by_name = _options.handling(self), self._names_its_columns()
        check_count("ddof", ddof, 0)
        columns = as_ordered_list("columns", self.columns)
        cov, mean, sd = read_pasted(Moments(cov, mean, sd), columns)
        first_seen = _inputs.labels_of_moments(cov)
        _inputs.refuse_without_rows(self, has_groups=bool(first_seen))
        labels = _inputs.group_labels(self, first_seen)
        first = for_group(cov, labels, 0, "cov")
        frame = as_matrix_frame(first)
        names = _inputs.name_columns(frame, self.columns, by_name)
        matrices = (for_group(cov, labels, g, "cov") for g in range(max(len(labels), 1)))
        orders = [as_matrix_frame(matrix).names or names for matrix in matrices]
        # Under 'group:' blocks, a later group may have further columns.
        further = dict.fromkeys(name for order in orders[1:] for name in order if name not in names)
        roles = _inputs.Roles(self, [*names, *further] if by_name else names, has_rows=False)
        model, modelled = self._checked_model(roles)
        _inputs.refuse_products_without_rows(model, roles.names)
        group = (self.group if isinstance(self.group, str) else "group") if labels else None
        coding = Coding(tuple(modelled), len(modelled), ((),) * len(modelled), group, labels)
        coding = _inputs.with_unused_columns(self, model, coding, has_acov=acov is not None)
        given = {"cov": cov, "mean": mean, "sd": sd, "acov": acov}
        given |= {"n_samples": n_samples, "ddof": ddof}
        with single_threaded_blas():
            with gathered() as cases:
                sample = given_sample(given, names, coding, handling)
                if given_covariates := Conditioning(self, model).of_moments(sample):
                    cases.clear()  # that the covariates are singular does not matter then
            if given_covariates:
                sample = as_rows(sample, given_covariates)
            method = make_method(self.loss, sample, orders)
            model = self._model_for(model, names, sample, frame, None)
            table, notes = self._make_table(model, sample, method, first_seen)
            fit = self._solve(Problem(table, sample, method), request, choice, (None, 0, None))
        self.__dict__.update(notes)
        return self._keep(fit, model, first, frame, by_name or bool(labels), {})

    def _checked_model(self, roles: _inputs.Roles) -> tuple[Model, list[str]]:
        model, modelled = self._make_model(roles.names, roles.others)
        if self._names_its_columns() and model._statements.ambiguous:
            model = model._read_with(roles.names)
            modelled = model._observed
        roles.check_model(model)
        return model, modelled

    def _solve(
        self,
        problem: Problem,
        request: PathRequest,
        choice: Choice,
        to_split: tuple[Rows | None, int, Any],
        memo: Memo = NO_MEMO,
    ) -> Fit:
        sample = problem.sample
        if sample.source == "covariances" and problem.centring.restricts_means:
            warn(
                "The model constrains the means, and fit_moments was given none. As in lavaan they "
                "are taken as zero, so the estimates and the test hold only for centred columns. "
                "Pass mean=, or drop the model's statements on intercepts.",
                DataWarning,
            )
            sample = replace(sample, source="moments")
            problem = Problem(problem.table, sample, problem.method)
        verbose = bool(self.verbose)

        def cross_validate(fit: Fit) -> dict[str, Floats]:
            rows, n_read, y = to_split
            assert rows is not None
            folds = make_folds(self.cv, rows, n_read, y, request.options.seed)
            return fold_measures(fit, rows, folds, self.n_jobs, verbose)

        fit = fit_problem(
            problem, request, choice, cross_validate, None, verbose, self.n_jobs, memo
        )
        fit = self._oriented(fit)
        warn_of_path(fit)
        warn_of_point(fit, problem)
        return fit if self.store_data else replace(fit, sample=replace(sample, rows=None))

    def _keep(
        self, fit: Fit, model: Model, X: Any, frame: Frame, by_name: bool, constants: dict[str, Any]
    ) -> Self:
        """Nothing of the estimator changes before this, so a failed fit leaves it as it was."""
        self._model, self._features = model, Features.record(self, X, frame, by_name)
        self._is_ordinal_by_dtype, self._constants = self.ordered is None, constants
        self.__dict__.pop("_lineage", None)
        self._set_fit(fit)
        self._warn_of_result()
        return self

    def _set_fit(self, fit: Fit) -> None:
        self._fit = fit
        for name in _labelled.TABLES:
            self.__dict__.pop(name, None)
        self.__dict__.update(_labelled.point_attributes(fit))

    def _copy(self) -> Self:
        copy = object.__new__(type(self))
        copy.__dict__.update(vars(self))
        # scikit-learn's set_output and set_fit_request change their settings in place.
        for name, value in vars(self).items():
            if name.startswith("_") and name != "_fit":
                setattr(copy, name, deepcopy(value))
        return copy

    def select(
        self,
        selector: str | None = None,
        *,
        lam: Any = None,
        delta: Any = None,
        step: int | None = None,
    ) -> Self:
        """Return a fitted copy at another point of the path.

        The path is traced again only if its automatic grid ended early, and the point may lie
        beyond that end. The copy then has the longer path.

        Of these arguments only `selector` becomes a parameter of the copy: fitting it again
        traces the whole path, and chooses anew. ``"fdr"`` and `refine` refit their selection,
        unless `lam`, `delta` or `step` is given; ``"fdr"`` then leaves the rest to BIC.

        Parameters
        ----------
        selector : str, optional
            By default the one in use. It decides what the other arguments leave open.
        lam, delta : float or dict by penalty set, optional
            The nearest values of the grid are taken. One number is for every set.
        step : int, optional
            The step of a stepwise search.

        Returns
        -------
        estimator : object
            The copy. This estimator stays at its own point.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x1 + x2 + x3 + pen() * x7 + pen() * x9", n_lams=10).fit(X)
        >>> sem.select(lam=100).coef_[["x7<-f", "x9<-f"]].tolist()
        [0.0, 0.0]
        """
        check_is_fitted(self)
        selector = self._fit.choice.selector if selector is None else selector
        copy = self._copy().set_params(selector=selector)
        lam, delta, step = map(_options.plain_levels, (lam, delta, step))
        choice = replace(_options.choice(copy), lam=lam, delta=delta, step=step)
        with single_threaded_blas():
            problem = Problem(self._fit.table, self._fit.sample, self._fit.method)
            with activity("selection", bool(self.verbose)):
                fit = self._oriented(select_point(self._unoriented(), choice, problem, self.n_jobs))
            if len(fit.traced().path.loss) != len(self._fit.traced().path.loss):
                warn_of_failed_points(fit)
            warn_of_point(fit, problem)
        copy._set_fit(fit)
        copy._warn_of_result()
        return copy

    def _frame(self, X: Any) -> Frame:
        _labelled.require_fit(self)
        spare = self._fit.sample.coding.design_columns
        return self._features.read(self, X, self.columns, spare, may_be_lazy=True)

    def _rows(self, frame: Frame) -> Rows:
        return read_rows(frame, self._fit.sample.coding.of_model(weighted=False))

    def score_samples(self, X: Any) -> Any:
        """Return each row's log-likelihood over its observed cells.

        With ordinal columns it is the sum over pairs of columns. A fit given the covariates
        scores the outcomes alone, and gives NaN to a row with a gap in a covariate. A two-level fit
        shares each cluster's log-likelihood equally among its rows.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Rows with the columns that the fit used. Gaps are allowed.

        Returns
        -------
        log_likelihood : array of shape (n_samples,)
            One value for each row, and 0 for an empty one. From a Dask frame, a lazy Series.
        """
        frame = self._frame(X)
        return row_log_likelihoods(self._fit, frame)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean of :meth:`score_samples` over the rows that are not empty.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The rows to score. Its `sampling_weight` column, if it has one, weights the mean.
        y : ignored
            Accepted for scikit-learn's interface.
        sample_weight : array of shape (n_samples,), optional
            Frequencies: a weight of 2 is the row twice.

        Returns
        -------
        log_likelihood : float
            The mean log-likelihood. Higher is better.
        """
        frame = self._frame(X)
        return mean_score(self._fit, frame, sample_weight)

    def transform(self, X: Any) -> Any:
        """Return factor scores from whatever cells each row has.

        A two-level fit uses all rows of X that share the row's cluster, which may be a new one.
        The rows of a cluster have the same scores on the factors between clusters.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Rows with the columns that the fit used. Gaps are allowed.

        Returns
        -------
        scores : array of shape (n_samples, n_factors)
            The factors are in order of first mention. From a Dask frame, a lazy one.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x1 + a * x2 + b * x3 + x9").fit(X)
        >>> sem.transform(X).shape
        (301, 1)
        """
        return self._factor_scores(X)

    def _factor_scores(self, X: Any) -> Any:
        frame, factors = self._frame(X), list(self._fit.table.factors)
        if self._fit.table.has_levels:
            refuse_options(self)
            return for_each_cluster(self._fit, factor_scores_by_level, frame, len(factors))
        return for_each_row(self._fit, self._score_function(), frame, factors)

    def _score_function(self) -> RowFunction:
        _options.check_factor_scores(self)
        is_bartlett = self.factor_scores == "bartlett"
        if is_bartlett and self._fit.sample.coding.has_ordinal:
            raise OptionError(
                "Bartlett scores need continuous columns. With ordinal ones, "
                "factor_scores='regression' gives the posterior mode."
            )
        return partial(factor_scores, is_bartlett=is_bartlett)

    @property
    def _n_features_out(self) -> int:
        return len(self._fit.table.factors)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the factors' names.

        Parameters
        ----------
        input_features : array of str, optional
            Only checked against the names seen in `fit`.

        Returns
        -------
        names : array of str
            One for each column of :meth:`transform`.
        """
        super().get_feature_names_out(input_features)
        return np.array(self._fit.table.factor_names, dtype=object)

    def sample(self, n: int, random_state: Any = None) -> pd.DataFrame:
        """Draw rows from the fitted model.

        A fit given the covariates draws those from its stored rows, or without any as normal.
        A two-level fit draws clusters of the sample's sizes, and adds a column that numbers them.

        Parameters
        ----------
        n : int
            The number of rows.
        random_state : int or RandomState, optional
            Seeds the draws. By default the estimator's.

        Returns
        -------
        X : DataFrame
            The model's columns, and the group's label, drawn by the groups' sizes. A model that
            does not name its columns gets those of X in their order, with survey weights of 1,
            a cluster for each row, one stratum and empty auxiliary columns.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x1 + a * x2 + b * x3 + x9").fit(X)
        >>> sem.sample(5, random_state=0).shape
        (5, 4)
        """
        check_is_fitted(self)
        check_count("n", n, 0)
        fit, random = self._fit, self._random(random_state)
        warn_of_doubtful_means(fit)
        values, groups, clusters = (draw_levels if fit.table.has_levels else draw_rows)(
            fit, n, random
        )
        drawn = _labelled.drawn_frame(fit, values, groups, self._is_ordinal_by_dtype)
        drawn = drawn.drop(columns=list(dict(fit.sample.coding.products)))
        if fit.table.has_levels:
            drawn[fit.sample.coding.cluster] = clusters
        for name, value in self._constants.items():
            drawn[name] = value
        if self._features.by_name:
            return drawn
        if (weight := fit.sample.coding.sampling_weight) is not None:
            drawn[weight] = 1.0
        if (cluster := fit.sample.coding.cluster) is not None:
            drawn[cluster] = clusters
        if (strata := fit.sample.coding.strata) is not None and strata not in drawn:
            drawn[strata] = 0
        names = getattr(self, "feature_names_in_", self._features.names)
        return drawn.reindex(columns=self._features.names).set_axis(list(names), axis=1)

    def _random(self, random_state: Any) -> np.random.RandomState:
        return check_random_state(self.random_state if random_state is None else random_state)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the estimator's parameters.

        Parameters
        ----------
        deep : bool, default=True
            Include the parameters of any parameter that is an estimator.

        Returns
        -------
        params : dict
            The values by name.
        """
        # scikit-learn would read the signature on every call, thrice for each fit of a search.
        if (names := _PARAMETER_NAMES.get(type(self))) is None:
            names = _PARAMETER_NAMES[type(self)] = list(super().get_params(deep=False))
        params = dict(zip(names, map(getattr, repeat(self), names), strict=True))
        if deep and any(map(hasattr, params.values(), repeat("get_params"))):
            return super().get_params(deep=True)
        return params

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

    def __sklearn_clone__(self) -> Self:
        store_iterators_as_lists(self)
        state, params = vars(self), self.get_params(deep=False)
        if state.keys() - params.keys() == {"_lineage"}:
            # As in a search: a clone has passed scikit-learn's checks, and holds nothing else.
            copy = type(self)(**cloned(params))
        else:
            copy = super().__sklearn_clone__()
        copy._lineage = Lineage(state.get("_lineage"))
        return copy

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _state.store(self, (*self._DERIVED, "_lineage"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        _state.restore(self, state)
        if self.__sklearn_is_fitted__():
            self.__dict__.setdefault("_is_ordinal_by_dtype", self.ordered is None)
            self._set_fit(self._fit)
