"""The functions of a wait under a schedule, for those who arrive in one slot or in any.

Let p(s) be the periodic distribution at time s, and A the rates at which arrivals enter the chain of a tagged customer.
That chain goes on through the later slots, under their rates. If u(s) is its chance of not having ended by s + t,

    P(time > t) = ∫ p(s)·A·u(s) ds / ∫ p(s)·A·1 ds

The integrals are cut where s + t passes into another slot. While it stays in the slot of s, u is constant, and the mean
of p is all that is needed. Otherwise Gauss–Legendre quadrature serves. By uniformization the integrand is a mixture of
Bernstein polynomials whose degree N is about the number of jumps, so n nodes leave an error of about exp(−2n²/N).
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from optq.errors import AccuracyError
from optq.markov.reductions.schedules.chains import CycleChains, Numbered, SlotChain
from optq.markov.reductions.schedules.cycle import Variant
from optq.markov.reductions.schedules.tagged import SlotLine, TaggedSlot
from optq.markov.solvers.cycle.spell import distinct
from optq.markov.waits.tagged import DONE, GAVE_UP
from optq.transforms.quantiles import quantiles
from optq.waits import P_SERVED_WITHIN, Wait

NODES_SQUARED_FOR_A_JUMP, SPARE_NODES = 12, 3  # for an error of about 1e-11
MOST_NODES = 600
MOST_SLOTS = 20_000  # through which one customer is followed
NOBODY = 1e-18  # customers in a cycle
SAME_TIME = 1e-12  # of the period


class Counted(NamedTuple):
    """Customers in one cycle, by the stretch in which they join and by design."""

    joining: np.ndarray
    pending: np.ndarray  # whose time is over t
    served: np.ndarray  # whose service has begun by then


class TaggedCycle:
    """The tagged chains of all the slots, for one list of the line's states."""

    def __init__(self, lines: Callable[[Variant], SlotLine], chains: CycleChains, **kind: bool) -> None:
        self.slot = cache(lambda variant: TaggedSlot(lines(variant), **kind))
        self.chains = CycleChains(chains.cycle, self.slot)
        self._lines = lines
        self._entries = cache(self._read_entries)

    def entering(self, variant: Variant, inputs: np.ndarray, chances: np.ndarray, size: int) -> np.ndarray:
        """The rates into each tagged state, from the chances of the line's states. All have columns."""
        terms, matrices = self._entries(variant)
        rates = np.zeros((size, chances.shape[1]))
        for term, matrix in zip(terms(inputs), matrices):
            rates[: matrix.shape[0]] += term * (matrix @ chances)
        return rates

    def _read_entries(self, variant: Variant) -> tuple[Callable[[np.ndarray], np.ndarray], list[Any]]:
        from scipy import sparse

        line, arrivals = self._lines(variant).line, self.slot(variant).arrivals
        numbers = {tagged: number for number, tagged in enumerate(self.chains.states)}
        rows = [(state, numbers[tagged], coefficient, term) for state, tagged, coefficient, term in arrivals]
        table = np.reshape(rows, (-1, 4))
        state, tagged, _, term = table.T.astype(int)
        used = np.unique(np.append(term, 0))
        shape = (tagged.max(initial=0) + 1, len(line.states))
        matrices = [sparse.csr_array((table[term == k, 2], (tagged[term == k], state[term == k])), shape) for k in used]
        return variant.computing([line.terms.values[k] for k in used]), matrices


class CycleWaits:
    """Keeps the lines and the tagged chains of a cycle, from one batch to the next."""

    def __init__(self, chains: CycleChains) -> None:
        self._chains = chains
        self._lines: dict[tuple[Variant, int], SlotLine] = {}
        self._tagged = cache(self._tagged_cycle)

    def for_batch(self, inputs: np.ndarray, starts: np.ndarray, until_departure: bool) -> "BatchWaits":
        """`starts` has the distribution as each stretch begins."""
        with self._chains.lock:
            batch = self._chains.numbered(inputs)
            starts = np.pad(starts, ((0, 0), (0, batch.links.size - starts.shape[1]), (0, 0)))  # for any new states
            lines = [self._line(chain) for slot in batch.groups for chain, _ in slot]
            by_place = not until_departure and all(line.only_place_matters for line in lines)
            tagged = self._tagged(batch.links.size, until_departure, by_place)
            present = np.array(lines[0].line.present)
        return BatchWaits(batch, starts, tagged, is_empty=present @ starts[0] == 0)

    def _line(self, chain: SlotChain) -> SlotLine:
        key = chain.variant, len(chain.states)
        if key not in self._lines:
            line = SlotLine(chain)
            line.require_same_customers(next((one for (_, n), one in self._lines.items() if n == key[1]), line))
            self._lines[key] = line
        return self._lines[key]

    def _tagged_cycle(self, size: int, until_departure: bool, by_place: bool) -> TaggedCycle:
        return TaggedCycle(
            lambda variant: self._lines[variant, size], self._chains, until_departure=until_departure, by_place=by_place
        )


class BatchWaits:
    """Where nobody joins, nobody waits; unless nobody ever does since the line is full for ever."""

    def __init__(self, batch: Numbered, starts: np.ndarray, tagged: TaggedCycle, is_empty: np.ndarray) -> None:
        self._batch, self._starts, self._tagged, self._is_empty = batch, starts, tagged, is_empty
        self._cycle, self._customers = batch.cycle, tagged.chains.numbered(batch.inputs)
        self._done, self._gave_up = map(tagged.chains.states.index, (DONE, GAVE_UP))
        self._slots, self._lengths = map(np.array, zip(*self._cycle.stretches))
        self._begins = self._lengths.cumsum() - self._lengths
        self._all_counted: dict[bytes, Counted] = {}

    def value(self, wait: Wait, slot: int | None, arguments: np.ndarray) -> np.ndarray:
        """For each design, which has its own argument."""
        is_chosen = np.ones(len(self._slots), bool) if slot is None else self._slots == slot
        counted = self._all(0 * arguments if wait.is_quantile else arguments)
        joining, pending, served = (part[is_chosen].sum(axis=0) for part in counted)
        share = _share(pending, joining)
        if wait.is_quantile:
            share = quantiles(partial(self._survival, is_chosen), arguments, share, share / self._pace(is_chosen))
        elif wait.function == P_SERVED_WITHIN:
            share = np.where(joining > 0, _share(served, joining), 1.0)
        is_stuck = (counted.joining.sum(axis=0) < NOBODY) & ~self._is_empty
        for_ever = np.inf if wait.is_quantile else float(wait.function != P_SERVED_WITHIN)
        return np.where(self._customers.is_valid, np.where(is_stuck, for_ever, share), np.nan)

    def _all(self, times: np.ndarray) -> Counted:
        if times.tobytes() not in self._all_counted:
            every = np.ones(len(self._slots), bool)
            self._all_counted[times.tobytes()] = self._counted(every, times, np.arange(len(times)))
        return self._all_counted[times.tobytes()]

    def _survival(self, is_chosen: np.ndarray, times: np.ndarray, designs: np.ndarray) -> np.ndarray:
        counted = self._counted(is_chosen, times, designs)
        return _share(counted.pending.sum(axis=0), counted.joining.sum(axis=0))

    def _pace(self, is_chosen: np.ndarray) -> np.ndarray:
        """The inverse of a time that is short, but not far shorter than a wait."""
        paces = [spell.pace for spell in itertools.compress(self._customers.spells, is_chosen)]
        return np.min(paces, axis=0) + 1 / self._cycle.period

    def _counted(self, is_chosen: np.ndarray, times: np.ndarray, designs: np.ndarray) -> Counted:
        counted = np.zeros((3, len(self._slots), len(designs)))
        for time in np.unique(times).tolist():
            for stretch in np.flatnonzero(is_chosen).tolist():
                own = designs[times == time]
                first, same_as = distinct(*self._all_that_matters(stretch, time, own))
                counted[:, stretch, times == time] = self._in_stretch(stretch, time, own[first])[:, same_as]
        return Counted(*counted)

    def _all_that_matters(self, stretch: int, time: float, designs: np.ndarray) -> list[np.ndarray]:
        """To those who arrive in a stretch. Rosters that differ only in slots far from it have the same."""
        is_reached = (self._begins - self._begins[stretch]) % self._cycle.period <= self._lengths[stretch] + time
        spells = [self._batch.spells[stretch], *itertools.compress(self._customers.spells, is_reached)]
        variants = self._batch.group_of[self._slots[stretch], designs]
        return [self._starts[stretch][:, designs], variants, *(spell.kinds[designs] for spell in spells)]

    def _in_stretch(self, stretch: int, time: float, designs: np.ndarray) -> np.ndarray:
        spell, length, period = self._batch.spells[stretch], self._lengths[stretch], self._cycle.period
        cuts = np.sort((self._begins - self._begins[stretch] - time) % period)
        cuts = cuts[(cuts > SAME_TIME * period) & (cuts < length - SAME_TIME * period)]
        now, counted = self._starts[stretch][:, designs], np.zeros((3, len(designs)))
        for early, late in itertools.pairwise([0.0, *cuts, length]):
            middle, width = (early + late) / 2, late - early
            if middle + time < length:
                now, chances = spell.carry(now, designs, np.full(len(designs), width))
                moments, weights = np.array([middle]), np.array([width])
            else:
                nodes, weights = _gauss_legendre(self._nodes_needed(stretch, middle + time, width, designs))
                moments, weights = early + width * nodes, width * weights
                lengths = np.tile(moments - early, len(designs))
                chances = spell.carry(now.repeat(len(nodes), axis=1), designs.repeat(len(nodes)), lengths).end
                now = spell.carry(now, designs, np.full(len(designs), width)).end if late < length else now
            found = self._followed(stretch, chances, designs.repeat(len(moments)), np.tile(moments, len(designs)), time)
            counted += found.reshape(3, len(designs), -1) @ weights
        return counted

    def _nodes_needed(self, stretch: int, ends_at: float, width: float, designs: np.ndarray) -> int:
        last = self._begins.searchsorted((self._begins[stretch] + ends_at) % self._cycle.period, "right") - 1
        line, here, there = self._batch.spells[stretch], self._customers.spells[stretch], self._customers.spells[last]
        jumps = width * np.maximum(line.pace + there.pace, here.pace)[designs].max()
        nodes = math.ceil(math.sqrt(NODES_SQUARED_FOR_A_JUMP * jumps)) + SPARE_NODES
        if nodes > MOST_NODES:
            raise AccuracyError(f"A wait across two slots would have {jumps:,.0f} jumps. Ask about a shorter time.")
        return nodes

    def _followed(
        self, stretch: int, chances: np.ndarray, designs: np.ndarray, moments: np.ndarray, time: float
    ) -> np.ndarray:
        """The parts of `Counted` as rates, for those who join at `moments` of a stretch. Each has a column."""
        size = self._customers.links.size
        tagged = np.zeros((size, len(designs)))
        for number, (chain, _) in enumerate(self._batch.groups[self._slots[stretch]]):
            if (columns := self._batch.group_of[self._slots[stretch], designs] == number).any():
                inputs = self._cycle.graph_inputs(self._batch.inputs, designs[columns])
                tagged[:, columns] = self._tagged.entering(chain.variant, inputs, chances[:, columns], size)
        joining = tagged.sum(axis=0)
        tagged = np.divide(tagged, joining, out=tagged, where=joining > 0)
        is_pending = np.ones(size, bool)
        is_pending[[self._done, self._gave_up]] = False

        left, room = np.full(len(designs), time), self._lengths[stretch] - moments
        for passed in itertools.count():
            if not (left.max() > 0 and tagged[is_pending].any()):
                break
            if passed > MOST_SLOTS:
                raise AccuracyError(f"Some customers still wait after {MOST_SLOTS:,} slots. Ask about a shorter time.")
            spent = np.minimum(left, room)
            tagged = self._customers.spells[(stretch + passed) % len(self._slots)].carry(tagged, designs, spent).end
            left, room = left - spent, self._lengths[(stretch + passed + 1) % len(self._slots)]
        return joining * np.array([np.ones(len(designs)), tagged[is_pending].sum(axis=0), tagged[self._done]])


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0).clip(max=1.0)


@cache
def _gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
