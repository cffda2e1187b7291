"""A real cluster of worker processes on loopback, and Parquet files that no worker could hold."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from common import CFA
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.model_selection import GridSearchCV, KFold

from skpsem import PenalizedSEM

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

MEMORY_LIMIT = 600e6
N_FILES, N_ROWS = 96, 32_000
NAMES = [f"v{number}" for number in range(25)]
MODEL = f"a =~ {' + '.join(NAMES[:12])} + pen() * v20; b =~ {' + '.join(NAMES[12:])} + pen() * v3"
SMALL = CFA + "visual =~ pen() * x9; textual =~ pen() * x1"


@pytest.fixture(scope="module")
def client():
    # The interpreter and its libraries take 350 MB of this limit, so only the nanny, which ends a
    # worker that comes near it, should act on it.
    thresholds = {f"distributed.worker.memory.{name}": False for name in ("spill", "pause")}
    with (
        dask.config.set(thresholds),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=MEMORY_LIMIT,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """The files, and in memory their rows and the fit to them."""
    folder, rng, n = tmp_path_factory.mktemp("survey"), np.random.default_rng(0), N_FILES * N_ROWS
    loadings = np.repeat(np.eye(2), [12, 13], axis=1)
    loadings[0, 20] = 0.4
    values = rng.random((25, n))
    values += loadings.T @ rng.random((2, n))
    values[2, ::70] = values[15, ::110] = np.nan
    X = pd.DataFrame(values.T, columns=NAMES, copy=False)
    X["site"] = np.arange(n) * 3 // n
    for number in range(N_FILES):
        part = X[number * N_ROWS : (number + 1) * N_ROWS]
        part.to_parquet(folder / f"{number:02}.parquet", compression=None, use_dictionary=False)
    assert sum(file.stat().st_size for file in folder.iterdir()) > MEMORY_LIMIT
    yield dd.read_parquet(folder), X, estimator().fit(X)
    for file in folder.iterdir():
        file.unlink()


def estimator():
    return PenalizedSEM(MODEL, lam=0.05, delta=3, group="site", missing="fiml", store_data=False)


def test_results_equal_those_in_memory(client, survey):
    lazy, X, expected = survey
    workers = client.run(os.getpid)
    sem = estimator().fit(lazy)
    assert_series_equal(sem.coef_, expected.coef_, rtol=1e-8, atol=1e-10)
    assert (sem.coef_.filter(like="v3<-b") == 0).all()
    assert sem.score(lazy) == pytest.approx(expected.fit_measures()["logl"] / len(X), rel=1e-10)
    last = sem.transform(lazy).partitions[-1].compute()
    assert_allclose(last, expected.transform(X[-len(last) :]), atol=1e-8)
    assert client.run(os.getpid) == workers  # none ran out of memory


def test_a_worker_lost_midway_changes_nothing(client, survey, tmp_path):
    lazy, _, expected = survey
    mark = tmp_path / "lost"

    def end_this_worker_once(partition):
        # The pass for the labels reads nothing but them; this is in the pass for the moments.
        if partition.index[0] == N_FILES // 2 * N_ROWS and not mark.exists():
            mark.write_text(str(os.getpid()))
            os._exit(1)
        return partition

    workers = set(client.run(os.getpid).values())
    failing = lazy.assign(v0=lazy["v0"].map_partitions(end_this_worker_once, meta=("v0", float)))
    sem = estimator().fit(failing)
    assert int(mark.read_text()) in workers - set(client.run(os.getpid).values())
    assert_series_equal(sem.coef_, expected.coef_, rtol=1e-8, atol=1e-10)
    client.wait_for_workers(2)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
@pytest.mark.parametrize("job", ["bootstrap", "stability", "cv", "search"])
def test_joblib_runs_on_the_cluster(client, hs, job):
    def run(n_jobs):
        sem = PenalizedSEM(SMALL, penalty="lasso", lam=[0.2, 0.05], n_jobs=n_jobs, random_state=0)
        if job == "search":
            search = GridSearchCV(sem, {"lam": [0.2, 0.05]}, cv=KFold(3), n_jobs=n_jobs).fit(hs)
            return pd.DataFrame(search.cv_results_).filter(like="test_score")
        if job == "cv":
            return sem.set_params(selector="cv").fit(hs).path_
        sem.fit(hs)
        return (
            sem.bootstrap(60).draws
            if job == "bootstrap"
            else sem.stability(60).frequencies.to_frame()
        )

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    with joblib.parallel_config(backend="dask"):
        remote = run(-1)
    assert tasks_done() > before
    assert_frame_equal(remote, run(1), rtol=1e-9)
