"""The report of one result from a script, laid out as that result's part of a study's report is."""

import dataclasses
from typing import Any

from optq.report.files import PAGE, PAPER, item_files
from optq.report.page import filled, opening
from optq.report.paper import document
from optq.report.sections import Layout, Section
from optq.results.comparison import Comparison
from optq.results.design import Design
from optq.results.fit import Fit
from optq.results.goal import Goal
from optq.results.labels import Label
from optq.results.optimum import Result
from optq.results.ranking import Ranking
from optq.results.sensitivity import Sensitivity
from optq.results.study import Record, Results, run_files
from optq.results.sweep import Sweep
from optq.results.tradeoff import Tradeoff
from optq.results.uncertainty import Uncertainty
from optq.table import Presented

TITLES: dict[type, str] = {  # of the kinds that have figures
    Result: "The best design",
    Design: "A design",
    Comparison: "Optimizers compared",
    Fit: "A fitted time",
    Ranking: "Ranks of the optimizers",
    Sensitivity: "Sensitivity",
    Sweep: "A sweep",
    Tradeoff: "Trade-off",
    Uncertainty: "Uncertainty",
}


def single_files(result: Presented, record: Record, labels: dict[str, Label]) -> dict[str, bytes]:
    """By path."""
    title = next((title for kind, title in TITLES.items() if isinstance(result, kind)), type(result).__name__)
    seed = getattr(result, "seed", None)
    layout = Layout(Results(title, "", record, seed or 0, goal=getattr(result, "goal", Goal.COST), labels=labels))
    sections = _sections(layout, title, result)
    files = item_files(sections, layout.labels)
    top: dict[str, Any] = {"title": title, "answers": [result.headline()], "warnings": [], "description": ""}
    if isinstance(result, Result):
        top |= opening(dataclasses.replace(layout.results, best=result))
    files[PAGE] = filled(sections, layout.labels, **top, command="", record=record, seed=seed).encode()
    files[PAPER] = document(sections, layout.labels, title, "", record, seed).encode()
    if isinstance(result, Comparison):
        files |= run_files("", result, result.goal)
    return files


def _sections(layout: Layout, title: str, result: Presented) -> list[Section]:
    if isinstance(result, Result):
        return list(layout.best(result))
    if isinstance(result, Comparison):
        return [dataclasses.replace(layout.comparison(result), folded=False)]
    if isinstance(result, Sweep):
        return [dataclasses.replace(layout.sweep(" and ".join(result.axes), result), level=2)]
    section = layout.whole(title, result)
    if not isinstance(result, tuple(TITLES)):
        section.items = [*section.listings]
    return [dataclasses.replace(section, opening=[result.headline()], notes=result.notes())]
