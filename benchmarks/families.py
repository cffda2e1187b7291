"""Families of models from the literature, each with random true values.

A family takes a random generator and returns a `Design`: the model as a user would write it, and
a population in which it holds. Factors may have any scale in the population; `draw` gives each
the scale of its marker.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from skpsem import Model

SIZES = (100, 200, 500)


class Population:
    """One group's true values, by the parameters' names. What is not set is zero."""

    def __init__(self):
        self.paths, self.covariances, self.intercepts, self.thresholds = {}, {}, {}, {}

    def add(self, name, variance, intercept=0.0, **causes):
        """Add a variable with its residual variance, its intercept and the paths into it."""
        self.covariances[name, name], self.intercepts[name] = variance, intercept
        self.paths |= {(name, cause): value for cause, value in causes.items()}

    def correlate(self, a, b, correlation):
        variances = self.covariances[a, a] * self.covariances[b, b]
        self.covariances[a, b] = self.covariances[b, a] = correlation * np.sqrt(variances)

    def rescale(self, name, unit, origin=0.0):
        """Replace a variable with ``origin + unit * variable``."""
        for (to, cause), value in self.paths.items():
            self.paths[to, cause] = value * unit ** ((to == name) - (cause == name))
            if cause == name:
                self.intercepts[to] -= origin * self.paths[to, cause]
        for pair in self.covariances:
            self.covariances[pair] *= unit ** pair.count(name)
        self.intercepts[name] = origin + unit * self.intercepts[name]

    def value(self, parameter):
        if "|t" in parameter:
            name, number = parameter.split("|t")
            return self.thresholds[name][int(number) - 1]
        if "<->" in parameter:
            return self.covariances.get(tuple(parameter.split("<->")), 0.0)
        to, cause = parameter.split("<-")
        return self.intercepts[to] if cause == "1" else self.paths.get((to, cause), 0.0)

    def draw(self, n, random):
        """Normal rows of all variables, cut into categories where there are thresholds."""
        names = list(self.intercepts)
        paths, covariances = (
            np.array([[values.get((a, b), 0.0) for b in names] for a in names])
            for values in (self.paths, self.covariances)
        )
        residuals = random.multivariate_normal(
            list(self.intercepts.values()), covariances, n, check_valid="raise", method="eigh"
        )
        X = pd.DataFrame(np.linalg.solve(np.eye(len(names)) - paths, residuals.T).T, columns=names)
        return X.assign(**{y: np.digitize(X[y], cuts) for y, cuts in self.thresholds.items()})


@dataclass(frozen=True)
class Design:
    model: Model
    columns: list
    groups: list  # of Population

    def in_units(self, random, *, shared=False, shift=True):
        """Give the columns units from 0.1 to 30 and, unless the model forbids it, intercepts."""
        size = 1 if shared else len(self.columns)
        units = np.resize(10 ** random.uniform(-1, 1.5, size), len(self.columns))
        origins = np.resize(random.uniform(0, 6, size), len(self.columns)) * units * shift
        for truth in self.groups:
            for column, unit, origin in zip(self.columns, units, origins, strict=True):
                truth.rescale(column, unit)
                truth.intercepts[column] += origin
        return self


class Case(NamedTuple):
    model: Model
    X: pd.DataFrame
    options: dict  # of PenalizedSEM
    started: Model  # the same model, started at the true values


def draw(family, seed):
    """Draw a family's true values and a sample of them, with N rows in each group."""
    random = np.random.default_rng([seed, *family.encode()])
    design = FAMILIES[family](random)
    groups = {f"g{number:02}": truth for number, truth in enumerate(design.groups, 1)}
    options = {"penalty": "none", "random_state": 0}
    categories = {y: len(cuts) + 1 for y, cuts in design.groups[0].thresholds.items()}
    if categories:
        options["ordered"] = list(categories)
    if len(groups) > 1:
        options["group"] = "group"
    labels = list(groups) if len(groups) > 1 else None
    table = design.model.table(design.columns, groups=labels, categories=categories or None)
    values = _true_values(table, groups)
    free = values[table["status"] == "free"]
    # An edit that names a group would release the parameter from `group_equal`.
    is_shared = table["parameter"].duplicated(keep=False)
    free.index = [name.partition("/")[0] if is_shared[name] else name for name in free.index]
    free = free[~free.index.duplicated()]

    n = random.choice(SIZES)
    parts = [_sample(truth, n, random)[design.columns] for truth in design.groups]
    X = pd.concat(parts, ignore_index=True)
    if len(groups) > 1:
        X["group"] = np.repeat(list(groups), n)
    return Case(design.model, X, options, design.model.free(*free.index, start=free.tolist()))


def _sample(truth, n, random):
    """Draw until every category occurs, so that the sample has the model's thresholds."""
    while True:
        X = truth.draw(n, random)
        if all(X[y].nunique() > len(cuts) for y, cuts in truth.thresholds.items()):
            return X


def _true_values(table, groups):
    """Scale the factors by their markers, and check that the model holds in the population."""
    rows = []
    for name in table.index:
        parameter, _, label = name.partition("/")
        rows.append((parameter, groups[label or "g01"]))
    is_fixed = (table["status"] == "fixed").to_numpy()
    is_marker = is_fixed & table["block"].isin(["y<-f", "f<-f"]) & (table["value"] == 1)
    for at in np.flatnonzero(is_marker):
        parameter, truth = rows[at]
        truth.rescale(parameter.split("<-")[1], truth.value(parameter))
    values = pd.Series(
        [1.0 if "~*~" in parameter else truth.value(parameter) for parameter, truth in rows],
        table.index,
    )
    stated = table["value"].where(is_fixed, values.groupby(table["parameter"]).transform("first"))
    is_wrong = table["status"].isin(["fixed", "free"]) & ~np.isclose(values, stated)
    if is_wrong.any():
        raise RuntimeError(f"The population breaks the model at {list(table.index[is_wrong])}.")
    return values


def signed(random, low, high, size=None):
    return random.uniform(low, high, size) * random.choice([-1, 1], size)


def numbered(prefix, count):
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def terms(names, prefixes=None):
    prefixes = prefixes or [""] * len(names)
    return " + ".join(
        name if prefix == "" else f"{prefix}*{name}"
        for name, prefix in zip(names, prefixes, strict=True)
    )


def add_correlated(truth, random, names, strength=0.7):
    """Add exogenous variables of variance 1, whose correlations have a one-factor structure."""
    shares = dict(zip(names, signed(random, 0.35, strength, len(names)), strict=True))
    for name in names:
        truth.add(name, 1.0)
    for a, b in combinations(names, 2):
        truth.correlate(a, b, shares[a] * shares[b])


def add_items(truth, factor, items, loadings):
    """Add items with standardized loadings, and return the factor's line of the model."""
    for item, loading in zip(items, loadings, strict=True):
        truth.add(item, 1 - loading**2, **{factor: loading})
    return f"{factor} =~ {terms(items)}"


def measured(truth, random, factors, n_items, loadings=None):
    """Give each factor its own items, and return the model's lines and the items."""
    lines, columns = [], []
    for factor in factors:
        items = numbered(f"{factor}_", n_items)
        values = loadings() if loadings else signed(random, 0.5, 0.85, n_items)
        lines.append(add_items(truth, factor, items, values))
        columns += items
    return lines, columns


def design(lines, columns, *groups, **rules):
    return Design(Model("\n".join(lines), **rules), columns, list(groups))


def add_curve(truth, random, scores, slope):
    """Add a level, a slope and their occasions. `slope` is the mean change over all of them."""
    span = scores[-1] - scores[0]
    truth.add("i", random.uniform(0.5, 1.5), random.uniform(0, 6))
    truth.add("s", random.uniform(0.3, 1.2) / span**2, slope / span)
    truth.correlate("i", "s", random.uniform(-0.5, 0.5))
    columns = numbered("y", len(scores))
    for y, score in zip(columns, scores, strict=True):
        truth.add(y, random.uniform(0.2, 0.7), i=1.0, s=score)
    return columns


def free_growth(random, change, anchor):
    """A latent basis curve, with the first time score at 0 and the `anchor`th at 1."""
    scores = np.r_[0, np.cumsum(random.uniform(0.3, 1.5, random.integers(3, 6)))]
    scores /= scores[anchor]
    truth = Population()
    columns = add_curve(truth, random, scores, random.uniform(*change))
    prefixes = [0] + [""] * (len(scores) - 1)
    prefixes[anchor] = 1
    lines = [f"i =~ {terms(columns, [1] * len(columns))}", f"s =~ {terms(columns, prefixes)}"]
    return design(lines, columns, truth, defaults="growth").in_units(
        random, shared=True, shift=False
    )


def calendar_growth(random):
    """Linear growth over calendar years, with covariates far from zero."""
    years = random.integers(1980, 2020) + random.integers(1, 4) * np.arange(random.integers(4, 7))
    truth = Population()
    columns = add_curve(truth, random, years - years[0], signed(random, 0.3, 2))
    add_correlated(truth, random, ["age", "income"])
    for x in ("age", "income"):
        truth.paths["i", x] = signed(random, 0.1, 0.5)
        truth.paths["s", x] = signed(random, 0.1, 0.5) / np.ptp(years)
    truth.rescale("age", random.uniform(1, 10), 45)
    truth.rescale("income", 1e4, 4e4)

    # The level in the year 0 is i - first * s.
    first, cov = years[0], truth.covariances
    cov["i", "i"] += first**2 * cov["s", "s"] - 2 * first * cov["i", "s"]
    cov["i", "s"] = cov["s", "i"] = cov["i", "s"] - first * cov["s", "s"]
    truth.intercepts["i"] -= first * truth.intercepts["s"]
    for x in ("age", "income"):
        truth.paths["i", x] -= first * truth.paths["s", x]
    truth.paths |= {(y, "s"): float(year) for y, year in zip(columns, years, strict=True)}
    lines = [
        f"i =~ {terms(columns, [1] * len(columns))}",
        f"s =~ {terms(columns, years.tolist())}",
        "i + s ~ age + income",
    ]
    return design(lines, [*columns, "age", "income"], truth, defaults="growth")


def dual_change(random):
    """Latent change scores with a constant and a proportional part."""
    waves, error = int(random.integers(4, 7)), random.uniform(0.2, 0.6)
    proportion = random.uniform(-0.6, 0.25)
    truth = Population()
    truth.add("l1", 1.0, random.uniform(0, 5))
    truth.add("g", random.uniform(0.1, 0.5), signed(random, 0.3, 1.5))
    truth.correlate("l1", "g", random.uniform(-0.5, 0.5))
    lines = [f"g =~ {terms(numbered('d', waves)[1:], [1] * (waves - 1))}"]
    lines += ["l1 + g ~ 1", "l1 ~~ l1 + g", "g ~~ g"]
    for t in range(1, waves + 1):
        if t > 1:
            truth.add(f"d{t}", 0.0, g=1.0, **{f"l{t - 1}": proportion})
            truth.add(f"l{t}", 0.0, **{f"l{t - 1}": 1.0, f"d{t}": 1.0})
            lines += [f"d{t} =~ 1*l{t}", f"l{t} ~ 1*l{t - 1}", f"d{t} ~ b*l{t - 1}"]
        truth.add(f"y{t}", error, **{f"l{t}": 1.0})
        lines += [f"l{t} =~ 1*y{t}", f"y{t} ~~ e*y{t}"]
    unit, columns = 10 ** random.uniform(-1, 1.5), numbered("y", waves)
    for name in truth.intercepts:
        truth.rescale(name, unit)
    return design(lines, columns, truth, defaults="none")


def add_lags(truth, random, x, y):
    """Add two series with constant lagged paths, and return the model's lines for them."""
    (a, d), (b, c) = random.uniform(0.1, 0.6, 2), signed(random, 0.05, 0.3, 2)
    (u, v), correlation = random.uniform(0.4, 0.8, 2), random.uniform(-0.4, 0.4)
    add_correlated(truth, random, [x[0], y[0]])
    lines = [f"{x[0]} ~~ {y[0]}"]
    for (x0, x1), (y0, y1) in zip(pairwise(x), pairwise(y), strict=True):
        truth.add(x1, u, **{x0: a, y0: b})
        truth.add(y1, v, **{x0: c, y0: d})
        truth.correlate(x1, y1, correlation)
        lines += [f"{x1} ~ a*{x0} + b*{y0}", f"{y1} ~ c*{x0} + d*{y0}", f"{x1} ~~ r*{y1}"]
    return lines


def cross_lagged(random):
    """Two factors at three occasions, with constant loadings and lagged paths."""
    truth, columns = Population(), []
    x, y = numbered("x", 3), numbered("y", 3)
    lines = add_lags(truth, random, x, y)
    for series in (x, y):
        loadings = signed(random, 0.5, 0.85, 3)
        units = 10 ** random.uniform(-1, 1.5, 3)
        for factor in series:
            items = numbered(f"{factor}_", 3)
            add_items(truth, factor, items, loadings)
            for item, unit in zip(items, units, strict=True):
                truth.rescale(item, unit)
            lines.append(f"{factor} =~ {terms(items, [1, f'{series[0]}b', f'{series[0]}c'])}")
            columns += items
        for before, after in pairwise(series):
            for item in (1, 2, 3):
                truth.correlate(f"{before}_{item}", f"{after}_{item}", random.uniform(0, 0.3))
                lines.append(f"{before}_{item} ~~ {after}_{item}")
    return design(lines, columns, truth)


def random_intercept_cross_lagged(random):
    """Stable traits apart from lagged deviations, whose paths and variances are constant."""
    waves, truth = int(random.integers(3, 6)), Population()
    lines = add_lags(truth, random, numbered("wx", waves), numbered("wy", waves))
    for v in "xy":
        truth.add(f"t{v}", random.uniform(0.3, 1.5))
        lines += [f"t{v} =~ {terms(numbered(v, waves), [1] * waves)}", f"t{v} ~~ t{v}"]
        for t in range(1, waves + 1):
            truth.add(f"{v}{t}", 0.0, random.uniform(2, 4), **{f"t{v}": 1.0, f"w{v}{t}": 1.0})
            label = f"v{v}*" if t > 1 else ""
            lines += [f"w{v}{t} =~ 1*{v}{t}", f"w{v}{t} ~~ {label}w{v}{t}", f"{v}{t} ~ 1"]
    truth.correlate("tx", "ty", random.uniform(-0.6, 0.6))
    units = dict(zip("xy", 10 ** random.uniform(-1, 1.5, 2), strict=True))
    for name in truth.intercepts:
        truth.rescale(name, units["x" if "x" in name else "y"])
    columns = numbered("x", waves) + numbered("y", waves)
    return design([*lines, "tx ~~ ty"], columns, truth, defaults="none")


def bifactor(random):
    truth, lines, columns = Population(), [], []
    truth.add("g", 1.0)
    for factor in numbered("s", random.integers(3, 5)):
        truth.add(factor, 1.0)
        items = numbered(f"{factor}_", 4)
        for item in items:
            general, specific = random.uniform([0.4, 0.3], [0.7, 0.6]) * random.choice([-1, 1])
            truth.add(item, 1 - general**2 - specific**2, g=general, **{factor: specific})
        lines.append(f"{factor} =~ {terms(items)}")
        columns += items
    rules = {"orthogonal": True, "std_lv": bool(random.integers(2))}
    return design([f"g =~ {terms(columns)}", *lines], columns, truth, **rules).in_units(random)


def multitrait_multimethod(random, n_traits, has_reference):
    """Correlated traits and correlated methods. A reference method has no factor."""
    traits, methods = numbered("t", n_traits), numbered("m", 3)
    factors = methods[has_reference:]
    truth = Population()
    add_correlated(truth, random, traits)
    add_correlated(truth, random, factors)
    for t in traits:
        for m in methods:
            loadings = {t: random.uniform(0.5, 0.75)}
            if m in factors:
                loadings[m] = random.uniform(0.3, 0.55)
            truth.add(t + m, 1 - sum(value**2 for value in loadings.values()), **loadings)
    lines = [f"{t} =~ {terms([t + m for m in methods])}" for t in traits]
    lines += [f"{m} =~ {terms([t + m for t in traits])}" for m in factors]
    lines += [f"{t} ~~ 0*{m}" for t in traits for m in factors]
    columns = [t + m for t in traits for m in methods]
    return design(lines, columns, truth, std_lv=bool(random.integers(2))).in_units(random)


def twins(random):
    """The ACE model, whose paths are the square roots of the variance components."""
    a, c, e = np.sqrt(0.1 + 0.7 * random.dirichlet([2, 1, 2]))
    groups, lines = [Population(), Population()], ["A1 ~~ c(1, 0.5)*A2", "C1 ~~ 1*C2"]
    for t in (1, 2):
        for source in "ACE":
            label = source.lower()
            lines += [f"{source}{t} =~ c({label}, {label})*y{t}", f"{source}{t} ~~ 1*{source}{t}"]
            for truth in groups:
                truth.add(f"{source}{t}", 1.0)
        lines.append(f"y{t} ~ c(m, m)*1")
    for truth, kinship in zip(groups, (1.0, 0.5), strict=True):
        for t in (1, 2):
            truth.add(f"y{t}", 0.0, **{f"A{t}": a, f"C{t}": c, f"E{t}": e})
        truth.correlate("A1", "A2", kinship)
        truth.correlate("C1", "C2", 1.0)
    return design(lines, ["y1", "y2"], *groups, defaults="none").in_units(random, shared=True)


def loop(random, is_latent):
    """Two outcomes that cause each other, each with two instruments."""
    truth, instruments = Population(), numbered("z", 4)
    add_correlated(truth, random, instruments)
    lines = ["y1 ~~ y2"]
    for y, other, own in ("y1", "y2", instruments[:2]), ("y2", "y1", instruments[2:]):
        paths = {z: signed(random, 0.25, 0.6) for z in own} | {other: signed(random, 0.1, 0.7)}
        truth.add(y, random.uniform(0.4, 0.8), **paths)
        lines.append(f"{y} ~ {terms(list(paths))}")
    truth.correlate("y1", "y2", random.uniform(-0.5, 0.5))
    items, columns = measured(truth, random, ["y1", "y2"], 3) if is_latent else ([], ["y1", "y2"])
    return design(items + lines, columns + instruments, truth).in_units(random)


def second_order(random):
    truth, factors = Population(), numbered("f", random.integers(3, 6))
    truth.add("g", 1.0)
    top = add_items(truth, "g", factors, signed(random, 0.45, 0.85, len(factors)))
    lines, columns = measured(truth, random, factors, 3)
    return design([*lines, top], columns, truth).in_units(random)


def scalar_invariance(random):
    """Four to twelve groups with equal loadings and intercepts."""
    loadings, columns = signed(random, 0.5, 0.85, (2, 3)), numbered("f_", 3) + numbered("h_", 3)
    groups = [Population() for _ in range(random.integers(4, 13))]
    for truth in groups:
        for factor, values in zip("fh", loadings, strict=True):
            mean = 0.0 if truth is groups[0] else random.normal(0, 0.7)
            truth.add(factor, random.uniform(0.5, 1.8), mean)
            add_items(truth, factor, numbered(f"{factor}_", 3), values)
        truth.correlate("f", "h", random.uniform(-0.3, 0.7))
    lines = [f"{factor} =~ {terms(numbered(f'{factor}_', 3))}" for factor in "fh"]
    return design(lines, columns, *groups, group_equal=["loadings", "intercepts"]).in_units(random)


def odd_marker(random, marker):
    """Three factors, whose first loadings lie in the range `marker`."""
    truth, factors = Population(), numbered("f", 3)
    add_correlated(truth, random, factors)
    lines, columns = measured(
        truth, random, factors, 4, lambda: [random.uniform(*marker), *random.uniform(0.5, 0.85, 3)]
    )
    return design(lines, columns, truth).in_units(random)


def effects_coding(random):
    """Loadings that average 1 and intercepts that sum to 0, by constraints."""
    truth, factors, lines = Population(), numbered("f", 3), []
    add_correlated(truth, random, factors)
    _, columns = measured(truth, random, factors, 3, lambda: random.uniform(0.5, 0.85, 3))
    for factor in factors:
        items, loadings, intercepts = (numbered(f"{factor}{kind}", 3) for kind in "_ln")
        lines += [f"{factor} =~ NA*{items[0]} + {terms(items, loadings)}", f"{factor} ~ 1"]
        lines += [f"{item} ~ {label}*1" for item, label in zip(items, intercepts, strict=True)]
        lines += [f"{terms(loadings)} == 3", f"{terms(intercepts)} == 0"]
        unit = 10 ** random.uniform(-1, 1.5)
        for item in items:
            truth.rescale(item, unit * random.uniform(0.7, 1.4), unit * random.uniform(2, 5))
        truth.rescale(
            factor,
            np.mean([truth.paths[item, factor] for item in items]),
            np.mean([truth.intercepts[item] for item in items]),
        )
    return design(lines, columns, truth)


def single_indicators(random):
    """A mediation among scale scores, whose error variances are fixed by their reliabilities."""
    truth, factors = Population(), ["x", "w", "m", "y"]
    add_correlated(truth, random, ["x", "w"])
    truth.add("m", 0.6, x=signed(random, 0.2, 0.5), w=signed(random, 0.2, 0.5))
    truth.add("y", 0.6, m=signed(random, 0.3, 0.7), x=signed(random, 0, 0.3))
    lines, columns = measured(truth, random, factors, 1, lambda: random.uniform(0.75, 0.95, 1))
    for column in columns:
        truth.rescale(column, 10 ** random.uniform(-1, 1.5))
        lines.append(f"{column} ~~ {truth.covariances[column, column]:.12f}*{column}")
    return design([*lines, "m ~ x + w", "y ~ m + x"], columns, truth)


def quasi_simplex(random):
    """A latent autoregression with one indicator at each occasion, and equal error variances."""
    waves, error, truth = int(random.integers(4, 7)), random.uniform(0.2, 0.6), Population()
    truth.add("f1", 1.0)
    lines = []
    for before, after in pairwise(numbered("f", waves)):
        stability = random.uniform(0.5, 0.9)
        truth.add(after, random.uniform(0.8, 1.3) - 0.8 * stability**2, **{before: stability})
        lines.append(f"{after} ~ {before}")
    for t in range(1, waves + 1):
        truth.add(f"y{t}", error, **{f"f{t}": 1.0})
        lines += [f"f{t} =~ y{t}", f"y{t} ~~ e*y{t}"]
    return design(lines, numbered("y", waves), truth).in_units(random, shared=True)


def mimic(random):
    """Two factors with four causes, one of which also acts on an item."""
    truth, causes = Population(), numbered("x", 4)
    add_correlated(truth, random, causes)
    for factor in "fh":
        truth.add(factor, 0.6, **{x: signed(random, 0.05, 0.45) for x in causes})
    truth.correlate("f", "h", random.uniform(-0.5, 0.5))
    lines, columns = measured(truth, random, "fh", 3)
    truth.paths["f_2", "x1"] = signed(random, 0.1, 0.4)
    lines += [f"f + h ~ {terms(causes)}", "f_2 ~ x1", "f ~~ h"]
    return design(lines, columns + causes, truth).in_units(random)


def state_trait(random):
    """A trait behind the states of each occasion, and a method factor for each later item."""
    truth, states = Population(), numbered("s", random.integers(3, 5))
    truth.add("trait", 1.0)
    top = add_items(truth, "trait", states, random.uniform(0.55, 0.9, len(states)))
    loadings = signed(random, 0.55, 0.8, 3)
    lines, columns = measured(truth, random, states, 3, lambda: loadings)
    for item in (2, 3):
        truth.add(f"m{item}", 1.0)
        items = [f"{state}_{item}" for state in states]
        truth.paths |= {(y, f"m{item}"): random.uniform(0.3, 0.5) for y in items}
        lines.append(f"m{item} =~ {terms(items)}")
    return design([*lines, top], columns, truth, orthogonal=True).in_units(random)


def ordinal_factors(random):
    """Two or three factors behind items with two to five categories."""
    truth, factors = Population(), numbered("f", random.integers(2, 4))
    add_correlated(truth, random, factors)
    lines, columns = measured(truth, random, factors, 4, lambda: signed(random, 0.35, 0.85, 4))
    n_cuts = random.integers(1, 5)
    for item in columns:
        cuts = 0.7 * (np.arange(n_cuts) - (n_cuts - 1) / 2)
        truth.thresholds[item] = cuts + random.uniform(-0.6, 0.6)
    return design(lines, columns, truth)


def structural(random):
    """A mediation among four factors, with a cross-loading and a residual covariance."""
    truth = Population()
    add_correlated(truth, random, ["x", "w"])
    truth.add("m", 0.6, x=signed(random, 0.2, 0.5), w=signed(random, 0.2, 0.5))
    truth.add("y", 0.6, m=signed(random, 0.3, 0.7), x=signed(random, 0, 0.3))
    lines, columns = measured(truth, random, "xwmy", 3)
    truth.paths["w_3", "x"] = signed(random, 0.2, 0.4)
    truth.correlate("m_2", "y_2", signed(random, 0.1, 0.4))
    lines += ["x =~ w_3", "m_2 ~~ y_2", "m ~ x + w", "y ~ m + x"]
    return design(lines, columns, truth).in_units(random)


CHANGES = {"rising": (1, 3), "falling": (-3, -1), "flat": (-0.3, 0.3)}
FAMILIES = {
    **{
        f"growth_{name}_{coding}": partial(free_growth, change=change, anchor=anchor)
        for name, change in CHANGES.items()
        for coding, anchor in (("second", 1), ("last", -1))
    },
    "growth_calendar": calendar_growth,
    "dual_change": dual_change,
    "cross_lagged": cross_lagged,
    "random_intercept_cross_lagged": random_intercept_cross_lagged,
    "bifactor": bifactor,
    "mtmm_all_methods": partial(multitrait_multimethod, n_traits=4, has_reference=False),
    "mtmm_reference_method": partial(multitrait_multimethod, n_traits=3, has_reference=True),
    "twins": twins,
    "loop_observed": partial(loop, is_latent=False),
    "loop_latent": partial(loop, is_latent=True),
    "second_order": second_order,
    "scalar_invariance": scalar_invariance,
    "marker_reversed": partial(odd_marker, marker=(-0.8, -0.4)),
    "marker_weak": partial(odd_marker, marker=(0.1, 0.3)),
    "effects_coding": effects_coding,
    "single_indicators": single_indicators,
    "quasi_simplex": quasi_simplex,
    "mimic": mimic,
    "state_trait": state_trait,
    "ordinal_factors": ordinal_factors,
    "structural": structural,
}
