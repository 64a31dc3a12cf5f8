"""Shares out simulations that Python runs slowly, among worker processes or a Dask cluster."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from optq import limits
from optq.errors import notice
from optq.tracing.threads import threads

if TYPE_CHECKING:  # it is slow to import
    from optq.workers import Workers

WORTH_STARTING = 4.0  # seconds of work in this process; a worker needs about half of that to start
WORTH_SENDING = 0.04  # seconds of work in one batch
PARTS_OF_A_WORKER = 3  # of a batch, so that none waits long for another


class _Sharing:
    """The workers that take simulations. Without any given, it starts its own once the work has proved slow."""

    def __init__(self, stack: ExitStack, workers: "Workers | None") -> None:
        self._stack, self._workers = stack, workers
        self._may_start = workers is None and threads() > 1
        self._process, self._spent = os.getpid(), 0.0
        self._seconds: dict[Callable[..., Any], float] = {}  # of each function's latest task here
        self._checked: set[Callable[..., Any]] = set()

    def results(self, function: Callable[..., Any], common: Any, tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        found: list[Any] = []
        while len(found) < len(tasks):
            left = tasks[len(found) :]
            if len(left) > 1 and self._seconds.get(function, 0) * len(left) > WORTH_SENDING and self._has_workers():
                found += self._from_workers(function, common, left)
                continue
            began, spent = time.perf_counter(), self._spent
            found.append(function(common, *left[0]))
            self._seconds[function] = time.perf_counter() - began
            self._spent = spent + self._seconds[function]
        return found

    def _has_workers(self) -> bool:
        if self._may_start and self._spent > WORTH_STARTING and not _is_a_worker():
            from optq.workers import Workers

            self._may_start = False
            self._workers = self._stack.enter_context(Workers(min(threads(), limits.WORKERS)))
        return self._workers is not None and os.getpid() == self._process  # a fork cannot use its parent's

    def _from_workers(self, function: Callable[..., Any], common: Any, tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Nothing, if the workers cannot do it or give another result than this process. They are then let go."""
        workers, self._workers = self._workers, None
        assert workers
        size = math.ceil(len(tasks) / (PARTS_OF_A_WORKER * workers.count))
        parts = [(first, tasks[first : first + size]) for first in range(0, len(tasks), size)]
        try:
            done = sorted(workers.results(_part, (function, common), parts), key=lambda part: part[0])
        except Exception as error:  # a mistake in the model comes up again here, where it can be put plainly
            notice(f"The simulations run in this process alone, since the workers failed: {error}")
            return []
        found = [result for _, results in done for result in results]
        if function not in self._checked and repr(function(common, *tasks[0])) != repr(found[0]):
            notice("The simulations run in this process alone, since a worker gave other numbers for the same seed.")
            return []
        self._checked.add(function)
        self._workers = workers
        return found


def _is_a_worker() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return True
    return "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process() is not None


def _part(
    shared: tuple[Callable[..., Any], Any], first: int, tasks: Sequence[tuple[Any, ...]]
) -> tuple[int, list[Any]]:
    function, common = shared
    return first, [function(common, *task) for task in tasks]


_sharing: ContextVar[_Sharing | None] = ContextVar("sharing", default=None)


@contextmanager
def sharing(workers: "Workers | None" = None) -> Iterator[_Sharing]:
    """Within this, simulations go to the same workers: these, if they are several, or else one for each core."""
    if outer := _sharing.get():
        yield outer
        return
    with ExitStack() as stack:
        own = _Sharing(stack, workers if workers and workers.count > 1 else None)
        stack.callback(_sharing.reset, _sharing.set(own))
        yield own


def shared_out(function: Callable[..., Any], common: Any, tasks: Sequence[tuple[Any, ...]]) -> list[Any]:
    """`function(common, *task)` for each task, in their order. Where they run does not change the results."""
    with sharing() as workers:
        return workers.results(function, common, tasks)
