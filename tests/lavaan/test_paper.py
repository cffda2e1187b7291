"""The analyses of Rosseel (2012), with the figures that it prints."""

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS
from lavaan.cases import DEMOCRACY, EQUAL_DEMOCRACY

from skpsem import Model, PenalizedSEM, compare

LOADINGS = [
    f"{x}<-{f}" for x, f in zip(ITEMS, np.repeat(["visual", "textual", "speed"], 3), strict=True)
]
COVARIANCES = "visual ~~ textual + speed; textual ~~ speed\n"
MARKED = CFA.replace("=~ ", "=~ 1*") + COVARIANCES
VARIANCES = "; ".join(f"{x} ~~ {x}" for x in [*ITEMS, "visual", "textual", "speed"])


def sem(model, **options):
    return PenalizedSEM(model, penalty="none", tol=1e-8, **options)


def assert_printed(ours, printed, digits=3):
    # Half a unit of rounding, and a little for where the paper's optimizer stopped.
    np.testing.assert_allclose(np.asarray(ours, float), printed, rtol=0, atol=0.6 * 10.0**-digits)


def assert_measures(measures, **printed):
    assert_printed(measures[list(printed)], list(printed.values()))


def toy(names, cov):
    """The paper's simulated rows have these covariances (R, set.seed(1234))."""
    return pd.DataFrame(cov, index=names, columns=names), 100


@pytest.mark.parametrize(
    "model",
    [
        Model(CFA),
        Model(CFA, std_lv=True),
        Model(
            CFA.replace("=~ ", "=~ NA*")
            + "visual ~~ 1*visual; textual ~~ 1*textual; speed ~~ 1*speed"
        ),
        Model(MARKED + VARIANCES, defaults="none"),
        Model(MARKED, defaults={"base": "none", "auto.var": True}),
    ],
)
def test_every_way_to_write_the_cfa(hs, model):
    assert_measures(sem(model).fit(hs).fit_measures("standard"), chisq=85.306, df=24, npar=21)


def test_the_cfas_fit(hs):
    measures = sem(CFA).fit(hs).fit_measures("standard")
    assert_measures(measures, baseline_chisq=918.852, baseline_df=36, cfi=0.931, tli=0.896)
    assert_measures(measures, logl=-3737.745, unrestricted_logl=-3695.092)
    assert_measures(measures, aic=7517.490, bic=7595.339, bic2=7528.739, srmr=0.065)
    assert_measures(measures, rmsea=0.092, rmsea_ci_lower=0.071, rmsea_ci_upper=0.114)


def test_the_cfas_estimates(hs):
    table = sem(CFA).fit(hs).estimates("expected")
    printed = {
        "estimate": [1, 0.553, 0.729, 1, 1.113, 0.926, 1, 1.180, 1.082],
        "se": [0, 0.100, 0.109, 0, 0.065, 0.055, 0, 0.165, 0.151],
        "lower": [1, 0.358, 0.516, 1, 0.985, 0.817, 1, 0.857, 0.785],
        "std_lv": [0.900, 0.498, 0.656, 0.990, 1.102, 0.917, 0.619, 0.731, 0.670],
        "std_all": [0.772, 0.424, 0.581, 0.852, 0.855, 0.838, 0.570, 0.723, 0.665],
    }
    assert_printed(table.loc[LOADINGS, list(printed)].T, list(printed.values()))
    others = table.loc[["x1<->x1", "speed<->speed", "visual<->textual"], ["estimate", "se", "z"]]
    assert_printed(others, [[0.549, 0.114, 4.833], [0.384, 0.086, 4.451], [0.408, 0.074, 5.552]])


def test_the_cfas_modification_indices(hs):
    large = sem(CFA).fit(hs).modification_indices().query("mi > 10")
    assert list(large.index) == ["x7<-visual", "x9<-visual", "x7<->x8", "x8<->x9"]
    assert_printed(large["mi"], [18.631, 36.411, 34.145, 14.946])
    assert_printed(large["epc"], [-0.422, 0.577, 0.536, -0.423])
    assert_printed(large["sepc_lv"], [-0.380, 0.519, 0.536, -0.423])
    # lavaan now makes residual correlations of the last two; the paper has .488 and -.415.
    assert_printed(large["sepc_all"], [-0.349, 0.515, 0.859, -0.805])


def test_political_democracy(democracy):
    fit = sem(DEMOCRACY).fit(democracy)
    assert_measures(fit.fit_measures(), chisq=38.125, df=35, pvalue=0.329, cfi=0.995, rmsea=0.035)
    printed = {
        "x2<-ind60": [2.180, 0.139, 1.460, 0.973],
        "y8<-dem65": [1.266, 0.158, 2.662, 0.828],
        "dem60<-ind60": [1.483, 0.399, 0.447, 0.447],
        "dem65<-ind60": [0.572, 0.221, 0.182, 0.182],
        "dem65<-dem60": [0.837, 0.098, 0.885, 0.885],
        "y2<->y6": [2.153, 0.734, 2.153, 0.356],
        "dem65<->dem65": [0.172, 0.215, 0.039, 0.039],
    }
    table = fit.estimates("expected")[["estimate", "se", "std_lv", "std_all"]]
    assert_printed(table.loc[list(printed)], list(printed.values()))


def test_equal_loadings_over_time(democracy):
    free, equal = (sem(text).fit(democracy) for text in (DEMOCRACY, EQUAL_DEMOCRACY))
    table = equal.estimates("expected").loc[["y2<-dem60", "y6<-dem65", "y8<-dem65"]]
    assert_printed(table[["estimate", "se"]], [[1.191, 0.139], [1.191, 0.139], [1.251, 0.117]])
    anova = compare(free, equal)
    assert_measures(anova.loc[1], chisq=40.179, chisq_diff=2.0543, df_diff=3, pvalue=0.5612)
    assert_printed(anova[["aic", "bic"]], [[3157.6, 3229.4], [3153.6, 3218.5]], digits=1)


def test_two_schools(hs):
    models = CFA, Model(CFA, group_equal=["loadings", "intercepts"])
    school = {"group": "school", "group_order": ["Pasteur", "Grant-White"]}
    anova = compare(*(sem(model, **school).fit(hs) for model in models))
    assert_printed(anova[["df", "chisq"]], [[48, 115.85], [60, 164.10]], digits=2)
    assert_printed(anova[["aic", "bic"]], [[7484.4, 7706.8], [7508.6, 7686.6]], digits=1)
    assert_printed(anova.loc[1, ["chisq_diff", "pvalue"]] * [1, 1e6], [48.251, 2.826])


def test_the_scaled_test_of_mplus(hs):
    # Mplus always has a mean structure, which counts in npar and the SRMR.
    measures = sem(CFA + "x1 ~ 1").fit(hs).fit_measures("satorra_bentler_mplus")
    assert_measures(measures, chisq_scaled=81.908, chisq_scaling_factor=1.041)
    assert_measures(measures, baseline_chisq_scaled=888.912, cfi_scaled=0.932, tli_scaled=0.898)
    assert_measures(measures, npar=30, aic=7535.490, bic=7646.703, bic2=7551.560, srmr=0.060)
    assert_measures(measures, rmsea_scaled=0.090, rmsea_pvalue_scaled=0.001)
    assert_measures(measures, rmsea_ci_lower_scaled=0.069, rmsea_ci_upper_scaled=0.111)


def test_the_scaled_test_of_mplus_with_groups(hs):
    """Not in the paper: lavaan 0.6.14 with mimic="Mplus"."""
    model = Model(CFA, group_equal=["loadings", "intercepts"])
    fit = sem(model, group="school", group_order=["Pasteur", "Grant-White"]).fit(hs)
    measures = fit.fit_measures("satorra_bentler_mplus")
    assert_measures(measures, chisq_scaled=159.8015, baseline_chisq_scaled=934.7475)


def test_the_scaled_test_of_eqs(hs):
    measures = sem(CFA, likelihood="wishart").fit(hs).fit_measures("satorra_bentler")
    assert_measures(measures, chisq=85.022, chisq_scaled=81.141, chisq_scaling_factor=1.048)


def test_nonlinear_constraints():
    moments = toy(
        ["y", "x1", "x2", "x3"],
        [
            [1.008830013, -0.02631528, 0.078901097, 0.149374456],
            [-0.02631528, 1.065410723, 0.091977562, 0.156444345],
            [0.078901097, 0.091977562, 0.921896424, 0.046425137],
            [0.149374456, 0.156444345, 0.046425137, 1.103148996],
        ],
    )
    text, names = "y ~ b1*x1 + b2*x2 + b3*x3", ["y<-x1", "y<-x2", "y<-x3", "y<->y"]
    assert_printed(sem(text).fit_moments(*moments).coef_[names], [-0.052, 0.084, 0.139, 0.970])
    fit = sem(text + "; b1 == (b2 + b3)^2; b1 > exp(b2 + b3)").fit_moments(*moments)
    table = fit.estimates("expected").loc[names]
    assert_printed(table["estimate"], [0.495, -0.405, -0.299, 1.610])
    assert_printed(table["se"], [0, 0.092, 0.092, 0.228])
    # lavaan no longer counts an inequality that binds; the paper has 2 df.
    assert_measures(fit.fit_measures(), chisq=50.660, df=1)


def test_mediation():
    moments = toy(
        ["X", "M", "Y"],
        [
            [1.008830013, 0.478099727, 0.413570906],
            [0.478099727, 1.291302947, 1.035340173],
            [0.413570906, 1.035340173, 1.738634223],
        ],
    )
    fit = sem("Y ~ c*X + b*M; M ~ a*X; ab := a*b; total := c + (a*b)").fit_moments(*moments)
    printed = {
        "Y<-X": [0.036, 0.104, 0.348],
        "M<-X": [0.474, 0.103, 4.613],
        "Y<-M": [0.788, 0.092, 8.539],
        "ab": [0.374, 0.092, 4.059],
        "total": [0.410, 0.125, 3.287],
    }
    table = fit.estimates("expected")[["estimate", "se", "z"]]
    assert_printed(table.loc[list(printed)], list(printed.values()))
    assert_measures(fit.fit_measures(), chisq=0, df=0)
