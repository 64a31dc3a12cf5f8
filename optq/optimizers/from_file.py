"""An optimizer that is named as "file.py:Class". Its file is run once, so that an edit cannot split a comparison."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, Self

from optq.errors import Mistakes
from optq.source import Source, load_member


@dataclasses.dataclass(frozen=True)
class FileOptimizer:
    reference: str
    name: str  # in tables and figures
    member: Any  # the class or the object
    source: Source

    @classmethod
    def load(cls, reference: str, folder: Path) -> Self:
        member, source = load_member(reference, folder, example="mine.py:MyPso")
        name = getattr(member, "name", None) or reference.rpartition(":")[2].strip()
        return cls(reference, name, member, source)

    def files(self) -> dict[str, str]:
        """Its text and its imports', by the paths at which a copy of the study would look for them."""
        folder = PurePosixPath(self.reference.rpartition(":")[0].strip().replace("\\", "/")).parent
        if folder.is_absolute() or any(part == ".." or part.startswith("~") or ":" in part for part in folder.parts):
            folder = PurePosixPath()
        return {str(folder / file): text for file, text in self.source.files}


def names_a_file(given: Any) -> bool:
    return isinstance(given, str) and (given.strip().endswith(".py") or ".py:" in given.replace(" ", ""))


def with_files_loaded(listed: Sequence[Any], folder: Path) -> list[Any]:
    """A comparison's optimizers, with a `FileOptimizer` in place of each name of a file."""
    names = [given.get("name") if isinstance(given, Mapping) else given for given in listed]
    loaded: dict[str, FileOptimizer] = {}
    mistakes = Mistakes()
    for position, name in enumerate(names, 1):
        if names_a_file(name) and name not in loaded:
            with mistakes.at(f"optimizers.{position}"):
                loaded[str(name)] = FileOptimizer.load(str(name), folder)
    mistakes.raise_any()
    uses = Counter(optimizer.name for optimizer in loaded.values())
    found = []
    for given, name in zip(listed, names):
        if names_a_file(name):
            optimizer = loaded[str(name)]
            if uses[optimizer.name] > 1:  # such as two versions of one class
                optimizer = dataclasses.replace(optimizer, name=optimizer.reference)
            given = {**given, "name": optimizer} if isinstance(given, Mapping) else optimizer
        found.append(given)
    return found
