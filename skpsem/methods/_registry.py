"""The estimation methods, and which one a `loss` and a sample come to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skpsem._messages import check_choice
from skpsem.exceptions import OptionError
from skpsem.methods._base import EstimationMethod
from skpsem.methods._conditional import ConditionalFIML, ConditionalML
from skpsem.methods._fiml import FIML
from skpsem.methods._least_squares import DWLS, GLS, ULS, WLS, GivenWeight
from skpsem.methods._normal import NormalML
from skpsem.methods._two_level import TwoLevelML
from skpsem.methods._two_stage import TwoStageML
from skpsem.moments._sample import Sample

# Of those with one `loss`, the first that suits the sample applies.
METHODS: tuple[type[EstimationMethod], ...] = (
    TwoLevelML,
    ConditionalFIML,
    ConditionalML,
    FIML,
    TwoStageML,
    NormalML,
    ULS,
    GLS,
    DWLS,
    WLS,
    GivenWeight,
)
LOSSES = ("auto", *dict.fromkeys(kind.loss for kind in METHODS if kind is not GivenWeight))


def candidate_methods(loss: Any, has_ordinal: bool, missing: str) -> list[type[EstimationMethod]]:
    """Return the methods with this `loss`, once it is known to suit the kind of data."""
    if loss is None or np.isscalar(loss):
        check_choice("loss", loss, LOSSES)
    name = loss if isinstance(loss, str) else GivenWeight.loss
    if name == "auto":
        name = DWLS.loss if has_ordinal else NormalML.loss
    kinds = [kind for kind in METHODS if kind.loss == name]
    if has_ordinal and not any(kind.takes_ordinal for kind in kinds):
        raise OptionError(
            f"loss={name!r} assumes continuous, normal columns. With ordinal ones use 'dwls', "
            "'uls' or 'wls', or pass ordered=[] to treat their codes as numbers, after "
            "replacing any text labels with such codes."
        )
    if missing == "fiml" and not any(kind.models_gaps for kind in kinds):
        raise OptionError(
            "missing='fiml' is a likelihood for continuous columns, so it needs loss='ml' and no "
            "ordinal column. Use missing='two_stage', which is pairwise for ordinal columns."
        )
    return kinds


def make_method(
    loss: Any, sample: Sample, orders: Sequence[Sequence[str]] = ()
) -> EstimationMethod:
    """Make a sample's method. `orders` has X's columns by group, for a weight without labels."""
    kinds = candidate_methods(loss, sample.coding.has_ordinal, sample.missing)
    return next(kind for kind in kinds if kind.suits(sample)).prepare(sample, loss, orders)


def remake_method(method: EstimationMethod, sample: Sample) -> EstimationMethod:
    """Make the same loss for another sample of the same columns."""
    if isinstance(method, GivenWeight):
        return method.without_lacking(sample)
    return make_method(method.loss, sample)
