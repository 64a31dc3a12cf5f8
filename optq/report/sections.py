"""The sections of a report, in order. The page and the LaTeX section are both laid out from them."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

from optq.report.drawing import Drawings, Picture, with_remark
from optq.results.best_policy import BestPolicy
from optq.results.briefing import PROOF_TAKES_FITS, Briefing
from optq.results.comparison import Comparison
from optq.results.fit import Fit
from optq.results.inputs import Inputs, changes_in_words
from optq.results.labels import Labels
from optq.results.optimum import Result
from optq.results.study import Results
from optq.results.sweep import INFEASIBLE, Sweep
from optq.table import Presented, Table

INPUTS = "Inputs"
OPEN_ROWS = 25  # a longer table starts folded


@dataclasses.dataclass
class Listing:
    """A table. `data` goes to its CSV file, with plain names, and `shown` to the page and to LaTeX, with labels."""

    name: str
    data: Table
    shown: list[Table]
    folded: bool = False
    in_paper: bool = True
    key: str = ""  # explains the marks in it


@dataclasses.dataclass
class Section:
    """Once its figures are drawn, each `Drawings` among `items` gives way to its pictures."""

    title: str
    items: list[Drawings | Picture | Listing] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    level: int = 2
    folded: bool = False
    opening: list[str] = dataclasses.field(default_factory=list)  # the page has these at its top, and a paper here
    is_sweep: bool = False  # a paper then has the notes in the captions

    @property
    def pictures(self) -> list[Picture]:
        return [item for item in self.items if isinstance(item, Picture)]

    @property
    def listings(self) -> list[Listing]:
        return [item for item in self.items if isinstance(item, Listing)]


def chapters(sections: list[Section]) -> list[list[Section]]:
    """Each main section, followed by those under it."""
    grouped: list[list[Section]] = []
    for section in sections:
        if section.level == 2:
            grouped.append([])
        grouped[-1].append(section)
    return grouped


class Layout:
    """What the study asked for is open, and what optq adds by itself is folded."""

    def __init__(self, results: Results) -> None:
        self.results, self.labels = results, Labels(results.labels)
        self.given = results.inputs or Inputs({}, {}, {}, {}, {})  # early releases stored none

    def sections(self) -> Iterator[Section]:
        results = self.results
        if results.best:
            yield from self.best(results.best)
        if results.uncertainty:
            section = self.whole("Uncertainty", results.uncertainty)
            doubt = Briefing(results, results.best).doubt() if results.best else results.doubt()
            yield dataclasses.replace(section, opening=[doubt], notes=results.uncertainty.notes())
        for name, fit in results.fits.items():
            yield self.fit(name, fit)
        if results.comparison:
            yield self.comparison(results.comparison)
        if results.surface and results.best:
            yield self.surface(results.surface, results.best)
        if results.sensitivity:
            yield self.whole("Sensitivity", results.sensitivity, folded=True)
        if results.scenarios:
            yield from self.scenarios()
        if results.tradeoff:
            yield self.whole("Trade-off", results.tradeoff)
        if results.sweeps:
            yield Section("Sweeps")
        for name, sweep in results.sweeps.items():
            yield self.sweep(name, sweep)
        if results.inputs:
            yield self.inputs(results.inputs)

    def whole(self, title: str, result: Presented, folded: bool = False, prefix: str = "") -> Section:
        """A result's figures, tables and notes."""
        items = [Drawings("captioned", (result,), prefix), *self.listings(result.tables(), prefix)]
        return Section(title, items, [*filter(None, [result.headline()]), *result.notes()], folded=folded)

    def fit(self, name: str, fit: Fit) -> Section:
        """Its captions name the time, since a study may fit several."""
        prefix, title = f"{name} ", self.labels[name].title
        tables = [
            dataclasses.replace(table, title=with_remark(table.title, title), name=table.name or table.title)
            for table in fit.tables()
        ]
        items = [Drawings("captioned", (fit,), prefix, of=title), *self.listings(tables, prefix)]
        return Section(f"The fit of {name}", items, [fit.headline(), *fit.notes()], folded=not fit.warnings)

    def listings(self, tables: list[Table], prefix: str = "", folded: bool = False) -> list[Any]:
        return [
            Listing(
                prefix + (table.name or table.title),
                table,
                [self.labels.table(table)],
                folded or len(table) > OPEN_ROWS,
            )
            for table in tables
            if table.rows
        ]

    def best(self, best: Result) -> Iterator[Section]:
        tables = [table for table in best.tables() if table.title != "Measures"]
        items = [*self.listings(tables), *self.listings([best.measure_table()], folded=True)]
        leading = "" if self.results.surface else "policy|vector_.*"  # these stand in for the cost curve
        by_term = Drawings("captioned", (best,), folded=bool(self.results.comparison), leading=leading)
        defaults = self.given.notes()
        briefing = Briefing(self.results, best)
        opening = [briefing.decision(), *best.warnings]
        if isinstance(best, BestPolicy):
            (whole,) = self.listings([best.policy_table()], folded=True)
            items.append(dataclasses.replace(whole, in_paper=False))
            yield Section("The best policy", [by_term, *items], opening=opening)
        else:
            yield Section("The best design", [*items, by_term], opening=opening)
        said_already = [*best.warnings, *defaults]
        evidence = [note for note in best.notes() if note not in said_already]
        if self.results.fits and best.proof and best.proof.closed:
            evidence.append(PROOF_TAKES_FITS)
        if evidence:
            yield Section("Why to trust it", notes=evidence, level=3)

    def comparison(self, comparison: Comparison) -> Section:
        listings = self.listings(comparison.tables())
        listings += self.listings([comparison.rank_sums])
        for whole in self.listings([comparison.summary, comparison.pairs], folded=True):
            if all(whole.name != listing.name for listing in listings):
                listings.append(dataclasses.replace(whole, in_paper=False))
        items = [*listings, Drawings("captioned", (comparison,), leading="gap")]
        return Section("Optimizers", items, comparison.notes(), folded=True, opening=[comparison.headline()])

    def surface(self, surface: Sweep, best: Result) -> Section:
        table = dataclasses.replace(self.grid("", surface), name=surface.title, folded=True, in_paper=False)
        items: list[Any] = [Drawings("surface_figures", (surface, best), leading=f"{best.goal}_surface"), table]
        return Section(surface.title, items, surface.notes(), folded=True)

    def scenarios(self) -> Iterator[Section]:
        ranking = self.results.ranking
        tables = [self.results.scenario_table(), *(ranking.tables() if ranking else ())]
        yield Section("Scenarios", self.listings(tables), ranking.notes() if ranking else [])
        _, *further = self.results.scenarios.items()
        for name, case in further:
            changes = changes_in_words(self.given.scenarios.get(name, {}), self.labels)
            notes = [*changes, case.failure or Briefing(self.results, case.best).decision(), *case.best.warnings]
            section = Section(name, notes=notes, level=3)
            if case.comparison:
                section.notes += filter(None, [case.comparison.headline(), *case.comparison.notes()])
                section.items.append(
                    Drawings("captioned", (case.comparison,), f"{name} ", count=1, folded=True, of=f"scenario {name}")
                )
                section.items += self.listings(case.comparison.tables(), f"{name} ", folded=True)
            if not case.failure:
                section.items += self.listings(case.best.tables(), f"{name} ", folded=True)
            for listing in section.listings:
                listing.in_paper = False
            yield section

    def sweep(self, name: str, sweep: Sweep) -> Section:
        title = self.labels.sweep_title(sweep.title, list(sweep.values), list(sweep.axes))
        sweep = dataclasses.replace(sweep, title=title)
        figures = Drawings("sweep_figures", (sweep,), f"sweep {name}", replaces="sweep")
        notes = [*changes_in_words(self.given.sweeps.get(name, {}), self.labels), *sweep.notes()]
        return Section(title, [figures, self.grid(name, sweep)], notes, level=3, is_sweep=True)

    def grid(self, name: str, sweep: Sweep) -> Listing:
        shown = [self.labels.table(table) for table in sweep.displayed()]
        (data,) = sweep.tables()
        return Listing(f"sweep {name}", data, shown, folded=sum(map(len, shown)) > OPEN_ROWS, key=_key_to_marks(sweep))

    def inputs(self, inputs: Inputs) -> Section:
        goal = self.results.goal
        terms = Table(f"Terms of the {goal}", ["term", "formula"], [[n, str(text)] for n, text in inputs.terms.items()])
        constraints = Table(
            "Constraints as written", ["constraint", "formula"], [*map(list, inputs.constraints.items())]
        )
        listings = [
            *self._with_formulas(inputs.value_table(), self.labels.value),
            *self.listings([inputs.variable_table()]),
            *self._with_formulas(terms, self.labels.formula),
            *self._with_formulas(constraints, self.labels.formula),
            *self.listings([self._notation(inputs)]),
        ]
        return Section(INPUTS, listings, folded=True)

    def _with_formulas(self, table: Table, typeset: Callable[[str], str]) -> list[Any]:
        """For a table of names, each followed by a formula."""
        listings = self.listings([table])
        for listing in listings:
            rows = [[name, typeset(formula), *rest] for name, formula, *rest in table.rows]
            listing.shown = [self.labels.table(dataclasses.replace(table, rows=rows))]
        return listings

    def _notation(self, inputs: Inputs) -> Table:
        """The symbols of the measures that formulas and sweeps name. Those of the inputs stand beside their values."""
        formulas = [*map(str, inputs.terms.values()), *inputs.constraints.values()]
        formulas += [name for sweep in self.results.sweeps.values() for name in sweep.values]
        if self.results.tradeoff:
            formulas += self.results.tradeoff.measures
        listed = {*inputs.values, *inputs.defaults, *inputs.variables}
        names = dict.fromkeys(name for text in formulas for name in self.labels.names_in(text) if name not in listed)
        rows = [[self.labels.heading(name), self.labels[name].title] for name in names if self.labels[name].symbol]
        return Table("Notation", ["symbol", "meaning"], rows)


def _key_to_marks(sweep: Sweep) -> str:
    keys = {}
    for status in filter(None, sweep.status):
        if status == INFEASIBLE and not sweep.optimized:
            keys["*"] = "A value with an asterisk misses a constraint."
        else:
            keys["–"] = "A dash stands for no value."
    return " ".join(keys.values())
