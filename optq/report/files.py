"""Turns the sections of a report into a file for each table and figure."""

import functools
from collections.abc import Iterable

from optq.report.drawing import Drawings
from optq.report.sections import Section
from optq.results.labels import Labels
from optq.study.forks import side_by_side
from optq.table import file_names

PAGE = "report.html"
PAPER = "numerical_section.tex"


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
