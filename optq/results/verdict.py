"""Which optimizer is faster on one problem, by how much, and how sure that is, in a sentence or two."""

import itertools
import math
from typing import NamedTuple, Protocol, Self

from optq.results.words import p_value
from optq.statistics import SIGNIFICANCE, Ratio, Times, mann_whitney, speedup

NAMED = 3  # of the fastest optimizers; the tables have the others
COARSEST = 2  # the verdict looks at gaps from 10⁻² down
# The other gaps are searched for a different order, so a finding there must pass a stricter test, shared among them.
SIGNIFICANCE_ELSEWHERE = 0.01


class Race(NamedTuple):
    """The Gehan–Wilcoxon test of two optimizers' evaluations to one gap. `chance` is that the first is sooner."""

    first: str
    second: str
    gap: float
    times: dict[str, Times]
    chance: float
    p: float
    corrected_p: float

    @classmethod
    def between(cls, first: str, second: str, gap: float, of_first: Times, of_second: Times) -> Self:
        p, chance = mann_whitney(of_first.censored, of_second.censored)
        return cls(first, second, gap, {first: of_first, second: of_second}, chance, p, p)

    @property
    def ahead(self) -> str | None:
        """The one that leads both in a typical run and in expected evaluations, if either does."""
        by_runs = self.first if self.chance > 0.5 else self.second
        leads = self.times[by_runs].expected < self.times[self.other_than(by_runs)].expected
        return by_runs if leads else None

    @property
    def faster(self) -> str | None:
        return self.ahead if self.corrected_p < SIGNIFICANCE else None

    def other_than(self, name: str) -> str:
        return self.second if name == self.first else self.first

    def speedup_of(self, name: str) -> Ratio:
        return speedup(self.times[name], self.times[self.other_than(name)])


class Compared(Protocol):
    """The part of a `Comparison` that a verdict uses."""

    @property
    def target(self) -> float: ...
    @property
    def optimizers(self) -> list[str]: ...
    @property
    def races(self) -> list[Race]: ...
    def budget(self, optimizer: str) -> int: ...
    def times(self, optimizer: str, gap: float, budget: int | None = None) -> Times: ...
    def race(self, first: str, second: str, gap: float) -> Race: ...


def coarser_gaps(target: float) -> list[float]:
    """The powers of ten above the target, the finest first."""
    finest = math.ceil(-math.log10(target) - 1e-9) - 1
    return [10.0**-digits for digits in range(finest, COARSEST - 1, -1)]


def verdict(comparison: Compared) -> str:
    if len(comparison.optimizers) < 2:
        return ""
    names, target = _on_one_budget(comparison), comparison.target
    gaps = [target, *coarser_gaps(target)]
    reached = [gap for gap in gaps if any(comparison.times(name, gap).reached.any() for name in names)]
    none = "no run" if names == comparison.optimizers else f"no run of {comparison.budget(names[0]):,} evaluations"
    if not reached:
        return f"Speeds cannot be compared, since {none} came within {gaps[-1]:g} of the best known design."
    gap, *coarser = reached
    order = sorted(names, key=lambda name: comparison.times(name, gap).expected)[:NAMED]
    links = [pair for pair in itertools.pairwise(order) if comparison.times(pair[0], gap).reached.any()]
    races = [_corrected(comparison, *pair, gap) for pair in links]
    clauses = ", and ".join(map(_clause, races))
    if gap != target:
        return f"{none.capitalize()} reached a gap of {target:g}. To {gap:g}, {clauses}."
    return f"To a gap of {gap:g}, {clauses}. {_on_other_precisions(comparison, races, coarser)}".rstrip()


def _on_one_budget(comparison: Compared) -> list[str]:
    """The optimizers with the largest budget, if there are at least two. A smaller budget would be unfair."""
    largest = max(map(comparison.budget, comparison.optimizers))
    names = [name for name in comparison.optimizers if comparison.budget(name) == largest]
    return names if len(names) > 1 else comparison.optimizers


def _corrected(comparison: Compared, first: str, second: str, gap: float) -> Race:
    """At the target it is the race in the table of pairs. At another gap it has Bonferroni's correction."""
    if gap == comparison.target:
        return next(race for race in comparison.races if {race.first, race.second} == {first, second})
    race = comparison.race(first, second, gap)
    return race._replace(corrected_p=min(race.p * len(comparison.races), 1))


def _clause(race: Race) -> str:
    sureness = p_value(race.corrected_p)
    if race.faster is None:
        return f"{race.first} and {race.second} show no clear difference in speed ({sureness})"
    slower, ratio = race.other_than(race.faster), race.speedup_of(race.faster)
    said = f"{race.faster} is faster than {slower}"
    if math.isinf(ratio.estimate):
        reached = race.times[race.faster].reached
        return f"{said}, with {reached.sum()} of {len(reached)} runs getting there against none ({sureness})"
    interval = f"{_times(ratio.low)} to {_times(ratio.high)}"
    if math.isinf(ratio.high):
        interval = f"from {_times(ratio.low)} up"
    return f"{said} by a factor of {_times(ratio.estimate)} (95% interval {interval}, {sureness})"


def _on_other_precisions(comparison: Compared, races: list[Race], gaps: list[float]) -> str:
    """The first sign of another order at a coarser gap: a clear one if there is any, and else a slight one."""
    tests = max(len(gaps) * len(races), 1)
    slight = ""
    for at_target, gap in itertools.product(races, gaps):
        race = comparison.race(at_target.first, at_target.second, gap)
        if race.ahead in (None, at_target.faster):
            continue
        race = race._replace(corrected_p=min(race.p * tests, 1))
        if race.corrected_p < SIGNIFICANCE_ELSEWHERE:
            return f"The order changes with the precision: to {gap:g}, {_clause(race)}."
        if at_target.faster and not slight:
            lead = f"{race.ahead} is a little ahead of {at_target.faster}"
            slight = f"The order may change with the precision: to {gap:g}, {lead}."
    return slight


def _times(ratio: float) -> str:
    if ratio >= 10:
        return f"{ratio:,.0f}"
    return f"{ratio:.1f}" if ratio >= 1.5 else f"{ratio:.2f}"
