"""Looks inside function objects: their code, their closures and their globals."""

import ast
import inspect
import linecache
import textwrap
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any


def closure_of(function: FunctionType) -> list[Any]:
    """The values that a function takes from the function around it, with None for one that is not yet assigned."""
    return [_in_cell(cell) for cell in function.__closure__ or ()]


def _in_cell(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def parts_of(function: FunctionType) -> list[Any]:
    """What two functions of one module must share to be equal."""
    return [function.__code__, function.__defaults__, *closure_of(function)]


def with_globals_replaced(function: FunctionType, replace: Callable[[Any], Any]) -> FunctionType:
    """A copy of the function, which sees `replace(value)` for each global that it names."""
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if name in scope:
            scope[name] = replace(scope[name])
    return FunctionType(function.__code__, scope, argdefs=function.__defaults__)


def is_written_by_dataclass(constructor: Any) -> bool:
    return constructor.__code__.co_filename == "<string>" and "__create_fn__" in constructor.__code__.co_qualname


def class_body(kind: type[Any]) -> list[ast.stmt]:
    """The statements of a class, or none if its source cannot be had. In a notebook, only a method leads to it."""
    for code in (member.__code__ for member in vars(kind).values() if isinstance(member, FunctionType)):
        with suppress(SyntaxError):
            source = ast.parse("".join(linecache.getlines(code.co_filename)))
            for node in (node for node in ast.walk(source) if isinstance(node, ast.ClassDef)):
                if node.name == kind.__name__ and node.lineno <= code.co_firstlineno <= (node.end_lineno or 0):
                    return node.body
    with suppress(OSError, TypeError, SyntaxError):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
        return getattr(definition, "body", [])
    return []
