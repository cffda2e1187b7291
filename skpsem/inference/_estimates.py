"""The table of estimates, with errors, tests and intervals."""

from dataclasses import dataclass
from itertools import compress
from numbers import Real

import numpy as np
import pandas as pd

from skpsem._messages import check_choice, check_flag, warn
from skpsem._typing import Bools, Floats
from skpsem.exceptions import OptionError, SEMWarning
from skpsem.implied._moments import implied_groups
from skpsem.implied._standardized import definitions, row_values, standardized
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference._quick_frames import named_rows
from skpsem.inference._wide import WidePoint
from skpsem.inference.errors import _covariance, _selective
from skpsem.inference.errors._covariance import Covariance
from skpsem.inference.errors._decorrelated import decorrelated_step
from skpsem.inference.errors._polyhedral_scope import is_lam_chosen, uncovered_penalties
from skpsem.inference.errors._standardized import standardized_errors
from skpsem.model._constraints import Functions
from skpsem.model._table import ParameterTable
from skpsem.model.export._export import describe_rows

INFERENCES = ("naive", "scheffe", "polyhedral", "decorrelated")


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise OptionError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


@dataclass(frozen=True)
class EstimateOptions:
    inference: str = "naive"
    level: float = 0.95
    debias: bool = False
    totals: bool = False
    standardized_se: bool = False

    def __post_init__(self) -> None:
        check_choice("inference", self.inference, INFERENCES)
        check_level(self.level)
        for name in "debias", "totals", "standardized_se":
            check_flag(name, getattr(self, name))


def debiased(point: Point) -> Floats:
    """One Newton step toward the unpenalized fit of the selected model: theta + H^-1 grad R."""
    theta, gradient = point.theta.copy(), point.penalty.gradient[point.active]
    if not gradient.any():
        return point.fit.theta
    theta[point.active] += point.without_ridge().inverse(exact=True)[0] @ gradient
    return point.problem.centring.to_model(theta[None])[0]


def describe(table: ParameterTable) -> tuple[list[str], dict[str, list]]:
    """The names and the describing columns of the rows, and then of the defined parameters."""
    columns = describe_rows(table)
    for definition in table.definitions:
        cells = {"lhs": definition.name, "op": ":=", "rhs": definition.text}
        cells |= {"label": definition.name, "status": "defined"}
        for name, column in columns.items():
            column.append(cells.get(name))
    return [*table.names, *(definition.name for definition in table.definitions)], columns


def estimate_table(point: Point, covariance: Covariance, options: EstimateOptions) -> pd.DataFrame:
    fit, table = point.fit, point.table
    if options.inference == "polyhedral":
        _check_polyhedral(fit)
    theta, groups = fit.theta, fit.implied
    if options.inference == "decorrelated" and fit.is_selectable.any():
        if covariance.kind == "none":
            fit.sample.require_gamma("inference='decorrelated'")
        point = WidePoint(point)
        theta, covariance = decorrelated_step(point, covariance.kind)
        groups = implied_groups(table, theta)
    elif options.debias or options.inference == "polyhedral":
        if (
            point.penalty.ridge is not None
        ):  # the step undoes the shrinkage, and so its gain in precision
            point = point.without_ridge()
            covariance = _covariance.covariance(point, covariance.kind)
        theta = debiased(point)
        groups = implied_groups(table, theta)
    values = row_values(table, theta, options.totals, groups)
    if table.definitions:
        functions = definitions(table)
        values = np.append(values, functions.values(theta[functions.entries]))
    gradients = _Gradients(point, theta, options.totals)
    errors = gradients.errors(covariance)
    columns = {"estimate": values, "se": errors}
    columns |= _tests(point, covariance, gradients, values, errors, options)
    columns |= standardized(table, theta, options.totals, groups)
    if options.standardized_se:
        columns |= standardized_errors(point, covariance, theta, options.totals, errors)
    numbers = np.array([*columns.values()])
    if fit.sample.lacks is not None:
        numbers += np.append(fit.blanks(options.totals), _blanks_of_definitions(fit))

    names, described = describe(table)
    if len(hidden := _is_hidden(fit).nonzero()[0]):
        is_shown = np.ones(len(names), dtype=bool)
        is_shown[hidden] = False
        numbers, flags = numbers.compress(is_shown, 1), is_shown.tolist()
        names = [*compress(names, flags)]
        described = {name: [*compress(cells, flags)] for name, cells in described.items()}
    return named_rows(names, described, dict(zip(columns, numbers, strict=True)))


def _is_hidden(fit: Fit) -> Bools:
    """Mark the rows that the table of estimates leaves out."""
    table = fit.table
    if fit.has_mean_structure:
        return ~table.is_reported
    is_mere_mean = table.is_intercept
    if fit.sample.source != "covariances":  # where no mean was given, no intercept is known
        is_mere_mean = is_mere_mean & (table.left >= len(table.observed))
    return ~table.is_reported | is_mere_mean


def _blanks_of_definitions(fit: Fit) -> Floats:
    theta, functions = fit.theta + fit.blanks()[fit.table.first_row], definitions(fit.table)
    return 0 * functions.values(theta[functions.entries])


def _check_polyhedral(fit: Fit) -> None:
    if fit.is_stepwise:
        raise OptionError(
            "inference='polyhedral' conditions on a penalty's signs, and a stepwise search has "
            "none. Use inference='scheffe', which holds under any selection."
        )
    if penalties := uncovered_penalties(fit):
        warn(
            f"inference='polyhedral' holds for the lasso, and not under {penalties}, so its "
            "p-values and intervals are NaN. Use inference='decorrelated', or validate() on new "
            "rows, or fit with penalty='lasso' and one lam, and no other penalty in "
            "Model.penalize().",
            SEMWarning,
        )
    elif is_lam_chosen(fit):
        warn(
            f"inference='polyhedral' takes lam as given, and {fit.choice.selector!r} chose it from "
            "these rows, so the p-values can be too small. Fit with one lam that is set "
            "beforehand, or use validate() on new rows, or inference='scheffe'.",
            SEMWarning,
        )


def labelled_covariance(point: Point, covariance: Covariance) -> pd.DataFrame:
    table = point.table
    rows = np.flatnonzero(table.is_reported & table.by_row(point.active))
    at, names = (np.cumsum(point.active) - 1)[table.index[rows]], [table.names[row] for row in rows]
    matrix = np.where(
        covariance.is_unidentified | covariance.is_unidentified[:, None], np.nan, covariance.matrix
    )
    blanks = point.fit.blanks()[rows]
    return pd.DataFrame(
        matrix[np.ix_(at, at)] + blanks + blanks[:, None], index=names, columns=names
    )


class _Gradients:
    """How each reported value depends on the active parameters: most are one, or the sum of two."""

    def __init__(self, point: Point, theta: Floats, totals: bool) -> None:
        table = point.table
        active, position = point.active.nonzero()[0], np.full(len(theta) + 1, -1)
        position[active] = np.arange(len(active))
        self.own = position[table.index]
        self.base = position[table.base_index] if totals else np.full(len(self.own), -1)
        self.defined = np.zeros((0, len(active)))
        if table.definitions:
            self.defined = definitions(table).full_jacobian(theta)[:, active]
        self.uses_dropped = [
            not point.active[Functions(table, [definition.expression]).entries].all()
            for definition in table.definitions
        ]
        self.is_unknown = ~table.is_fixed & (np.maximum(self.own, self.base) < 0)

    def times(self, matrix: Floats) -> Floats:
        padded = np.vstack([matrix, np.zeros(matrix.shape[1])])
        return np.vstack([padded[self.own] + padded[self.base], self.defined @ matrix])

    def errors(self, covariance: Covariance) -> Floats:
        errors = np.concatenate((covariance.errors, [0]))
        rows = np.hypot(errors[self.own], errors[self.base])
        if len(both := (np.minimum(self.own, self.base) >= 0).nonzero()[0]):
            variances = rows[both] ** 2 + 2 * covariance.matrix[self.own[both], self.base[both]]
            rows[both] = np.sqrt(np.maximum(variances, 0))
        rows[self.is_unknown] = np.nan
        if not len(self.defined):
            return rows
        defined = covariance.errors_of(self.defined)
        # A zero that the penalty chose is not known to be zero.
        return np.append(
            rows, np.where(np.logical_and(self.uses_dropped, defined == 0), np.nan, defined)
        )


def _tests(
    point: Point,
    covariance: Covariance,
    gradients: _Gradients,
    values: Floats,
    errors: Floats,
    options: EstimateOptions,
) -> dict[str, Floats]:
    fit, at = point.fit, (errors > 0).nonzero()[0]
    z = values[at] / errors[at]
    if options.inference == "scheffe":
        found = _selective.scheffe(z, options.level, max(fit.n_candidates, 1), fit.sample.error_df)
    elif options.inference == "polyhedral" and uncovered_penalties(fit):
        found = z * np.nan, z * np.nan, z * np.nan
    elif options.inference == "polyhedral":
        has_kink = (
            fit.path.penalty_at(fit.index, fit.path.penalties.target).slope[: len(fit.theta)] > 0
        )
        selected = has_kink[point.active] & ~covariance.is_unidentified
        with_selected = gradients.times(covariance.matrix[:, selected])[at]
        room = _selective.truncation_limits(
            (fit.theta - fit.path.penalties.target)[point.active][selected],
            with_selected,
            errors[at],
        )
        found = _selective.polyhedral(z, options.level, *room)
    else:
        found = _selective.naive(z, options.level, fit.sample.error_df)
    columns = np.full((4, len(values)), np.nan)
    columns[2:] = np.where(errors == 0, values, np.nan)
    columns[:, at] = z, found[0], found[1] * errors[at], found[2] * errors[at]
    return dict(zip(("z", "p_value", "lower", "upper"), columns, strict=True))
