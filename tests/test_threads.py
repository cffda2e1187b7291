"""BLAS runs on one thread inside a fit, and has its count back afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from common import CFA, SEMI_CONFIRMATORY
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from skpsem import PenalizedSEM, _parallel
from skpsem._parallel import run_all, single_threaded_blas
from skpsem.optimize.path import _walk
from skpsem.optimize.path._solver import PathSolver


def counts():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def let_go():
    for library in ThreadpoolController().lib_controllers:
        getattr(library, "clear_controlling_thread", lambda: None)()


@pytest.fixture
def two_threads():
    """As in a process that started with two, where no thread holds a limit."""
    with threadpool_limits(2):
        let_go()
        if counts() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        yield


class LikeMKL(threading.local):
    """A library with a count for each calling thread."""

    internal_api, count = "mkl", 4

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


@pytest.fixture
def mkl(monkeypatch):
    library = LikeMKL()
    monkeypatch.setattr(_parallel, "_libraries", lambda: [library])
    return library


def overlap(read):
    """What two living threads read, when the first to enter is the first to leave."""
    limit = single_threaded_blas()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(limit.__enter__).result()
        second.submit(limit.__enter__).result()
        first.submit(limit.__exit__).result()
        during = second.submit(read).result()
        second.submit(limit.__exit__).result()
        return during, first.submit(read).result(), second.submit(read).result()


def test_the_last_thread_to_leave_restores_the_count(two_threads):
    assert overlap(counts)[0] == {1}
    assert counts() == {2}


def test_each_thread_limits_and_restores_a_count_of_its_own(mkl):
    assert overlap(mkl.get_num_threads) == (1, 4, 4)


def test_fits_in_threads_leave_the_count(two_threads, hs):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: PenalizedSEM(CFA).fit(hs), range(9)))
        assert counts() == {2}


def test_a_fit_does_not_keep_other_threads_from_setting_the_count(two_threads, hs):
    def limited():
        with threadpool_limits(1):
            return counts()

    PenalizedSEM(CFA).fit(hs)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}


def test_workers_are_limited(mkl):
    with single_threaded_blas():
        assert run_all(mkl.get_num_threads, [()] * 4, 2, "", False, prefer="threads") == [1] * 4
    assert mkl.count == 4


def test_the_threads_of_a_large_path_are_limited(mkl, monkeypatch, hs):
    seen, walk = [], PathSolver.walk

    def watched(*args, **options):
        seen.append((threading.current_thread() is threading.main_thread(), mkl.count))
        return walk(*args, **options)

    monkeypatch.setattr(_walk, "_LARGE", 1)
    monkeypatch.setattr(PathSolver, "walk", watched)
    lam = np.linspace(0.02, 0.4, 12)
    PenalizedSEM(SEMI_CONFIRMATORY, lam=lam, delta=2, n_jobs=2).fit(hs)
    assert set(seen) == {(True, 1), (False, 1)}
