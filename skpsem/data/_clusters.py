"""The columns that say in which cluster and stratum a row was sampled."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from skpsem._messages import listing
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import DataError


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
    """Refuse a single cluster, and clusters that span strata. The rows are the usable ones."""
    if rows.cluster is None or not len(rows):
        return
    if rows.cluster.min() == rows.cluster.max():
        raise DataError(
            f"Every row is in the cluster {coding.cluster_labels[rows.cluster[0]]!r} of column "
            f"{coding.cluster!r}, and errors come from how clusters differ. Drop cluster=, which "
            "gives results about this one cluster."
        )
    if rows.strata is None:
        return
    stratum = np.empty(len(coding.cluster_labels), dtype=int)
    stratum[rows.cluster] = rows.strata
    if len(spanning := rows.cluster[stratum[rows.cluster] != rows.strata]):
        first, name = spanning.min(), coding.cluster
        strata = [coding.strata_labels[at] for at in np.unique(rows.strata[rows.cluster == first])]
        raise DataError(
            f"The cluster {coding.cluster_labels[first]!r} of column {name!r} has rows in the "
            f"strata {listing(strata)} of column {coding.strata!r}, and a cluster lies within one. "
            "Correct the labels, or if each stratum numbers its own clusters, join the two: "
            f"X[{name!r}] = X.groupby([{coding.strata!r}, {name!r}]).ngroup()."
        )
