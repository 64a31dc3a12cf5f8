"""Runs each kind of model with each kind of analysis, and expects what the table in docs/combinations.md says.

A new kind needs a column there and an entry in KINDS. A new analysis needs a row, and a function with `@row`.
"""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import minimize_scalar
from support import ROOT, written

import optq
from combinations import dense, kinds
from optq.cli.solve import solve

ARRIVAL, SPEED, TIME = 0.5, 3.0, 2
SPEEDS = (2.5, 8.0)
HOLDING = 40
ARRIVALS = (0.4, 0.6)
CHOICES = [3, 8]
COST = f"{HOLDING} * mean + speed"
EXACT, ESTIMATED = 1e-8, 1e-3  # relative errors
TOLERANCES = {"yes": EXACT, "≈": ESTIMATED}
PAGE = (ROOT / "docs/combinations.md").read_text("utf-8")


@dataclass
class Kind:
    """A model, its twin in dense.py, and some words that its plan must have."""

    model: Callable
    moves: Callable
    route: str
    chain: type = dense.Chain

    @property
    def scheduled(self):
        return {"shift": {"schedule": [1, 2], "period": 3}} if self.model is kinds.Scheduled else {}

    def twin(self, speed=SPEED, arrival=ARRIVAL):
        return self.chain(self.moves, arrival, speed)

    def cost(self, speed, arrival=ARRIVAL):
        return HOLDING * self.twin(speed, arrival).mean() + speed

    def least_cost(self, arrival=ARRIVAL):
        return minimize_scalar(self.cost, bounds=SPEEDS, args=(arrival,), options={"xatol": 1e-6}).fun

    def problem(self, speed=SPEEDS):
        return optq.Problem(self.model, {"speed": speed}, COST, parameters={"arrival": ARRIVAL, **self.scheduled})

    def design(self):
        return self.problem().model_at({"speed": SPEED})

    def study(self):
        return written(
            f"model = '{Path(kinds.__file__).as_posix()}:{self.model.__name__}'\n"
            f"variables.speed = {{ min = {SPEEDS[0]}, max = {SPEEDS[1]}, current = {SPEED} }}\n"
            f"cost.total = '{COST}'\n"
            + ("parameters.shift = { schedule = [1, 2], period = 3 }" if self.scheduled else "")
        )

    @cached_property
    def best(self):
        return optq.minimize(self.problem(), prove=True)


KINDS = {
    "formula": Kind(kinds.formula, dense.single(), "own formulas"),
    "finite": Kind(kinds.Finite, dense.single(kinds.ROOM), "finite chain with 3 states"),
    "discrete": Kind(kinds.Discrete, dense.single(kinds.ROOM), "finite chain with 3 states", dense.Slotted),
    "QBD": Kind(kinds.Repeating, dense.single(), "QBD with 1 phase"),
    "changing": Kind(kinds.Changing, dense.single(servers=dense.TOP), "truncation"),
    "batches": Kind(kinds.Batches, dense.batches, "QBD"),
    "network": Kind(kinds.Tandem, dense.tandem, "truncation"),
    "phase-type": Kind(kinds.PhaseType, dense.erlang(kinds.ROOM), "phase-type expansion"),
    "general": Kind(kinds.General, dense.erlang(kinds.ROOM), "embedded chain"),
    "general, unbounded": Kind(kinds.GeneralUnbounded, dense.erlang(), "uniformized MRGP"),
    "overlapping": Kind(kinds.Overlapping, dense.erlang(kinds.ROOM, arrival_stages=2), "Coxian fit"),
    "schedule": Kind(kinds.Scheduled, dense.single(), "2 slots"),
}
ANALYSES = {}


def row(name):
    """The function checks an answer to the relative `tolerance`, or lets optq's refusal through."""
    return lambda check: ANALYSES.setdefault(name, check)


def check_measure(kind, name, expected, tolerance, **when):
    found = kind.design().solve(measures=[name], **when)
    error = found.errors[name]
    assert (error > 0) == (tolerance == ESTIMATED) and error <= tolerance * found[name]
    assert found[name] == pytest.approx(expected, rel=EXACT, abs=error)


@row("steady state")
def steady_state(kind, tolerance):
    check_measure(kind, "mean", kind.twin().mean(), tolerance)


@row("at a time")
def at_a_time(kind, tolerance):
    check_measure(kind, "mean", kind.twin().mean_at(TIME), tolerance, at=TIME)


@row("over a period")
def over_a_period(kind, tolerance):
    check_measure(kind, "mean", kind.twin().mean_over(TIME), tolerance, over=TIME)


@row("mttf")
def mttf(kind, tolerance):
    check_measure(kind, "mttf", kind.twin().mttf(), tolerance)


@row("reliability")
def reliability(kind, tolerance):
    check_measure(kind, "reliability", kind.twin().reliability(TIME), tolerance, at=TIME)


@row("distribution")
def distribution(kind, tolerance):
    chances = kind.design().distribution()
    shares = np.bincount([np.sum(state) for state in chances], list(chances.values()))
    assert shares[:3] == pytest.approx([kind.twin().share_with(n) for n in range(3)], rel=tolerance)


@row("a wait")
def wait(kind, tolerance):
    parameters = {"speed": SPEED, **kind.scheduled}
    problem = optq.Problem(kind.model, {}, "p_wait_over(0)", parameters=parameters, method="numerical")
    assert problem.solve({}).cost == pytest.approx(kind.twin().share_who_wait(), rel=tolerance)


@row("--explain")
def explanation(kind, tolerance):
    printed = CliRunner().invoke(solve, [str(kind.study()), "--explain", "--json"], catch_exceptions=False)
    (route,) = [route for route in json.loads(printed.stdout)["plan"]["routes"] if "mean" in route["errors"]]
    assert kind.route in route["steps"][0]


@row("minimize")
def minimize(kind, tolerance):
    assert kind.best.cost == pytest.approx(kind.least_cost(), rel=tolerance)


@row("proof")
def proof(kind, tolerance):
    if kind.best.proof.ending == "impossible":  # the optimum still stands, so optq does not raise
        assert kind.best.bound is None
        raise optq.OptqError(kind.best.proof.reason)
    assert kind.best.proof.closed
    assert kind.best.cost * (1 - kind.best.proof.asked) <= kind.best.bound <= kind.least_cost()


@row("policy by state")
def policy(kind, tolerance):
    best = optq.minimize(kind.problem({"choices": CHOICES, "by_state": True}))
    twins = [kind.twin(speed) for speed in CHOICES]
    costs = [HOLDING * twin.customers + speed for twin, speed in zip(twins, CHOICES)]
    assert best.cost == pytest.approx(dense.least_gain([twin.q for twin in twins], costs), rel=tolerance)


@row("sweep")
def sweep(kind, tolerance):
    found = optq.sweep(kind.problem(), {"arrival": list(ARRIVALS)}, "mean", variables={"speed": SPEED})
    assert found["mean"] == pytest.approx([kind.twin(arrival=rate).mean() for rate in ARRIVALS], rel=tolerance)


@row("sensitivity")
def sensitivity(kind, tolerance):
    step = 1e-4
    below, above = (kind.cost(kind.best.variables["speed"], ARRIVAL * np.exp(change)) for change in (-step, step))
    found = optq.sensitivity(kind.problem(), kind.best).elasticities["arrival"]
    assert found == pytest.approx(np.log(above / below) / (2 * step), rel=max(tolerance, 1e-6))  # both are differences


@row("trade-off")
def tradeoff(kind, tolerance):
    faster = 7.0  # than any optimum, so the level binds
    found = optq.tradeoff(kind.problem(), minimize="mean", levels=[kind.twin(faster).mean()])
    assert list(found.costs) == pytest.approx([kind.cost(faster)], rel=tolerance)


@row("compare")
def compare(kind, tolerance):
    found = optq.compare(kind.problem(), ["pso", "gwo"], runs=2, evaluations=100)
    least = kind.least_cost()
    for name in ("pso", "gwo"):
        reached = found.curves(name)[:, -1]
        assert least * (1 - tolerance) <= reached.min() <= reached.max() <= least * 1.01


@row("uncertainty")
def uncertainty(kind, tolerance):
    draws = 20
    found = optq.uncertainty(kind.problem(), kind.best, inputs={"arrival": ARRIVALS}, draws=draws, level=0.8)
    # A Latin hypercube has one draw in each of 20 strata, so a quantile is less than two strata off.
    for cost, share in zip(found.cost, (0.1, 0.9)):
        low, high = np.interp([share - 2 / draws, share + 2 / draws], [0, 1], ARRIVALS)
        assert kind.least_cost(low) < cost < kind.least_cost(high)


@row("verify")
def verify(kind, tolerance):
    found = optq.verify(kind.problem(), {"speed": SPEED}, effort=0.01)
    assert found.agrees and found.measures["mean"]["low"] < kind.twin().mean() < found.measures["mean"]["high"]


@row("diagram")
def diagram(kind, tolerance):
    (axes,) = optq.diagram(kind.design(), columns=2).axes
    arrival = {kinds.Discrete: "0.05", kinds.Batches: "0.499", kinds.Overlapping: "arrival"}.get(kind.model, "0.5")
    assert arrival in [text.get_text() for text in axes.texts]


@row("study and report")
def stored_study(kind, tolerance):
    optq.load_study(kind.study()).run("out", workers=1)
    stored = optq.load_results("out")
    assert stored.best.cost == pytest.approx(kind.least_cost(), rel=tolerance)
    assert f"{stored.best.cost:.9g}" in optq.write_report(stored, "out").read_text("utf-8")


def table_under(heading):
    """Its rows as lists of cells, without the marks for code and links."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    lines = re.findall(r"^\| (.*) \|$", re.sub(r"[`\[]|\]\(.*?\)", "", section), re.M)
    return [line.split(" | ") for line in lines]


(_, *COLUMNS), *ROWS = table_under("The table")
CELLS = {(name, column): cell for name, *cells in ROWS for column, cell in zip(COLUMNS, cells, strict=True)}
REASONS = {f"no ({number})": words for number, words, _ in table_under("Refusals")[1:]}


def test_the_manual_has_the_same_kinds_and_analyses():
    assert COLUMNS == list(KINDS) == [name for name, _ in table_under("Kinds of model")[1:]]
    assert [name for name, *_ in ROWS] == list(ANALYSES)
    assert set(CELLS.values()) == {*TOLERANCES, *REASONS}


@pytest.mark.parametrize(("analysis", "kind"), CELLS)
def test_a_pair_answers_or_says_why_not(analysis, kind, monkeypatch):
    # The twin checks the traced model here. optq's own check of it, on floats, would be most of the work.
    monkeypatch.setattr("optq.problem.evaluator.is_faithful", lambda *arguments, **keywords: True)
    cell = CELLS[analysis, kind]
    if cell in TOLERANCES:
        ANALYSES[analysis](KINDS[kind], TOLERANCES[cell])
        return
    with pytest.raises(optq.OptqError, match=re.escape(REASONS[cell])) as refusal:
        ANALYSES[analysis](KINDS[kind], EXACT)
    assert "narrow the bounds" not in str(refusal.value)  # no design is at fault


def test_a_closed_form_may_have_a_parameter_named_distribution():
    @dataclass
    class Named(optq.Model):
        distribution: str
        speed: float

        def measures(self):
            return {"mean": len(self.distribution) / self.speed}

    assert optq.Problem(Named, {"speed": (1, 4)}, "mean", parameters={"distribution": "even"})([2]) == 2
    assert optq.Problem(lambda distribution: {"mean": distribution}, {"distribution": (1, 4)}, "mean")([2]) == 2
