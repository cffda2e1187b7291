"""Jobs through joblib, progress bars, and the number of BLAS threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ContextDecorator, ExitStack, contextmanager
from functools import cache
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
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
    parallel = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator_unordered")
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
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SharedLimit(ContextDecorator):
    """The limit is global to the process, so it lasts until the last thread that wants it leaves."""

    def __init__(self) -> None:
        self.lock, self.users, self.stack = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.stack.enter_context(_blas().limit(limits=1))
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.stack.close()


_LIMIT = _SharedLimit()


def single_threaded_blas() -> _SharedLimit:
    """Our products are too small to gain from threads, and one thread makes results repeatable."""
    return _LIMIT
