"""Direct, indirect and total effects."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from skpsem._messages import check_choice
from skpsem._text import clean_name
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import ModelError, OptionError
from skpsem.implied._moments import Implied
from skpsem.inference._draws import spread_of_draws
from skpsem.inference._parts import ModelPart, parts_of
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import Covariance
from skpsem.inference.errors._selective import naive
from skpsem.model._table import ParameterTable

_ZERO = 1e-12  # a standardized effect below this is rounding error
_INFERENCE = "se", "p_value", "lower", "upper"


@dataclass(frozen=True, eq=False)
class EffectOptions:
    """Which effects are wanted, by variable, and whence their errors come."""

    is_cause: Bools
    is_outcome: Bools
    level: float
    covariance: Covariance | None
    draws: Floats | None  # of theta, in place of the covariance

    def errors_of(self, gradient: Floats | sparse.csr_array) -> Floats:
        assert self.covariance is not None
        return self.covariance.errors_of(gradient)

    def from_draws(self, draws: Floats) -> dict[str, Floats]:
        """The p-value is the level at which the percentile interval would reach zero."""
        se, lower, upper = spread_of_draws(draws, self.level)
        beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        p_value = np.where(se > 0, np.minimum(2 * (beyond + 1) / (len(draws) + 1), 1), np.nan)
        return dict(zip(_INFERENCE, (se, p_value, lower, upper), strict=True))


def chosen_variables(table: ParameterTable, argument: str, given: Any) -> Bools:
    """Mark the named variables, or all but those that come of restating a composite."""
    is_shown = np.arange(len(table.variables)) < len(table.observed) + len(table.factors)
    is_shown[table.restated_components] = False
    if given is None:
        return is_shown
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    names = [clean_name(str(name)) for name in (given if is_many else [given])]
    if not names:
        raise OptionError(f"{argument} names no variable.")
    # With two levels, a plain name stands for the variable at both.
    spellings = np.array([table.plain_variables, table.variables], dtype=object)
    for name in names:
        check_choice(argument, name, dict.fromkeys(spellings[:, is_shown].ravel()))
    return np.isin(spellings[0], names) | np.isin(spellings[1], names)


def effects(point: Point, options: EffectOptions) -> pd.DataFrame:
    return pd.concat([_of_part(point, options, part) for part in parts_of(point.table)])


def _of_part(point: Point, options: EffectOptions, part: ModelPart) -> pd.DataFrame:
    table, group, implied = point.table, part.group, point.fit.implied[part.group]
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
    is_outcome = options.is_outcome & part.has_variable
    origin, left = np.nonzero(is_reached & np.outer(options.is_cause[sources], is_outcome))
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

    lhs, rhs = ([table.plain_variables[at] for at in side] for side in (left, right))
    columns = {"lhs": lhs, "rhs": rhs, **part.columns(len(lhs))}
    # Where the only route is the path itself, the difference is rounding error.
    is_reached[np.arange(len(sources)), sources] = np.diag(total)[sources] != 1  # by a loop
    is_direct_only = ((paths != 0) @ is_reached.T)[left, origin] == 0
    for array in found["indirect"]:
        array[is_direct_only] = 0
    columns |= {name: values for name, (values, _) in found.items()}
    sd = np.sqrt(np.where(implied.variances > 0, implied.variances, np.nan))
    is_possible = _possible_effects(point, rows, left, right)
    draws = _draws(table, options.draws, group, left, right)
    for name, (values, gradient) in found.items():
        if draws:
            inference = options.from_draws(draws[name] * is_possible[name])
        else:
            errors = options.errors_of(gradient)
            # A zero that the penalty chose is not known to be zero.
            is_zero = np.abs(values) < _ZERO * sd[left] / sd[right]
            errors[is_possible[name] & (errors == 0) & is_zero] = np.nan
            inference = effect_inference(values, errors, options.level, point.sample.error_df)
        columns |= {f"{name}_{key}": column for key, column in inference.items()}
        columns[f"{name}_std_all"] = values * sd[right] / sd[left]
    return pd.DataFrame(columns, part.index(f"{a}<-{b}" for a, b in zip(lhs, rhs, strict=True)))


def _draws(
    table: ParameterTable, thetas: Floats | None, group: int, left: Ints, right: Ints
) -> dict[str, Floats]:
    """Return each kind of effect by draw and pair of variables."""
    if thetas is None:
        return {}
    direct, total = np.zeros((2, len(thetas), len(left)))
    for at, theta in enumerate(thetas):
        implied = Implied(table, table.totals(theta), group)
        direct[at] = implied.paths[left, right]
        total[at] = implied.total_effects[left, implied.sources.searchsorted(right)]
    return {"direct": direct, "indirect": total - direct, "total": total}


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


def effect_inference(values: Floats, errors: Floats, level: float, df: float) -> dict[str, Floats]:
    p_value, lower, upper = naive(values / np.where(errors > 0, errors, np.nan), level, df)
    ends = (np.where(errors == 0, values, end * errors) for end in (lower, upper))
    return dict(zip(_INFERENCE, (errors, p_value, *ends), strict=True))
