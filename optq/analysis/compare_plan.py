"""Which optimizers a comparison runs, how often and on what budget."""

import dataclasses
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from optq import limits
from optq.errors import InputError, Mistakes, shown
from optq.optimizers.from_file import FileOptimizer, with_files_loaded
from optq.optimizers.minimize import DEFAULT_EVALUATIONS
from optq.optimizers.objective import Optimizer
from optq.optimizers.registry import Evaluations, find_optimizer, settings_to_compare
from optq.parameters import Checked, Range, read_arguments
from optq.sampling import Seed
from optq.table import file_names, settings

Runs = Annotated[int, Range(1, limits.RUNS)]
SEEDS = 2**53


class Entry(NamedTuple):
    """One optimizer in a comparison. `given` is its name and options, which identify its stored runs."""

    label: str
    optimizer: Optimizer
    runs: int
    evaluations: int
    given: Any
    files: Mapping[str, str] = {}  # the text of one that was named as a file


@dataclasses.dataclass(frozen=True)
class ComparePlan(Checked):
    """The [compare] section of a study."""

    optimizers: Any = ("pso", "gwo", "direct")
    runs: Runs = 30
    evaluations: Evaluations = DEFAULT_EVALUATIONS
    seed: Seed = 0
    target: Annotated[float, Range(1e-15, 1, "a relative gap")] = 1e-6

    def __post_init__(self) -> None:
        object.__setattr__(self, "optimizers", with_files_loaded(_as_list(self.optimizers), Path()))

    @classmethod
    def read_section(cls, section: Mapping[str, Any], folder: Path = Path()) -> "ComparePlan":
        """`folder` is where the files of optimizers are looked for."""
        mistakes = Mistakes()
        if "optimizers" in section:
            section = {**section, "optimizers": with_files_loaded(_as_list(section["optimizers"]), folder)}
        with mistakes.at():
            plan = cls.build(section, "key of [compare]")
        with mistakes.at():
            (cls(section.get("optimizers", cls.optimizers)) if mistakes else plan).entries()
        mistakes.raise_any()
        return plan

    def with_budget(self, **budget: Any) -> "ComparePlan":
        """With other `runs` or `evaluations`. An optimizer keeps its own only if that is smaller."""
        plan, listed = dataclasses.replace(self, **budget), []
        for given in self.optimizers:
            if isinstance(given, Mapping):
                own, *_ = self._entries_of(given)
                caps = {key: min(getattr(own, key), getattr(plan, key)) for key in budget if key in given}
                given = {**given, **caps}
            listed.append(given)
        return dataclasses.replace(plan, optimizers=listed)

    def files(self) -> dict[str, str]:
        """The texts of the optimizers that were named as files, by path."""
        found: dict[str, str] = {}
        for entry in self.entries():
            for path, text in entry.files.items():
                found[path if found.get(path, text) == text else f"{file_names([entry.label])[0]}/{path}"] = text
        return found

    def for_problem(self, name: str) -> "ComparePlan":
        """With a seed of its own, so that problems share no random numbers."""
        return dataclasses.replace(self, seed=(self.seed + zlib.crc32(name.encode())) % SEEDS)

    def entries(self) -> list[Entry]:
        listed = self.optimizers
        if not 0 < len(listed) <= limits.LIST_LENGTH:
            raise InputError(f'has {len(listed):,} items. Name a few, as in ["pso", "gwo"].', "optimizers")
        mistakes, entries = Mistakes(), dict[str, Entry]()
        for position, given in enumerate(listed, 1):
            with mistakes.at(f"optimizers.{position}"):
                for entry in self._entries_of(given):
                    if entry.label in entries:
                        raise InputError(f"'{entry.label}' is there twice. Remove one, or give it a `label`.")
                    entries[entry.label] = entry
        total = sum(entry.runs * entry.evaluations for entry in entries.values())
        if total > limits.TOTAL_EVALUATIONS:
            too_many = f"runs × evaluations is {total:,}, and the limit is {limits.TOTAL_EVALUATIONS:,}. Lower one."
            mistakes.add("runs", too_many)
        mistakes.raise_any()
        return list(entries.values())

    def _entries_of(self, given: Any) -> list[Entry]:
        """The entries for one listed optimizer: one for each combination of the options that are lists."""
        options = dict(given) if isinstance(given, Mapping) else {"name": given}
        if "name" not in options:
            raise InputError(f'is {shown(given)}, which has no name. Add one, as in name = "pso".')
        asked_for = options.pop("name")
        label, runs, evaluations = read_arguments(
            label=(options.pop("label", None), str | None),
            runs=(options.pop("runs", self.runs), Runs),
            evaluations=(options.pop("evaluations", self.evaluations), Evaluations),
        )
        entries, files = [], asked_for.files() if isinstance(asked_for, FileOptimizer) else {}
        for setting in settings_to_compare(asked_for, options):
            name, optimizer = find_optimizer(asked_for, options | setting)
            told_apart_by = setting if label else options | setting
            full_label = f"{label or name} ({settings(told_apart_by)})" if told_apart_by else label or name
            entries.append(Entry(full_label, optimizer, runs, evaluations, [name, options | setting], files))
        return entries


def _as_list(optimizers: Any) -> Sequence[Any]:
    return optimizers if isinstance(optimizers, list | tuple) else [optimizers]
