"""`method="alignment"` against the truth, finite differences and its invariances."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from common import CFA
from invariance.test_invariance import GAPS, ITEMS, ODD, ROWS, TEXT, assert_near_truth, cut, flagged
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from skpsem import MeasurementInvariance, Model, PenalizedSEM
from skpsem.exceptions import DataWarning, IdentificationWarning
from skpsem.invariance import _simplicity
from skpsem.invariance._aligned import invariant_groups


def aligned(text=TEXT, **options):
    return MeasurementInvariance(text, **{"method": "alignment", "group": "g"} | options)


@pytest.fixture(scope="module")
def fit():
    return aligned().fit(ROWS)


@pytest.fixture(scope="module")
def two_factors():
    random = np.random.default_rng(2)
    second = random.normal(0.5 * (ROWS["g"] == 1))
    X = ROWS.assign(**{name: second + random.normal(size=len(ROWS)) for name in "pqrs"})
    return aligned(TEXT + "; k =~ p + q + r + s + h; b ~~ e").fit(X.assign(h=X["h"] + second / 2))


def test_it_finds_the_odd_items_and_keeps_the_configural_fit(fit):
    assert flagged(fit) == ODD
    assert_near_truth(fit)
    assert fit.deviations_.loc["a<-1", 0] == pytest.approx(0.6, abs=0.1)
    assert fit.deviations_.loc["c<-f", 2] == pytest.approx(-0.6, abs=0.1)
    configural = PenalizedSEM(TEXT, group="g").fit(ROWS).fit_measures()
    assert_allclose(fit.fit_measures()[["df", "chisq"]], configural[["df", "chisq"]], rtol=1e-6)
    equal = MeasurementInvariance(TEXT, group="g", lam=100).fit(ROWS)
    assert_allclose(fit.estimates()["invariant_mean"], equal.factor_means_["f"], atol=1e-4)
    text = pickle.loads(pickle.dumps(fit)).summary().as_text()
    assert text == fit.summary().as_text()
    assert "By alignment" in text


def test_cross_loadings(two_factors):
    assert flagged(two_factors) == ODD
    assert_near_truth(two_factors)
    assert_allclose(two_factors.factor_means_["k"], [-0.125, 0.375, -0.125, -0.125], atol=0.08)


def test_the_derivatives_are_finite_differences(two_factors):
    simplicity, random = two_factors._solution.simplicity, np.random.default_rng(0)
    x, step = random.normal(0, 0.3, (2, 16)) * [[1], [1e-6]]
    _, gradient, hessian = simplicity.derivatives(x)
    up, down = simplicity.derivatives(x + step), simplicity.derivatives(x - step)
    assert up[0] - down[0] == pytest.approx(2 * gradient @ step, rel=1e-5)
    assert_allclose(up[1] - down[1], 2 * hessian @ step, rtol=1e-5)

    placement = two_factors._solution._minimum[0]
    step = random.normal(0, 1e-4, simplicity.values.shape)
    up, down = (
        _simplicity.align(replace(simplicity, values=values), 0, 0, placement)[0]
        for values in (simplicity.values + step, simplicity.values - step)
    )
    change = simplicity.sensitivity(placement) @ step.ravel()
    assert_allclose((up - down).ravel() / 2, change, atol=2e-7)


def test_the_errors_of_aligned_parameters_are_those_of_the_linear_map(two_factors):
    solution = two_factors._solution
    simplicity, placement = solution.simplicity, solution._minimum[0]
    conversion, shape = solution._conversion.ravel(), simplicity.values.shape
    cov = np.asarray(solution._covariances[0]) * np.outer(conversion, conversion)
    steps = zip(
        np.eye(len(cov)), _simplicity.steady_sensitivity(simplicity, placement).T, strict=True
    )
    moved = [
        replace(simplicity, values=simplicity.values + 1e-7 * own.reshape(shape)).aligned(
            placement + 1e-7 * induced.reshape(placement.shape)
        )
        for own, induced in steps
    ]
    jacobians = (np.moveaxis(moved, 0, -1) - simplicity.aligned(placement)[..., None]) / 1e-7
    parts = zip(simplicity.multipliers(placement)[0], simplicity.jacobian(placement), strict=True)
    for k, (one, part) in enumerate(zip(jacobians, parts, strict=True)):
        assert_allclose(solution._covariance_of_aligned(k, *part), one @ cov @ one.T, atol=1e-8)


def test_the_bootstrap_agrees_with_the_delta_method(fit):
    assert_allclose(fit.estimates("bootstrap", n_draws=60)["se"], fit.estimates()["se"], rtol=0.35)


def test_labels_order_signs_and_units_change_nothing(fit):
    labels = [*"zyxw"]
    other = ROWS.assign(g=np.take(labels, ROWS["g"]), a=1e4 + 50 * ROWS["a"], c=-ROWS["c"] / 9)
    second = aligned("f =~ " + " + ".join(np.roll(ITEMS, -2))).fit(other[::-1])
    assert_allclose(second.factor_means_.loc[labels], fit.factor_means_, atol=1e-4)
    sizes = second.deviation_sizes_.loc[ITEMS, labels].abs()
    assert_allclose(sizes, fit.deviation_sizes_.abs(), atol=1e-4)
    assert_allclose(
        second.estimates()["invariant_mean"][::-1], fit.estimates()["invariant_mean"], atol=1e-4
    )


def test_a_first_item_that_is_reversed_in_one_group_does_not_turn_its_factor():
    X = ROWS.assign(b=np.where(ROWS["g"] == 1, -ROWS["b"], ROWS["b"]))
    fit = aligned("f =~ b + a + c + d + e + h").fit(X)
    assert ("b<-f", 1) in flagged(fit)
    assert_near_truth(fit)
    scores = pd.Series(fit.transform(X)[:, 0])
    assert_allclose(scores.groupby(X["g"]).mean(), fit.factor_means_["f"], atol=1e-3)
    assert (scores.groupby(X["g"]).corr(X["e"]) > 0.5).all()


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (GAPS, {}),
        (GAPS, {"missing": "fiml"}),
        (ROWS.assign(w=np.linspace(1, 2, len(ROWS))), {"sampling_weight": "w"}),
        (ROWS, {"store_data": False, "penalty": "none"}),
        (ROWS, {"selector": "fdr"}),
    ],
)
def test_kinds_of_data(X, options):
    fit = aligned(**options).fit(X)
    assert flagged(fit) == ODD
    assert_near_truth(fit)
    assert "3 of 48 parameters deviate" in fit.summary().as_text()


def test_moments_stand_for_rows(fit):
    parts = {label: rows[ITEMS] for label, rows in ROWS.groupby("g")}
    functions = pd.DataFrame.cov, len, pd.DataFrame.mean
    found = aligned().fit_moments(*({g: f(rows) for g, rows in parts.items()} for f in functions))
    assert_allclose(found.deviations_, fit.deviations_, atol=1e-4)


def test_mixed_items_and_a_category_that_a_group_lacks():
    X = cut(ROWS, [-1.2, 0, 1.2]).assign(h=ROWS["h"])
    X.loc[(X["g"] == 1) & (X["b"] == 3), "b"] = 2
    with pytest.warns(DataWarning, match="'b'"):
        fit = aligned(ordered=ITEMS[:5]).fit(X)
    assert fit.deviations_.isna().stack()[lambda is_nan: is_nan].index.tolist() == [("b|t3", 1)]
    assert {(name[0], group) for name, group in flagged(fit)} == {("a", 0), ("c", 2), ("d", 3)}
    assert_allclose(fit.deviations_.loc[["a|t1", "a|t2", "a|t3"], 0], -0.6, atol=0.15)
    assert_near_truth(fit)
    assert fit.estimates().notna().all(axis=None)


def test_occasions():
    random, columns = np.random.default_rng(0), {}
    person, habits = random.normal(size=1200), random.normal(size=(6, 1200))
    for t, mean in enumerate([0, 0.3, 0.6]):
        factor = mean + 0.8 * person + 0.6 * random.normal(size=1200)
        for y, habit in zip(ITEMS, habits, strict=True):
            columns[f"{y}{t}"] = random.normal(factor + habit / 2 + ((y, t) == ("a", 2)) / 2, 0.8)
    X, occasions = pd.DataFrame(columns), {t: {y: f"{y}{t}" for y in ITEMS} for t in range(3)}
    fit = aligned(group=None, occasions=occasions, reference_group=0).fit(X)
    assert flagged(fit) == {("a<-1", 2)}
    assert_allclose(fit.factor_means_["f"], [0, 0.3, 0.6], atol=0.07)
    assert fit.estimates()["se"].iloc[1:].between(0.02, 0.05).all()
    assert_allclose(fit.transform(X).mean(axis=0), fit.factor_means_["f"], atol=1e-3)


def test_two_groups_share_each_difference(hs):
    fit = aligned(CFA, group="school").fit(hs)
    assert {name for name, _ in flagged(fit)} == {"x3<-1", "x7<-1"}
    assert_allclose(fit.deviations_.sum(axis=1), 0, atol=1e-12)


def test_the_groups_that_agree():
    values, sizes = np.array([0, 0.1, -0.1, 1, 1.1, 0]), np.array([1, 1, 1, 1, 1, 0])
    assert invariant_groups(values, np.eye(6) / 100, sizes).tolist() == [True] * 3 + [False] * 3
    assert not invariant_groups(np.arange(3.0), np.eye(3) / 100, np.ones(3)).any()


def test_a_configural_model_that_is_not_identified_has_no_errors():
    with pytest.warns(IdentificationWarning):
        fit = aligned("f =~ b + e").fit(ROWS)
    assert fit.estimates()["se"].isna().all()


def test_it_warns_without_a_minimum(monkeypatch):
    monkeypatch.setattr(_simplicity, "_MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning, match="alignment reached no minimum"):
        fit = aligned().fit(ROWS)
    assert not fit.converged_
    assert fit.summary().as_text().startswith("NOT CONVERGED")


def test_it_minimizes_the_papers_function():
    """With two groups the origin is held at the grand mean, so two numbers are left to find."""
    X = ROWS[ROWS["g"].isin([0, 2])].iloc[300:]
    coef = PenalizedSEM(Model(TEXT, std_lv=True), group="g").fit(X).coef_
    sd = (X - X.groupby("g").transform("mean"))[ITEMS].std(ddof=0)
    loadings, intercepts = (
        np.array([[coef[f"{y}<-{right}/{g}"] / sd[y] for y in ITEMS] for g in (0, 2)])
        for right in "f1"
    )

    def simplicity(x):
        means, factor_sd = x[0] * np.c_[[-8, 5]] / 13, np.exp(x[1] * np.c_[[-1, 1]])
        both = np.hstack([loadings / factor_sd, intercepts - means * loadings / factor_sd])
        return ((np.diff(both, axis=0) ** 2 + 0.001) ** 0.25).sum()

    difference, log_sd = optimize.brute(simplicity, [(0, 1.5), (-0.5, 0.5)], Ns=30)
    fit = aligned().fit(X)
    assert fit.factor_means_["f"].diff()[2] == pytest.approx(difference, abs=1e-3)
    assert np.log(fit.factor_variances_["f"][2]) / 2 == pytest.approx(log_sd, abs=1e-3)
