"""The stability test of a queue: the mean drift condition of Neuts (1981), Matrix-Geometric Solutions.

If every level were like a given one, the phase alone would be a finite Markov chain. Under its steady state, let `up`
and `down` be the mean speeds at which the level rises and falls. A queue whose high levels are all like that one is
stable just when the load up / down is below 1. If the phases have several closed classes, each has its own load.
"""

from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from optq.markov.reductions.unbounded.levels import Levels, Move, Phase
from optq.markov.solvers.finite import Space
from optq.markov.solvers.steady.graph import classes
from optq.markov.states.chain import Chain
from optq.markov.states.explore import explore
from optq.tracing.symbol import Number, holds, where


class Regime(NamedTuple):
    """A closed class of phases, in which a long queue stays."""

    phases: set[Phase]
    load: Number


class Place(NamedTuple):
    """A state of the chain of phases. Where the rates go in a cycle of levels, the position in it counts too."""

    position: int
    phase: Phase


class Phases:
    """The chain of phases, if all levels were like this one. Its rewards are the speeds of rising and falling."""

    def __init__(self, levels: Levels, level: int) -> None:
        self._levels, self._base = levels, level - level % levels.period
        self._moves = cache(self._read_moves)

    def transitions(self, place: Place) -> list[tuple[Place, Number]]:
        period = self._levels.period
        return [(Place((place.position + move.rise) % period, move.phase), move.rate) for move in self._moves(place)]

    def rewards(self, place: Place) -> dict[str, Number]:
        moves = self._moves(place)
        return {
            "up": sum(move.rise * move.rate for move in moves if move.rise > 0),
            "down": sum(-move.rise * move.rate for move in moves if move.rise < 0),
        }

    def state(self, place: Place) -> Any:
        return self._levels.state(place.phase, self._base + place.position)

    def _read_moves(self, place: Place) -> list[Move]:
        return self._levels.moves(place.phase, self._base + place.position)


def regimes(levels: Levels, level: int) -> list[Regime]:
    """The closed classes, if all levels were like this one."""
    phases, found = Phases(levels, level), []
    for place in recurring_places(levels, level, phases):
        space = Space(phases, *explore(phases.transitions, [place]))
        load = load_of(space.steady(space.rewards["up"]), space.steady(space.rewards["down"]))
        found.append(Regime({place.phase for place in space.states}, load))
    return found


def recurring_places(levels: Levels, level: int, phases: Phases | None = None) -> list[Place]:
    """One in each closed class."""
    starts = dict.fromkeys(Place(reached % levels.period, phase) for reached, phase in levels.reached)
    places, chain, terms = explore((phases or Phases(levels, level)).transitions, list(starts))
    closed = closed_classes(chain)
    for number, term in enumerate(terms.values[1:], 1):
        if len(closed) > 1 or len(closed_classes(chain.only(chain.term != number))) > 1:
            holds(term != 0)  # a rate of 0 changes which phases recur, so that design is solved on floats
    return [places[member] for member in closed]


def highest_load(found: list[Regime]) -> Number:
    return reduce(np.maximum, (regime.load for regime in found))


def load_of(up: Number, down: Number) -> Number:
    """A count that never rises has no load, even if it never falls."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return where(up == 0, 0.0, np.divide(up, down))


def closed_classes(chain: Chain) -> list[int]:
    """One state of each."""
    # A new first state leads to all the others, so that none is out of reach.
    from_root = Chain.of(chain.size + 1, [(0, 1 + state, 1.0, 0) for state in range(chain.size)])
    component = classes(from_root.joined(chain.relabelled(1 + np.arange(chain.size))))[1:]
    return [int(np.argmax(component == number)) for number in chain.closed(component)]
