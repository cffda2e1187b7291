"""Everything that a summary shows, computed once and with no formatting."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import check_choice
from skpsem.infer._covariance import covariance
from skpsem.infer._diagnostics import improprieties
from skpsem.infer._estimates import EstimateOptions, estimate_table
from skpsem.infer._fit import Fit
from skpsem.infer._measures import measures_at
from skpsem.infer._point import Point
from skpsem.infer._residuals import r_squared
from skpsem.solve._constraints import Functions, slack

SECTIONS = ("overview", "fit", "parameters", "constraints", "r_squared")


@dataclass(frozen=True, eq=False)
class Overview:
    """A part is None, or empty, if its section was not asked for."""

    fit: Fit
    sections: tuple[str, ...]
    problems: list[str]
    test: str
    rmsea_level: float
    measures: dict[str, float]
    se: str
    options: EstimateOptions
    estimates: pd.DataFrame | None
    slacks: dict[str, float]
    r_squared: pd.Series | None


def overview(
    point: Point, sections: Any, se: str, options: EstimateOptions, test: str, rmsea_level: float
) -> Overview:
    fit, table = point.fit, point.table
    is_many = isinstance(sections, Iterable) and not isinstance(sections, str)
    wanted = SECTIONS[:-1] if sections is None else tuple(sections) if is_many else (sections,)
    for section in wanted:
        check_choice("A section", section, SECTIONS)
    measures, estimates = {}, None
    if "fit" in wanted:
        test, measures = measures_at(point, test, rmsea_level)
    if "parameters" in wanted:
        errors = covariance(point, se)
        se, estimates = errors.kind, estimate_table(point, errors, options)
    functions = Functions(table, [slack(constraint) for constraint in table.constraints])
    values = np.round(functions.values(fit.theta[functions.entries]), 8)
    slacks = dict(zip((c.text for c in table.constraints), values.tolist(), strict=True))
    shares = r_squared(fit) if "r_squared" in wanted else None
    problems = improprieties(fit)
    return Overview(
        fit, wanted, problems, test, rmsea_level, measures, se, options, estimates, slacks, shares
    )
