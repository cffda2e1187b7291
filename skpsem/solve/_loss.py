"""Which loss is minimized, and its weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from skpsem._messages import check_choice, listing, warn
from skpsem._typing import Floats
from skpsem.exceptions import DataError, DataWarning, OptionError
from skpsem.sample._given import for_group, read_moment_matrix
from skpsem.sample._influence import gamma, gamma_diagonal, has_gamma
from skpsem.sample._layout import MomentLayout
from skpsem.sample._sample import Sample
from skpsem.sample._shrinkage import shrink
from skpsem.solve._kernels.weights import DiagonalWeight, FullWeight, NormalWeight, Weight

LOSSES = ("auto", "ml", "uls", "gls", "dwls", "wls")


@dataclass(frozen=True, eq=False)
class Loss:
    """`weights` has, by group, a diagonal, a full matrix, or under GLS the sample's precision."""

    name: str  # one of LOSSES but "auto", or "fiml", or "weighted" for a user's matrix
    weights: tuple[Floats, ...] = ()

    @property
    def is_likelihood(self) -> bool:
        return self.name in ("ml", "fiml")

    @property
    def has_units(self) -> bool:
        """Whether its value changes with the columns' units."""
        return self.name in ("uls", "weighted")

    @property
    def separates_means(self) -> bool:
        """Whether saturated means can be left out without changing the other estimates."""
        return self.name in ("ml", "uls", "gls", "dwls")

    def operator(self, group: int) -> Weight:
        weight = self.weights[group]
        if self.name == "gls":
            return NormalWeight(weight)
        return DiagonalWeight(weight) if weight.ndim == 1 else FullWeight(weight)


def name_loss(loss: Any, has_ordinal: bool, missing: str) -> str:
    """The loss's name, once it is known to suit the kind of data."""
    if loss is None or np.isscalar(loss):
        check_choice("loss", loss, LOSSES)
    name = loss if isinstance(loss, str) else "weighted"
    if name == "auto":
        name = "dwls" if has_ordinal else "ml"
    if has_ordinal and name in ("ml", "gls"):
        raise OptionError(
            f"loss={name!r} assumes continuous, normal columns. With ordinal ones use 'dwls', "
            "'uls' or 'wls', or pass ordered=[] to treat their codes as numbers, after "
            "replacing any text labels with such codes."
        )
    if missing == "fiml" and name != "ml":
        raise OptionError(
            "missing='fiml' is a likelihood for continuous columns, so it needs loss='ml' and no "
            "ordinal column. Use missing='two_stage', which is pairwise for ordinal columns."
        )
    return name


def make_loss(loss: Any, sample: Sample, orders: Sequence[Sequence[str]] = ()) -> Loss:
    """`orders` has, by group, the data's columns, which a weight without labels follows."""
    name = name_loss(loss, sample.coding.has_ordinal, sample.missing)
    if name == "ml":
        return Loss("fiml" if sample.missing == "fiml" else "ml")
    if name in ("dwls", "wls") and not has_gamma(sample):
        raise OptionError(
            f"loss={name!r} needs the covariance of the sample moments. Pass acov= to "
            "fit_moments, or fit the rows."
        )
    if name == "weighted":
        return Loss(name, _given_weights(loss, sample, orders))
    return Loss(name, tuple(_weight(name, sample, group) for group in range(len(sample.groups))))


def remake_loss(loss: Loss, sample: Sample) -> Loss:
    """The same loss for another sample."""
    if loss.name == "weighted":
        return loss
    return make_loss("ml" if loss.is_likelihood else loss.name, sample)


def _given_weights(
    loss: Any, sample: Sample, orders: Sequence[Sequence[str]]
) -> tuple[Floats, ...]:
    layout, coding = MomentLayout(sample.coding), sample.coding
    weights, other_order = [], None
    for group, moments in enumerate(sample.groups):
        given = for_group(loss, coding.labels, group, "loss") if isinstance(loss, dict) else loss
        order = tuple(c for c in orders[group] if c in layout.columns) if orders else layout.columns
        what = f"The weight matrix{coding.where(group)}"
        weight = read_moment_matrix(given, layout, what, order)
        if order != layout.columns and (weight != read_moment_matrix(given, layout, what)).any():
            other_order = order
        if not weight[: layout.n_first].any():
            variances = np.diag(moments.cov)[: coding.n_modelled]
            weight[: layout.n_first, : layout.n_first] = np.diag(1 / variances)
        weights.append(weight)
    if other_order:
        warn(
            "The weight matrix has no labels, so it is taken to follow the data's columns "
            f"({listing(other_order)}), not the model's ({listing(layout.columns)}). To be sure, "
            "pass a DataFrame labelled as inspect('sample_acov') is.",
            DataWarning,
        )
    return tuple(weights)


def _weight(name: str, sample: Sample, group: int) -> Floats:
    layout, coding = MomentLayout(sample.coding), sample.coding
    cov = sample.groups[group].cov[: coding.n_modelled, : coding.n_modelled]
    if name == "uls":
        return np.ones(layout.size)
    if name == "gls":
        return _invert(cov, f"The covariance matrix{coding.where(group)}", name)

    full = gamma(sample, group) if name == "wls" else None
    variances = gamma_diagonal(sample, group) if full is None else np.diag(full)
    typical = layout.stack(np.diag(cov), np.outer(np.diag(cov), np.diag(cov)))
    if (is_certain := variances < 1e-10 * typical).any():
        raise DataError(
            f"The moments {listing(np.array(layout.names)[is_certain])} have no sampling variance"
            f"{coding.where(group)}, so loss={name!r} cannot weight them. Use loss='uls'."
        )
    if full is None:
        return 1 / variances
    what = f"The covariance of the {layout.size} sample moments{coding.where(group)}"
    return _invert(shrink(full, sample.handling.shrinkage), what, name)


def _invert(matrix: Floats, what: str, name: str) -> Floats:
    scale = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
    if linalg.lapack.dpstrf(matrix / scale, tol=1e-11)[2] < len(matrix):
        raise DataError(
            f"{what} is singular, so loss={name!r} has no weight; it needs many more rows than "
            "that matrix has columns. Set shrinkage= to a number such as 0.1, or use "
            f"loss={'dwls' if name == 'wls' else 'uls'!r}."
        )
    inverse = linalg.inv(matrix / scale) / scale
    return (inverse + inverse.T) / 2
