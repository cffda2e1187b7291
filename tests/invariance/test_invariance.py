"""`MeasurementInvariance` against the model that knows the odd items, and its invariances."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import CFA
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from skpsem import MeasurementInvariance, Model, PenalizedSEM, invariance_table
from skpsem.exceptions import (
    DataError,
    DataWarning,
    ImproperSolutionWarning,
    ModelError,
    ModelWarning,
    OptionError,
    SEMWarning,
)

ITEMS = ["a", "b", "c", "d", "e", "h"]
TEXT = "f =~ " + " + ".join(ITEMS)
MEANS, VARIANCES = np.array([0, 0.4, 0.8, -0.3]), np.array([1, 1.6, 0.7, 1.2])
ODD = {("a<-1", 0), ("c<-f", 2), ("d<-1", 3)}  # the marker, and the first group, are among them
QUICK = {"n_lams": 15, "n_deltas": 3, "group": "g"}


def draw(n=800, seed=0, is_odd=True):
    random, g = np.random.default_rng(seed), np.repeat(np.arange(4), n)
    loadings, intercepts = np.ones((4, 6)), np.zeros((4, 6))
    if is_odd:
        intercepts[0, 0], loadings[2, 2], intercepts[3, 3] = 0.6, 0.4, -0.6
    factor = random.normal(MEANS[g], np.sqrt(VARIANCES[g]))[:, None]
    values = random.normal(intercepts[g] + loadings[g] * factor)
    return pd.DataFrame(values, columns=ITEMS).assign(g=g)


def cut(X, cuts):
    return X.assign(**{name: np.digitize(X[name], cuts) for name in ITEMS})


def flagged(fit):
    found = fit.deviations_.fillna(0).stack()
    return set(found.index[found != 0])


def assert_near_truth(fit, atol=0.1):
    scale = np.exp(np.log(VARIANCES).mean())
    assert_allclose(fit.factor_means_["f"], (MEANS - MEANS.mean()) / np.sqrt(scale), atol=atol)
    assert_allclose(fit.factor_variances_["f"], VARIANCES / scale, rtol=2.5 * atol)


ROWS = draw()


@pytest.fixture(scope="module")
def fit():
    return MeasurementInvariance(TEXT, **QUICK).fit(ROWS)


def test_it_is_the_model_that_knows_the_odd_items(fit):
    assert flagged(fit) == ODD
    labels = {name: [name] * 4 for name in [*ITEMS, *(f"i{name}" for name in ITEMS)]}
    # The one odd loading leaves its intercept free, as the origin is.
    labels["ia"][0] = labels["c"][2] = labels["ic"][2] = labels["id"][3] = "NA"
    prefix = {
        key: "c({})".format(",".join(x if x == "NA" else f"p{x}" for x in own))
        for key, own in labels.items()
    }
    lines = [f"f =~ {prefix[y]}*{y}; {y} ~ {prefix['i' + y]}*1" for y in ITEMS]
    text = "\n".join([*lines, "f ~~ c(1,NA,NA,NA)*f; f ~ c(0,NA,NA,NA)*1"])
    known = PenalizedSEM(Model(text, std_lv=True), group="g").fit(ROWS)
    table = known.estimates().loc[[f"f<-1/{g}" for g in range(4)]]
    found = clone(fit).set_params(reference_group=0).fit(ROWS)
    assert_allclose(found.factor_means_["f"], table["estimate"], atol=2e-3)
    assert_allclose(found.estimates("naive")["se"], table["se"], rtol=0.06)
    assert_allclose(found.estimates()["se"], table["se"], rtol=0.25)
    assert_allclose(
        found.fit_measures()[["df", "chisq"]], known.fit_measures()[["df", "chisq"]], atol=0.05
    )
    assert flagged(found) == ODD


def test_the_scale_and_the_sizes(fit):
    assert fit.factor_means_["f"].mean() == pytest.approx(0, abs=1e-12)
    assert np.log(fit.factor_variances_["f"]).mean() == pytest.approx(0, abs=1e-12)
    assert_near_truth(fit)
    sd = np.sqrt(ROWS.groupby("g").var().mean())
    assert fit.deviation_sizes_.loc["a", 0] == pytest.approx(
        fit.deviations_.loc["a<-1", 0] / sd["a"], rel=0.02
    )
    assert fit.deviation_sizes_.loc["c", 2] == pytest.approx(
        -0.6 * np.sqrt(0.8**2 + 0.7) / sd["c"], abs=0.06
    )
    assert_allclose(fit.loadings_["f"], np.exp(np.log(VARIANCES).mean() / 2), atol=0.06)


def test_a_large_lam_is_scalar_invariance(fit):
    equal = PenalizedSEM(Model(TEXT, group_equal=["loadings", "intercepts"]), group="g").fit(ROWS)
    found = MeasurementInvariance(TEXT, group="g", lam=100).fit(ROWS)
    assert not flagged(found)
    assert_allclose(
        found.fit_measures()[["df", "chisq"]], equal.fit_measures()[["df", "chisq"]], atol=1e-3
    )
    assert_allclose(found.factor_means_["f"], fit.estimates()["invariant_mean"], atol=1e-4)


@pytest.mark.parametrize("selector", ["bic", "fdr"])
def test_labels_order_and_units_change_nothing(selector):
    first = MeasurementInvariance(TEXT, selector=selector, **QUICK).fit(ROWS)
    other = ROWS.assign(
        g=ROWS["g"].map(dict(enumerate("zyxw"))), a=1e4 + 50 * ROWS["a"], c=-ROWS["c"] / 9
    )
    text = "f =~ " + " + ".join(np.roll(ITEMS, -2))
    second = MeasurementInvariance(text, selector=selector, **QUICK).fit(other[::-1])
    assert_allclose(second.factor_means_.loc[[*"zyxw"]], first.factor_means_, atol=1e-4)
    sizes = second.deviation_sizes_.loc[ITEMS, [*"zyxw"]].abs()
    assert_allclose(sizes, first.deviation_sizes_.abs(), atol=1e-4)


def test_two_groups_share_each_difference(hs):
    fit = MeasurementInvariance(CFA, group="school").fit(hs)
    assert {name for name, _ in flagged(fit)} == {"x3<-1", "x7<-1"}
    assert_allclose(fit.deviations_.sum(axis=1), 0, atol=1e-12)
    partial = Model(CFA, group_equal=["loadings", "intercepts"], group_partial=["x3~1", "x7~1"])
    coef = PenalizedSEM(partial, group="school", group_order=list(fit.deviations_)).fit(hs).coef_
    difference = coef["x3<-1/Pasteur"] - coef["x3<-1/Grant-White"]
    assert fit.deviations_.loc["x3<-1", "Pasteur"] == pytest.approx(difference / 2, abs=1e-3)


RANDOM = np.random.default_rng(1)
GAPS = ROWS.mask((RANDOM.random(ROWS.shape) < 0.1) & (ROWS.columns != "g"))


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (GAPS, {}),
        (GAPS, {"missing": "fiml"}),
        (ROWS.assign(w=RANDOM.uniform(0.5, 2, len(ROWS))), {"sampling_weight": "w"}),
        (ROWS, {"selector": "ebic", "refine": True}),
        (ROWS, {"penalty": "scad", "selector": "rbic"}),
        (ROWS, {"penalty": "forward", "max_steps": 4}),
    ],
)
def test_kinds_of_data_and_selection(X, options):
    fit = MeasurementInvariance(TEXT, **QUICK | options).fit(X)
    assert flagged(fit) == ODD
    assert_near_truth(fit)
    assert "3 of 48 parameters deviate" in fit.summary().as_text()


@pytest.mark.parametrize(
    "options", [{"selector": "cv", "cv": 2}, {"penalty": "ridge"}, {"penalty": "lasso"}]
)
def test_dense_selections_still_place_the_groups(options):
    fit = MeasurementInvariance(TEXT, **QUICK | options).fit(ROWS)
    assert flagged(fit) >= ODD
    assert_near_truth(fit, 0.15)
    assert fit.estimates()["se"].between(0.02, 0.1).all()


@pytest.mark.parametrize("cuts", [[0.3], [-0.6, 0.8], [-1.2, -0.2, 0.6, 1.6]])
def test_unequal_factor_variances_flag_no_ordinal_item(cuts):
    fit = MeasurementInvariance(TEXT, ordered=ITEMS, **QUICK).fit(cut(draw(is_odd=False), cuts))
    assert not flagged(fit)
    assert_near_truth(fit, 0.13)


def test_mixed_items_and_a_category_that_a_group_lacks():
    X = cut(ROWS, [-1.2, 0, 1.2]).assign(h=ROWS["h"])
    X.loc[(X["g"] == 1) & (X["b"] == 3), "b"] = 2
    with pytest.warns(DataWarning, match="'b'") as caught:
        fit = MeasurementInvariance(TEXT, ordered=ITEMS[:5], **QUICK).fit(X)
    assert len(caught) == 1
    assert fit.deviations_.isna().stack()[lambda is_nan: is_nan].index.tolist() == [("b|t3", 1)]
    assert {(name[0], group) for name, group in flagged(fit)} == {("a", 0), ("c", 2), ("d", 3)}
    assert_allclose(fit.deviations_.loc[["a|t1", "a|t2", "a|t3"], 0], -0.6, atol=0.15)
    assert_near_truth(fit)


def test_moments_stand_for_rows(fit):
    parts = {label: rows[ITEMS] for label, rows in ROWS.groupby("g")}
    given = (
        {label: f(rows) for label, rows in parts.items()}
        for f in (pd.DataFrame.cov, len, pd.DataFrame.mean)
    )
    found = clone(fit).fit_moments(*given)
    assert_allclose(found.deviations_, fit.deviations_, atol=1e-4)
    assert_allclose(found.estimates()["se"], fit.estimates()["se"], rtol=0.15)


def test_scores_are_on_the_common_scale(fit):
    scores = pd.Series(fit.transform(ROWS)[:, 0])
    assert_allclose(scores.groupby(ROWS["g"]).mean(), fit.factor_means_["f"], atol=1e-3)


def test_cross_loadings_and_residual_covariances():
    random, X = np.random.default_rng(2), ROWS.copy()
    second, shared = random.normal(0.5 * (X["g"] == 1)), random.normal(size=len(X))
    X = X.assign(
        **{name: second + random.normal(size=len(X)) for name in "pqrs"}, h=X["h"] + 0.5 * second
    )
    X[["b", "e"]] += 0.6 * shared[:, None]
    fit = MeasurementInvariance(TEXT + "; k =~ p + q + r + s + h; b ~~ e", **QUICK).fit(X)
    assert flagged(fit) == ODD
    assert_near_truth(fit)
    assert_allclose(fit.factor_means_["k"], [-0.125, 0.375, -0.125, -0.125], atol=0.08)


@pytest.mark.parametrize("cuts", [None, [-1, 0, 1]])
def test_occasions(cuts):
    random, columns = np.random.default_rng(0), {}
    person, habits = random.normal(size=1200), random.normal(size=(6, 1200))
    for t, mean in enumerate([0, 0.3, 0.6]):
        factor = mean + 0.8 * person + 0.6 * random.normal(size=1200)
        for name, habit in zip(ITEMS, habits, strict=True):
            y = (
                factor
                + 0.5 * habit
                + 0.8 * random.normal(size=1200)
                + 0.5 * (name == "a" and t == 2)
            )
            columns[f"{name}{t}"] = y if cuts is None else np.digitize(y, cuts)
    X, occasions = pd.DataFrame(columns), {f"t{t}": {y: f"{y}{t}" for y in ITEMS} for t in range(3)}
    options = {"reference_group": "t0", "n_lams": 15, "ordered": list(X) if cuts else []}
    fit = MeasurementInvariance(TEXT, occasions=occasions, **options).fit(X)
    assert {(name[0], label) for name, label in flagged(fit)} == {("a", "t2")}
    assert_allclose(fit.factor_means_["f"], [0, 0.3, 0.6], atol=0.07)
    assert fit.fit_measures()["rmsea"] < 0.02
    assert fit.estimates()["se"].iloc[1:].between(0.02, 0.05).all()
    assert_allclose(fit.transform(X).mean(axis=0), fit.factor_means_["f"], atol=0.03)


def test_it_warns_when_half_of_a_groups_items_deviate():
    X = draw(is_odd=False)
    X.loc[X["g"] == 1, ["a", "b", "c"]] += [0.6, 1.2, -0.7]
    with pytest.warns(ModelWarning, match="'f' in 1, so"):
        fit = MeasurementInvariance(TEXT, **QUICK).fit(X)
    assert fit.summary().as_text().startswith("NOT COMPARABLE")


def test_the_bootstrap_agrees_with_averaging():
    fit = MeasurementInvariance(TEXT, group="g", n_lams=8, n_deltas=2).fit(ROWS)
    assert_allclose(fit.estimates("bootstrap", n_draws=40)["se"], fit.estimates()["se"], rtol=0.4)


def test_pickles_and_searches(fit):
    restored = pickle.loads(pickle.dumps(fit))
    assert restored.summary().as_text() == fit.summary().as_text()
    assert len(flagged(fit.select("aic"))) > len(ODD)
    folds = StratifiedKFold(2).split(ROWS, ROWS["g"])
    search = GridSearchCV(fit, {"lam": [0.03, 100]}, cv=list(folds), error_score="raise").fit(ROWS)
    assert search.best_params_ == {"lam": 0.03}
    assert list(fit.sample(3).columns) == [*ITEMS, "g"]


def test_small_groups_have_errors_on_the_reference_groups_scale():
    for seed in range(3):
        fit = MeasurementInvariance(TEXT, reference_group=2, **QUICK).fit(draw(50, seed, False))
        assert fit.estimates().notna().all(axis=None)


def test_errors_rest_on_items_that_agree(hs):
    """All three textual items may deviate alike at no cost in fit, which says nothing."""
    fit = MeasurementInvariance(CFA, group="school").fit(hs)
    assert_allclose(fit.estimates()["se"], fit.estimates("naive")["se"], rtol=0.25)


@pytest.mark.parametrize("inference", ["average", "naive"])
def test_an_uncertain_variance_leaves_the_errors_finite(hs, inference):
    fit = MeasurementInvariance("v =~ x1 + x2; t =~ x4 + x5", group="school").fit(hs)
    assert fit.estimates(inference)["se"].between(0.05, 0.2).all()


def test_an_item_that_a_group_was_not_given():
    X = ROWS.assign(b=ROWS["b"].mask(ROWS["g"] == 1))
    fit = MeasurementInvariance(TEXT + "; b ~~ e", missing="fiml", **QUICK).fit(X)
    assert flagged(fit) == ODD
    assert_near_truth(fit)
    assert fit.estimates("naive")["se"].between(0.02, 0.1).all()
    # Moments, less common values, factors, residual variances and covariances, and deviations.
    assert fit.fit_measures()["df"] == (3 * 27 + 20) - (12 + 6 + 23 + 3 + 4)


def test_a_summary_without_the_rows_that_errors_need():
    fit = MeasurementInvariance(TEXT, store_data=False, **QUICK).fit(GAPS)
    with pytest.warns(SEMWarning, match="no rows to scale it by"):
        text = fit.summary().as_text()
    assert "errors need the rows" in text
    assert "3 of 48 parameters deviate" in text
    with pytest.raises(OptionError, match="store_data=True"):
        fit.estimates()


@pytest.mark.parametrize(
    ("line", "message"),
    [("a | t1", "states thresholds"), ("a ~~ c(u, v, v, v) * b", "model of one group")],
)
def test_statements_on_thresholds_or_groups_are_refused(line, message):
    with pytest.raises(ModelError, match=message):
        MeasurementInvariance(f"{TEXT}; {line}", ordered=ITEMS, **QUICK).fit(cut(ROWS, [0]))


@pytest.mark.parametrize(
    ("label", "column", "error", "message"),
    [("1", "h", OptionError, "the same as text"), (2, "k", DataError, "occasion 2 names 'k'")],
)
def test_bad_occasions(label, column, error, message):
    occasions = {1: {"x": "a", "y": "b", "z": "c"}, label: {"x": "d", "y": "e", "z": column}}
    with pytest.raises(error, match=message):
        MeasurementInvariance("f =~ x + y + z", occasions=occasions).fit(ROWS)
    with pytest.raises(error, match=message):
        invariance_table("f =~ x + y + z", ROWS, occasions=occasions)


@pytest.mark.filterwarnings("ignore:The fit did not converge at .scalar")
def test_the_ladder_does_not_hide_a_binary_loading_of_the_other_sign():
    X = cut(draw(is_odd=False), [0.3]).query("g < 2")
    X = X.assign(b=X["b"] ^ X["g"])
    with pytest.warns(SEMWarning) as caught:
        table = invariance_table(TEXT, X, group="g", ordered=ITEMS)
    assert any("which no test covers" in str(one.message) for one in caught)
    assert table.loc["metric", "cfi_diff"] < -0.01
    assert np.isnan(table.loc["metric", "chisq_diff"])


@pytest.mark.parametrize("seed", range(3))
def test_an_origin_at_its_bound_is_not_held_twice(seed):
    X = draw(seed=seed, is_odd=False).iloc[760:]
    X = X.assign(a=X["a"] + 0.6 * (X["g"] == 1))
    fit = MeasurementInvariance(TEXT, reference_group=1, **QUICK).fit(X)
    assert flagged(fit) == {("a<-1", 1)}
    text = TEXT + "; a ~ c(NA, ia, ia, ia) * 1"
    known = Model(text, group_equal=["loadings", "intercepts"], group_partial="a~1", std_lv=True)
    known = PenalizedSEM(known, group="g", group_order=[1, 0, 2, 3]).fit(X)
    measures = ["df", "chisq", "chisq_scaled"]
    assert_allclose(fit.fit_measures()[measures], known.fit_measures()[measures], atol=0.02)
    errors = known.estimates().loc[[f"f<-1/{g}" for g in range(4)], "se"]
    assert_allclose(fit.estimates("naive")["se"], errors, rtol=0.06)


def test_a_tiny_groups_heywood_case_flags_no_item():
    random, loadings, parts = np.random.default_rng(1), np.linspace(0.6, 0.85, 6), []
    groups = zip(
        [400, 400, 10, 400], np.linspace(-0.4, 0.4, 4), np.linspace(0.8, 1.25, 4), strict=True
    )
    for g, (n, mean, sd) in enumerate(groups):
        values = random.normal(mean, sd, (n, 1)) * loadings
        values = random.normal(values, np.sqrt(1 - loadings**2))
        parts.append(pd.DataFrame(values, columns=ITEMS).assign(g=g))
    parts[0]["a"] += 0.5
    with pytest.warns(ImproperSolutionWarning, match="'e<->e/2'"):
        fit = MeasurementInvariance(TEXT, group="g").fit(pd.concat(parts))
    assert flagged(fit) == {("a<-1", 0)}


def test_errors_hardly_depend_on_the_seed_where_few_items_agree():
    # Either the first three items agree, roughly, or the last two. The sampler passes between
    # those accounts only through sets in which none do.
    items, shifts = ITEMS[:5], np.array([0, -0.06, 0.05, 0.3, 0.42])
    cov = pd.DataFrame(0.6 + 0.4 * np.eye(5), items, items)
    means = {g: pd.Series(g * shifts, items) for g in (0, 1)}
    fit = MeasurementInvariance("f =~ " + " + ".join(items), **QUICK)
    fit.fit_moments({0: cov, 1: cov}, {0: 1100, 1: 1100}, mean=means)
    errors = np.array([fit.estimates(random_state=seed)["se"].iloc[0] for seed in range(5)])
    # The error's Monte Carlo spread is 7% here. Unthinned chains gave errors fourfold apart.
    assert errors.max() < 1.4 * errors.min()
    assert errors.min() > fit.estimates("naive")["se"].iloc[0]


def test_too_many_occasions_are_refused_before_the_fit():
    occasions = {at: {item: f"{item}{at}" for item in ITEMS} for at in range(39)}
    columns = [name for own in occasions.values() for name in own.values()]
    with pytest.raises(ModelError, match=r"Too many covariances .*: 5,187"):
        MeasurementInvariance(TEXT, occasions=occasions).fit(pd.DataFrame(0, range(2), columns))
