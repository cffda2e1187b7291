"""Every p-value agrees on whether the plain statistic is chi-square."""

import numpy as np
import pytest
from common import CFA, with_gaps

from skpsem import PenalizedSEM, compare
from skpsem.exceptions import SEMWarning

PLAIN = ["pvalue", "baseline_pvalue", "rmsea_pvalue", "rmsea_notclose_pvalue"]
EQUAL = CFA.replace("x5 + x6", "a*x5 + a*x6")
WEIGHTED = {"sampling_weight": "ageyr"}


@pytest.mark.filterwarnings("ignore:With .* (chi-square|drops in the loss)")
@pytest.mark.parametrize(
    ("has_gaps", "options", "holds", "auto"),
    [
        (False, {}, True, "satorra_bentler"),
        (False, {"loss": "gls"}, True, "satorra_bentler"),
        (False, {"loss": "uls"}, False, "scaled_shifted"),
        (False, {"loss": "dwls"}, False, "scaled_shifted"),
        (False, {"shrinkage": 0.1}, False, "scaled_shifted"),
        (False, WEIGHTED, False, "satorra_bentler"),
        (False, {"loss": "wls", **WEIGHTED}, True, "standard"),
        (True, {}, False, "satorra_bentler"),
        (True, {"loss": "gls"}, False, "satorra_bentler"),
        (True, {"loss": "wls"}, True, "standard"),
        (True, {"missing": "fiml"}, True, "yuan_bentler"),
        (True, {"missing": "fiml", **WEIGHTED}, False, "yuan_bentler"),
    ],
)
def test_one_answer(hs, has_gaps, options, holds, auto):
    X = with_gaps() if has_gaps else hs
    free, equal = (PenalizedSEM(text, **options).fit(X) for text in (CFA, EQUAL))
    measures = equal.fit_measures()
    p_values = [
        *measures[PLAIN],
        *equal.fit_measures_path()[PLAIN].iloc[0],
        *equal.score_test()["pvalue"],
        compare(free, equal, test="standard")["pvalue"].iloc[1],
    ]
    assert set(np.isfinite(p_values)) == {holds}
    text = " ".join(str(equal.summary()).split())
    assert ("only a scaled test has p-values" in text) != holds
    assert measures.equals(equal.fit_measures(auto))
    assert holds or measures[[f"{name}_scaled" for name in PLAIN]].notna().all()


def test_without_rows_the_summary_names_the_remedy():
    sem = PenalizedSEM(CFA, store_data=False).fit(with_gaps())
    with pytest.warns(SEMWarning, match="p-values are NaN; fit with store_data=True"):
        text = " ".join(str(sem.summary(sections="fit")).split())
    assert "With gaps under missing='two_stage' only a scaled test has p-values" in text
    assert "a fit that keeps its rows" in text
