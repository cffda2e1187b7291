"""A frame to a sample, in one pass over its rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skpsem._messages import counted, gathered, warn
from skpsem._typing import Floats
from skpsem.data._blocks import blocks, merge_as_tree
from skpsem.data._cells import has_nan
from skpsem.data._clusters import check_clusters
from skpsem.data._codes import Span, merge_spans, spans_of, warn_of_codes
from skpsem.data._coding import drop_unused_categories, encode
from skpsem.data._frame import Frame
from skpsem.data._mistaken import is_moment_matrix, warn_of_moment_matrix, warn_of_nominal
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import DataWarning
from skpsem.moments._given import read_group
from skpsem.moments._sample import Handling, Sample
from skpsem.moments._statistics import SufficientStatistics, group_statistics, merge_groups
from skpsem.moments._summarize import from_statistics, summarize
from skpsem.moments._unused import given_statistics

_IN_COVARIATE = "a gap in a covariate"


@dataclass(frozen=True, eq=False)
class _Digest:
    """All that a fit needs of some rows. It merges with that of others."""

    statistics: list[SufficientStatistics]  # by group; none unless the coding adds up rows
    dropped: Counter[str]  # by reason
    spans: list[Span]  # by column
    is_matrix: bool = False  # of moments, in place of cases


class _RowStore:
    """The usable rows, in memory that X does not share: the fit keeps them."""

    def __init__(self, n_rows: int) -> None:
        self.is_kept, self.count = np.zeros(n_rows, dtype=bool), 0
        self.arrays: dict[str, np.ndarray] = {}

    def add(self, rows: Rows, block: slice) -> None:
        self.is_kept[block][slice(None) if rows.position is None else rows.position] = True
        for name, part in vars(rows).items():
            if part is None or name == "position":
                continue
            if name not in self.arrays:
                # In the memory order of X, as transposing would double the cost of the copy.
                self.arrays[name] = np.empty_like(part, shape=(len(self.is_kept), *part.shape[1:]))
            self.arrays[name][self.count : self.count + len(rows)] = part
        self.count += len(rows)

    def rows(self) -> Rows:
        position = None if self.count == len(self.is_kept) else np.flatnonzero(self.is_kept)
        return Rows(
            **{n: array[: self.count] for n, array in self.arrays.items()}, position=position
        )


def read_sample(
    frame: Frame,
    coding: Coding,
    sample_weight: Any,
    handling: Handling,
    keep_rows: bool,
    if_singular: Callable[[Sample], Coding | None] | None = None,
    told: Counter[str] | None = None,
) -> Sample:
    """Summarize a frame's rows. `sample_weight` is as the frame's `frequencies` returned it.

    `if_singular` may answer a singular sample with a coding to read the frame again by. `told` then
    has the dropped rows that the first reading has warned of.
    """
    store = _RowStore(frame.n_rows) if keep_rows or not coding.adds_up_rows else None
    digest = frame.reduce(
        partial(_digest, coding, handling, store), _merge, coding.all_columns, sample_weight
    )
    rows = None if store is None else store.rows()
    if digest.is_matrix and told is None:
        warn_of_moment_matrix()
    _warn_of_dropped(digest.dropped - told if told else digest.dropped, coding)
    if rows is not None:
        check_clusters(rows, coding)
    if told is None:
        warn_of_nominal(frame, digest.spans, coding)
        warn_of_codes(digest.spans, coding)
    if coding.has_ordinal and rows is not None and rows.position is not None:
        rows, coding = drop_unused_categories(rows, coding)
    with gathered() as cases:
        if not coding.adds_up_rows and rows is not None:
            sample = summarize(rows, coding, handling)
        else:
            sample = from_statistics(digest.statistics, coding, handling)
        other = if_singular(sample) if if_singular and sample.is_singular else None
        if digest.is_matrix or other:  # that a matrix's few rows are singular has the same cause
            cases.clear()
    if other:
        return read_sample(frame, other, sample_weight, handling, keep_rows, told=digest.dropped)
    is_listwise = handling.missing == "listwise" and digest.dropped and not coding.unused
    missing = "listwise" if is_listwise else sample.missing
    return sample.with_fields(rows=rows, n_dropped=digest.dropped.total(), missing=missing)


def given_sample(
    given: Mapping[str, Any], names: list[str], coding: Coding, handling: Handling
) -> Sample:
    """Read the arguments of `fit_moments`. `names` are for an unlabelled matrix."""
    source, groups = "covariances" if given["mean"] is None else "moments", range(coding.n_groups)
    if coding.unused:
        statistics = [given_statistics(given, names, coding, group) for group in groups]
        return replace(from_statistics(statistics, coding, handling), source=source)
    moments = tuple(read_group(given, names, coding, group, handling) for group in groups)
    return Sample(coding, moments, handling, source=source)


def _digest(
    coding: Coding,
    handling: Handling,
    store: _RowStore | None,
    frame: Frame,
    frequency: Floats | None,
) -> _Digest:
    def of_blocks() -> Iterator[_Digest]:
        for block in blocks(frame.n_rows, len(coding.columns)):
            rows, dropped = _usable(encode(frame, coding, frequency, block), coding, handling)
            if store is not None:
                store.add(rows, block)
            statistics = group_statistics(rows, coding) if coding.adds_up_rows else []
            yield _Digest(statistics, dropped, spans_of(rows.values, rows.frequency))

    digest = merge_as_tree(of_blocks(), _merge)
    return replace(digest, is_matrix=True) if is_moment_matrix(frame, coding) else digest


def _merge(digests: list[_Digest]) -> _Digest:
    return _Digest(
        merge_groups([digest.statistics for digest in digests]),
        sum((digest.dropped for digest in digests), Counter()),
        [merge_spans(spans) for spans in zip(*(digest.spans for digest in digests), strict=True)],
        any(digest.is_matrix for digest in digests),
    )


def _usable(rows: Rows, coding: Coding, handling: Handling) -> tuple[Rows, Counter[str]]:
    """Return the rows that count, and how many were dropped for each reason."""
    weights = rows.weights
    tests: dict[str, Any] = {}
    for role in "group", "cluster", "strata":
        if (codes := getattr(rows, role)) is not None:
            tests[f"no label in the {role} column {getattr(coding, role)!r}"] = codes < 0
    if has_nan(rows.values):
        gaps = np.isnan(rows.values)
        # A row with auxiliary values alone stays: it tells how the absent differ from the rest.
        tests["no value in any of the columns in use"] = gaps.all(axis=1)
        if handling.missing == "listwise":
            if coding.unused and rows.group is not None:
                gaps &= coding.is_used[rows.group]
            tests["a gap, under missing='listwise'"] = gaps.any(axis=1)
        elif coding.covariates:
            tests[_IN_COVARIATE] = gaps[:, coding.is_covariate].any(axis=1)
            if coding.keeps_root:
                tests["no outcome"] = gaps[:, ~coding.is_covariate].all(axis=1)
    if weights is None and not tests:
        return rows, Counter()
    # A weight of zero is its user's own way of dropping a row.
    is_kept = np.ones(len(rows), dtype=bool) if weights is None else weights > 0
    dropped: Counter[str] = Counter()
    for reason, is_dropped in tests.items():
        dropped[reason] = int((is_kept & is_dropped).sum())
        is_kept &= ~is_dropped
    if not is_kept.all():
        rows = replace(rows[is_kept], position=np.flatnonzero(is_kept))
    return rows, +dropped


def _warn_of_dropped(dropped: Counter[str], coding: Coding) -> None:
    if dropped:
        reasons = "; ".join(f"{counted(dropped[why], 'row')} with {why}" for why in sorted(dropped))
        remedy = (
            " The outcomes are modelled given the covariates. To keep those rows, set "
            "covariates='joint', which takes the covariates as normal"
            f"{', and as regular or shrunk' * coding.keeps_root}, or impute the gaps."
        )
        message = f"Dropped {reasons}. They do not count in N."
        warn(message + remedy * (_IN_COVARIATE in dropped), DataWarning)
