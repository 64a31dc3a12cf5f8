"""Checks that a trace computes what the user's code does.

Code can tell a symbol from a float, as with `type(x) is float`, or catch the error of a division by 0, and then do
something else. That may show only in a part of the box, so the trace is set beside plain floats at its corners and at
points within.
"""

from collections.abc import Callable, Iterator

import numpy as np

from optq.errors import without_notices
from optq.problem.question import Evaluation, Question
from optq.problem.variables import Variable, corners_and_inside
from optq.refinement import coarsely

FEWEST = 3  # designs: the first that was asked for, and the lowest and highest corners
STATES = 40_000  # once this many have been explored, no more than the fewest designs are tried
COARSE_DEPTH = 2  # of the cut on which a network is first compared
RELATIVE = 1e-9
NOISE = 1e-13  # of a number's usual size, for where it cancels to nearly 0


def is_faithful(
    question: Question, traced: Callable[[np.ndarray], Evaluation], pilot: np.ndarray, fixed: list[int], thorough: bool
) -> bool:
    """Whether `traced` agrees with floats, for the shape that `pilot` has in the columns `fixed`."""
    pairs: dict[str, list[tuple[float, float]]] = {}
    states = 0
    distinct = dict.fromkeys(map(tuple, _designs(list(question.definition.variables.values()), pilot, fixed)))
    with without_notices():
        for count, design in enumerate(map(np.array, distinct)):
            if count >= FEWEST and (states > STATES or not thorough):
                break
            plain, by_trace = _both_ways(question, traced, design)
            states += plain.states
            if not plain.error:
                expected, found = _numbers(question, plain), _numbers(question, by_trace)
                for name in expected.keys() & found.keys():
                    pairs.setdefault(name, []).append((expected[name], found[name]))
    return all(_agree(*np.transpose(both)) for both in pairs.values())


def _both_ways(
    question: Question, traced: Callable[[np.ndarray], Evaluation], design: np.ndarray
) -> tuple[Evaluation, Evaluation]:
    """On floats and by the trace. A network is solved in full only if the two differ on a coarse cut."""
    model = question.definition.model
    with coarsely(model, COARSE_DEPTH) as coarse:
        by_trace = traced(design)
    if not coarse.was_used:
        return question.on_floats(design), by_trace
    with coarsely(model, COARSE_DEPTH, on_floats=True):
        plain = question.on_floats(design)
    expected, found = _numbers(question, plain), _numbers(question, by_trace)
    if all(np.isclose(found[name], expected[name], RELATIVE, 0) for name in expected.keys() & found.keys()):
        return plain, by_trace
    return question.on_floats(design), traced(design)


def _designs(variables: list[Variable], pilot: np.ndarray, fixed: list[int]) -> Iterator[np.ndarray]:
    free = [column for column, variable in enumerate(variables) if column not in fixed and variable.count > 1]
    yield pilot
    for point in corners_and_inside(len(free)):
        design = pilot.copy()
        for column, unit in zip(free, point):
            design[column] = variables[column].from_unit(np.array([unit]))[0]
        yield design


def _numbers(question: Question, answer: Evaluation) -> dict[str, float]:
    """What the user's code computes. optq evaluates formulas itself, and their rounding could raise false alarms."""
    numbers = {"is stable": float(question.layout.is_stable(np.array(answer.column))), **answer.measures}
    if callable(question.definition.cost):
        numbers |= {f"term {name}": term for name, term in answer.terms.items()}
    return numbers


def _agree(expected: np.ndarray, found: np.ndarray) -> bool:
    finite = np.abs(expected[np.isfinite(expected)])
    usual = np.median(finite) if len(finite) else 0.0
    return bool((np.isclose(found, expected, rtol=RELATIVE, atol=NOISE * usual) | np.isnan(expected)).all())
