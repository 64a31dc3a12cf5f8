"""Merges the tagged states that have the same future. A line of n places then needs about n states, and not n²/2.

States can be lumped if each has the same total rate into every other class (Kemeny and Snell, 1960, Finite Markov
Chains). Classes are split until that holds, term by term, so that they serve every design.

Past the first few, a customer's place only falls, so the places are lumped one after another. Their moves differ only
in rates of giving up that are linear in the place. So once the classes have stayed the same for two places more than a
step can pass, they hold for all the places behind.
"""

from collections.abc import Sequence

import numpy as np

from optq import splitmix
from optq.errors import AccuracyError
from optq.markov.waits.line import departures
from optq.markov.waits.tagged import NO_STATE, Customer, Tagged

MOST_EXAMINED = 1_500_000  # tagged states, which take about half a minute
MOST_WORK = 20_000_000  # moves times rounds of splitting; states that need more are left as they are
BITS = 42  # to which two rates must agree; dividing a rate among those who wait costs it the last few
IRRATIONAL = 0.5**0.5  # a factor that keeps round rates away from the points where rounding tips over


class TooManyTagged(AccuracyError):
    """Unlike the model's own states, these are no obstacle to a simulation."""


def too_many(most: int) -> TooManyTagged:
    return TooManyTagged(
        f"An exact wait would take over {most:,} states to follow one customer. Use a shorter line, or simulate it."
    )


class Lumping:
    def __init__(self, customer: Customer) -> None:
        self._customer = customer
        line = customer.line
        self._in_service, self._present = np.array(line.in_service), np.array(line.present)
        self._standing_for: dict[Tagged, Tagged] = {}
        most_in_service = max(line.in_service)
        served = [Tagged(s, place) for s in range(len(line.states)) for place in customer.places_in_service(s)]
        self._require_room(len(served) + int((self._present.clip(max=most_in_service) - self._in_service).sum()))
        self._lump(served + [tagged for place in range(most_in_service) for tagged in self._at(place)])

        longest_step = max([1, *(departures(step) for steps in line.steps for step in steps)])
        place, unchanged = most_in_service, 0
        while unchanged < longest_step + 2 and (states := self._at(place)):
            self._require_room(len(states))
            self._lump(states)
            is_same = place > most_in_service and self._has_classes_of_place_before(states)
            unchanged = unchanged + 1 if is_same else 0
            place += 1
        self._last_place = place - 1

    def representative(self, tagged: Tagged) -> Tagged:
        """The one state that stands for a class."""
        if tagged.state == NO_STATE:
            return tagged
        if tagged.place <= self._last_place:
            return self._standing_for[tagged]
        return Tagged(self._standing_for[Tagged(tagged.state, self._last_place)].state, tagged.place)

    def are_alike(self, pairs: Sequence[tuple[int, int]]) -> bool:
        """Whether the two states of each pair are the same to a customer at every place."""
        if any(self._present[state] <= self._last_place for pair in pairs for state in pair):
            return False
        standing_for = self._standing_for
        for one, other in pairs:
            places = [*self._customer.places_in_service(one), *range(self._in_service[one], self._last_place + 1)]
            if any(standing_for[Tagged(one, place)] != standing_for.get(Tagged(other, place)) for place in places):
                return False
        return True

    def _at(self, place: int) -> list[Tagged]:
        states = np.flatnonzero((self._in_service <= place) & (place < self._present))
        return [Tagged(state, place) for state in states.tolist()]

    def _require_room(self, more: int) -> None:
        if len(self._standing_for) + more > MOST_EXAMINED:
            raise too_many(MOST_EXAMINED)

    def _has_classes_of_place_before(self, states: Sequence[Tagged]) -> bool:
        """A class is stood for by its state with the longest line, and so by the same one at both places."""
        standing_for = self._standing_for
        return all(standing_for[one].state == standing_for[Tagged(one.state, one.place - 1)].state for one in states)

    def _lump(self, states: list[Tagged]) -> None:
        """Their moves lead among them, or to states that are lumped already."""
        numbers = {tagged: number for number, tagged in enumerate(states)}
        moves = []
        for source, tagged in enumerate(states):
            for target, coefficient, term in self._customer.moves(tagged):
                if target not in numbers:
                    target = self._standing_for.get(target, target)
                moves.append((source, numbers.setdefault(target, len(numbers)), coefficient, term))
        classes = _classes(np.array([place for _, place in states]), len(numbers), np.reshape(moves, (-1, 4)))
        longest: dict[int, Tagged] = {}
        for number in np.argsort([-self._present[state] for state, _ in states], kind="stable").tolist():
            self._standing_for[states[number]] = longest.setdefault(classes[number], states[number])


def _classes(first: np.ndarray, size: int, moves: np.ndarray) -> list[int]:
    """Splits the `first` classes of some states. The others, up to `size`, are each a class by itself."""
    source, target, term = moves[:, [0, 1, 3]].T.astype(np.int64)
    classes = np.arange(size)
    names, classes[: len(first)] = np.unique(first, return_inverse=True)
    terms = term.max(initial=0) + 1
    for _ in range(MOST_WORK // (len(moves) + 1)):
        leaves = classes[source] != classes[target]
        ways, way = np.unique(((source * size + classes[target]) * terms + term)[leaves], return_inverse=True)
        mantissa, exponent = np.frexp(np.bincount(way, moves[leaves, 2], len(ways)) * IRRATIONAL)
        rate = (np.rint(mantissa * 2.0**BITS).astype(np.int64) << 12) + exponent
        signature = _hashed(classes[: len(first)])
        np.add.at(signature, ways // (size * terms), _hashed(_hashed(ways % (size * terms)) ^ rate.view(np.uint64)))
        count = len(names)
        names, classes[: len(first)] = np.unique(signature, return_inverse=True)
        if len(names) == count:
            return classes.tolist()
    return list(range(size))


def _hashed(numbers: np.ndarray) -> np.ndarray:
    """SplitMix64. A sum of these tells two sets apart, but for a chance of 2⁻⁶⁴."""
    bits = splitmix.mixed(numbers.astype(np.uint64) + splitmix.INCREMENT)
    return bits ^ (bits >> np.uint64(31))
