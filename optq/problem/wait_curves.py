"""The distribution of each wait that a design's formulas ask about, with their targets, for the figure."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from optq.errors import OptqError
from optq.problem.scope import STEADY, Scope
from optq.waits import P_SERVED_WITHIN, P_SOJOURN_OVER, P_WAIT_OVER, SOJOURN_QUANTILE, WAIT_QUANTILE, WAITS, Wait

POINTS = 33
SHOWN_SHARE = 0.97  # of the times above 0
BEYOND_TARGET = 1.4  # times the latest time that is asked about
CURVE_OF = {WAIT_QUANTILE: P_WAIT_OVER, SOJOURN_QUANTILE: P_SOJOURN_OVER}


def wait_curves(scope: Scope, for_drawing: Scope) -> dict[str, dict[str, list[Any]]]:
    """By function of a time: `times`, the `shares` done by then, the times `asked` about, and `targets` as pairs.

    `scope` has been assessed. The curves come from `for_drawing`, whose simulation does not grow for each point.
    """
    asked = [key for key, when in scope.asked.values() if isinstance(key, Wait) and when == STEADY]
    by_slot = {key for key, when in scope.asked.values() if when.slot is not None}  # the cycle's figure has those
    asked = [wait for wait in asked if wait not in by_slot]
    curves = {}
    for function in dict.fromkeys(_curve_of(wait) for wait in asked):
        with suppress(OptqError):  # a figure is no reason to refuse a design
            waits = [wait for wait in asked if _curve_of(wait) == function]
            marked = [float(scope.view(STEADY)[wait] if wait.is_quantile else wait.argument) for wait in waits]
            targets = [_point(wait, bound) for wait, bound in _bounds(scope) if _curve_of(wait) == function]
            measures: Any = for_drawing.view(STEADY)
            end = max(_usual_end(measures, function), *(BEYOND_TARGET * time for time, *_ in [*zip(marked), *targets]))
            if end < np.inf:
                times = np.unique([*(end or 1.0) * np.linspace(0, 1, POINTS) ** 1.5, *marked]).tolist()
                shares = [_share(function, measures[Wait(function, time)]) for time in times]
                curves[function] = {"times": times, "shares": shares, "asked": marked, "targets": targets}
    return curves


def _curve_of(wait: Wait) -> str:
    return CURVE_OF.get(wait.function, wait.function)


def _share(function: str, value: float) -> float:
    """Of the customers who are done by a time."""
    return float(value if function == P_SERVED_WITHIN else 1 - value)


def _usual_end(measures: Any, function: str) -> float:
    over, quantile = (P_SOJOURN_OVER, SOJOURN_QUANTILE) if function == P_SOJOURN_OVER else (P_WAIT_OVER, WAIT_QUANTILE)
    with suppress(OptqError):  # so few may wait that the quantile cannot be had
        return float(measures[Wait(quantile, 1 - (1 - SHOWN_SHARE) * measures[Wait(over, 0.0)])])
    return 0.0


def _bounds(scope: Scope) -> Iterator[tuple[Wait, float]]:
    """The constraints that set a function of a wait against a number."""
    for constraint in scope.definition.constraints:
        sides = constraint.smaller.root, constraint.larger.root
        for one, other in (sides, sides[::-1]):
            if one.kind == "call" and one.value in WAITS:
                yield Wait(str(one.value), scope.evaluate(one.operands[0])), float(scope.evaluate(other))


def _point(wait: Wait, bound: float) -> list[float]:
    """The time and the share that a bound promises."""
    return [bound, wait.argument] if wait.is_quantile else [wait.argument, _share(wait.function, bound)]
