"""A discrete-event simulation of a station, which follows each customer and each server. It uses nothing of optq."""

import math
from typing import NamedTuple

import numba
import numpy as np

from .description import MEASURES, Duration, Tails

# Columns of the customers' log. A time is NaN if it never came: a lost customer has only an arrival, and one who gave
# up has no start.
ARRIVAL, START, DEPARTURE = range(3)
# How a time is drawn, and the rows of the table of times.
FIXED, EXPONENTIAL, GAMMA, LOGNORMAL, WEIBULL, UNIFORM, HYPEREXPONENTIAL = range(7)
GAP, SERVICE, PATIENCE, LIFE, REPAIR, VACATION, STOP = range(7)
# The first places in the list of coming events. Those of the sources, the servers and the failures follow.
GIVES_UP, VACATION_ENDS, STOP_BEGINS, STOP_ENDS, FIRST_SOURCE = range(5)
# Columns of the queue.
NUMBER, SOURCE, DEADLINE = range(3)
NEVER = math.inf
NOBODY = -1
PLACES = 2**14  # in the ring that holds the queue
MEASURE_COUNT = len(MEASURES)


class Runs(NamedTuple):
    """`at` and `over` are runs × moments × MEASURES."""

    at: np.ndarray  # the value at each moment
    over: np.ndarray  # the mean since the moment before
    customers: np.ndarray  # the log of the first run, in order of arrival


class Rules(NamedTuple):
    """A station's description as plain numbers, for Numba."""

    servers: int
    sources: int  # 0 if it is open
    room: int
    is_impatient: bool
    random_order: bool
    units: int  # the parts that fail: none, the whole station, or each server
    resumes: bool
    fails_when_idle: bool
    takes_vacations: bool
    multiple_vacations: bool
    threshold: int  # 0 for none
    interval: float
    by_calendar: bool
    short: int
    long: int


def simulate(station, moments, *, seed, runs=1, tails=None, logged=0):
    """Runs the station from its start to the last of `moments`, and logs the first `logged` customers."""
    breakdowns, vacations, stops = station.breakdowns, station.vacations, station.stops
    tails = tails or Tails()
    units = 0
    if breakdowns:
        units = station.servers if breakdowns.singly else 1
    rules = Rules(
        servers=station.servers,
        sources=station.sources or 0,
        room=station.room or np.iinfo(np.int64).max,
        is_impatient=station.patience is not None,
        random_order=station.random_order,
        units=units,
        resumes=bool(breakdowns and breakdowns.resumes),
        fails_when_idle=bool(breakdowns and breakdowns.when_idle),
        takes_vacations=vacations is not None,
        multiple_vacations=bool(vacations and vacations.multiple),
        threshold=station.threshold or 0,
        interval=float(stops.interval) if stops else NEVER,
        by_calendar=bool(stops and stops.by_calendar),
        short=tails.short,
        long=tails.long,
    )
    durations = [
        station.arrival,
        station.service,
        station.patience,
        breakdowns and breakdowns.life,
        breakdowns and breakdowns.repair,
        vacations and vacations.length,
        stops and stops.length,
    ]
    times = np.array([_row(duration or Duration("fixed", NEVER)) for duration in durations], float)
    moments = np.array(moments, float)
    at, areas = np.zeros((2, runs, len(moments), MEASURE_COUNT))
    customers = np.full((logged, 3), np.nan)
    _run(rules, times, moments, seed, at, areas, customers)
    return Runs(at, areas / np.diff(moments, prepend=0)[:, None], customers[~np.isnan(customers[:, ARRIVAL])])


def _row(duration):
    """The way to draw a time, and its two parameters."""
    mean, spread = duration.mean, duration.spread
    match duration.family:
        case "fixed":
            return FIXED, mean, 0
        case "exponential":
            return EXPONENTIAL, mean, 0
        case "erlang":
            return GAMMA, spread, mean / spread
        case "gamma":
            return GAMMA, spread**-2, mean * spread**2
        case "lognormal":
            variance = math.log1p(spread**2)
            return LOGNORMAL, math.log(mean) - variance / 2, math.sqrt(variance)
        case "weibull":
            return WEIBULL, mean / math.gamma(1 + 1 / spread), 1 / spread
        case "uniform":
            return UNIFORM, mean * (1 - spread), 2 * mean * spread
        case "hyperexponential":
            return HYPEREXPONENTIAL, mean / 2, (1 + math.sqrt((spread**2 - 1) / (spread**2 + 1))) / 2
    raise ValueError(f"There is no family '{duration.family}'.")


@numba.njit(cache=True, _nrt=False)  # counting references to the arrays would take most of the time
def _draw(times, row):
    way, a, b = times[row, 0], times[row, 1], times[row, 2]
    if way == FIXED:
        return a
    if way == GAMMA:
        return np.random.gamma(a, b)
    if way == LOGNORMAL:
        return math.exp(a + b * np.random.standard_normal())
    if way == UNIFORM:
        return a + b * np.random.random()
    exponential = -math.log(1 - np.random.random())
    if way == WEIBULL:
        return a * exponential**b
    if way == HYPEREXPONENTIAL:
        return a * exponential / (b if np.random.random() < b else 1 - b)
    return a * exponential


@numba.njit(cache=True, _nrt=False)
def _run_or_pause(due, left, event, is_running, now):
    """A time that runs has a moment at which it is `due`. One that is paused has an amount `left`."""
    if is_running and due[event] == NEVER:
        due[event] = now + left[event]
    elif not is_running and due[event] < NEVER:
        left[event] = due[event] - now
        due[event] = NEVER


@numba.njit(cache=True, _nrt=False)
def _customer(queue, place):
    row = place % PLACES
    return int(queue[row, NUMBER]), int(queue[row, SOURCE]), queue[row, DEADLINE]


@numba.njit(cache=True, _nrt=False)
def _leave_queue(queue, head, place):
    """Those ahead of `place` move back by one, so the head is then one further on."""
    for behind in range(place, head, -1):
        for column in range(3):
            queue[behind % PLACES, column] = queue[(behind - 1) % PLACES, column]


@numba.njit(cache=True, _nrt=False)
def _least_patient(queue, head, tail):
    """The place and the deadline of the next customer to give up."""
    found, deadline = NOBODY, NEVER
    for place in range(head, tail):
        if queue[place % PLACES, DEADLINE] < deadline:
            found, deadline = place, queue[place % PLACES, DEADLINE]
    return found, deadline


@numba.njit(cache=True)
def _run(rules, times, moments, seed, at, areas, log):
    np.random.seed(seed)
    first_server = FIRST_SOURCE + max(rules.sources, 1)
    first_unit = first_server + rules.servers
    events = first_unit + rules.units
    due, left = np.empty(events), np.empty(events)
    queue = np.empty((PLACES, 3))
    # At each server: the customer's number and source. Of each unit: whether it is broken.
    customer_at, source_at = np.empty(rules.servers, np.int64), np.empty(rules.servers, np.int64)
    is_broken = np.empty(rules.servers, np.int64)
    leaves_when_empty = rules.takes_vacations or rules.threshold > 0

    for run in range(len(at)):
        now, moment = 0.0, 0
        head = tail = present = arrived = broken = 0
        is_away, is_stopped = leaves_when_empty, False
        logged = len(log) if run == 0 else 0
        for event in range(events):
            due[event] = NEVER
        for source in range(FIRST_SOURCE, first_server):
            due[source] = _draw(times, GAP)
        for server in range(rules.servers):
            customer_at[server], is_broken[server] = NOBODY, False
        for unit in range(rules.units):
            left[first_unit + unit] = _draw(times, LIFE)
        due[VACATION_ENDS] = _draw(times, VACATION)
        due[STOP_BEGINS] = rules.interval

        while True:
            # Free servers take customers, and each service, life and repair runs or is paused.
            serving = 0
            for server in range(rules.servers):
                if customer_at[server] == NOBODY and head < tail and not is_away:
                    place = head + int(np.random.random() * (tail - head)) if rules.random_order else head
                    customer, source, deadline = _customer(queue, place)
                    _leave_queue(queue, head, place)
                    head += 1
                    if rules.is_impatient and deadline == due[GIVES_UP]:
                        due[GIVES_UP] = _least_patient(queue, head, tail)[1]
                    customer_at[server], source_at[server] = customer, source
                    left[first_server + server] = _draw(times, SERVICE)
                    if customer < logged:
                        log[customer, START] = now
                is_sound = not is_broken[server if rules.units > 1 else 0]
                is_serving = customer_at[server] != NOBODY and is_sound and not is_stopped
                _run_or_pause(due, left, first_server + server, is_serving, now)
                serving += is_serving
            for unit in range(rules.units):
                is_busy = customer_at[unit] != NOBODY if rules.units > 1 else serving > 0
                wears = is_busy or (rules.fails_when_idle and not is_away)
                _run_or_pause(due, left, first_unit + unit, (is_broken[unit] > 0 or wears) and not is_stopped, now)

            event, then = 0, due[0]
            for other in range(1, events):
                if due[other] < then:
                    event, then = other, due[other]

            # Nothing changes until then.
            values = (
                float(present),
                float(tail - head),
                float(serving),
                1.0 if broken > 0 or is_away or is_stopped else 0.0,
                1.0 if present == 0 else 0.0,
                1.0 if present <= rules.short else 0.0,
                1.0 if present > rules.long else 0.0,
            )
            while moment < len(moments) and moments[moment] < then:
                for measure in range(MEASURE_COUNT):
                    at[run, moment, measure] = values[measure]
                    areas[run, moment, measure] += values[measure] * (moments[moment] - now)
                now = moments[moment]
                moment += 1
            if moment == len(moments):
                break
            for measure in range(MEASURE_COUNT):
                areas[run, moment, measure] += values[measure] * (then - now)
            now = then
            due[event] = NEVER

            leaver = source = NOBODY
            if event == GIVES_UP:
                place = _least_patient(queue, head, tail)[0]
                leaver, source, _ = _customer(queue, place)
                _leave_queue(queue, head, place)
                head += 1
                due[GIVES_UP] = _least_patient(queue, head, tail)[1]
            elif event == VACATION_ENDS:
                is_away = rules.multiple_vacations and present == 0
                if is_away:
                    due[VACATION_ENDS] = now + _draw(times, VACATION)
            elif event == STOP_BEGINS:
                is_stopped = True
                due[STOP_ENDS] = now + _draw(times, STOP)
                if rules.by_calendar:
                    due[STOP_BEGINS] = now + rules.interval
            elif event == STOP_ENDS:
                is_stopped = False
                if not rules.by_calendar:
                    due[STOP_BEGINS] = now + rules.interval
            elif event < first_server:  # an arrival
                is_lost = present == rules.room
                if is_lost or not rules.sources:
                    due[event] = now + _draw(times, GAP)
                if not is_lost:
                    if tail - head == PLACES:
                        raise OverflowError("The simulated queue is too long.")
                    deadline = now + _draw(times, PATIENCE) if rules.is_impatient else NEVER
                    place = tail % PLACES
                    queue[place, NUMBER], queue[place, SOURCE], queue[place, DEADLINE] = arrived, event, deadline
                    due[GIVES_UP] = min(due[GIVES_UP], deadline)
                    tail += 1
                    present += 1
                    if present == rules.threshold:
                        is_away = False
                if arrived < logged:
                    log[arrived, ARRIVAL] = now
                arrived += 1
            elif event < first_unit:  # the end of a service
                server = event - first_server
                leaver, source = customer_at[server], source_at[server]
                customer_at[server] = NOBODY
                if present == 1 and leaves_when_empty:
                    is_away = True
                    due[VACATION_ENDS] = now + _draw(times, VACATION)
            elif is_broken[event - first_unit]:  # the end of a repair
                is_broken[event - first_unit] = False
                broken -= 1
                left[event] = _draw(times, LIFE)
            else:  # a failure
                is_broken[event - first_unit] = True
                broken += 1
                left[event] = _draw(times, REPAIR)
                for server in range(rules.servers):
                    if not rules.resumes and (rules.units == 1 or server == event - first_unit):
                        due[first_server + server] = NEVER
                        left[first_server + server] = _draw(times, SERVICE)

            if leaver != NOBODY:
                present -= 1
                if rules.sources:
                    due[source] = now + _draw(times, GAP)
                if leaver < logged:
                    log[leaver, DEPARTURE] = now
