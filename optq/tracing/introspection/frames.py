"""Reads the call stack, to learn what the code that uses a symbol is doing with it.

Only a function that is running can catch an error. So the stack shows every handler, wherever its code is kept.
"""

import dis
import functools
import os
import sys
import sysconfig
import traceback
from collections.abc import Container, Iterator
from pathlib import Path
from types import CodeType, FrameType

import numpy as np

STORES_A_KEY = {dis.opmap[name] for name in ("BUILD_MAP", "MAP_ADD", "STORE_SUBSCR") if name in dis.opmap}
JUMPS = ("JUMP", "RETURN", "YIELD", "FOR_ITER")  # parts of the names of instructions that may lead elsewhere
# The handlers of optq, NumPy and Python's own library do not put a number in the place of an error.
_TRUSTED = (f"{Path(__file__).parents[2]}{os.sep}", f"{Path(np.__file__).parent}{os.sep}", "<frozen")
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep


def caller() -> FrameType:
    """The frame that called the function that asks."""
    return sys._getframe(2)


def running() -> set[FrameType]:
    return {frame for frame, _ in traceback.walk_stack(caller())}


def is_optq(frame: FrameType) -> bool:
    """Whether the frame runs optq's own code. The `isinstance` of an abstract class counts as its caller."""
    while frame.f_globals.get("__name__") == "abc" and frame.f_back:
        frame = frame.f_back
    return str(frame.f_globals.get("__name__")).startswith("optq.")


def is_storing_a_key(frame: FrameType) -> bool:
    """Whether the frame is putting a key into a dict. It is false for any instruction that is not known to do so."""
    return frame.f_code.co_code[frame.f_lasti] in STORES_A_KEY


def may_be_caught(outside: Container[FrameType]) -> bool:
    """Whether a function that was called by the frames `outside` might catch an error that was raised now."""
    frame: FrameType | None = caller()
    while frame is not None and frame not in outside:
        if frame.f_code.co_exceptiontable and _may_catch(frame.f_code):
            return True
        frame = frame.f_back
    return False


def _may_catch(code: CodeType) -> bool:
    if code.co_filename.startswith(_TRUSTED):
        return False
    is_standard = code.co_filename.startswith(_STANDARD_LIBRARY) and "site-packages" not in code.co_filename
    return not is_standard and _has_handler(code)


@functools.lru_cache(4096)
def _has_handler(code: CodeType) -> bool:
    """Whether it has an `except`, a `finally` or a `with` other than that of `numpy.errstate`."""
    instructions = list(dis.get_instructions(code))
    handlers = sum(instruction.opname == "PUSH_EXC_INFO" for instruction in instructions)
    return handlers > sum(instruction.argval == "errstate" for instruction in instructions)


def was_raised_on_purpose(failure: BaseException, users_code: Container[CodeType]) -> bool:
    """Whether it came from a `raise` of the user's, or from the way to one, as when a message shows a symbol."""
    errors = list(_with_causes(failure))
    place, offset, code = errors[-1].__traceback__, 0, None
    while place:
        if place.tb_frame.f_code in users_code:
            code, offset = place.tb_frame.f_code, place.tb_lasti
        place = place.tb_next
    if code is None:
        return False
    passed = [frame.f_code for error in errors for frame, _ in traceback.walk_tb(error.__traceback__)]
    might_be_caught = any(map(_may_catch, passed))
    ahead = (instruction.opname for instruction in dis.get_instructions(code) if instruction.offset >= offset)
    for steps, name in enumerate(ahead):
        if name == "RAISE_VARARGS":
            return steps == 0 or not might_be_caught
        if any(jump in name for jump in JUMPS):
            break
    return False


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
