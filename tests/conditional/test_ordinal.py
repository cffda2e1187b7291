"""Ordinal outcomes given the covariates: against lavaan 0.7, the probit and finite differences."""

import json
import pickle
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import ITEMS, with_ordinal
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skpsem import Model, PenalizedSEM, compare
from skpsem.exceptions import DataWarning, SEMWarning
from skpsem.implied._moments import Implied, implied_groups
from skpsem.implied.rotation._restrictions import _residual_slopes
from skpsem.moments._layout import MomentLayout
from skpsem.moments.conditional._margins import Margin, Responses
from skpsem.moments.conditional._pairs import pair_of
from skpsem.moments.ordinal._bivariate import log_rectangles
from skpsem.optimize._problem import Problem

ORDERED = ITEMS[:6]
X = with_ordinal(ORDERED).assign(w=lambda X: 1 + X["agemo"] / 6)
GAPS = X.assign(x2=X["x2"].mask(X.index % 5 == 0), x9=X["x9"].mask(X.index % 7 == 1))
TEXT = "f =~ x1 + x2 + x3 + x9; h =~ x4 + x5 + x6 + x8; f ~ ageyr + sex; h ~ f + x7; x5 ~ sex"
MEDIATOR = "x4 ~ x1 + ageyr; x1 ~ sex + x7; x9 ~ x4 + x1 + sex"
EQUAL = Model(TEXT, group_equal=["loadings", "thresholds"], identification="wu_estabrook")
SETTINGS = {
    "mixed": (TEXT, X, {}),
    "uls": (TEXT, X, {"loss": "uls"}),
    "wls": (TEXT, X, {"loss": "wls"}),
    "theta": (Model(TEXT, parameterization="theta"), X, {}),
    "groups": (EQUAL, X, {"group": "school", "group_order": ["Pasteur", "Grant-White"]}),
    "gaps": (TEXT, GAPS, {}),
    "mediator": (MEDIATOR, X, {}),
}
RECORDED = json.loads(Path(__file__).with_name("lavaan.json").read_text())


def fit(model=TEXT, data=X, weight=None, **options):
    return PenalizedSEM(model, **{"ordered": ORDERED} | options).fit(data, sample_weight=weight)


@pytest.mark.parametrize("setting", SETTINGS)
def test_results_are_those_of_lavaan(setting):
    model, data, options = SETTINGS[setting]
    found, recorded = fit(model, data, likelihood="wishart", **options), RECORDED[setting]
    names = [name + "/Grant-White" * (setting == "groups") for name in recorded["names"]]
    own, measures = found.estimates().loc[names], pd.Series(recorded["measures"])
    estimates, errors, standardized = np.transpose(recorded["values"])
    if setting == "mediator":  # lavaan stops short of this minimum, which theta confirms
        theta = fit(Model(model, parameterization="theta"), likelihood="wishart").fit_measures()
        assert theta["chisq"] == pytest.approx(found.fit_measures()["chisq"])
        assert measures["chisq"] - 1e-3 < theta["chisq"] < measures["chisq"]
        return
    assert_allclose(own["estimate"] / errors, estimates / errors, atol=2e-3)
    assert_allclose(own["se"], errors, rtol=1e-3)
    # lavaan standardizes by the covariates' variances over N - 1.
    assert_allclose(own["std_all"], standardized, rtol=4e-3, atol=1e-4)
    assert_allclose(found.fit_measures()[measures.index], measures, rtol=1e-3)


@pytest.mark.parametrize("setting", ["mixed", "theta", "groups", "mediator"])
@pytest.mark.parametrize("shift", [0, 2000])
def test_kernel_against_the_implied_moments(setting, shift):
    model, data, options = SETTINGS[setting]
    found = fit(model, data.assign(ageyr=data["ageyr"] + shift), **options)._fit
    problem, layout = (
        Problem(found.table, found.sample, found.method, "centred"),
        MomentLayout(found.sample.coding),
    )
    theta = problem.centring.to_solver(found.theta[None])[0]
    theta += np.random.default_rng(0).uniform(-0.01, 0.01, len(theta))

    def moments(at):
        implied = implied_groups(found.table, problem.centring.to_model(at[None])[0])[-1]
        return layout.stack(*layout.as_fitted(found.sample.groups[-1], *implied.on_sample_scale()))

    def differences(function):
        return [
            (function(theta + s) - function(theta - s)) / 2e-5 for s in 1e-5 * np.eye(len(theta))
        ]

    jacobian = problem.terms[-1].jacobian(theta, np.arange(len(theta), dtype=np.intc))
    assert_allclose(jacobian, differences(moments), atol=1e-6)
    assert_allclose(
        problem.objective.gradient(theta), differences(problem.objective.value), 1e-5, 1e-6
    )


@pytest.mark.parametrize("rho", [-0.97, -0.3, 0.1, 0.6, 0.9, 0.998])
@pytest.mark.parametrize("kinds", [(True, True), (True, False), (False, True), (False, False)])
def test_pairs(kinds, rho):
    random = np.random.default_rng(0)
    design, cuts = random.normal(size=(40, 1)), np.array([-1, 0.2, 1.5])
    x, y = (
        Responses(
            Margin(kind, cuts[: 1 + 2 * kind], np.ones(1)),
            1.0 * random.integers(4, size=40),
            design,
        )
        for kind in kinds
    )
    pair, step = pair_of(x, y), 1e-6 * (1 - abs(rho))
    if all(kinds):
        expected = log_rectangles(np.vstack([x.limits, y.limits, np.full(40, rho)]))
        assert_allclose(pair.log_likelihood(rho), expected, 1e-6)
    for order, function in enumerate([pair.log_likelihood, lambda at: pair.slopes(at)[0]]):
        change = (function(rho + step).copy() - function(rho - step)) / (2 * step)
        assert_allclose(pair.slopes(rho)[order], change, 1e-3, 1e-3 * np.abs(change).mean())


def skewed(n_rows=2000):
    random = np.random.default_rng(0)
    x = random.lognormal(size=n_rows) / 2
    return pd.DataFrame({"x": x, "y": np.digitize(x + random.normal(size=n_rows), [0.5, 1.5])})


def test_slopes_are_those_of_the_probit_likelihood():
    data = skewed()

    def loss(at):
        limits = np.array([-np.inf, *at[1:], np.inf])[[data["y"], data["y"] + 1]]
        return -np.log(
            np.diff(stats.norm.cdf(limits - at[0] * data["x"].to_numpy()), axis=0)
        ).mean()

    expected = optimize.minimize(loss, [1, 0.5, 1.5], method="Nelder-Mead", tol=1e-9).x
    found = fit("y ~ x", data, ordered=["y"])
    assert_allclose(found.coef_[["y<-x", "y|t1", "y|t2"]], expected, atol=1e-5)
    assert_allclose(found.coef_[["x<-1", "x<->x"]], [data["x"].mean(), data["x"].var(ddof=0)])
    assert found.coef_.index.equals(
        fit("y ~ x", data, ordered=["y"], covariates="joint").coef_.index
    )


MIMIC = "f =~ x3 + x4 + x5 + x6; f ~ sex + {0} + {0}2"


@pytest.mark.parametrize("options", [{}, {"loss": "wls"}, {"group": "school"}, {"shrinkage": 0.1}])
def test_nothing_hangs_on_the_origin_or_unit_of_a_year(options):
    data = X.assign(year=X["ageyr"] + 2000, day=365.0 * (X["ageyr"] + 500), t=X["ageyr"] - 13.5)
    data = data.assign(**{f"{name}2": data[name] ** 2.0 for name in ("year", "day", "t")})
    year, day, near = (fit(MIMIC.format(name), data, **options) for name in ("year", "day", "t"))
    assert_allclose(unit_free_measures(year), unit_free_measures(day), 1e-4)
    own, other, centred = (
        one.estimates()["z"].filter(regex=r"<-f|^f<-\w+2") for one in (year, day, near)
    )
    assert_allclose(own, other, 1e-4)
    # A diagonal weight sees that t and its square are not quite uncorrelated.
    assert_allclose(own, centred, atol=1e-3 if options.get("loss") else 0.1)


def unit_free_measures(found):
    """All but those that are defined on the raw slopes and thresholds."""
    return found.fit_measures().drop(["rmr", "gfi_lisrel", "agfi_lisrel", "pgfi"])


def test_units_and_origins_of_covariates_do_not_matter():
    moved = fit(data=X.assign(ageyr=1e4 * X["ageyr"] - 3e5, sex=1e-4 * X["sex"]))
    assert_allclose(unit_free_measures(moved), unit_free_measures(fit()), 1e-5)


def test_a_covariate_that_repeats_others_counts_once():
    repeated = fit(TEXT + "; f ~ 0*total", X.assign(total=X["sex"] + X["x7"])).fit_measures()
    names = ["chisq", "df", "chisq_scaled"]
    assert_allclose(repeated[names], fit().fit_measures()[names], 1e-5)


def test_frequencies_are_repeated_rows():
    counts = 1 + np.arange(301) % 3
    expected = fit(data=GAPS.loc[X.index.repeat(counts)]).estimates()["se"]
    assert_allclose(fit(data=GAPS, weight=counts).estimates()["se"], expected, 1e-5)
    assert_allclose(
        fit(data=GAPS.assign(w=counts), sampling_weight="w", loss="uls").coef_,
        fit(data=GAPS, weight=counts, loss="uls").coef_,
        atol=1e-5,
    )


def test_rows_in_blocks(monkeypatch):
    expected = fit(data=GAPS).inspect("sample_acov")
    monkeypatch.setattr("skpsem.moments.conditional._influence._LEAST_ROWS", 100)
    monkeypatch.setattr("skpsem.data._blocks._BLOCK_CELLS", 1000)
    assert_allclose(fit(data=GAPS).inspect("sample_acov"), expected, atol=1e-7)


def test_a_group_may_lack_a_category():
    data = X.assign(x2=X["x2"].mask((X["school"] == "Pasteur") & (X["x2"] == 3), 2))
    with pytest.warns(DataWarning, match="lacks the category 3"):
        grouped = fit(data=data, group="school")
    alone = fit(data=data[data["school"] == "Pasteur"]).estimates()["estimate"]
    assert_allclose(grouped.estimates()["estimate"][alone.index + "/Pasteur"], alone, atol=1e-4)


def test_its_weight_can_be_given_back():
    first = fit()
    assert "x1<-ageyr" in first.inspect("sample_moments")
    assert_allclose(fit(loss=first.inspect("weight_matrix")).coef_, first.coef_, atol=1e-5)
    residuals = first.inspect("sample_moments") - first.inspect("implied_moments")
    assert first.residuals().loc["x1", "ageyr"] == pytest.approx(residuals["x1<-ageyr"])
    assert 0.1 < first.residuals("standardized").loc["x1", ["ageyr", "sex", "x7"]].abs().max() < 5


def test_scores_are_pairwise_given_the_covariates():
    found, row = fit("f =~ x1 + x2 + x3; f ~ x7"), X.iloc[0]
    coef, items, total = found.coef_, ["x1", "x2", "x3"], 0
    loadings = found.loadings_["f"]
    limits = {
        name: np.array([-9, coef[f"{name}|t1"], coef[f"{name}|t2"], 9])[[row[name] - 1, row[name]]]
        - loadings[name] * coef["f<-x7"] * row["x7"]
        for name in items
    }
    for a, b in combinations(items, 2):
        rho, (lower, upper) = loadings[a] * loadings[b] * coef["f<->f"], np.c_[limits[a], limits[b]]
        total += np.log(
            stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(upper, lower_limit=lower)
        )
    assert found.score_samples(X)[0] == pytest.approx(total, abs=1e-3)


def test_draws_give_the_estimates_back():
    found = fit("f =~ x4 + x5 + x6; f ~ sex + x9", X.assign(x9=X["x9"] - 5), random_state=0)
    drawn = found.sample(20_000)
    assert set(drawn["sex"]) == {1, 2}
    assert_allclose(fit(found.model, drawn, ordered=ORDERED[3:]).coef_, found.coef_, atol=0.1)
    assert found.bootstrap(3, kind="parametric").draws["sex<-1"].std() < 1e-9
    assert_allclose(pickle.loads(pickle.dumps(found)).fit_measures(), found.fit_measures())


@pytest.mark.parametrize(
    "options", [{}, {"selector": "fdr"}, {"refine": True}, {"selector": "cv", "cv": 3}]
)
def test_selectors_find_the_biased_item(options):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"sex": random.integers(2, size=800), "pay": random.lognormal(size=800)})
    factor = 0.3 * data["pay"] + 0.4 * data["sex"] + random.normal(size=800)
    for name in ORDERED:
        response = factor + (name == "x2") * data["sex"] + random.normal(size=800)
        data[name] = np.digitize(response, [0, 1.3])
    items = " + ".join(ORDERED)
    text = f"f =~ {items}; f ~ sex + pay; {items[5:]} ~ pen()*sex"
    found = fit(text, data, n_lams=10, n_deltas=2, random_state=0, **options)
    assert found.coef_["x2<-sex"] == pytest.approx(0.7, abs=0.2)
    assert found.coef_.filter(regex="x[3-6]<-sex").abs().max() < 0.2
    if not options:
        assert found.average().selected() == ["x2<-sex"]
        assert found.estimates(inference="decorrelated").loc["x2<-sex", "z"] > 5
        assert "conditional.x" not in found.selected_model().to_lavaan()
        with pytest.warns(SEMWarning, match="not chi-square"):
            assert not found.modification_indices().filter(regex="^(sex|pay)<-", axis=0).size
        tests = compare(fit(found.selected_model(), data), fit(text, data, penalty="none"))
        assert tests["pvalue"].iloc[1] > 0.01


def test_rotation_sees_the_residual_variances_given_the_covariates():
    found = fit("efa('e')*f + efa('e')*h =~ x1 + x2 + x3 + x4 + x5 + x6; f + h ~ x7 + sex")._fit
    table, totals = found.table, found.table.totals(found.theta)
    rows = np.flatnonzero(table.index >= 0)
    steps = 1e-30j * np.eye(len(totals))[rows]
    expected = [Implied(table, totals + step, 0).residual_variances.imag * 1e30 for step in steps]
    slopes = _residual_slopes(found.implied[0], np.arange(len(totals)))
    assert_allclose(slopes[:, rows], np.transpose(expected), atol=1e-12)


@pytest.mark.parametrize("penalty", ["lasso", "mcp"])
def test_a_penalized_year_and_its_square(penalty):
    data = X.assign(year=X["ageyr"] + 2000.0, year2=(X["ageyr"] + 2000.0) ** 2)
    text = "f =~ x3 + x4 + x5 + x6; f ~ year + pen()*year2; x5 + x6 ~ pen()*sex"
    found = fit(text, data, penalty=penalty, standardize=True, n_lams=8, n_deltas=2)
    assert found.path_["converged"].all()
    assert found.estimates().loc["f<-year", "se"] > 0
