"""The default holds the factors' rotation where the loadings are not sparse."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skpsem import SemiConfirmatoryFA

ITEMS = [f"y{i}" for i in range(20)]
ANCHORS = {f"f{k}": ITEMS[5 * k : 5 * k + 5] for k in range(4)}
MAIN = 0.6 * np.kron(np.eye(4), np.ones((5, 1)))
SMALL = np.random.default_rng(2).normal(0, 0.13, MAIN.shape) * (MAIN == 0)


def draw(loadings, seed, n=1200):
    cov = loadings @ (0.25 + 0.75 * np.eye(4)) @ loadings.T
    np.fill_diagonal(cov, 1)
    rows = np.random.default_rng(seed).normal(size=(n, 20)) @ np.linalg.cholesky(cov).T
    return pd.DataFrame(rows, columns=ITEMS)


def on_its_grid(fit, X):
    grid = {name: fit.path_[name].unique() for name in ("lam", "delta")}
    return SemiConfirmatoryFA(ANCHORS, **grid).fit(X)


def test_many_small_loadings_do_not_turn_the_factors():
    errors = []
    for seed in range(4):
        X = draw(MAIN + SMALL, seed)
        default = SemiConfirmatoryFA(ANCHORS, n_lams=25).fit(X)
        fits = default, on_its_grid(default, X)
        assert "lasso share" not in fits[1].summary(sections="overview").as_text()
        errors.append(
            [np.sqrt(np.mean((fit.loadings_.to_numpy() - MAIN - SMALL) ** 2)) for fit in fits]
        )
    held, flat = np.mean(errors, axis=0)
    assert held < 0.07
    assert held < 0.8 * flat


@pytest.mark.parametrize("n", [200, 1200])
def test_sparse_data_keep_plain_mcp(n):
    X = draw(MAIN + 0.35 * np.roll(MAIN > 0, 1, axis=1) * (np.arange(20) % 5 == 0)[:, None], 0, n)
    default = SemiConfirmatoryFA(ANCHORS, n_lams=25).fit(X)
    assert_allclose(default.loadings_, on_its_grid(default, X).loadings_, atol=1e-4)
