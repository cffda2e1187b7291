"""The measures beyond a summary's, and Browne's tests, against those of lavaan 0.7.2."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM

RECORDED = json.loads(Path(__file__).with_name("measures.json").read_text())
SCHOOLS = {"group": "school", "group_order": ["Pasteur", "Grant-White"]}
CASES = {
    "mlr": (CFA, {}, "yuan_bentler"),
    "fiml": (CFA, {"missing": "fiml"}, "auto"),
    "wlsmv": (CFA, {"ordered": ITEMS, "likelihood": "wishart"}, "auto"),
    "mixed": (CFA, {"ordered": ITEMS[:6]}, "auto"),
    "groups": (Model(CFA, group_equal=["loadings", "intercepts"]), SCHOOLS, "auto"),
    "gls": (CFA, {"loss": "gls", "likelihood": "wishart"}, "standard"),
    "growth": ("i =~ 1*x4 + 1*x5 + 1*x6 + 1*x7; x4 + x5 + x6 + x7 ~ a*1", {}, "standard"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_measures_are_lavaans(hs, name):
    (model, options, test), recorded = CASES[name], pd.Series(RECORDED[name], dtype=float)
    for item in options.get("ordered", ()):
        hs[item] = np.digitize(hs[item], hs[item].quantile([0.3, 0.7]) + 1e-6)
    if name == "fiml":
        hs.loc[::5, "x1"] = hs.loc[1::7, "x5"] = np.nan
    fit = PenalizedSEM(model, **options).fit(hs)
    found = fit.fit_measures(test)
    for browne in recorded.filter(like="browne").index:
        found[browne] = fit.fit_measures(browne)["chisq_browne"]
    # With mixed columns lavaan divides some things by N and others by N - 1.
    assert_allclose(found[recorded.index], recorded, rtol=4e-3 if name == "mixed" else 1e-4)


def test_brownes_test_with_a_binary_covariate_is_that_of_random_covariates(hs):
    paths = "visual ~ ageyr + sex; textual ~ ageyr; speed ~ visual + textual"
    fit = PenalizedSEM(CFA + paths).fit(hs)
    for kind, chisq in ("nt", 137.1951), ("adf", 157.7764):
        found = fit.fit_measures(f"browne_residual_{kind}")
        assert_allclose(found[["chisq_browne", "df_browne"]], [chisq, 40], rtol=1e-5)
