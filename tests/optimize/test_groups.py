"""The solver that eliminates the groups one by one agrees with the one that does not."""

import numpy as np
import pytest
from common import make_groups
from numpy.testing import assert_allclose, assert_array_equal

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import ModelWarning
from skpsem.methods._groups import blocks_pay, owners
from skpsem.optimize._problem import Problem
from skpsem.optimize.solvers import _registry
from skpsem.optimize.starts import _means
from skpsem.optimize.starts._default import find_start

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
TEXT = "f =~ y1 + y2 + y3 + y4 + y5"
ITEMS = ["y1", "y2", "y3", "y4", "y5"]
GROUPS = [f"g{number:02}" for number in range(9)]


def increments(text=TEXT, reference="g00", **penalty):
    others = [group for group in GROUPS if group != reference]
    model = Model(text).free(block="f<-1", group=others)
    model = model.penalize(block=["y<-f", "y<-1"], group=others, heterogeneity=True, **penalty)
    return {"model": model, "reference_group": reference}


def escaping(text="f =~ NA*y1 + y2 + y3 + y4 + y5"):
    """Only one group scales the factor, so a guard over all groups binds."""
    model = Model(text).fix("f<->f/g00", value=1).penalize(block="y<-f", heterogeneity=True)
    return {"model": model, "reference_group": "g00", "penalty": "lasso"}


EQUAL = {"model": Model(TEXT, group_equal=["loadings", "intercepts"])}
TIED = f"{TEXT}; y1 ~~ c({', '.join('abcdefghi')}) * y1; a + b == 2 * c"
CASES = {
    "mcp": increments(),
    "late reference": increments(reference="g04"),
    "scad": increments() | {"penalty": "scad"},
    "ridge": increments() | {"penalty": "elastic_net"},
    "target": increments(target=0.1) | {"penalty": "lasso"},
    "scoring": increments() | {"penalty": "lasso", "solver": "fisher"},
    "least squares": increments() | {"penalty": "lasso", "loss": "gls"},
    "guard": escaping(),
    "bounded border": {
        "model": Model("f =~ y1 + a*y2 + y3 + y4 + y5; a > 1.3", group_equal=["loadings"])
    },
    "no border": {"model": Model(TEXT)},
    "equal": EQUAL,
    "gaps": EQUAL | {"missing": "fiml"},
    "ordinal": {"model": Model(TEXT, group_equal=["loadings", "thresholds"]), "ordered": ITEMS},
    "constraint": {"model": Model(TIED, group_equal=["loadings"])},
}


def fit(options):
    X = make_groups(len(GROUPS))
    if "ordered" in options:
        X[ITEMS] = np.digitize(X[ITEMS], [-0.3, 0.8])
    if "missing" in options:
        X[ITEMS] = X[ITEMS].mask(np.random.default_rng(0).random((len(X), 5)) < 0.1)
    return PenalizedSEM(group="group", n_lams=8, **options).fit(X)


@pytest.fixture
def arrows(monkeypatch):
    found, find = [], _registry.find_arrow
    monkeypatch.setattr(
        _registry, "find_arrow", lambda *args: found.append(find(*args)) or found[-1]
    )
    return found


@pytest.mark.parametrize("case", CASES)
def test_blocks_take_the_steps_of_the_dense_solver(case, arrows, monkeypatch):
    blocks = fit(CASES[case])
    assert arrows[-1] is not None
    monkeypatch.setattr(_registry, "find_arrow", lambda *args: None)
    dense = fit(CASES[case])
    assert blocks.path_["converged"].all()
    assert_allclose(blocks.coef_path_, dense.coef_path_, atol=1e-7)
    assert_array_equal(blocks.path_["n_iter"], dense.path_["n_iter"])


@pytest.mark.parametrize(
    "case", ["ridge", "target", "guard", "bounded border", "ordinal", "constraint"]
)
def test_blocks_that_settle_alone_reach_the_same_minimum(case, monkeypatch):
    together = fit(CASES[case])
    monkeypatch.setattr(_registry, "_DENSE", 40)
    alone = fit(CASES[case])
    assert alone.path_["converged"].all()
    assert_allclose(alone.path_["objective"], together.path_["objective"], atol=1e-7)
    assert alone.n_iter_ <= 1.2 * together.n_iter_


def test_blocks_that_settle_alone_do_as_well_under_mcp(monkeypatch):
    together = fit(CASES["mcp"])
    monkeypatch.setattr(_registry, "_DENSE", 40)
    alone = fit(CASES["mcp"])
    assert alone.path_["converged"].all()
    assert alone.path_["objective"].sum() < 1.001 * together.path_["objective"].sum()
    assert_allclose(alone.coef_, together.coef_, atol=1e-4)


def test_the_guard_over_all_groups_binds(arrows):
    with pytest.warns(ModelWarning, match="escaped by rescaling"):
        fit(CASES["guard"])
    assert arrows[-1].spanning


def test_an_entry_has_an_owner_only_if_one_group_draws_on_it():
    owner = owners([np.array([0, 1]), np.array([0, 2, 3]), np.array([], dtype=int)], np.full(5, 2))
    assert owner.tolist() == [0, 1, 2, 2, 3]
    assert not blocks_pay(np.repeat(np.arange(3), 5))
    assert blocks_pay(np.repeat(np.arange(10), 5))


@pytest.mark.parametrize("text", [TEXT, f"{TEXT}; f ~ NA*1"], ids=["identified", "no origin"])
def test_the_sparse_start_of_the_means_is_the_dense_one(text, monkeypatch):
    fitted = fit({"model": Model(text, group_equal=["loadings", "intercepts"])})._fit
    problem = Problem(fitted.table, fitted.sample, fitted.method)
    dense = find_start(problem).theta
    monkeypatch.setattr(_means, "_MOST_DENSE", 0)
    assert_allclose(find_start(problem).theta, dense, atol=1e-9)
