"""Starts a new study."""

import keyword
import re
from importlib import resources
from pathlib import Path
from string import Template

from optq.errors import InputError, at_key
from optq.parameters import read_word
from optq.study.study import shipped


def new_study(name: str, origin: str | None = None) -> list[Path]:
    """Writes NAME.toml and its model NAME.py, or a copy of the shipped study `origin`. The study is the first path."""
    path = Path(name.removesuffix(".toml").removesuffix(".py"))
    if not re.fullmatch(r"\w[\w .-]*", path.name):
        raise InputError(f"'{name}' cannot name a study. Use letters, digits, spaces, - and _.")
    if origin is None:
        title = re.sub(r"[\W_]+", "", path.name.title())
        title = title if title.isidentifier() and not keyword.iskeyword(title) else f"Model{title}"
        templates = {
            kind: (resources.files("optq.study") / f"new.{kind}.template").read_text("utf-8") for kind in ("toml", "py")
        }
        texts = {kind: Template(text).substitute(name=path.name, model=title) for kind, text in templates.items()}
    else:
        with at_key("--from"):
            texts = {
                "toml": read_word(origin.removeprefix("studies/").removesuffix(".toml"), shipped()).read_text("utf-8")
            }
    files = {path.with_name(f"{path.name}.{kind}"): text for kind, text in texts.items()}
    try:
        if taken := [file for file in files if file.exists()]:
            raise InputError("exists already. Choose another name, or move it away.", str(taken[0]))
        path.parent.mkdir(parents=True, exist_ok=True)
        for file, text in files.items():
            file.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}. Choose another place.", name) from None
    return list(files)
