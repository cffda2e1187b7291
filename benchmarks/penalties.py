"""Compare the minima that skpsem and lessSEM reach under log_sum and capped_l1.

    python benchmarks/penalties.py            # the objectives, on grids and at single points
    python benchmarks/penalties.py --grids    # how often the automatic grids find the true model

The first needs Rscript, with the packages lessSEM and jsonlite. lessSEM minimizes -2 log L plus N
times the penalty, which is N times our objective plus a constant, so lam and delta carry over.
One formula, which uses neither package, evaluates both solutions.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford, load_political_democracy, make_sem
from skpsem.exceptions import GridWarning, SEMWarning

HERE = Path(__file__).parent
NO_PEER = 3  # the R script's exit status
SAME = 1e-6  # in the objective; both solvers stop short of the minimum by less
RHO = {
    "log_sum": lambda t, lam, delta: lam * np.log1p(t / delta),
    "capped_l1": lambda t, lam, delta: lam * np.minimum(t, delta),
}
GRIDS = {
    "log_sum": [
        ([0.2, 0.1, 0.05, 0.02, 0.01, 0.005], [1, 0.1, 0.01]),
        ([0.05], [0.1]),
        ([0.02], [0.01]),
        ([0.005], [0.02]),
    ],
    "capped_l1": [
        ([0.8, 0.4, 0.2, 0.1, 0.05, 0.02], [0.5, 0.2, 0.05]),
        ([0.3], [0.1]),
        ([0.1], [0.2]),
        ([0.5], [0.02]),
    ],
}


class Case(NamedTuple):
    """A model as all its parameters, named `to<-from` or `a<->b`."""

    X: pd.DataFrame
    fixed: list[str]  # at 1
    free: list[str]
    penalized: list[str]

    def labels(self):
        return {name: f"p{at}" for at, name in enumerate(self.free + self.penalized)}

    def text(self):
        lines = []
        for name, prefix in (dict.fromkeys(self.fixed, 1) | self.labels()).items():
            left, right = ends(name)
            if "<->" in name:
                lines.append(f"{left} ~~ {prefix}*{right}")
            elif left in self.X and right not in self.X:
                lines.append(f"{right} =~ {prefix}*{left}")
            else:
                lines.append(f"{left} ~ {prefix}*{right}")
        return "\n".join(lines)

    def objective(self, estimates, penalty, lam, delta):
        """Return the ML discrepancy plus the penalty."""
        values = dict.fromkeys(self.fixed, 1.0) | {name: estimates[name] for name in self.labels()}
        variables = list(dict.fromkeys([*self.X, *(v for name in values for v in ends(name))]))
        paths, covariances = np.zeros((2, len(variables), len(variables)))
        for name, value in values.items():
            left, right = map(variables.index, ends(name))
            if "<->" in name:
                covariances[left, right] = covariances[right, left] = value
            else:
                paths[left, right] = value
        p = self.X.shape[1]
        total = np.linalg.inv(np.eye(len(variables)) - paths)[:p]
        ratio = np.linalg.solve(total @ covariances @ total.T, self.X.cov(ddof=0).to_numpy())
        sizes = np.abs([values[name] for name in self.penalized])
        loss = np.trace(ratio) - np.linalg.slogdet(ratio)[1] - p
        return loss + RHO[penalty](sizes, lam, delta).sum()


def ends(name):
    return name.replace("<->", "<-").split("<-")


def covariances(names):
    return [f"{a}<->{b}" for at, a in enumerate(names) for b in names[at + 1 :]]


def variances(names):
    return [f"{name}<->{name}" for name in names]


def cases():
    items = [f"x{number}" for number in range(1, 10)]
    X = load_holzinger_swineford()[items]
    factors = {"visual": items[:3], "textual": items[3:6], "speed": items[6:]}
    own = [f"{item}<-{factor}" for factor in factors for item in factors[factor]]
    cross = [name for f in factors for item in items if (name := f"{item}<-{f}") not in own]
    free = own + variances(items) + covariances(list(factors))
    yield "cross-loadings", Case(X, variances(factors), free, cross)
    yield "residual covariances", Case(X, variances(factors), free, covariances(items))

    X = load_political_democracy()
    ys, xs = [f"y{number}" for number in range(1, 9)], ["x1", "x2", "x3"]
    factors = {"ind60": xs, "dem60": ys[:4], "dem65": ys[4:]}
    markers = [f"{names[0]}<-{factor}" for factor, names in factors.items()]
    free = [f"{item}<-{factor}" for factor, names in factors.items() for item in names[1:]]
    free += [*variances([*xs, *ys, *factors]), "dem60<-ind60", "dem65<-dem60"]
    doubtful = ["dem65<-ind60", "y2<->y4", "y6<->y8", *(f"y{k}<->y{k + 4}" for k in range(1, 5))]
    X = X / X.std()  # lessSEM takes minutes in the columns' own units
    yield "democracy", Case(X[xs + ys], markers, free, doubtful)

    causes = [*xs, *ys[:4]]
    free = variances([*causes, "y5"]) + covariances(causes)
    yield "regression", Case(X[[*causes, "y5"]], [], free, [f"y5<-{name}" for name in causes])


def run_lesssem(case, penalty, lam, delta):
    """Return lessSEM's objective on our scale, by (lam, delta)."""
    labels = case.labels()
    with tempfile.TemporaryDirectory() as folder:
        data, job, out = (Path(folder) / name for name in ("X.csv", "job.json", "out.csv"))
        case.X.to_csv(data, index=False)
        fields = {"model": case.text(), "data": str(data), "penalty": penalty}
        fields |= {"penalized": [labels[name] for name in case.penalized]}
        job.write_text(json.dumps(fields | {"lam": lam, "delta": delta}))
        command = ["Rscript", HERE / "penalties.R", job, out]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit("lessSEM is not installed." if done.returncode == NO_PEER else done.stderr)
        points = pd.read_csv(out).rename(columns={label: name for name, label in labels.items()})
    n, p = case.X.shape
    saturated = p * np.log(2 * np.pi) + np.linalg.slogdet(case.X.cov(ddof=0))[1] + p
    found = {}
    for _, point in points.dropna().iterrows():
        level = point["lambda"], point["theta"]
        found[level] = case.objective(point, penalty, *level)
        if abs(point["objective"] / n - saturated - found[level]) > SAME:
            sys.exit(
                f"lessSEM's objective at {level} is not on the scale that this script assumes."
            )
    return found


def run_skpsem(case, penalty, lam, delta):
    """Return our objective, by (lam, delta). A point that did not converge has infinity."""
    model = Model(case.text(), defaults="none").penalize(*case.penalized)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SEMWarning)
        sem = PenalizedSEM(model, penalty=penalty, lam=lam, delta=delta).fit(case.X)
    found = {}
    for at, point in sem.path_.iterrows():
        estimates = sem.coef_path_.loc[at].to_dict()
        estimates |= {"<->".join(ends(k)[::-1]): v for k, v in estimates.items() if "<->" in k}
        level = point["lam"], point["delta"]
        found[level] = case.objective(estimates, penalty, *level) if point["converged"] else np.inf
    return found


def compare_objectives():
    if not shutil.which("Rscript"):
        sys.exit("lessSEM is not installed: there is no Rscript.")
    rows = []
    for name, case in cases():
        for penalty, grids in GRIDS.items():
            for grid in grids:
                ours = run_skpsem(case, penalty, *grid)
                for level, theirs in run_lesssem(case, penalty, *grid).items():
                    rows.append((name, penalty, len(ours) == 1, *level, ours[level], theirs))
    columns = ["model", "penalty", "single", "lam", "delta", "skpsem", "lessSEM"]
    points = pd.DataFrame(rows, columns=columns)
    excess = points["skpsem"] - points["lessSEM"]
    counts = points.assign(lower=excess < -SAME, same=excess.abs() <= SAME, higher=excess > SAME)
    print(counts.groupby(["model", "penalty"])[["lower", "same", "higher"]].sum())
    if counts["higher"].any():
        sys.exit(f"lessSEM is lower at:\n{points[counts['higher']].to_string()}")


def judge_grids(n_samples=40):
    """Print how often BIC finds exactly the three true cross-loadings, and how often grids warn."""
    anchors = {f"f{k}": [f"y{4 * k + at}" for at in range(4)] for k in range(3)}
    own = [f"{item}<-{factor}" for factor in anchors for item in anchors[factor]]
    every = [f"y{at}<-{factor}" for factor in anchors for at in range(12)]
    cross, true = [name for name in every if name not in own], ["y4<-f0", "y8<-f1", "y1<-f2"]
    text = "\n".join(f"{factor} =~ {' + '.join(items)}" for factor, items in anchors.items())
    population = text.replace(" y", " 0.65*y") + "\nf0 ~~ 0.3*f1 + 0.3*f2; f1 ~~ 0.3*f2\n"
    population += "\n".join("{1} =~ 0.3*{0}".format(*ends(name)) for name in true)
    model, rows = Model(text).penalize(*cross), []
    for n in 200, 500, 2000:
        for seed in range(n_samples):
            X = make_sem(population, n, standardize=True, random_state=seed)
            for penalty in "mcp", *RHO:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    kept = PenalizedSEM(model, penalty=penalty).fit(X).coef_[cross] != 0
                warned = any(issubclass(one.category, GridWarning) for one in caught)
                rows.append((n, penalty, set(kept.index[kept]) == set(true), warned))
    results = pd.DataFrame(rows, columns=["N", "penalty", "true model", "grid warning"])
    print(results.groupby(["N", "penalty"]).mean().unstack())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", action="store_true")
    judge_grids() if parser.parse_args().grids else compare_objectives()
