"""The rotated counterpart of a penalized factor analysis."""

import pickle

import numpy as np
import pytest
from common import ANCHORS, ITEMS, with_gaps, with_ordinal
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA

SHORT = {"n_lams": 10, "n_deltas": 2}


def congruences(fa, efa):
    own, other = fa.loadings_.to_numpy(), efa.loadings_.to_numpy()
    return (own * other).sum(axis=0) / np.sqrt((own**2).sum(axis=0) * (other**2).sum(axis=0))


def test_with_anchors_it_is_the_target_rotation(hs):
    fa = SemiConfirmatoryFA(ANCHORS, store_data=False, **SHORT).fit(hs[ITEMS])
    text = " + ".join(f'efa("e")*{name}' for name in ANCHORS) + " =~ " + " + ".join(ITEMS)
    target = {"target": np.kron(np.eye(3), np.ones((3, 1)))}
    direct = PenalizedSEM(Model(text, rotation="target", rotation_args=target)).fit(hs)
    efa, columns = fa.rotated(), ["estimate", "se"]
    for other in direct, clone(efa).fit(hs), pickle.loads(pickle.dumps(efa)):
        own, found = (one.estimates("observed")[columns] for one in (efa, other))
        assert_allclose(own.loc[found.index], found, atol=1e-4)
    assert_allclose(efa.transform(hs[ITEMS]), direct.transform(hs), atol=1e-4)


@pytest.mark.parametrize(
    ("X", "options", "rotation"),
    [
        (with_gaps()[ITEMS], {"factors": dict(reversed(ANCHORS.items()))}, "oblimin"),
        (with_gaps()[ITEMS], {"factors": ANCHORS, "missing": "fiml", "orthogonal": True}, None),
        (with_ordinal()[ITEMS], {"factors": ANCHORS, "ordered": ITEMS}, None),
        (with_ordinal()[ITEMS].to_numpy() * np.r_[-1, -1, 1, [1] * 6], {"factors": 3}, None),
        (with_ordinal()[ITEMS], {"factors": 1}, None),
    ],
)
def test_the_factors_match_in_order_and_sign(X, options, rotation):
    fa = SemiConfirmatoryFA(**options, **SHORT).fit(X)
    efa = fa.rotated(rotation)
    assert (congruences(fa, efa) > 0.9).all()
    assert efa.loadings_.columns.equals(fa.loadings_.columns)
    assert efa.path_["loss"][0] <= fa.path_["loss"][fa.best_index_] + 1e-9
    assert any(name.startswith("visual<->t") for name in efa.coef_.index) == ("ordered" in options)
    assert clone(efa).fit(X).score(X) == pytest.approx(efa.score(X))


def test_a_reversed_first_anchor_keeps_its_sign_in_each_group(hs):
    X = hs[[*ITEMS, "school"]].assign(x4=-hs["x4"])
    efa = SemiConfirmatoryFA(ANCHORS, group="school", **SHORT).fit(X).rotated()
    assert (efa.loadings_["textual"].unstack()[["x4", "x5"]] * [1, -1] > 0.5).all(axis=None)


def test_a_bifactor_rotation_finds_the_general_factor(hs):
    anchors = {"textual": ITEMS[3:6], "general": ITEMS, "speed": ITEMS[6:]}
    fa = SemiConfirmatoryFA(anchors, orthogonal=True, **SHORT).fit(hs[ITEMS])
    for rotation in None, "bigeomin":
        assert (congruences(fa, fa.rotated(rotation)) > 0.95).all()


def test_it_needs_a_fit():
    with pytest.raises(NotFittedError):
        SemiConfirmatoryFA(2).rotated()
