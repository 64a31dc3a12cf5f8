"""Stored results survive crashes, edits and each other, and do not depend on where the runs were done."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import DATA, written

import optq
from optq.study import resume as running
from optq.study.folder import Folder

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)

# Each evaluation waits a little, so that there is time to interrupt a run.
MODEL = """
import os, time
from helper import FACTOR

def queue(service_rate):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"mean": FACTOR / float(service_rate)}
"""
STUDY = """
model = "slow.py:queue"
[variables]
service_rate = { min = 0.5, max = 9 }
[cost]
total = "mean + service_rate"
[compare]
optimizers = ["pso", "de"]
runs = 12
evaluations = 150
seed = 4
"""


@pytest.fixture(autouse=True)
def study():
    written("FACTOR = 4\n", "in/helper.py")
    written(MODEL, "in/slow.py")
    return written(STUDY, "in/study.toml")


def run(out="out", **options):
    return optq.load_study("in/study.toml").run(out, **options)


def curves(results):
    return [(r.optimizer, r.run, r.steps, r.costs, r.variables) for r in results.comparison.runs]


@pytest.fixture
def computed(monkeypatch):
    """The runs that are really done from here on."""
    done, perform = [], running.perform

    def counting(*arguments):
        for entry, batch in perform(*arguments):
            done.extend((one.optimizer, one.run) for one in batch)
            yield entry, batch

    monkeypatch.setattr(running, "perform", counting)
    return done


def started(*words, pause="0.001", **options):
    # A suite that is started in the background ignores Ctrl-C, and its children would inherit that.
    heeding = "import signal, optq.cli; signal.signal(signal.SIGINT, signal.default_int_handler); optq.cli.main()"
    command = [sys.executable, "-c", heeding, "run", "in/study.toml", "--out", "out", *words]
    return subprocess.Popen(command, env=os.environ | {"PAUSE": pause}, **options)


def stored():
    return [one for path in Path("out/.optq/runs").glob("*/*.json") for one in json.loads(path.read_text())[1]]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_two_workers_give_the_same_curves():
    assert curves(run(None, workers=2)) == curves(run(None))


def test_a_markov_model_from_a_script_travels_to_workers():
    class Local(optq.MarkovModel):
        def start(self):
            return 0

        def transitions(self, n):
            yield 1 - n, 1 + n

        def rewards(self, n):
            return {"n": n}

    problem = optq.Problem(Local, {"x": (0, 1)}, lambda m: (m.n - m.x) ** 2)
    one, two = (optq.compare(problem, ["gwo"], runs=3, evaluations=90, workers=n).curves("gwo") for n in (1, 2))
    assert (one == two).all()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to a child")
@pytest.mark.parametrize(("how", "workers"), [(KILL, 1), (signal.SIGINT, 2)])
def test_an_interrupted_run_resumes(how, workers, computed):
    process = started("--workers", str(workers), stderr=subprocess.PIPE, text=True)
    wait_until(lambda: len(stored()) >= 14)
    process.send_signal(how)
    assert "Traceback" not in process.communicate()[1] and process.returncode
    kept = len(stored())
    resumed = curves(run())
    assert 0 < len(computed) == 24 - kept and resumed == curves(run(None))


def test_a_dask_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    from distributed import LocalCluster

    expected = curves(run(None))
    study = optq.load_study("in/study.toml")
    Path("in").rename("gone")  # so that the workers can have the model only if it travels
    monkeypatch.setenv("PAUSE", "0.001")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        monkeypatch.delenv("PAUSE")  # only the workers need it
        victims = [cluster.workers[0].pid]

        def progress(stage, done, total):
            if stage == "de" and done >= 2 and victims:
                os.kill(victims.pop(), KILL)

        found = study.run("out", scheduler=cluster.scheduler_address, progress=progress)
    assert not victims and curves(found) == expected


def test_a_full_disk_loses_no_finished_run(monkeypatch, computed):
    calls = iter(range(999))

    def full(_):
        if next(calls) >= 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(optq.OptqError, match=r"No space left.*run the same command"):
        patch.setattr(os, "fsync", full)
        run()
    computed.clear()
    assert len(stored()) == 15 and len(run().comparison.runs) == 24 and len(computed) == 9


def test_more_runs_compute_only_the_new_ones(computed):
    run(runs=2)
    computed.clear()
    more = curves(run(runs=3))
    assert computed == [("pso", 3), ("de", 3)] and more == curves(run(None, runs=3))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("study.toml", "mean +", "2 * mean +"), ("study.toml", "seed = 4", "seed = 5"), ("helper.py", "4", "9"),
     ("slow.py", "FACTOR /", "2 * FACTOR /")],
)  # fmt: skip
def test_an_edit_reuses_nothing_and_destroys_nothing(file, old, new, computed):
    before = run(runs=2)
    written(Path("in", file).read_text().replace(old, new), f"in/{file}")
    after = run(runs=2)
    (earlier,) = Path("out/earlier").iterdir()
    assert len(computed) == 8 and curves(optq.load_results(earlier)) == curves(before) != curves(after)
    assert (earlier / "study" / file).read_text() != Path("out/study", file).read_text() == Path("in", file).read_text()


def test_a_damaged_run_is_done_again(computed):
    before = curves(run(runs=2))
    path = next(Path("out/.optq/runs").glob("*/1-1.json"))
    path.write_text(path.read_text().replace('"costs": [', '"costs": [1'))
    with pytest.warns(optq.Notice, match="damaged"):
        assert curves(run(runs=2)) == before and len(computed) == 5


def test_other_files_are_left_alone():
    mine = written("mine", "out/summary.json")
    with pytest.raises(optq.InputError, match=r"summary\.json, which optq did not write"):
        run()
    assert mine.read_text() == "mine"
    mine = mine.rename("out/notes.txt")
    run(runs=2)
    written("edited", "out/runs.csv")
    run(runs=2)
    assert mine.read_text() == "mine" and next(Path("out/earlier").glob("*/runs.csv")).read_text() == "edited"


def test_two_runs_on_one_folder_take_turns():
    with Folder("out"):
        waiting = [started("--runs", "2", pause="0", stderr=subprocess.PIPE, text=True) for _ in range(2)]
        for process in waiting:
            assert any("waits for it" in line for line in iter(process.stderr.readline, ""))
        assert not stored()
    said = "".join(process.communicate()[1] for process in waiting)
    assert [process.returncode for process in waiting] == [0, 0] and said.count("4 of 4 runs are stored") == 1
    assert curves(optq.load_results("out")) == curves(run(None, runs=2))


def test_a_report_is_redrawn_without_the_model(command):
    run(runs=2)
    Path("in").rename("gone")
    Path("out/study/slow.py").unlink()
    assert command("report", "out").status == 0 and "Choose service rate = 2," in Path("out/report.html").read_text()


@pytest.mark.parametrize(("text", "said"), [('{"format": 99}', "Upgrade optq"), ('{"format": 1', "is damaged")])
def test_results_that_cannot_be_read(text, said):
    written(text, "out/results.json")
    with pytest.raises(optq.InputError, match=said):
        optq.load_results("out")


def test_format_1_opens_whole():
    """The stored sample has every kind of section. It must never be written again."""
    results = optq.load_results(DATA / "format-1")
    assert json.loads(results.files()["results.json"]) == json.loads((DATA / "format-1/results.json").read_text())
    assert optq.write_report(results, "out").exists()
    again = optq.load_study(written(results.record.files["sample.toml"])).problem
    assert again.solve(results.best.variables).cost == pytest.approx(results.best.cost, rel=1e-9)


@pytest.mark.parametrize(
    ("sample", "said"),
    [
        ("policy", "The best constant design has a cost of 944.8"),
        ("fit", "Nominal and robust designs"),
        ("clocks", "Solved exactly, one clock at a time"),
    ],
)
def test_a_policy_a_fit_and_clocks_in_format_1_open_whole(sample, said):
    """These samples must never be written again either."""
    folder = shutil.copytree(DATA / f"format-1-{sample}", Path("sample"))
    results = optq.load_results(folder)
    assert json.loads(results.files()["results.json"]) == json.loads((folder / "results.json").read_text())
    assert said in str(results) and said in optq.write_report(results, "out").read_text("utf-8")

    for name, text in results.record.files.items():
        written(text, folder / name)
    again = optq.load_study(folder / f"{sample}.toml").problem
    assert optq.minimize(again).cost == pytest.approx(results.best.cost, rel=1e-9)


def test_a_worker_that_computes_other_costs_is_not_believed():
    written(f"import os\nFACTOR = 4 if os.getpid() == {os.getpid()} else 1\n", "in/helper.py")
    with pytest.raises(optq.OptqError, match="same data files"):
        run(workers=2)
    assert not stored()
