"""A user's model or optimizer file, with the modules beside it that it imports, kept as text so that it can travel."""

import dataclasses
import hashlib
import importlib.abc
import importlib.machinery
import importlib.util
import linecache
import os
import sys
import threading
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from optq.encoding import read_text
from optq.errors import InputError, suggest, user_code

_IMPORTING = threading.RLock()


@dataclasses.dataclass(frozen=True)
class Source:
    folder: str
    files: tuple[tuple[str, str], ...]  # (path within the folder, text); the file that was named is first

    def member(self, module: str, name: str) -> Any:
        """A class or function, as a worker finds it again."""
        return reduce(getattr, name.split("."), _modules(self)[module])


def load_member(reference: str, folder: Path, example: str = "workshop.py:Workshop") -> tuple[Any, Source]:
    """Loads what "file.py:Name" names. This runs the file."""
    file, colon, name = (part.strip() for part in reference.rpartition(":"))
    if not (colon and name and file.endswith(".py")):
        raise InputError(f"is '{reference}'. Name the file and the class in it, as in \"{example}\".")
    path = (folder / os.path.expanduser(file.replace("\\", "/"))).resolve()
    if not path.is_file():
        start = "the study file's folder" if folder.parts else "this folder"
        raise InputError(f"there is no file {path}. Give its path from {start}.")
    source, modules = _Importer(str(path.parent), {path.name: read_text(path)}, on_disk=True).run()
    module = next(iter(modules.values()))
    if not hasattr(module, name):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        remedy = suggest(name, own) if own else "Define it there."
        raise InputError(f"{path.name} defines no '{name}'. {remedy}")
    return getattr(module, name), source


def _forget_neighbours() -> None:
    """Unloads the modules that an earlier model file imported, since they may have been edited."""
    for name, module in sys.modules.copy().items():
        if "__optq_source__" in getattr(module, "__dict__", ()) and not name.startswith("optq_model_"):
            del sys.modules[name]


@cache
def _modules(source: Source) -> dict[str, ModuleType]:
    _, modules = _Importer(source.folder, dict(source.files), on_disk=False).run()
    return modules


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports from `texts`, and with `on_disk` adds to them. Cached bytecode could hide a quick edit."""

    def __init__(self, folder: str, texts: dict[str, str], on_disk: bool) -> None:
        self.folder, self.texts, self.on_disk = Path(folder), texts, on_disk
        self.modules: dict[str, ModuleType] = {}

    def run(self) -> tuple[Source, dict[str, ModuleType]]:
        file, text = next(iter(self.texts.items()))
        name = "optq_model_" + hashlib.sha256(f"{self.folder}{file}{text}".encode()).hexdigest()[:12]
        with _IMPORTING, user_code(f"Loading {file}"):
            _forget_neighbours()
            sys.meta_path.insert(sys.meta_path.index(importlib.machinery.PathFinder), self)
            try:
                sys.modules[name] = module = importlib.util.module_from_spec(self._spec(name, file))
                self.exec_module(module)
            finally:
                sys.meta_path.remove(self)
                source = Source(str(self.folder), tuple(self.texts.items()))
                for module in self.modules.values():
                    vars(module)["__optq_source__"] = source
        return source, self.modules

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        top, stem = name.partition(".")[0], name.replace(".", "/")
        is_ours = top in self.modules if path else not self._installed(top)
        if not is_ours:
            return None
        for file in (f"{stem}/__init__.py", f"{stem}.py"):
            if self.on_disk and file not in self.texts and (self.folder / file).is_file():
                self.texts[file] = read_text(self.folder / file)
            if file in self.texts:
                return self._spec(name, file)
        return None

    def exec_module(self, module: ModuleType) -> None:
        self.modules[module.__name__] = module
        path = str(module.__file__)
        text = self.texts[Path(path).relative_to(self.folder).as_posix()]
        linecache.cache[path] = (len(text), None, text.splitlines(True), path)  # so that errors can quote the line
        exec(compile(text, path, "exec"), vars(module))

    def _installed(self, name: str) -> bool:
        """Whether a library has this name. A model called queue.py or numpy.py must not replace it."""
        elsewhere = [entry for entry in sys.path if Path(entry).resolve() != self.folder]
        return name == "optq" or importlib.machinery.PathFinder.find_spec(name, elsewhere) is not None

    def _spec(self, name: str, file: str) -> Any:
        package: list[str] | None = [] if file.endswith("__init__.py") else None
        return importlib.util.spec_from_file_location(
            name, self.folder / file, loader=self, submodule_search_locations=package
        )
