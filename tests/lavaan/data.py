"""The data of the comparisons with lavaan: the package's own, and seeded simulations."""

from functools import cache

import numpy as np
import pandas as pd
from common import ITEMS, with_gaps

from skpsem.datasets import load_holzinger_swineford, load_political_democracy


def _noise(seed, n):
    """A source of skewed columns with mean 0 and variance 1, on NumPy's frozen stream."""
    random = np.random.RandomState(seed)
    return lambda: (random.chisquare(8, n) - 8) / 4


def _panel(n=400):
    """Four waves of x and y with stable traits and lagged effects, and of a growing t."""
    noise, columns = _noise(1, n), {}
    arm, z, trait_x, x, y = np.arange(n) % 2, noise(), noise(), noise(), noise()
    trait_y = 0.4 * trait_x + 0.8 * noise()
    level = 1 + 0.4 * z + 0.3 * arm + noise()
    slope = 0.5 + 0.2 * z + 0.2 * arm + 0.1 * level + 0.4 * noise()
    for wave in range(1, 5):
        columns[f"x{wave}"], columns[f"y{wave}"] = 2 + trait_x + x, 1 + trait_y + y
        columns[f"t{wave}"] = level + (wave - 1) * slope + 0.2 * x + 0.7 * noise()
        x, y = 0.4 * x + 0.1 * y + noise(), 0.25 * x + 0.3 * y + noise()
    return pd.DataFrame(columns | {"z": z, "arm": np.array(["a", "b"])[arm]})


def _traits_and_methods(n=600):
    noise = _noise(2, n)
    general = noise()
    traits = {name: 0.5 * general + noise() for name in "abc"}
    methods = {number: noise() for number in (1, 2, 3)}
    return pd.DataFrame(
        {
            f"{name}{number}": trait + 0.6 * (number > 1) * method + 0.7 * noise()
            for name, trait in traits.items()
            for number, method in methods.items()
        }
    )


def _loop(n=500):
    noise = _noise(3, n)
    x1, x3, shared = noise(), noise(), noise()
    x2 = 0.3 * x1 + noise()
    inputs = [0.6 * x1 + 0.3 * x3, 0.5 * x2 + 0.1 * x3] + 0.4 * shared + [noise(), noise()]
    y1, y2 = np.linalg.solve([[1, -0.3], [-0.4, 1]], inputs)
    y3 = 0.5 * y2 + 0.1 * x1 + noise()
    return pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "y1": y1, "y2": y2, "y3": y3})


def _cut(columns, cuts=(0.25, 0.55, 0.8)):
    X = load_holzinger_swineford()
    for name in columns:
        X[name] = 1 + sum(X[name] > cut for cut in X[name].quantile(cuts))
    return X


def _ordinal_with_gaps():
    X = _cut(ITEMS)
    return X.assign(x2=X["x2"].where(X.index % 7 > 0), x5=X["x5"].where(X.index % 5 > 0))


def _weighted(X):
    return X.assign(w=np.random.RandomState(4).uniform(0.4, 2, len(X)) * X["sex"])


def _classes(n_classes=80):
    """Pupils in unequal classes. Sex varies within a class, and `arm` and `w` do not."""
    label = np.arange(n_classes).repeat(np.random.RandomState(5).randint(3, 16, n_classes))
    of_class, of_pupil = _noise(6, n_classes), _noise(7, len(label))

    def noise(share):
        return share * of_class()[label] + of_pupil()

    z, sex = noise(0.5), np.arange(len(label)) % 2
    f = 0.4 * z + noise(0.6)
    factors = [f, 0.5 * f + noise(0.6)]
    items = {f"y{at + 1}": factors[at // 3] + 0.9 * noise(0.3) for at in range(6)}
    design = {"class": label, "arm": np.array(["a", "b"])[label % 2], "w": 1 + label % 3}
    return pd.DataFrame(items | design | {"z": z, "sex": sex})


def _ordinal_classes():
    X = _classes()
    return X.assign(**{y: np.digitize(X[y], [-1, 0.2, 1.2]) for y in X.columns[:6]})


_MAKERS = {
    "classes": _classes,
    "ordinal_classes": _ordinal_classes,
    "classes_gaps": lambda: _classes().assign(y2=lambda X: X["y2"].where(X["y1"] > -1)),
    "hs": load_holzinger_swineford,
    "democracy": load_political_democracy,
    "gaps": with_gaps,
    "ordinal": lambda: _cut(ITEMS),
    "binary": lambda: _cut(ITEMS, [0.45]),
    "mixed": lambda: _cut(ITEMS[3:6]),
    "ordinal_gaps": _ordinal_with_gaps,
    "weighted": lambda: _weighted(load_holzinger_swineford()),
    "weighted_gaps": lambda: _weighted(with_gaps()),
    "panel": _panel,
    "mtmm": _traits_and_methods,
    "loop": _loop,
}


@cache
def load(name):
    return _MAKERS[name]()
