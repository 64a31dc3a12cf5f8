"""An output folder: locked while in use, written atomically, and never losing a file that was there."""

import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Self

import filelock

from optq.errors import InputError, OptqError, notice

OWN = ".optq"
MANIFEST = f"{OWN}/manifest.json"


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


class Manifest(NamedTuple):
    study: str  # a digest of what the results are of
    files: dict[str, list[str]]  # each file that optq wrote, with the digests that it may have


def _stays_inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


class Folder:
    """An output folder. As a context manager it holds the folder's lock, which is re-entrant."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()

    def __enter__(self) -> Self:
        try:
            (self.path / OWN).mkdir(parents=True, exist_ok=True)
            self._lock = filelock.FileLock(self.path.resolve() / OWN / "lock", is_singleton=True)
            try:
                self._lock.acquire(timeout=0)
            except filelock.Timeout:
                notice(f"Another optq is using {self.path}, so this one waits for it.")
                self._lock.acquire()
        except OSError as error:
            raise InputError(f"cannot hold results: {error.strerror}. Choose another folder.", str(self.path)) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def write(self, name: str, data: bytes) -> None:
        with self._reporting():
            temporary, path = self.path / OWN / "partial", self.path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with temporary.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)

    def require_free(self, names: Iterable[str]) -> None:
        """Raises if writing these would overwrite something that optq did not write."""
        owned = self._manifest().files
        taken = set()
        for name in names:
            if name not in owned and os.path.lexists(self.path / name):
                taken.add(name)
            parents = (self.path / parent for parent in PurePosixPath(name).parents)
            taken.update(str(parent) for parent in parents if parent.is_file())
        if taken:
            raise InputError(
                f"holds {', '.join(sorted(taken)[:5])}, which optq did not write and will not overwrite. Move "
                "that away, or choose another folder.",
                str(self.path),
            )

    def publish(self, files: Mapping[str, bytes], study: str | None = None) -> None:
        """Writes `files`. `study` is a digest of what was run; if it is a new one, they replace all earlier files."""
        self.require_free(files)
        earlier_study, owned = self._manifest()
        replacing = study not in (None, earlier_study)
        with self._reporting():
            present = {name: digest((self.path / name).read_bytes()) for name in owned if (self.path / name).is_file()}
            at_stake = present if study else present.keys() & files.keys()
            edited = any(present[name] not in owned[name] for name in at_stake)
            if present and (edited or replacing):
                self._set_aside(present, earlier_study)
                owned |= {name: [found] for name, found in present.items()}
            # The manifest first allows both the old and the new of each file, so a crash at any point leaves it true.
            fresh = {name: [digest(data)] for name, data in files.items()}
            either = owned | {name: [*found, *owned.get(name, ())] for name, found in fresh.items()}
            self._note(study or earlier_study, either)
            for name, data in files.items():
                self.write(name, data)
            if replacing:
                self._remove(present.keys() - files.keys())
            self._note(study or earlier_study, fresh if replacing else owned | fresh)

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            (self.path / name).unlink()
            with suppress(OSError):  # its folder goes too, if that is now empty
                os.removedirs((self.path / name).parent)

    def _set_aside(self, present: dict[str, str], study: str) -> None:
        written = time.strftime("%Y-%m-%d-%H%M%S", time.gmtime(max((self.path / n).stat().st_mtime for n in present)))
        target = self.path / "earlier" / f"{written}-{digest(repr(present).encode())[:6]}"
        if not target.exists():
            copy = Folder(self.path / OWN / "copy")
            shutil.rmtree(copy.path, ignore_errors=True)
            (copy.path / OWN).mkdir(parents=True)
            for name in present:
                copy.write(name, (self.path / name).read_bytes())
            copy._note(study, {name: [found] for name, found in present.items()})
            target.parent.mkdir(exist_ok=True)
            copy.path.rename(target)
        notice(f"The earlier results are kept in {target}.")

    def _manifest(self) -> Manifest:
        """The list of files that optq wrote here. It is empty if its file is missing or damaged."""
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads((self.path / MANIFEST).read_bytes())
            files = {name: list(digests) for name, digests in stored["files"].items() if _stays_inside(name)}
            return Manifest(stored["study"], files)
        return Manifest("", {})

    def _note(self, study: str, files: dict[str, list[str]]) -> None:
        self.write(MANIFEST, json.dumps({"study": study, "files": files}).encode())

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Windows refuses to replace a file that a spreadsheet or a viewer has open.
            remedy = "Close any program that has it open," if isinstance(error, PermissionError) else "Put that right"
            raise OptqError(
                f"Cannot write to {error.filename2 or error.filename or self.path}: {error.strerror}. {remedy} and run "
                "the same command again; the runs stored so far are kept."
            ) from error
