"""Everything that a summary shows, computed once and with no formatting."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import check_choice, listing
from skpsem.exceptions import OptionError
from skpsem.inference._estimates import EstimateOptions, estimate_table
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference._residuals import r_squared
from skpsem.inference.errors._covariance import Covariance, covariance, safest_errors
from skpsem.inference.measures._by_level import fit_by_level
from skpsem.inference.measures._measures import measures_at
from skpsem.model._constraints import Functions, slack
from skpsem.selection._anchors import Reversed, reversed_factors
from skpsem.selection._diagnostics import improprieties
from skpsem.selection.posterior._false_discoveries import expected_false_selections

SECTIONS = ("overview", "fit", "parameters", "constraints", "r_squared")


@dataclass(frozen=True, eq=False)
class Overview:
    """A part is None, or empty, if its section was not asked for."""

    fit: Fit
    sections: tuple[str, ...]
    problems: list[str]
    n_false: float | None  # how many of the selections are expected to be false
    test: str
    why_not_chi_square: str  # empty if the plain statistic is one
    rmsea_level: float
    measures: dict[str, float]
    se: str | None  # None if the errors need rows that the fit did not keep
    options: EstimateOptions
    estimates: pd.DataFrame | None
    without_errors: list[str]  # the parameters that the information matrix leaves open
    reversed_factors: list[Reversed]
    slacks: dict[str, float]
    r_squared: pd.Series | None
    by_level: pd.DataFrame | None


def overview(
    point: Point, sections: Any, se: str, options: EstimateOptions, test: str, rmsea_level: float
) -> Overview:
    fit, wanted = point.fit, _checked(sections)
    measures: dict[str, float] = {}
    errors, estimates, without_errors = None, None, []
    if "fit" in wanted:
        test, measures = measures_at(point, test, rmsea_level)
    if "parameters" in wanted:
        errors = _errors(
            point, safest_errors(point, se) if options.inference == "decorrelated" else se
        )
        estimates = estimate_table(point, errors or _unknown_errors(point), options)
    if errors is not None:
        entries = point.active.copy()
        entries[entries] = errors.is_unidentified
        without_errors = fit.table.names_of(entries) if entries.any() else []
    return Overview(
        fit=fit,
        sections=wanted,
        problems=improprieties(fit),
        n_false=expected_false_selections(fit) if "overview" in wanted else None,
        test=test,
        why_not_chi_square=fit.why_not_chi_square,
        rmsea_level=rmsea_level,
        measures=measures,
        se=errors.kind if errors else None,
        options=options,
        estimates=estimates,
        without_errors=without_errors,
        reversed_factors=reversed_factors(fit) if "parameters" in wanted else [],
        by_level=fit_by_level(fit) if "fit" in wanted and fit.table.has_levels else None,
        slacks=_slacks(fit) if "constraints" in wanted and fit.table.constraints else {},
        r_squared=r_squared(fit) if "r_squared" in wanted else None,
    )


def _checked(sections: Any) -> tuple[str, ...]:
    is_many = isinstance(sections, Iterable) and not isinstance(sections, str)
    wanted = SECTIONS[:-1] if sections is None else tuple(sections) if is_many else (sections,)
    if not wanted:
        raise OptionError(f"sections must name at least one of {listing(SECTIONS)}.")
    for section in wanted:
        check_choice("A section", section, SECTIONS)
    return wanted


def _errors(point: Point, se: str) -> Covariance | None:
    """None where no valid errors are to be had without rows, and no kind was asked for."""
    try:
        return covariance(point, se)
    except OptionError:
        if se == "auto" and point.sample.source == "rows" and point.sample.rows is None:
            return None
        raise


def _unknown_errors(point: Point) -> Covariance:
    size = int(point.active.sum())
    return Covariance("none", np.zeros((size, size)), np.ones(size, dtype=bool))


def _slacks(fit: Fit) -> dict[str, float]:
    constraints = fit.table.constraints
    functions = Functions(fit.table, [slack(constraint) for constraint in constraints])
    values = functions.values(fit.theta[functions.entries])
    # What the solver leaves over is small on the parameters' own scales, whatever their units.
    reach = np.nan_to_num(np.abs(functions.full_jacobian(fit.theta))) @ fit.unit
    values[np.abs(values) <= 1e-6 * reach] = 0
    return {constraint.text: value for constraint, value in zip(constraints, values, strict=True)}
