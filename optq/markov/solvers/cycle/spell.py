"""Carries distributions through one spell of constant rates, by uniformization (Jensen, 1953).

With P = I + Q/Λ and the Poisson weights wₖ of mean Λt, a spell that starts from p ends at Σ wₖ pPᵏ. Its mean over the
spell is Σ wₖ (p + pP + … + pPᵏ) / (k + 1), since k jumps cut it into k + 1 parts that are equally long on average.
A small chain that makes very many jumps in a spell has its matrices squared instead.
"""

from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from optq.errors import AccuracyError
from optq.markov.solvers.transient.design import Design
from optq.markov.solvers.transient.over_time import DENSE_STATES
from optq.markov.solvers.transient.poisson import window
from optq.markov.solvers.transient.squaring import transition_matrices
from optq.markov.solvers.transient.uniformization import FEW_DESIGNS, WIDE, Moves, advance, to_chances
from optq.markov.states.chain import Chain
from optq.tracing.lanes import (
    anywhere,
    filled,
    get_lane,
    kernel,
    lane_count,
    lanes_for,
    rows_from,
    scratch_of_rows,
    set_lane,
    where,
)

TAIL, FLOOR = 1e-24, 1e-32  # the least Poisson weight and the least probability that are kept
MOST_JUMPS = 20_000  # in one spell, beyond which a small chain is squared
MOST_WORK = 2e9  # jumps times transitions, of one design in one spell; a few seconds
OTHER_ROWS = 4  # of workspace, beside those for the states and the rates


class Passage(NamedTuple):
    """Both are states × columns."""

    end: np.ndarray
    mean: np.ndarray


class Step(Protocol):
    """A part of a cycle."""

    length: float

    def carry(self, start: np.ndarray, designs: np.ndarray, lengths: np.ndarray | None = None) -> Passage:
        """Each column of `start` has its own design, and if `lengths` are given goes only so far into the step."""


class Links:
    """Pairs of states. Rates join some. Others are jumps, which are made as a spell begins and take no time."""

    def __init__(self, size: int, source: np.ndarray, target: np.ndarray, jumps: int) -> None:
        """The last so many pairs are the `jumps`."""
        self.size, self.rates = size, len(source) - jumps
        self.source, self.jump_source = np.split(source, [self.rates])
        self.target, self.jump_target = np.split(target, [self.rates])
        self.moves = Moves.of(Chain(size, self.source, self.target, np.ones(self.rates), np.arange(self.rates)))


def distinct(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the columns of arrays that stand one above the other: the first of each kind, and the kind of each."""
    kinds: dict[bytes, int] = {}
    columns = np.ascontiguousarray(np.vstack(arrays).T)
    kind = np.array([kinds.setdefault(column.tobytes(), len(kinds)) for column in columns], np.intp)
    return np.unique(kind, return_index=True)[1], kind


class Spell:
    def __init__(self, links: Links, numbers: np.ndarray, length: float) -> None:
        """`numbers` has each link's rate or chance, as links × designs."""
        self.links, self.length = links, length
        self._rates, self._chances = numbers[: links.rates], numbers[links.rates :]
        _, self.kinds = distinct(numbers)  # equal for the designs that have the same numbers
        self._matrices = cache(self._squared)

    @cached_property
    def pace(self) -> np.ndarray:
        """Λ, for each design."""
        outflow = np.zeros((self.links.size, self._rates.shape[1]))
        np.add.at(outflow, self.links.source, self._rates)
        return outflow.max(axis=0)

    def carry(self, start: np.ndarray, designs: np.ndarray, lengths: np.ndarray | None = None) -> Passage:
        if lengths is not None:
            return self._carry(start, designs, lengths)
        first, same_as = distinct(self.kinds[designs], start)
        found = self._carry(start[:, first], designs[first], np.full(len(first), self.length))
        return Passage(found.end[:, same_as], found.mean[:, same_as])

    def _carry(self, start: np.ndarray, designs: np.ndarray, lengths: np.ndarray) -> Passage:
        links, start = self.links, self.entered(start, designs)
        can_square = links.size <= DENSE_STATES
        most_jumps = MOST_JUMPS if can_square else MOST_WORK / (links.size + links.rates)
        lanes = lanes_for(len(designs), WIDE) if len(designs) > FEW_DESIGNS else 1
        space = scratch_of_rows(6 * links.size + links.rates + OTHER_ROWS, lanes)
        end, mean, is_done = np.empty(start.shape), np.empty(start.shape), np.empty(len(designs), bool)
        rates, start = np.ascontiguousarray(self._rates), np.ascontiguousarray(start)
        _uniformize(links.moves, rates, designs, lengths, start, float(most_jumps), space, end, mean, is_done)
        for column in np.flatnonzero(~is_done):
            if not can_square:
                raise AccuracyError(
                    f"This chain of {links.size:,} states makes over {most_jumps:,.0f} jumps in one slot, which is too "
                    "many to follow. Leave its fastest transitions out, or use fewer states."
                )
            end[:, column], mean[:, column] = start[:, column] @ self._matrices(designs[column], lengths[column])
        return Passage(end, mean)

    def entered(self, start: np.ndarray, designs: np.ndarray) -> np.ndarray:
        """After the jumps."""
        source, target = self.links.jump_source, self.links.jump_target
        if not start[source].any():
            return start
        chances, after = self._chances[:, designs], start.copy()
        link, column = chances.nonzero()
        after[source[link], column] = 0.0
        np.add.at(after, (target[link], column), chances[link, column] * start[source[link], column])
        return after

    def _squared(self, design: int, length: float) -> np.ndarray:
        links = self.links
        chain = Design(links.source, links.target, self._rates[:, design], np.zeros(links.size), discrete=False)
        return np.array(transition_matrices(chain, length))


@kernel
def _uniformize(
    moves: Moves, rates: np.ndarray, designs: np.ndarray, lengths: np.ndarray, start: np.ndarray, most_jumps: float,
    space: np.ndarray, ends: np.ndarray, means: np.ndarray, is_done: np.ndarray,
) -> None:  # fmt: skip
    size, columns, lanes = len(moves.reach), len(designs), lane_count(space)
    now, following, stay = rows_from(space, 0), rows_from(space, size), rows_from(space, 2 * size)
    so_far, end, mean = rows_from(space, 3 * size), rows_from(space, 4 * size), rows_from(space, 5 * size)
    chance = rows_from(space, 6 * size)
    used = 6 * size + len(rates)
    # One row each: Λt; the first step that has a weight, and that weight; the last such step.
    jumps, first = rows_from(space, used), rows_from(space, used + 1)
    first_weight, last = rows_from(space, used + 2), rows_from(space, used + 3)
    zero = filled(now, 0.0)

    for group in range(0, columns, lanes):
        reached = np.int64(1)
        for lane in range(lanes):
            column = min(group + lane, columns - 1)
            set_lane(jumps, 0, lane, lengths[column])
            for r in range(len(rates)):
                set_lane(chance, r, lane, rates[r, designs[column]])
            for i in range(size):
                set_lane(now, i, lane, start[i, column])
        mass = zero
        for i in range(size):
            following[i] = stay[i] = so_far[i] = end[i] = mean[i] = zero
            mass += now[i]
            if anywhere(now[i] > 0.0):
                reached = np.int64(i + 1)
        jumps[0] *= to_chances(moves, False, chance, stay)

        steps = 0
        for lane in range(lanes):
            can_do = get_lane(jumps, 0, lane) <= most_jumps
            is_done[min(group + lane, columns - 1)] = can_do
            begins, seed, stops = window(get_lane(jumps, 0, lane) if can_do else 0.0, TAIL)
            set_lane(first, 0, lane, begins)
            set_lane(first_weight, 0, lane, seed)
            set_lane(last, 0, lane, stops)
            steps = max(steps, stops + 1)

        weight = zero
        for step in range(steps):
            weight = where(first[0] == step, first_weight[0], weight * (jumps[0] / max(step, 1)))
            weight = where(last[0] < step, zero, weight)
            for i in range(reached):
                so_far[i] += now[i]
            if anywhere(weight > 0.0):
                share = weight / (step + 1)
                for i in range(reached):
                    end[i] += weight * now[i]
                    mean[i] += share * so_far[i]
            reached = advance(moves, chance, stay, now, following, reached, FLOOR)
            now, following = following, now

        # Both get the mass that came in, which divides by the weights and undoes the drift from rounding.
        end_mass = mean_mass = zero
        for i in range(size):
            end_mass += end[i]
            mean_mass += mean[i]
        end_scale = where(end_mass > 0.0, mass / end_mass, zero)
        mean_scale = where(mean_mass > 0.0, mass / mean_mass, zero)
        for i in range(size):
            end[i] *= end_scale
            mean[i] *= mean_scale
            for lane in range(min(lanes, columns - group)):
                ends[i, group + lane] = get_lane(end, i, lane)
                means[i, group + lane] = get_lane(mean, i, lane)
