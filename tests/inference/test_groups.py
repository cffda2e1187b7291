"""Inference that keeps the groups' blocks apart agrees with that on dense matrices."""

import warnings

import numpy as np
import pandas as pd
import pytest
from common import make_groups
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM, compare
from skpsem._limits import LIMITS
from skpsem.exceptions import OptionError
from skpsem.inference._identification import Subspace
from skpsem.inference.blocks import _groups
from skpsem.inference.blocks._low_rank import SparsePlusLowRank, inner, quadratic_forms
from skpsem.inference.blocks._subspace import BlockSubspace

TEXT = "f =~ y1 + y2 + y3 + y4 + y5"
MIMIC = "f =~ y1 + y2 + y3 + y4; f ~ y5"
ITEMS = ["y1", "y2", "y3", "y4", "y5"]
OTHERS = [f"g{number:02}" for number in range(1, 5)]
SCALAR, THRESHOLDS = ["loadings", "intercepts"], ["loadings", "thresholds"]
LABELLED = f"{TEXT}; y1 ~~ c(a, b, c, d, e) * y1"
INCREMENTS = {
    "model": Model(TEXT)
    .penalize(block=["y<-f", "y<-1"], group=OTHERS, heterogeneity=True)
    .free(block="f<-1", group=OTHERS),
    "reference_group": "g00",
    "lam": 0.02,
}
CASES = {
    "equal": {"model": Model(TEXT, group_equal=SCALAR)},
    "no border": {"model": Model(TEXT)},
    "increments": INCREMENTS | {"penalty": "lasso"},
    "ridge": INCREMENTS | {"penalty": "elastic_net", "delta": 0.5},
    "fiml": {"model": Model(TEXT, group_equal=SCALAR), "missing": "fiml"},
    "two stages": {"model": Model(TEXT, group_equal=SCALAR), "missing": "two_stage"},
    "ordinal": {"model": Model(TEXT, group_equal=THRESHOLDS), "ordered": ITEMS},
    "covariate": {"model": Model(MIMIC, group_equal=SCALAR)},
    "far covariate": {"model": Model(MIMIC, group_equal=SCALAR)},
    "constraints": {
        "model": Model(f"{LABELLED}; a + b == 2 * c; e > 2; gap := d - a", group_equal=SCALAR)
    },
    "flat blocks": {"model": Model("f =~ NA*y1 + y2 + y3 + y4 + y5")},
    "flat border": {"model": Model("f =~ NA*y1 + y2 + y3 + y4 + y5", group_equal=["loadings"])},
    "absent column": {"model": Model(TEXT, group_equal=["loadings"]), "missing": "fiml"},
}
STANDARDIZED = "increments", "constraints", "ordinal"
FURTHER = {
    "increments": [
        lambda sem: sem.estimates(se="expected", inference="polyhedral"),
        lambda sem: sem.estimates(inference="decorrelated"),
        lambda sem: sem.residuals("standardized"),
        lambda sem: sem.inspect("jacobian"),
    ],
    "ridge": [lambda sem: sem.estimates(debias=True), PenalizedSEM.modification_indices],
    "ordinal": [lambda sem: sem.inspect("observed_information")],
    "covariate": [lambda sem: sem.effects(), lambda sem: sem.inspect("coef_acov")],
    "equal": [lambda sem: sem.inspect("score_acov"), PenalizedSEM.modification_indices],
}


def fit(case, **changes):
    X, options = make_groups(5, 120), CASES[case] | changes
    if "ordered" in options:
        X[ITEMS] = np.digitize(X[ITEMS], [-0.3, 0.8])
    if "missing" in options:
        X[ITEMS] = X[ITEMS].mask(np.random.default_rng(0).random((len(X), 5)) < 0.05)
    if case == "absent column":
        X.loc[X["group"] == "g03", "y5"] = np.nan
    if case == "far covariate":
        X["y5"] += 200
    return PenalizedSEM(group="group", **options).fit(X)


def by_both_routes(monkeypatch, report):
    """Check that the figures and the warnings agree."""
    found, made, init = [], [], BlockSubspace.__init__
    monkeypatch.setattr(BlockSubspace, "__init__", lambda *args: made.append(init(*args)))
    monkeypatch.setattr(_groups, "blocks_pay", lambda owner: True)
    for fewest in np.inf, 0:
        assert not made
        monkeypatch.setattr(_groups, "FEWEST_PARAMETERS", fewest)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            tables = [pd.DataFrame(table).select_dtypes("number") for table in report()]
        found.append((tables, [str(warning.message) for warning in heard]))
    assert made
    assert found[0][1] == found[1][1]
    for dense, blocks in zip(found[0][0], found[1][0], strict=True):
        assert dense.size
        pd.testing.assert_frame_equal(blocks, dense, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_reports_do_not_depend_on_the_route(case, monkeypatch):
    def report():
        sem = fit(case)
        return [
            sem.path_,
            sem.estimates(se="sandwich", standardized_se=case in STANDARDIZED, totals=True),
            sem.fit_measures(),
            *(more(sem) for more in FURTHER.get(case, ())),
        ]

    by_both_routes(monkeypatch, report)


@pytest.mark.parametrize("case", ["equal", "ordinal"])
@pytest.mark.parametrize("equal", [[], ["loadings"]])
def test_scaled_differences_do_not_depend_on_the_route(case, equal, monkeypatch):
    fits = fit(case, model=Model(TEXT, group_equal=equal)), fit(case)
    by_both_routes(monkeypatch, lambda: [compare(*fits, test="scaled_shifted")])


@pytest.mark.parametrize("seed", range(4))
def test_a_singular_arrow_under_restrictions_has_the_dense_inverse(seed):
    random = np.random.default_rng(seed)
    owner = random.permutation(np.repeat(np.arange(6), [3, 4, 2, 5, 4, 4]))
    fisher, other = np.zeros((2, len(owner), len(owner)))
    for block in range(1, 6):
        drawn = np.isin(owner, (0, block))
        # Blocks 3 to 5 have too few moments, and the border is flat with them in one direction.
        jacobian = random.normal(size=(8 if block < 3 else 3, len(owner))) * drawn
        fisher += jacobian.T @ jacobian
        other += np.diag(drawn * random.uniform(0, 1, len(owner)))
    restrictions = random.normal(size=(3, len(owner)))
    restrictions *= [owner == 3, np.isin(owner, (1, 4)), owner == 0]
    restrictions = np.vstack([restrictions, restrictions[1]])
    unit = random.uniform(0.5, 2, len(owner))
    dense = Subspace(fisher, unit, restrictions)
    blocks = BlockSubspace(SparsePlusLowRank(fisher), unit, restrictions, owner)
    assert blocks.n_flat == dense.n_flat > 0
    assert (blocks.is_undetermined == dense.is_undetermined).all()
    for matrix in fisher, fisher + other:
        inverse = blocks.invert(SparsePlusLowRank(matrix))[0]
        assert_allclose(np.asarray(inverse), dense.invert(matrix)[0], rtol=1e-6, atol=1e-8)


def test_sparse_plus_low_rank_has_the_algebra_of_its_array():
    random = np.random.default_rng(0)
    a, b = (
        SparsePlusLowRank(np.triu(random.normal(size=(6, 6))), *random.normal(size=(2, 6, 2)))
        for _ in range(2)
    )
    x, y, rows, at = np.asarray(a), np.asarray(b), random.normal(size=(3, 6)), np.array([4, 0, 4])
    assert_allclose(np.asarray((2 * a - b.T) @ a / 3), (2 * x - y.T) @ x / 3)
    assert_allclose(rows @ a, rows @ x)
    assert_allclose(y - a, y - x)
    assert_allclose(a.diagonal(), x.diagonal())
    assert_allclose(inner(a, b), np.vdot(x, y))
    assert_allclose(quadratic_forms(rows, a), np.diag(rows @ x @ rows.T))
    for index in (at, at[::-1] + 1), np.ix_(at, at[:2]), (slice(None), x[0] > 0):
        assert_allclose(a[index], x[index])


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
def test_many_groups_write_out_no_matrix_over_all_parameters(monkeypatch):
    monkeypatch.setattr(SparsePlusLowRank, "__array__", lambda *_, **__: pytest.fail("Written out"))
    monkeypatch.setattr(Subspace, "__init__", lambda *_: pytest.fail("Dense"))
    sem = PenalizedSEM(**CASES["equal"], group="group").fit(make_groups(36, 60))
    assert "g35" in str(sem.summary())


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
def test_a_full_matrix_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setitem(LIMITS, "parameters of many groups in a full matrix", 200)
    sem = PenalizedSEM(**CASES["equal"], group="group").fit(make_groups(36, 60))
    with pytest.raises(OptionError, match="need no such matrix"):
        sem.inspect("coef_acov")
    assert sem.estimates()["se"].notna().all()
