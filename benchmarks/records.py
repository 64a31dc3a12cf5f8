"""Whether the intervals of fits and of the best age cover the truth, and how long large records take."""

import math
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import optq
from optq.table import Table

SAMPLES = 200
SHAPE, SCALE = 2.5, 100.0
ROWS = 1_000_000
# The peak memory is Linux's. `getrusage` would count that of the process which started this one.
MEASURED = "import optq, sys; optq.fit(sys.argv[1], **{keys}); print(open('/proc/self/status').read())"


def generated(rng: np.random.Generator, units: int) -> dict[str, np.ndarray]:
    """Weibull lives, each watched for a random while. About 60% end in a failure."""
    lives, watched = SCALE * rng.weibull(SHAPE, units), rng.uniform(20, 200, units)
    return {"age": np.minimum(lives, watched), "failed": lives <= watched}


def replacement(life: object) -> optq.Problem:
    cost = "5 * failure_frequency + planned_frequency"
    return optq.Problem("age_replacement", {"age": (5, 300)}, cost, parameters={"life": life})


def coverage_of(units: int) -> Table:
    best = optq.minimize(replacement({"dist": "weibull", "shape": SHAPE, "scale": SCALE}))
    mean = SCALE * math.gamma(1 + 1 / SHAPE)
    truths = {"shape": SHAPE, "scale": SCALE, "mean": mean, "age": best.variables["age"], "cost": best.cost}
    covered, failures = dict.fromkeys(truths, 0), 0
    for seed in range(SAMPLES):
        sample = generated(np.random.default_rng(seed), units)
        with warnings.catch_warnings(action="ignore", category=optq.Notice):
            life = optq.fit(sample, time="age", status="failed", dist="weibull")
            found = optq.uncertainty(replacement(life), best, draws=200, seed=seed)
        intervals = life.fits["weibull"]["intervals"] | found.variables | {"cost": found.cost}
        failures += life.failures
        for name, truth in truths.items():
            low, high = intervals[name]
            covered[name] += low <= truth <= high
    title = f"The share of {SAMPLES} samples whose 90% interval holds the truth, % (standard error 2.1)"
    row = [units, failures / SAMPLES, *(100 * count / SAMPLES for count in covered.values())]
    return Table(title, ["units", "failures", *truths], [row], 3)


def coverage() -> Iterator[Table]:
    yield coverage_of(60)


def coverage_with_few_failures() -> Iterator[Table]:
    yield coverage_of(18)


def records() -> Iterator[Table]:
    rng = np.random.default_rng(0)
    lives = generated(rng, ROWS)
    starts = np.datetime64("2015-01-01T00:00:00") + rng.integers(0, 300_000_000, ROWS)
    ends = starts + np.round(3600 * rng.lognormal(0, 1.2, ROWS)).astype(int)
    pumps, kinds = rng.integers(0, 5000, ROWS), rng.choice(["Breakdown", "Planned"], ROWS, p=[0.8, 0.2])
    fleet = {"events": "d", "asset": "b", "status": "c", "running": "Planned", "until": "2025-01-01"}
    orders = ((f"WO-{row},P{pumps[row]},{kinds[row]}", start) for row, start in enumerate(starts.astype(str)))
    files = {
        "a million work orders of 5,000 assets": ("a,b,c,d", fleet, orders),
        "a million ages and statuses": ("a,b", {"time": "a", "status": "b"}, zip(lives["age"], lives["failed"])),
        "a million pairs of dates": ("a,b", {"start": "a", "end": "b"}, zip(starts.astype(str), ends.astype(str))),
    }
    rows: list[list[object]] = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (header, keys, cells) in files.items():
            path = Path(folder, "records.csv")
            path.write_text(f"{header}\n" + "".join(f"{a},{b}\n" for a, b in cells))
            seconds, printed = timed("-c", MEASURED.format(keys=keys), str(path))
            (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", printed)
            rows.append([f"optq.fit, {name}", seconds, int(kilobytes) / 1e3])
        rows.append(["optq optimize age_replacement", timed("-m", "optq", "optimize", "age_replacement")[0], None])
        rows.append(
            [
                "optq run age_replacement",
                timed("-m", "optq", "run", "age_replacement", "--out", f"{folder}/out")[0],
                None,
            ]
        )
    yield Table("Records, in a fresh process", ["job", "s", "MB"], rows, 3)


def timed(*arguments: str) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return time.perf_counter() - began, done.stdout
