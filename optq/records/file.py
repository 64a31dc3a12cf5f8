"""A file of records, held as its bytes, so that what is fitted is exactly what is stored with the results."""

import csv
import hashlib
import io
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optq.errors import InputError, shown, suggest

MAX_BYTES = 200_000_000
MAX_ROWS = 2_000_000
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")


@dataclass(frozen=True)
class RecordsFile:
    """`name` is the path as the user wrote it. Two files are equal if their names and contents are."""

    name: str
    digest: str
    data: bytes = field(repr=False, compare=False)

    @classmethod
    def of(cls, name: str, data: bytes) -> "RecordsFile":
        return cls(name, hashlib.sha256(data).hexdigest()[:20], data)

    @classmethod
    def at(cls, path: Path, name: str) -> "RecordsFile":
        return cls.of(name, _bytes_of(path))

    @classmethod
    def read(cls, given: Any) -> "RecordsFile":
        """From a path; or in Python from a list of times, a dict of columns or a data frame."""
        if isinstance(given, RecordsFile):
            return given
        if isinstance(given, str | os.PathLike):
            name = os.fspath(given)
            return cls.at(path_of(name, Path()), name)
        if isinstance(given, Iterable) and not isinstance(given, bytes):
            return cls.of("records.csv", _as_csv(given))
        raise InputError(f'is {shown(given)}, but must be the path of a file, such as "repairs.csv".')

    def __str__(self) -> str:
        return self.name


def path_of(name: str, folder: Path) -> Path:
    return folder / os.path.expanduser(name.replace("\\", "/"))


def _bytes_of(path: Path) -> bytes:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a CSV or .xlsx file in it.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (FileNotFoundError, ValueError):
        beside = sorted(other.name for other in path.parent.glob("*") if other.suffix.lower() in SUFFIXES)
        remedy = suggest(path.name, beside) if beside else "Check the path."
        raise InputError(f"there is no file {path}. {remedy}") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Close it in other programs, and check the path."
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB. Save only the columns to fit.")
    return data


def _columns(given: Any) -> dict[Any, list[Any]]:
    if hasattr(given, "keys") and getattr(given, "ndim", 2) == 2:
        return {name: _cells(given[name]) for name in given}
    items = _cells(given)
    if items and all(isinstance(item, Mapping) for item in items):  # rows, as a database or csv.DictReader gives them
        return {name: [row[name] for row in items] for name in items[0]}
    return {"time": items}


def _cells(column: Any) -> list[Any]:
    """The values of a column. A data frame's `to_dict` gives it as a dict, whose keys are row numbers."""
    if isinstance(column, str | bytes) or getattr(column, "ndim", 1) != 1:
        raise TypeError
    return list(column.values() if isinstance(column, Mapping) else column)


def _as_csv(given: Any) -> bytes:
    try:
        columns = _columns(given)
        rows = list(zip(*columns.values(), strict=True))
    except (TypeError, ValueError, KeyError):
        raise InputError("must be a path, a list of times, or columns that are lists of one length.") from None
    text = io.StringIO()
    # As text, a missing value is reported like any other bad cell, and not passed over as an empty row.
    csv.writer(text).writerows([list(columns), *([str(cell) for cell in row] for row in rows)])
    return text.getvalue().encode()
