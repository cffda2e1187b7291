"""Two-level models in simulation: `python benchmarks/levels.py [study ...]`.

The studies are the coverage of 95% intervals, what the selectors find at each level, and the time
of a million rows beside a single-level fit.
"""

import argparse
import sys
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown, two_level
from replications import replicate
from speed import in_turns, seconds
from threadpoolctl import threadpool_limits

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import make_sem

SIZES = [5, 9, 12, 15, 19, 25, 20]  # 15 on average
ANCHORS = {f"f{f}": [f"y{4 * f + at}" for at in range(4)] for f in range(3)}
CROSS = {"within": ("f0", "y11", 0.25), "between": ("f1", "y10", 0.3)}


def draw(text, n_clusters, seed, gaps=0.0):
    n = sum(np.resize(SIZES, n_clusters))
    X = make_sem(text, n, cluster_size=SIZES, random_state=seed)
    is_item = X.columns.str.startswith("y")
    return X.mask(np.random.default_rng(seed).random(X.shape) < gaps * is_item)


def covers(n_clusters, gaps, seed):
    population, model = two_level()
    sem = PenalizedSEM(model, cluster="cluster").fit(draw(population, n_clusters, seed, gaps))
    truth = Model(population).table()["value"]
    found = sem.estimates().query("se > 0 and lhs not in ['x1', 'x2', 'w']")
    truth = truth.reindex(found.index).fillna(0)
    inside = (found["lower"] <= truth) & (truth <= found["upper"])
    kind = np.where(found["op"] == "<->", "variances", "paths and means")
    pvalue = sem.fit_measures()["pvalue_scaled"]
    return pd.DataFrame({"level": found["level"], "kind": kind, "inside": inside}), pvalue


def coverage(n_replications):
    for n_clusters in 50, 200:
        for gaps in 0, 0.1:
            parts, pvalues = zip(
                *replicate(partial(covers, n_clusters, gaps), n_replications), strict=True
            )
            every = pd.concat(parts)
            by_kind = every.groupby(["level", "kind"])["inside"].mean()
            yield (
                {"clusters": n_clusters, "gaps": gaps, "all": f"{every['inside'].mean():.3f}"}
                | {f"{kind} {level}": f"{share:.3f}" for (level, kind), share in by_kind.items()}
                | {"worst": f"{every.groupby('name')['inside'].mean().min():.3f}"}
                | {"test rejects": f"{np.mean(np.array(pvalues) < 0.05):.3f}"}
            )


def factor_population():
    lines = []
    for level, loading, residual in ("within", 0.7, 0.5), ("between", 0.45, 0.06):
        lines += [f"level: {level}", "{0} =~ {2}*{1}".format(*CROSS[level])]
        lines += [f"{f} =~ {loading}*{y}" for f, items in ANCHORS.items() for y in items]
        lines += ["f0 ~~ 0.3*f1 + 0.3*f2", "f1 ~~ 0.3*f2"]
        lines += [f"{y} ~~ {residual}*{y}" for items in ANCHORS.values() for y in items]
    return Model("\n".join(lines), std_lv=True)


def selects(n_clusters, seed):
    fa = SemiConfirmatoryFA(ANCHORS, levels=2, cluster="cluster", random_state=seed)
    fa.fit(draw(factor_population(), n_clusters, seed))
    doubtful = fa.inspect("specification").query("status == 'penalized'").index
    rows = []
    for selector in "bic", "ebic", "fdr":
        kept = doubtful[fa.select(selector).coef_[doubtful] != 0]
        for level, (factor, item, _) in CROSS.items():
            own = {name.split("@")[0] for name in kept if name.endswith(level)}
            false = own - {f"{item}<-{factor}"}
            other = {"{1}<-{0}".format(*cross) for cross in CROSS.values()} & false
            rows.append(
                {"selector": selector, "level": level, "found": len(own - false)}
                | {"found at the wrong level": len(other), "false": len(false)}
                | {"false discovery rate": len(false) / max(len(own), 1)}
            )
    return pd.DataFrame(rows)


def selection(n_replications):
    for n_clusters in 50, 200:
        found = pd.concat(replicate(partial(selects, n_clusters), n_replications / 2))
        means = found.groupby(["selector", "level"], sort=False).mean().round(3).reset_index()
        yield from ({"clusters": n_clusters} | row for row in means.to_dict("records"))


def many_rows(n_replications):
    population, model = two_level()
    one_level = "f =~ y1 + y2 + y3 + y4\n f ~ x1 + x2 + w"
    for n in 100_000, 1_000_000:
        X = make_sem(population, n, cluster_size=range(30, 71), random_state=0)
        X = X.sample(frac=1, random_state=0)
        fits = PenalizedSEM(model, cluster="cluster").fit, PenalizedSEM(one_level).fit
        with threadpool_limits(1):
            two, one = in_turns(*(partial(seconds, partial(fit, X), 0.3) for fit in fits))
        yield {"rows": f"{n:,}", "clusters": f"{X['cluster'].nunique():,}"} | {
            "two levels": f"{1000 * two:.0f} ms",
            "one level": f"{1000 * one:.0f} ms",
            "ratio": f"{two / one:.2f}",
        }


STUDIES = {study.__name__: study for study in (coverage, selection, many_rows)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"default: {' '.join(STUDIES)}")
    parser.add_argument("--replications", type=int, default=400)
    arguments = parser.parse_args()
    for name in arguments.studies or STUDIES:
        rows = []
        for row in STUDIES[name](arguments.replications):
            print(*row.values(), sep=", ", file=sys.stderr)
            rows.append(row)
        print(as_markdown(pd.DataFrame(rows)), end="\n\n")
