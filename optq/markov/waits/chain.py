"""The chain of a tagged customer as arrays, and where those who arrive enter it."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from optq.markov.states.chain import Chain, Weights
from optq.markov.waits.lumping import too_many
from optq.markov.waits.tagged import DONE, GAVE_UP, NO_STATE, Customer, Tagged

MOST_STATES = 1_000_000
UNUSED = Tagged(NO_STATE, -1)  # state 0, which is kept for the draw of the first state
DONE_AT, GAVE_UP_AT, FIRST_PENDING = 1, 2, 3  # the numbers of the ends, and of the first state that is none


class TaggedChain:
    """`chain` has the moves between `states`, in the terms of the line. Nothing leaves the two ends.

    An *entry* is a tagged state with a term. `entry_weights` has a reward for each, over the states of the line. Its
    mean, times the term, is a rate at which customers enter that state.
    """

    def __init__(
        self, customer: Customer, representative: Callable[[Tagged], Tagged] | None = None, also: Iterable[Tagged] = ()
    ) -> None:
        """`representative` lumps the states. It has those that arrivals can reach, and those that `also` can."""
        self._representative = representative
        self.states = [UNUSED, DONE, GAVE_UP]
        self.numbers = {tagged: number for number, tagged in enumerate(self.states)}
        for tagged in also:
            self._number(tagged)

        entries: dict[tuple[int, int], dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for state in range(len(customer.line.states)):
            for target, coefficient, term in customer.arrivals(state):
                entries[self._number(target), term][state] += coefficient
        self.entry_state, self.entry_term = np.array(list(entries), np.int64).reshape(-1, 2).T
        self.entry_weights = Weights(
            start=np.cumsum([0, *map(len, entries.values())]).astype(np.uint32),
            state=np.array([state for entry in entries.values() for state in entry], np.uint32),
            value=np.array([value for entry in entries.values() for value in entry.values()], float),
        )

        moves = []
        for source, tagged in enumerate(self.states):  # which grows
            if source >= FIRST_PENDING:
                moves += [(source, self._number(target), *rate) for target, *rate in customer.moves(tagged)]
        self.chain = Chain.of(len(self.states), moves)  # type: ignore[arg-type]

    def entering(self, entry_means: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """The rates at which customers enter each state, as states × designs, from the means of `entry_weights`."""
        rates = np.zeros((len(self.states), terms.shape[1]))
        np.add.at(rates, self.entry_state, entry_means * terms[self.entry_term])
        return rates

    def _number(self, tagged: Tagged) -> int:
        if self._representative:
            tagged = self._representative(tagged)
        number = self.numbers.setdefault(tagged, len(self.states))
        if number == len(self.states):
            if number >= MOST_STATES:
                raise too_many(MOST_STATES)
            self.states.append(tagged)
        return number
