"""Runs population optimizers for a Pareto front on equal budgets, and judges them against the exact front.

Scores are scaled so that the exact front spans 0 to 1 in each objective. The hypervolume (Zitzler and Thiele, 1999) is
the volume that a front dominates, up to a reference point. The inverted generational distance, IGD, is the mean
Euclidean distance from a point of the exact front to the nearest point of a run's.
"""

import copy
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optq.analysis.compare_plan import Entry
from optq.analysis.exact_front import Measure, Point
from optq.optimizers.fronts import FrontObjective
from optq.optimizers.runs import generator_for, search
from optq.problem.evaluator import Evaluator
from optq.problem.problem import Problem
from optq.progress import waiting
from optq.results.front_comparison import REFERENCE_POINT, FrontComparison, FrontRun, Points
from optq.workers import Workers

CLEARLY = 1e-4  # a run must gain this share of the front in one objective, and lose in none, to beat an exact point


class Task(NamedTuple):
    """What all runs share. `exact` has the scores of the exact front."""

    problem: Problem
    signs: list[int]
    exact: np.ndarray
    seed: int
    most_points: int

    def scaled(self, scores: np.ndarray) -> np.ndarray:
        """An objective that is the same along the whole exact front is scaled by its own size."""
        low, span = self.exact.min(axis=0), np.ptp(self.exact, axis=0)
        size = np.where(low == 0, 1, np.abs(low))
        return (scores - low) / np.where(span > 1e-9 * size, span, size)


class Finished(NamedTuple):
    run: FrontRun
    front: np.ndarray  # its scaled scores
    points: list[Point]  # spread along its front
    beaten: np.ndarray  # which of the exact points it dominates
    failure: str


def compare_fronts(
    problem: Problem,
    measures: Sequence[Measure],
    exact: list[Point],
    entries: Sequence[Entry],
    seed: int,
    most_points: int,
    workers: Workers,
) -> tuple[FrontComparison, dict[str, list[Point]]]:
    """The comparison, and the front of each optimizer's median run."""
    problem = copy.copy(problem)
    problem.evaluator = Evaluator(problem.definition, [measure.formula for measure in measures])
    signs = [measure.sign for measure in measures]
    task = Task(problem, signs, np.array([point.scores for point in exact]), seed, most_points)
    jobs = [(entry, number) for entry in entries for number in range(1, entry.runs + 1)]
    done = {}
    with waiting("searching for fronts") as wait:
        for finished in workers.results(_run, task, jobs):
            done[finished.run.optimizer, finished.run.run] = finished
            wait.detail = f"{len(done):,} of {len(jobs):,} runs"
    in_order = [done[entry.label, number] for entry, number in jobs]
    medians, cautions = {}, []
    for entry in entries:
        own = sorted(
            (one for one in in_order if one.run.optimizer == entry.label), key=lambda one: one.run.hypervolume[-1]
        )
        medians[entry.label] = own[len(own) // 2].points
        if empty_handed := sum(not one.points for one in own):
            cautions.append(f"{empty_handed} of the runs of {entry.label} found no feasible design.")
    cautions += [f"The model failed at some designs. {one.failure}" for one in in_order if one.failure][:1]
    comparison = FrontComparison(
        runs=[one.run for one in in_order],
        fronts={label: as_points(points, signs) for label, points in medians.items()},
        exact=as_points(exact, signs),
        best_hypervolume=hypervolume(np.vstack([task.scaled(task.exact), *(one.front for one in in_order)])),
        beaten=int(np.any([one.beaten for one in in_order], axis=0).sum()),
        cautions=cautions,
    )
    return comparison, medians


def as_points(points: Sequence[Point], signs: Sequence[int]) -> Points:
    values = [[sign * point.values[position] for point in points] for position, sign in enumerate(signs)]
    return Points([point.cost for point in points], values)


def hypervolume(front: np.ndarray) -> float:
    import moocore  # only fronts need it

    return float(moocore.hypervolume(front, ref=[REFERENCE_POINT] * front.shape[1])) if len(front) else 0.0


def igd(front: np.ndarray, exact: np.ndarray) -> float:
    import moocore

    return float(moocore.igd(front, ref=exact)) if len(front) else np.inf


def _run(task: Task, entry: Entry, number: int) -> Finished:
    began = time.perf_counter()
    objective = FrontObjective(
        task.problem, task.signs, entry.evaluations, generator_for(entry.label, task.seed, number)
    )
    search(objective, entry.label, entry.optimizer)
    objective.finish()
    seconds = time.perf_counter() - began
    exact, fronts = task.scaled(task.exact), [task.scaled(front) for front in objective.fronts]
    last = fronts[-1]
    volumes, distances = [hypervolume(front) for front in fronts], [igd(front, exact) for front in fronts]
    run = FrontRun(entry.label, number, objective.checkpoints, volumes, distances, len(last), seconds)
    points = []
    for position in _spread(last, task.most_points):
        cost, *others = objective.fronts[-1][position].tolist()
        design = task.problem.definition.values_of(objective.front_designs[position])
        points.append(Point(cost, [-score for score in others], design))
    beaten = [((last <= point).all(axis=1) & (last < point - CLEARLY).any(axis=1)).any() for point in exact]
    failure = str(objective.first_failures.get(0, ""))
    return Finished(run, last, sorted(points, key=lambda point: point.scores), np.array(beaten), failure)


def _spread(front: np.ndarray, count: int) -> list[int]:
    """The positions of at most `count` points, each as far as can be from those before it."""
    if len(front) <= count:
        return list(range(len(front)))
    front = np.minimum(front, REFERENCE_POINT)  # next to instability a few waits are huge, and would take every point
    chosen, distances = [int(front[:, 0].argmin())], np.full(len(front), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.linalg.norm(front - front[chosen[-1]], axis=1))
        distances[chosen[-1]] = -1
        chosen.append(int(distances.argmax()))
    return chosen
