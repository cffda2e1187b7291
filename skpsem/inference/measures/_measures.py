"""The fit measures at one point, or at all of them."""

import numpy as np

from skpsem._messages import check_choice
from skpsem.inference._estimates import check_level
from skpsem.inference._fit import Fit
from skpsem.inference._point import Analysis, Point
from skpsem.inference.measures._baseline import Baseline
from skpsem.inference.measures._browne import BROWNE_TESTS, browne_test
from skpsem.inference.measures._further import further_indices, further_scaled_indices
from skpsem.inference.measures._indices import ScaledTest, plain_indices, scaled_indices
from skpsem.inference.tests._scaled import TESTS, choose_test


class _Measures:
    """What the points of a fit share: the test that `test` comes to, and the baseline."""

    def __init__(self, point: Point, test: str, level: float) -> None:
        check_level(level)
        check_choice("test", test, (*TESTS, *BROWNE_TESTS))
        self.test = test if test in BROWNE_TESTS else choose_test(point, test)
        self.level, self.baseline, self.base = level, Baseline(point.fit), None
        if self.test not in ("standard", *BROWNE_TESTS):
            other = point.analysis.of_other_model(self.baseline.fit)
            self.base = ScaledTest(Point(other), self.test)

    def at(self, point: Point, with_further: bool) -> dict[str, float]:
        measures, level = plain_indices(point.fit, self.baseline, self.level), self.level
        if self.base is not None:
            own = ScaledTest(point, self.test)
            measures |= scaled_indices(own, self.base, level)
        if self.test in BROWNE_TESTS:
            measures |= browne_test(point, self.test)
        if with_further:
            further, statistic = further_indices(point, measures, level)
            measures |= further
            if self.base is not None:
                measures |= further_scaled_indices(
                    point, measures, own, self.base, statistic, level
                )
        return measures


def measures_at(
    point: Point, test: str, level: float, with_further: bool = False
) -> tuple[str, dict[str, float]]:
    """Return the test that `test` comes to, and the measures: by default those of a summary."""
    shared = _Measures(point, test, level)
    return shared.test, shared.at(point, with_further)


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
    analysis = Analysis(fit)
    shared, is_finite = _Measures(Point(analysis), test, level), np.isfinite(fit.path.loss)
    return [shared.at(Point(analysis, at), True) if has else {} for at, has in enumerate(is_finite)]
