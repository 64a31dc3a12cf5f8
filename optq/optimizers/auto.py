"""The default optimizer, `auto`: a hybrid of enumeration, global search and local search, in four stages.

1. **Enumerate.** If the integers and choices have few combinations, look at every one. If each new value of an integer
   builds a large chain, narrow in on the best with few values instead. The many integers of a schedule get a
   pattern search. Otherwise leave them to the swarms.
2. **Explore.** Run several independent swarms over whatever the first stage has not settled.
3. **Polish.** Refine the rates of each swarm's find with SLSQP. Then try the moves that SLSQP cannot make: to other
   integers, to other valleys, and across jumps. If the integers were too many for the first stage, rule out those that
   miss a constraint whatever the rates, and enumerate the rest if they are few.
4. **Examine.** Test the first-order conditions at the best design, and price the limits that bind.

A budget that the user gave is then spent on more combinations, and on ever more and longer swarms.

Each stage has its file in stages/. They share an `Archive` of the best design for each combination of the integers. The
objective keeps the best design of all, so a budget that runs out at any point still leaves an answer.

In these files, *rates* are all the real variables. An integer is *expensive* if each value builds a large chain.
A design's *levels* are its cost and its constraints' excesses. Its *score* is its cost if it is feasible. Otherwise it
lies in a band from VIOLATED up if it misses a constraint, and from UNSTABLE up if it has no steady state.
"""

import dataclasses
import itertools
from contextlib import suppress
from typing import Annotated

import numpy as np

from optq.optimizers.huge_ranges import RescaledCube, is_huge
from optq.optimizers.objective import VIOLATED, BudgetSpent, ProblemObjective
from optq.optimizers.simulated.auto import search_on_simulation
from optq.optimizers.simulated.objective import SimulatedObjective
from optq.optimizers.stages import enumeration, optimality, roster, screening
from optq.optimizers.stages.archive import Archive, Candidate, Combination
from optq.optimizers.stages.global_search import explore, full_look
from optq.optimizers.stages.golden_section import SHAPES_OF_A_SWARM, expensive_axes, narrow
from optq.optimizers.stages.local_search import improve
from optq.parameters import Checked, Range
from optq.results.evidence import Evidence

SHARE_FOR_EXPLORING = 0.4  # of the budget that remains
SHARE_FOR_OTHER_STARTS = 0.5  # once this share of the budget is spent, only the best start is taken further
MOST_COMBINATIONS = 1_000_000
LAST_DIGITS = 1e-12  # of a variable's range
POWERS = (1, 3, 1, 6)  # half of the swarms look closely at the low end of a wide range


@dataclasses.dataclass(frozen=True)
class Auto(Checked):
    """Enumerates the integers if affordable, searches globally, polishes the rates, and gives its evidence."""

    starts: Annotated[int, Range(1, 1000)] = 8
    max_combinations: Annotated[int, Range(1, MOST_COMBINATIONS)] = 2_000
    max_states: Annotated[int, Range(1, 1e15)] = 300_000  # in all the chains that trying every integer would build

    def search(
        self, objective: ProblemObjective, hint: np.ndarray | None = None, *, priced: bool = True, spend: bool = False
    ) -> Evidence | None:
        """`hint` is a point that is known to be good. Without `priced`, integers are not tried beyond their bounds.

        With `spend`, the search goes on until the budget is used up, or every design has been tried.
        """
        if isinstance(objective, SimulatedObjective):
            search_on_simulation(objective)
            return None
        if not objective.evaluations and any(map(is_huge, objective.cube.variables)):
            linear, objective.cube = objective.cube, RescaledCube(objective.problem.variables)
            if hint is not None:
                hint = objective.cube.points(linear.designs(hint[None]))[0]
        search = _Search(objective, self)
        with suppress(BudgetSpent):
            if hint is not None:
                search.archive.score(hint[None])
            search.enumerate()
            search.polish(search.explore())
            search.screen(self.max_combinations)
            search.examine(priced)
            if spend:
                search.spend_the_rest(priced)
        return search.evidence()


class _Search:
    """One run of `Auto`. It has a method for each stage."""

    def __init__(self, objective: ProblemObjective, options: Auto) -> None:
        self.objective, self.options, self.archive = objective, options, Archive(objective)
        self.combinations = self.archive.count(self.archive.whole_axes)
        self.relaxations = optimality.Relaxations(objective)
        most = min(options.max_combinations, enumeration.affordable(self.archive))
        self.can_enumerate = 1 < self.combinations <= most
        self.roster_axes = np.empty(0, int) if self.can_enumerate else roster.roster_axes(objective)
        self.expensive_axes = self.roster_axes
        if not len(self.roster_axes):
            self.expensive_axes = expensive_axes(self.archive, options.max_states)
        self.open_axes = np.arange(objective.dimension)  # those that the first stage has not settled
        self.enumerated = False
        self.kept: set[Combination] = set()  # those that screening did not rule out, if it ruled any out
        self.examined: Candidate | None = None  # the design that `conditions` are about
        self.ends: list[Candidate] = []  # where each independent start ended
        self.conditions = optimality.Conditions()

    def enumerate(self) -> None:
        if len(self.roster_axes):
            roster.descend(self.archive, self.roster_axes)
            self.open_axes = np.setdiff1d(self.open_axes, self.roster_axes)
        elif len(self.expensive_axes):
            narrow(self.archive, self.expensive_axes)
            self.open_axes = np.setdiff1d(self.open_axes, self.expensive_axes)
        elif self.can_enumerate:
            self._look_at(enumeration.every_combination(self.archive), settles=True)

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

    def screen(self, most: int) -> None:
        if self.enumerated or self.combinations == 1 or len(self.expensive_axes):
            return
        points = screening.remaining_combinations(self.archive, most)
        if points is not None and len(points) <= enumeration.affordable(self.archive):
            self._look_at(points)

    def examine(self, priced: bool) -> None:
        self.conditions, self.examined = optimality.Conditions(), None
        if self.archive.best.score < VIOLATED:
            self.conditions = optimality.first_order(self.archive)
            if priced and not len(self.roster_axes):  # each crew on its bound would take a search of its own
                self.conditions.binding += optimality.integer_bounds(self.archive, self.expensive_axes)
        self.examined = self.archive.best

    def spend_the_rest(self, priced: bool) -> None:
        archive, starts = self.archive, self.options.starts
        most = min(enumeration.affordable(archive), MOST_COMBINATIONS)
        is_cheap = not len(self.expensive_axes) and archive.count(archive.shaping_axes) <= SHAPES_OF_A_SWARM
        if is_cheap and not self.enumerated and 1 < self.combinations <= most:
            self._look_at(enumeration.every_combination(archive))
        self.screen(most)
        axes = np.setdiff1d(np.arange(self.objective.dimension), self.expensive_axes)
        is_exhausted = not len(axes) or (self.enumerated and not len(archive.real_axes))
        for growth in itertools.count(2):
            if not self._is_examined():
                self._improve(archive.best, neighbours=True)
                self.examine(priced)
            if is_exhausted:
                return
            points = np.tile(archive.best.point, (growth * starts, 1))
            finds = explore(archive, points, axes, growth * full_look(len(axes)), SHARE_FOR_EXPLORING, POWERS)
            for find in sorted(finds, key=lambda candidate: candidate.score)[:starts]:
                archive.polish(find.point)

    def evidence(self) -> Evidence:
        archive, names = self.archive, self.objective.cube.names
        settled = [name for axis, name in enumerate(names) if axis not in self.open_axes]
        polished = self.kept & archive.polished.keys() if self.kept else archive.polished
        conditions = self.conditions if self._is_examined() else optimality.Conditions()
        return Evidence(
            combinations=self.combinations,
            ruled_out=self.combinations - len(self.kept) if self.kept else 0,
            enumerated=self.enumerated or not len(archive.whole_axes),
            polished=len(polished) if len(archive.real_axes) else None,
            narrowed=[names[axis] for axis in np.setdiff1d(self.expensive_axes, self.roster_axes)],
            descended=[names[axis] for axis in self.roster_axes],
            starts=len(self.ends),
            agreeing=optimality.agreeing(archive, self.ends),
            held=settled,
            residual=conditions.residual,
            jumps=conditions.jumps,
            binding=self.relaxations.added_to(conditions.binding),
            multipliers=conditions.multipliers,
            runners_up=optimality.runners_up(archive),
            finished=self._is_examined(),
        )

    def _is_examined(self) -> bool:
        """False if a design that is better by more than rounding has been found since."""
        if self.examined is None:
            return False
        then, now = self.examined, self.archive.best
        # Beside a cost of 0, the last digits of a design change the cost by a large share.
        is_same_design = then.score < VIOLATED and np.abs(then.point - now.point).max() < LAST_DIGITS
        return is_same_design or then.score - now.score <= optimality.AGREEMENT * abs(then.score)

    def _look_at(self, points: np.ndarray, *, settles: bool = False) -> None:
        """At each combination that is not ruled out. If that `settles` the integers, later swarms hold them."""
        enumeration.look_at_all(self.archive, points)
        self.enumerated = True
        if len(points) < self.combinations:
            self.kept = set(self.archive.combinations(points))
        if settles:
            self.open_axes = self.archive.real_axes
        enumeration.look_closer(self.archive, points)
        self._improve(self.archive.best, neighbours=True)

    def _improve(self, start: Candidate, *, neighbours: bool) -> Candidate:
        if neighbours and len(self.roster_axes):
            return roster.alternate(self.archive, self.roster_axes, self.open_axes, start)
        return improve(
            self.archive, start, self.open_axes, neighbours=neighbours, expensive=len(self.expensive_axes) > 0
        )
