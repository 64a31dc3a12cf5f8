"""Finds what a user's code reads besides its arguments: globals, closures and the attributes of its classes.

A trace has those values built into it, and in a notebook they change. If they have `changed`, the trace is out of date.
The converse does not hold: the search does not see inside iterators, files, compiled code or very long containers.
"""

import dis
import functools
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from optq.tracing.introspection.functions import closure_of

_ABSENT = object()
_ATOMS = frozenset({int, float, complex, bool, str, bytes, type(None)})
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


class Surroundings:
    """All that can be reached from `roots` through the user's own functions, classes and data.

    `namespaces` are the globals of the user's functions, and `globals_read` the names that those load from them. There
    are none if only optq's own code is reached. Installed packages count as libraries, but for those of the roots.
    Of a library's object, such as a sparse matrix or parsed arguments, only the data that it holds itself is watched.
    """

    def __init__(self, *roots: Any, passing_over: Iterable[Any] = ()) -> None:
        self.namespaces: list[dict[str, Any]] = []
        self.globals_read: set[str] = set()
        self.mentioned: set[str] = set()  # every name and string in the user's functions
        self.codes: set[CodeType] = set()  # of the user's functions
        self._packages = {_package(str(getattr(root, "__module__", ""))) for root in roots} - sys.stdlib_module_names
        self._names: list[tuple[Any, str, Any]] = []  # (namespace, name, its value)
        self._contents: list[tuple[Callable[[], Any], Any]] = []  # (how to look, what was seen)
        self._seen = {id(value): value for value in passing_over}
        self._modules: list[ModuleType] = []
        self._library_objects: list[Any] = []
        self._waiting = list(roots)
        self._visit_all()
        self._waiting += [vars(value) for value in self._library_objects]
        self._visit_all()

    def _visit_all(self) -> None:
        watched: set[tuple[int, str]] = set()
        while self._waiting:
            while self._waiting:
                value = self._waiting.pop()
                if type(value) not in _ATOMS and id(value) not in self._seen:
                    self._seen[id(value)] = value  # held, so that no other object takes its id
                    self._visit(value)
            # Any of the code may be handed a module, so its names are chosen last.
            for module in self._modules:
                names = [name for name in _names_to_watch(module, self.mentioned) if (id(module), name) not in watched]
                watched.update((id(module), name) for name in names)
                self._watch_names(vars(module), names)

    def changed(self) -> bool:
        for namespace, name, value in self._names:
            if namespace.get(name, _ABSENT) is not value:
                return True
        return bool(self._contents) and any(look() != seen for look, seen in self._contents)

    def _visit(self, value: Any) -> None:
        kind = type(value)
        if kind is FunctionType:
            self._visit_function(value)
        elif issubclass(kind, type):
            for base in value.__mro__:
                if self._is_users(base.__module__) or "made_from" in vars(base):
                    self._watch_names(vars(base), [name for name in vars(base) if not _is_bookkeeping(name)])
        elif issubclass(kind, tuple | frozenset):
            self._waiting += value
        elif issubclass(kind, dict):
            self._watch_items(lambda: [*value, *value.values()], value)
        elif issubclass(kind, list | set | deque):
            self._watch_items(lambda: list(value), value)
        elif issubclass(kind, np.ndarray) or hasattr(kind, "to_numpy"):
            self._watch(lambda: _numbers_of(value))
        elif issubclass(kind, MethodType | property | staticmethod | classmethod | functools.cached_property):
            self._waiting += [getattr(value, part, None) for part in ("__func__", "__self__", "fget", "func")]
        elif kind is functools.partial:
            self._waiting += [value.func, value.args, value.keywords]
        elif kind is SimpleNamespace or self._is_users(kind.__module__) or hasattr(kind, "fields"):
            self._waiting += [kind, getattr(value, "__dict__", None)]
            slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ()) if name[0] != "_"]
            if slots:
                self._watch_items(lambda: [getattr(value, name, None) for name in slots], slots)
        elif issubclass(kind, ModuleType):
            if kind is ModuleType and self._is_users(value.__name__):
                self._modules.append(value)
        elif attributes := getattr(value, "__dict__", None):
            self._waiting.append(attributes.get("__wrapped__"))
            if _package(kind.__module__) != "optq":
                self._library_objects.append(value)

    def _visit_function(self, function: FunctionType) -> None:
        namespace = function.__globals__
        if not self._is_users(str(namespace.get("__name__"))):
            # A library's function may still wrap one of the user's.
            self._waiting += [value for value in closure_of(function) if callable(value)]
            return
        if not any(namespace is known for known in self.namespaces):
            self.namespaces.append(namespace)
        read, mentioned, imported = _names_read(function.__code__)
        self.mentioned |= mentioned
        self._watch_names(sys.modules, imported)
        self.globals_read |= read
        self.codes.update(_with_nested(function.__code__))
        self._watch_names(namespace, read)
        if function.__closure__:
            self._watch_items(lambda: closure_of(function), function.__closure__)
        self._waiting += [function.__defaults__, function.__kwdefaults__]

    def _watch_names(self, namespace: Any, names: Iterable[str]) -> None:
        for name in names:
            value = namespace.get(name, _ABSENT)
            self._names.append((namespace, name, value))
            self._waiting.append(value)

    def _watch_items(self, items: Callable[[], list[Any]], container: Any) -> None:
        now = items()
        self._seen[id(now)] = now
        self._waiting += now
        self._watch(lambda: (len(container), list(map(id, items()))))

    def _watch(self, look: Callable[[], Any]) -> None:
        self._contents.append((look, look()))

    def _is_users(self, module: str) -> bool:
        """A module without a file is a notebook or a prompt, unless it is built into Python."""
        if _package(module) == "optq" or module in sys.builtin_module_names:
            return False
        if module == "__main__" or _package(module) in self._packages:
            return True
        return not str(getattr(sys.modules.get(module), "__file__", "")).startswith(_LIBRARY_FOLDERS)


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_bookkeeping(name: str) -> bool:
    """What Python and optq keep on a class. Its constructors are the user's own."""
    if name in ("__init__", "__post_init__", "__call__"):
        return False
    return name.startswith(("__", "_abc_")) or name in ("_fields", "_declared_fields", "_overridden")


def _numbers_of(table: Any) -> Any:
    array = np.asarray(table)
    return array.shape, array.tobytes() if array.dtype != object else repr(array.tolist())


def _names_to_watch(module: ModuleType, mentioned: set[str]) -> list[str]:
    """Its numbers too, whose names the code may put together for `getattr`."""
    return [name for name, value in list(vars(module).items()) if name in mentioned or type(value) in (int, float)]


@functools.lru_cache(4096)
def _names_read(code: CodeType) -> tuple[frozenset[str], frozenset[str], frozenset[str]]:
    """The globals that some code loads, all its names and words, and the modules that it imports as it runs."""
    steps = [step for inner in _with_nested(code) for step in dis.get_instructions(inner)]
    loaded = frozenset(step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    imported = frozenset(step.argval for step in steps if step.opname == "IMPORT_NAME")
    words = [word for inner in _with_nested(code) for word in _words_in((inner.co_names, inner.co_consts))]
    return loaded, frozenset(words), imported


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _words_in(constant: Any) -> Iterator[str]:
    if isinstance(constant, str):
        yield constant
    elif isinstance(constant, tuple | frozenset):
        for item in constant:
            yield from _words_in(item)
