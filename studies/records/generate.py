"""Writes pump_log.csv, work_orders.csv, calls.csv and help_line.csv beside this file, from the known times below."""

import heapq
import math
import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

PUMPS = 24
SEAL_SHAPE, SEAL_SCALE_DAYS = 2.5, 420
PLANNED_AGE_DAYS = 540
REPAIR_MU, REPAIR_SIGMA = 2.5, 0.6  # of the logarithm of the hours
PLANNED_HOURS = 4

COMMISSIONED, EXPORTED = datetime(2021, 1, 4), datetime(2025, 1, 1)
DAYS_BETWEEN_OTHER_JOBS = 200
CANCELLED_SHARE = 0.1  # of the other jobs

CALLS = 600
CALLS_A_MINUTE, AGENTS, TALK_MINUTES = 2.0, 6, 3.0
PATIENCE_SHAPE, PATIENCE_SCALE_MINUTES = 1.5, 3.0

HELP_DAYS, HELP_TALK_MINUTES, HELP_PATIENCE_MINUTES = 5, 12.0, 10.0
OPENS, CLOSES = 7, 21  # hours
PEAKS = ((10.0, 1.3, 1.1), (15.0, 2.0, 0.8))  # the hour, the width in hours, and the calls a minute
QUIET_CALLS_A_MINUTE, CALLS_FOR_AN_AGENT = 0.1, 0.075


def clock(length: timedelta) -> str:
    minutes, seconds = divmod(round(length.total_seconds()), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def pump_log(rng: random.Random) -> Iterator[str]:
    yield "Seal changes (generated records)"
    yield ""
    yield "Pump;Fitted;Removed;Reason;Downtime"
    closed = datetime(2025, 1, 1)
    for pump in range(1, PUMPS + 1):
        fitted = datetime(2021, 1, 4) + timedelta(days=rng.randrange(300))
        while fitted < closed:
            life = round(rng.weibullvariate(SEAL_SCALE_DAYS, SEAL_SHAPE))
            removed = fitted + timedelta(days=min(life, PLANNED_AGE_DAYS))
            if removed >= closed:
                removed, reason, downtime = closed, "in service", ""
            elif life > PLANNED_AGE_DAYS:
                reason, downtime = "planned", clock(timedelta(hours=PLANNED_HOURS))
            else:
                minutes = round(60 * rng.lognormvariate(REPAIR_MU, REPAIR_SIGMA))
                reason, downtime = "leak", clock(timedelta(minutes=minutes))
            yield f"P{pump:02};{fitted:%d.%m.%Y};{removed:%d.%m.%Y};{reason};{downtime}"
            fitted = removed + timedelta(days=1)


def jobs_of_a_pump(rng: random.Random) -> Iterator[tuple[datetime, timedelta | None, str]]:
    """When each was reported, how long it took unless it was cancelled, and what it was."""
    now = COMMISSIONED
    while now < EXPORTED:
        life = rng.weibullvariate(SEAL_SCALE_DAYS, SEAL_SHAPE)
        now += timedelta(days=min(life, PLANNED_AGE_DAYS))
        if life > PLANNED_AGE_DAYS:
            yield now, timedelta(hours=PLANNED_HOURS), "Planned change"
        else:
            yield now, timedelta(hours=rng.lognormvariate(REPAIR_MU, REPAIR_SIGMA)), "Seal leak"
    now = COMMISSIONED
    while now < EXPORTED:
        now += timedelta(days=rng.expovariate(1 / DAYS_BETWEEN_OTHER_JOBS))
        length = None if rng.random() < CANCELLED_SHARE else timedelta(hours=rng.uniform(0.5, 3))
        yield now, length, rng.choice(["Lubrication", "Inspection"])


def work_orders(rng: random.Random) -> Iterator[str]:
    """The export is made while the last leak before the end of 2024 is still being repaired."""
    yield "Work orders (generated records)"
    yield "Order,Pump,Work,Reported,Completed,Status"
    jobs = [(*job, pump) for pump in range(1, PUMPS + 1) for job in jobs_of_a_pump(rng)]
    jobs.sort(key=lambda job: job[0])
    last_leak = max(reported for reported, _, work, _ in jobs if work == "Seal leak" and reported < EXPORTED)
    exported = last_leak.replace(minute=0, second=0, microsecond=0) + timedelta(hours=2)
    for number, (reported, length, work, pump) in enumerate(jobs, 1001):
        if reported > exported:
            break
        if length is None:
            completed, status = "", "Cancelled"
        elif reported + length > exported:
            completed, status = "", "Open"
        else:
            completed, status = f"{reported + length:%Y-%m-%d %H:%M}", "Closed"
        yield f"WO-{number},P{pump:02},{work},{reported:%Y-%m-%d %H:%M},{completed},{status}"


def calls(rng: random.Random) -> Iterator[str]:
    yield "Calls on one morning (generated records)"
    yield "arrived,waited,outcome,talked"
    now, free_at = 0.0, [0.0] * AGENTS
    for _ in range(CALLS):
        now += rng.expovariate(CALLS_A_MINUTE)
        wait = max(free_at[0] - now, 0.0)
        patience = rng.weibullvariate(PATIENCE_SCALE_MINUTES, PATIENCE_SHAPE)
        arrived = clock(timedelta(hours=8, minutes=now))
        if patience < wait:
            yield f"{arrived},{clock(timedelta(minutes=patience))},hung up,"
        else:
            talk = rng.expovariate(1 / TALK_MINUTES)
            heapq.heapreplace(free_at, now + wait + talk)
            yield f"{arrived},{clock(timedelta(minutes=wait))},answered,{clock(timedelta(minutes=talk))}"


def calls_a_minute(minute: float) -> float:
    hour = minute / 60 % 24
    peaks = sum(height * math.exp(-(((hour - centre) / width) ** 2) / 2) for centre, width, height in PEAKS)
    return QUIET_CALLS_A_MINUTE + peaks if OPENS <= hour < CLOSES else 0.0


def help_line(rng: random.Random) -> Iterator[str]:
    """The calls are thinned from a steady stream. The agents on duty follow the demand."""
    yield "Calls to a help line (generated records)"
    yield "arrived,waited,outcome,talked"
    most = QUIET_CALLS_A_MINUTE + sum(height for *_, height in PEAKS)
    now, free_at = 0.0, [0.0] * math.ceil(most / CALLS_FOR_AN_AGENT)
    while (now := now + rng.expovariate(most)) < HELP_DAYS * 24 * 60:
        if rng.random() * most >= calls_a_minute(now):
            continue
        agent = min(range(math.ceil(calls_a_minute(now) / CALLS_FOR_AN_AGENT)), key=free_at.__getitem__)
        wait, patience = max(free_at[agent] - now, 0.0), rng.expovariate(1 / HELP_PATIENCE_MINUTES)
        arrived = f"{datetime(2024, 3, 4) + timedelta(minutes=now):%Y-%m-%d %H:%M:%S}"
        if patience < wait:
            yield f"{arrived},{clock(timedelta(minutes=patience))},hung up,"
        else:
            talk = rng.expovariate(1 / HELP_TALK_MINUTES)
            free_at[agent] = now + wait + talk
            yield f"{arrived},{clock(timedelta(minutes=wait))},answered,{clock(timedelta(minutes=talk))}"


if __name__ == "__main__":
    for write in (pump_log, work_orders, calls, help_line):
        text = "".join(f"{line}\n" for line in write(random.Random(1)))
        Path(__file__).with_name(f"{write.__name__}.csv").write_text(text, encoding="utf-8")
