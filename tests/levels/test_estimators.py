"""Two-level fits as a user meets them: what must not matter, and what each method gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import PENALTIES
from levels.cases import MIMIC, levels
from levels.data import ITEMS, TWO_FACTORS, load
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV, GroupKFold

from skpsem import PenalizedSEM, SemiConfirmatoryFA, SEMRegressor
from skpsem.datasets import make_sem
from skpsem.exceptions import OptionError

X = load("schools")
CANDIDATES = TWO_FACTORS.replace("y3;", "y3 + pen()*y5 + pen()*y6;")
PLANTED = ["y6<-f@within", "y5<-f@between"]


def population(cross_loading):
    residuals = "; ".join(f"{item} ~~ 0.4*{item}" for item in ITEMS)
    return (
        f"f =~ 0.8*y1 + 0.8*y2 + 0.8*y3 + 0.5*{cross_loading}; g =~ 0.8*y4 + 0.8*y5 + 0.8*y6\n"
        f"f ~~ 0.3*g; {residuals}"
    )


CROSSED = make_sem(
    levels(population("y6"), population("y5")), 1200, cluster_size=[4, 8], random_state=0
).rename(columns={"cluster": "school"})


def fit(model=MIMIC, X=X, weight=None, **options):
    options = {"cluster": "school", "n_lams": 10, "n_deltas": 2} | options
    return PenalizedSEM(model, **options).fit(X, sample_weight=weight)


def assert_same(one, other):
    table = one.estimates()[["estimate", "se"]]
    assert_allclose(other.estimates().loc[table.index, table.columns], table, 1e-4, 1e-5)
    assert_allclose(other.fit_measures(), one.fit_measures(), 1e-4, 1e-5)


def selected(sem):
    coef = sem.coef_.filter(regex="y[56]<-f")
    return list(coef.index[coef != 0])


@pytest.mark.parametrize("data", ["schools", "gaps_in_covariates"])
@pytest.mark.parametrize(
    "relabel", [lambda s: "no. " + s.astype(str), lambda s: pd.to_datetime(-s, unit="D")]
)
def test_order_of_rows_and_type_of_labels_do_not_matter(data, relabel):
    rows = load(data)
    shuffled = rows.assign(school=relabel(rows["school"])).sample(frac=1, random_state=0)
    one, other = fit(X=rows), fit(X=shuffled)
    assert_same(one, other)
    assert_allclose(other.transform(shuffled), one.transform(rows)[shuffled.index], atol=1e-5)


def test_units_and_origins_do_not_matter():
    moved = X.assign(x=X["x"] + 2020, w=X["w"] * 1e4, y2=X["y2"] / 1000 + 50)
    one, other = fit(), fit(X=moved)
    z = one.estimates().query("rhs != '1'")["z"]
    assert_allclose(other.estimates()["z"][z.index], z, 1e-3)
    names = ["chisq", "chisq_scaled", "cfi", "srmr_within", "srmr_between"]
    assert_allclose(other.fit_measures()[names], one.fit_measures()[names], 1e-3)


def test_a_frequency_repeats_a_row_within_its_cluster():
    counts = np.arange(len(X)) % 3 + 1
    assert_same(fit(weight=counts), fit(X=X.loc[X.index.repeat(counts)]))


def test_a_survey_weight_repeats_a_cluster():
    is_double = X["school"] % 2 == 0
    weighted = fit(X=X.assign(weight=1 + is_double), sampling_weight="weight")
    repeated = pd.concat([X, X[is_double].assign(school=lambda rows: -1 - rows["school"])])
    assert_allclose(weighted.coef_, fit(X=repeated).coef_, atol=1e-4)


def test_order_of_groups_does_not_matter():
    rows = load("many")
    assert_same(fit(X=rows, group="sector"), fit(X=rows, group="sector", group_order=["b", "a"]))


@pytest.mark.parametrize("store_data", [True, False])
def test_a_pickle_with_gaps_reports_the_same(store_data):
    sem = fit(X=load("gaps"), store_data=store_data)
    assert_same(sem, pickle.loads(pickle.dumps(sem)))


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
@pytest.mark.parametrize("penalty", [name for name in PENALTIES if name != "none"])
def test_every_penalty_finds_each_cross_loading_at_its_level(penalty):
    coef = fit(CANDIDATES, CROSSED, penalty=penalty).coef_.filter(regex="y[56]<-f")
    assert list(coef.index[coef.abs() > 0.25]) == PLANTED


@pytest.mark.parametrize("options", [{"selector": "fdr"}, {"selector": "rbic"}, {"refine": True}])
def test_selectors_find_them_alone(options):
    assert selected(fit(CANDIDATES, CROSSED, **options)) == PLANTED


def test_the_selected_model_is_refitted_without_its_penalty():
    sem = fit(CANDIDATES, CROSSED)
    stated = fit(
        levels(*(f"f =~ y1 + y2 + y3 + {y}; g =~ y4 + y5 + y6" for y in ("y6", "y5"))), CROSSED
    )
    assert_same(stated, sem.validate(CROSSED))
    assert_same(stated, fit(sem.selected_model(), CROSSED))


def test_bic_charges_a_parameter_between_by_the_clusters():
    path = fit(CANDIDATES, CROSSED).path_
    within = path["df"] - path["df_between"]
    credit = within * np.log(1200) + path["df_between"] * np.log(200)
    assert path["df_between"].nunique() > 1
    assert_allclose(path["bic"], path["loss"] - credit / 1200)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
def test_a_grid_search_over_whole_clusters_rejects_too_much_penalty():
    lasso = PenalizedSEM(CANDIDATES, penalty="lasso", cluster="school")
    search = GridSearchCV(lasso, {"lam": [0.5, 0.01]}, cv=GroupKFold(2))
    assert search.fit(CROSSED, groups=CROSSED["school"]).best_params_ == {"lam": 0.01}


def test_the_rows_share_their_clusters_normal_density():
    sem, rows = fit(levels("y1 ~~ y1", "y1 ~~ y1")), X[X["school"] == 1]
    coef = sem.coef_
    cov = coef["y1<->y1@between"] + coef["y1<->y1@within"] * np.eye(len(rows))
    density = stats.multivariate_normal.logpdf(rows["y1"] - coef["y1<-1@between"], cov=cov)
    assert_allclose(sem.score_samples(rows), density / len(rows))
    assert sem.score(X) == pytest.approx(sem.fit_measures()["logl"] / len(X))


def test_a_new_cluster_gets_named_scores_at_both_levels():
    sem, rows = fit(CANDIDATES, CROSSED).set_output(transform="pandas"), CROSSED[4:12]
    scores = sem.transform(rows.assign(school="new"))
    assert list(scores) == ["f@within", "g@within", "f@between", "g@between"]
    assert scores.nunique().tolist() == [len(rows), len(rows), 1, 1]
    pd.testing.assert_frame_equal(scores, sem.transform(CROSSED).loc[rows.index])


def test_drawn_clusters_give_the_fit_back():
    sem = fit()
    drawn = sem.sample(60_000, random_state=0)
    assert set(drawn["school"].value_counts().sort_index().iloc[:-1]) == {4, 7, 12}
    assert_allclose(fit(X=drawn).coef_, sem.coef_, atol=0.05)


@pytest.mark.parametrize("options", [{}, {"kind": "parametric"}])
def test_the_bootstrap_draws_clusters(options):
    # Drawing rows would give these means less than half of their errors.
    sem = fit(levels("y1 ~~ y2", "y1 ~~ y2"), CROSSED[:600])
    names = ["y1<-1@between", "y2<-1@between"]
    errors = sem.bootstrap(60, random_state=0, **options).estimates()["se"]
    assert_allclose(errors[names], sem.estimates()["se"][names], rtol=0.25)


@pytest.mark.parametrize("options", [{}, {"selector": "fdr"}, {"orient": "majority"}])
def test_factors_without_anchors_have_one_order_at_both_levels(options):
    # The strong factor within clusters is the weak one between them.
    random, of_item = np.random.default_rng(0), np.repeat(np.eye(2), 3, axis=1)

    def part(n, strengths):
        return random.normal(size=(n, 2)) * strengths @ of_item + random.normal(0, 0.5, (n, 6))

    rows = part(1500, [1.5, 0.5]) + part(150, [0.5, 1.5]).repeat(10, axis=0)
    rows = pd.DataFrame(rows, columns=ITEMS).assign(school=np.arange(1500) // 10)
    fa = SemiConfirmatoryFA(2, levels=2, cluster="school", n_lams=10, n_deltas=2, **options)
    within, between = np.abs(fa.fit(rows).components_).argmax(axis=1)
    assert within.tolist() == between.tolist()
    assert sorted(within) == [0, 0, 0, 1, 1, 1]
    if fa.selector == "fdr":
        loadings = fa.coef_.filter(like="<-f")
        assert (fa.average().inclusion[loadings.index[loadings != 0]] > 0.5).all()


def test_the_regressor_refuses_two_levels_before_it_fits(monkeypatch):
    monkeypatch.setattr(PenalizedSEM, "fit", None)
    regressor = SEMRegressor(PenalizedSEM(TWO_FACTORS, cluster="school"))
    with pytest.raises(OptionError, match="SEMRegressor takes a model of one level"):
        regressor.fit(X.drop(columns="y1"), X["y1"])


def test_factor_analysis_selects_each_levels_own_loadings():
    fa = SemiConfirmatoryFA({"f": ITEMS[:3], "g": ITEMS[3:]}, levels=2, cluster="school")
    within, between = fa.fit(CROSSED[[*ITEMS, "school"]]).components_
    assert (within[0] != 0).tolist() == [1, 1, 1, 0, 0, 1]
    assert (between[0] != 0).tolist() == [1, 1, 1, 0, 1, 0]
    assert_allclose(fa.noise_variance_, np.full((2, 6), 0.4), atol=0.2)
