"""A study's labels: those that its model brings from the catalogue, under those of its [labels] section."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import resources
from typing import Any

from optq.errors import InputError, Mistakes, OptqError, shown, suggest
from optq.model import view
from optq.problem.problem import Problem
from optq.results.labels import Label
from optq.study.plan import Plan
from optq.table import printable
from optq.table.symbols import symbol

KEYS = ("title", "symbol", "unit")
LONGEST = 200  # characters in one of them
ALWAYS_KNOWN = ("cost", "profit", "time", "reliability")


def read(section: Mapping[str, Any]) -> dict[str, Label]:
    """Reads the labels of a [labels] section."""
    entries, mistakes = {}, Mistakes()
    for name, given in _flattened(section):
        with mistakes.at(name):
            entries[name] = _read_label(given)
    mistakes.raise_any()
    return entries


def of_model(model: type) -> dict[str, Label]:
    """The labels in models/labels/ of a catalogue model, or of a model that is derived from one."""
    for ancestor in model.__mro__:
        package, _, name = ancestor.__module__.rpartition(".")
        if package == "optq.models":
            file = resources.files(package) / "labels" / f"{name}.toml"
            if file.is_file():
                return read(tomllib.loads(file.read_text("utf-8")))
    return {}


def of_study(study: Plan, section: Mapping[str, Any]) -> dict[str, Label]:
    """A term's or a constraint's label is filed under cost.NAME or constraints.NAME, since an input may share NAME."""
    labels, mistakes = of_model(study.problem.definition.model), Mistakes()
    given = read(section)
    if not given:
        return labels
    cases = study.cases()
    inputs = {name for case in cases for name in case.definition.spellings.values()}
    known = {*ALWAYS_KNOWN, *inputs, *labels, *_shown(study), *_measures(cases)}
    parts: dict[str, str] = {}
    for case in cases:
        for kind in ("constraints", "cost"):
            parts |= {name: f"{kind}.{name}" for name in case.definition.sections[kind]}
    for typed, label in given.items():
        name = re.sub(r"^profit\.", "cost.", typed)
        whole, _, _ = name.partition(".")
        if name not in known and name in parts:
            name = parts[name]
        if name in known or name in parts.values() or whole in inputs or _family_of(name) in known:
            labels[name] = label.over(labels.get(name, Label()))
        else:
            remedy = suggest(name, sorted({*known, *parts}))
            mistakes.add(typed, f"is no input, measure, term or constraint of this study. {remedy}")
    mistakes.raise_any()
    return labels


def _read_label(given: Any) -> Label:
    """From a title alone, or from a table of `title`, `symbol` and `unit`."""
    if isinstance(given, Label):
        return given
    if isinstance(given, str):
        given = {"title": given}
    if not isinstance(given, Mapping):
        example = '{ title = "service rate", symbol = "μ", unit = "1/h" }'
        raise InputError(f"is {shown(given)}. Give a title in quotes, or a table such as {example}.")
    mistakes = Mistakes()
    for key, text in given.items():
        with mistakes.at(key):
            if key not in KEYS:
                raise InputError(f"a label has no such key. {suggest(key, KEYS)}")
            if not isinstance(text, str):
                raise InputError(f"is {shown(text)}, but must be text in quotes.")
            if len(text) > LONGEST:
                raise InputError(f"has {len(text):,} characters, and the limit is {LONGEST}. Shorten it.")
            if key == "symbol":
                _check_symbol(text)
    mistakes.raise_any()
    return Label(**{key: text.strip() for key, text in given.items()})


def _flattened(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes a table of a dotted key such as `service.mean`, which this undoes."""
    for name, given in section.items():
        parts = {}
        if isinstance(given, Mapping):
            parts = {key: part for key, part in given.items() if isinstance(part, Mapping) or not _is_like_a_key(key)}
            given = {key: text for key, text in given.items() if key not in parts}
        if given or not parts:
            yield prefix + name, given
        yield from _flattened(parts, f"{prefix}{name}.")


def _is_like_a_key(word: str) -> bool:
    return bool(difflib.get_close_matches(word.lower(), (*KEYS, "name", "label"), cutoff=0.75))


def _check_symbol(text: str) -> None:
    if printable(text) != text or "\n" in text:
        remedy = "Put a symbol with a backslash in 'single quotes'."
        raise InputError(f"is {shown(text)}, in which TOML read the backslash as a control character. {remedy}")
    symbol(text)


def _shown(study: Plan) -> list[str]:
    formulas = [text for _, plan in study.sweeps.values() for text in plan.show]
    if study.tradeoff:
        formulas += study.tradeoff.texts
    return formulas


def _measures(cases: Iterable[Problem]) -> set[str]:
    """Their names, and for numbered ones the patterns p_failed(n) and p_vacation_n."""
    names: set[str] = set()
    for case in cases:
        for end in (0, 1):  # a model may refuse either corner of the box
            corner = {name: variable.value(variable.bounds[end]) for name, variable in case.variables.items()}
            with suppress(OptqError):
                measures = view(case.model_at(corner), None)
                names |= {*measures, *map(_family_of, measures), *(f"{family}(n)" for family in measures.families)}
                break
    return names


def _family_of(name: str) -> str:
    return re.sub(r"_\d+$", "_n", re.sub(r"\(\w+\)$", "(n)", name))
