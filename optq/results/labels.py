"""The titles, symbols and units that figures and tables show in place of names."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

from optq.errors import InputError
from optq.table import Group, Table, cell
from optq.table.formulas import in_symbols, in_words, names_in
from optq.table.symbols import joined, symbol
from optq.table.text import Marked
from optq.tokens import NAME

# A column with one of these headings lists names. Terms and constraints have names of their own, hence a prefix.
LISTS_NAMES = {
    "variable": "", "input": "", "parameter": "", "measure": "", "term": "cost.", "constraint": "constraints.",
}  # fmt: skip
FEW_COLUMNS = 4  # a table so narrow has room for titles in its headings
_MEMBER = re.compile(rf"(?P<family>{NAME})(?:\((?P<argument>[\w.]+)\)|_(?P<number>\d+))")
_LONE_N = r"(?<![^\W_])n(?![^\W_])"
_IN_A_SENTENCE = re.compile(rf"(\b(?!p\b){NAME}(?= = )|\b[^\W\d_]\w*_\w+(?:\(\w+\))?)")  # p is a test's p-value


@dataclasses.dataclass(frozen=True)
class Label:
    """`symbol` is as the user typed it. Any of the three may be empty."""

    title: str = ""
    symbol: str = ""
    unit: str = ""

    def over(self, other: "Label") -> "Label":
        """This label, with what it leaves empty taken from `other`."""
        return Label(self.title or other.title, self.symbol or other.symbol, self.unit or other.unit)


_OF_ANY_MODEL = {"time": Label("time", "t"), "mttf": Label("mean time to failure", "MTTF")}


class Labels:
    """Finds the label of any name. One that has none gets its own words, without the underscores."""

    def __init__(self, entries: Mapping[str, Label] | None = None) -> None:
        self.entries = dict(entries or {})

    def __getitem__(self, name: str) -> Label:
        return self.entries.get(name, Label()).over(self._derived(name))

    def full(self, name: str) -> str:
        """For an axis or a row, such as "service rate, μ (1/h)"."""
        label = self[name]
        pieces = [label.title]
        if label.symbol:
            pieces = [label.title, ", ", symbol(label.symbol)] if label.title else [symbol(label.symbol)]
        return joined(*pieces, _in_brackets(label.unit))

    def listed(self, name: str) -> str:
        """For a list of inputs, in which a term of the cost needs to be told from the rest."""
        is_term = name.startswith(("cost.", "profit."))
        return joined(self.full("cost." + name.partition(".")[2]), " (term)") if is_term else self.full(name)

    def short(self, name: str) -> str:
        """For a legend or a sentence: the symbol, or else the title."""
        label = self[name]
        return symbol(label.symbol) if label.symbol else label.title

    def heading(self, name: str) -> str:
        return joined(self.short(name), _in_brackets(self[name].unit))

    def with_unit(self, name: str) -> str:
        return in_words(name) + _in_brackets(self[name].unit)

    def setting(self, name: str, value: Any) -> str:
        """Such as "μ = 2"."""
        return joined(self.short(name), " = ", cell(value, 4))

    def sentence(self, text: str) -> str:
        """With labels for the names that cannot be ordinary words: those with an underscore, or before " = "."""
        if isinstance(text, Marked):
            return text
        pieces = _IN_A_SENTENCE.split(text)  # the names are at the odd positions
        for position in range(1, len(pieces), 2):
            name = pieces[position]
            is_set = pieces[position + 1].startswith(" = ")
            if name in self.entries or "_" in name:
                pieces[position] = self.short(name) if is_set else self._title(name)
        opens_with_a_title = text.endswith(".") and not pieces[0] and not isinstance(pieces[1], Marked)
        if opens_with_a_title:
            return joined(pieces[1][:1].upper(), pieces[1][1:], *pieces[2:])
        return joined(*pieces)

    def formula(self, text: str) -> str:
        """In symbols, or as it was typed if it is too intricate to set."""
        try:
            return symbol(in_symbols(text, self._symbol))
        except InputError:
            return text

    def value(self, text: str) -> str:
        """An input as `written` gives it, with any formula in it in symbols."""
        if any(map(self._symbol, names_in(text))):
            return self.formula(text)
        return in_words(text)

    def sweep_title(self, title: str, shown: list[str], axes: list[str]) -> str:
        """The user's own, or else one that is made of the labels, where the sweep had only its names."""
        by_axes = f" by {' and '.join(axes)}"
        if not (title.startswith(shown[0]) and title.endswith(by_axes)):
            return title
        measures = [self._title(name) for name in shown if name in title.removesuffix(by_axes)]
        if not any(isinstance(measure, Marked) for measure in measures):
            title = f"{', '.join(measures)} by {' and '.join(map(self._title, axes))}"
        return title[0].upper() + title[1:] if re.match("[a-z]{2,}\\b", title) else title

    def names_in(self, formula: str) -> list[str]:
        """The members of a family, such as p_failed(3), count as the family."""
        names = names_in(formula)
        families = ((name, re.sub(r"\(\w+\)$", "(n)", name)) for name in names)
        return [family if family in self.entries else name for name, family in families]

    def table(self, table: Table) -> Table:
        """With labels in its title and headings, and in the columns that list names."""
        heading = self.full if len(table.columns) <= FEW_COLUMNS else self.heading
        if "term" in table.columns:  # its "cost" is a part, and the label's is the total
            heading = self.with_unit
        columns = [self._column(name, heading) for name in table.columns]
        rows = [list(map(self._cell, row, table.columns)) for row in table.rows]
        return dataclasses.replace(
            table,
            title=self.sentence(table.title),
            columns=columns,
            rows=rows,
            formats=dict(enumerate(table.column_formats)),
            groups=tuple(Group(name and self.full(name), width) for name, width in table.groups),
        )

    def _title(self, name: str) -> str:
        for key in (name, f"constraints.{name}", f"cost.{name}"):
            if key in self.entries and self.entries[key].title:
                return self.entries[key].title
        return self[name].title or self.short(name)

    def _column(self, name: str, heading: Callable[[str], str]) -> str:
        if name in LISTS_NAMES:
            return name
        return self.sentence(name) if " = " in name else heading(name)

    def _cell(self, value: Any, column: str) -> Any:
        if not isinstance(value, str):
            return value
        if column in ("scenario", "remark"):
            return self.sentence(value)
        if column not in LISTS_NAMES:
            return value
        return self.full(LISTS_NAMES[column] + value) if LISTS_NAMES[column] else self.listed(value)

    def _derived(self, name: str) -> Label:
        """The label that a name has through the names that it is made of."""
        whole, dot, part = name.partition(".")
        if dot and f"{whole}." in LISTS_NAMES.values():
            return Label(in_words(part))
        if re.fullmatch(rf"{NAME}(\.\w+)+", name):
            return self._of_part(self[whole], part)
        return _OF_ANY_MODEL.get(name) or self._of_member(name) or self._of_formula(name) or Label(in_words(name))

    def _of_part(self, whole: Label, part: str) -> Label:
        """Of a time or a list."""
        if whole.symbol and part.isdecimal():
            return Label(whole.title, f"{whole.symbol.strip('$')}_{part}", whole.unit)
        return Label(f"{whole.title} ({in_words(part.replace('.', ' '))})")

    def _of_member(self, name: str) -> Label | None:
        """Of a family, as p_failed(3) and p_vacation_2 are, or of a measure at a time, as reliability(100) is."""
        member = _MEMBER.fullmatch(name)
        if not member:
            return None
        stem, argument = member["family"], member["argument"]
        family = self.entries.get(f"{stem}(n)" if argument else f"{stem}_n")
        if family:
            number = in_words(argument or member["number"])
            title, symbol = (re.sub(_LONE_N, number, text) for text in (family.title, family.symbol))
            return Label(title, symbol, family.unit)
        if argument and stem in self.entries:
            measure = self[stem]
            symbol = measure.symbol.strip("$").removesuffix("(t)")
            if symbol:
                symbol += f"({in_symbols(argument, self._symbol)})"
            return Label(f"{measure.title} at {in_words(argument)}", symbol, measure.unit)
        return None

    def _of_formula(self, text: str) -> Label | None:
        """A formula is shown in symbols if one of its names has a symbol."""
        names = [name for name in names_in(text) if name != text]
        if not re.search("[-+*/(]", text) or not any(map(self._symbol, names)):
            return None
        if not isinstance(self.formula(text), Marked):
            return None
        return Label(symbol=in_symbols(text, self._symbol))

    def _symbol(self, name: str) -> str:
        return self[name].symbol


def _in_brackets(unit: str) -> str:
    return f" ({unit})" if unit else ""
