"""Runs tasks in this process, in worker processes on this machine, or on a Dask cluster."""

import hashlib
import io
import math
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, as_completed
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from importlib.resources import files
from pathlib import Path
from types import FunctionType
from typing import Annotated, Any, Self

import cloudpickle

import optq
from optq import limits
from optq.errors import InputError, Notice, OptqError, notice
from optq.parameters import Range, read_arguments
from optq.tracing.threads import threads

CONNECT_SECONDS = 10
WATCH_SECONDS = 0.5  # between a worker's looks at whether its parent lives


class Workers:
    def __init__(self, count: int = 1, scheduler: str | None = None) -> None:
        self.count, self._scheduler = read_arguments(
            workers=(count, Annotated[int, Range(1, limits.WORKERS)]), scheduler=(scheduler, str | None)
        )
        if scheduler is not None and self.count > 1:
            raise InputError("Give `workers` or `scheduler`, not both: a cluster has its own workers.")
        self._client: Any = None
        self._pool: Any = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._client = _connect(self._scheduler)
            self.count = max(2, sum(self._client.nthreads().values()))
        elif self.count > 1:
            from loky import ProcessPoolExecutor

            share = {"OPTQ_THREADS": str(max(1, threads() // self.count))}
            self._pool = ProcessPoolExecutor(self.count, initializer=follow_parent, initargs=(os.getpid(),), env=share)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._client:
            self._client.close()
        if self._pool:
            self._pool.shutdown(kill_workers=kind is not None)

    def results(self, function: Callable[..., Any], shared: Any, tasks: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
        """`function(shared, *task)` for each task, in the order that they finish."""
        if not (self._client or self._pool):
            yield from (function(shared, *task) for task in tasks)
            return
        common = (code_version(), _packed((function, shared)))
        if self._client:
            import distributed

            lost: type[Exception] = distributed.KilledWorker
            futures = [self._client.submit(_call, *common, _packed(task), pure=False) for task in tasks]
            finishing: Any = distributed.as_completed(futures, loop=self._client.loop)
        else:
            from loky import BrokenProcessPool

            lost = BrokenProcessPool
            finishing = as_completed([self._pool.submit(_call, *common, _packed(task)) for task in tasks])
        try:
            for future in finishing:
                yield future.result()
        except (lost, OSError, CancelledError) as error:
            raise OptqError(
                f"The workers were lost ({type(error).__name__}). Run the command again to go on."
            ) from error


def require_same_cost(theirs: float, here: float) -> None:
    """Of one design, on a worker and in this process."""
    if math.isclose(here, theirs, rel_tol=1e-6, abs_tol=1e-9) or (math.isnan(here) and math.isnan(theirs)):
        return
    raise OptqError(
        f"A worker found a cost of {theirs:.9g} for a design that costs {here:.9g} here, so its runs are not "
        "used. Give the workers the same data files and packages as this machine."
    )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs Dask. Install it with: pip install 'optq[cluster]'", "scheduler") from None

    class Connection(Client):
        def __del__(self) -> None:  # Dask's own fails loudly for a client that never connected
            pass

    try:
        if address.startswith("http"):
            raise ValueError("that is a web address")
        client = Connection(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # whatever listens there decides what is raised
        remedy = "Start one with `dask scheduler`, and give the tcp:// address that it prints."
        raise InputError(f"no Dask scheduler answers at '{address}' ({error}). {remedy}", "scheduler") from None
    if not client.nthreads():
        notice(f"The scheduler has no workers yet, so optq waits. Start one with: dask worker {address}")
    return client


def follow_parent(parent: int) -> None:
    """Makes a worker leave Ctrl-C, notices and standard output to its parent, and end if that is killed."""

    def watch() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", Notice)
    sys.stdout = sys.stderr
    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end_of(parent: int) -> None:
    if sys.platform == "win32":  # there, getppid() goes on naming a parent that has ended
        import _winapi

        with suppress(OSError):  # it has ended already
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)


@cache
def code_version() -> str:
    """The version with a digest of the source, since two checkouts of one version may differ."""
    digest = hashlib.sha256()
    for folder in (Path(optq.__file__).parent, Path(str(files("optq.models")))):
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
            digest.update(name.encode())
            digest.update((folder / name).read_bytes().replace(b"\r\n", b"\n"))  # Git may change the ends of lines
    return f"{optq.__version__} (code {digest.hexdigest()[:12]})"


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, cached_property):  # before Python 3.12 it holds a lock
            return cached_property, (obj.func,), {"attrname": obj.attrname}
        # What a study's model file defines travels as that file's text.
        named = isinstance(obj, type | FunctionType) and "<" not in obj.__qualname__
        source = getattr(sys.modules.get(obj.__module__), "__optq_source__", None) if named else None
        if source:
            return type(source).member, (source, obj.__module__, obj.__qualname__)
        return super().reducer_override(obj)


def _packed(value: Any) -> bytes:
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(value)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"The problem cannot be sent to workers ({error}). Use one worker.") from error
    return buffer.getvalue()


_unpacked = lru_cache(4)(pickle.loads)  # so that a worker traces a problem once


def _call(version: str, common: bytes, task: bytes) -> Any:
    """Workers of every release are sent this call, so its name and arguments stay as they are."""
    if version != code_version():
        raise InputError(f"A worker has optq {code_version()}, and this machine {version}. Install the same one.")
    function, shared = _unpacked(common)
    return function(shared, *pickle.loads(task))
