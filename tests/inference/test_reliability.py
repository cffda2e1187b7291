"""Reliability and discriminant validity. The recorded figures are those of semTools 0.5-6."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataWarning, ModelError, OptionError

X = load_holzinger_swineford()
CODES = with_ordinal()
NUMBERS = ["alpha", "omega", "omega_hierarchical", "ave"]
SECOND = CFA + "g =~ visual + textual + speed"
BIFACTOR = Model(
    f"g =~ {' + '.join(ITEMS)}; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9",
    orthogonal=True,
    std_lv=True,
)
ALPHA = [0.626117, 0.882707, 0.688455]
ORDINAL = {
    "alpha": [0.554702, 0.825259, 0.610832],
    "omega": [0.568540, 0.827331, 0.622382],
    "ave": [0.393349, 0.732186, 0.456069],
}


@pytest.fixture(scope="module")
def cfa():
    return PenalizedSEM(CFA).fit(X)


def cronbach(frame):
    k = frame.shape[1]
    return k / (k - 1) * (1 - frame.var().sum() / frame.sum(axis=1).var())


@pytest.mark.parametrize(
    ("sem", "rows", "expected"),
    [
        (
            PenalizedSEM(CFA),
            X,
            {
                "alpha": ALPHA,
                "omega": [0.625318, 0.885175, 0.687760],
                "omega_hierarchical": [np.nan] * 3,
                "ave": [0.370559, 0.721016, 0.424488],
            },
        ),
        (
            PenalizedSEM(CFA + "x7 ~~ x8"),
            X,
            {"omega": [0.626268, 0.885244, 0.558680], "ave": [0.369752, 0.721174, 0.404120]},
        ),
        (
            PenalizedSEM(Model(CFA, group_equal="loadings"), group="school"),
            X,
            {
                "alpha": [0.661297, 0.878002, 0.758731, 0.620887, 0.870731, 0.611214],
                "omega": [0.652583, 0.876012, 0.764391, 0.629593, 0.871346, 0.612756],
                "ave": [0.394973, 0.702971, 0.521196, 0.371357, 0.694067, 0.346794],
            },
        ),
        (PenalizedSEM(BIFACTOR), X, {"omega_hierarchical": [0.542329, 0.707646, 0.580351]}),
        (PenalizedSEM(CFA, ordered=ITEMS), CODES, ORDINAL),
        (PenalizedSEM(Model(CFA, parameterization="theta"), ordered=ITEMS), CODES, ORDINAL),
    ],
    ids=["plain", "residuals", "groups", "bifactor", "ordinal", "theta"],
)
def test_coefficients_are_those_of_semtools(sem, rows, expected):
    found = sem.fit(rows).reliability()
    for name, values in expected.items():
        assert_allclose(found[name], values, atol=5e-6)


def test_general_factors_have_the_whole_test():
    second = PenalizedSEM(SECOND).fit(X).reliability()
    assert_allclose(second["omega"][:3], [0.625317, 0.885175, 0.687760], atol=5e-6)
    assert second.at["g", "omega_hierarchical"] == pytest.approx(0.554296, abs=5e-6)
    assert second.at["g", "indicators"] == tuple(ITEMS)
    assert second.at["g", "alpha"] == pytest.approx(cronbach(X[ITEMS]))
    total = PenalizedSEM(BIFACTOR).fit(X).reliability().at["g", "omega"]
    assert total == pytest.approx(0.848131, abs=5e-6)


def test_a_lower_factor_s_own_share_is_that_of_its_disturbance():
    sem = PenalizedSEM(SECOND).fit(X)
    found, factors = sem.reliability(), list(ANCHORS)
    expected = found["omega"][factors] * (1 - sem.r_squared()[factors])
    assert_allclose(found["omega_hierarchical"][factors], expected)


def test_validity_is_that_of_semtools(cfa):
    found = cfa.discriminant_validity(intervals=True, se="expected")
    assert list(found.index) == ["visual<->textual", "visual<->speed", "textual<->speed"]
    assert_allclose(found["htmt"], [0.424323, 0.466550, 0.289568], atol=1e-6)
    assert_allclose(found["htmt2"], [0.384089, 0.386773, 0.279684], atol=1e-6)
    assert_allclose(found["correlation_lower"], [0.333505, 0.327797, 0.148279], atol=5e-6)
    assert_allclose(found["correlation_upper"], [0.583515, 0.613272, 0.417692], atol=5e-6)
    ordinal = PenalizedSEM(CFA, ordered=ITEMS).fit(CODES).discriminant_validity()
    assert_allclose(ordinal["htmt"], [0.514414, 0.430734, 0.261891], atol=1e-6)


@pytest.mark.parametrize(("rows", "ordered"), [(X, None), (CODES, ITEMS)], ids=["plain", "ordinal"])
@pytest.mark.parametrize("model", [CFA, SECOND], ids=["first", "second"])
def test_reverse_keyed_items_are_turned_and_named(model, rows, ordered):
    turned = rows.assign(x1=4 - rows["x1"], x5=4 - rows["x5"])  # one of them is a marker
    plain, found = (
        PenalizedSEM(model, ordered=ordered).fit(data).reliability(intervals=True)
        for data in (rows, turned)
    )
    assert found["reversed"].tolist() == [("x1",), ("x5",), (), ("x1", "x5")][: len(found)]
    assert_allclose(found.select_dtypes("number"), plain.select_dtypes("number"), atol=1e-4)


def test_penalized_cross_loadings_count_as_true_variance_and_change_no_scale():
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.1, delta=3).fit(X)
    assert sem.coef_["x9<-visual"] != 0
    found = sem.reliability()
    assert found["indicators"].map(list).to_dict() == ANCHORS
    items = ANCHORS["speed"]
    error = sum(sem.coef_[f"{item}<->{item}"] for item in items)
    total = sem.covariance_.loc[items, items].to_numpy().sum()
    assert found.at["speed", "omega"] == pytest.approx(1 - error / total)
    assert found["omega_hierarchical"].isna().all()
    refit = sem.validate(X)
    assert "x9" in refit.reliability().at["visual", "indicators"]
    assert np.isnan(refit.discriminant_validity().at["visual<->speed", "htmt"])
    assert_allclose(refit.reliability(scales=ANCHORS)["alpha"], ALPHA, atol=1e-6)


@pytest.mark.parametrize(
    "sem",
    [
        SemiConfirmatoryFA({"a": ["x1"], "b": ["x4"], "c": ["x7"]}, lam=0.1, delta=3),
        PenalizedSEM(f"efa('e') * a + efa('e') * b + efa('e') * c =~ {' + '.join(ITEMS)}"),
    ],
    ids=["one anchor", "rotated"],
)
def test_items_without_an_anchor_go_where_they_load_most(sem):
    found = sem.fit(X[ITEMS]).reliability()["indicators"]
    assert sorted(map(list, found)) == list(ANCHORS.values())


def test_omega_of_mixed_items_is_the_correlation_of_parallel_forms():
    sem = PenalizedSEM("f =~ x4 + x5 + x6 + x1", ordered=["x5", "x6"])
    sem.fit(with_ordinal(["x5", "x6"]))
    values, random = sem.estimates()["estimate"], np.random.default_rng(0)
    factor, sums = random.normal(0, values["f<->f"] ** 0.5, 200_000), np.zeros((2, 200_000))
    for item in "x4", "x5", "x6", "x1":
        response = random.normal(
            values[f"{item}<-f"] * factor, values[f"{item}<->{item}"] ** 0.5, sums.shape
        )
        cuts = values.filter(like=f"{item}|")
        sums += np.searchsorted(cuts, response) if len(cuts) else response
    assert sem.reliability().at["f", "omega"] == pytest.approx(np.corrcoef(sums)[0, 1], abs=0.003)


def test_omega_s_error_is_that_of_the_defined_parameter():
    text = """f =~ NA * x4 + a * x4 + b * x5 + c * x6; f ~~ 1 * f
        x4 ~~ u * x4; x5 ~~ v * x5; x6 ~~ w * x6
        omega := (a + b + c)^2 / ((a + b + c)^2 + u + v + w)"""
    sem = PenalizedSEM(text).fit(X)
    found = sem.reliability(intervals=True).loc["f"]
    assert found["omega_se"] == pytest.approx(sem.estimates().at["omega", "se"], rel=1e-6)
    assert found["omega_lower"] < found["omega"] < found["omega_upper"] < 1


@pytest.mark.parametrize(
    ("rows", "options", "se"),
    [
        (X, {}, "sandwich"),
        (X, {}, "expected"),
        (with_gaps(), {"missing": "fiml"}, "sandwich"),
        (with_gaps(), {"missing": "fiml"}, "observed"),
        (X, {"sampling_weight": "ageyr"}, "auto"),
    ],
)
def test_errors_of_alpha_and_htmt_are_those_of_a_saturated_model(rows, options, se):
    text = """x1 ~~ a * x1 + b * x5 + c * x4 + d * x9; x5 ~~ e * x5 + f * x4 + g * x9
        x4 ~~ h * x4 + i * x9; x9 ~~ j * x9
        alpha := 2 * (1 - (e + h) / (e + h + 2 * f))
        across := (b / sqrt(a * e) + c / sqrt(a * h) + g / sqrt(e * j) + i / sqrt(h * j)) / 4
        htmt := across / sqrt(d / sqrt(a * j) * f / sqrt(e * h))"""
    expected = PenalizedSEM(text, tol=1e-9, **options).fit(rows).estimates(se)
    sem = PenalizedSEM("v =~ x1 + 1 * x9; t =~ x5 + 1 * x4", **options).fit(rows)
    alpha = sem.reliability(intervals=True, se=se).loc["t", ["alpha", "alpha_se"]]
    htmt = sem.discriminant_validity(intervals=True, se=se).iloc[0][["htmt", "htmt_se"]]
    both = expected.loc[["alpha", "htmt"], ["estimate", "se"]]
    assert_allclose(np.array([alpha, htmt], dtype=float), both, rtol=1e-4)


def test_covariates_shrinkage_and_moments_leave_the_sample_s_coefficients(cfa):
    def figures(sem, **options):
        alpha = sem.reliability(intervals=True, **options)[["alpha", "alpha_se"]]
        htmt = sem.discriminant_validity(intervals=True, **options)[["htmt", "htmt_se"]]
        return np.array([alpha, htmt])

    text = CFA + "visual + textual + speed ~ ageyr + sex"
    joint, given = (PenalizedSEM(text, covariates=way).fit(X) for way in ("joint", "conditional"))
    assert_allclose(figures(given), figures(cfa))
    assert_allclose(given.reliability()[NUMBERS], joint.reliability()[NUMBERS], atol=1e-5)
    assert_allclose(figures(PenalizedSEM(CFA, shrinkage=0.1).fit(X)), figures(cfa))
    moments = PenalizedSEM(CFA).fit_moments(X[ITEMS].cov(), n_samples=len(X))
    assert_allclose(figures(moments), figures(cfa, se="observed"))


def test_ordinal_items_given_covariates_have_nearly_the_same_figures():
    plain = PenalizedSEM(CFA, ordered=ITEMS).fit(CODES)
    given = PenalizedSEM(CFA + "visual + textual + speed ~ year", ordered=ITEMS)
    given.fit(CODES.assign(year=np.random.default_rng(0).normal(20, size=len(X))))
    assert_allclose(given.reliability()["omega"], ORDINAL["omega"], atol=0.01)
    one, other = (sem.discriminant_validity(intervals=True) for sem in (plain, given))
    assert_allclose(one["htmt"], other["htmt"], atol=0.01)
    assert_allclose(one["htmt_se"], other["htmt_se"], rtol=0.08)


def test_frequencies_are_repeated_rows():
    counts = np.arange(len(X)) % 3 + 1
    sem = PenalizedSEM("f =~ x4 + x5 + x6", ordered=["x4", "x5", "x6"])
    weighted = sem.fit(CODES, sample_weight=counts).reliability(intervals=True)
    repeated = sem.fit(CODES.loc[CODES.index.repeat(counts)]).reliability(intervals=True)
    pd.testing.assert_frame_equal(weighted, repeated, atol=1e-6)


def test_ordinal_alpha_without_rows_comes_from_the_latent_correlations():
    sem = PenalizedSEM(CFA, ordered=ITEMS, store_data=False).fit(CODES)
    assert_allclose(sem.reliability()["alpha"], ORDINAL["alpha"], atol=0.005)


def test_a_category_that_a_group_lacks_adds_no_variance():
    rows = CODES.assign(x4=CODES["x4"].where(CODES["school"] == "Pasteur", CODES["x4"].clip(2)))
    sem = PenalizedSEM("f =~ x4 + x5 + x6", ordered=["x4", "x5", "x6"])
    alone = sem.fit(rows[rows["school"] == "Grant-White"]).reliability(intervals=True).loc["f"]
    with pytest.warns(DataWarning):
        sem.set_params(group="school").fit(rows)
    found = sem.reliability(intervals=True).loc["Grant-White", "f"]
    for name in "alpha", "omega", "omega_se":
        assert found[name] == pytest.approx(alone[name], abs=0.003)


def test_increments_give_the_same_figures_as_totals():
    options = {"model": "f =~ x4 + x5 + x6 + x1", "group": "school", "penalty": "none"}
    totals, increments = (
        PenalizedSEM(**options, reference_group=reference).fit(X).reliability(intervals=True)
        for reference in (None, "Pasteur")
    )
    assert totals.index.names == ["group", "factor"]
    pd.testing.assert_frame_equal(totals, increments, atol=1e-5)


def test_bootstrap_intervals_agree_with_the_delta_method(cfa):
    draws = cfa.bootstrap(300, random_state=0)
    delta = cfa.reliability(intervals=True)
    found = pickle.loads(pickle.dumps(cfa)).reliability(bootstrap=draws)
    assert_allclose(found["omega_se"], delta["omega_se"], rtol=0.15)
    assert_allclose(found["ave_lower"], delta["ave_lower"], atol=0.02)
    variances = draws.draws["visual<->visual"] * draws.draws["speed<->speed"]
    expected = (draws.draws["visual<->speed"] / variances**0.5).quantile(0.95)
    validity = cfa.discriminant_validity(bootstrap=draws, level=0.9)
    assert validity.at["visual<->speed", "correlation_upper"] == pytest.approx(expected)


def test_a_correlation_that_the_penalty_dropped_has_no_interval():
    sem = PenalizedSEM(Model(CFA).penalize("textual<->speed"), penalty="lasso", lam=5).fit(X)
    found = sem.discriminant_validity(intervals=True).loc["textual<->speed"]
    assert found["correlation"] == 0
    assert np.isnan(found["correlation_upper"])


@pytest.mark.parametrize(
    ("scales", "message"),
    [
        (["x1"], "must be a dict"),
        ({"vis": ["x1"]}, "the factors are 'visual'"),
        ({"visual": []}, "no items"),
        ({"visual": ["x1", "X2"]}, "Did you mean 'x2'"),
    ],
)
def test_bad_scales_are_named(cfa, scales, message):
    with pytest.raises(OptionError, match=message):
        cfa.reliability(scales=scales)


def test_models_without_enough_factors_are_refused():
    with pytest.raises(ModelError, match="no loadings"):
        PenalizedSEM("x4 ~ x1").fit(X).reliability()
    with pytest.raises(ModelError, match="two factors"):
        PenalizedSEM("f =~ x4 + x5 + x6").fit(X).discriminant_validity()
