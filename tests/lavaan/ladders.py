"""Ladders of invariance to compare with those of semTools."""

from functools import cache

import numpy as np
import pandas as pd
from common import CFA, ITEMS
from lavaan.data import load

FIVE = [f"y{number}" for number in range(1, 6)]
ONE = "f =~ " + " + ".join(FIVE)
OCCASIONS = {t: {item: f"{item}_{t}" for item in FIVE} for t in range(3)}
REPEATED = [column for columns in OCCASIONS.values() for column in columns.values()]
_CUTS = {2: [0], 3: [-0.5, 0.5], 5: [-1.1, -0.3, 0.4, 1.2]}


@cache
def wide(categories=(0,) * 5, n=500, seed=0):
    """Invariant items with these numbers of categories, at three occasions whose factors differ."""
    random = np.random.RandomState(seed)
    trait, own, columns = random.normal(size=n), random.normal(size=(5, n)), {}
    for t, (mean, sd) in enumerate([(0, 1), (0.4, 1.3), (-0.3, 0.8)]):
        factor = mean + sd * (0.6 * trait + 0.8 * random.normal(size=n))
        for j, count in enumerate(categories):
            y = (0.9 - 0.08 * j) * factor + 0.3 * own[j] + 0.6 * random.normal(size=n)
            y += 0.35 * (j - 2)
            columns[f"y{j + 1}_{t}"] = np.searchsorted(_CUTS[count], y) if count else y
    return pd.DataFrame(columns)


def long(categories=(0,) * 5, n=500, seed=0):
    """The same, with each occasion's rows from other people, as three groups."""
    X = wide(categories, 3 * n, seed)
    parts = [X[t::3][[*own.values()]].set_axis(FIVE, axis=1) for t, own in OCCASIONS.items()]
    return pd.concat([part.assign(g=t) for t, part in enumerate(parts)], ignore_index=True)


SCHOOL = {"group": "school"}
N_LESS_1 = {"likelihood": "wishart"}  # as lavaan counts under least squares
# The text, the rows and the keywords.
LADDERS = {
    "continuous": (CFA, lambda: load("hs"), SCHOOL),
    "fiml": (CFA, lambda: load("gaps"), SCHOOL | {"missing": "fiml"}),
    "four categories": (CFA, lambda: load("ordinal"), SCHOOL | {"ordered": ITEMS, **N_LESS_1}),
    "mixed": (CFA, lambda: load("mixed"), SCHOOL | {"ordered": ITEMS[3:6], **N_LESS_1}),
    "three categories": (ONE, lambda: long((3,) * 5), {"group": "g", "ordered": FIVE, **N_LESS_1}),
    "binary": (ONE, lambda: long((2,) * 5), {"group": "g", "ordered": FIVE, **N_LESS_1}),
    "occasions": (ONE, wide, {"occasions": OCCASIONS}),
    "ordinal occasions": (
        ONE,
        lambda: wide((5,) * 5),
        {"occasions": OCCASIONS, "ordered": REPEATED, **N_LESS_1},
    ),
}
