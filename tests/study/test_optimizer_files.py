"""An optimizer that is named as file.py:Class."""

import pytest

import optq
from optq.study.scaffold import new_optimizer

DARTS = """
from sizes import THROWS

class Darts:
    def search(self, objective):
        objective(objective.rng.random((THROWS, objective.dimension)))
"""
STUDY = """
model = "model.py:queue"
[variables]
rate = { min = 1, max = 4 }
[cost]
all = "wait + rate"
[compare]
optimizers = [%s]
runs = 2
evaluations = 20
"""


def study_in(folder, optimizers='"own/mine.py:Darts"'):
    (folder / "own").mkdir()
    (folder / "own/mine.py").write_text(DARTS)
    (folder / "own/sizes.py").write_text("THROWS = 5")
    (folder / "model.py").write_text("def queue(rate):\n    return {'wait': 4 / rate}")
    (folder / "study.toml").write_text(STUDY % optimizers)
    return folder / "study.toml"


def spent(results):
    return [run.evaluations for run in results.comparison.runs]


def test_it_is_copied_and_a_change_in_what_it_imports_makes_its_runs_stale(tmp_path):
    path, out = study_in(tmp_path), tmp_path / "out"
    assert spent(optq.load_study(path).run(out)) == [5, 5]
    with pytest.warns(optq.Notice, match="2 of 2 runs are stored"):
        optq.load_study(path).run(out)
    (tmp_path / "own/sizes.py").write_text("THROWS = 7")
    assert spent(optq.load_study(path).run(out)) == [7, 7]
    assert spent(optq.load_study(out / "study/study.toml").run()) == [7, 7]


def test_a_comparison_across_studies_keeps_a_copy(tmp_path, command, monkeypatch):
    monkeypatch.chdir(study_in(tmp_path, '"pso"').parent)
    command("compare", "study.toml", "--optimizer", "own/mine.py:Darts", "--runs", "2", "--out", "out")
    assert (tmp_path / "out/study/own/mine.py").read_text() == DARTS


def test_workers_get_the_text_that_was_loaded(tmp_path):
    study = optq.load_study(study_in(tmp_path))
    (tmp_path / "own/sizes.py").unlink()
    assert spent(study.run(workers=2)) == [5, 5]


@pytest.mark.parametrize(
    "name, message",
    [
        ("own/mine.py", "as in .mine.py:MyPso"),
        ("mine.py:Darts", "no file .* from the study file's folder"),
        ("own/mine.py:Dart", "Did you mean 'Darts'"),
        ("own/mine.py:THROWS", "is not an optimizer"),
    ],
)
def test_mistakes_have_their_line(tmp_path, name, message):
    with pytest.raises(optq.InputError, match=f"line 8: compare.optimizers.1: .*{message}"):
        optq.load_study(study_in(tmp_path, f'"{name}"'))


def test_the_starting_optimizer_conforms_and_two_versions_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    new_optimizer("my_pso")
    new_optimizer("old/my_pso")
    optq.check_optimizer("my_pso.py:MyPso")
    names = ["my_pso.py:MyPso", "old/my_pso.py:MyPso"]
    problem = optq.Problem.from_function(lambda x: x @ x, [(-1, 2)])
    assert list(optq.compare(problem, names, runs=2, evaluations=60).optimizers) == names
