"""The report as one HTML file that needs nothing beside it."""

import base64
import dataclasses
import re
import shlex
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from optq.report.drawing import Picture
from optq.report.sections import Listing, Section, chapters
from optq.results.briefing import Briefing
from optq.results.labels import Labels
from optq.results.study import Results
from optq.table import Table
from optq.table.text import as_html

MOST_CELLS = 2_500  # of one table; its CSV file has the rest


def page(results: Results, sections: list[Section], labels: Labels) -> str:
    command = shlex.join(["optq", "run", next(iter(results.record.files)), *results.record.options])
    return filled(
        sections,
        labels,
        title=results.title,
        **opening(results),
        description=results.description,
        defaults=results.inputs.notes() if results.inputs else [],
        command=command,
        record=results.record,
        seed=results.seed,
    )


def opening(results: Results) -> dict[str, Any]:
    """What the template has on its first screen."""
    if not results.best:
        return {"answers": [], "warnings": []}
    briefing = Briefing(results, results.best)
    return {
        "answers": [briefing.decision(), results.verdict()],
        "warnings": briefing.warnings(),
        "requirements": briefing.requirements(),
        "remark": briefing.remark(),
        "doubt": briefing.doubt(),
    }


def filled(sections: list[Section], labels: Labels, **top_and_foot: Any) -> str:
    """The template, with its sections and what stands above and below them."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["quoted"] = _with_code
    environment.filters["labelled"] = lambda text: _with_code(labels.sentence(text))
    environment.filters["html"] = lambda table: Markup(table._repr_html_())
    environment.filters["fitting"] = _fitting
    environment.tests["picture"] = lambda item: isinstance(item, Picture)
    template = environment.from_string((resources.files("optq.report") / "report.html").read_text("utf-8"))
    leading = [picture for section in sections for picture in section.pictures if picture.leads]
    leading.sort(key=lambda picture: "surface" not in picture.name)  # the decision comes before the optimizers
    return template.render(chapters=chapters(sections), leading=leading, **top_and_foot)


def _with_code(text: str) -> Markup:
    return Markup(re.sub(r"`([\w.]+)`", r"<code>\1</code>", as_html(text)))


def _fitting(listing: Listing) -> tuple[list[Table], bool]:
    """As much of a listing as the page has room for, and whether that is all of it."""
    tables: list[Table] = []
    room = MOST_CELLS
    for table in listing.shown:
        rows = table.rows[: room // len(table.columns)]
        if len(rows) < len(table):
            return tables or [dataclasses.replace(table, rows=rows)], False
        tables.append(table)
        room -= len(rows) * len(table.columns)
    return tables, True
