"""Lays a study's results out as sections, and writes them as one page and as a file for each table and figure."""

import base64
import dataclasses
import os
import shlex
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from optq.report.figures import captioned
from optq.report.style import rendered, styled
from optq.report.surfaces import sweep_figure
from optq.study.folder import Folder
from optq.study.results import Results
from optq.table import Presented, Table, file_names

OPEN_ROWS = 25  # a longer table starts folded
PAGE_ROWS = 400


@dataclasses.dataclass
class Item:
    """A figure with its caption, or a table. `name` becomes the name of its files."""

    name: str
    figure: dict[str, bytes] | None = None
    caption: str = ""
    table: Table | None = None
    folded: bool = False


@dataclasses.dataclass
class Section:
    title: str
    items: list[Item]
    notes: list[str] = dataclasses.field(default_factory=list)
    level: int = 2


def write_report(results: Results, out: str | os.PathLike[str]) -> Path:
    """Writes report.html, `figures/` as PNG and PDF, and `tables/` as CSV and LaTeX. Returns the page's path."""
    with styled():
        sections = list(_sections(results))
    items, files = [item for section in sections for item in section.items], {}
    for kind in ("figure", "table"):
        alike = [item for item in items if getattr(item, kind) is not None]
        for item, name in zip(alike, file_names(item.name for item in alike)):
            item.name = f"{kind}s/{name}"
    for item in items:
        if item.table is not None:
            # The byte-order mark makes a spreadsheet read accents rightly.
            text = item.table.to_csv()
            files[f"{item.name}.csv"] = text.encode("utf-8" if text.isascii() else "utf-8-sig")
            files[f"{item.name}.tex"] = item.table.to_latex().encode()
        files |= {f"{item.name}.{kind}": data for kind, data in (item.figure or {}).items()}
    files["report.html"] = _page(results, sections).encode()
    with Folder(out) as folder:
        folder.publish(files)
    return folder.path / "report.html"


def _page(results: Results, sections: list[Section]) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["html"] = lambda table: dataclasses.replace(table, rows=table.rows[:PAGE_ROWS])._repr_html_()
    template = environment.from_string((resources.files("optq.report") / "report.html").read_text("utf-8"))
    command = shlex.join(["optq", "run", next(iter(results.record.files)), *results.record.options])
    return template.render(results=results, sections=sections, command=command, page_rows=PAGE_ROWS)


def _figure(name: str, caption: str, drawing: Figure) -> Item:
    return Item(name, rendered(drawing), caption)


def _tables(tables: list[Table], prefix: str = "", folded: bool = False) -> list[Item]:
    return [Item(prefix + t.title, table=t, folded=folded or len(t) > OPEN_ROWS) for t in tables if t.rows]


def _whole(title: str, result: Presented) -> Section:
    return Section(
        title, [*(_figure(*found) for found in captioned(result)), *_tables(result.tables())], result.notes()
    )


def _comparison(comparison: Any) -> list[Item]:
    first, *others = (_figure(*found) for found in captioned(comparison))
    full = _tables([comparison.summary, comparison.pairs], folded=True)
    return [first, *_tables(comparison.tables()), *others, *full]


def _sections(results: Results) -> Iterator[Section]:
    if best := results.best:
        tables = sorted(best.tables(), key=lambda table: table.title != "Cost by term")
        items = [*(_figure(*found) for found in captioned(best)), *_tables(tables)]
        yield Section("The best design", items + _tables([best.measure_table()], folded=True))
        if best.evidence:
            yield Section("Why to trust it", [], best.evidence.sentences(), 3)
    if surface := results.surface:
        items = [_figure("cost_surface", "The total cost, with the optimum.", sweep_figure(surface, best))]
        yield Section("Cost surface", items + _tables(surface.tables(), folded=True), surface.notes())
    if comparison := results.comparison:
        yield Section("Optimizers", _comparison(comparison), comparison.notes())
    if results.scenarios:
        yield from _scenarios(results)
    if results.sensitivity:
        yield _whole("Sensitivity", results.sensitivity)
    if results.tradeoff:
        yield _whole("Trade-off", results.tradeoff)
    if results.sweeps:
        yield Section("Sweeps", [])
    for name, sweep in results.sweeps.items():
        table = Item(f"sweep {name}", table=sweep.tables()[0], folded=len(sweep.status) > OPEN_ROWS)
        drawn = [_figure(f"sweep {name}", "", drawing) for *_, drawing in captioned(sweep)]
        yield Section(sweep.title, [*drawn, table], sweep.notes(), 3)


def _scenarios(results: Results) -> Iterator[Section]:
    ranking = results.ranking
    tables = [results.scenario_table(), *(ranking.tables() if ranking else ())]
    yield Section("Scenarios", _tables(tables), ranking.notes() if ranking else [])
    for name, case in list(results.scenarios.items())[1:]:
        items, notes = [], [case.failure or case.best.headline(), *case.best.warnings]
        if case.comparison:
            kind, caption, drawing = next(captioned(case.comparison))
            items = [_figure(f"{name} {kind}", caption, drawing), *_tables(case.comparison.tables(), f"{name} ")]
            notes += case.comparison.notes()
        yield Section(name, items + _tables(case.best.tables() if not case.failure else [], f"{name} ", True), notes, 3)
