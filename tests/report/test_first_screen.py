"""What a report opens with, and the numerical section as a referee reads it."""

import dataclasses
import re

import numpy as np
import pytest
from scipy import stats
from support import written

import optq
from optq.results.briefing import Briefing
from optq.results.inputs import Inputs
from optq.results.labels import Label
from optq.results.optimum import Result
from optq.results.study import Record, Results
from optq.results.uncertainty import Prospect, Uncertainty

STUDY = """model = "age_replacement"
[parameters]
life = { records = "log.csv", time = "Days" }
repair_time = { records = "log.csv", time = "Down" }
[variables]
age = { min = 30, max = 1000, current = 540.5 }
[cost]
all = "4000 * failure_frequency + 900 * planned_frequency"
[constraints]
uptime = "availability >= 0.9"
[labels]
age = { unit = "days" }
cost = { unit = "EUR/day" }
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first_screen")
    lives = np.random.default_rng(0).permutation(stats.weibull_min.ppf((np.arange(30) + 0.5) / 30, 2.5, scale=400))
    rows = [f"{life:.0f},{life / 97:.2f},{1 + number % 4}\n" for number, life in enumerate(lives)]
    (folder / "log.csv").write_text("Days,Down,Count\n" + "".join(rows))
    return optq.write_report(optq.load_study(written(STUDY, folder / "study.toml")).run(), folder / "out").parent


def test_the_first_screen(out):
    page = (out / "report.html").read_text("utf-8")
    first = page[page.index("<body>") : page.index("<details")]
    decision = r"Choose age of replacement = \d{3} days, for a total cost of \d\.\d\d? EUR/day\. That saves"
    parts = [decision, "= 540.5 days", "records of life: .*Count", "availability at least 0.9", 'alt="The total cost']
    places = [re.search(part, first).start() for part in parts]
    assert places == sorted(places) and "Proven" not in first


def test_the_paper(out):
    paper = (out / "numerical_section.tex").read_text("utf-8")
    captions = re.findall(r"\\caption\{(.*)\}\\label", paper)
    assert len(set(captions)) == len(captions) > 10
    assert "Count" in paper and "In a study" not in paper and "asciigrave" not in paper
    assert not re.search(r"\\subsection\{.*\}\s+See ", paper)


def briefing(constraint="x <= 9", slack=1.0, **fields):
    best = Result(
        {"x": 2.3456789}, 1234.5678, {}, {"up": 0.9999612}, {"c": slack}, True, "", 0, 1, [], [], None, None, []
    )
    best = dataclasses.replace(best, **fields)
    inputs = Inputs({"most": 7}, {}, {}, {}, {"c": constraint})
    labels = {"x": Label("pace", unit="1/h")}
    return Briefing(Results("", "", Record({}, [], {}, ""), 0, best, inputs=inputs, labels=labels), best)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "Choose pace = 2.346 per h, for a total cost of 1,235."),
        ({"variables": {"x": [1.23456, 20.0]}}, "pace = [1.235, 20] per h"),
        ({"intervals": {"cost": (1194.6, 1274.5)}}, "2.35 per h, for a simulated total cost of 1230 ± 40."),
        ({"cost": -0.9999612}, "cost of -0.999961."),
        ({"verdict": "Run to failure, for a total cost of 0.03976014."}, "a total cost of 0.03976."),
        (
            {"current": {"variables": {"x": 2.3457}, "cost": 1234.8, "saving": 0.2322, "feasible": True}},
            "1,234.57. That saves 0.232 (0.019%) against today's 1,234.8, with pace = 2.3457 per h.",
        ),
    ],
)
def test_the_digits_of_the_decision(fields, words):
    assert words in briefing(**fields).decision()


@pytest.mark.parametrize(
    ("constraint", "slack", "asked", "reached"),
    [
        ("up >= 0.9999", 6.12e-5, "up at least 0.9999", "0.99996"),
        ("most > 2 * x", 2.3086422, "2 × x below 7", "4.691"),
        ("1 <= x <= 3", 0.654, "pace at least 1 per h and at most 3 per h", "2.346 per h"),
        ("up <= x", 1.3457, "up ≤ x", "1.35 to spare"),
    ],
)
def test_a_requirement_has_the_value_reached(constraint, slack, asked, reached):
    assert briefing(constraint, slack).requirements().rows == [["c", asked, reached, "yes"]]


def test_a_robust_design_that_rounds_to_the_nominal_one():
    nominal, robust = (Prospect({"x": x}, 1.0, 0.0, 0.0, 0.0, {}) for x in (2.34567, 2.34571))
    drawn = Uncertainty(
        {"x": [2.0, 3.0]}, [1.0, 2.0], 0.0, nominal, robust, {}, {}, [], 1, 0.9, 0, 0, {}, 0, 0.0, {"x": [2.5]}, [1.5]
    )
    assert drawn.headline(briefing().wording).endswith("The robust design is the same, to these digits.")
    assert "The robust design is x = 2.34571" in drawn.headline()
