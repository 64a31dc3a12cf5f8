"""A study that names its records: where they are found, what is stored, and when stored runs go stale."""

import json
import pickle
import random
import shutil
from pathlib import Path

import pytest
from support import ROOT

import optq
from optq.studies.records import generate

STUDY = """
model = "age_replacement"
[parameters]
life = { records = "RECORDS", time = "age", where = { site = "north" }, dist = "weibull" }
[variables]
age = { min = 1, max = 100 }
[cost]
total = "5 * failure_frequency + planned_frequency"
"""
COMPARE = '[compare]\noptimizers = ["pso"]\nruns = 2\nevaluations = 60\n'
NORTH, SOUTH = [31, 45, 52, 58, 64, 77], [10, 14, 15, 21]
LOG = "site,age\n" + "".join(f"north,{age}\n" for age in NORTH) + "".join(f"south,{age}\n" for age in SOUTH)


def study_in(folder, more="", records="log.csv"):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, records).write_text(LOG)
    Path(folder, "study.toml").write_text(STUDY.replace("RECORDS", records) + more)
    return f"{folder}/study.toml"


def life_of(problem):
    return problem.model_at({"age": 1}).life


def test_the_transformers_go_from_records_to_an_age_with_its_interval(command):
    assert len((ROOT / "studies/age_replacement.toml").read_text().splitlines()) < 15
    found = json.loads(command("optimize", "age_replacement", "--json").out)
    assert found["variables"]["age"] == pytest.approx(42.21552, rel=1e-5)
    assert found["cost"] == pytest.approx(0.033673152, rel=1e-7)
    low, high = found["uncertainty"]["variables"]["age"]
    assert 40 < low < 42 and 43 < high < 45


def test_the_report_and_the_stored_results(command):
    done = command("run", study_in("plant", "[uncertainty]\ndraws = 20\n"), "--out", "out")
    assert "the best value of age is from" in done.out and "With only 6 failures" in done.err
    summary = json.loads(Path("out/summary.json").read_text())
    assert {"variables", "cost", "regret", "robust"} <= summary["uncertainty"].keys()
    assert summary["fits"]["life"]["count"] == 6
    assert all(Path(f"out/figures/{name}.png").exists() for name in ("uncertainty", "life_probability_plot"))
    assert "The fit of life" in Path("out/report.html").read_text("utf-8")
    shutil.rmtree("plant")
    stored = optq.load_results("out")
    assert stored.summary() == summary and stored.uncertainty.headline() in done.out
    assert stored.fits["life"].as_time() == optq.fit(NORTH, dist="weibull").as_time()


@pytest.mark.parametrize("records", ["log.csv", "../elsewhere.csv"])
def test_the_stored_study_runs_on_its_own_copy_of_the_records(records):
    study = optq.load_study(study_in("plant", records=records))
    study.run("out")
    Path("plant", records).unlink()
    assert life_of(optq.load_study("out/study/study.toml").problem) == life_of(study.problem)


def test_any_change_in_the_records_makes_stored_runs_stale(recwarn):
    def reuses_runs():
        recwarn.clear()
        optq.load_study("plant/study.toml").run("out")
        return any("stored already" in str(warning.message) for warning in recwarn)

    study_in("plant", COMPARE)
    assert [reuses_runs(), reuses_runs()] == [False, True]
    Path("plant/log.csv").write_text(LOG + "south,9\n")  # which leaves the fit as it was
    assert not reuses_runs()
    assert [path.read_text() for path in Path("out/earlier").rglob("log.csv")] == [LOG]


def test_what_goes_to_a_worker_has_the_fit_without_the_file():
    problem = optq.load_study(study_in("plant")).problem
    shutil.rmtree("plant")
    sent = pickle.dumps(problem)
    assert b"south,14" not in sent and pickle.loads(sent)([40]) == problem([40])


def test_settings_and_scenarios_fit_again():
    path = study_in("plant", '[scenarios.south]\nlife.where.site = "south"\n')
    study = optq.load_study(path, {"life.dist": "exponential"})
    assert life_of(study.problem).mean == pytest.approx(sum(NORTH) / 6)
    assert life_of(study.scenarios["south"]).mean == pytest.approx(sum(SOUTH) / 4)
    assert list(study.run().fits) == ["life", "south: life"]
    other = optq.load_study(study_in("plant", '[scenarios.gamma]\nlife.dist = "gamma"\n')).scenarios["gamma"]
    assert life_of(other).dist == "gamma" and life_of(other).mean == pytest.approx(sum(NORTH) / 6)
    Path("here.csv").write_text("age\n3\n5\n")
    typed = optq.load_study(study_in("plant"), {"life": {"records": "here.csv", "dist": "exponential"}})
    assert life_of(typed.problem).mean == pytest.approx(4)
    assert life_of(optq.load_study(path, {"life.mean": 7}).problem).mean == pytest.approx(7)


def test_a_sweep_over_a_key_of_the_fit_is_sent_to_scenarios():
    with pytest.raises(optq.InputError, match="Make each a scenario"):
        optq.load_study(study_in("plant", '[sweeps.family]\nvary = { "life.dist" = ["weibull", "gamma"] }\n'))


def test_records_as_a_constant_and_among_choices():
    Path("log.csv").write_text(LOG)
    lives = [
        {"records": "log.csv", "time": "age", "where": {"site": site}, "dist": "gamma"} for site in ("south", "north")
    ]
    problem = optq.Problem(
        "age_replacement", {"life": {"choices": lives}}, "south.mean * failure_frequency", constants={"south": lives[0]}
    )
    assert optq.minimize(problem).cost == pytest.approx(15 / 54.5)
    assert optq.uncertainty(problem, draws=20).held == ["life.choices.1", "life.choices.2"]


def test_a_fault_in_the_records_names_both_files(command):
    path = study_in("plant")
    Path("plant/log.csv").write_text(LOG.replace("45", "4S"))
    done = command("optimize", path)
    assert done.status == 2 and "study.toml, line 4: parameters.life: log.csv, line 3: 'age' is '4S'" in done.err


def test_a_new_study_brings_its_records_and_their_notice(command):
    assert not command("new", "mine/plant", "--from", "age_replacement").status
    assert Path("mine/records/NOTICE.txt").exists() and optq.load_study("mine/plant").records


@pytest.mark.parametrize("write", [generate.pump_log, generate.work_orders, generate.calls])
def test_the_shipped_records_are_the_generated_ones(write):
    assert list(write(random.Random(1))) == (ROOT / f"studies/records/{write.__name__}.csv").read_text().splitlines()
