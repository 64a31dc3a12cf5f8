"""Hands whole searches to the workers: a study's scenarios, a sweep's points and a trade-off's levels.

A search depends only on its problem, its arguments and its seed, so it finds the same wherever it runs.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from optq.errors import OptqError, collecting_notices, notice, without_notices
from optq.optimizers.simulated.rescoring import fresh_costs
from optq.problem.problem import Problem
from optq.workers import Workers, require_same_cost

Variables = Mapping[str, Any]


class Search(NamedTuple):
    """`function(problem, *arguments)`. `variables_of` gives the design in its result, or None if it has none."""

    function: Callable[..., Any]
    problem: Problem
    arguments: tuple[Any, ...]
    variables_of: Callable[[Problem, Any], Variables | None]

    def run(self) -> Any:
        return self.function(self.problem, *self.arguments)


class _Report(NamedTuple):
    """What a worker sends back."""

    found: Any
    notices: list[str]
    cost: float  # of the design that it found, to be set beside the cost here


def shared_searches(workers: Workers | None, searches: Sequence[Search]) -> Iterator[Callable[[], Any]]:
    """For each search in turn, a function that gives its result, its notices and its errors as if it ran here."""
    if workers is None or workers.count == 1 or len(searches) == 1:
        yield from (search.run for search in searches)
        return
    finishing = workers.results(_on_a_worker, None, list(enumerate(searches)))
    reports: dict[int, _Report | str] = {}
    for position, search in enumerate(searches):
        while position not in reports:
            finished, report = next(finishing)
            reports[finished] = report
        yield partial(_received, search, reports.pop(position))


def _on_a_worker(_: None, position: int, search: Search) -> tuple[int, _Report | str]:
    try:
        with collecting_notices() as notices:
            found = search.run()
        return position, _Report(found, notices, _cost_of(search, found))
    except OptqError as error:
        return position, str(error)


def _received(search: Search, report: _Report | str) -> Any:
    if isinstance(report, str):
        found = search.run()  # a mistake in the model comes up again here, unless it is the worker's alone
        notice(f"A search was done in this process, since it failed on a worker: {report}")
        return found
    require_same_cost(report.cost, _cost_of(search, report.found))
    for text in report.notices:
        notice(text)
    return report.found


def _cost_of(search: Search, found: Any) -> float:
    """One plain solve, which shows whether two machines have the same model. A policy's variables are held constant."""
    problem, definition = search.problem, search.problem.definition
    chosen = search.variables_of(problem, found)
    if chosen is None:
        return math.nan
    highest = {name: variable.value(max(variable.bounds)) for name, variable in problem.variables.items()}
    values = highest | definition.by_item(chosen)
    with without_notices():
        if definition.is_simulated:
            return float(fresh_costs(problem, [definition.by_name(values)], 0)[0])
        cost, *_ = problem.evaluator.question.on_floats(definition.design_of(values)).column
    return float(cost)
