"""How often the true model is selected: `python benchmarks/selection.py [part ...]`.

paper      Table 4 of Huang, Chen and Weng (2017), with its grids and scaling
diagnosis  why that table is out of reach at N = 100
aic        what its rates under AIC hang on, at N = 1,600
automatic  our automatic grid, by selector, on all populations
grids      the automatic grid beside its neighbours
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown, factorial, structural
from replications import replicate

from skpsem import PenalizedSEM

SIZES = (100, 200, 400, 800, 1600)
PAPER_DELTAS = {"lasso": None, "scad": [2.2, 2.6, 3.0], "mcp": [1.2, 1.6, 2.0]}
PAPER_RATES = {
    ("lasso", "aic"): (0, 0, 0, 0, 0),
    ("lasso", "bic"): (0, 0, 0.002, 0, 0),
    ("scad", "aic"): (0.044, 0.264, 0.346, 0.378, 0.358),
    ("scad", "bic"): (0.114, 0.574, 0.918, 0.950, 0.960),
    ("mcp", "aic"): (0.038, 0.072, 0.060, 0.092, 0.100),
    ("mcp", "bic"): (0.180, 0.538, 0.772, 0.816, 0.870),
}
# Each with its sample sizes and its share of the replications.
POPULATIONS = {
    "structural, 27 items": (structural, SIZES, 1),
    "factor, 20 items": (partial(factorial, 20, 4), (100, 200, 400, 1600), 0.4),
    "factor, 50 items": (partial(factorial, 50, 5), (100, 400, 1600), 0.2),
    "factor, 200 items": (partial(factorial, 200, 10), (400, 1600), 0.02),
}


def average(function, n_replications):
    """The mean of what `function(seed)` returns, a dict of numbers."""
    return pd.DataFrame(replicate(function, n_replications)).mean()


def judge(population, fit, criterion, among=True):
    """Whether the best point is the true model, and its rates of true and false discoveries."""
    candidates, path = population.candidates, fit.path_
    best = criterion[path["converged"] & among].round(8).idxmin()
    found, truth = fit.coef_path_.loc[best, candidates] != 0, candidates.isin(population.truth)
    return {"true": (found == truth).all(), "tdr": found[truth].mean(), "fdr": found[~truth].mean()}


def fit_as_the_paper(population, X, penalty, weight=2, solver="auto"):
    # The paper penalizes half our loss.
    model = population.model.penalize(block="f<-f", status="penalized", weight=weight)
    grid = {"lam": np.arange(1, 31) / 100, "delta": PAPER_DELTAS[penalty]}
    return PenalizedSEM(model, penalty=penalty, solver=solver, **grid).fit(X)


def paper_replication(population, n, seed):
    X, found = population.draw(n, seed), {}
    for penalty in PAPER_DELTAS:
        fit = fit_as_the_paper(population, X, penalty)
        found[penalty, "failed", ""] = not fit.converged_
        for selector in "aic", "bic":
            rates = judge(population, fit, fit.path_[selector])
            found |= {(penalty, selector, name): rate for name, rate in rates.items()}
    return found


def paper(replications):
    results = [average(partial(paper_replication, structural(), n), replications) for n in SIZES]
    tables = []
    for rate in "true", "tdr", "fdr":
        table = {"N": [str(n) for n in SIZES]}
        for (penalty, selector), theirs in PAPER_RATES.items():
            table[f"{penalty} {selector}"] = [
                f"{ours[penalty, selector, rate]:.3f}" + (f" ({known:.3f})" * (rate == "true"))
                for ours, known in zip(results, theirs, strict=True)
            ]
        tables.append(f"{rate}\n{as_markdown(pd.DataFrame(table))}")
    failed = sum(ours[penalty, "failed", ""] for ours in results for penalty in PAPER_DELTAS)
    return "\n\n".join([*tables, f"fits without a converged point: {failed * replications:.0f}"])


def diagnosis_replication(population, seed):
    X, candidates = population.draw(100, seed), population.candidates
    oracle = population.model.fix(candidates[~candidates.isin(population.truth)])
    z = PenalizedSEM(oracle, penalty="none").fit(X).estimates("expected")["z"]
    found = {"oracle power": (z[list(population.truth)] ** 2 > np.log(100)).mean()}
    fits = {
        "mcp": fit_as_the_paper(population, X, "mcp"),
        "backward": PenalizedSEM(population.model, penalty="backward").fit(X),
        "mcp at N = 135": fit_as_the_paper(population, population.draw(135, seed), "mcp"),
    }
    for name, fit in fits.items():
        rates = judge(population, fit, fit.path_["bic"]) | {"bic": fit.path_["bic"].min()}
        found |= {f"{name}: {key}": rate for key, rate in rates.items()}
    return found


def diagnosis(replications):
    population, n = structural(), 200_000
    candidates = population.candidates
    oracle = population.model.fix(candidates[~candidates.isin(population.truth)])
    errors = PenalizedSEM(oracle, penalty="none").fit(population.draw(n, 0)).estimates("expected")
    found = average(partial(diagnosis_replication, population), 0.4 * replications)
    found["N times the oracle's MSE, means aside"] = (
        n * (errors["se"][errors["rhs"] != "1"] ** 2).sum()
    )
    return found.round(3).to_string()


def aic_replication(population, seed):
    # Rows that carry a third more information are a third more rows, under a lighter penalty.
    settings = {
        "as stated": (1600, 2, "auto"),
        "the paper's ECM": (1600, 2, "ecm"),
        "a third more information": (2133, 1.5, "auto"),
        "a third less information": (1067, 3, "auto"),
    }
    found = {}
    for name, (n, weight, solver) in settings.items():
        for penalty in "scad", "mcp":
            fit = fit_as_the_paper(population, population.draw(n, seed), penalty, weight, solver)
            found[f"{penalty}, {name}"] = judge(population, fit, fit.path_["aic"])["true"]
    return found


def aic(replications):
    return average(partial(aic_replication, structural()), 0.4 * replications).round(3).to_string()


def automatic_replication(population, n, seed):
    fit = PenalizedSEM(population.model, selector="ebic", ebic_gamma=1).fit(
        population.draw(n, seed)
    )
    path = fit.path_
    criteria = {name: path[name] for name in ("aic", "hbic", "bic")}
    criteria |= {"ebic 0.5": (path["bic"] + path["ebic"]) / 2, "ebic 1": path["ebic"]}
    found = {name: judge(population, fit, values)["true"] for name, values in criteria.items()}
    return found | {
        "fits failed": not fit.converged_,
        "points failed": 1 - path["converged"].mean(),
    }


def grids_replication(population, n, seed):
    X = population.draw(n, seed)
    first = PenalizedSEM(population.model, n_lams=1).fit(X).path_
    top, least = first["lam"].max(), first["delta"].min()
    deltas = least * np.array([np.inf, 4, 2, 1, 0.5])
    lams = np.geomspace(top, top / 100, 50)
    fit = PenalizedSEM(population.model, lam=lams, delta=deltas, ebic_gamma=1).fit(X)
    delta, rank = fit.path_["delta"] / least, fit.path_["lam"].rank(method="dense", ascending=False)
    grids = {
        "automatic": delta > 0.9,
        "delta down to 1/2h": delta > 0,
        "delta down to 2/h": delta > 1.9,
        "25 lams": (delta > 0.9) & (rank % 2 == 1),
        "lam down to 1/10": (delta > 0.9) & (rank <= 25),
    }
    return {
        name: judge(population, fit, fit.path_["ebic"], among)["true"]
        for name, among in grids.items()
    }


def on_all_populations(function, replications, only=SIZES):
    rows = []
    for name, (make, sizes, share) in POPULATIONS.items():
        count = max(round(share * replications), 2)
        for n in sorted(set(sizes) & set(only)):
            rates = average(partial(function, make(), n), count).map("{:.3f}".format)
            rows.append({"population": name, "N": n, "replications": count, **rates})
    return as_markdown(pd.DataFrame(rows))


PARTS = {
    "paper": paper,
    "diagnosis": diagnosis,
    "aic": aic,
    "automatic": partial(on_all_populations, automatic_replication),
    "grids": lambda replications: on_all_populations(grids_replication, 0.4 * replications, [400]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--replications", type=int, default=500)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        print(f"## {part}\n\n{PARTS[part](arguments.replications)}\n", flush=True)
