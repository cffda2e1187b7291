"""Time default fits of real data: `python benchmarks/real_data.py [job ...]`.

Each fit runs in a process of its own, on one thread, from a data frame to the fitted estimator.
Job and peer take turns, and each time is the least of all its runs, in CPU seconds. A job's peer is
scikit-learn's `FactorAnalysis`, a plainer fit of ours, or the version of skpsem that is built in
the folder `--release`. The inventories need R with psychTools and qgraph.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from inventories import load_inventory
from sklearn import datasets
from sklearn.decomposition import FactorAnalysis
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import make_sem

ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
RELEASE = "the release"


class Job(NamedTuple):
    run: Callable
    peer: Callable | None = None  # the release runs `run`


class AbsentDataError(Exception):
    pass


def inventory(name, keep_gaps=False):
    if (loaded := load_inventory(name, keep_gaps)) is None:
        raise AbsentDataError(name)
    return loaded


def beside_factor_analysis(X, factors):
    count = factors if isinstance(factors, int) else len(factors)
    return Job(lambda: SemiConfirmatoryFA(factors).fit(X), lambda: FactorAnalysis(count).fit(X))


def standardized(load, n_factors):
    """One of scikit-learn's data sets, without its constant columns."""
    X = load().data
    return beside_factor_analysis(scale(X[:, X.std(axis=0) > 0]), n_factors)


def spi():
    return beside_factor_analysis(*inventory("spi_facets"))


def spi_ordinal():
    X, anchors = inventory("spi")
    return Job(
        lambda: SemiConfirmatoryFA(anchors, ordered=list(X)).fit(X),
        lambda: SemiConfirmatoryFA(anchors).fit(X),
    )


def big5():
    X, anchors = inventory("big5")
    return Job(lambda: SemiConfirmatoryFA(anchors).fit(X))


def bfi_residuals():
    X, anchors = inventory("bfi")
    return Job(lambda: SemiConfirmatoryFA(anchors, residual_covariances="penalized").fit(X))


def bfi_99():
    """A common slip: the code of a gap is read as an answer."""
    X, anchors = inventory("bfi", keep_gaps=True)
    coded = X.fillna(99)
    return Job(
        lambda: SemiConfirmatoryFA(anchors).fit(coded), lambda: SemiConfirmatoryFA(anchors).fit(X)
    )


def cross_lagged():
    """Five simulated waves of two variables, with random intercepts (Hamaker and others 2015).

    The items' residual variances are left free, so the sparse models are not identified, nor are
    the rich ones.
    """
    waves, lines = range(1, 6), []
    for v in "xy":
        lines.append(f"t{v} =~ " + " + ".join(f"1*{v}{t}" for t in waves))
        lines += [f"w{v}{t} =~ 1*{v}{t}" for t in waves]
    values = ["tx ~~ 0.6*tx + 0.2*ty; ty ~~ 0.6*ty", *(f"wx{t} ~~ 0.2*wy{t}" for t in waves)]
    values += [f"w{v}{t} ~~ 1*w{v}{t}; {v}{t} ~~ 0*{v}{t}" for v in "xy" for t in waves]
    for t in waves[1:]:
        values.append(f"wx{t} ~ 0.3*wx{t - 1} + 0.15*wy{t - 1}; wy{t} ~ 0.3*wy{t - 1}")
    X = make_sem(Model("\n".join(lines + values), orthogonal=True), 1000, random_state=0)
    lines += ["tx ~~ ty", *(f"wx{t} ~~ wy{t}" for t in waves)]
    model = Model("\n".join(lines), orthogonal=True).penalize(block="f<-f")
    return Job(lambda: PenalizedSEM(model).fit(X))


def grid_search():
    """Sixty settings by five folds, on the complete rows of the first four scales of the bfi."""
    X, anchors = inventory("bfi")
    anchors = dict(list(anchors.items())[:4])
    X = X[[item for items in anchors.values() for item in items]]
    grid = {"lam": np.geomspace(0.3, 0.01, 20).tolist(), "delta": [2.0, 4.0, np.inf]}
    return Job(
        lambda: GridSearchCV(SemiConfirmatoryFA(anchors), grid, cv=5).fit(X),
        lambda: SemiConfirmatoryFA(anchors, selector="cv", cv=5, **grid).fit(X),
    )


# Each with its peer's name.
JOBS = {
    "wine": (partial(standardized, datasets.load_wine, 5), "FactorAnalysis"),
    "breast_cancer": (partial(standardized, datasets.load_breast_cancer, 5), "FactorAnalysis"),
    "digits": (partial(standardized, datasets.load_digits, 10), "FactorAnalysis"),
    "spi": (spi, "FactorAnalysis"),
    "spi_ordinal": (spi_ordinal, "the continuous fit"),
    "big5": (big5, RELEASE),
    "bfi_residuals": (bfi_residuals, RELEASE),
    "bfi_99": (bfi_99, "the clean fit"),
    "cross_lagged": (cross_lagged, RELEASE),
    "grid_search": (grid_search, 'selector="cv"'),
}


def cpu_seconds(function, budget=2.0):
    times = []
    while sum(times) < budget:
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)  # a shared machine only ever adds time


def time_here(name, part):
    warnings.simplefilter("ignore")
    try:
        print(cpu_seconds(getattr(JOBS[name][0](), part)))
    except AbsentDataError:
        print("nan")


def time_apart(name, part, limit, folder=None):
    """The seconds in a new process: infinite past the limit, and NaN without the data."""
    command = [sys.executable, __file__, name, "--only", part]
    environment = os.environ | ONE_THREAD | ({"PYTHONPATH": str(folder)} if folder else {})
    try:
        done = subprocess.run(
            command, stdout=subprocess.PIPE, check=True, env=environment, timeout=limit
        )
    except subprocess.TimeoutExpired:
        return np.inf
    return float(done.stdout)


def row_of(name, arguments):
    peer, limit = JOBS[name][1], arguments.limit
    own = theirs = np.nan
    for _ in range(arguments.rounds):
        own = np.fmin(own, time_apart(name, "run", limit))
        if np.isnan(own):
            return name, "its data are absent", peer, "", ""
        if not arguments.alone and peer != RELEASE:
            theirs = np.fmin(theirs, time_apart(name, "peer", limit))
        elif not arguments.alone and arguments.release:
            theirs = np.fmin(theirs, time_apart(name, "run", limit, arguments.release))

    def shown(seconds):
        if np.isfinite(seconds):
            return f"{seconds:.3g} s"
        return "absent" if np.isnan(seconds) else f"stopped after {limit:g} s"

    ratio = f"{own / theirs:.3g}×" if np.isfinite([own, theirs]).all() else ""
    return name, shown(own), peer, shown(theirs), ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"default: {' '.join(JOBS)}")
    parser.add_argument("--limit", type=float, default=150, help="seconds to wait for a process")
    parser.add_argument("--rounds", type=int, default=3, help="processes for each job and peer")
    parser.add_argument("--release", type=Path, help="a folder with another version of skpsem")
    parser.add_argument("--alone", action="store_true", help="run no peer")
    parser.add_argument("--only", choices=Job._fields, help="print just this part's seconds")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"no such job: {' '.join(sorted(unknown))}")
    if arguments.only:
        return time_here(*arguments.jobs, arguments.only)
    print("| job | skpsem | peer | its time | ours over the peer's |\n|---|--:|---|--:|--:|")
    for name in arguments.jobs or JOBS:
        print("| " + " | ".join(row_of(name, arguments)) + " |", flush=True)


if __name__ == "__main__":
    main()
