"""Writes a study's report: one page, a numerical section in LaTeX, and a file for each table and figure."""

import functools
import os
from collections.abc import Iterable
from pathlib import Path

from optq.report.drawing import Drawings
from optq.report.page import page
from optq.report.paper import numerical_section
from optq.report.sections import Layout, Section
from optq.results.labels import Labels
from optq.results.study import Results
from optq.study.folder import Folder
from optq.study.forks import side_by_side
from optq.table import file_names

PAGE = "report.html"
PAPER = "numerical_section.tex"


def write_report(results: Results, out: str | os.PathLike[str]) -> Path:
    """Writes the report of a study: report.html, numerical_section.tex, and the folders `figures` and `tables`.

    Args:
        results: What a study's `run` or `load_results` returns.
        out: The folder. It is made if need be, and a file that optq did not write is never overwritten.

    Returns:
        The path of report.html.

    Example:
        >>> results = optq.load_study("spares_feedback").run(runs=2, evaluations=100)
        >>> optq.write_report(results, "out").name
        'report.html'
    """
    layout = Layout(results)
    sections = list(layout.sections())
    files = item_files(sections, layout.labels)
    files[PAGE] = page(results, sections, layout.labels).encode()
    files[PAPER] = numerical_section(results, sections, layout.labels).encode()
    with Folder(out) as folder:
        folder.publish(files)
    return folder.path / PAGE


def item_files(sections: list[Section], labels: Labels) -> dict[str, bytes]:
    """Draws the sections' figures, and renames each figure and table to the path of its files, less the ending."""
    _draw(sections, labels)
    pictures = [picture for section in sections for picture in section.pictures]
    listings = [listing for section in sections for listing in section.listings]
    files: dict[str, bytes] = {}
    for picture, path in zip(pictures, _paths("figures", (picture.name for picture in pictures))):
        picture.name = path
        files |= {f"{path}.{kind}": data for kind, data in picture.files.items()}
    for listing, path in zip(listings, _paths("tables", (listing.name for listing in listings))):
        listing.name = path
        files[f"{path}.csv"] = listing.data.csv_file()
        files[f"{path}.tex"] = "\n".join(table.to_latex() for table in listing.shown).encode()
    return files


def _draw(sections: list[Section], labels: Labels) -> None:
    waiting = [item for section in sections for item in section.items if isinstance(item, Drawings)]
    finished = dict(side_by_side([functools.partial(drawings.draw, labels) for drawings in waiting]))
    in_order = (finished[position] for position in range(len(waiting)))
    for section in sections:
        items = section.items
        section.items = []
        for item in items:
            section.items += next(in_order) if isinstance(item, Drawings) else [item]


def _paths(folder: str, names: Iterable[str]) -> list[str]:
    return [f"{folder}/{name}" for name in file_names(names)]
