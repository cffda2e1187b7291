"""Errors, tests and selections under `cluster=`: `python benchmarks/clusters.py [study ...]`.

The studies are the coverage of 95% intervals, the size of the tests, and the selectors' errors.
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown, incomplete, mixed, ordinal
from replications import replicate
from scipy import stats

from skpsem import Model, PenalizedSEM

ITEMS = [f"y{number}" for number in range(1, 9)]
MODEL = """
    f =~ 0.7*y1 + y2 + y3 + y4
    g =~ 0.7*y5 + y6 + y7 + y8
    f ~ x + w
    g ~ f
    y1 ~ 1
"""
TRUTH = {f"{y}<-{'fg'[at // 4]}": 0.7 for at, y in enumerate(ITEMS) if at % 4}
TRUTH |= {"f<-x": 0.3, "f<-w": 0.3, "g<-f": 0.5, "f<->f": 0.82, "g<->g": 0.75}
CONTINUOUS = {f"{y}<->{y}": 0.51 for y in ITEMS} | {f"{y}<-1": 0.0 for y in ITEMS}
SLOPES = {"x0": 0.15, "x1": 0.08, "x2": -0.12, "w0": 0.3, "w1": -0.2}
PREDICTORS = [f"{kind}{number}" for kind in "xw" for number in range(10)]


class Clusters:
    """Clusters of 5 to 25 rows, and normal columns with a given share of variance between them."""

    def __init__(self, n_clusters, seed, largest=0.0):
        self.n, self.random = n_clusters, np.random.default_rng([seed, n_clusters])
        sizes = self.random.integers(5, 26, n_clusters)
        sizes[0] = max(sizes[0], sizes[1:].sum() * largest / (1 - largest))
        self.label = np.arange(n_clusters).repeat(sizes)

    def normal(self, icc):
        between = self.random.normal(size=self.n)[self.label]
        return icc**0.5 * between + (1 - icc) ** 0.5 * self.random.normal(size=len(self.label))


def pupils(clusters):
    """Rows of `MODEL`, in which w belongs to the cluster."""
    x, w = clusters.normal(0.1), clusters.normal(1)
    f = 0.3 * x + 0.3 * w + 0.82**0.5 * clusters.normal(0.25)
    factors = [f, 0.5 * f + 0.75**0.5 * clusters.normal(0.25)]
    items = {
        y: 0.7 * factors[at // 4] + 0.51**0.5 * clusters.normal(0.1) for at, y in enumerate(ITEMS)
    }
    return pd.DataFrame(items | {"x": x, "w": w, "c": clusters.label})


def fit_pupils(kind, n_clusters, seed):
    """Return the fit, and its parameters' true values."""
    clusters = Clusters(n_clusters, seed, largest=(kind == "a third in one") / 3)
    X, random, model, options, truth = pupils(clusters), clusters.random, MODEL, {}, CONTINUOUS
    if kind in ("fiml", "two_stage"):
        X[ITEMS], options = incomplete(None, X[ITEMS], random), {"missing": kind}
    elif kind == "ordinal":
        X[ITEMS], model, truth = ordinal(None, X[ITEMS], random), MODEL.replace("y1 ~ 1", ""), {}
        options = {"covariates": "joint"}
    elif kind == "weights, strata":
        X = X.assign(s=X["c"] // 5, weight=random.uniform(1, 3, n_clusters)[X["c"]])
        options = {"strata": "s", "sampling_weight": "weight"}
    elif kind == "groups":
        X["sex"], options = random.integers(2, size=len(X)), {"group": "sex"}
        model = Model(MODEL, group_equal=["loadings", "regressions"])
    fit, truth = PenalizedSEM(model, cluster="c", **options).fit(X), pd.Series(TRUTH | truth)
    return fit, truth.add_suffix("/0" if kind == "groups" else "")


def covers(kind, n_clusters, seed):
    fit, truth = fit_pupils(kind, n_clusters, seed)
    table = fit.estimates().loc[truth.index]
    found = {"t": (table["lower"] < truth) & (truth < table["upper"])}
    found["normal"] = (table["estimate"] - truth).abs() < stats.norm.isf(0.025) * table["se"]
    return pd.DataFrame(found).astype(float)


def coverage(n_replications):
    kinds = "complete", "fiml", "two_stage", "ordinal", "weights, strata", "groups"
    cells = [("complete", n) for n in (10, 20, 30)] + [("a third in one", 50)]
    for kind, n in cells + [(kind, n) for kind in kinds for n in (50, 200)]:
        shares = sum(replicate(partial(covers, kind, n), n_replications)) / n_replications
        spans = {
            name: f"{c.mean():.3f} ({c.min():.3f} to {c.max():.3f})" for name, c in shares.items()
        }
        yield {"data": kind, "clusters": n} | spans


def cross_loadings(population, n_clusters, seed, icc=0.3):
    """The population holds both within and between the clusters."""
    label = Clusters(n_clusters, seed).label
    between = population.draw(n_clusters, 2 * seed).to_numpy()[label]
    X = icc**0.5 * between + (1 - icc) ** 0.5 * population.draw(len(label), 2 * seed + 1)
    return X.assign(c=label)


def rejects(size, n_clusters, seed):
    if size == "small":
        fit, truth = fit_pupils("complete", n_clusters, seed)
        truth = truth[:9]
    else:
        population = mixed()
        truth = population.true_values
        model = population.model.fix(truth.index[truth == 0])
        X, truth = cross_loadings(population, n_clusters, seed), truth[truth != 0]
        fit = PenalizedSEM(model, penalty="none", cluster="c").fit(X)
    found = {"parameters": fit.fit_measures("standard")["npar"]}
    for test in "satorra_bentler", "scaled_shifted":
        found[test] = fit.fit_measures(test)["pvalue_scaled"] < 0.05
    wald = fit.wald_test("; ".join(f"`{name}` == {value}" for name, value in truth.items()))
    found["Wald"] = wald["pvalue"] < 0.05
    return found | {"Wald, chi-square": wald["chisq"] > stats.chi2.isf(0.05, wald["df"])}


def tests(n_replications):
    for size in "small", "large":
        for n in 10, 20, 30, 50, 200:
            found = pd.DataFrame(replicate(partial(rejects, size, n), n_replications))
            yield {"clusters": n} | found.mean().round(3).to_dict()


def selects(name, n_clusters, seed):
    if name == "regression":
        clusters = Clusters(n_clusters, seed)
        X = pd.DataFrame({x: clusters.normal(1 if x[0] == "w" else 0.1) for x in PREDICTORS})
        X["y"] = X[list(SLOPES)] @ pd.Series(SLOPES) + clusters.normal(0.2)
        X["c"], model = clusters.label, "y ~ " + " + ".join(f"pen()*{x}" for x in PREDICTORS)
        truth = pd.Series(SLOPES).reindex(PREDICTORS, fill_value=0).add_prefix("y<-")
    else:
        population = mixed()
        X = cross_loadings(population, n_clusters, seed, icc=0.3 * (name != "no dependence"))
        model, truth = population.model, population.true_values
        if name == "ordinal":
            X = ordinal(None, X.drop(columns="c"), None).assign(c=X["c"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = PenalizedSEM(model, cluster="c", n_lams=20, n_deltas=2).fit(X)
    found = {"BIC warns": any("as independent" in str(w.message) for w in caught)}
    for selector in "fdr", "rbic", "bic":
        is_kept = fit.select(selector).coef_[truth.index] != 0
        found[f"{selector} false"] = (is_kept & (truth == 0)).sum() / max(is_kept.sum(), 1)
        found[f"{selector} found"] = is_kept[truth != 0].mean()
    table = fit.estimates(inference="decorrelated").loc[truth.index]
    return found | {"decorrelated": ((table["lower"] <= truth) & (truth <= table["upper"])).mean()}


def selection(n_replications):
    for name in "regression", "factors", "ordinal", "no dependence":
        for n in (50,) if name == "no dependence" else (50, 200):
            found = pd.DataFrame(replicate(partial(selects, name, n), n_replications))
            row = {"population": name, "clusters": n} | found.mean().round(3).to_dict()
            yield row | {"se of fdr false": round(found["fdr false"].sem(), 3)}


STUDIES = {"coverage": (coverage, 300), "tests": (tests, 200), "selection": (selection, 100)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES)
    parser.add_argument("--replications", type=int)
    arguments = parser.parse_args()
    for study, default in map(STUDIES.get, arguments.studies):
        rows = []
        for row in study(arguments.replications or default):
            print(*row.values(), file=sys.stderr)
            rows.append(row)
        print(as_markdown(pd.DataFrame(rows)), end="\n\n")
