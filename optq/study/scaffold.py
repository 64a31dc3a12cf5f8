"""Starts a new study or optimizer."""

import keyword
import re
from importlib import resources
from pathlib import Path
from string import Template

from optq.errors import InputError, at_key
from optq.parameters import read_word
from optq.study.finding import shipped
from optq.study.records import shipped_with


def new_study(name: str, origin: str | None = None) -> list[Path]:
    """Writes NAME.toml and its model NAME.py, or a copy of the shipped study `origin`. The study is the first path."""
    path = _path(name)
    if origin is None:
        texts, records = {ending: _from_template(ending, path.name) for ending in ("toml", "py")}, {}
    else:
        original = _shipped(origin)
        texts, records = {"toml": original.read_text("utf-8")}, shipped_with(original)
    files = {path.with_name(f"{path.name}.{ending}"): text.encode() for ending, text in texts.items()}
    copies = {path.parent / inside: data for inside, data in records.items()}
    _write(name, files, copies)
    return [*files, *(file for file in copies if file.suffix != ".txt")]  # a licence needs no mention


def new_optimizer(name: str) -> tuple[Path, str]:
    """Writes NAME.py, and returns its path and the name of its class."""
    path = _path(name)
    file = path.with_name(f"{path.name}.py")
    _write(name, {file: _from_template("optimizer", path.name).encode()}, {})
    return file, _class_name(path.name)


def _path(name: str) -> Path:
    path = Path(name.removesuffix(".toml").removesuffix(".py")).expanduser()
    if not re.fullmatch(r"\w[\w .-]*", path.name):
        raise InputError(f"'{name}' cannot name a study. Use letters, digits, spaces, - and _.")
    return path


def _write(name: str, files: dict[Path, bytes], copies: dict[Path, bytes]) -> None:
    """Overwrites nothing. One of the `copies` may be there already, if it is the same."""
    try:
        for file in files:
            if file.exists():
                raise InputError("exists already. Choose another name, or move it away.", str(file))
        for file, data in copies.items():
            if file.exists() and file.read_bytes() != data:
                raise InputError("exists already. Put the study in another folder, or move it away.", str(file))
        for file, data in (files | copies).items():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(data)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}. Choose another place.", name) from None


def _class_name(name: str) -> str:
    word = re.sub(r"[\W_]+", "", name.title())
    return word if word.isidentifier() and not keyword.iskeyword(word) else f"Model{word}"


def _from_template(kind: str, name: str) -> str:
    template = (resources.files("optq.study") / f"new.{kind}.template").read_text("utf-8")
    return Template(template).substitute(name=name, model=_class_name(name))


def _shipped(origin: str) -> Path:
    name = origin.replace("\\", "/").removeprefix("studies/").removesuffix(".toml")
    with at_key("--from"):
        return read_word(name, shipped())
