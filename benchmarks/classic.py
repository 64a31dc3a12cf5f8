"""The suite `classic`: its time, its GWO against the paper's equations, and the price of recording populations."""

import csv
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.stats import mannwhitneyu

import optq
from benchmarks.timing import measured
from optq.analysis import compare
from optq.analysis.classic import classic
from optq.optimizers.history import History
from optq.statistics import SIGNIFICANCE, holm
from optq.table import Table

RUNS, EVALUATIONS, WOLVES = 30, 15_000, 30


def classic_suite() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as folder:
        command = f"-m optq compare classic --option gwo.greedy=false --runs {RUNS} --evaluations {EVALUATIONS}"
        before = _cpu_of_children()
        seconds, megabytes, _ = measured(*command.split(), "--out", folder)
        spent = _cpu_of_children() - before
        with Path(folder, "runs.csv").open(encoding="utf-8-sig") as file:
            runs = [run for run in csv.DictReader(file) if run["optimizer"].startswith("gwo")]
    yield Table("optq compare classic, with its report", ["s", "CPU s", "MB"], [[seconds, spent, megabytes]], 3)

    rows: list[list[Any]] = []
    rng = np.random.default_rng(0)
    for name, problem in classic().items():
        ours = [float(run["final"]) for run in runs if run["problem"] == name]
        papers = [_as_in_the_paper(problem, rng) for _ in range(RUNS)]
        rows.append([name, float(np.median(ours)), float(np.median(papers)), float(mannwhitneyu(ours, papers).pvalue)])
    corrected = holm([p for *_, p in rows])
    columns = ["problem", "optq's median", "transcription's median", "p", "p_holm"]
    yield Table("GWO against the paper's equations", columns, [[*row, p] for row, p in zip(rows, corrected)], 3)
    if min(corrected) < SIGNIFICANCE:
        raise SystemExit("optq's GWO differs from the paper's.")


def recording() -> Iterator[Table]:
    """The main study's comparison, with and without snapshots and contours. They take turns."""
    study = optq.load_study("hybrid_vacation")
    assert study.compare_plan
    whole = vars(study.compare_plan)
    quick = whole | {"optimizers": ["pso", "gwo", "direct"]}  # TPE takes most of the time, and would hide the price

    def cpu_seconds(plan: dict[str, Any]) -> float:
        began = time.process_time()
        optq.compare(study.problem, **plan)
        return time.process_time() - began

    rows = []
    for name, plan, rounds in (("without TPE", quick, 15), ("whole", whole, 2)):
        recorded, bare = [], []
        for _ in range(rounds):
            recorded.append(cpu_seconds(plan))
            with mock.patch.object(History, "see", lambda *_: None), mock.patch.object(compare, "contours_around"):
                bare.append(cpu_seconds(plan))
        rows.append([name, min(bare), min(recorded), min(recorded) / min(bare)])
    yield Table("Recording diversity and trajectories", ["comparison", "CPU s before", "CPU s", "ratio"], rows, 3)


def _as_in_the_paper(problem: optq.Problem, rng: np.random.Generator) -> float:
    """Equations 3.3 to 3.7 and Figure 6 of Mirjalili, Mirjalili and Lewis (2014), "Grey wolf optimizer"."""
    low, high = np.transpose(problem.bounds)
    X = rng.uniform(low, high, (WOLVES, len(low)))
    leaders, costs = np.empty((0, len(low))), np.empty(0)  # α, β and δ: the three best positions so far
    iterations = EVALUATIONS // WOLVES
    for iteration in range(iterations):
        leaders, costs = np.vstack((leaders, X)), np.append(costs, problem(X))
        best = costs.argsort(kind="stable")[:3]
        leaders, costs = leaders[best], costs[best]
        a = 2 - 2 * iteration / iterations
        aims = []
        for leader in leaders:
            A, C = 2 * a * rng.random(X.shape) - a, 2 * rng.random(X.shape)
            D = np.abs(C * leader - X)
            aims.append(leader - A * D)
        X = np.clip(np.mean(aims, axis=0), low, high)
    return float(costs[0])


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
