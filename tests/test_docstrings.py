"""`help()` is enough for each public function and class: it documents every argument, and its example runs."""

import doctest
import inspect
import re

import pytest

import optq
from optq.records.query import Query
from optq.study.study import Study

EXPORTED = {name: getattr(optq, name) for name in optq.__all__}
PUBLIC = {name: thing for name, thing in EXPORTED.items() if inspect.isclass(thing) or inspect.isfunction(thing)}
PUBLIC |= {"Model.solve": optq.Model.solve, "Study.run": Study.run, "Time.of": optq.Time.of}


def arguments(thing):
    """A class that has no constructor of its own has none. `Model.__new__` only passes on a subclass's."""
    if inspect.isclass(thing) and not inspect.isfunction(thing.__init__) and not issubclass(thing, tuple):
        return set()
    return set(inspect.signature(thing).parameters) - {"self"}


def documented(thing):
    """The names that begin an entry of the section "Args:", as in `seed: …` and `start, end: …`."""
    section = re.search(r"^Args:\n((?: .*\n?)+)", inspect.getdoc(thing), re.M)
    entries = re.findall(r"^ +\**(\w+(?:, \w+)*): \S", section[1], re.M) if section else []
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_arguments_are_those_documented(name):
    keys = set(Query.fields()) if name == "fit" else set()
    assert documented(PUBLIC[name]) == arguments(PUBLIC[name]) | keys


@pytest.mark.filterwarnings("ignore::optq.Notice")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    names = {"optq": optq, "__name__": __name__}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed
