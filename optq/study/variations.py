"""Reads what a study asks beyond its problem: a comparison, scenarios, sweeps, a trade-off and uncertainty.

An analysis is imported only if the study has its section, so that a plain `optq solve` starts quickly.
"""

from pathlib import Path
from typing import Any

from optq.errors import InputError, Mistakes, notice, shown, suggest
from optq.problem.checks import check
from optq.problem.posed import with_sections
from optq.problem.problem import Problem
from optq.results.goal import Goal
from optq.study.plan import BASE, Plan
from optq.study.schema import Section, StudyFile, SweepSection, validated

INPUTS = ("constants", "parameters", "variables")
SECTIONS = (*INPUTS, "cost", "profit", "constraints")
MAX_VARIATIONS = 200


class Variations:
    """Reading checks what it can without the problem, so that its mistakes are listed even if the problem has some."""

    def __init__(self, file: StudyFile, mistakes: Mistakes, folder: Path) -> None:
        self.mistakes = mistakes
        self.compare_plan = self.tradeoff = self.uncertainty = None
        if file.compare is not None:
            from optq.analysis.compare_plan import ComparePlan

            with mistakes.at("compare"):
                self.compare_plan = ComparePlan.read_section(file.compare, folder)
        if file.tradeoff is not None:
            from optq.analysis.tradeoff import TradeoffPlan

            with mistakes.at("tradeoff"):
                self.tradeoff = TradeoffPlan.read_section(file.tradeoff, folder)
        if file.uncertainty is not None:
            from optq.analysis.uncertainty import UncertaintyPlan

            with mistakes.at("uncertainty"):
                self.uncertainty = UncertaintyPlan.build(file.uncertainty, "key of [uncertainty]")
        self.sweeps = {
            name: validated(SweepSection, given, mistakes, f"sweeps.{name}.")
            for name, given in self._named("sweeps", file.sweeps).items()
        }
        self.scenarios = self._named("scenarios", file.scenarios)

    def add_to(self, study: Plan) -> None:
        problem, mistakes = study.problem, self.mistakes
        study.compare_plan, study.tradeoff = self.compare_plan, self.tradeoff
        if self.compare_plan:
            from optq.analysis.policies import require_comparable

            with mistakes.at():
                require_comparable(problem)
        for section, given in (("compare", self.compare_plan), ("scenarios", self.scenarios)):
            if given and not problem.definition.has_cost:
                mistakes.add(section, "needs a cost to minimize. Add a [cost] section.")
        for name, changes in self.scenarios.items():
            with mistakes.at(f"scenarios.{name}"):
                if name == BASE:
                    raise InputError("is the name of the study itself among the scenarios. Choose another.")
                study.scenarios[name] = _scenario(problem, changes)
        for name, sweep in self.sweeps.items():
            from optq.analysis.sweep import SweepPlan

            with mistakes.at(f"sweeps.{name}"):
                study.sweeps[name] = sweep.title, SweepPlan(problem, sweep.vary, sweep.show, sweep.optimize, sweep.set)
        formulas = [formula for _, plan in study.sweeps.values() for formula in plan.extras]
        if study.tradeoff:
            with mistakes.at("tradeoff"):
                formulas += [measure.formula for measure in study.tradeoff.checked(problem)]
        if self.uncertainty:
            with mistakes.at("uncertainty"):
                study.uncertainty = self.uncertainty.for_problem(problem)
        if not mistakes:
            for name in problem.definition.sections["constants"]:
                if all(name in case.definition.unused(formulas) for case in study.cases()):
                    notice(f"constants.{name}: no formula uses this constant.")

    def _named(self, section: str, given: Section) -> dict[str, Section]:
        if len(given) > MAX_VARIATIONS:
            too_many = f"has {len(given):,} entries, and the limit is {MAX_VARIATIONS}. Split the study."
            self.mistakes.add(section, too_many)
            return {}
        for name, value in given.items():
            if not isinstance(value, dict):
                remedy = f"Put it under a heading of its own, [{section}.NAME]."
                self.mistakes.add(f"{section}.{name}", f"is {shown(value)}. {remedy}")
        return {name: value for name, value in given.items() if isinstance(value, dict)}


def _scenario(problem: Problem, changes: dict[str, Any]) -> Problem:
    """A table named after a section adds to it or replaces its entries. Any other key is set as `--set` does it."""
    definition = problem.definition
    tables = {name: table for name, table in changes.items() if name in SECTIONS and isinstance(table, dict)}
    settings = {name: value for name, value in changes.items() if name not in tables}
    for goal in Goal:
        if goal in tables and goal is not definition.goal:
            raise InputError(f"does not go with the study's [{definition.goal}]. Name it so.", goal)
    moved = {name for section in INPUTS for name in tables.get(section, ())}  # as from a parameter to a variable
    twice = moved & settings.keys()
    if twice:
        raise InputError("is set twice in this scenario. Keep one.", min(twice))
    sections = {}
    for section, entries in definition.sections.items():
        own = tables.get(definition.goal if section == "cost" else section, {})
        gone = moved - own.keys() if section in INPUTS else ()
        sections[section] = {name: value for name, value in entries.items() if name not in gone} | own
    changed = with_sections(problem, **sections).updated(settings)
    check(changed)
    for name in changed.definition.unused():
        if name not in definition.section:
            remedy = suggest(name, definition.sections["constants"])
            raise InputError(f"nothing uses this constant. {remedy}", f"constants.{name}")
    return changed
