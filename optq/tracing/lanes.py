"""SIMD operations for kernels, so that one source runs for many designs at once, for one, or without compiling.

A kernel is arithmetic on the rows of a workspace. A row holds one number for each of a few designs, its lanes, and
`rows[i] += a * b` acts on all of them with the processor's vector instructions. The functions here say in plain Python
what each operation means for one lane; vectors.py defines it in Numba for many. Every operation is rounded alike at
every width and in plain Python, so a design's result is the same to the last bit whichever way it is run.

No index is checked in compiled code, and a negative one does not count from the end.
"""

import ctypes
import functools
import math
import os
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from optq.tracing.introspection.functions import with_globals_replaced

LANES = 8  # fills one AVX-512 register, or two of AVX2
ALIGNMENT = 128  # bytes; no row then straddles two cache lines
KEPT_BYTES = 64_000_000  # a thread keeps a workspace up to this size, which spares each call its page faults
PLAIN_STEPS = 400_000  # about as many turns of an inner loop as Python makes while Numba would be loading
PLAIN_STEPS_ONCE_LOADED = 80_000  # and then while the other kernels would be read from the cache
LOWEST_EXPONENT = -1023  # of a float64, where the normal numbers end

# One number for each lane, and a run of such rows in a workspace.
Lanes: TypeAlias = Any
Rows: TypeAlias = Any

_thread = threading.local()


class Kernel:
    """A function that is compiled on first use, releases the GIL, and is cached on disk if a folder can be written."""

    plain_steps_left = PLAIN_STEPS  # of this process, for all kernels together

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function: Any = function

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    def for_steps(self, steps: float) -> Callable[..., Any]:
        """The quicker way to run about so many turns of its inner loops, on a workspace of one lane if it takes one.

        Importing Numba and compiling take far longer than a small solve. So small jobs run as plain Python, until
        together they have taken about as long as the import would.
        """
        if "compiled" in vars(self) or not steps <= Kernel.plain_steps_left:
            return self.compiled
        Kernel.plain_steps_left -= int(steps)
        return self.plain

    @functools.cached_property
    def compiled(self) -> Any:
        if not compiles():
            return self.plain
        from optq.tracing import vectors

        Kernel.plain_steps_left = min(Kernel.plain_steps_left, PLAIN_STEPS_ONCE_LOADED)
        return vectors.compile_lazily(self._function, sys.modules[__name__])

    def for_types_of(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments of exactly these types and layouts, which it does not check.

        Choosing it anew at each call takes Numba longer than a small solve.
        """
        if not compiles():
            return self.plain
        return self.compiled.compile(tuple(map(self.compiled.typeof_pyval, arguments)))

    def plain(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # as in compiled code, x / 0 is infinite
            return self._interpreted(*arguments)

    @functools.cached_property
    def _interpreted(self) -> Callable[..., Any]:
        """The function, with each kernel that it calls left uncompiled as well."""
        return with_globals_replaced(self._function, _uncompiled)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks for when one kernel calls another."""
        return self.compiled._numba_type_


def _uncompiled(value: Any) -> Any:
    return value._interpreted if isinstance(value, Kernel) else value


def kernel(function: Callable[..., Any]) -> Any:
    return Kernel(function)


@functools.cache
def compiles() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "0") in ("0", "")


def least_of(numbers: np.ndarray) -> float:
    """As `numbers.min()`, NaN included, which for a few numbers takes five times as long."""
    return numbers.item(numbers.argmin())


def lanes_for(designs: int, most: int = LANES) -> int:
    """The width of workspace for a batch. A single design does not pay for lanes that it leaves empty."""
    return most if designs > 1 and compiles() else 1


def workspace(rows: int, lanes: int = LANES) -> np.ndarray:
    """Fresh room for so many rows, as a flat array."""
    block = np.empty(rows * lanes + ALIGNMENT // 8)
    skipped = -block.ctypes.data % ALIGNMENT // 8
    return block[skipped : skipped + rows * lanes]


def scratch(rows: int, lanes: int = LANES) -> np.ndarray:
    """This thread's own workspace, as a flat array. The next call hands out the same memory."""
    if 8 * rows * lanes > KEPT_BYTES:
        return workspace(rows, lanes)
    if len(getattr(_thread, "scratch", ())) < rows * lanes:
        _thread.scratch = workspace(rows, lanes)
    return _thread.scratch


def scratch_of_rows(rows: int, lanes: int) -> np.ndarray:
    """As `scratch`, for `rows_from`: the array's type tells a kernel how many lanes it has."""
    flat = scratch(rows, lanes)
    return flat if lanes == 1 else flat[: rows * lanes].view(_row_type(lanes))


@functools.cache
def _row_type(lanes: int) -> np.dtype:
    return np.dtype([("lanes", float, (lanes,))])


# Inside a kernel. Rows also take + - * / and the comparisons < > ==, with each other or with a float.


def rows_from(space: np.ndarray, first: int) -> Rows:
    """The rows of a workspace from `first` on."""
    return space[first:]


def lane_count(space: np.ndarray) -> int:
    return 1


def filled(rows: Rows, value: float) -> Lanes:
    """The same number in each of the lanes that `rows` have."""
    return np.float64(value)


def get_lane(rows: Rows, row: int, lane: int) -> float:
    return rows[row]


def set_lane(rows: Rows, row: int, lane: int, value: float) -> None:
    rows[row] = value


def run_routine(address: int, space: np.ndarray) -> None:
    """Runs the machine code of a `routines.Routine`."""
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)(space.ctypes.data)


def where(condition: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return np.float64(yes if condition else no)


def anywhere(condition: Lanes) -> bool:
    """Whether a comparison holds in any lane."""
    return bool(condition)


def is_nan(x: Lanes) -> Lanes:
    return np.isnan(x)


def larger(x: Lanes, y: Lanes) -> Lanes:
    return where(x > y, x, y)


def smaller(x: Lanes, y: Lanes) -> Lanes:
    """It is y if x is NaN."""
    return where(x < y, x, y)


def zero_below(x: Lanes, least: Lanes) -> Lanes:
    return where(x < least, 0.0, x)


def exponent(x: Lanes) -> Lanes:
    """⌊log₂ x⌋, for a positive normal number x."""
    return np.float64(math.frexp(x)[1] - 1)


def mantissa(x: Lanes) -> Lanes:
    """x / 2^exponent(x), from 1 up to 2."""
    return np.float64(2 * math.frexp(x)[0])


def power_of_two_below(x: Lanes, top: Lanes) -> Lanes:
    """2^(x − top) for whole numbers x ≤ top, and 0 below the normal numbers."""
    return np.ldexp(1.0, int(x - top)) if x - top > LOWEST_EXPONENT else np.float64(0)


def count_bits(mask: Any) -> int:
    """How many members a set has, where bit k of a whole number says whether k is one."""
    return int(mask).bit_count()


def lowest_bit(mask: Any) -> int:
    """The least member of such a set."""
    return int(mask & -mask).bit_length() - 1


# For a flat array of floats, which is taken as rows of LANES numbers.


def load(flat: np.ndarray, row: int) -> Lanes:
    return flat.reshape(-1)[row * LANES : (row + 1) * LANES].copy()


def store(flat: np.ndarray, row: int, value: Lanes) -> None:
    flat.reshape(-1)[row * LANES : (row + 1) * LANES] = value


def splat(value: float) -> Lanes:
    return np.full(LANES, value, float)
