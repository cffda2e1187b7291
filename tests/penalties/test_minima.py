"""Under log_sum and capped_l1, the search reaches a minimum that is no higher than lessSEM's."""

from itertools import combinations, product

import numpy as np
import pytest
from common import ANCHORS, CFA, ITEMS

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford, load_political_democracy

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")

CROSS = [f"{item}<-{factor}" for factor in ANCHORS for item in ITEMS if item not in ANCHORS[factor]]
RESIDUAL = [f"{a}<->{b}" for a, b in combinations(ITEMS, 2)]
# The objectives that benchmarks/penalties.py found for lessSEM, by lam.
RECORDED = [
    (CROSS, "log_sum", 0.1, {0.05: 0.2494057, 0.02: 0.1947014, 0.005: 0.1134469}),
    (CROSS, "capped_l1", 0.05, {0.4: 0.1931197, 0.05: 0.0970433, 0.02: 0.0850938}),
    (RESIDUAL, "log_sum", 0.1, {0.02: 0.1580396, 0.01: 0.0932551}),
    (RESIDUAL, "capped_l1", 0.05, {0.4: 0.1731534, 0.2: 0.1071341}),
    (RESIDUAL, "capped_l1", 0.02, {0.5: 0.1687008}),
]


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")
@pytest.mark.parametrize(("names", "penalty", "delta", "theirs"), RECORDED)
def test_no_objective_is_above_that_of_lesssem(names, penalty, delta, theirs):
    model, X = Model(CFA, std_lv=True).penalize(*names), load_holzinger_swineford()
    for lams in list(theirs), *([lam] for lam in theirs):
        path = PenalizedSEM(model, penalty=penalty, lam=lams, delta=delta).fit(X).path_
        assert path["converged"].all()
        assert (path["objective"] < path["lam"].map(theirs) + 1e-6).all()


@pytest.mark.parametrize("lam", [5, 20, 100])
def test_a_tight_cap_finds_the_best_subset_of_a_regression(lam):
    X, delta = load_political_democracy(), 0.002
    causes = ["x1", "x2", "x3", "y1", "y2", "y3", "y4"]
    model = Model(f"y5 ~ {' + '.join(causes)}").penalize(*(f"y5<-{name}" for name in causes))
    sem = PenalizedSEM(model, penalty="capped_l1", lam=lam, delta=delta).fit(X)

    def log_variance(kept):
        design = np.c_[np.ones(len(X)), X[causes].to_numpy()[:, np.array(kept, dtype=bool)]]
        return np.log(np.linalg.lstsq(design, X["y5"], rcond=None)[1][0])

    best = min(log_variance(kept) + lam * delta * sum(kept) for kept in product([0, 1], repeat=7))
    assert sem.path_["objective"][0] == pytest.approx(best - log_variance([1] * 7), abs=1e-7)
