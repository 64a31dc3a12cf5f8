"""Does the runs of a comparison that are not stored yet, and stores each batch as it ends."""

from optq.analysis.compare import ComparePlan, perform
from optq.problem.problem import Problem
from optq.results.run import Run
from optq.study.plan import Progress
from optq.study.store import RunStore
from optq.workers import Workers


def stored_runs(plan: ComparePlan, store: RunStore | None) -> list[Run]:
    return [run for entry in plan.entries() for run in store.load(entry)] if store else []


def all_runs(
    problem: Problem,
    plan: ComparePlan,
    stored: list[Run],
    store: RunStore | None,
    workers: Workers,
    progress: Progress,
    prefix: str,
) -> list[Run]:
    """`progress` hears of each optimizer by `prefix` and its label."""
    entries, runs = plan.entries(), list(stored)
    done = {entry.label: sum(run.optimizer == entry.label for run in runs) for entry in entries}
    for entry in entries:
        progress(prefix + entry.label, done[entry.label], entry.runs)
    for entry, batch in perform(problem, entries, plan.seed, workers, stored):
        if store:
            store.save(entry, batch)
        runs += batch
        done[entry.label] += len(batch)
        progress(prefix + entry.label, done[entry.label], entry.runs)
    return runs
