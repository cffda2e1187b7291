"""The populations of the simulations, each with the model to fit and the truth to find."""

import re
from collections.abc import Callable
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
    distort: Callable | None = None  # from normal rows and a generator to the rows that are seen

    def draw(self, n, seed):
        X = make_sem(self.values, n, standardize=True, random_state=seed)
        return (
            X if self.distort is None else self.distort(self, X, np.random.default_rng([seed, 1]))
        )

    @cached_property
    def true_values(self):
        """The candidates' values."""
        table = Model(self.values).table()
        return table["value"].reindex(self.candidates).fillna(0)

    @cached_property
    def covariance(self):
        """That of the normal rows, to within .003."""
        return make_sem(self.values, 200_000, standardize=True, random_state=0).cov().to_numpy()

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


def mixed(tiny=0.0, distort=None):
    """20 items on four factors, with eight cross-loadings from .1 to .35 of either sign.

    All other cross-loadings are `tiny` or its negative.
    """
    items, base = [f"y{i + 1}" for i in range(20)], factorial(20, 4)
    loadings = tiny * np.random.default_rng(0).choice([-1, 1], (20, 4))
    loadings[np.arange(20), np.arange(20) // 5] = 0.65
    crossing = np.array([3, 4, 8, 9, 13, 14, 18, 19])
    sizes = np.linspace(0.1, 0.35, 8)[[0, 7, 1, 6, 2, 5, 3, 4]] * [1, 1, -1, 1, 1, -1, 1, 1]
    loadings[crossing, (crossing // 5 + 1 + crossing % 2) % 4] = sizes
    values, truth = [], set()
    for f, column in enumerate(loadings.T):
        terms = {y: value for y, value in zip(items, column, strict=True) if value}
        values.append(f"f{f} =~ " + " + ".join(f"{value:.4f}*{y}" for y, value in terms.items()))
        values += [f"f{f} ~~ 0.3*f{g}" for g in range(f)]
        truth |= {f"{y}<-f{f}" for y in terms} & set(base.candidates)
    return Population("\n".join(values), base.model, frozenset(truth), distort)


def regression():
    """20 predictors that correlate .4 with their neighbours, five with slopes from .1 to .35."""
    xs, slopes = [f"x{i}" for i in range(20)], {1: 0.1, 2: 0.35, 7: -0.15, 12: 0.2, 13: -0.25}
    values = [f"x{i} ~~ {0.4 ** (i - j):.8f}*x{j}" for i in range(20) for j in range(i)]
    values.append("y ~ " + " + ".join(f"{value}*x{i}" for i, value in slopes.items()))
    model = Model("y ~ " + " + ".join(f"pen()*{x}" for x in xs))
    return Population("\n".join(values), model, frozenset(f"y<-x{i}" for i in slopes))


def mediation():
    """Eight candidate mediators: three carry an effect, and two have one of its two paths."""
    into, out = (0.4, 0.3, 0.15, 0.3, 0, 0, 0, 0), (0.3, 0.15, 0.2, 0, 0.25, 0, 0, 0)
    paths = {("y", "x"): 0.1} | {(f"m{i}", "x"): value for i, value in enumerate(into)}
    paths |= {("y", f"m{i}"): value for i, value in enumerate(out)}
    values = "\n".join(f"{to} ~ {value}*{origin}" for (to, origin), value in paths.items())
    model = Model("\n".join(f"{to} ~ pen()*{origin}" for to, origin in paths))
    return Population(values, model, frozenset("<-".join(k) for k, v in paths.items() if v))


def skewed(population, X, random):
    """The same covariance, from skewed sources with a random scale for each row."""
    sources = (random.chisquare(4, X.shape) - 4) / np.sqrt(8)
    scale = np.sqrt(random.gamma(4, 1 / 4, (len(X), 1)))
    return pd.DataFrame(
        scale * sources @ np.linalg.cholesky(population.covariance).T, columns=X.columns
    )


def ordinal(population, X, random):
    """Four categories with shares of 16, 34, 29 and 21%."""
    return X.apply(lambda x: pd.cut(x, [-np.inf, -1, 0, 0.8, np.inf], labels=[1, 2, 3, 4]))


def incomplete(population, X, random):
    """Gaps at random in all columns but the first: 25% where that is positive, and else 10%."""
    has_gap = random.random(X.shape) < np.where(X.iloc[:, [0]] > 0, 0.25, 0.1)
    has_gap[:, 0] = False
    return X.mask(has_gap)


def two_level() -> tuple[str, str]:
    """A population with a factor and its predictors at each level, and its model."""
    population = """
    level: 1
        fw =~ 1*y1 + 0.8*y2 + 0.7*y3 + 0.9*y4
        fw ~ 0.5*x1 + 0.3*x2
        fw ~~ 0.6*fw
        y1 ~~ 1*y1; y2 ~~ 1*y2; y3 ~~ 1*y3; y4 ~~ 1*y4
    level: 2
        fb =~ 1*y1 + 0.7*y2 + 0.6*y3 + 0.8*y4
        fb ~ 0.3*w
        fb ~~ 0.5*fb
        y1 ~~ 0.1*y1; y2 ~~ 0.1*y2; y3 ~~ 0.1*y3; y4 ~~ 0.1*y4
    """
    return population, re.sub(r"[\d.]+\*", "", population)


def as_markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
