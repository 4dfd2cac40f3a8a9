"""Share the blocks of a large job among the cores, and keep BLAS to one thread.

The solvers make many small products. On those, waking BLAS threads costs more than it saves,
and NumPy's and SciPy's separate pools compete for the same cores.
"""

import contextvars
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from survglm.errors import ArgumentError

B = TypeVar("B")
T = TypeVar("T")

_serial = contextvars.ContextVar("serial", default=False)
_users_limit = contextvars.ContextVar[int | None]("users_limit", default=None)
"""Inside `one_thread`, the number of threads that BLAS had outside it."""


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of a process. Threads do not survive a fork, so a child makes its own."""
    return ThreadPoolExecutor(_cores(), thread_name_prefix="survglm")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _blas_threads() -> int:
    if (limit := _users_limit.get()) is not None:
        return limit
    return min([_cores(), *(library.num_threads or 1 for library in _blas().lib_controllers)])


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and restore the user's setting afterwards."""
    if _users_limit.get() is not None:
        yield
        return
    # Once glibc has freed one large block, it reuses memory for smaller ones. Until then it maps
    # fresh pages for each temporary array, which takes up to 40% of the time of a fit.
    np.empty(30_000_000, dtype=np.uint8)
    token = _users_limit.set(_blas_threads())
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _users_limit.reset(token)


@contextmanager
def serially() -> Iterator[None]:
    """Make `over_blocks` a plain loop, in work that is already one of many run side by side."""
    token = _serial.set(True)
    try:
        yield
    finally:
        _serial.reset(token)


def thread_count() -> int:
    """Return the number of threads that `over_blocks` may use here."""
    if _serial.get():
        return 1
    if asked := os.environ.get("SURVGLM_NUM_THREADS", "").strip():
        if not asked.isdecimal() or not int(asked):
            raise ArgumentError(
                f"SURVGLM_NUM_THREADS must be a whole number of at least 1, not {asked!r}."
            )
        return min(int(asked), _cores())
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    most = int(outermost) if outermost.isdecimal() else 0
    return min(_blas_threads(), most or _cores())


def slices(size: int, step: int) -> list[slice]:
    """Cut ``range(size)`` into runs of ``step``."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def over_blocks(work: Callable[[B], T], blocks: Iterable[B]) -> list[T]:
    """Return ``[work(block) for block in blocks]``, on several threads if there are several blocks.

    Cut the blocks by the data alone and add up the results in order: then the answer does not
    depend on the number of threads. A block should be a millisecond or more of NumPy's work, so
    that a small job is one block. ``work`` must not change the warning filters, which are shared.
    """
    waiting = deque(enumerate(blocks))
    threads = min(thread_count(), len(waiting)) if len(waiting) > 1 else 1
    if threads == 1:
        return [work(block) for _, block in waiting]
    results: dict[int, T] = {}
    failures: dict[int, BaseException] = {}
    on_error = np.geterr()  # before NumPy 2 this belongs to the thread, not to the context

    def take_turns() -> None:
        with serially(), np.errstate(**on_error), suppress(IndexError):  # none is left waiting
            while not failures:
                number, block = waiting.popleft()
                try:
                    results[number] = work(block)
                except BaseException as error:
                    failures[number] = error

    with one_thread():
        pool = _pool(os.getpid())
        others = [
            pool.submit(contextvars.copy_context().run, take_turns) for _ in range(1, threads)
        ]
        try:
            take_turns()
        finally:
            waiting.clear()
            for other in others:
                if not other.cancel():
                    other.result()
    if failures:
        raise failures[min(failures)]  # the one that a plain loop would have met
    return [results[number] for number in range(len(results))]
