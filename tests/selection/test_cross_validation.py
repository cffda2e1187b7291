"""Every penalty and selector, and cross-validation, on every kind of data."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from common import PENALTIES
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold, cross_val_score

from skpsem import PenalizedSEM
from skpsem.exceptions import DataError, DataWarning, OptionError

ITEMS = [*"abcdef"]
MODEL = "g =~ a + b + c + pen() * e; h =~ d + e + f + pen() * b"
CRITERIA = ["aic", "aic3", "caic", "bic", "abic", "hbic", "ebic"]
FOLDS = KFold(2, shuffle=True, random_state=0)


@cache
def rows():
    """e loads on g, and b does not load on h."""
    rng, n = np.random.default_rng(0), 1500
    loadings = 0.7 * np.repeat(np.eye(2), 3, axis=1)
    loadings[:, 4] = 0.5
    values = rng.standard_normal((n, 2)) @ loadings + 0.7 * rng.standard_normal((n, 6))
    X = pd.DataFrame(values, columns=ITEMS)
    extra = X["a"] + rng.standard_normal(n)
    return X.assign(site=rng.choice(["n", "s"], n), w=rng.uniform(0.5, 2, n), extra=extra)


def gaps():
    X = rows().copy()
    X.loc[::7, "a"] = X.loc[::5, "e"] = np.nan
    return X


def attrition():
    X = gaps()
    X.loc[X["extra"] > 2, ITEMS] = np.nan
    return X


def ordinal():
    X = gaps()
    return X.assign(**{name: pd.cut(X[name], [-9, -0.4, 0.5, 9]) for name in "bcde"})


KINDS = {
    "two stages": (attrition, {"auxiliary": "extra"}),
    "fiml": (attrition, {"missing": "fiml", "auxiliary": "extra"}),
    "groups": (rows, {"group": "site"}),
    "weights": (rows, {"sampling_weight": "w"}),
    "ordinal": (ordinal, {}),
    "all": (gaps, {"group": "site", "sampling_weight": "w", "missing": "fiml"}),
    "all, ordinal": (ordinal, {"group": "site", "sampling_weight": "w"}),
}
each_kind = pytest.mark.parametrize(("data", "options"), KINDS.values(), ids=KINDS)
pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")


def assert_finds_the_truth(sem):
    assert sem.converged_
    assert_allclose(sem.coef_.filter(like="e<-g"), 0.5 / 0.7, atol=0.25)
    assert_allclose(sem.coef_.filter(like="b<-h"), 0, atol=0.15)


@each_kind
@pytest.mark.parametrize("penalty", PENALTIES)
def test_every_penalty(data, options, penalty):
    assert_finds_the_truth(
        PenalizedSEM(MODEL, penalty=penalty, n_lams=6, n_deltas=2, **options).fit(data())
    )


@each_kind
def test_every_selector(data, options):
    sem = PenalizedSEM(MODEL, selector="rbic", n_lams=5, n_deltas=2, **options).fit(data())
    for selector in [*CRITERIA, *(f"r{name}" for name in CRITERIA)]:
        chosen = sem.select(selector)
        assert chosen.path_[selector][chosen.best_index_] < sem.path_[selector].min() + 1e-8
        assert_finds_the_truth(chosen)


@each_kind
def test_cross_validation_equals_a_grid_search(data, options):
    X, lams = data(), [0.02, 0.002]
    sem = PenalizedSEM(MODEL, penalty="lasso", **options)
    search = GridSearchCV(sem, {"lam": lams}, cv=FOLDS, refit=False, error_score="raise").fit(X)
    path = sem.set_params(lam=lams, selector="cv", cv=FOLDS).fit(X).path_.set_index("lam")
    for column in "split0_test_score", "split1_test_score":
        assert_allclose(path.loc[lams, column], search.cv_results_[column], rtol=1e-6)
    assert sem.lam_ == search.best_params_["lam"]


@each_kind
@pytest.mark.parametrize("penalty", ["mcp", "adaptive_lasso", "forward"])
def test_cross_validation_with_its_own_folds(data, options, penalty):
    sem = PenalizedSEM(MODEL, penalty=penalty, selector="cv", cv=2, n_lams=3, n_deltas=2, **options)
    assert_finds_the_truth(sem.fit(data()))


def test_dropped_rows_leave_the_given_folds():
    X, options = gaps(), {"penalty": "lasso", "lam": [0.1, 0.01], "selector": "cv"}
    X.loc[::9, ITEMS] = np.nan
    with pytest.warns(DataWarning, match="Dropped"):
        sem = PenalizedSEM(MODEL, cv=FOLDS, **options).fit(X)
    kept = X.dropna(subset=ITEMS, how="all")
    folds = [[np.flatnonzero(kept.index.isin(at)) for at in fold] for fold in FOLDS.split(X)]
    plain = PenalizedSEM(MODEL, cv=folds, **options).fit(kept)
    assert_allclose(sem.path_["mean_test_score"], plain.path_["mean_test_score"])


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("cv", [2, FOLDS])
@pytest.mark.parametrize("data", [gaps, ordinal])
@pytest.mark.parametrize("options", [{}, {"group": "site", "sampling_weight": "w"}])
def test_listwise_folds_score_the_incomplete_rows_too(data, options, cv):
    X, sem = data(), PenalizedSEM(MODEL, penalty="lasso", lam=0.02, missing="listwise", **options)
    folds = FOLDS
    if cv == 2 and options:
        folds = list(StratifiedKFold(2, shuffle=True, random_state=0).split(X, X["site"]))
    scores = cross_val_score(sem, X, cv=folds, error_score="raise")
    path = sem.set_params(selector="cv", cv=cv).fit(X).path_
    assert_allclose(path.filter(like="split").iloc[0], scores, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_category_of_deleted_rows_alone_is_scored_as_a_gap():
    X = ordinal().assign(b=lambda X: X["b"].cat.codes.astype(float))
    sem = PenalizedSEM(
        MODEL, ordered=[*"bcde"], lam=0.02, delta=3, missing="listwise", selector="cv", cv=FOLDS
    )
    odd, empty = (
        sem.fit(X.assign(b=X["b"].mask(X.index % 35 == 0, value))).path_["mean_test_score"]
        for value in (-1, np.nan)
    )
    assert_allclose(odd, empty)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_folds_that_cannot_be_used():
    X, sem = rows()[:200], PenalizedSEM(MODEL, lam=0.1, delta=3, selector="cv", group="site")
    with pytest.raises(DataError, match=r"cv=150 needs as many rows.*smallest group"):
        sem.set_params(cv=150).fit(X)
    with pytest.raises(DataError, match=r"training rows of fold 0.*group 'n'"):
        sem.set_params(cv=KFold(2)).fit(X.assign(site=np.repeat(["n", "s"], 100)))
    with pytest.raises(OptionError, match="cv cannot split these rows"):
        sem.set_params(cv=[([0, 1], [999])]).fit(X)
