"""The populations of the simulations, each with the model to fit and the truth to find."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skpsem import Model
from skpsem.datasets import make_sem


@dataclass(frozen=True)
class Population:
    values: str  # a model's text with every path's value; variables have unit variance
    model: Model
    truth: frozenset  # the penalized parameters that are not zero

    def draw(self, n, seed):
        return make_sem(self.values, n, standardize=True, random_state=seed)

    @cached_property
    def candidates(self):
        table = self.model.table()
        return table.index[table["status"] == "penalized"]


def structural():
    """Model 2 of Huang, Chen and Weng (2017): 12 of the 36 paths among nine factors."""
    paths = {(f + 1, f): 0.35 for f in (1, 2, 4, 5, 7, 8)} | {(f + 3, f): 0.45 for f in range(1, 7)}
    values = [f"f{to} ~ {value}*f{origin}" for (to, origin), value in paths.items()]
    model = []
    for f in range(1, 10):
        a, b, c = (f"y{3 * f - back}" for back in (2, 1, 0))
        values.insert(f - 1, f"f{f} =~ 0.8*{a} + 0.75*{b} + 0.7*{c}")
        model.append(f"f{f} :=> fix(0.8)*{a} + {b} + {c}")
    model += [f"f{to} <~ " + " + ".join(f"f{f}" for f in range(1, to)) for to in range(2, 10)]
    truth = frozenset(f"f{to}<-f{origin}" for to, origin in paths)
    return Population("\n".join(values), Model("\n".join(model)), truth)


def factorial(n_items, n_factors):
    """Loadings of .7 and correlations of .3; each fifth item has .55 and .35 on another."""
    items = np.array([f"y{i + 1}" for i in range(n_items)])
    blocks = items.reshape(n_factors, -1)
    crossing = set(items[4::5])
    values, model, truth = [], [], set()
    for f, own in enumerate(blocks):
        borrowed = [y for y in blocks[f - 1] if y in crossing]
        terms = [f"{0.55 if y in crossing else 0.7}*{y}" for y in own]
        values.append(f"f{f} =~ " + " + ".join(terms + [f"0.35*{y}" for y in borrowed]))
        values += [f"f{f} ~~ 0.3*f{g}" for g in range(f)]
        model.append(f"f{f} :=> " + " + ".join(own))
        model.append(f"f{f} :~> " + " + ".join(y for y in items if y not in own))
        model.append(f"f{f} <=> fix(1)*f{f}")
        truth |= {f"{y}<-f{f}" for y in borrowed}
    return Population("\n".join(values), Model("\n".join(model)), frozenset(truth))


def as_markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
