"""The inner loop of the simulation, by the next-reaction method (Anderson, 2007, "A modified next reaction method for
simulating chemical systems with time dependent propensities and delays").

Each clock, and each kind of transition at a rate, is a *stream* with random numbers of its own. A rate is the speed at
which an exponential time with the mean 1 is used up. So the k-th service is the same under every design, however the
arrivals fall: designs share their random numbers.

Random bits come from SplitMix64 (Steele, Lea and Flood, 2014, "Fast splittable pseudorandom number generators"), whose
state is a counter. Every sample path has its own, and so does not depend on the thread that runs it.
"""

import math
from typing import NamedTuple

import numpy as np

from optq.tracing.lanes import kernel

DRAW, NO_STREAM, UNKNOWN = 0, -1, -1  # state 0 is the draw of the first state, and takes no time
NO_COPY = -1.0
# How a stream's time is sampled.
RATE, EXPONENTIAL, FIXED, BY_QUANTILES, BY_PHASES, MARKOVIAN = range(6)
OCTAVES, KNOTS = 36, 128  # a table of quantiles has so many halvings of each tail's chance, with so many knots in each
TIE = 1 - 1e-12  # moments that differ by less are the same, so that rounding does not order fixed times
# The columns of `Tables.states`, of `Paths.counts` and of `Paths.times`.
FIRST_WAY, LAST_WAY, FIRST_REWARD, LAST_REWARD, IS_UP = range(5)
STATE, EVENTS, STARTED_AT, ENDED, SURVIVED, HAS_FAILED = range(6)
TOTAL_TIME, ELAPSED, BEFORE_FAILURE = range(3)

GOLDEN, MIX_1, MIX_2 = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
UNIT = 2.0**-53
LEAST_TAIL = 0.5 / 2**OCTAVES
LEAST_TAIL_BITS = int(np.float64(LEAST_TAIL).view(np.int64))
SHARE_BITS = 52 - int(math.log2(KNOTS))  # those of a float's fraction that lie below the knot


class Tables(NamedTuple):
    """The states seen so far. A *way* is a stream as one state has it, and an *outcome* one place where it leads."""

    states: np.ndarray
    way_stream: np.ndarray
    way_copies: np.ndarray
    way_speed: np.ndarray
    way_outcomes: np.ndarray  # where each way's outcomes begin
    outcome_target: np.ndarray
    outcome_restarts: np.ndarray  # a stream, or NO_STREAM
    outcome_bound: np.ndarray  # the running total of the chances
    reward_column: np.ndarray
    reward_value: np.ndarray


class Streams(NamedTuple):
    """A row for each stream."""

    sampler: np.ndarray
    key: np.ndarray  # from its name, so that it has the same random numbers in every design
    mean: np.ndarray
    start: np.ndarray  # of its quantiles or phases in `numbers`
    phases: np.ndarray
    numbers: np.ndarray


class Paths(NamedTuple):
    """A row for each sample path. A path that reaches its horizon, or ends otherwise, begins a new replication."""

    key: np.ndarray
    counts: np.ndarray
    times: np.ndarray
    earned: np.ndarray  # each reward's integral over time
    at_end: np.ndarray  # each reward at the ends of the replications, added up
    # These have a column for each stream.
    rings: np.ndarray
    exposure: np.ndarray  # the time for which it has run
    last_seen: np.ndarray  # the last event at which a state had it
    running: np.ndarray  # copies
    remaining: np.ndarray  # of each copy's time, the shortest last
    phase: np.ndarray
    time_bits: np.ndarray  # the counters for its times, and for its choices
    choice_bits: np.ndarray


class Log(NamedTuple):
    """What it takes to follow customers. An event is a row of seven numbers: its time, its number, its outcome and its
    stream; and for a clock the number of copies, and the events at which the one that rang and the oldest began."""

    length: np.ndarray
    events: np.ndarray
    started: np.ndarray  # the event at which each copy in `Paths.remaining` began

    @classmethod
    def empty(cls, paths: int, events: int) -> "Log":
        return cls(np.zeros(paths, np.int64), np.empty((paths, events, 7)), np.zeros((paths, 0, 0)))


@kernel
def advance(
    tables: Tables, streams: Streams, paths: Paths, chosen: np.ndarray, limits: np.ndarray, most: int,
    horizon: float, ends_at_failure: bool, log: Log | None,
) -> None:  # fmt: skip
    """Runs the `chosen` paths until each has made its limit of events, or has come to a state that is not tabulated.

    With a finite horizon, a path goes on to the end of its replication. None makes over `most` events in one call.
    Without a `log`, Numba compiles none of the code for it.
    """
    states, way_stream, way_copies, way_speed, way_outcomes = tables[:5]
    outcome_target, outcome_restarts, outcome_bound, reward_column, reward_value = tables[5:]
    sampler, stream_key, mean, start, sizes, numbers = streams
    at_end = paths.at_end
    for path in chosen:
        counts, earned, rings, exposure = (
            paths.counts[path],
            paths.earned[path],
            paths.rings[path],
            paths.exposure[path],
        )
        last_seen, running, remaining = paths.last_seen[path], paths.running[path], paths.remaining[path]
        time_bits, choice_bits, phase = paths.time_bits[path], paths.choice_bits[path], paths.phase[path]
        state, events, started_at, limit = counts[STATE], counts[EVENTS], counts[STARTED_AT], limits[path]
        total_time, elapsed = paths.times[path, TOTAL_TIME], paths.times[path, ELAPSED]
        before_failure, has_failed = paths.times[path, BEFORE_FAILURE], counts[HAS_FAILED] != 0
        last, path_key = events + most, paths.key[path]
        while events < last and (events < limit or (horizon < math.inf and state != DRAW)):
            first_way, last_way = states[state, FIRST_WAY], states[state, LAST_WAY]
            if first_way == UNKNOWN:
                break
            has_failed |= states[state, IS_UP] == 0

            # Start or drop copies until they are those of this state, and find the first to ring.
            wait, winner = math.inf, -1
            for way in range(first_way, last_way):
                stream, copies = way_stream[way], way_copies[way]
                if last_seen[stream] < events - 1 or last_seen[stream] < started_at:
                    if last_seen[stream] < started_at:
                        replication = _mixed(path_key + np.uint64(counts[ENDED]) * GOLDEN)
                        time_bits[stream] = _mixed(replication ^ stream_key[stream])
                        choice_bits[stream] = _mixed(time_bits[stream])
                        running[stream], phase[stream] = 0, -1
                    elif sampler[stream] != RATE and sampler[stream] != MARKOVIAN:  # those only stand still
                        running[stream] = 0
                last_seen[stream] = events
                count = running[stream]
                while count > copies:
                    choice_bits[stream] += GOLDEN
                    count -= 1
                    for copy in range(int(_uniform(choice_bits[stream]) * (count + 1)), count):
                        remaining[stream, copy] = remaining[stream, copy + 1]
                        if log is not None:
                            log.started[path, stream, copy] = log.started[path, stream, copy + 1]
                while count < copies:
                    time_bits[stream] += GOLDEN
                    bits, how = time_bits[stream], sampler[stream]
                    if how <= EXPONENTIAL:
                        sample = -math.log(_uniform(bits))
                    elif how == FIXED:
                        sample = 1.0
                    elif how == BY_QUANTILES:
                        place, share = _in_quantiles(bits)
                        place += start[stream]
                        sample = numbers[place] + share * (numbers[place + 1] - numbers[place])
                    else:
                        sample, phase[stream] = _by_phases(numbers, start[stream], sizes[stream], phase[stream], bits)
                    sample *= mean[stream]
                    place = count
                    while place > 0 and remaining[stream, place - 1] < sample:
                        remaining[stream, place] = remaining[stream, place - 1]
                        if log is not None:
                            log.started[path, stream, place] = log.started[path, stream, place - 1]
                        place -= 1
                    remaining[stream, place] = sample
                    if log is not None:
                        log.started[path, stream, place] = events
                    count += 1
                running[stream] = count
                if way_speed[way] > 0:
                    until = remaining[stream, count - 1] / way_speed[way]
                    if until < TIE * wait:
                        wait, winner = until, way

            ends = winner < 0 or (TIE * (elapsed + wait) > horizon and state != DRAW)
            if ends:
                wait = horizon - elapsed if horizon < math.inf else 0.0
            if ends_at_failure and has_failed:
                ends, wait = True, 0.0
            for reward in range(states[state, FIRST_REWARD], states[state, LAST_REWARD]):
                earned[reward_column[reward]] += wait * reward_value[reward]
            total_time += wait
            elapsed += wait
            before_failure += 0.0 if has_failed else wait
            events += 1
            if ends:
                for reward in range(states[state, FIRST_REWARD], states[state, LAST_REWARD]):
                    at_end[path, reward_column[reward]] += reward_value[reward]
                counts[ENDED] += 1
                counts[SURVIVED] += not has_failed
                state, started_at, elapsed, has_failed = DRAW, events, 0.0, False
                continue

            for way in range(first_way, last_way):
                stream, used = way_stream[way], wait * way_speed[way]
                if used > 0:
                    exposure[stream] += wait
                    for copy in range(way_copies[way]):
                        remaining[stream, copy] = max(remaining[stream, copy] - used, 0.0)
            stream, outcome = way_stream[winner], way_outcomes[winner]
            rings[stream] += 1
            running[stream] -= 1
            if way_outcomes[winner + 1] > outcome + 1:
                choice_bits[stream] += GOLDEN
                outcome = _pick(outcome_bound, outcome, way_outcomes[winner + 1], _uniform(choice_bits[stream]))
            if log is not None:
                copies = way_copies[winner] if sampler[stream] > EXPONENTIAL else 0  # others have no memory
                _record(log, path, total_time, events - 1, outcome, stream, copies)
            if outcome_restarts[outcome] != NO_STREAM:
                running[outcome_restarts[outcome]] = 0
            state = outcome_target[outcome]
        counts[STATE], counts[EVENTS], counts[STARTED_AT], counts[HAS_FAILED] = state, events, started_at, has_failed
        paths.times[path, TOTAL_TIME], paths.times[path, ELAPSED] = total_time, elapsed
        paths.times[path, BEFORE_FAILURE] = before_failure


@kernel
def _record(log: Log, path: int, time: float, number: int, outcome: int, stream: int, copies: int) -> None:
    started = oldest = log.started[path, stream, copies - 1] if copies else NO_COPY
    for copy in range(copies):
        oldest = min(oldest, log.started[path, stream, copy])
    row = (time, float(number), float(outcome), float(stream), float(copies), started, oldest)
    for column in range(len(row)):
        log.events[path, log.length[path], column] = row[column]
    log.length[path] += 1


@kernel
def _mixed(counter: np.uint64) -> np.uint64:
    bits = (counter ^ (counter >> np.uint64(30))) * MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * MIX_2
    return bits ^ (bits >> np.uint64(31))


@kernel
def _uniform(counter: np.uint64) -> float:
    """Between 0 and 1, and neither of them."""
    return np.int64((_mixed(counter) >> np.uint64(11)) | np.uint64(1)) * UNIT


@kernel
def _pick(bounds: np.ndarray, first: int, end: int, chance: float) -> int:
    """The first place before `end` whose running total exceeds that share of the last."""
    drawn, place = chance * bounds[end - 1], first
    while place < end - 1 and bounds[place] <= drawn:
        place += 1
    return place


@kernel
def _in_quantiles(counter: np.uint64) -> tuple[int, float]:
    """A random place in a table of quantiles, and the share of the way to the next.

    The leading bits of a float are its octave and its place within that, so they are the index.
    """
    below = _uniform(counter)
    bits = np.float64(max(min(below, 1 - below), LEAST_TAIL)).view(np.int64) - LEAST_TAIL_BITS
    return (below > 0.5) * (OCTAVES * KNOTS + 1) + (bits >> SHARE_BITS), (bits & ((1 << SHARE_BITS) - 1)) / (
        1 << SHARE_BITS
    )


@kernel
def _by_phases(numbers: np.ndarray, start: int, size: int, phase: int, counter: np.uint64) -> tuple[float, int]:
    """A time, by a walk through its phases, and the phase in which the next begins; −1 stands for a random one.

    The numbers are running totals: of the first phase's chances, and then for each phase of its rates to each phase
    without a ring, to each with one, and to a ring that ends the time.
    """
    counter, time = _mixed(counter), 0.0
    if phase < 0:
        phase = _pick(numbers, start, start + size, _uniform(counter)) - start
    while True:
        row = start + size + phase * (2 * size + 1)
        counter += GOLDEN
        time -= math.log(_uniform(counter)) / numbers[row + 2 * size]
        counter += GOLDEN
        phase = _pick(numbers, row, row + 2 * size + 1, _uniform(counter)) - row
        if phase >= size:
            return time, phase - size if phase < 2 * size else -1
