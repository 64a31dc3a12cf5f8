"""Imports run one way down the layers and never in a circle, and the public names exist."""

import ast
import graphlib
import importlib
import itertools
import re

import pytest
from support import ROOT

import optq
from optq.moved import MOVED, RENAMED

LAYERS = [
    "__main__", "cli", "report", "study", "analysis", "optimizers", "policy", "proof", "problem", "records",
    "catalogue", "replications", "results", "markov", "transforms", "times", "model", "stability", "solved", "measures",
    "waits", "propagation", "sampling", "answer", "refinement", "sharing", "workers", "source", "constructors",
    "parameters", "values", "tracing", "statistics", "table", "tokens", "encoding", "progress", "errors", "limits",
    "splitmix", "moved",
]  # fmt: skip
SOURCES = sorted([*(ROOT / "optq").rglob("*.py"), *(ROOT / "models").glob("*.py")])


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_each_layer_imports_only_those_below_it():
    paths = [path for path in (ROOT / "optq").rglob("*.py") if path != ROOT / "optq/__init__.py"]
    assert len(paths) > 50
    for path in paths:
        layer = LAYERS.index(path.relative_to(ROOT / "optq").parts[0].removesuffix(".py"))
        for package, *parts in imported(path):
            if package == "optq" and parts:
                assert parts[0] in LAYERS[layer:], f"{path} imports {parts}"


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda path: path.stem)
def test_the_catalogue_uses_only_public_names(path):
    from optq import transforms

    for package, *parts in imported(path):
        if package == "optq" and parts and parts[0] != "models":
            assert parts[-1] in (transforms.__all__ if parts[0] == "transforms" else optq.__all__)


def test_the_public_names():
    assert sorted(" ".join(optq._HOMES.values()).split()) == sorted(optq.__all__)
    assert all(getattr(optq, name) for name in optq.__all__)


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "optq" else ("optq", *parts)).removesuffix(".__init__")


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count, and so do those for type checking. `optq` itself only lists names."""
    paths = {module_name(path): path for path in SOURCES if module_name(path) != "optq"}
    needs = {}
    for name, path in paths.items():
        # `from a.b import c` needs the module a.b.c if there is one, and otherwise a.b.
        wanted = (next((m for m in (".".join(p), ".".join(p[:-1])) if m in paths), None) for p in imported(path))
        needs[name] = set(wanted) - {None, name}
    assert sum(map(len, needs.values())) > 500
    graphlib.TopologicalSorter(needs).prepare()


INTROSPECTION = re.compile(
    r"dis|opcode|mock|_getframe|currentframe|settrace|setprofile|getclosurevars|cell_contents|tb_frame|gi_frame"
    r"|__(code|closure|globals|builtins)__|f_(back|code|globals|locals|lasti)|co_(code|consts|names)"
)


def introspection_in(path):
    attributes = [node.attr for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Attribute)]
    return [name for name in [*attributes, *itertools.chain(*imported(path))] if INTROSPECTION.fullmatch(name)]


def test_frames_bytecode_and_the_globals_of_functions_are_touched_in_one_folder():
    folders = {path.parent for path in SOURCES if introspection_in(path)}
    assert folders == {ROOT / "optq/tracing/introspection"}


def test_every_module_says_its_job():
    assert [str(path) for path in SOURCES if not ast.get_docstring(ast.parse(path.read_text("utf-8")))] == []


@pytest.mark.parametrize("earlier", MOVED)
def test_an_earlier_import_path_still_works(earlier):
    assert importlib.import_module(earlier) is importlib.import_module(MOVED[earlier])


@pytest.mark.parametrize("path", RENAMED)
def test_an_earlier_name_still_works(path):
    module = importlib.import_module(path)
    assert all(getattr(module, earlier) is getattr(module, present) for earlier, present in RENAMED[path].items())


def test_the_earlier_members_of_a_problem_still_answer():
    problem = optq.Problem(lambda: {}, {"x": (0, 2)}, "x")
    assert problem.with_sections(cost={"twice": "2 * x"})([1]) == 2 and problem.sections["cost"] == {"cost": "x"}
    assert "with_sections" not in dir(problem)
