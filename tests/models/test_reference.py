"""The catalogue against explicit chains and against the tables of the papers."""

import csv
import json
import math

import pytest
from support import DATA, exponential

import optq
from optq.catalogue import model_class
from optq.models.retrial_maintenance import RetrialMaintenance
from optq.models.retrial_phase_repair import RetrialPhaseRepair

CASES = json.loads((DATA / "measures.json").read_text())


def rows(name):
    with open(DATA / name) as file:
        return [{k: v if k == "measure" else float(v) for k, v in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_measures(case):
    model = model_class(case["model"])(**case["parameters"])
    found = model.solve()
    assert {name: found[name] for name in case["steady"]} == pytest.approx(case["steady"], rel=1e-9, abs=1e-12)
    tolerance = {"abs": 1e-6} if case["model"].startswith("retrial") else {"rel": 1e-9, "abs": 1e-12}
    for time, expected in case.get("at", {}).items():
        found = model.solve(at=float(time))
        assert {name: found[name] for name in expected} == pytest.approx(expected, **tolerance)


def test_singh_tables():
    table = rows("singh-2018.csv")
    assert len(table) == 264
    for row in table:
        rate = row["arrival_rate"]
        model = RetrialPhaseRepair(
            arrival_rate=rate,
            busy_arrival_rate=2 * rate,
            setup_arrival_rate=1.7 * rate,
            repair_arrival_rates=[1.4 * rate] * 2,
            breakdown_rate=row["breakdown_rate"],
            service={"dist": "erlang", "k": 4, "rate": row["service_rate"]},
            setup=exponential(12),
            repair_phases=[exponential(row["repair_rate_1"]), exponential(row["repair_rate_2"])],
        )
        assert model.solve(measures=row["measure"])[row["measure"]] == pytest.approx(row["printed"], abs=6e-5), row


def rathinasamy(row, retrial_rate, service_rate):
    return RetrialMaintenance(
        arrival_rate=row["arrival_rate"],
        maintenance_rate=row["maintenance_rate"],
        retrial=exponential(retrial_rate),
        service=exponential(service_rate),
        repair=exponential(row["repair_rate"]),
    )


def test_rathinasamy_tables():
    for row in rows("rathinasamy-2023.csv"):
        found = rathinasamy(row, 1000, row["service_rate"]).solve()
        assert found[row["measure"]] == pytest.approx(row["printed"], abs=6e-5), row


@pytest.mark.parametrize(
    ("study", "printed"), [("singh_2018", "singh-2018.csv"), ("rathinasamy_2023", "rathinasamy-2023.csv")]
)
def test_a_paper_study_gives_the_printed_tables(study, printed):
    sweeps = optq.load_study(f"papers/{study}").run().sweeps
    for row in rows(printed):
        sweep, row = sweeps[f"table_{row['table']:g}"], {**row, "first_repair_rate": row.get("repair_rate_1")}
        place = tuple(values.index(row[name]) for name, values in sweep.axes.items())
        assert sweep[row["measure"]][place] == pytest.approx(row["printed"], abs=6e-5), row


def test_rathinasamy_stated_inputs_are_unstable():
    for row in rows("rathinasamy-2023.csv"):
        for retrial_rate, service_rate in [(1, 2)] if row["table"] == 1 else [(rate, 1) for rate in (2, 3, 4, 5)]:
            with pytest.raises(optq.UnstableError, match=r"is \d.*, and must be below 1"):
                rathinasamy(row, retrial_rate, service_rate).solve()


@pytest.mark.parametrize("model", [RetrialMaintenance, RetrialPhaseRepair])
def test_a_server_that_cannot_break_down_lasts_for_ever(model):
    assert model(breakdown_rate=0).solve()["mttf"] == math.inf
    assert model(breakdown_rate=0).solve(at=1e3)["reliability"] == 1
