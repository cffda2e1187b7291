"""A fitted model applied to new rows, in memory or partition by partition."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from skpsem._messages import counted, listing, warn
from skpsem._typing import Floats, Ints
from skpsem.data._cells import has_nan
from skpsem.data._clusters import with_design
from skpsem.data._coding import encode
from skpsem.data._dask import DaskFrame
from skpsem.data._frame import Frame, PandasFrame, as_frame, is_dask
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import DataError, DataWarning, OptionError
from skpsem.implied._moments import Implied, implied_groups
from skpsem.inference._fit import Fit
from skpsem.inference._margins import warn_of_shifted_margins
from skpsem.moments.levels._checks import check_cluster_weights
from skpsem.moments.levels._components import Components
from skpsem.predict._continuous import log_likelihood, map_groups, total_log_likelihood
from skpsem.predict._levels import ClusterFunction, log_likelihood_shares, map_clusters

RowFunction = Callable[[Implied, Floats], Floats]
Class = TypeVar("Class", bound=type)
_NO_ROW = "X has no row to score: each is empty, unlabelled or of zero weight."


@dataclass(frozen=True, eq=False)
class _Scorer:
    """As little of a fit as a worker needs."""

    groups: Sequence[Implied]
    coding: Coding

    @classmethod
    def of(cls, fit: Fit, frame: Frame, coding: Coding) -> Self:
        # The fit's own groups hold every matrix that has been asked of them, too much to send.
        return cls(implied_groups(fit.table, fit.theta) if frame.is_lazy else fit.implied, coding)

    def apply(self, method: RowFunction, frame: Frame, _: None) -> Floats:
        return map_groups(method, self.groups, read_rows(frame, self.coding))

    def sums(self, frame: Frame, frequency: Floats | None) -> Floats:
        """The weighted sum of the scores, the weight, and the rows that lack label or covariate."""
        rows = encode(frame, self.coding, frequency)
        has_gaps, schema = has_nan(rows.values), self.groups[0].table.schema
        are_alike = rows.group is None and rows.weights is None and not has_gaps
        if are_alike and not (schema.categories or schema.is_conditional):
            return np.array([total_log_likelihood(self.groups[0], rows.values), len(rows), 0, 0])
        scores = map_groups(log_likelihood, self.groups, rows)
        counts, n_unscored = rows.has_labels, 0
        if has_gaps:
            gaps, is_covariate = np.isnan(rows.values), self.coding.is_covariate
            counts &= ~gaps[:, ~is_covariate].all(axis=1)
            is_unscored = counts & gaps[:, is_covariate].any(axis=1)
            counts, n_unscored = counts & ~is_unscored, is_unscored.sum()
        weights = rows.each_weight
        counts &= weights > 0
        weights = weights[counts]
        return np.array([weights @ scores[counts], weights.sum(), _unlabelled(rows), n_unscored])


def warn_of_doubtful_means(fit: Fit) -> None:
    """Warn if the fit says too little of where the columns lie for new rows to rest on it."""
    warn_of_shifted_margins(fit.sample, fit.implied)
    if fit.sample.source == "covariances":
        warn(
            "This fit was given no means, and takes them as zero: its scores and draws hold only "
            "for centred columns. Pass mean= to fit_moments, as zeros if the columns are centred.",
            DataWarning,
        )


def read_rows(frame: Frame, coding: Coding) -> Rows:
    rows = encode(frame, coding)
    _warn_of_unlabelled(_unlabelled(rows), coding, "get NaN")
    return rows


def for_each_row(fit: Fit, method: RowFunction, frame: Frame, columns: list[str]) -> Any:
    """An array, or from a Dask frame a lazy one with these `columns`."""
    warn_of_doubtful_means(fit)
    coding = fit.sample.coding.of_model(weighted=False)
    if not isinstance(frame, DaskFrame):
        rows = read_rows(frame, coding)
        result = map_groups(method, fit.implied, rows)
        warn_of_unscored(result, rows, coding)
        return result
    # What the method refuses, it should refuse now and not when the result is computed.
    map_groups(method, fit.implied, read_rows(frame, coding))
    apply = partial(_Scorer.of(fit, frame, coding).apply, method)
    return frame.map(apply, coding.all_columns, columns)


def for_each_cluster(fit: Fit, function: ClusterFunction, frame: Frame, width: int) -> Floats:
    """The same for a two-level fit, with `width` results for each row."""
    rows, coding = _clustered_rows(fit, frame, None, False, "get NaN")
    return map_clusters(function, width, fit.implied, rows, coding)


def row_log_likelihoods(fit: Fit, frame: Frame) -> Any:
    if not fit.table.has_levels:
        scores = for_each_row(fit, log_likelihood, frame, ["log_likelihood"])
        return scores["log_likelihood"] if frame.is_lazy else scores
    rows, coding = _clustered_rows(fit, frame, None, False, "get NaN")
    scores, counts = np.where(rows.has_labels, 0, np.nan), ~np.isnan(rows.values).all(axis=1)
    scores[counts] = map_clusters(log_likelihood_shares, 1, fit.implied, rows[counts], coding)[:, 0]
    return scores


def _clustered_rows(
    fit: Fit, frame: Frame, sample_weight: Any, is_weighted: bool, fate: str
) -> tuple[Rows, Coding]:
    if frame.is_lazy:
        raise OptionError(
            "A two-level fit needs each cluster's rows together, and a Dask frame may hold them in "
            "different partitions. Pass X.compute()."
        )
    coding = fit.sample.coding.of_model(is_weighted)
    if coding.cluster not in (frame.names or []):
        raise DataError(
            f"X lacks the column {coding.cluster!r}. A two-level fit scores each row together with "
            "the others of its cluster. Add the column; its labels may be new ones."
        )
    coding = with_design(coding, frame, coding.cluster, None)
    rows = encode(frame, coding, frame.frequencies(sample_weight))
    _warn_of_unlabelled(_unlabelled(rows), coding, fate)
    assert rows.cluster is not None
    if count := int((rows.cluster < 0).sum()):
        warn(
            f"{counted(count, 'row')} without a label in the cluster column {coding.cluster!r}: "
            f"such rows {fate}.",
            DataWarning,
        )
    return rows, coding


def _mean_score_of_clusters(fit: Fit, frame: Frame, sample_weight: Any) -> float:
    is_weighted = fit.sample.coding.sampling_weight in (frame.names or [])
    fate = "are left out of the score"
    rows, coding = _clustered_rows(fit, frame, sample_weight, is_weighted, fate)
    rows = rows[rows.has_labels & ~np.isnan(rows.values).all(axis=1) & (rows.each_weight > 0)]
    if not len(rows):
        raise DataError(_NO_ROW)
    check_cluster_weights(rows, coding)
    scores = map_clusters(log_likelihood_shares, 1, fit.implied, rows, coding)[:, 0]
    return float(np.average(scores, weights=rows.weights))


def mean_score(fit: Fit, frame: Frame, sample_weight: Any) -> float:
    if fit.table.has_levels:
        return _mean_score_of_clusters(fit, frame, sample_weight)
    warn_of_doubtful_means(fit)
    coding = fit.sample.coding.of_model(fit.sample.coding.sampling_weight in (frame.names or []))
    total, weight, n_unlabelled, n_unscored = frame.reduce(
        _Scorer.of(fit, frame, coding).sums,
        partial(np.sum, axis=0),
        coding.all_columns,
        frame.frequencies(sample_weight),
    )
    _warn_of_unlabelled(n_unlabelled, coding, "are left out of the score")
    _warn_of_covariate_gaps(n_unscored, "are left out of the score")
    if not weight > 0:
        raise DataError(_NO_ROW)
    return float(total / weight)


def reconstruct(fit: Fit, scores: Any, group: Any) -> dict[str, np.ndarray]:
    """Return by column what a factor model expects at these scores, or its median category."""
    warn_of_doubtful_means(fit)
    coding, factors = fit.sample.coding.of_model(weighted=False), list(fit.table.factor_names)
    frame = as_frame(scores)
    if frame.n_columns != len(factors):
        raise DataError(
            f"X has {counted(frame.n_columns, 'column')}, and the model has "
            f"{counted(len(factors), 'factor')}. Pass factor scores, as transform() returns them."
        )
    if sorted(frame.names or []) != sorted(factors):
        frame.names = factors
    rows = Rows(frame.numbers(factors), _group_codes(group, frame.n_rows, coding))
    _warn_of_unlabelled(_unlabelled(rows), coding, "get NaN")
    values = map_groups(_expected, fit.implied, rows)
    if coding.has_levels:
        values = values @ Components.of(coding).sums.T
    return {
        name: pd.Series(levels).reindex(cells).to_numpy() if levels else cells
        for name, levels, cells in zip(coding.columns, coding.categories, values.T, strict=True)
    }


def _expected(implied: Implied, scores: Floats) -> Floats:
    p, factors = implied.p, slice(len(implied.table.observed), None)
    values = implied.mean[:p] + (scores - implied.mean[factors]) @ implied.paths[:p, factors].T
    for cells, cuts in zip(values.T, implied.thresholds, strict=True):
        if len(cuts):
            cells[:] = np.where(np.isnan(cells), np.nan, np.searchsorted(np.sort(cuts), cells))
    return values


def _group_codes(group: Any, n_rows: int, coding: Coding) -> Ints | None:
    if coding.group is None:
        if group is not None:
            raise OptionError("This fit has no groups. Leave group= out.")
        return None
    if group is None or (np.ndim(group) and np.shape(group) != (n_rows,)):
        raise OptionError(
            "Each group has its own loadings and means, and scores do not tell a row's group. "
            f"Pass group=, with one of {listing(coding.labels)} for all rows or for each."
        )
    labels = pd.DataFrame({coding.group: list(group) if np.ndim(group) else [group] * n_rows})
    return encode(PandasFrame(labels), Coding((), 0, (), coding.group, coding.labels)).group


def keeps_dask_lazy(cls: Class) -> Class:
    """Take a Dask frame past `set_output`, whose wrappers would collect the factor scores."""
    wrapped: Any = cls
    transform, fit_transform = wrapped.transform, wrapped.fit_transform

    @wraps(transform)
    def lazy_transform(self: Any, X: Any) -> Any:
        return self._factor_scores(X) if is_dask(X) else transform(self, X)

    @wraps(fit_transform)
    def lazy_fit_transform(self: Any, X: Any, y: Any = None, **fit_params: Any) -> Any:
        if is_dask(X):
            return self.fit(X, y, **fit_params).transform(X)
        return fit_transform(self, X, y, **fit_params)

    wrapped.transform, wrapped.fit_transform = lazy_transform, lazy_fit_transform
    return cls


def _unlabelled(rows: Rows) -> int:
    return 0 if rows.group is None else int((rows.group < 0).sum())


def warn_of_unscored(result: Floats, rows: Rows, coding: Coding) -> None:
    """Warn of the rows that a gap in a covariate has left without a result."""
    if coding.covariates:
        has_gap = np.isnan(rows.values[:, coding.is_covariate]).any(axis=1)
        is_blank = np.isnan(result).any(axis=tuple(range(1, result.ndim)))
        _warn_of_covariate_gaps((has_gap & is_blank).sum(), "get NaN")


def _warn_of_covariate_gaps(count: float, fate: str) -> None:
    if count:
        warn(
            f"{counted(count, 'row')} with a gap in a covariate: this fit models the outcomes "
            f"given the covariates, so such rows {fate}. Impute the gaps, or fit with "
            "covariates='joint'.",
            DataWarning,
        )


def _warn_of_unlabelled(count: float, coding: Coding, fate: str) -> None:
    if count:
        warn(
            f"{counted(count, 'row')} without a label in the group column {coding.group!r}: no "
            f"group's model applies to such rows, so they {fate}.",
            DataWarning,
        )
