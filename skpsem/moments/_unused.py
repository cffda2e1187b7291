"""Groups whose models leave out some columns. FIML fits them as if those were never observed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from skpsem._messages import muted
from skpsem.data._rows import Coding
from skpsem.exceptions import OptionError
from skpsem.moments._given import read_group
from skpsem.moments._sample import Handling, MissingPatterns
from skpsem.moments._statistics import SufficientStatistics


def handling_of_unused(
    statistics: Sequence[SufficientStatistics], coding: Coding, handling: Handling
) -> Handling:
    """Return the handling that fits these groups, or refuse one that was asked for and cannot."""
    for group, part in enumerate(statistics) if handling.missing == "two_stage" else ():
        if part.gaps is not None and part.gaps.missing[:, :-1][:, coding.is_used[group]].any():
            raise OptionError(
                f"There are gaps{coding.where(group)}, and missing='two_stage' needs the same "
                "columns in every 'group:' block. Use missing='fiml' or 'listwise'."
            )
    return replace(handling, missing="fiml")


def given_statistics(
    given: Mapping[str, Any], names: list[str], coding: Coding, group: int
) -> SufficientStatistics:
    """Read a group's own columns from the arguments of `fit_moments`."""
    is_used = coding.is_used[group]
    columns = tuple(compress(coding.columns, is_used))
    own = Coding(columns, len(columns), ((),) * len(columns), coding.group, coding.labels)
    with muted():  # the sample that is made of these warns
        moments = read_group(given, names, own, group, Handling())
    n, p, k = moments.n, len(is_used), len(columns)
    if k == p:
        return SufficientStatistics(n, n, moments.mean, n * moments.cov, None)
    # Rows with these cross-products, and the constant in their last column.
    sd = np.sqrt(moments.cov.diagonal())
    sizes, axes = np.linalg.eigh(moments.cov / np.outer(sd, sd))
    rows, is_kept = np.zeros((k + 1, p + 1)), np.append(is_used, True)
    rows[:k, np.flatnonzero(is_used)] = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T * sd
    rows[k, is_kept] = np.append(moments.mean, 1)
    gaps = MissingPatterns(~is_kept[None], np.array([k + 1]), np.array([n]), np.sqrt(n) * rows)
    return SufficientStatistics(n, 0.0, np.zeros(p), np.zeros((p, p)), gaps)
