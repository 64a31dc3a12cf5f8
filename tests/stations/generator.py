"""Draws an ordinary, stable station from a seed.

Most stations have at most one general time, and few copies of it, so that numerical methods can reach them. Means have
four digits, so that fixed times do not end at the same moment by accident.
"""

import math
import random
from dataclasses import replace

from .description import Breakdowns, Duration, Station, Stops, Vacations

PHASE_TYPE = ("erlang", "hyperexponential")
GENERAL = ("gamma", "lognormal", "weibull", "uniform", "fixed", "fixed")
SPREADS = {
    "erlang": (2, 3, 4),
    "hyperexponential": (1.2, 1.5, 2),
    "gamma": (0.3, 0.6, 0.8, 1.4),
    "lognormal": (0.25, 0.5, 1, 1.5),
    "weibull": (0.8, 1.5, 2, 3),
    "uniform": (0.2, 0.5, 1),
}
HIGHEST_LOAD = 0.95  # of a station that nothing but its servers keeps stable


def random_station(seed):
    rng = random.Random(seed)
    source = rng.choices(["open", "finite"], [3, 1])[0]
    has_room = rng.random() < (0.4 if source == "open" else 0.15)
    is_impatient = rng.random() < 0.35
    breaks_down = rng.random() < 0.35
    absence = rng.choices([None, "vacation", "threshold", "stop"], [8, 4, 4, 4])[0]

    roles = ["arrival", "service"]
    if is_impatient and has_room and absence != "threshold":
        roles.append("patience")
    if breaks_down:
        roles += ["life", "repair"]
    if absence in ("vacation", "stop"):
        roles.append(absence)
    families = _families(rng, roles)
    if source == "finite" and families["arrival"] == "fixed" and "fixed" in map(families.get, ["service", "patience"]):
        families["arrival"] = "uniform"  # or arrivals and departures would tie

    def duration(role, mean):
        return _duration(rng, families.get(role, "exponential"), mean)

    service = duration("service", rng.uniform(0.5, 2))
    servers = rng.choice([1, 1, 1, 1, 1, 1, 2, 2, 3, 5] if service.family in GENERAL else [1, 1, 2, 3, 4, 5, 6])
    station = Station(arrival=duration("arrival", 1), service=service, servers=servers)

    if source == "finite":
        more = rng.randint(1, 25 if station.arrival.family == "exponential" else 3)
        station = replace(station, sources=servers + more)
    if is_impatient:
        services = rng.choice([_log_uniform(rng, 0.5, 10), _log_uniform(rng, 20, 200) / servers])
        patience = duration("patience", services * service.mean)
        # Clocks with copies drop one at random, so only that order can be written with a count of those who wait.
        station = replace(station, patience=patience, random_order=patience.family != "exponential")
    if has_room:
        places = rng.randint(1, 3) if station.random_order else rng.choice([0, 2, 5, 10, 30, 60])
        station = replace(station, room=servers + places)
    if breaks_down:
        life = duration("life", service.mean * _log_uniform(rng, 4, 40))
        repair = duration("repair", life.mean * rng.uniform(0.03, 0.3))
        station = replace(station, breakdowns=_breakdowns(rng, station, life, repair))
    if absence == "vacation":
        length = duration("vacation", service.mean * _log_uniform(rng, 0.5, 10))
        station = replace(station, vacations=Vacations(length, multiple=rng.random() < 0.6))
    if absence == "stop":
        interval = _rounded(service.mean * _log_uniform(rng, 2, 20))
        length = duration("stop", interval * rng.uniform(0.05, 0.3))
        by_calendar = length.family in ("fixed", "uniform")  # these surely end before the next stop
        station = replace(station, stops=Stops(interval, length, by_calendar))

    station = _loaded(rng, station)
    if absence == "threshold":
        station = replace(station, threshold=_threshold(rng, station))
    return station


def capacity(station):
    """The rate of departures while the queue is long, or a little less where service repeats.

    With failures at the rate θ, a service that repeats takes (1 / E[exp(−θS)] − 1) / θ of working time (Gaver, 1962,
    "A waiting line with interrupted service, including priorities"). By Jensen's inequality a fixed S is the worst.
    """
    work, share = station.service.mean, 1.0
    if breakdowns := station.breakdowns:
        life = breakdowns.life.mean
        share *= life / (life + breakdowns.repair.mean)
        if not breakdowns.resumes:
            work = life * math.expm1(work / life)
    if stops := station.stops:
        cycle = stops.interval if stops.by_calendar else stops.interval + stops.length.mean
        share *= 1 - stops.length.mean / cycle
    return station.servers * share / work


def _families(rng, roles):
    families = {role: rng.choice(PHASE_TYPE) if rng.random() < 0.2 else "exponential" for role in roles}
    general = rng.choices([0, 1, 2, 3], [6, 11, 2, 1])[0]
    if "stop" in roles and rng.random() < 0.6:  # the interval is a general time already
        general = 0
    for role in rng.choices([*roles, "service"], k=general):
        families[role] = rng.choice(GENERAL)
    if "stop" in roles and rng.random() < 0.4:
        families["stop"] = "fixed"
    return families


def _duration(rng, family, mean):
    return Duration(family, _rounded(mean), rng.choice(SPREADS.get(family, [0])))


def _breakdowns(rng, station, life, repair):
    is_memoryless = life.family == "exponential"
    if is_memoryless and station.servers > 1 and rng.random() < 0.5:
        return Breakdowns(life, repair, resumes=False, singly=True)
    # `capacity` knows what repeating costs only if failures are Poisson.
    may_repeat = is_memoryless or not _can_be_overloaded(station)
    return Breakdowns(life, repair, resumes=not may_repeat or rng.random() < 0.5, when_idle=rng.random() < 0.5)


def _can_be_overloaded(station):
    return station.is_endless and not station.patience


def _loaded(rng, station):
    """The station with its rate of arrivals."""
    loads = [rng.uniform(0.3, 0.85), rng.uniform(0.3, 0.85), rng.uniform(0.85, HIGHEST_LOAD)]
    if not _can_be_overloaded(station):
        loads += [rng.uniform(1, 1.5), rng.uniform(1, 1.5)]
    mean = _rounded((station.sources or 1) / (rng.choice(loads) * capacity(station)))
    return replace(station, arrival=replace(station.arrival, mean=mean))


def _threshold(rng, station):
    """One that the queue reaches often, in spite of its room and impatience."""
    highest = min(45, station.room or math.inf, station.sources or math.inf)
    if station.patience:
        patience = station.patience.mean
        if station.sources:
            unserved = station.sources * patience / (patience + station.arrival.mean)
        else:
            unserved = patience / station.arrival.mean
        highest = min(highest, max(1, int(unserved)))
    return min(highest, rng.choice([rng.randint(2, 8), rng.randint(17, 45)]))


def _log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()


def _rounded(number):
    return float(f"{number:.4g}")
