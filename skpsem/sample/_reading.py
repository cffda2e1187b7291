"""A frame to a sample, block by block where the rows need not be kept."""

from collections import Counter
from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.sample._checks import warn_of_missing_codes
from skpsem.sample._coding import drop_unused_categories, encode
from skpsem.sample._frame import Frame
from skpsem.sample._sample import Coding, Handling, Rows, Sample
from skpsem.sample._summarize import (
    blocks,
    from_tallies,
    merge_groups,
    summarize,
    tally_groups,
    usable,
    warn_of_dropped,
)
from skpsem.sample._tally import Tally


def read_sample(
    frame: Frame, coding: Coding, frequency: Floats | None, handling: Handling, keep_rows: bool
) -> Sample:
    if not keep_rows and not coding.has_ordinal:
        return finish(*tally_frame(frame, coding, frequency, handling), coding, handling)
    rows, dropped = usable(_own_rows(frame, coding, frequency), coding, handling.missing)
    warn_of_dropped(dropped)
    if coding.has_ordinal and len(rows) < frame.n_rows:
        rows, coding = drop_unused_categories(rows, coding)
    warn_of_missing_codes(rows.values[blocks(*rows.values.shape)[0]], coding)
    return _with_dropped(summarize(rows, coding, handling), dropped, handling)


def tally_frame(
    frame: Frame, coding: Coding, frequency: Floats | None, handling: Handling
) -> tuple[list[Tally], Counter[str], Floats]:
    """Each group's tally, the rows dropped, and the first rows, to look for missing-value codes."""
    parts: list[list[Tally]] = []
    dropped: Counter[str] = Counter()
    for block in blocks(frame.n_rows, len(coding.columns)):
        rows, lost = usable(encode(frame, coding, frequency, block), coding, handling.missing)
        if not parts:
            head = rows.values
        parts.append(tally_groups(rows, coding))
        dropped += lost
        # Merging as we go bounds the memory, where patterns of gaps repeat.
        if len(parts) % 64 == 0:
            parts[-64:] = [merge_groups(parts[-64:])]
    return merge_groups(parts), dropped, head


def finish(
    tallies: list[Tally], dropped: Counter[str], head: Floats, coding: Coding, handling: Handling
) -> Sample:
    warn_of_dropped(dropped)
    warn_of_missing_codes(head, coding)
    return _with_dropped(from_tallies(tallies, coding, handling), dropped, handling)


def _own_rows(frame: Frame, coding: Coding, frequency: Floats | None) -> Rows:
    """All rows, in memory that X does not share: the fit keeps them."""
    values = np.empty((frame.n_rows, len(coding.columns)))
    groups, surveys = [], []
    for block in blocks(*values.shape):
        rows = encode(frame, coding, None, block)
        values[block] = rows.values
        groups += [] if rows.group is None else [rows.group]
        surveys += [] if rows.survey is None else [rows.survey]
    group, survey = (np.concatenate(parts) if parts else None for parts in (groups, surveys))
    return Rows(values, group, frequency, survey)


def _with_dropped(sample: Sample, dropped: Counter[str], handling: Handling) -> Sample:
    is_listwise = handling.missing == "listwise" and dropped
    missing = "listwise" if is_listwise else sample.missing
    return replace(sample, n_dropped=dropped.total(), missing=missing)
