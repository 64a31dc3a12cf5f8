"""The kernel that replays recorded arithmetic on registers, each of which holds one number for every design."""

import math

import numpy as np

from optq.tracing.lanes import LANES, kernel, load, splat, store
from optq.tracing.symbol import OPERATIONS

(
    CONSTANT, ADD, SUBTRACT, MULTIPLY, DIVIDE, WHERE, LESS, LESS_EQUAL, EQUAL, MINIMUM, MAXIMUM,
    ABSOLUTE, FLOOR, SQRT, EXP, EXPM1, LOG, LOG1P, POWER,
) = range(len(OPERATIONS))  # fmt: skip
STRIP = 32  # lane groups worked on at a time, so that the registers stay in the cache


@kernel
def replay(steps: np.ndarray, constants: np.ndarray, registers: np.ndarray, designs: int) -> None:
    """Each step is (operation, result, a, b, c). The registers' rows are padded to a multiple of LANES."""
    groups = registers.shape[1] // LANES
    for first in range(0, groups, STRIP):
        last = min(first + STRIP, groups)
        for step in range(len(steps)):
            operation, result, a, b = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            to, x, y = result * groups, a * groups, b * groups
            if operation == MULTIPLY:
                for g in range(first, last):
                    store(registers, to + g, load(registers, x + g) * load(registers, y + g))
            elif operation == ADD:
                for g in range(first, last):
                    store(registers, to + g, load(registers, x + g) + load(registers, y + g))
            elif operation == SUBTRACT:
                for g in range(first, last):
                    store(registers, to + g, load(registers, x + g) - load(registers, y + g))
            elif operation == DIVIDE:
                for g in range(first, last):
                    store(registers, to + g, load(registers, x + g) / load(registers, y + g))
            elif operation == CONSTANT:
                value = splat(constants[a])
                for g in range(first, last):
                    store(registers, to + g, value)
            else:
                for j in range(first * LANES, min(last * LANES, designs)):
                    registers[result, j] = _scalar(
                        operation, registers[a, j], registers[b, j], registers[steps[step, 4], j]
                    )


@kernel
def _scalar(operation: int, x: float, y: float, z: float) -> float:
    if operation == WHERE:
        return y if x != 0 else z
    if operation == LESS:
        return 1.0 if x < y else 0.0
    if operation == LESS_EQUAL:
        return 1.0 if x <= y else 0.0
    if operation == EQUAL:
        return 1.0 if x == y else 0.0
    if operation == MINIMUM:
        return x if x < y or x != x else y
    if operation == MAXIMUM:
        return x if x > y or x != x else y
    if operation == ABSOLUTE:
        return abs(x)
    if operation == FLOOR:
        return np.floor(x)
    if operation == SQRT:
        return math.sqrt(x)
    if operation == EXP:
        return math.exp(x)
    if operation == EXPM1:
        return math.expm1(x)
    if operation == LOG:
        return math.log(x)
    if operation == LOG1P:
        return math.log1p(x)
    return x**y
