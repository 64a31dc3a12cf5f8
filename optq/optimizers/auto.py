"""The default optimizer, `auto`: a hybrid of enumeration, global search and local search, in four stages.

1. **Enumerate.** If the integers and choices have few combinations, look at every one. If each new value of an integer
   builds a large chain, narrow in on the best with few values instead. If neither holds, leave them to the swarms.
2. **Explore.** Run several independent swarms over whatever the first stage has not settled.
3. **Polish.** Refine the rates of each swarm's find with SLSQP. Then try the moves that SLSQP cannot make: to other
   integers, to other valleys, and across jumps.
4. **Examine.** Test the first-order conditions at the best design, and price the limits that bind.

Each stage has its file in stages/. They share an `Archive` of the best design for each combination of the integers. The
objective keeps the best design of all, so a budget that runs out at any point still leaves an answer.

In these files, *rates* are all the real variables. An integer is *expensive* if each value builds a large chain.
A design's *levels* are its cost and its constraints' excesses. Its *score* is its cost if it is feasible. Otherwise it
lies in a band from VIOLATED up if it misses a constraint, and from UNSTABLE up if it has no steady state.
"""

import dataclasses
from contextlib import suppress
from typing import Annotated

import numpy as np

from optq.optimizers.objective import VIOLATED, BudgetSpent, ProblemObjective
from optq.optimizers.simulated.auto import search_on_simulation
from optq.optimizers.simulated.objective import SimulatedObjective
from optq.optimizers.stages import enumeration, optimality
from optq.optimizers.stages.archive import Archive, Candidate
from optq.optimizers.stages.global_search import explore, full_look
from optq.optimizers.stages.golden_section import expensive_axes, narrow
from optq.optimizers.stages.local_search import improve
from optq.parameters import Checked, Range
from optq.results.evidence import Evidence

SHARE_FOR_EXPLORING = 0.4  # of the budget that remains
SHARE_FOR_OTHER_STARTS = 0.5  # once this share of the budget is spent, only the best start is taken further
POWERS = (1, 3, 1, 6)  # half of the swarms look closely at the low end of a wide range


@dataclasses.dataclass(frozen=True)
class Auto(Checked):
    """Enumerates the integers if affordable, searches globally, polishes the rates, and gives its evidence."""

    starts: Annotated[int, Range(1, 1000)] = 8
    max_combinations: Annotated[int, Range(1, 1e6)] = 2_000
    max_states: Annotated[int, Range(1, 1e15)] = 300_000  # in all the chains that trying every integer would build

    def search(
        self, objective: ProblemObjective, hint: np.ndarray | None = None, *, priced: bool = True
    ) -> Evidence | None:
        """`hint` is a point that is known to be good. Without `priced`, integers are not tried beyond their bounds."""
        if isinstance(objective, SimulatedObjective):
            search_on_simulation(objective)
            return None
        search = _Search(objective, self)
        with suppress(BudgetSpent):
            if hint is not None:
                search.archive.score(hint[None])
            search.enumerate()
            search.polish(search.explore())
            search.examine(priced)
        return search.evidence()


class _Search:
    """One run of `Auto`. It has a method for each stage."""

    def __init__(self, objective: ProblemObjective, options: Auto) -> None:
        self.objective, self.options, self.archive = objective, options, Archive(objective)
        self.relaxations = optimality.Relaxations(objective)
        self.expensive_axes = expensive_axes(self.archive, options.max_states)
        self.open_axes = np.arange(objective.dimension)  # those that the first stage has not settled
        self.enumerated = self.finished = False
        self.ends: list[Candidate] = []  # where each independent start ended
        self.conditions = optimality.Conditions()

    def enumerate(self) -> None:
        if len(self.expensive_axes):
            narrow(self.archive, self.expensive_axes)
            self.open_axes = np.setdiff1d(self.open_axes, self.expensive_axes)
        elif len(self.archive.whole_axes) and enumeration.can_enumerate(self.archive, self.options.max_combinations):
            enumeration.look_at_all(self.archive)
            self.enumerated, self.open_axes = True, self.archive.real_axes
            enumeration.look_closer(self.archive)
            self._improve(self.archive.best, neighbours=True)

    def explore(self) -> list[Candidate]:
        if not len(self.open_axes):
            return []
        points = np.tile(self.archive.best.point, (self.options.starts, 1))
        return explore(
            self.archive, points, self.open_axes, full_look(len(self.open_axes)), SHARE_FOR_EXPLORING, POWERS
        )

    def polish(self, finds: list[Candidate]) -> None:
        for find in sorted(finds, key=lambda candidate: candidate.score):
            if self.ends and self.objective.evaluations > SHARE_FOR_OTHER_STARTS * self.objective.budget:
                break
            self.ends.append(self._improve(self.archive.polish(find.point), neighbours=False))
        self._improve(self.archive.best, neighbours=True)

    def examine(self, priced: bool) -> None:
        if self.archive.best.score < VIOLATED:
            self.conditions = optimality.first_order(self.archive)
            if priced:
                self.conditions.binding += optimality.integer_bounds(self.archive, self.expensive_axes)
        self.finished = True

    def evidence(self) -> Evidence:
        archive, names = self.archive, self.objective.cube.names
        settled = [name for axis, name in enumerate(names) if axis not in self.open_axes]
        return Evidence(
            combinations=archive.count(archive.whole_axes),
            enumerated=self.enumerated or not len(archive.whole_axes),
            polished=len(archive.polished) if len(archive.real_axes) else None,
            narrowed=[names[axis] for axis in self.expensive_axes],
            starts=len(self.ends),
            agreeing=optimality.agreeing(archive, self.ends),
            held=settled,
            residual=self.conditions.residual,
            jumps=self.conditions.jumps,
            binding=self.relaxations.added_to(self.conditions.binding),
            multipliers=self.conditions.multipliers,
            runners_up=optimality.runners_up(archive),
            finished=self.finished,
        )

    def _improve(self, start: Candidate, *, neighbours: bool) -> Candidate:
        return improve(
            self.archive, start, self.open_axes, neighbours=neighbours, expensive=len(self.expensive_axes) > 0
        )
