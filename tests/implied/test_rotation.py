"""efa() blocks, against the delta method by finite differences and against invariances."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import ITEMS
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import ModelError, OptionError
from skpsem.implied._kernels import rotation as kernels
from skpsem.implied.rotation._cells import rotated_factors, to_padded
from skpsem.implied.rotation._restrictions import _conditions, restriction_jacobian

SIX = ITEMS[:6]
TWO = 'efa("e")*f1 + efa("e")*f2 =~ ' + " + ".join(SIX)
THREE = 'efa("e")*f1 + efa("e")*f2 + efa("e")*f3 =~ ' + " + ".join(ITEMS)
PATTERN = np.kron(np.eye(2), np.ones((3, 1)))
SCHOOLS = {"group": "school", "group_order": ["Pasteur", "Grant-White"]}
PENALIZED = Model(THREE + "; f1 + f2 + f3 ~ ageyr").penalize(block="y<->y")


def simulated(loadings):
    random = np.random.default_rng(0)
    values = random.normal(size=(1000, 2)) @ loadings.T + 0.7 * random.normal(
        size=(1000, len(loadings))
    )
    return pd.DataFrame(values, columns=ITEMS[: len(loadings)])


@pytest.mark.parametrize(
    "criterion",
    [
        kernels.CrawfordFerguson(3, 5, 0.3),
        kernels.Oblimin(3, 5, 0.4),
        kernels.Geomin(3, 5, 0.01),
        kernels.Target(np.where(np.eye(3, 5), np.nan, 0.2)),
        kernels.Bifactor(kernels.Geomin(2, 5, 0.01)),
    ],
)
def test_a_criterions_gradient_is_that_of_its_value(criterion):
    loadings, steps = np.random.default_rng(0).normal(size=(1, 3, 5)), np.eye(15).reshape(-1, 3, 5)
    ahead, behind = (criterion.values_and_gradients(loadings + h * steps)[0] for h in (1e-6, -1e-6))
    gradient = criterion.values_and_gradients(loadings)[1].ravel()
    assert_allclose(gradient, (ahead - behind) / 2e-6, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "rotation", "arguments"),
    [
        (TWO, "geomin", {}),
        (TWO, "oblimin", {"row_weights": "kaiser", "rstarts": 0}),
        (TWO + "; f1 + f2 ~ x9", "target", {"target": PATTERN}),
        (THREE.replace(" + x2", ""), "biquartimin", {"rstarts": 5}),
    ],
)
def test_errors_are_those_of_the_delta_method(hs, text, rotation, arguments):
    sem = PenalizedSEM(Model(text, rotation=rotation, rotation_args=arguments), tol=1e-10)
    cov = sem.fit(hs).covariance_
    errors, slopes = sem.estimates("expected", standardized_se=True), []
    errors = errors[errors["status"].eq("free") & errors["rhs"].ne("1")]
    i, j = np.triu_indices(len(cov))
    centre = sem.fit_moments(cov, len(hs), ddof=0).coef_[errors.index]
    for step in np.eye(len(cov))[i, :, None] * np.eye(len(cov))[j, None, :]:
        sem.fit_moments(cov + 2e-5 * np.maximum(step, step.T), len(hs), ddof=0)
        slopes.append((sem.coef_[errors.index] - centre) / 2e-5)
    cov, slopes = cov.to_numpy(), np.array(slopes)
    gamma = cov[np.ix_(i, i)] * cov[np.ix_(j, j)] + cov[np.ix_(i, j)] * cov[np.ix_(j, i)]
    assert_allclose(errors["se"], np.sqrt(np.diag(slopes.T @ gamma @ slopes) / len(hs)), rtol=1e-3)
    assert (errors["std_all_se"].drop("x9<->x9", errors="ignore") > 0).all()


@pytest.mark.parametrize("reference", [None, "Grant-White"])
@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_the_restrictions_follow_ordinal_items_in_groups(parameterization, reference):
    X = (
        (simulated(0.6 * PATTERN + 0.1) // 1)
        .clip(-1, 1)
        .assign(school=SCHOOLS["group_order"] * 500)
    )
    model = Model(TWO, group_equal=["loadings", "thresholds"], parameterization=parameterization)
    fit = PenalizedSEM(model, ordered=SIX, reference_group=reference, **SCHOOLS).fit(X)._fit
    (block,) = rotated_factors(fit.table)

    def conditions(theta):
        padded = to_padded(fit.table, theta)
        parts = padded[block.loadings][None], padded[block.correlations]
        return _conditions(block.rotation, *parts, block.unique_variances(padded))[0]

    steps = 1e-6 * np.eye(len(fit.theta))
    slopes = [(conditions(fit.theta + h) - conditions(fit.theta - h)) / 2e-6 for h in steps]
    assert_allclose(conditions(fit.theta), 0, atol=1e-8)
    assert_allclose(restriction_jacobian(fit.table, fit.theta).T, slopes, atol=1e-6)


def test_units_seeds_and_the_order_of_items_change_only_order_and_signs(hs):
    # The first two items load alike, so a triangle of zeros on them would hardly identify.
    text = THREE.replace("x1 + x2 + x3 + x4 + x5", "x4 + x5 + x3 + x1 + x2")
    fits = PenalizedSEM(THREE), PenalizedSEM(text, random_state=5)
    own, other = (
        fit.fit(X).estimates().filter(like="<-f", axis=0)[["z", "std_all"]].abs()
        for fit, X in zip(fits, [hs, hs.assign(x5=1000 * hs["x5"])], strict=True)
    )
    assert_allclose(np.sort(own, axis=0), np.sort(other, axis=0), atol=1e-3)


def test_the_fit_is_that_of_the_model_with_markers(hs):
    markers = "f1 =~ x1 + x2 + x3 + x5 + x6; f2 =~ x4 + x2 + x3 + x5 + x6"
    rest = "; g =~ x7 + x8 + x9; g ~ f1 + f2; f1 + f2 ~ ageyr; f1 ~~ f2"
    own, other = (PenalizedSEM(text + rest).fit(hs) for text in (TWO, markers))
    assert_allclose(own.fit_measures(), other.fit_measures(), rtol=1e-4, atol=1e-6)
    assert own.score(hs) == pytest.approx(other.score(hs))
    assert_allclose(own.transform(hs)[:, 2], other.transform(hs)[:, 2], atol=1e-4)
    pairs = ["x1<->x2", "x7<->x8"]
    assert_allclose(*(fit.modification_indices()["mi"][pairs] for fit in (own, other)), rtol=1e-3)


def occasions(labels):
    return "\n".join(
        f'efa("{v}")*{v}{f} =~ ' + " + ".join(f"{f}{i}*" * labels + f"{v}{i}" for i in range(1, 7))
        for v in "xy"
        for f in "ab"
    )


@pytest.mark.parametrize(("labels", "df"), [(False, 42), (True, 50)])
def test_two_occasions_recover_their_population(labels, df):
    loadings = np.kron(np.eye(4), [[0.8], [0.7], [0.6]])
    sd = np.array([1, 1, 1.2, 0.9]) if labels else np.ones(4)
    phi = np.kron([[1, 0.6], [0.6, 1]], [[1, 0.3], [0.3, 1]]) * np.outer(sd, sd)
    names = [f"{v}{i}" for v in "xy" for i in range(1, 7)]
    cov = pd.DataFrame(loadings @ phi @ loadings.T + 0.5 * np.eye(12), names, names)
    fit = PenalizedSEM(Model(occasions(labels), rotation="quartimin")).fit_moments(cov, 500, ddof=0)
    assert fit.path_["df"][0] == df - 2
    assert_allclose(fit.loadings_.loc[names], loadings, atol=1e-5)
    found = fit.estimates()["estimate"][["ya<->ya", "ya<->yb", "xa<->yb"]]
    assert_allclose(found, phi[[2, 2, 0], [2, 3, 3]], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "df"),
    [
        ({}, 8),
        ({"group_equal": "loadings"}, 16),
        ({"group_equal": "loadings", "rotation": "varimax"}, 16),
        ({"group_equal": "loadings", "group_partial": ["x3<-f1", "x3<-f2"]}, 14),
        ({"group_equal": ["loadings", "intercepts", "lv.variances", "lv.covariances"]}, 23),
    ],
)
@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
def test_increments_give_the_same_totals(hs, options, df):
    own, other = (
        PenalizedSEM(Model(TWO, **options), reference_group=reference, **SCHOOLS).fit(hs)
        for reference in (None, "Pasteur")
    )
    assert own.path_["df"][0] == other.path_["df"][0] == df
    own, other = (fit.estimates(totals=True)[["estimate", "se"]] for fit in (own, other))
    assert_allclose(other.loc[own.index], own, atol=2e-4)


@pytest.mark.parametrize("options", [{"selector": "fdr"}, {"refine": True}, {"penalty": "forward"}])
def test_a_refitted_selection_is_rotated_as_its_model_is(hs, options):
    fit = PenalizedSEM(PENALIZED, n_lams=6, n_deltas=2, max_steps=3, **options).fit(hs)
    refit = PenalizedSEM(fit.selected_model()).fit(hs)
    assert refit.path_["df"][0] == fit.path_["df"][fit.best_index_]
    columns, names = ["estimate", "se"], refit.coef_.index
    own, other = (one.estimates().loc[names, columns] for one in (fit, refit))
    assert_allclose(own, other, atol=2e-4)


def test_each_point_of_a_path_is_rotated_as_if_alone(hs):
    path = PenalizedSEM(PENALIZED, penalty="lasso", lam=np.geomspace(0.2, 0.01, 30)).fit(hs)
    for at in 10, 29:
        alone = PenalizedSEM(PENALIZED, penalty="lasso", lam=path.path_["lam"][at]).fit(hs)
        assert_allclose(path.coef_path_.iloc[at], alone.coef_, atol=2e-4)
    assert pickle.loads(pickle.dumps(path)).estimates().equals(path.estimates())


@pytest.mark.parametrize("missing", [False, True])
def test_draws_keep_the_fits_order_and_signs(missing):
    # The sums of the loadings are near zero, and those of their squares near each other.
    X = simulated(np.kron(np.eye(2), [[0.7], [-0.7], [0.7], [-0.7]]))
    X.loc[: 10 * missing - 1, "x1"] = np.nan
    text = TWO + " + x7 + x8"
    fit = PenalizedSEM(Model(text, rotation_args={"order_lv_by": "sumofsquares"})).fit(X)
    draws = fit.bootstrap(20, random_state=0).draws.filter(like="<-f")
    assert (draws - fit.coef_[draws.columns]).abs().max().max() < 0.25
    assert_allclose(fit.validate(X[:250]).loadings_, fit.loadings_, atol=0.25)


def test_a_target_may_be_labelled_or_given_by_block_or_group(hs):
    def fit(target):
        model = Model(TWO, rotation="target", rotation_args={"target": target})
        assert model == pickle.loads(pickle.dumps(model))
        return PenalizedSEM(model, **SCHOOLS).fit(hs).loadings_.to_numpy()

    plain, labelled = fit(PATTERN), pd.DataFrame(PATTERN, SIX, ["f1", "f2"]).iloc[::-1, ::-1]
    for target in labelled, {"e": PATTERN}, {"e": labelled}, [labelled, labelled]:
        assert_allclose(fit(target), plain)
    assert_allclose(fit([PATTERN, 1 - PATTERN]), np.r_[plain[:6], plain[6:, ::-1]], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rotation": "promax"}, "rotation must be one of"),
        ({"rotation_args": 3}, "must be a dict"),
        ({"rotation_args": {"cf_gamma": 1}}, "With rotation='geomin', a key"),
        ({"rotation_args": {"geomin.epsilon": 0}}, "above 0"),
        ({"rotation_args": {"rstarts": 1.5}}, "whole number"),
        ({"rotation": "pst", "rotation_args": {"target": [["a"]]}}, "Each cell"),
        ({"rotation": "pst", "rotation_args": {"target": PATTERN.T}}, "must have the 6 rows"),
        ({"rotation": "pst", "rotation_args": {"target": {"d": PATTERN}}}, "must have the 6 rows"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(OptionError, match=message):
        Model(TWO, **options).table()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Model(TWO + "; f1 ~ f2"), "no path such as 'f1<-f2'"),
        (Model(TWO + "; f1 ~ x9"), "'x9' is joined to 'f1' but not in the same way to 'f2'"),
        (Model(TWO + "; f1 + f2 ~ pen()*x9"), "changes 'f1<-x9', 'f2<-x9', so a penalty"),
        (Model(TWO + "; x9 ~ a*f1 + a*f2"), "changes 'x9<-f2', which the model"),
        (Model(TWO + "; x9 ~ a*f1 + f2; a > 0"), "changes 'x9<-f1', which the model"),
        (Model(TWO + "; f1 ~~ NA*f1"), r"have \(residual\) variances of 1"),
        (Model(TWO, rotation="bigeomin"), "needs a general factor and two others"),
        (Model(TWO[:-20]), "needs more items than factors"),
        (Model(THREE + '; efa("h")*g =~ f1 + f2 + f3'), "cannot be nested"),
    ],
)
def test_what_a_rotation_would_change_is_refused(hs, model, message):
    with pytest.raises(ModelError, match=message):
        PenalizedSEM(model).fit(hs)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, '# rotation = "geomin"'),
        ({"group_equal": "loadings"}, "f1 ~~ c(1, NA)*f1"),
        ({"group_equal": "loadings", "rotation": "quartimax"}, "f1 ~~ c(0, NA)*f2"),
        (
            {"rotation": "target", "rotation_args": {"target": PATTERN, "std_ov": False}},
            'list("target.strict", std_ov = FALSE, target = matrix(c(NA, NA, NA, 0, 0, 0, 0,',
        ),
    ],
)
def test_the_export_is_the_same_model(hs, options, said):
    fit = PenalizedSEM(Model(TWO + "; f1 + f2 ~ x9", **options), **SCHOOLS).fit(hs)
    text = fit.selected_model().to_lavaan()
    assert said in text
    assert "f1 ~~ f2" not in text.replace("NA*", "")  # lavaan would lose a df
    again = Model(text, **{key: one for key, one in options.items() if key != "group_equal"})
    assert_allclose(PenalizedSEM(again, **SCHOOLS).fit(hs).loadings_, fit.loadings_, atol=1e-4)
    assert options.get("rotation", "geomin") + ", o" in str(fit.summary(sections="overview"))


def test_group_blocks_are_rotated_one_by_one(hs):
    blocks = f"group: 1\n{TWO}\ngroup: 2\n{TWO}; x1 ~~ x4"
    both = PenalizedSEM(blocks, **SCHOOLS).fit(hs).loadings_.loc["Pasteur"]
    assert_allclose(both, PenalizedSEM(TWO).fit(hs.query("school == 'Pasteur'")).loadings_, 0, 1e-4)
    with pytest.raises(ModelError, match="the same efa"):
        PenalizedSEM(f"group: 1\n{TWO}\ngroup: 2\n{THREE}", **SCHOOLS).fit(hs)
