"""What can be wrong with a sample's columns, in its user's terms."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.linalg import lapack

from skpsem._matrices import to_correlation
from skpsem._messages import counted, in_groups, joined, listing, warn_of_case
from skpsem._typing import Floats
from skpsem.data._rows import Coding
from skpsem.exceptions import DataError, DataWarning
from skpsem.moments._sample import Sample

_SINGULAR = 1e-11
_LARGEST_VARIANCE = 1e100  # its square and its inverse are still far inside the range of floats
_CONSTANT = 1e-13  # a spread of this share of the mean is the mean's rounding error
_INVOLVED = 1e-8  # a column's squared share in the null space, beyond rounding


def check_spread(
    mean: Floats, variance: Floats, weight: Floats, coding: Coding, group: int
) -> None:
    """Refuse columns that are empty, constant, or too large or small to square."""
    remedy = "Drop it from the model" + " or from auxiliary=" * (len(mean) > coding.n_modelled)
    remedy += ", or merge groups." if coding.labels else "."
    for is_bad, problem in (
        (weight == 0, f"is wholly empty{coding.where(group)}. {remedy}"),
        (~(variance < _LARGEST_VARIANCE), "has values too large to compute with. Rescale it."),
        (
            np.sqrt(variance) <= _CONSTANT * np.abs(mean),
            f"is constant{coding.where(group)}, so it has no covariances. {remedy}",
        ),
        (variance < 1 / _LARGEST_VARIANCE, "has values too small to compute with. Rescale it."),
    ):
        if np.count_nonzero(is_bad):
            raise DataError(f"Column {coding.columns[is_bad.argmax()]!r} {problem}")


def check_coverage(together: Floats, coding: Coding, group: int, remedy: str) -> None:
    is_apart = together[: coding.n_modelled, : coding.n_modelled] == 0
    if is_apart.any():
        first, second = (coding.columns[column] for column in np.argwhere(is_apart)[0])
        raise DataError(
            f"Columns {first!r} and {second!r} are never observed together{coding.where(group)}, "
            f"so their covariance cannot be estimated. {remedy}"
        )


def log_det_and_rank(cov: Floats) -> tuple[float, int]:
    """Return ln|S| and the rank. Of a singular matrix, the determinant is its diagonal's."""
    factor, _, rank, _ = lapack.dpstrf(to_correlation(cov), tol=_SINGULAR)
    squares = cov.diagonal() * (factor.diagonal() ** 2 if rank == len(cov) else 1)
    return float(np.log(squares).sum()), rank


def log_determinant(cov: Floats, n: float, coding: Coding, group: int) -> tuple[float, bool]:
    """Return ln|S|, and whether S is singular, which warns."""
    log_det, rank = log_det_and_rank(cov)
    if rank == len(cov):
        return log_det, False
    if n <= len(cov):
        columns = listing(coding.columns[: len(cov)])
        cause = f"there are {counted(n, 'row')} for the {len(cov)} columns {columns}"
        remedy = "merge the group with another" if coding.labels else "use more rows"
    else:
        involved = in_null_space(cov, rank, coding.columns)
        cause = f"some of the columns {listing(involved)} are linear combinations of the others"
        remedy = "drop one of them"
    warn_of_case((coding.labels[group : group + 1], cause, remedy), _describe_singular, DataWarning)
    return log_det, True


def dependent_columns(sample: Sample) -> list[str]:
    """Return the columns that are linear combinations of each other, in groups with enough rows."""
    p = sample.coding.n_modelled
    covs = [group.cov[:p, :p] for group in sample.groups if group.is_singular and group.n > p]
    columns = sample.coding.columns
    names = (n for cov in covs for n in in_null_space(cov, log_det_and_rank(cov)[1], columns))
    return list(dict.fromkeys(names))


def in_null_space(cov: Floats, rank: int, names: Sequence[str]) -> list[str]:
    """Name the columns of a singular matrix that are linear combinations of each other."""
    null = np.linalg.eigh(to_correlation(cov))[1][:, : len(cov) - rank]
    return [names[int(at)] for at in np.flatnonzero((null**2).sum(axis=1) > _INVOLVED)]


def _describe_singular(cases: list[tuple[tuple[Hashable, ...], str, str]]) -> str:
    groups: dict[str, list[Hashable]] = {}
    for labels, cause, _ in cases:
        groups.setdefault(cause, []).extend(labels)
    causes = [
        f"the covariance matrix{in_groups(labels)} is singular: {cause}"
        for cause, labels in groups.items()
    ]
    remedies = " and ".join(dict.fromkeys(remedy for *_, remedy in cases))
    return (
        f"{joined(causes)}. There is no chi-square test then. {remedies.capitalize()}, or set "
        "shrinkage= to a small number such as 0.01, with missing='two_stage' in place of 'fiml'."
    )
