import numpy as np
import pandas as pd
import pytest
import sklearn
from common import CFA, ITEMS, with_gaps, with_ordinal
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skpsem import PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, DataWarning

MODEL = "visual =~ x1 + x2 + x3 + pen() * x9; textual =~ x4 + x5 + x6 + pen() * x1"
GRID = {"penalty": "lasso", "lam": [0.02, 0.1]}
COUNTS = np.arange(301) % 3 + (np.arange(301) % 5 > 0)
REPEATED = np.repeat(np.arange(301), COUNTS)
KINDS = {
    "complete": (load_holzinger_swineford, {}),
    "two stages": (with_gaps, {"auxiliary": "ageyr"}),
    "fiml": (with_gaps, {"missing": "fiml"}),
    "groups": (with_gaps, {"group": "school"}),
    "survey weights": (load_holzinger_swineford, {"sampling_weight": "ageyr"}),
    "wls": (load_holzinger_swineford, {"loss": "wls"}),
    "ordinal": (lambda: with_ordinal(["x2", "x3", "x9"]), {"ordered": ["x2", "x3", "x9"]}),
}
pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
each_kind = pytest.mark.parametrize(("data", "options"), KINDS.values(), ids=KINDS)


@each_kind
def test_a_frequency_of_two_is_the_row_twice(data, options):
    X, options = data(), GRID | options | {"selector": "rbic"}
    weighted = PenalizedSEM(MODEL, **options).fit(X, sample_weight=COUNTS)
    repeated = PenalizedSEM(MODEL, **options).fit(X.iloc[REPEATED])
    columns = ["loss", "bic", "robust_df"]
    assert_frame_equal(weighted.path_[columns], repeated.path_[columns], rtol=1e-6)
    assert_frame_equal(weighted.estimates(), repeated.estimates(), rtol=1e-5, atol=1e-7)
    assert_series_equal(weighted.fit_measures(), repeated.fit_measures(), rtol=1e-5)
    assert weighted.score(X, sample_weight=COUNTS) == pytest.approx(
        repeated.score(X.iloc[REPEATED])
    )


@each_kind
def test_a_frequency_of_two_is_the_row_twice_in_given_folds(data, options):
    X, fold, options = data(), np.arange(301) // 3 % 2, GRID | options | {"selector": "cv"}
    weighted = PenalizedSEM(MODEL, cv=PredefinedSplit(fold), **options)
    repeated = PenalizedSEM(MODEL, cv=PredefinedSplit(fold[REPEATED]), **options)
    assert_frame_equal(
        weighted.fit(X, sample_weight=COUNTS).path_.filter(like="test_score"),
        repeated.fit(X.iloc[REPEATED]).path_.filter(like="test_score"),
        rtol=1e-6,
    )


@pytest.mark.parametrize("group", [None, "school"])
def test_the_scale_of_survey_weights_is_no_matter(hs, group):
    small, large = (
        PenalizedSEM(CFA, sampling_weight="w", group=group).fit(hs.assign(w=(1 + COUNTS) * scale))
        for scale in (1e-4, 1e4)
    )
    assert_frame_equal(small.estimates(), large.estimates())
    assert_series_equal(small.fit_measures(), large.fit_measures())


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
@pytest.mark.parametrize("weight", [1e-3, 1e3])
def test_an_empty_cell_gets_half_a_row_whatever_the_survey_weights(hs, weight):
    X = hs.assign(x4=hs["x4"] > 4.5, x5=hs["x5"] > 2.5, w=weight)
    assert (pd.crosstab(X["x4"], X["x5"]) == 0).any(axis=None)
    weighted, plain = (
        PenalizedSEM("x4 ~~ x5", ordered=["x4", "x5"], sampling_weight=name).fit(X)
        for name in ("w", None)
    )
    assert_frame_equal(weighted.estimates(), plain.estimates(), rtol=1e-5)


@pytest.mark.parametrize("likelihood", ["normal", "wishart"])
def test_one_groups_survey_weights_leave_the_other_alone(hs, likelihood):
    sem = PenalizedSEM(CFA, group="school", sampling_weight="w", likelihood=likelihood, tol=1e-9)
    even, uneven = (
        sem.fit(hs.assign(w=(1 + COUNTS) * np.where(hs["school"] == "Pasteur", w, 1))).estimates()
        for w in (1, 20)
    )
    assert_frame_equal(even, uneven, rtol=1e-4)


def test_a_group_that_survey_weights_all_but_leave_out(hs):
    sem = PenalizedSEM(CFA, group="school", sampling_weight="w")
    X = hs.assign(w=np.where(hs["school"] == "Pasteur", 200, 1))
    with pytest.warns(DataWarning, match=r"Grant-White \(1.4 of 145\).*transform\('mean'\)"):
        sem.fit(X)
    X["w"] = X["w"] / X.groupby("school")["w"].transform("mean")
    assert sem.fit(X).fit_measures()["chisq"] == pytest.approx(115.851, abs=1e-3)


def test_survey_weights_with_gaps_equal_lavaan():
    X = with_gaps().assign(x7=lambda X: X["x7"].mask(X["x2"] > 7), w=1 + np.arange(301) % 3)
    table = PenalizedSEM(CFA, sampling_weight="w", missing="fiml").fit(X).estimates()
    found = table.loc[["x2<-visual", "x5<-textual", "x9<-speed"], ["estimate", "se"]]
    assert_allclose(found, [[0.518, 0.120], [1.140, 0.084], [0.881, 0.170]], atol=5e-4)


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_bad_weights(hs, bad):
    weights = np.where(hs.index == 9, bad, 1.0)
    with pytest.raises(DataError, match=r"sample_weight holds.*not negative: correct it"):
        PenalizedSEM(CFA).fit(hs, sample_weight=weights)
    with pytest.raises(DataError, match=r"sampling_weight column 'w' holds.*not negative: corr"):
        PenalizedSEM(CFA, sampling_weight="w").fit(hs.assign(w=weights))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(300), "one weight for each of the 301 rows"),
        (np.zeros(301), "Every sample_weight is zero"),
        ("ageyr", "must hold a number for each row"),
        (np.full(301, 1 / 301), "Too few rows to fit: 1 sample after weights"),
    ],
)
def test_frequencies_that_cannot_be_used(hs, weights, message):
    with pytest.raises(DataError, match=message):
        PenalizedSEM(CFA).fit(hs, sample_weight=weights)


def test_frequencies_are_routed_through_a_pipeline_in_a_search(hs):
    X, folds = hs[ITEMS], KFold(3, shuffle=True, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        sem = PenalizedSEM(MODEL, penalty="lasso")
        sem.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        pipeline = make_pipeline(FunctionTransformer(), sem).set_score_request(sample_weight=True)
        search = GridSearchCV(pipeline, {"penalizedsem__lam": GRID["lam"]}, cv=folds)
        search.fit(X, sample_weight=COUNTS)
        scores = pipeline.set_params(penalizedsem__lam=0.1).fit_transform(X, sample_weight=COUNTS)
    own = PenalizedSEM(MODEL, selector="cv", cv=folds, **GRID).fit(X, sample_weight=COUNTS)
    by_lam = own.path_.set_index("lam")["mean_test_score"][GRID["lam"]]
    assert_allclose(search.cv_results_["mean_test_score"], by_lam, rtol=1e-6)
    assert_allclose(search.best_estimator_[-1].coef_, own.coef_, atol=1e-4)
    assert_allclose(scores, own.select(lam=0.1).transform(X), atol=1e-4)
