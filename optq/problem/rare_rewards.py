"""Tells a misspelt measure from a reward that only some designs earn, by exploring the models of other designs."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from optq.errors import InputError, OptqError, without_notices
from optq.markov.model import MarkovModel, solution_of
from optq.markov.process.clock import frequency_of
from optq.markov.states.explore import counting_states
from optq.measures import Measures
from optq.problem.definition import Definition
from optq.problem.variables import corners_and_inside
from optq.results.items import declared_name
from optq.tracing.introspection.surroundings import Surroundings

ALL_COMBINATIONS = 256  # so many combinations of the integers and choices are all tried
DIAGONAL = (0.5, 0.0, 1.0)  # how far along its range every variable is put
# The states to explore before giving up. A name that the model's code does not spell out is most likely misspelt.
STATES_IF_WRITTEN, STATES_IF_NOT = 500_000, 2_000


def is_earned_somewhere(definition: Definition, name: str, model_at: Callable[[dict[str, Any]], Any]) -> bool:
    """Whether the model of any of the designs that are tried has this reward."""
    if not issubclass(definition.model, MarkovModel) or definition.model_is_built_in:
        return False
    if name not in definition.earned_somewhere:
        definition.earned_somewhere[name] = _look_for(definition, name, model_at)
    return definition.earned_somewhere[name]


def with_rare_reward(model: Any, measures: Measures, name: str) -> Measures:
    """For a reward that this design's states do not name. It is 0, unless a simulation goes beyond those states."""
    solution = solution_of(model)
    if not solution.is_simulated:
        return Measures.of({name: 0.0})
    if any(map(model.defines, ("measures", "measures_at", "measures_over"))):
        raise InputError(f"'{name}' is not earned near the start. In a simulated model, name it in every state, as 0.")
    rare = Measures([name], lambda key: solution.sources.value_of(measures.answer(key)), answer=measures.answer)
    both = measures | rare
    both.derived = measures.derived
    return both


def _look_for(definition: Definition, name: str, model_at: Callable[[dict[str, Any]], Any]) -> bool:
    words = Surroundings(definition.model).mentioned
    is_written = name not in definition.attributes and (name in words or name in map(frequency_of, words))
    designs = list(dict.fromkeys(_designs(definition)))
    if not is_written:
        designs.sort(key=sum)  # small counts first, since they are the quickest
    with counting_states() as tally, without_notices():
        for design in designs:
            with suppress(OptqError):
                if name in solution_of(model_at(definition.values_of(np.array(design)))).solver.rewards.names:
                    return True
            if tally.states > (STATES_IF_WRITTEN if is_written else STATES_IF_NOT):
                break
    return False


def _designs(definition: Definition) -> Iterator[tuple[float, ...]]:
    """Designs across the box. They differ only in the variables that reach the model."""
    reaching = definition.names_behind(definition.fields)
    variables = list(definition.variables.values())
    columns = [column for column, name in enumerate(definition.variables) if declared_name(name) in reaching]
    middle = np.array([variable.from_unit(np.array([0.5]))[0] for variable in variables])

    def with_numbers(changed: list[int], numbers: Any) -> tuple[float, ...]:
        design = middle.copy()
        design[changed] = numbers
        return tuple(design.tolist())

    points = [np.full(len(columns), unit) for unit in DIAGONAL] + corners_and_inside(len(columns))
    for point in points:
        yield with_numbers(columns, [variables[k].from_unit(np.array([unit]))[0] for k, unit in zip(columns, point)])
    discrete = [column for column in columns if variables[column].discrete]
    if math.prod(variables[column].count for column in discrete) <= ALL_COMBINATIONS:
        for numbers in itertools.product(*(variables[column].spread(ALL_COMBINATIONS) for column in discrete)):
            yield with_numbers(discrete, numbers)
