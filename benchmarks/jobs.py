"""The jobs of the speed benchmark: what skpsem runs, and what each peer is asked for."""

import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from populations import factorial, structural

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford, make_sem

WORKLOADS = {
    w["name"]: w for w in json.loads(Path(__file__).with_name("workloads.json").read_text())
}
BFI_ITEMS = [f"{trait}{number}" for trait in "ACENO" for number in range(1, 6)]


class Job(NamedTuple):
    X: pd.DataFrame
    run: Callable
    peers: dict


def simulated_bfi():
    X = factorial(25, 5).draw(2800, 0).set_axis(BFI_ITEMS, axis=1)
    return (1.3 * X + 3.5).round().clip(1, 6).mask(np.random.default_rng(0).random(X.shape) < 0.007)


SIMULATED = {
    "holzinger_swineford": load_holzinger_swineford,
    "fa20": lambda: factorial(20, 4).draw(400, 0),
    "fa50": lambda: factorial(50, 5).draw(1000, 0),
    "sem27": lambda: structural().draw(400, 0),
    "bfi": simulated_bfi,
}


def load(name, folder):
    file = folder and folder / f"{name}.csv"
    return pd.read_csv(file) if file and file.exists() else SIMULATED[name]()


def anchors_only(text):
    """The confirmatory model within an lslx text, in lavaan's words."""
    return "\n".join(line.replace(":=>", "=~") for line in text.splitlines() if ":=>" in line)


def path(name, folder):
    workload = WORKLOADS[name]
    X, text, given = load(workload["data"], folder), workload["model"], workload["params"]
    params = {key: v if key == "penalty" else [float(x) for x in v] for key, v in given.items()}
    peers = {"lslx": {"task": "lslx", "model": text, "params": given}}
    if name == "fa50":
        table = Model(text).table().query("status == 'penalized'")
        labels = [
            f"{factor}_{item}" for item, factor in zip(table["lhs"], table["rhs"], strict=True)
        ]
        lines = [re.sub(r"=~ (\w+)", r"=~ NA*\1", anchors_only(text))]
        lines += ["{0} =~ {0}_{1}*{1}".format(*label.split("_")) for label in labels]
        lines += [f"{factor} ~~ 1*{factor}" for factor in table["rhs"].unique()]
        peers["lessSEM"] = {
            "task": "lessSEM",
            "model": "\n".join(lines),
            "params": given,
            "regularized": labels,
        }
    return Job(X, lambda: PenalizedSEM(text, **params).fit(X).coef_, peers)


def report(workload, ours, theirs, folder, se="auto", test="auto", also=()):
    X, text = load(WORKLOADS[workload]["data"], folder), anchors_only(WORKLOADS[workload]["model"])

    def run():
        fit = PenalizedSEM(text, **ours).fit(X)
        return fit.estimates(se), fit.fit_measures(test)

    task = {"task": "report", "model": text, "params": theirs}
    return Job(X, run, dict.fromkeys(["lavaan", *also], task))


def summary(folder):
    job = report("fa50", {}, {"estimator": "MLR"}, folder)
    text = job.peers["lavaan"]["model"]
    return job._replace(run=lambda: str(PenalizedSEM(text).fit(job.X).summary(test="yuan_bentler")))


def bootstrap(folder):
    X, text = load_holzinger_swineford(), anchors_only(WORKLOADS["hs9"]["model"])
    peers = {"lavaan": {"task": "bootstrap", "model": text}}
    return Job(
        X, lambda: PenalizedSEM(text).fit(X).bootstrap(1000, random_state=0).estimates(), peers
    )


def esem(folder):
    """Five geomin-rotated factors with their errors, on the complete rows."""
    X = load("bfi", folder)[BFI_ITEMS].dropna()
    text = " + ".join(f'efa("e")*f{n}' for n in range(1, 6)) + " =~ " + " + ".join(BFI_ITEMS)

    def run():
        fit = PenalizedSEM(text).fit(X)
        return fit.estimates("expected"), fit.fit_measures("standard")

    return Job(X, run, {"lavaan": {"task": "report", "model": text, "params": {}}})


def conditional_wlsmv(folder):
    """The five traits of the ordinal bfi items, each regressed on age and gender."""
    X, random = load("bfi", folder), np.random.default_rng(0)
    if "age" in X:  # lavaan would fit twice, to try other markers, unless the items point one way
        X = X.assign(**{name: 7 - X[name] for name in ["A1", "C4", "C5", "E1", "E2", "O2", "O5"]})
    else:
        X = X.assign(age=random.lognormal(3.3, 0.35, len(X)), gender=random.integers(1, 3, len(X)))
    lines = [f"{t} =~ {' + '.join(BFI_ITEMS[5 * at : 5 * at + 5])}" for at, t in enumerate("ACENO")]
    text = "\n".join([*lines, "A + C + E + N + O ~ age + gender"])

    def run():
        fit = PenalizedSEM(text, ordered=BFI_ITEMS).fit(X)
        return fit.estimates(), fit.fit_measures()

    return Job(X, run, {"lavaan": {"task": "report", "model": text, "params": WLSMV}})


def item_bank(folder):
    """Our whole path with all cross-loadings penalized, against lavaan's one confirmatory fit."""
    population = factorial(200, 10)
    X, text = population.draw(2000, 0), population.model.text
    peers = {"lavaan": {"task": "estimates", "model": anchors_only(text)}}
    return Job(X, lambda: PenalizedSEM(text, penalty="lasso", n_lams=40).fit(X), peers)


def levels(folder, gaps=0.0, is_penalized=False):
    """Two factors at each level of 200 clusters. The peer's is always the one confirmatory fit."""
    text = "level: 1\nf =~ y1 + y2 + y3\ng =~ y4 + y5 + y6\n"
    text += text.replace("1\n", "2\n", 1)
    items, file = [f"y{n}" for n in range(1, 7)], folder and folder / "two_level.csv"
    if file and file.exists():
        X = pd.read_csv(file)[[*items, "cluster"]]
    else:
        population = re.sub(r"(y\d)", r"0.8*\1", text)
        X = make_sem(population, 2500, cluster_size=[5, 10, 15, 20], random_state=0)
    X[items] = X[items].mask(np.random.default_rng(0).random((len(X), 6)) < gaps)
    model = Model(text).penalize(block="y<-f", status="fixed") if is_penalized else text

    def run():
        fit = PenalizedSEM(model, cluster="cluster").fit(X)
        return (
            fit.coef_ if is_penalized else (fit.estimates("observed"), fit.fit_measures("standard"))
        )

    params = {"cluster": "cluster"} | ({"missing": "ml"} if gaps else {})
    return Job(X, run, {"lavaan": {"task": "report", "model": text, "params": params}})


WLSMV = {"estimator": "WLSMV", "ordered": BFI_ITEMS, "missing": "pairwise"}
JOBS = {name: partial(path, name) for name in WORKLOADS} | {
    # As lavaan's defaults have them: errors from the information matrix, and no scaled test.
    "hs9_cfa": partial(report, "hs9", {}, {}, se="expected", test="standard", also=["semopy"]),
    "bfi_fiml": partial(
        report,
        "bfi25_missing",
        {"missing": "fiml"},
        {"missing": "ml"},
        se="observed",
    ),
    "bfi_wlsmv": partial(report, "bfi25_missing", {"ordered": BFI_ITEMS}, WLSMV),
    "bfi_conditional": conditional_wlsmv,
    "bfi_esem": esem,
    "two_level": levels,
    "two_level_fiml": partial(levels, gaps=0.1),
    "two_level_path": partial(levels, is_penalized=True),
    "fa50_summary": summary,
    "hs9_bootstrap": bootstrap,
    "fa200": item_bank,
}
