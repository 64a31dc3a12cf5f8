"""The one report of a comparison across problems, and the files beside it."""

import dataclasses
from typing import Any

from optq.report.drawing import Drawings
from optq.report.files import PAGE, PAPER, item_files
from optq.report.page import filled
from optq.report.paper import document
from optq.report.sections import Listing, Section
from optq.results import final_costs
from optq.results.benchmark import Benchmark
from optq.results.labels import Labels
from optq.results.stored import as_json
from optq.results.study import Record
from optq.results.words import in_words
from optq.table import Table

MAIN_FILES = [PAGE, PAPER, "summary.json", "runs.csv"]
MOST_IN_A_TITLE = 4
MOST_MAPPED = 4  # problems whose trajectories are drawn


def benchmark_files(
    benchmark: Benchmark, record: Record, command: str, seed: int, labels: Labels | None = None
) -> dict[str, bytes]:
    """By path."""
    labels, sections = labels or Labels(), _sections(benchmark)
    files = item_files(sections, labels)
    names = benchmark.optimizers
    who = in_words(names) if len(names) <= MOST_IN_A_TITLE else f"{len(names)} optimizers"
    where = f"{len(benchmark.cases)} problems" if len(benchmark.cases) > 1 else next(iter(benchmark.cases))
    title = f"Comparing {who} on {where}"
    page = filled(
        sections,
        labels,
        title=title,
        answers=[benchmark.headline()],
        warnings=[],
        description="",
        command=command,
        record=record,
        seed=seed,
    )
    files |= {f"study/{name}": text.encode() for name, text in record.files.items()}
    summary = as_json(benchmark_summary(benchmark, record, seed))
    printed = [section for section in sections if section.items]  # a verdict for each problem would fill pages
    files[PAPER] = document(printed, labels, title, _protocol(benchmark), record, seed).encode()
    return files | {PAGE: page.encode(), "summary.json": summary.encode(), "runs.csv": _runs(benchmark).csv_file()}


def benchmark_summary(benchmark: Benchmark, record: Record, seed: int) -> dict[str, Any]:
    return {**benchmark.summary(), "seed": seed, "versions": record.versions, "created": record.created}


def _sections(benchmark: Benchmark) -> list[Section]:
    def listings(tables: list[Table]) -> list[Any]:
        return [Listing(table.name or table.title, table, [table]) for table in tables if table.rows]

    overall = [
        *listings(benchmark.overall_tables()),
        Drawings("overall_figures", (benchmark,), leading="runtime_distribution"),
    ]
    verdicts = [f"{name}: {case.comparison.headline()}" for name, case in benchmark.cases.items()]
    sections = [
        Section("Over all problems", overall, benchmark.notes(), opening=[benchmark.headline()]),
        Section("Final results", _final_results(benchmark), folded=True),
        Section("The searches", _searches(benchmark), folded=True),
        Section("By problem", listings(benchmark.problem_tables()), folded=True),
        Section("The problems", listings([benchmark.problems()]), folded=True),
    ]
    if len(benchmark.optimizers) > 1:
        sections.insert(-1, Section("The verdict on each problem", notes=verdicts, folded=True))
    return sections


def _final_results(benchmark: Benchmark) -> list[Any]:
    """A paper lists its own optimizer first or last, so each of those two gets a table of tests."""
    comparisons, names = benchmark.comparisons, benchmark.optimizers
    items: list[Any] = [Listing("Final results", benchmark.statistics, final_costs.printed_statistics(comparisons))]
    key, tests = final_costs.key_to_rank_sums(benchmark.target), benchmark.rank_sums
    for own in [names[0], names[-1]][: len(names) - 1]:
        data = dataclasses.replace(tests, rows=[row for row in tests.rows if own in row[1:3]])
        items.append(
            Listing(f"Rank-sum tests of {own}", data, final_costs.printed_rank_sums(comparisons, own), key=key)
        )
    return items + _panels(benchmark, "box_plots")


def _searches(benchmark: Benchmark) -> list[Any]:
    items = [*_panels(benchmark, "convergence"), *_panels(benchmark, "diversity")]
    if len(benchmark.cases) <= MOST_MAPPED:
        items.append(Drawings("problem_trajectories", (benchmark,)))
    return items


def _panels(benchmark: Benchmark, kind: str) -> list[Any]:
    return [Drawings("panel_figures", (benchmark, kind))]


def _protocol(benchmark: Benchmark) -> str:
    """How many runs of how many evaluations, which a paper must state."""
    rows = [row for comparison in benchmark.comparisons.values() for row in comparison.summary]

    def span(column: str) -> str:
        low, high = min(row[column] for row in rows), max(row[column] for row in rows)
        return f"{low:,}" if low == high else f"{low:,} to {high:,}"

    return f"Each optimizer had {span('runs')} independent runs of {span('evaluations')} evaluations on each problem."


def _runs(benchmark: Benchmark) -> Table:
    rows = []
    for name, case in benchmark.cases.items():
        comparison = case.comparison
        for optimizer in comparison.optimizers:
            for run, hit in zip(comparison.of(optimizer), comparison.hits(optimizer).tolist()):
                ended = [comparison.goal.signed(run.cost), float(comparison.gap(run.cost)), run.evaluations]
                rows.append([name, optimizer, run.run, *ended, int(hit) if hit <= run.budget else None, run.seconds])
    return Table("", ["problem", "optimizer", "run", "final", "gap", "evaluations", "to_target", "seconds"], rows)
