"""The moments of ordinal and mixed outcomes given the covariates, and each row's influence on them.

They are held as those of all columns together: an ordinal column's latent response has a mean of 0
and a residual variance of 1. `Coordinates.regress` turns them into what a loss compares.
"""

from collections.abc import Hashable

import numpy as np

from skpsem._messages import counted, in_groups, joined, listing, warn_of_case
from skpsem._typing import Floats
from skpsem.data._design import RowScores
from skpsem.data._rows import Coding
from skpsem.exceptions import DataError, DataWarning
from skpsem.moments._layout import MomentPositions
from skpsem.moments.conditional._coordinates import Coordinates, Design, weighted_moments
from skpsem.moments.conditional._influence import Influence
from skpsem.moments.conditional._margins import Margin, Responses, fit_linear, fit_probit
from skpsem.moments.conditional._pairs import caps, fit_correlations
from skpsem.moments.ordinal._polychoric import LatentMoments

_DETERMINED = 1e-11  # the share of a variance that a regression leaves to rounding


def conditional_moments(
    values: Floats, weights: Floats, coding: Coding, group: int, coordinates: Coordinates
) -> LatentMoments:
    """Estimate thresholds, slopes and residual correlations in two steps (Muthén 1984).

    Each regression comes from the rows that have its outcome, and each correlation, given the
    regressions, from those that have both.
    """
    x, y = np.flatnonzero(coding.is_covariate), np.flatnonzero(~coding.is_covariate)
    design = Design(values[:, x], weights, coordinates)
    margins = [
        _fit_margin(values[:, j], design.values, weights, coding, j, group) for j in y.tolist()
    ]
    columns = zip(margins, values.T[y], strict=True)
    rho = fit_correlations([Responses(*column, design.values) for column in columns], weights)
    is_extreme = np.triu(np.abs(rho) >= caps([margin.is_ordinal for margin in margins]), 1)

    p = len(coding.columns)
    mean, cov, thresholds = np.zeros(p), np.zeros((p, p)), [np.zeros(0)] * p
    mean[x], cov[np.ix_(x, x)] = weighted_moments(values[:, x], weights)
    for j, margin in zip(y.tolist(), margins, strict=True):
        if margin.is_ordinal:
            thresholds[j] = margin.levels
        else:
            mean[j] = margin.levels[0]
    sd, slopes = np.sqrt([m.variance for m in margins]), np.array([m.slopes for m in margins])
    cov[np.ix_(y, y)] = rho * np.outer(sd, sd) + slopes @ slopes.T
    cov[np.ix_(x, y)] = coordinates.basis[:, coordinates.kept] @ design.root @ slopes.T
    cov[np.ix_(y, x)] = cov[np.ix_(x, y)].T
    extreme = tuple((i, j) for i, j in y[np.argwhere(is_extreme)].tolist())
    return LatentMoments(tuple(thresholds), mean, cov, (), extreme)


def _fit_margin(
    cells: Floats, design: Floats, weights: Floats, coding: Coding, column: int, group: int
) -> Margin:
    seen, name = ~np.isnan(cells) & (weights > 0), coding.columns[column]
    cells, design, weights = cells[seen], design[seen], weights[seen]
    is_flat = np.linalg.eigvalsh(weighted_moments(design, weights)[1])[0] < _DETERMINED
    if is_flat or len(cells) <= design.shape[1] + 1:
        raise DataError(
            f"The {counted(len(cells), 'row')} with {name!r}{coding.where(group)} are too few for "
            "its regression on the covariates, or some of those are constant or linear "
            "combinations of the others there. Drop some covariates, or set covariates='joint'."
        )
    if coding.categories[column]:
        margin, has_maximum = fit_probit(cells, design, weights)
        if not has_maximum:
            warn_of_case((name, coding.labels[group : group + 1]), _describe_separated, DataWarning)
        return margin
    margin = fit_linear(cells, design, weights)
    if margin.variance < _DETERMINED * cells.var():
        raise DataError(
            f"Column {name!r} is a linear combination of the covariates{coding.where(group)}, so "
            "nothing of it is left to model. Drop it, or some of them."
        )
    return margin


def _describe_separated(cases: list[tuple[str, tuple[Hashable, ...]]]) -> str:
    groups: dict[str, list[Hashable]] = {}
    for name, labels in cases:
        groups.setdefault(name, []).extend(labels)
    names: dict[str, list[str]] = {}
    for name, found in groups.items():
        names.setdefault(in_groups(found), []).append(name)
    clauses = [
        f"the covariates separate the categories of {listing(n)}{g}" for g, n in names.items()
    ]
    return (
        f"{joined(clauses)}, as when all rows with one value of a covariate answer alike. Such a "
        "probit regression has no finite slopes, so the estimates and tests are unreliable. Drop "
        "that covariate or the item, or set covariates='joint'."
    )


def conditional_influence(
    values: Floats,
    weights: Floats,
    coding: Coding,
    moments: LatentMoments,
    coordinates: Coordinates,
    exact: bool = False,
) -> RowScores:
    """Yield rows and their influence on the vector of the moments given the covariates."""
    layout, mean = MomentPositions(coding.n_categories), moments.mean
    x, y = np.flatnonzero(coding.is_covariate), np.flatnonzero(~coding.is_covariate)
    design, z = Design(values[:, x], weights, coordinates), x[coordinates.kept]
    given = coordinates.regress(coding.is_covariate, mean, moments.cov, moments.thresholds)[1]
    margins = [
        Margin(True, moments.thresholds[j], given[j, z] @ design.root)
        if layout.is_ordinal[j]
        else Margin(False, mean[[j]], given[j, z] @ design.root, given[j, j])
        for j in y.tolist()
    ]
    sd = np.sqrt([margin.variance for margin in margins])
    rho = given[np.ix_(y, y)] / np.outer(sd, sd)
    influence = Influence(values[:, y], design.values, weights, margins, rho, exact)
    i, j, (left, right) = influence.left, influence.right, np.triu_indices(len(x))
    for block, on_margins, on_pairs in influence.blocks():
        out, on_sd = np.zeros((len(on_pairs), layout.size)), np.zeros((len(on_pairs), len(y)))
        for at, part in enumerate(np.split(on_margins, influence.starts[1:-1], axis=1)):
            column, n_levels = y[at], len(margins[at].levels)
            on_slopes = sd[at] * part[:, n_levels : n_levels + len(z)] @ design.whitening
            out[:, layout.of_pair[column, z]] = on_slopes
            # A slope moves the thresholds at the origin one way, and the intercept the other.
            moved = on_slopes @ design.centre * (1 if margins[at].is_ordinal else -1)
            levels = layout.first_of[column] + np.arange(n_levels)
            out[:, levels] = sd[at] * part[:, :n_levels] + moved[:, None]
            if not margins[at].is_ordinal:
                on_sd[:, at] = part[:, -1] / 2
                out[:, layout.of_pair[column, column]] = part[:, -1] * sd[at] ** 2
        # A covariance is a correlation times standard deviations, and so moves with them too.
        on_pairs += rho[i, j] * (on_sd[:, i] + on_sd[:, j])
        out[:, layout.of_pair[y[i], y[j]]] = on_pairs * (sd[i] * sd[j])
        out[:, layout.first_of[x]] = centred = values[block][:, x] - mean[x]
        out[:, layout.of_pair[x[left], x[right]]] = (
            centred[:, left] * centred[:, right] - moments.cov[x[left], x[right]]
        )
        yield block, out
