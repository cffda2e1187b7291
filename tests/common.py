"""Models and data that several test files use."""

import numpy as np
import pandas as pd

from skpsem.datasets import load_holzinger_swineford

PENALTIES = [
    "none",
    "lasso",
    "ridge",
    "elastic_net",
    "mcp",
    "scad",
    "adaptive_lasso",
    "log_sum",
    "capped_l1",
    "forward",
    "backward",
]
ITEMS = [f"x{number}" for number in range(1, 10)]
ANCHORS = {"visual": ITEMS[:3], "textual": ITEMS[3:6], "speed": ITEMS[6:]}
CFA = """
    visual  =~ x1 + x2 + x3
    textual =~ x4 + x5 + x6
    speed   =~ x7 + x8 + x9
"""
# The semi-confirmatory model of Huang (2020).
SEMI_CONFIRMATORY = """
    visual  :=> x1 + x2 + x3
    textual :=> x4 + x5 + x6
    speed   :=> x7 + x8 + x9
    visual  :~> x4 + x5 + x6 + x7 + x8 + x9
    textual :~> x1 + x2 + x3 + x7 + x8 + x9
    speed   :~> x1 + x2 + x3 + x4 + x5 + x6
    visual  <=> fix(1) * visual
    textual <=> fix(1) * textual
    speed   <=> fix(1) * speed
"""


def with_gaps():
    """Holzinger-Swineford with the gaps of Huang (2020): x5 depends on x1, and x9 on age."""
    X = load_holzinger_swineford()
    age = X["ageyr"] + X["agemo"] / 12
    X["x5"] = X["x5"].where(X["x1"] > X["x1"].quantile(0.3))
    X["x9"] = X["x9"].where(age > age.quantile(0.3))
    return X


def with_ordinal(columns=ITEMS):
    """Holzinger-Swineford with columns cut into the categories 1, 2 and 3."""
    X = load_holzinger_swineford()
    for name in columns:
        X[name] = 1 + sum(X[name] > cut for cut in X[name].quantile([0.3, 0.65]))
    return X


def make_groups(n_groups, n_rows=150, n_items=5, seed=0):
    """One factor in groups of three kinds, each with an odd loading and an odd intercept."""
    random, parts = np.random.default_rng(seed), []
    kinds = (0, 1, 2, 1.4, 4, 0.5), (0.3, 1.5, 4, 0.5, 0, -0.5), (1, 1.2, 3, 0.3, 1, 0.5)
    for group in range(n_groups):
        mean, variance, weak, loading, biased, intercept = kinds[group % 3]
        loadings, intercepts = np.ones(n_items), np.zeros(n_items)
        loadings[weak], intercepts[biased] = loading, intercept
        factor = random.normal(mean, np.sqrt(variance), n_rows)
        values = intercepts + np.outer(factor, loadings) + random.normal(size=(n_rows, n_items))
        frame = pd.DataFrame(values, columns=[f"y{item + 1}" for item in range(n_items)])
        parts.append(frame.assign(group=f"g{group:02}"))
    return pd.concat(parts, ignore_index=True)
