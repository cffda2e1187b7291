"""What can be wrong with the rows of a two-level model, in its user's terms."""

import numpy as np

from skpsem._messages import listing
from skpsem._typing import Floats, Ints
from skpsem.data._rows import Coding, Rows
from skpsem.data._units import first_spanning
from skpsem.exceptions import DataError
from skpsem.moments._checks import check_spread, in_null_space, log_det_and_rank

_ROUNDING = 1e-7  # a share of a column's standard deviation, as single precision leaves it


def check_nested(rows: Rows, coding: Coding) -> None:
    """Refuse clusters that span groups."""
    if rows.group is None or rows.cluster is None:
        return
    if (first := first_spanning(rows.cluster, rows.group)) is not None:
        name = coding.cluster
        groups = [coding.labels[at] for at in np.unique(rows.group[rows.cluster == first])]
        raise DataError(
            f"The cluster {coding.cluster_labels[first]!r} of column {name!r} has rows in the "
            f"groups {listing(groups)} of column {coding.group!r}, and in a two-level model a "
            "cluster lies within one. Make that column a covariate within clusters. Or if each "
            "group numbers its own clusters, join the two: "
            f"X[{name!r}] = X.groupby([{coding.group!r}, {name!r}]).ngroup()."
        )


def check_cluster_weights(rows: Rows, coding: Coding) -> None:
    """Refuse survey weights that are not the clusters' own."""
    if rows.survey is None or rows.cluster is None:
        return
    own = np.empty(rows.cluster.max() + 1)
    own[rows.cluster] = rows.survey
    if (differs := ~np.isclose(own[rows.cluster], rows.survey, _ROUNDING, 0)).any():
        raise DataError(
            f"The sampling_weight column {coding.sampling_weight!r} varies within the cluster "
            f"{coding.cluster_labels[rows.cluster[differs].min()]!r}, and a two-level model "
            "weights whole clusters. Give the clusters' own weights, or fit one level."
        )


def check_cluster_count(rows: Rows, coding: Coding, group: int) -> None:
    assert rows.cluster is not None
    if not len(rows) or rows.cluster.min() == rows.cluster.max():
        remedy = "Merge that group with another, or fit" if coding.labels else "Fit"
        raise DataError(
            f"Column {coding.cluster!r} has fewer than two clusters{coding.where(group)}, so "
            f"nothing varies between clusters. {remedy} one level, without cluster=."
        )
    if np.bincount(rows.cluster).max() == 1:
        raise DataError(
            f"Each label in column {coding.cluster!r} has a single row{coding.where(group)}, so "
            "nothing varies within clusters. Name the column that the rows of a cluster share, or "
            "fit one level."
        )


def check_constant_within(
    values: Floats, own: Floats, cluster: Ints, codes: Ints, coding: Coding
) -> None:
    """Refuse a column that is only between clusters, but differs from its cluster's `own`."""
    for column in sorted(set(coding.between) - set(coding.within)):
        known = own[~np.isnan(own[:, column]), column]
        slack = _ROUNDING * known.std() + 1e-14 * np.abs(known).max() if len(known) else 0
        if (differs := np.abs(values[:, column] - own[:, column].take(cluster)) > slack).any():
            name, label = (
                coding.columns[column],
                coding.cluster_labels[codes[cluster[differs].min()]],
            )
            raise DataError(
                f"Column {name!r} is only at the between level of the model, but varies within "
                f"the cluster {label!r}. State it at the within level too, or replace it by its "
                f"clusters' means: X[{name!r}] = "
                f"X.groupby({coding.cluster!r})[{name!r}].transform('mean')."
            )


def check_variation(
    mean: Floats, within: Floats, of_means: Floats, n_clusters: Floats, coding: Coding, group: int
) -> None:
    """Refuse a column that does not vary at one of its levels."""
    total = within.diagonal() + of_means.diagonal()
    check_spread(mean, total, n_clusters, coding, group)
    least = _ROUNDING**2 * total + (1e-14 * mean) ** 2
    for columns, variances, problem in (
        (coding.within, within.diagonal(), "never varies within a cluster{}. Take it out of the "
         "within level, and state it between clusters."),
        (coding.between, of_means.diagonal(), "has the same mean in every cluster{}. Take it out "
         "of the between level, and state it within clusters."),
    ):  # fmt: skip
        if flat := [column for column in columns if variances[column] <= least[column]]:
            raise DataError(
                f"Column {coding.columns[flat[0]]!r} {problem.format(coding.where(group))}"
            )


def check_ranks(within: Floats, between: Floats, coding: Coding, group: int) -> None:
    """Refuse dependent columns, at which the likelihood has no maximum."""
    only_between = sorted(set(coding.between) - set(coding.within))
    for columns, cov, where in (
        (coding.within, within, "Within"),
        (only_between, between, "Between"),
    ):
        cov = cov[np.ix_(columns, columns)]
        if len(cov) and (rank := log_det_and_rank(cov)[1]) < len(cov):
            involved = in_null_space(cov, rank, [coding.columns[at] for at in columns])
            raise DataError(
                f"{where} clusters{coding.where(group)}, some of the columns "
                f"{listing(involved)} are linear combinations of "
                "the others, or the rows are too few for them. Leave one out of the model."
            )
