"""Writes the report of any result: one page, a numerical section in LaTeX, and a file for each table and figure."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from optq.errors import InputError
from optq.report.benchmark_page import benchmark_files
from optq.report.files import PAGE, PAPER, item_files
from optq.report.page import page
from optq.report.paper import numerical_section
from optq.report.sections import Layout
from optq.report.single import single_files
from optq.results.benchmark import Benchmark
from optq.results.labels import Labels
from optq.results.study import Results
from optq.study.folder import Folder
from optq.study.labels import read as read_labels
from optq.study.provenance import new_record
from optq.table import Presented

__all__ = ["PAGE", "PAPER", "item_files", "write_report"]


def write_report(results: Any, out: str | os.PathLike[str], labels: dict[str, Any] | None = None) -> Path:
    """Writes the report of a result: report.html, numerical_section.tex, and the folders `figures` and `tables`.

    Args:
        results: What a study's `run` returns, or `load_results`, `minimize`, `compare` or any other analysis.
        out: The folder. It is made if need be, and a file that optq did not write is never overwritten.
        labels: Titles, symbols and units by name, as in the [labels] section of a study file; or a study's `labels`.

    Returns:
        The path of report.html.

    Example:
        >>> results = optq.load_study("spares_feedback").run(runs=2, evaluations=100)
        >>> optq.write_report(results, "out").name
        'report.html'
    """
    given = read_labels(labels or {})
    if isinstance(results, Results):
        files = _study_files(dataclasses.replace(results, labels=results.labels | given))
    elif isinstance(results, Benchmark):
        files = benchmark_files(results, new_record(), "", results.seed, Labels(given))
    elif isinstance(results, Presented):
        files = single_files(results, new_record(), given)
    else:
        remedy = "Give one result, such as what optq.minimize or optq.compare returns."
        raise InputError(f"is a {type(results).__name__}, which has no report. {remedy}", "results")
    with Folder(out) as folder:
        folder.publish(files)
    return folder.path / PAGE


def _study_files(results: Results) -> dict[str, bytes]:
    layout = Layout(results)
    sections = list(layout.sections())
    files = item_files(sections, layout.labels)
    files[PAGE] = page(results, sections, layout.labels).encode()
    files[PAPER] = numerical_section(results, sections, layout.labels).encode()
    return files
