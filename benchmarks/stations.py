"""Sets optq beside an independent simulation on many random stations: the long run of tests/stations.

    python benchmarks/stations.py --seeds 0:300 --limit 20
    python benchmarks/stations.py --seeds 17 --questions means late

It prints each station and the verdict on each question, and for a single seed every number too. Then come the reasons
for refusals, the times and the counts. It fails if any answer is wrong. Simulated values are kept on disk.
"""

import argparse
import hashlib
import json
import multiprocessing
import os
import re
import signal
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS))

from stations.comparison import Answer, Case, Judge, ask, random_case, side_by_side  # noqa: E402
from stations.estimation import Estimate, estimates  # noqa: E402

QUESTIONS = ("tails", "means", "early", "period", "late")
VERDICTS = ("right", "refused", "timed out", "not asked", "wrong")  # once a station's time is up, no more is asked
PERCENTILES = (50, 75, 90, 99, 100)
WARM_UP_SEEDS = (4, 8, 28)  # small stations that load the kernels, which is not to count against any limit
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "optq-stations"
SIMULATOR = [(TESTS / "stations" / name).read_bytes() for name in ("description.py", "simulation.py", "estimation.py")]
FORK = multiprocessing.get_context("fork")  # so that a worker starts with the kernels loaded


class Outcome(NamedTuple):
    seed: int
    question: str
    verdict: str
    reason: str = ""
    seconds: float | None = None  # if optq finished


def _cached_estimates(folder: Path, *arguments: Any, **keywords: Any) -> dict[str, Estimate]:
    """The simulator's source is part of the key, so that a change in it is never hidden."""
    path = folder / f"{hashlib.sha256(repr((SIMULATOR, arguments, keywords)).encode()).hexdigest()}.json"
    if not path.exists():
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(estimates(*arguments, **keywords)))
        draft.replace(path)
    return {name: Estimate(*pair) for name, pair in json.loads(path.read_text()).items()}


def _answer_all(case: Case, options: argparse.Namespace, pipe: Connection) -> None:
    signal.setitimer(signal.ITIMER_PROF, options.limit)  # its signal ends the process, even inside a kernel
    for question in case.questions:
        pipe.send(ask(case, question, options.method))


def _answers(case: Case, options: argparse.Namespace) -> list[Answer]:
    """As many as a worker finds within the limit."""
    receiving, sending = FORK.Pipe(duplex=False)
    worker = FORK.Process(target=_answer_all, args=(case, options, sending))
    worker.start()
    sending.close()
    answers = []
    try:
        for _ in case.questions:
            answers.append(receiving.recv())
    except EOFError:
        worker.join()
        if worker.exitcode != -signal.SIGPROF:
            answers.append(Answer({}, {}, {}, 0.0, fault=f"The worker died with the status {worker.exitcode}."))
    worker.join()
    return answers


def _judge(seed: int, options: argparse.Namespace) -> tuple[list[Outcome], str]:
    """The outcomes for one station, and the text that tells of them."""
    case = random_case(seed)
    case = case._replace(questions=[question for question in case.questions if question.name in options.questions])
    judge = Judge(case, partial(_cached_estimates, options.cache))
    answers = _answers(case, options)
    in_full = len(options.seeds) == 1
    outcomes, lines = [], [f"{seed}: {case.station}"]
    if in_full:
        lines += [f"  {case.station!r}", f"  {case.tails!r}"]
    for question, answer in zip(case.questions, answers):
        verdict, reason = judge.verdict(question, answer)
        outcomes.append(Outcome(seed, question.name, verdict, reason, answer.seconds))
        lines.append(f"  {question!s:<22}{verdict:<10}{answer.seconds:6.2f} s  {reason}".rstrip())
        if in_full:
            lines += [f"      {side_by_side(name, answer, judge.simulated(question)[name])}" for name in answer.values]
    for place, question in enumerate(case.questions[len(answers) :]):
        verdict = "timed out" if place == 0 else "not asked"
        outcomes.append(Outcome(seed, question.name, verdict))
        lines.append(f"  {question!s:<22}{verdict}")
    return outcomes, "\n".join(lines)


def _listed(outcomes: list[Outcome]) -> str:
    return ",".join(map(str, sorted({outcome.seed for outcome in outcomes})))


def _print_refusals(outcomes: list[Outcome]) -> None:
    """Reasons that differ only in their numbers and quoted names count as one."""
    by_reason = defaultdict(list)
    for outcome in outcomes:
        if outcome.verdict == "refused":
            by_reason[re.sub(r"\d+([.,]\d+)*(e[-+]\d+)?|'\w+'", "…", outcome.reason)].append(outcome)
    for reason, refused in sorted(by_reason.items(), key=lambda item: -len(item[1])):
        print(f"\n{len(refused)} refused, on the seeds {_listed(refused)}:\n  {reason}")


def _print_table(corner: str, columns: list[str], rows: dict[str, list[str]]) -> None:
    print()
    for name, cells in {corner: columns, **rows}.items():
        print(f"{name:<10}" + "".join(f"{cell:>11}" for cell in cells))


def _print_summary(outcomes: list[Outcome], questions: list[str]) -> None:
    groups = {name: [outcome for outcome in outcomes if outcome.question == name] for name in questions}
    groups["all"] = outcomes
    times, counts = {}, {}
    for name, group in groups.items():
        if seconds := [outcome.seconds for outcome in group if outcome.seconds is not None]:
            times[name] = [f"{point:.2f}" for point in np.percentile(seconds, PERCENTILES)]
        count = Counter(outcome.verdict for outcome in group)
        counts[name] = [str(count[verdict]) for verdict in VERDICTS]
    # A station counts once, by its worst verdict.
    ranked = sorted((o for o in outcomes if o.verdict != "not asked"), key=lambda o: VERDICTS.index(o.verdict))
    worst = Counter({outcome.seed: outcome.verdict for outcome in ranked}.values())
    counts["stations"] = [str(worst[verdict]) for verdict in VERDICTS]
    _print_refusals(outcomes)
    _print_table("seconds", [f"{percent}%" for percent in PERCENTILES], times)
    _print_table("count", list(VERDICTS), counts)
    if late := [outcome for outcome in outcomes if outcome.verdict == "timed out"]:
        print(f"\nTimed out on the seeds {_listed(late)}.")


def _seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for part in text.split(","):
        first, _, end = part.partition(":")
        seeds += range(int(first), int(end or int(first) + 1))
    if not seeds:
        raise argparse.ArgumentTypeError(f"'{text}' holds no seed. The end of a range is left out, so 0:2 is 0 and 1.")
    return seeds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=_seeds, default="0:300", help="such as 17, 0:300 or 3,8,20:25")
    parser.add_argument("--questions", nargs="+", choices=QUESTIONS, default=QUESTIONS)
    parser.add_argument("--limit", type=float, default=20, help="seconds of processor time for optq, for each station")
    parser.add_argument("--method", default="auto", help="given to `solve`")
    parser.add_argument("--workers", type=int, default=1, help="stations at a time")
    parser.add_argument("--cache", type=Path, default=CACHE, help="the folder for simulated values (%(default)s)")
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)

    os.environ["OPTQ_THREADS"] = "1"  # threads do not survive a fork
    for case in map(random_case, WARM_UP_SEEDS):
        for question in case.questions:
            if fault := ask(case, question, options.method).fault:
                sys.exit(f"Warming up on the seed {case.seed} failed. {fault}")

    outcomes = []
    with ProcessPoolExecutor(options.workers, FORK) as pool:
        for found, text in pool.map(partial(_judge, options=options), options.seeds):
            print(text, flush=True)
            outcomes += found
    _print_summary(outcomes, options.questions)
    if wrong := [outcome for outcome in outcomes if outcome.verdict == "wrong"]:
        sys.exit(f"Wrong on the seeds {_listed(wrong)}.")


if __name__ == "__main__":
    main()
