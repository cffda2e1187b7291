"""Time against items, rows and cores: `python benchmarks/scale.py [part ...] [--plot FILE]`."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown, factorial
from speed import in_turns, peak_megabytes, seconds
from threadpoolctl import threadpool_limits

from skpsem import PenalizedSEM

CFA25 = "\n".join(f"f{f} =~ " + " + ".join(f"y{5 * f + i + 1}" for i in range(5)) for f in range(5))


def lasso_path(n_items, n_factors, n=2000, **options):
    population = factorial(n_items, n_factors)
    X, text = population.draw(n, 0), population.model.text
    return lambda: PenalizedSEM(text, **{"penalty": "lasso", "n_lams": 40} | options).fit(X)


def medians(runs, budget=0.0):
    return in_turns(*(partial(seconds, run, budget, runs=1) for run in runs), budget=120)


def items():
    rows, sizes = [], [(20, 4), (50, 5), (100, 10), (200, 10), (500, 20)]
    runs = [lasso_path(*size) for size in sizes]
    for (n_items, n_factors), run, time in zip(sizes, runs, medians(runs, 1.0), strict=True):
        fit = run()
        rows.append(
            {"items": n_items, "factors": n_factors, "fit (s)": time}
            | {"fit (MB)": peak_megabytes(run), "summary (s)": seconds(fit.summary, 0.5)}
            | {"summary (MB)": peak_megabytes(fit.summary)}
        )
    return pd.DataFrame(rows)


def rows():
    found, population = [], factorial(25, 5)
    for n in 10**4, 10**5, 10**6, 10**7:
        X = population.draw(n, 0)
        row = {"rows": n, "data (MB)": X.memory_usage().sum() / 1e6}
        runs = {
            "numpy.cov": partial(np.cov, X.to_numpy(), rowvar=False),
            "fit": partial(PenalizedSEM(CFA25).fit, X),
            "no stored data": partial(PenalizedSEM(CFA25, store_data=False).fit, X),
        }
        for (name, run), time in zip(runs.items(), medians(runs.values(), 0.2), strict=True):
            row |= {f"{name} (s)": time, f"{name} (MB)": peak_megabytes(run)}
        if n <= 10**6:  # nearly every row has a pattern of its own
            gaps = X.mask(np.random.default_rng(0).random(X.shape) < 0.3)
            row["30% gaps (s)"] = seconds(partial(PenalizedSEM(CFA25).fit, gaps), 0, runs=1)
        found.append(row)
    return pd.DataFrame(found)


def cores():
    population = factorial(50, 5)
    X = population.draw(1000, 0)

    def resampling(n_jobs):
        fit = PenalizedSEM(population.model, penalty="lasso", n_lams=20, n_jobs=n_jobs)
        return partial(fit.fit(X).bootstrap, 200, random_state=0)

    jobs = {
        "10-fold cross-validation, 200 items": lambda n: lasso_path(
            200, 10, selector="cv", cv=10, n_lams=20, n_jobs=n
        ),
        "200 bootstrap draws of a path, 50 items": resampling,
        "the default MCP path, 200 items": lambda n: lasso_path(
            200, 10, penalty="mcp", n_lams=50, n_jobs=n
        ),
        "a lasso path, 500 items": lambda n: lasso_path(500, 20, n_jobs=n),
    }
    # The median leaves out the first round, in which the bootstrap starts its processes.
    times = {name: medians([make(1), make(2)]) for name, make in jobs.items()}
    return pd.DataFrame(
        {"job": name, "one core (s)": one, "two (s)": two, "speed-up": one / two}
        for name, (one, two) in times.items()
    )


def rounded(cell):
    if isinstance(cell, str):
        return cell
    return "" if np.isnan(cell) else f"{cell:.3g}" if cell < 100 else f"{cell:,.0f}"


def plot(tables, file):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    tables["items"].plot("items", ["fit (s)", "summary (s)"], ax=left, loglog=True, marker="o")
    columns = ["fit (s)", "no stored data (s)", "numpy.cov (s)", "30% gaps (s)"]
    tables["rows"].plot("rows", columns, ax=right, loglog=True, marker="o")
    left.set(title="A 40-point lasso path", ylabel="seconds")
    left.set_xticks(tables["items"]["items"], tables["items"]["items"])
    left.set_xticks([], minor=True)
    right.set(title="One fit of 25 columns")
    figure.savefig(file, dpi=110)


PARTS = {"items": items, "rows": rows, "cores": cores}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: {' '.join(PARTS)}")
    parser.add_argument("--plot", help="a file for the plot of items and rows")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = {}
    for part in arguments.parts or PARTS:
        with threadpool_limits(1):
            tables[part] = PARTS[part]()
        print(as_markdown(tables[part].astype(object).map(rounded)), end="\n\n", flush=True)
    if arguments.plot:
        plot(tables, arguments.plot)
