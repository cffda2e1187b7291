"""Jobs through joblib, progress bars, and the number of BLAS threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ContextDecorator, contextmanager
from functools import cache
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import LibController, ThreadpoolController
from tqdm.auto import tqdm


@contextmanager
def progress(total: int, name: str, verbose: bool) -> Iterator[Callable[..., object] | None]:
    """A function to call after each piece of work, or None if nobody watches."""
    if not verbose:
        yield None
        return
    with tqdm(total=total, desc=name) as bar:
        yield bar.update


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
def _blas() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SharedLimit(ContextDecorator):
    """The limit is global to the process, so it lasts while any thread wants it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.original: list[tuple[LibController, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                # The controller's own `limit` costs as much as solving a small model.
                counts = [(library, library.get_num_threads()) for library in _blas()]
                self.original = [(library, n) for library, n in counts if (n or 1) > 1]
                for library, _ in self.original:
                    library.set_num_threads(1)
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                for library, n_threads in self.original:
                    library.set_num_threads(n_threads)


_LIMIT = _SharedLimit()


def single_threaded_blas() -> _SharedLimit:
    """Our products are too small to gain from threads, and one thread makes results repeatable."""
    return _LIMIT
