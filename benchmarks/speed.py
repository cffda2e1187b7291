"""Time skpsem beside the peers that are installed: `python benchmarks/speed.py [job ...]`.

Each job runs from a data frame and a model's text to the result, on one thread, with nothing
kept between runs. Jobs whose data do not ship with skpsem read `NAME.csv` from the folder that
`--data` gives, and otherwise simulate data of the same shape. With `--release FOLDER`, the only
peer is another version of skpsem, built in that folder.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from jobs import JOBS
from populations import as_markdown
from threadpoolctl import threadpool_limits

import skpsem

ONE_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RCPP_PARALLEL_NUM_THREADS"], "1"
)


def seconds(function, budget=2.0, runs=3):
    """The median of as many runs as the budget allows, and at least `runs`."""
    times = []
    while sum(times) < budget or len(times) < runs:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_turns(*timers, rounds=5, budget=60.0):
    """Each timer's median. They take turns, so that a machine's slow spells hit them alike."""
    start, times = time.perf_counter(), []
    while len(times) < rounds and time.perf_counter() - start < budget:
        times.append([timer() for timer in timers])
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def is_installed(peer):
    if peer == "semopy":
        return find_spec(peer) is not None
    check = ["Rscript", "-e", f"library(jsonlite); library({peer})"]
    return shutil.which("Rscript") and subprocess.run(check, capture_output=True).returncode == 0


def peer_seconds(peer, task, X, patience):
    if peer == "semopy":
        import semopy

        def run():
            model = semopy.Model(task["model"])
            model.fit(X)
            return model.inspect(), semopy.calc_stats(model)

        return seconds(run)
    with tempfile.TemporaryDirectory() as folder:
        data, job = Path(folder, "data.csv"), Path(folder, "job.json")
        X.to_csv(data, index=False)
        job.write_text(json.dumps(task | {"peer": peer, "data": str(data)}))
        command = ["Rscript", Path(__file__).with_name("peers.R"), job]
        done = subprocess.run(
            command,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
            env=os.environ | ONE_THREAD,
            timeout=patience,
        )
    return float(done.stdout.split()[-1])


def beside_release(name, arguments):
    """Both versions run in processes of their own, so that neither has the warmer one."""

    def timer(folder):
        command = [sys.executable, __file__, name, "--seconds"]
        command += ["--data", arguments.data] * bool(arguments.data)
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(folder)}
        return float(
            subprocess.run(command, stdout=subprocess.PIPE, check=True, env=environment).stdout
        )

    folders = Path(skpsem.__file__).parents[1], arguments.release
    own, theirs = in_turns(*(partial(timer, folder) for folder in folders), rounds=3)
    return {
        "skpsem": f"{1000 * own:,.1f} ms",
        "its time": f"{1000 * theirs:,.1f} ms",
        "ratio": f"{theirs / own:.2f}×",
    }


def beside(job, peer, arguments):
    ours = partial(seconds, job.run, 1.0)
    if arguments.alone or not is_installed(peer):
        return {"skpsem": f"{1000 * ours():,.1f} ms", "its time": "absent", "ratio": ""}
    try:
        timer = partial(peer_seconds, peer, job.peers[peer], job.X, arguments.patience)
        (own, theirs), sign = in_turns(ours, timer), ""
    except subprocess.TimeoutExpired:
        own, theirs, sign = ours(), arguments.patience, "over "
    return {
        "skpsem": f"{1000 * own:,.1f} ms",
        "its time": f"{sign}{theirs:.3g} s",
        "ratio": f"{sign}{theirs / own:,.1f}×",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"default: {' '.join(JOBS)}")
    parser.add_argument("--data", type=Path, help="a folder of data sets")
    parser.add_argument("--alone", action="store_true", help="run no peer")
    parser.add_argument("--patience", type=float, default=300, help="seconds to wait for a peer")
    parser.add_argument("--release", type=Path, help="a folder with another version of skpsem")
    parser.add_argument("--seconds", action="store_true", help="print only each job's seconds")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name in arguments.jobs or JOBS:
        job = JOBS[name](arguments.data)
        if arguments.release:
            rows.append({"job": name, "peer": "release"} | beside_release(name, arguments))
            continue
        with threadpool_limits(1):
            job.run()
            if arguments.seconds:
                print(seconds(job.run, 0.7))
                continue
            memory = {"memory": f"{peak_megabytes(job.run):.1f} MB"}
            for peer in job.peers:
                rows.append({"job": name, "peer": peer} | beside(job, peer, arguments) | memory)
                print(*rows[-1].values(), sep=", ", file=sys.stderr)
    if rows:
        print(as_markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
