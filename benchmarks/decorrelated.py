"""Coverage of decorrelated intervals after the default fit: `python benchmarks/decorrelated.py`.

A weak effect is one of at most .2 on the standardized scale.
"""

import argparse
from functools import partial

import pandas as pd
from populations import as_markdown, mediation, mixed, regression, skewed
from replications import replicate

from skpsem import PenalizedSEM

POPULATIONS = {
    "regression": regression,
    "mediation": mediation,
    "factor": mixed,
    "factor, skewed": partial(mixed, distort=skewed),
}


def covers(population, n, seed):
    fit, truth = (
        PenalizedSEM(population.model).fit(population.draw(n, seed)),
        population.true_values,
    )
    found = {}
    for inference in "decorrelated", "naive":
        table = fit.estimates(inference=inference).loc[truth.index]
        lower, upper = (table[side].fillna(table["estimate"]) for side in ("lower", "upper"))
        found[inference] = (lower <= truth) & (truth <= upper)
    return pd.DataFrame(found)


def cell(name, n, n_replications):
    population = POPULATIONS[name]()
    rates = sum(replicate(partial(covers, population, n), n_replications)) / n_replications
    size = population.true_values.abs()
    kinds = {"all": size >= 0, "zero": size == 0, "weak": (size > 0) & (size <= 0.2)}
    row = {kind: rates["decorrelated"][marks].mean() for kind, marks in kinds.items()}
    row |= {
        "lowest": rates["decorrelated"].min(),
        "weak, naive": rates["naive"][kinds["weak"]].mean(),
    }
    return {"model": name, "N": n} | {kind: f"{rate:.3f}" for kind, rate in row.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("populations", nargs="*", default=POPULATIONS)
    parser.add_argument("--replications", type=int, default=200)
    arguments = parser.parse_args()
    rows = [
        cell(name, n, arguments.replications) for name in arguments.populations for n in (200, 1000)
    ]
    print(as_markdown(pd.DataFrame(rows)))
