"""How `validate` reads new rows as the fit read its own, and keeps its factors' signs."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import listing
from skpsem.data._coding import encode, learn_categories, learn_labels
from skpsem.data._frame import Frame, JoinedFrame, PandasFrame
from skpsem.data._rows import Coding
from skpsem.exceptions import DataError
from skpsem.implied._kernels.signs import fix_signs
from skpsem.implied.rotation._rotate import align_rotated
from skpsem.inference._fit import Fit


def fitted_parameters(fit: Fit, frame: Frame) -> dict[str, Any]:
    """What the fit made of the parameters, by name, whatever they have been set to since."""
    coding, handling, options = fit.sample.coding, fit.sample.handling, fit.request.options
    reference, names = fit.table.schema.reference, set(coding.all_columns)
    return {
        "group": coding.group,
        "group_order": _group_order(coding, frame),
        "reference_group": None if reference < 0 else coding.labels[reference],
        "sampling_weight": coding.sampling_weight,
        "cluster": coding.cluster,
        "strata": coding.strata,
        "auxiliary": list(coding.columns[coding.n_modelled :]) or None,
        "ordered": [name for name, _ in fit.table.schema.categories],
        "missing_values": {n: list(c) for n, c in frame.missing_values.items() if n in names}
        or None,
        "missing": handling.missing,
        "shrinkage": handling.shrinkage,
        "likelihood": "wishart" if handling.ddof else "normal",
        "loss": fit.method.argument(coding),
        "solver": options.solver,
        "tol": options.tol,
        "max_iter": options.max_iter,
    }


def with_signs_of(fit: Fit, refit: Fit) -> Fit:
    """Return the refit with each factor turned to agree with its namesake in the fit."""
    known = dict(zip(fit.table.names, fit.table.own_values(fit.theta / fit.unit), strict=True))
    like = np.array([known.get(refit.table.names[row], 0.0) for row in refit.table.first_row])
    theta = refit.path.theta.copy()
    align_rotated(refit.table, theta, like * refit.unit, refit.unit)
    fix_signs(refit.table, theta, like / refit.unit)
    return replace(refit, path=replace(refit.path, theta=theta))


def _group_order(coding: Coding, frame: Frame) -> list[Hashable] | None:
    if coding.group is None:
        return None
    found = {str(label): label for label in learn_labels(frame, coding.group)}
    order = [found.pop(str(label)) for label in coding.labels if str(label) in found]
    if found:
        raise DataError(
            f"Column {coding.group!r} holds the groups {listing(found.values())}, which the fit "
            f"has not seen; it knows {listing(coding.labels)}. Recode or drop those rows."
        )
    return order


def with_fitted_categories(frame: Frame, coding: Coding) -> Frame:
    """The frame, with the fitted order given to each ordinal column that has another or none."""
    columns = {}
    for name, categories in zip(coding.columns, coding.categories, strict=True):
        if categories and not frame.is_lazy and not _keeps_order(frame, name, categories):
            codes = encode(frame, Coding((name,), 1, (categories,))).values[:, 0]
            whole = pd.Series(codes).fillna(-1).astype(int)
            columns[name] = pd.Categorical.from_codes(whole, categories, ordered=True)
    return JoinedFrame(frame, PandasFrame(pd.DataFrame(columns))) if columns else frame


def _keeps_order(frame: Frame, name: str, categories: tuple[Hashable, ...]) -> bool:
    """Whether the column's own order agrees with the fit's. It may then have further categories."""
    try:
        own = [*map(str, learn_categories(frame, name))]
    except DataError:
        return False
    fitted = [*map(str, categories)]
    shared = [label for label in fitted if label in own]
    return len(shared) > 1 and shared == [label for label in own if label in fitted]
