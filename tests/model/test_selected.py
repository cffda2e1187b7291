"""A selected model has exactly the structure of the point that it was taken from."""

import pickle

import pytest
from common import ANCHORS, CFA, ITEMS, SEMI_CONFIRMATORY, with_ordinal

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.exceptions import ModelError

POINT = {"penalty": "lasso", "lam": 0.06}
GROUPS = {"group": "school", "group_order": ["Pasteur", "Grant-White"]}
REFERENCE = GROUPS | {"reference_group": "Grant-White"}
SHARED = CFA + "visual =~ pen()*u*x6 + pen()*u*x9; x4 ~~ pen()*v*x2 + pen()*v*x9 + pen()*x3"
TIED = SHARED.replace("*u*", "*c(u, u)*").replace("*v*", "*c(v, v)*")


def structure(fit):
    """The sets of rows that are one estimated parameter, and the nonzero fixed values."""
    table, active = fit._fit.table, fit._fit.active
    sets = {}
    for name, index in zip(table.names, table.index, strict=True):
        if index >= 0 and active[index]:
            sets.setdefault(index, set()).add(name)
    rows = zip(table.names, table.status, table.value, strict=True)
    return {*map(frozenset, sets.values())}, {n: v for n, status, v in rows if not status and v}


def check_refits(fit, X, **options):
    is_kept = fit._fit.active[fit._fit.table.is_penalized]
    assert 0 < is_kept.sum() < len(is_kept)
    selected = pickle.loads(pickle.dumps(fit.selected_model()))
    assert "penalized" not in set(selected.table()["status"])
    for refit in PenalizedSEM(selected, penalty="none", **options).fit(X), fit.validate(X):
        assert structure(refit) == structure(fit)
        assert refit.path_["df"].item() == fit.path_["df"].iloc[fit.best_index_]
        assert refit.path_["loss"].item() < fit.path_["loss"].iloc[fit.best_index_]


def cross_loadings(**options):
    return Model(CFA, **options).penalize(left=["x7", "x8", "x9", "x6"], right="visual")


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SEMI_CONFIRMATORY, {}),
        (SHARED, {}),
        (TIED, GROUPS),
        (TIED, REFERENCE),
        (Model(CFA, defaults="lslx").penalize(block="y<-f", status="fixed"), {}),
        (Model(CFA).penalize(among=ITEMS), {}),
        (cross_loadings(), GROUPS),
        (cross_loadings(), REFERENCE),
        (cross_loadings(group_equal=["loadings", "intercepts"]), GROUPS),
        (cross_loadings(group_equal="loadings", group_partial="x9<-visual"), GROUPS),
        (cross_loadings(group_equal="loadings"), REFERENCE),
        (
            Model(CFA, group_equal=["loadings", "intercepts"]).penalize(
                block="y<-1", heterogeneity=True
            ),
            REFERENCE,
        ),
    ],
)
def test_refit_has_the_selected_structure(hs, model, options):
    check_refits(PenalizedSEM(model, **POINT, **options).fit(hs), hs, **options)


def test_with_ordinal_columns():
    X = with_ordinal(["x1", "x9"])
    options = {"ordered": ["x1", "x9"]}
    check_refits(PenalizedSEM(cross_loadings(), **POINT, **options).fit(X), X, **options)


@pytest.mark.parametrize("grouped", [False, True])
def test_with_odd_names(hs, grouped):
    names = ["a<-b", "a", "b/u", "b", "1", "t1", "c ~ d | e", "a<->b", "f−1"]
    renamed = dict(zip(ITEMS, names, strict=True))
    X, options = hs[ITEMS].rename(columns=renamed), {}
    if grouped:
        X["g"], options = hs["school"].map({"Pasteur": "u", "Grant-White": "u/v"}), {"group": "g"}
    anchors = {f"{f}/u": [renamed[x] for x in items] for f, items in reversed(ANCHORS.items())}
    fa = SemiConfirmatoryFA(anchors, residual_covariances="penalized", **options)
    check_refits(fa.set_params(penalty="lasso", lam=0.1).fit(X), X, **options)


def test_a_path_from_a_column_named_1_is_not_its_intercept(hs):
    X = hs.rename(columns={"x1": "1"})
    fit = PenalizedSEM("`1` + x8 ~> x7", penalty="lasso", lam=0.2).fit(X)
    rows = fit.selected_model().table().query("lhs == 'x7' and rhs == '1'")
    assert dict(zip(rows.block, rows.status, strict=True)) == {"y<-y": "fixed", "y<-1": "free"}


@pytest.mark.parametrize("options", [{}, GROUPS, GROUPS | {"reference_group": "Pasteur"}])
def test_selected_increments_are_not_read_under_other_groups(hs, options):
    selected = PenalizedSEM(cross_loadings(), **POINT, **REFERENCE).fit(hs).selected_model()
    with pytest.raises(ModelError, match="reference_group='Grant-White'"):
        PenalizedSEM(selected, penalty="none", **options).fit(hs)


def test_a_model_selected_without_groups_serves_each_group(hs):
    selected = PenalizedSEM(cross_loadings(), **POINT).fit(hs).selected_model()
    statuses = selected.table(groups=["A", "B"])["status"].tolist()
    assert statuses == selected.table()["status"].tolist() * 2
