"""The examples in the README and the docs run, and print what the pages say."""

import doctest
import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from support import ROOT

import optq
from optq import catalogue
from optq.study.study import shipped

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def shows(expected, printed):
    parts = re.split("…\n?", expected.strip())
    return re.fullmatch(".*?".join(map(re.escape, parts)), printed.strip(), re.S)


@each_page
def test_examples(page, command, monkeypatch):
    monkeypatch.syspath_prepend(".")
    names = {"__name__": __name__}
    for language, text in re.findall(r"^```(.*)\n((?s:.*?))^```", page.read_text("utf-8"), re.M):
        if file := re.match(r"# (\w+\.(?:py|toml))", text):
            with open(file[1], "a", encoding="utf-8") as saved:
                saved.write(text + "\n")
        elif language == "console":
            for line, expected in re.findall(r"^\$ optq (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
                done = command(*shlex.split(line))
                errors = "".join(re.findall(r"^error: .*\n", done.err, re.M))
                assert shows(expected, done.out + errors), f"optq {line}\n{done.out}{done.err}"
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
            names = example.globs
        elif language == "python":
            exec(text, names)
        elif language == "toml":
            assert tomllib.loads(text)
        else:
            assert language in ("sh", "text", "python untested")
    if mill := sys.modules.pop("mill", None):
        built, catalogued = mill.Mill().solve(), catalogue.model_class("wear_maintenance")().solve()
        assert built == pytest.approx({name: catalogued[name] for name in built}, rel=1e-12)


@each_page
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path
        assert target.exists() and (
            not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text("utf-8").lower()
        )


@pytest.mark.parametrize("name", catalogue.entries("models"))
def test_a_model_page_names_every_parameter(name):
    text = Path(ROOT, "docs/models", f"{name}.md").read_text("utf-8")
    assert name in shipped() and [p for p in catalogue.model_class(name).fields() if f"`{p}`" not in text] == []


def test_every_public_name_is_documented():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in optq.__all__ if not re.search(rf"[`.]{name}\b", text)] == []
