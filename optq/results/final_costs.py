"""The tables of final costs that papers on optimizers print, over one problem or several."""

import itertools
from collections.abc import Mapping
from typing import Any

from optq.results.comparison import Comparison
from optq.statistics import SIGNIFICANCE
from optq.table import Group, Table

Comparisons = Mapping[str, Comparison]  # by problem, all of the same optimizers
STATISTICS = ["best", "worst", "mean", "std"]
WIN, TIE, LOSS = "+", "=", "−"
READINGS = {"": "to the target", "raw_": "raw"}  # by the prefix of their columns in `Comparison.pairs`
OPTIMIZERS_ABREAST = 2  # as many as fit across a page
RIVALS_ABREAST = 3


def statistics(comparisons: Comparisons) -> Table:
    """A row for each problem and optimizer."""
    rows = [
        [problem, row["optimizer"], *(row[column] for column in STATISTICS)]
        for problem, comparison in comparisons.items()
        for row in comparison.summary
    ]
    title = "Best, worst, mean and standard deviation at the end"
    return Table(title, ["problem", "optimizer", *STATISTICS], rows, formats={"std": 3}, name="Final results")


def printed_statistics(comparisons: Comparisons) -> list[Table]:
    """A row for each problem, with the optimizers side by side."""
    whole = statistics(comparisons)
    numbers = {(problem, optimizer): rest for problem, optimizer, *rest in whole.rows}
    tables = []
    for names in _in_parts(_optimizers(comparisons), OPTIMIZERS_ABREAST):
        rows = [[problem, *(x for name in names for x in numbers[problem, name])] for problem in comparisons]
        groups = (Group("", 1), *(Group(name, len(STATISTICS)) for name in names))
        columns = ["problem", *STATISTICS * len(names)]
        tables.append(Table(whole.title, columns, rows, formats=whole.formats, groups=groups))
    return tables


def rank_sums(comparisons: Comparisons) -> Table:
    """A row for each problem and pair. An outcome is that of the first optimizer."""
    rows = [
        [problem, pair["first"], pair["second"], *_tests(comparison, pair["first"], pair["second"])]
        for problem, comparison in comparisons.items()
        for pair in comparison.pairs
    ]
    columns = ["problem", "first", "second", "p_holm", "outcome", "raw_p_holm", "raw_outcome"]
    words = {WIN: "win", TIE: "tie", LOSS: "loss"}  # a spreadsheet would read a sign as a formula
    rows = [[*row[:3], *(words.get(item, item) for item in row[3:])] for row in rows]
    return Table("Wilcoxon rank-sum tests", columns, rows, 2)


def printed_rank_sums(comparisons: Comparisons, own: str) -> list[Table]:
    """One optimizer against each of the others, with its wins, ties and losses in the last row."""
    tables = []
    for rivals in _in_parts([name for name in _optimizers(comparisons) if name != own], RIVALS_ABREAST):
        rows = [
            [problem, *(item for rival in rivals for item in _tests(comparison, own, rival))]
            for problem, comparison in comparisons.items()
        ]
        totals = [item for rival in rivals for tally in _tallies(comparisons, own, rival) for item in ("", tally)]
        rows = [[problem, *_as_text(tests)] for problem, *tests in rows] + [[f"{WIN} / {TIE} / {LOSS}", *totals]]
        columns = ["problem", *["p", "outcome", "raw p", "raw outcome"] * len(rivals)]
        groups = (Group("", 1), *(Group(f"against {rival}", 2 * len(READINGS)) for rival in rivals))
        tables.append(Table(f"Wilcoxon rank-sum tests of {own}", columns, rows, groups=groups))
    return tables


def wins_ties_losses(comparisons: Comparisons) -> Table:
    pairs = itertools.combinations(_optimizers(comparisons), 2)
    rows = [[first, second, *_tallies(comparisons, first, second)] for first, second in pairs]
    title = "Wins / ties / losses of the first at the end, by the Wilcoxon rank-sum test"
    return Table(title, ["first", "second", *READINGS.values()], rows, name="Wins, ties and losses")


def key_to_rank_sums(target: float) -> str:
    return (
        f"{WIN} is a win, {TIE} a tie and {LOSS} a loss, at the {SIGNIFICANCE:.0%} level with Holm's correction within "
        f"each problem. Runs that end within a gap of {target:g} tie, except in the raw test."
    )


def _tests(comparison: Comparison, own: str, rival: str) -> list[Any]:
    """The p-value and the outcome for `own`, in each reading."""
    pair = next(pair for pair in comparison.pairs if {pair["first"], pair["second"]} == {own, rival})
    found: list[Any] = []
    for prefix in READINGS:
        outcomes = {own: WIN, None: TIE, rival: LOSS}
        found += [pair[f"{prefix}p_holm"], outcomes[comparison.ends_better(pair, prefix)]]
    return found


def _tallies(comparisons: Comparisons, own: str, rival: str) -> list[str]:
    """Such as "5 / 3 / 2", for each reading."""
    by_problem = [_tests(comparison, own, rival)[1::2] for comparison in comparisons.values()]
    return [" / ".join(str(outcomes.count(mark)) for mark in (WIN, TIE, LOSS)) for outcomes in zip(*by_problem)]


def _as_text(tests: list[Any]) -> list[Any]:
    return [item if isinstance(item, str) else f"{item:.2g}" for item in tests]


def _optimizers(comparisons: Comparisons) -> list[str]:
    return next(iter(comparisons.values())).optimizers


def _in_parts(names: list[str], size: int) -> list[list[str]]:
    return [names[start : start + size] for start in range(0, len(names), size)]
