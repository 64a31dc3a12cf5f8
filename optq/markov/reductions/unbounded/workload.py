"""The second stability test of a network: is there a workload that cannot fall, whatever the state?

Give a customer in count i the weight wᵢ ≥ 0, and each phase an offset h. If V = Σ wᵢnᵢ + h(phase) has a mean speed of 0
or more in every state, and above 0 in some, the network has no steady state: under one, V's mean speed would be 0. This
is the linear case of the drift criteria in Meyn and Tweedie (1993), Markov Chains and Stochastic Stability. It finds
queues that are overloaded only together, as under joining the shortest queue, polling or processor sharing.

States that behave alike give one inequality, so a small linear program finds the weights. With `activity` for the mean
speed at which the counts change either way, it maximizes t such that

    speed of V ≥ t · activity    in every state,    Σ wᵢ = 1.

The load is (1 + t) / (1 − t), which for M/M/1 is λ / μ.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from optq.markov.reductions.unbounded.axes import Behaviour, Lattice
from optq.markov.reductions.unbounded.levels import Phase
from optq.model import FULL_LOAD
from optq.tracing.symbol import Number, deferred

MAX_BEHAVIOURS = 5_000
CLEAR = 1e-5  # well beyond the solver's tolerance
ROUNDING = 1e-12
KEPT_DESIGNS = 10_000


class Overload(NamedTuple):
    load: float
    weights: np.ndarray
    binding: np.ndarray  # the inequalities that keep t clearly below 0, if it is


class Workload:
    """The inequalities, as a matrix with a column for each count, for each phase, and for t."""

    def __init__(self, lattice: Lattice, behaviours: list[Behaviour]) -> None:
        self._terms, self._counts = list(lattice.terms.values), len(lattice.axes)
        self._is_unbounded = [axis.summit is not None for axis in lattice.axes]
        phases = dict.fromkeys(behaviour.phase for behaviour in behaviours)
        column = {phase: number for number, phase in enumerate(phases, self._counts)}
        self._shape = (len(behaviours), self._counts + len(phases) + 1)
        entries = []
        for row, behaviour in enumerate(behaviours):
            for step in behaviour.steps:
                changes = [(number, change) for number, change in enumerate(step.change) if change]
                changes.append((self._shape[1] - 1, -sum(map(abs, step.change))))
                if step.phase != behaviour.phase:
                    changes += [(column[step.phase], 1), (column[behaviour.phase], -1)]
                entries += [(row, number, change * step.coefficient, step.term) for number, change in changes]
        rows, columns, self._coefficient, terms = np.array(entries, float).reshape(-1, 4).T
        self._row, self._column, self._term = rows.astype(int), columns.astype(int), terms.astype(int)
        # The inequalities that have kept t below 0 so far. If they do so again, the rest need not be tried.
        self._telling = np.empty(0, int)
        self._cleared: set[bytes] = set()  # the terms of recent designs, which a search may ask for again

    @classmethod
    def of(cls, lattice: Lattice, states: Iterable[Any]) -> "Workload | None":
        """From states that show every behaviour. None if there are too many, or the model fails on one."""
        waiting = list(states)
        behaviours: dict[Behaviour, None] = {}
        try:
            phases: set[Phase] = set(map(lattice.phase_of, waiting))
            for state in waiting:
                behaviour = lattice.behaviour(state)
                behaviours[behaviour] = None
                if len(behaviours) > MAX_BEHAVIOURS:
                    return None
                # A phase without an inequality of its own could take any offset, so visit it too.
                for step in behaviour.steps:
                    if step.phase not in phases:
                        phases.add(step.phase)
                        waiting.append(
                            lattice.state(step.phase, np.add(lattice.reader.counts(state), step.change).tolist())
                        )
        except Exception:
            return None
        return cls(lattice, list(behaviours))

    def load(self, known: Number) -> Number:
        """1 or more if a workload cannot fall, and otherwise 0. It is not sought if the `known` load is that high."""

        def loads(inputs: np.ndarray) -> np.ndarray:
            terms, known = inputs[:-1], inputs[-1]
            is_open = (known < FULL_LOAD) & np.isfinite(terms).all(axis=0) & (terms >= 0).all(axis=0)
            found = np.zeros(inputs.shape[1])
            suspects = self._suspects(terms, np.flatnonzero(is_open))
            while len(suspects):
                design, suspects = suspects[0], suspects[1:]
                overload = self._overload(terms[:, design])
                found[design] = overload.load
                if not np.isin(overload.binding, self._telling).all():
                    self._telling = np.union1d(self._telling, overload.binding)
                    suspects = self._suspects(terms, suspects)
            return found[None]

        return deferred([*self._terms, known], lambda _: loads)("load")

    def growing(self) -> list[int]:
        """On floats: the counts in the workload that cannot fall."""
        return np.flatnonzero(self._overload(np.array(self._terms, float)).weights > ROUNDING).tolist()

    def _suspects(self, terms: np.ndarray, designs: np.ndarray) -> np.ndarray:
        """The designs that a quick look does not clear. It solves them together, on a few of the inequalities."""
        designs = designs[[terms[:, design].tobytes() not in self._cleared for design in designs]]
        if not (len(designs) and len(self._telling)):
            return designs
        found, _ = self._best(self._inequalities(terms[:, designs], self._telling), len(designs))
        is_clear = found[:, -1] < -CLEAR
        if len(self._cleared) > KEPT_DESIGNS:
            self._cleared = set()
        self._cleared.update(terms[:, design].tobytes() for design in designs[is_clear])
        return designs[~is_clear]

    def _overload(self, terms: np.ndarray) -> Overload:
        inequalities = self._inequalities(terms[:, None], np.arange(self._shape[0]))
        [(*unknowns, t)], binding = self._best(inequalities, 1)
        # The solver's word is not taken for it.
        speed, size = inequalities @ [*unknowns, 0.0], abs(inequalities) @ np.abs([*unknowns, 0.0])
        cannot_fall = (speed >= -ROUNDING * size).all() and (speed > ROUNDING * size).any()
        with np.errstate(divide="ignore"):
            load = max(np.divide(1 + t, 1 - t), 1.0) if cannot_fall else 0.0
        return Overload(load, np.array(unknowns[: self._counts]), binding if t < -CLEAR else binding[:0])

    def _inequalities(self, terms: np.ndarray, behaviours: np.ndarray) -> sparse.csr_array:
        """The speed of V − t · activity, with a block for each design, for some behaviours in rising order."""
        kept = np.isin(self._row, behaviours)
        height, width, designs = len(behaviours), self._shape[1], terms.shape[1]
        block = np.arange(designs)
        rows = (np.searchsorted(behaviours, self._row[kept, None]) + height * block).ravel()
        columns = (self._column[kept, None] + width * block).ravel()
        values = (self._coefficient[kept, None] * terms[self._term[kept]]).ravel()
        total = np.bincount(rows, np.abs(values))[rows]  # rows are scaled, so that one tolerance suits them all
        scaled = np.divide(values, total, out=np.zeros_like(values), where=total > 0)
        return sparse.csr_array((scaled, (rows, columns)), (height * designs, width * designs))

    def _best(self, inequalities: sparse.csr_array, designs: int) -> tuple[np.ndarray, np.ndarray]:
        """Each design's weights, offsets and t as a row, or NaN if the solver fails; and the inequalities that bind."""
        from scipy.optimize import linprog

        width = self._shape[1]
        bounds = np.full((width, 2), [-np.inf, np.inf])
        bounds[: self._counts] = [(0, is_unbounded) for is_unbounded in self._is_unbounded]
        bounds[-1] = -np.inf, 1
        is_weight, is_t = np.arange(width) < self._counts, np.arange(width) == width - 1
        found = linprog(
            c=np.tile(-1.0 * is_t, designs),
            A_ub=-inequalities,
            b_ub=np.zeros(inequalities.shape[0]),
            A_eq=sparse.kron(sparse.eye_array(designs), [is_weight.astype(float)]),
            b_eq=np.ones(designs),
            bounds=np.tile(bounds, (designs, 1)),
        )
        if not found.success:
            return np.full((designs, width), np.nan), np.empty(0, int)
        return found.x.reshape(designs, width), np.flatnonzero(found.ineqlin.marginals)
