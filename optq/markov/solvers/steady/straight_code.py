"""The elimination of gth.py as straight code for one plan, which repays compiling if it is solved very often.

In a regular chain most states are eliminated in one of a few patterns. Each pattern makes the same roundings in the
same order as the kernel, so the results are the same to the last bit.

The kernel gives each probability an exponent of its own. Here those in hand share one, which is set anew every few
steps. A power of two changes no rounding. If they stray too far apart for that, the kernel finds them again.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np

from optq.markov.solvers.steady.elimination import Plan
from optq.markov.solvers.steady.gth import PLAIN_RANGE, Layout
from optq.tracing.routines import Code, Routine, Step, Tape, Value

MAX_PRODUCTS = 8_000  # in all patterns together; each takes about 0.3 ms to compile
RESCALING_STEPS = 24  # so many probabilities in a row seldom span more than PLAIN_RANGE
ITSELF = -1  # the column of a return to the state in hand, which changes nothing


class Elimination(NamedTuple):
    """One state's step. Its columns are its earlier targets, ascending, and then its later ones."""

    rate_columns: tuple[int, ...]  # of its own transitions
    onward_columns: tuple[tuple[int, ...], ...]  # for each earlier target, those of that one's later targets
    later_targets: int
    least_row: int

    @property
    def products(self) -> int:
        return len(self.rate_columns) + sum(map(len, self.onward_columns)) + self.later_targets


class Substitution(NamedTuple):
    sources: int
    layout: Layout

    @property
    def products(self) -> int:
        return self.sources


class Rescaling(NamedTuple):
    states: int
    layout: Layout

    @property
    def products(self) -> int:
        return 2 * self.states


def straight_code(plan: Plan, lanes: int) -> Routine | None:
    """None if the states have too many patterns."""
    layout = Layout.of(plan)
    tape = Tape((*_eliminations(plan, layout), *_substitutions(plan, layout)))
    products = sum(pattern.products for _, pattern in tape.patterns)
    return Routine(tape, lanes) if products <= MAX_PRODUCTS else None


def _split(start: Any, values: Any) -> list[list[Any]]:
    bounds, listed = start.tolist(), values.tolist()
    return [listed[first:last] for first, last in pairwise(bounds)]


def _eliminations(plan: Plan, layout: Layout) -> Iterator[Step]:
    rate_targets = _split(plan.rate_start, plan.rate_target)
    term_rows = _split(plan.rate_start, plan.rate_term + layout.term)
    coefficients = _split(plan.rate_start, plan.rate_coefficient)
    earlier, later = _split(plan.earlier_start, plan.earlier_state), _split(plan.later_start, plan.later_state)
    inflow_rows = _split(plan.earlier_start, plan.earlier_slot + layout.inflow)
    onward_row = (plan.onward_slot + layout.onward).tolist()
    for state in range(plan.size):
        column = {target: k for k, target in enumerate(earlier[state] + later[state])}
        column[state] = ITSELF
        pattern = Elimination(
            rate_columns=tuple([column[target] for target in rate_targets[state]]),
            onward_columns=tuple([tuple([column[target] for target in later[via]]) for via in earlier[state]]),
            later_targets=len(later[state]),
            least_row=layout.least,
        )
        rows = [*term_rows[state], *(onward_row[via] for via in earlier[state]), *inflow_rows[state]]
        if later[state]:
            rows += [layout.stay + state, onward_row[state]]
        yield Step(_write_elimination, pattern, rows, coefficients[state])


def _write_elimination(code: Code, pattern: Elimination) -> None:
    terms = [code.next_row() for _ in pattern.rate_columns]
    coefficients = [code.next_number() for _ in pattern.rate_columns]
    onward = [code.next_row() for _ in pattern.onward_columns]
    rates: list[Value] = []
    # Column by column, so that few numbers are in hand at once.
    for column in range(len(onward) + pattern.later_targets):
        parts = [
            coefficient * code.load(term)
            for coefficient, term, target in zip(coefficients, terms, pattern.rate_columns)
            if target == column
        ]
        for rate, row, columns in zip(rates, onward, pattern.onward_columns):
            if column in columns:
                parts.append(rate * code.load(row, columns.index(column)))
        rates.append(reduce(add, parts))
    to_earlier, to_later = rates[: len(onward)], rates[len(onward) :]

    least_row = code.fixed_row(pattern.least_row)
    least = code.load(least_row)
    for rate in to_earlier:
        code.store(rate, code.next_row())
        least = rate.smaller(least)
    if to_later:
        inverse = code.constant(1) / reduce(add, to_later)
        code.store(inverse, code.next_row())
        own_onward = code.next_row()
        for k, rate in enumerate(to_later):
            code.store(rate * inverse, own_onward, k)
        lowest = reduce(Value.smaller, to_later)
        least = (lowest * inverse).smaller(lowest).smaller(least)
    code.store(least, least_row)


def _substitutions(plan: Plan, layout: Layout) -> Iterator[Step]:
    """The front is the states that are known, and still flow into one that is not. Each holds a row for that long."""
    sources, first_inflow = _split(plan.inflow_start, plan.inflow_state), plan.inflow_start.tolist()
    uses_left = np.bincount(plan.inflow_state, minlength=plan.size).tolist()
    free_rows = list(reversed(range(layout.front, layout.front + plan.size)))
    front = {plan.size - 1: free_rows.pop()}
    steps_to_rescaling = 0
    for state in reversed(range(plan.size - 1)):
        if not steps_to_rescaling:
            yield Step(_write_rescaling, Rescaling(len(front), layout), [*front, *front.values()])
            steps_to_rescaling = max(RESCALING_STEPS, len(front))
        steps_to_rescaling -= 1
        source_rows, own_row = [front[source] for source in sources[state]], free_rows.pop()
        rows = [state, layout.inflow + first_inflow[state], own_row, *source_rows]
        yield Step(_write_substitution, Substitution(len(source_rows), layout), rows)
        front[state] = own_row
        for source in sources[state]:
            uses_left[source] -= 1
        free_rows += [front.pop(known) for known in (*sources[state], state) if not uses_left[known]]


def _write_rescaling(code: Code, pattern: Rescaling) -> None:
    """Brings the largest probability of the front to between 1 and 2."""
    layout = pattern.layout
    states = [code.next_row() for _ in range(pattern.states)]
    base = reduce(Value.larger, (code.load(state, layout.scale) for state in states))
    code.store(base, code.fixed_row(layout.base))
    lowest = code.load(code.fixed_row(layout.spare))
    for state in states:
        weight = code.load(state, layout.row) * code.load(state, layout.scale).power_of_two_below(base)
        code.store(weight, code.next_row())
        lowest = weight.smaller(lowest)
    code.store(lowest, code.fixed_row(layout.spare))


def _write_substitution(code: Code, pattern: Substitution) -> None:
    layout = pattern.layout
    state, inflow, own_row = code.next_row(), code.next_row(), code.next_row()
    total = reduce(add, (code.load(code.next_row()) * code.load(inflow, k) for k in range(pattern.sources)))
    weight = total * code.load(state, layout.stay)
    code.store(weight, own_row)
    code.store(weight.mantissa(), state, layout.row)
    code.store(code.load(code.fixed_row(layout.base)) + weight.exponent(), state, layout.scale)
    headroom = code.constant(PLAIN_RANGE) - weight
    lowest_row = code.fixed_row(layout.spare)
    code.store(total.smaller(weight.smaller(headroom)).smaller(code.load(lowest_row)), lowest_row)
