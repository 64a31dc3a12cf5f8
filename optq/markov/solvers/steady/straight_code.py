"""The elimination of gth.py as straight code for one plan, which repays compiling if it is solved very often.

In a regular chain most states are eliminated in one of a few patterns. Each pattern makes the same roundings in the
same order as the kernel, so the results are the same to the last bit.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

from optq.markov.solvers.steady.elimination import Plan
from optq.markov.solvers.steady.gth import INFLOW_MARGIN, LARGEST_WEIGHT, Layout
from optq.tracing.routines import Code, Routine, Step, Tape, Value

MAX_PRODUCTS = 8_000  # in all patterns together; each takes about 0.3 ms to compile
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
        return 2 * self.sources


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
    sources, first_inflow = _split(plan.inflow_start, plan.inflow_state), plan.inflow_start.tolist()
    for state in reversed(range(plan.size - 1)):
        rows = [state, layout.inflow + first_inflow[state], *sources[state]]
        yield Step(_write_substitution, Substitution(len(sources[state]), layout), rows)


def _write_substitution(code: Code, pattern: Substitution) -> None:
    layout = pattern.layout
    state, inflow = code.next_row(), code.next_row()
    sources = [code.next_row() for _ in range(pattern.sources)]
    top = reduce(Value.larger, (code.load(source, layout.scale) for source in sources))
    parts = (
        code.load(source, layout.row) * code.load(inflow, k) * code.load(source, layout.scale).power_of_two_below(top)
        for k, source in enumerate(sources)
    )
    total = reduce(add, parts)
    weight = total * code.load(state, layout.stay)
    code.store(weight.mantissa(), state, layout.row)
    code.store(top + weight.exponent(), state, layout.scale)
    least_row = code.fixed_row(layout.least)
    headroom = code.constant(LARGEST_WEIGHT) - weight
    lowest = (total * code.constant(INFLOW_MARGIN)).smaller(weight.smaller(headroom))
    code.store(lowest.smaller(code.load(least_row)), least_row)
