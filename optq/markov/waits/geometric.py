"""The waits of a queue whose levels repeat, with no truncation. Its work does not grow with the load.

The form is that of Ozawa (2006), "Sojourn time distributions in the queue defined by a general QBD process": the blocks
ahead of an arrival are as many as a matrix-geometric count, and that count can be drawn as the customer moves up.

A few blocks are written out. The top one stands for itself and all above, with the probabilities g = π(I − R)⁻¹, where
π is its own. Whoever arrives there is `Far`: like one who arrived a block lower, with one or more further blocks
ahead. Each time that they have moved up a block, a draw from the phase i of that count says whether it was the last,
with the chance πᵢ/gᵢ, or else gives the next phase j, with the chance gⱼRⱼᵢ/gᵢ.

That is exact if the length of the line behind does not matter, which the lumping of the written blocks shows.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from optq.markov.states.chain import Weights
from optq.markov.waits.chain import TaggedChain
from optq.markov.waits.distribution import Crowd, WaitingTime, remembering
from optq.markov.waits.line import Line, Step, departures
from optq.markov.waits.lumping import Lumping
from optq.markov.waits.tagged import Customer, Tagged
from optq.tracing.symbol import Batch

BLOCKS = 8  # that are written out above the boundary
MAX_PHASES = 40  # of a block; the moves grow as the cube of this, and a truncation is then quicker


class Probabilities(NamedTuple):
    """Of a QBD. The designs are along the last axis."""

    states: np.ndarray  # the boundary, and then each block; the last has g
    top: np.ndarray  # π
    ratio: np.ndarray  # R
    blocks_above: np.ndarray  # the mean number of blocks above the top one


class Far(NamedTuple):
    state: int
    place: int
    phase: int  # of the count of further blocks


class FarCustomer(Customer):
    """The last BLOCKS × `size` states of the line are the blocks. A draw's chance times a term is a further term."""

    def __init__(self, line: Line, until_departure: bool, size: int) -> None:
        super().__init__(line, until_departure)
        self.size, self.top = size, len(line.states) - size
        self.draws: dict[tuple[int, int, int], int] = {}  # the term of each (term, phase, next phase or `size`)
        self.width = line.present[self.top] - line.present[self.top - size]  # the customers of a block
        self._floor = min(line.present[self.top - size : self.top])

    @cached_property
    def lumping(self) -> Lumping:
        return Lumping(Customer(self.line, self.until_departure))

    def obstacle(self) -> str | None:
        line, size = self.line, self.size
        high = range(self.top - 2 * size, self.top)  # two blocks, each of which is set against the one above
        for state in high:
            above = state + size
            if (
                line.waiting[above] - line.waiting[state] != self.width
                or line.in_service[above] != line.in_service[state]
            ):
                return "the waiting line does not grow evenly with the level"
            if any(step.event.gives_up or departures(step) > self.width for step in line.steps[state]):
                return "customers give up, or more leave at once than a block holds"
        if self.width <= 0 or not self.lumping.are_alike([(state, state + size) for state in high]):
            return "the length of the line behind a customer matters to them"
        return None

    def joining(self, state: int) -> list[Step]:
        return super().joining(state - self.size if state >= self.top else state)

    def arrivals(self, state: int) -> Iterator[Any]:
        if state < self.top:
            yield from super().arrivals(state)
            return
        for target, coefficient, term in super().arrivals(state - self.size):
            yield Far(*target, state - self.top), coefficient, term

    def moves(self, tagged: Any) -> Iterator[Any]:
        if type(tagged) is not Far:
            yield from super().moves(tagged)
            return
        for (state, place), coefficient, term in super().moves(Tagged(tagged.state, tagged.place)):
            if place >= self._floor:
                yield Far(state, place, tagged.phase), coefficient, term
                continue
            yield Tagged(state, place + self.width), coefficient, self._drawn(term, tagged.phase, self.size)
            for phase in range(self.size):
                yield Far(state, place + self.width, phase), coefficient, self._drawn(term, tagged.phase, phase)

    def representative(self, tagged: Any) -> Any:
        lumped = self.lumping.representative(Tagged(tagged.state, tagged.place))
        return Far(*lumped, tagged.phase) if type(tagged) is Far else lumped

    def _drawn(self, term: int, phase: int, following: int) -> int:
        return self.draws.setdefault((term, phase, following), len(self.line.terms.values) + len(self.draws))


class GeometricTime(WaitingTime):
    def __init__(self, customer: FarCustomer, probabilities: Callable[[np.ndarray], Probabilities]) -> None:
        """`probabilities` maps the terms of the QBD to them."""
        self._far, self._probabilities = customer, remembering(probabilities)
        super().__init__(customer, self._means_of, np.zeros(len(customer.line.states)))

    def _means_of(self, weights: Weights) -> Batch:
        matrix = weights.matrix(len(self._far.line.states))
        return lambda terms: matrix @ self._probabilities(terms).states

    def _crowd(self, columns: np.ndarray) -> Crowd:
        crowd, above = super()._crowd(columns), self._probabilities(columns[self._chain_terms]).blocks_above
        return crowd._replace(counted=crowd.counted + self._far.width * above)

    @cached_property
    def _tagged(self) -> TaggedChain:
        return TaggedChain(self._far, self._far.representative)

    def _terms(self, columns: np.ndarray) -> np.ndarray:
        found, own = self._probabilities(columns[self._chain_terms]), columns[self._line_terms]
        from_top = found.states[self._far.top :]
        shares = np.concatenate((from_top[:, None] * found.ratio, found.top[None]))  # by next phase, and phase
        chances = np.where(from_top > 0, shares.clip(min=0) / from_top, 1 / len(shares))
        term, phase, following = np.array(list(self._far.draws), int).reshape(-1, 3).T
        return np.vstack((own, own[term] * chances[following, phase]))
