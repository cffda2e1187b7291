"""The fit measures at one point, or at all of them."""

from dataclasses import replace

import numpy as np

from skpsem.inference._estimates import check_level
from skpsem.inference._fit import Fit
from skpsem.inference._point import Analysis, Point
from skpsem.inference.measures._baseline import Baseline
from skpsem.inference.measures._indices import ScaledTest, plain_indices, scaled_indices
from skpsem.inference.tests._scaled import choose_test


def measures_at(point: Point, test: str, level: float) -> tuple[str, dict[str, float]]:
    """Return the test that `test` comes to, and the measures."""
    check_level(level)
    test, baseline = choose_test(point, test), Baseline(point.fit)
    measures = plain_indices(point.fit, baseline, level)
    if test != "standard":
        base = ScaledTest(Point(point.analysis.of_other_model(baseline.fit)), test)
        measures |= scaled_indices(ScaledTest(point, test), base, level)
    return test, measures


def measures_of_nested(fits: list[Fit], test: str) -> list[dict[str, float]]:
    """Return the measures of several fits to one sample, which share its baseline and Gamma."""
    analysis, baseline = Analysis(fits[0]), Baseline(fits[0])
    rows = [plain_indices(fit, baseline, 0.9) for fit in fits]
    if test != "standard":
        base, *tests = (
            ScaledTest(Point(analysis.of_other_model(fit)), test) for fit in (baseline.fit, *fits)
        )
        rows = [row | scaled_indices(own, base, 0.9) for row, own in zip(rows, tests, strict=True)]
    return rows


def measures_along_path(fit: Fit, test: str, level: float) -> list[dict[str, float]]:
    check_level(level)
    analysis, baseline = Analysis(fit), Baseline(fit)
    test = choose_test(Point(analysis), test)
    base = None
    if test != "standard":
        base = ScaledTest(Point(analysis.of_other_model(baseline.fit)), test)
    rows: list[dict[str, float]] = [{} for _ in fit.path.loss]
    for index in np.flatnonzero(np.isfinite(fit.path.loss)).tolist():
        rows[index] = plain_indices(replace(fit, index=index), baseline, level)
        if base is not None:
            rows[index] |= scaled_indices(ScaledTest(Point(analysis, index), test), base, level)
    return rows
