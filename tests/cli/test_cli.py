"""The commands, their JSON and their exit status."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import SHOP, STUDIES, written
from typesetting import pdflatex

import optq
from optq import catalogue
from optq.models.retrial_maintenance import RetrialMaintenance
from optq.models.spares_feedback import SparesFeedback
from optq.study.study import shipped


def as_json(command, *words):
    done = command(*words, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out, parse_constant=pytest.fail)


def test_solve(command):
    found = as_json(command, "solve", written(SHOP), "--set", "machines=5", "--set", "service_rate=3", "--at", "2")
    expected = SparesFeedback(machines=5, failure_rate=0.5, service_rate=3).solve(at=2)
    assert found["measures"] == pytest.approx(expected)
    assert found["terms"] == pytest.approx({"waiting": 50.5 * expected["mean_failed"], "service": 17})
    assert found["cost"] == sum(found["terms"].values())


def test_solve_a_bare_model(command):
    settings = ["service={dist='erlang', k=2, mean=0.1}", "repair.rate=5", "interrupted=orbit", "breakdown_rate=0"]
    found = as_json(command, "solve", "retrial_maintenance", *(word for text in settings for word in ("--set", text)))
    service, repair = {"dist": "erlang", "k": 2, "mean": 0.1}, {"dist": "exponential", "rate": 5}
    expected = RetrialMaintenance(service=service, repair=repair, interrupted="orbit", breakdown_rate=0).solve()
    assert found["measures"] == expected | {"mttf": "Infinity"}


def test_optimize(command):
    words = ["--optimizer", "GWO", "--evaluations", "900", "--seed", "3", "--option", "population=9"]
    found = as_json(command, "optimize", STUDIES / "hybrid_vacation.toml", *words)
    assert found.keys() >= {"variables", "cost", "terms", "measures", "feasible", "evaluations", "at_bounds"}
    assert (found["cost"], found["evaluations"]) == (pytest.approx(183.864473, abs=1e-3), 900)


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("solve retrial_maintenance --set arrival_rate=9", 3, "and must be below 1"),
        ("optimize spares_feedback --set spares=0 --set repairers=1", 3, "violates 'full_line'"),
        ("optimize nowhere.toml", 2, "no such file"),
        ("solve studies", 2, "no such file"),
        ("solve study.toml --set machine=3", 2, "Did you mean 'machines'"),
        ("solve study.toml --set machines", 2, "name=value"),
        ("solve study.toml --set machines=2 --set machines=3", 2, "twice"),
        ("solve study.toml --set failure_rate=0,5", 2, "decimal point"),
        ("solve study.toml --set failure_rate=-1", 2, "failure_rate: is -1"),
        ("solve study.toml --at -1", 2, "at least 0"),
        ("solve study.toml --at nan", 2, "finite"),
        ("solve papers/../nothing", 2, "no such file"),
        ("solve pso_vs_gwo", 2, "--set service_rate="),
        ("optimize study.toml --optimizer tpee", 2, "Did you mean 'tpe'"),
        ("optimize study.toml --evaluations 0", 2, "at least 1"),
        ("optimize study.toml --seed -1", 2, "a seed must be"),
        ("run study.toml --workers 0", 2, "workers"),
        ("run study.toml --out study.toml", 2, "cannot hold results"),
        ("run study.toml --scheduler http://127.0.0.1:1", 2, "tcp:// address"),
        ("optimizers pso:fast", 2, "no variants"),
        ("report nowhere", 2, "cannot be read"),
        ("models hybrid", 2, "hybrid_vacation"),
        ("new study", 2, "exists already"),
        ("new other --from hybrid_vaction", 2, "Did you mean 'hybrid_vacation'"),
        ("diagram retrial_maintenance", 2, "no states to draw"),
    ],
)
def test_failures(command, words, status, said):
    written(SHOP)
    done = command(*words.split())
    assert (done.status, done.out) == (status, "") and said in done.err, done.err


def test_a_new_study_runs_at_once(command):
    assert command("new", "my shop").status == 0
    done = command("run", "my shop.toml")
    assert done.status == 0 and "Choose repairers = " in done.out and Path("results/my shop/report.html").exists()
    assert as_json(command, "verify", "my shop.toml", "--effort", "0.05")["agrees"]
    assert command("diagram", "my shop.py:MyShop").status == 0 and Path("diagram.png").stat().st_size > 5000
    assert command("new", "copy", "--from", "spares_feedback").status == 0
    assert as_json(command, "optimize", "copy.toml")["variables"]["spares"] == 11


def test_a_disagreement_exits_with_1(command):
    written(
        "import optq\nclass Wrong(optq.Model):\n    def measures(self): return {'x': 1.05}\n"
        "    def simulate(self, rng, events): return {'x': (rng.exponential(size=9999).sum(), 9999)}\n",
        "wrong.py",
    )
    done = command("verify", "wrong.py:Wrong")
    assert done.status == 1 and "DISAGREES" in done.out


@pytest.mark.parametrize(
    ("text", "said"),
    [("def f(:\n", "SyntaxError"), ("x = 1\nimport nothing_here\n", "shop.py, line 2"), ("class Shap: pass", "'Shap'")],
)
def test_a_broken_model_file(command, text, said):
    written(text, "shop.py")
    done = command("solve", "shop.py:Shop")
    assert done.status == 2 and said in done.err, done.err


@pytest.mark.parametrize("group", ["models", "optimizers"])
def test_listings(command, group):
    assert [row["name"] for row in as_json(command, group)] == list(catalogue.entries(group))
    for name in catalogue.entries(group):
        done = command(group, name)
        others = {"call_centre": "p_wait", "inspection": "failure_frequency", "block_replacement": "failure_frequency"}
        measure = (others | {"network": "throughput"}).get(name, "availability")
        assert done.status == 0 and len(done.out) > 20 and (group == "optimizers" or measure in done.out)


def test_an_entry_point_adds_an_optimizer():
    written("class Middle:\n    def search(self, objective): objective([0.5])\n", "plug.py")
    written("Metadata-Version: 2.1\nName: plug\nVersion: 1\n", "plug-1.dist-info/METADATA")
    written("[optq.optimizers]\nmiddle = plug:Middle\n", "plug-1.dist-info/entry_points.txt")
    words = ["-m", "optq", "optimize", written(SHOP), "--optimizer", "middle", "--json"]
    assert json.loads(subprocess.check_output([sys.executable, *words]))["variables"] == {"service_rate": 20.5}


def test_help_loads_nothing_heavy():
    script = "import sys, optq.cli; print({'numpy', 'scipy', 'numba', 'pydantic', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


# The roster and the simulated line take about a minute each, and so run in benchmarks/schedules.py and simulation.py.
@pytest.mark.parametrize("study", [name for name in shipped() if name not in ("half_hourly_agents", "network")])
def test_every_shipped_study_runs_and_reads_back(command, study, monkeypatch):
    monkeypatch.setattr("optq.report.style.DPI", 50)  # quicker
    summary = as_json(command, "run", shipped()[study], "--out", "out", "--runs", "2", "--evaluations", "60")
    assert summary == json.loads(Path("out/summary.json").read_text())
    results = optq.load_results("out")
    assert results.summary() == summary and results.files()["results.json"] == Path("out/results.json").read_bytes()
    assert len(list(Path("out/figures").glob("*.pdf"))) == len(list(Path("out/figures").glob("*.png"))) > 0
    assert len(list(Path("out/tables").glob("*.tex"))) == len(list(Path("out/tables").glob("*.csv"))) > 0
    with open("out/runs.csv") as runs, open("out/convergence.csv") as curves:
        finals = {(row["optimizer"], row["run"]): row["cost"] for row in csv.DictReader(runs)}
        assert finals == {(row["optimizer"], row["run"]): row["best_cost"] for row in csv.DictReader(curves)}
    assert len(finals) == 2 * len(summary["optimizers"])
    assert "Overfull" not in pdflatex(Path("out/numerical_section.tex"))


def test_the_scripted_study():
    printed = subprocess.check_output([sys.executable, STUDIES / "spares_by_script.py"], text=True)
    assert printed.startswith("Choose spares = 9 and")


def test_a_model_that_prints_leaves_the_json_whole(command):
    written("def loud(x=1):\n    print('debug')\n    return {'y': x}\n", "loud.py")
    assert as_json(command, "solve", "loud.py:loud")["measures"] == {"y": 1}


def test_a_design_can_be_set_beside_a_sweep_that_optimizes(command):
    written("def queue(x, w=4):\n    return {'y': w / x + x}\n", "m.py")
    sweep = "[sweeps.w]\nvary = { w = [1, 9] }\noptimize = true\n"
    study = written(
        f"model = 'm.py:queue'\n[variables]\nx = {{ min = 1, max = 9 }}\n[cost]\ny = 'y'\n{sweep}", "s.toml"
    )
    assert as_json(command, "solve", study, "--set", "x=2")["cost"] == 4
