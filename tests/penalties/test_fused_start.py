"""The first point of an automatic grid under penalized differences."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skpsem import Model, PenalizedSEM
from skpsem.inference._candidates import Candidates


def first_point(model, X, **options):
    """Return how many differences the first point keeps, and whether it has converged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = PenalizedSEM(model, group="g", n_lams=2, n_deltas=1, **options).fit(X)._fit
    return Candidates(fit).is_selected(fit.path.theta[0]).sum(), fit.path.converged[0]


@pytest.mark.parametrize("seed", range(8))
def test_it_is_fully_fused_in_many_groups(seed):
    random, g = np.random.default_rng(seed), np.arange(3000) % 20
    factor = random.normal(size=(3000, 1)) + random.normal(size=(20, 1))[g]
    X = pd.DataFrame(0.7 * factor + 0.6 * random.normal(size=(3000, 4)), columns=list("abcd"))
    model = Model("f =~ a + b + c + d", std_lv=bool(seed % 2))
    model = model.penalize_differences(block=["y<-f", "y<-1"], across="groups")
    assert first_point(model, X.assign(g=g)) == (0, True)


@pytest.mark.parametrize("options", [{}, {"reference_group": 0}])
def test_it_exists_where_one_groups_factors_would_correlate_past_one(options):
    random = np.random.default_rng(0)
    factors = random.normal(size=(300, 1)) + 0.1 * random.normal(size=(300, 2))
    items = 0.7 * factors.repeat(3, axis=1) + 0.6 * random.normal(size=(300, 6))
    X = pd.DataFrame(items, columns=list("abcdef")).assign(g=np.arange(300) % 5)
    model = Model("F =~ a + b + c; H =~ d + e + f", std_lv=True)
    model = model.penalize_differences(block="y<-f", across="groups")
    assert first_point(model, X, **options) == (0, True)
