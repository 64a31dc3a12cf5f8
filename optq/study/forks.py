"""Shares work that Python does slowly, such as Optuna's runs and the drawing of figures, among the cores.

A worker that starts afresh needs a second or two to import the libraries and load the kernels, which is most of what
it could save on a small study. A fork of this process has them already. Forking is safe only on Linux, and only in a
process whose threads and open files are known, so it is off unless the command line turns it on.
"""

import functools
import io
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from optq import progress
from optq.errors import Notice, OptqError
from optq.tracing.threads import threads
from optq.workers import Workers, follow_parent

MOST_FORKS = 8
Job = Callable[[], Any]

_meanwhile: ContextVar[Callable[[], Any] | None] = ContextVar("meanwhile", default=None)
_inherited: list[Job] = []  # a fork finds its jobs here, so they need not be pickled


@contextmanager
def forking(meanwhile: Callable[[], Any] = lambda: None) -> Iterator[None]:
    """Allows forks. While they work this process calls `meanwhile`, which may import what it will need next."""
    token = _meanwhile.set(meanwhile)
    try:
        yield
    finally:
        _meanwhile.reset(token)


def side_by_side(jobs: Sequence[Job]) -> Iterator[tuple[int, Any]]:
    """Runs jobs, in forks where allowed, and yields each one's position and result as it finishes."""
    meanwhile, count = _meanwhile.get(), min(threads(), len(jobs), MOST_FORKS)
    if meanwhile is None or count < 2 or sys.platform != "linux":
        yield from enumerate(job() for job in jobs)
        return
    _inherited[:] = jobs
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin, (os.getpid(),))
    try:
        with progress.hidden(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # the other threads are optq's, and idle
            positions = {pool.submit(_do, position): position for position in range(len(jobs))}
        meanwhile()
        for future in as_completed(positions):
            result, warned = future.result()
            for warning in warned:
                warnings.warn(warning, stacklevel=1)
            yield positions[future], result
    except BrokenExecutor:
        remedy = "Run the command again to go on. With --workers 1 it uses only one process."
        raise OptqError(f"One of optq's processes was killed, perhaps for lack of memory. {remedy}") from None
    finally:
        for fork in set(multiprocessing.active_children()) - others:
            fork.kill()
        pool.shutdown(cancel_futures=True)
        _inherited.clear()


class Forks(Workers):
    """A pool of forked processes that takes the place of `Workers` with a single process."""

    def results(self, function: Callable[..., Any], shared: Any, tasks: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
        for _, result in side_by_side([functools.partial(function, shared, *task) for task in tasks]):
            yield result


def _begin(parent: int) -> None:
    sys.stderr = io.StringIO()  # the terminal and its line of progress stay the parent's
    follow_parent(parent)


def _do(position: int) -> tuple[Any, list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", Notice)
        result = _inherited[position]()
    return result, [warning.message for warning in caught]
