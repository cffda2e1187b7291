"""Direct, indirect and total effects."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import ModelError
from skpsem.inference._estimates import check_level
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import Covariance
from skpsem.inference.errors._selective import naive
from skpsem.model._table import ParameterTable

_ZERO = 1e-12  # a standardized effect below this is rounding error


def effects(point: Point, covariance: Covariance, level: float) -> pd.DataFrame:
    check_level(level)
    return pd.concat([_of_group(point, covariance, level, g) for g in range(point.table.n_groups)])


def _of_group(point: Point, covariance: Covariance, level: float, group: int) -> pd.DataFrame:
    table, implied = point.table, point.fit.implied[group]
    paths, sources = implied.paths, implied.sources
    inner = sources[paths[sources].any(axis=1)]  # only these can lie on a loop
    if len(inner) and np.abs(np.linalg.eigvals(paths[np.ix_(inner, inner)])).max() >= 1:
        raise ModelError(
            "A loop of paths amplifies itself (its gain is 1 or more), so effects through it "
            "grow without limit and no total effect exists. Check the reciprocal paths."
        )
    total = np.eye(len(paths))
    total[:, sources] += implied.total_effects
    is_reached = _reached(paths != 0, sources)
    origin, left = np.nonzero(is_reached & _is_reported(table, sources))
    right = sources[origin]

    # d total[i, j] / d B[k, l] = E[i, k] E[l, j]
    rows = np.flatnonzero(table.is_path & (table.group == group))
    into, out_of = table.left[rows], table.right[rows]
    entries = np.flatnonzero(point.active)
    uses = (table.index[rows, None] == entries).astype(float)
    uses += table.base_index[rows, None] == entries
    of_total = (total[np.ix_(left, into)] * total[np.ix_(out_of, right)].T) @ uses
    of_direct = ((left[:, None] == into) & (right[:, None] == out_of)) @ uses
    found = {
        "direct": (paths[left, right], of_direct),
        "indirect": (total[left, right] - paths[left, right], of_total - of_direct),
        "total": (total[left, right], of_total),
    }

    label = table.schema.groups[group] if table.schema.groups else None
    lhs, rhs = ([table.variables[at] for at in side] for side in (left, right))
    columns = {"lhs": lhs, "rhs": rhs, "group": [label] * len(lhs)}
    # Where the only route is the path itself, the difference is rounding error.
    is_reached[np.arange(len(sources)), sources] = np.diag(total)[sources] != 1  # by a loop
    is_direct_only = ((paths != 0) @ is_reached.T)[left, origin] == 0
    for part in found["indirect"]:
        part[is_direct_only] = 0
    columns |= {name: values for name, (values, _) in found.items()}
    sd = np.sqrt(np.where(implied.variances > 0, implied.variances, np.nan))
    is_possible = _possible_effects(point, rows, left, right)
    for name, (values, gradient) in found.items():
        errors = covariance.errors_of(gradient)
        # A zero that the penalty chose is not known to be zero.
        is_zero = np.abs(values) < _ZERO * sd[left] / sd[right]
        errors[is_possible[name] & (errors == 0) & is_zero] = np.nan
        columns |= _inference(name, values, errors, level)
        columns[f"{name}_std_all"] = values * sd[right] / sd[left]
    suffix = "" if label is None else f"/{label}"
    names = [f"{a}<-{b}{suffix}" for a, b in zip(lhs, rhs, strict=True)]
    return pd.DataFrame(columns, index=pd.Index(names, name="name"))


def _is_reported(table: ParameterTable, sources: Ints) -> Bools:
    """By source and variable: all but the effects that come of restating a composite."""
    is_shown = np.arange(len(table.variables)) < len(table.observed) + len(table.factors)
    is_shown[table.restated_components] = False
    return np.outer(is_shown[sources], is_shown)


def _possible_effects(point: Point, rows: Ints, left: Ints, right: Ints) -> dict[str, Bools]:
    """Mark, by kind, the effects that the model has a route for before the penalty drops any."""
    table, size = point.table, len(point.table.variables)
    has_path = np.zeros((size, size), dtype=bool)
    generic = table.totals(np.ones(table.n_parameters))[rows]
    has_path[table.left[rows], table.right[rows]] = generic != 0
    origins, at = np.unique(right, return_inverse=True)
    is_reached = _reached(has_path, origins)
    direct, indirect = has_path[left, right], (has_path @ is_reached.T)[left, at]
    return {"direct": direct, "indirect": indirect, "total": direct | indirect}


def _reached(has_path: Bools, origins: Ints) -> Bools:
    """Mark, for each origin, the other variables that a chain of paths leads to."""
    steps = shortest_path(np.ascontiguousarray(has_path.T), indices=origins, unweighted=True)
    return np.isfinite(steps) & (steps > 0)


def _inference(name: str, values: Floats, errors: Floats, level: float) -> dict[str, Floats]:
    p_value, lower, upper = naive(values / np.where(errors > 0, errors, np.nan), level)
    ends = (np.where(errors == 0, values, end * errors) for end in (lower, upper))
    names = f"{name}_se", f"{name}_p_value", f"{name}_lower", f"{name}_upper"
    return dict(zip(names, (errors, p_value, *ends), strict=True))
