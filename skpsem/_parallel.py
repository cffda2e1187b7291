"""Jobs through joblib, progress bars, and the number of BLAS threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    ContextDecorator,
    ExitStack,
    contextmanager,
    nullcontext,
)
from contextvars import ContextVar
from functools import cache
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import LibController, ThreadpoolController
from tqdm.auto import tqdm

_ACTIVITY: ContextVar[Callable[[], object] | None] = ContextVar("activity", default=None)
_UNWATCHED = nullcontext()


def progress(
    total: int, name: str, verbose: bool
) -> AbstractContextManager[Callable[..., object] | None]:
    """A function to call after each piece of work, or None if nobody watches."""
    return _bar(total, name) if verbose else _UNWATCHED


def activity(name: str, verbose: bool) -> AbstractContextManager[None]:
    """Count the fits of a phase whose length is not known. One without any shows nothing."""
    return _counter(name) if verbose else _UNWATCHED


@contextmanager
def _bar(total: int, name: str) -> Iterator[Callable[..., object]]:
    with tqdm(total=total, desc=name) as bar:
        yield bar.update
        bar.total = bar.n  # the rest was not needed


@contextmanager
def _counter(name: str) -> Iterator[None]:
    with ExitStack() as stack:
        bar = cache(lambda: stack.enter_context(tqdm(desc=name, unit=" fits")))
        stack.callback(_ACTIVITY.reset, _ACTIVITY.set(lambda: bar().update()))
        yield


def current_activity() -> Callable[[], object] | None:
    """The function that counts a fit toward the innermost `activity`, if somebody watches."""
    return _ACTIVITY.get()


def run_all(
    function: Callable[..., Any],
    jobs: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    name: str,
    verbose: bool,
    prefer: str | None = None,
    sizes: Sequence[int] | None = None,
) -> list[Any]:
    """The results in the jobs' order. `sizes` says how far each moves the progress bar."""
    sizes = sizes or [1] * len(jobs)
    results: list[Any] = [None] * len(jobs)
    try:
        parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator_unordered")
    except ValueError:  # some backends return only when all is done
        parallel = Parallel(n_jobs=n_jobs, prefer=prefer)
    with progress(sum(sizes), name, verbose) as tick:
        calls = (delayed(_numbered)(at, function, job) for at, job in enumerate(jobs))
        for at, result in parallel(calls):
            results[at] = result
            if tick:
                tick(sizes[at])
    return results


def _numbered(at: int, function: Callable[..., Any], job: tuple[Any, ...]) -> tuple[int, Any]:
    with single_threaded_blas():
        return at, function(*job)


@cache
def _libraries() -> list[LibController]:
    """BLAS, and the OpenMP runtimes that some builds of it take their thread count from."""
    return ThreadpoolController().lib_controllers


def _is_process_wide(library: LibController) -> bool:
    """Whether all threads share its count. MKL and OpenMP keep one for each calling thread.

    A shared count that is taken for a thread's own is still restored, only too early.
    """
    return library.internal_api == "openblas" and library.threading_layer != "openmp"


def _set_threads(library: LibController, count: int) -> None:
    library.set_num_threads(count)
    # Under recent threadpoolctl, the thread that set OpenBLAS's count is the only one that may
    # set it again, until it lets go. The last fit to end is often in another thread.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.depth = 0
        self.original: dict[LibController, int] = {}


class _BlasLimit(ContextDecorator):
    """Each thread limits and restores its own counts. The last to leave restores shared ones."""

    def __init__(self) -> None:
        self.lock, self.users, self.thread = threading.Lock(), 0, _ThreadState()
        self.original: dict[LibController, int] = {}

    def __enter__(self) -> None:
        if self.thread.depth == 0:
            with self.lock:
                self._limit()
                self.users += 1
        self.thread.depth += 1

    def __exit__(self, *_: object) -> None:
        self.thread.depth -= 1
        if self.thread.depth == 0:
            with self.lock:
                self.users -= 1
                self._restore(self.thread.original)
                if self.users == 0:
                    self._restore(self.original)

    def _limit(self) -> None:
        # The controller's own `limit` costs as much as solving a small model.
        for library, count in [(one, one.get_num_threads()) for one in _libraries()]:
            if (count or 1) > 1:
                _set_threads(library, 1)
                # The call is ignored while another thread of the caller's holds a limit.
                if library.get_num_threads() == 1:
                    (self if _is_process_wide(library) else self.thread).original[library] = count

    @staticmethod
    def _restore(original: dict[LibController, int]) -> None:
        while original:
            _set_threads(*original.popitem())


_LIMIT = _BlasLimit()


def single_threaded_blas() -> _BlasLimit:
    """Hold BLAS to one thread. Every worker thread must enter this for itself.

    Our products are too small to gain from threads, and one thread makes results repeatable.
    """
    return _LIMIT
