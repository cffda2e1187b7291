"""The columns that say in which cluster and stratum a row was sampled."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from skpsem._messages import listing, warn
from skpsem._typing import Ints
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding, Rows
from skpsem.data._units import SamplingUnits, first_spanning
from skpsem.exceptions import DataError, DataWarning


def with_design(coding: Coding, frame: Frame, cluster: str | None, strata: str | None) -> Coding:
    """Return the coding with these columns of clusters and strata, and their labels in `frame`."""
    if cluster is None and strata is None:
        return coding
    return replace(
        coding,
        cluster=cluster,
        strata=strata,
        cluster_labels=_labels(frame, cluster, "cluster"),
        strata_labels=_labels(frame, strata, "strata"),
    )


def _labels(frame: Frame, name: str | None, role: str) -> tuple[Hashable, ...]:
    if name is None:
        return ()
    if not (labels := frame.sorted_labels(name)[1]):
        raise DataError(f"The {role} column {name!r} holds no label at all. Drop {role}=.")
    return labels


def check_clusters(rows: Rows, coding: Coding) -> None:
    """Refuse clusters that cannot give errors, and warn of strata with one. All rows are usable."""
    if not len(rows):
        return
    # Two levels cannot do without cluster=, so they have advice of their own.
    if rows.cluster is not None and not coding.has_levels:
        _refuse_single(rows.cluster, rows.group, coding)
    if rows.cluster is not None and rows.strata is not None:
        _refuse_spanning(rows.cluster, rows.strata, coding)
    if rows.strata is not None:
        units = SamplingUnits(rows)
        if len(lonely := np.unique(rows.strata)[units.is_lonely]):
            unit = "row" if rows.cluster is None else "cluster"
            warn(
                f"These strata of column {coding.strata!r} have a single {unit}: "
                f"{listing(coding.strata_labels[at] for at in lonely)}. Each is compared with the "
                "mean of all rows, which errs toward wide intervals. Merge such a stratum with a "
                "similar one.",
                DataWarning,
            )


def _refuse_single(cluster: Ints, group: Ints | None, coding: Coding) -> None:
    if group is None and cluster.min() < cluster.max():
        return
    group = np.zeros_like(cluster) if group is None else group
    one = np.zeros(coding.n_groups, dtype=int)
    one[group] = cluster
    n_others = np.bincount(group, cluster != one[group])
    for at in np.flatnonzero((n_others == 0) & (np.bincount(group) > 0)).tolist():
        raise DataError(
            f"Every row{coding.where(at)} is in the cluster {coding.cluster_labels[one[at]]!r} of "
            f"column {coding.cluster!r}, and errors come from how clusters differ. Drop cluster=, "
            f"for results about these clusters alone{', or merge groups' * bool(coding.labels)}."
        )


def _refuse_spanning(cluster: Ints, strata: Ints, coding: Coding) -> None:
    if (first := first_spanning(cluster, strata)) is not None:
        name = coding.cluster
        labels = [coding.strata_labels[at] for at in np.unique(strata[cluster == first])]
        raise DataError(
            f"The cluster {coding.cluster_labels[first]!r} of column {name!r} has rows in the "
            f"strata {listing(labels)} of column {coding.strata!r}, and a cluster lies within one. "
            "Correct the labels, or if each stratum numbers its own clusters, join the two: "
            f"X[{name!r}] = X.groupby([{coding.strata!r}, {name!r}]).ngroup()."
        )
