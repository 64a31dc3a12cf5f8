"""The optq model of a station, as a user would write it."""

from dataclasses import dataclass
from typing import NamedTuple

import optq

from .description import Station, Tails


class State(NamedTuple):
    present: int = 0
    broken: int = 0  # servers, if they fail singly; otherwise 1 for the whole station
    away: bool = False
    stopped: bool = False


def time_of(duration):
    family, mean, spread = duration.family, duration.mean, duration.spread
    match family:
        case "fixed":
            return optq.Time.of("deterministic", mean=mean)
        case "uniform":
            return optq.Time.of("uniform", min=mean * (1 - spread), max=mean * (1 + spread))
        case "erlang":
            return optq.Time.of("erlang", mean=mean, k=spread)
        case "weibull":
            return optq.Time.of("weibull", mean=mean, shape=spread)
    return optq.Time.of(family, mean=mean, cv=spread)


def model_of(station, tails):
    rates = {name: 1 / d.mean for name, d in station.durations.items() if d.family == "exponential"}
    times = {name: time_of(d) for name, d in station.durations.items() if name not in rates}
    kind = EndlessStationModel if station.is_endless else StationModel
    return kind(station, tails, rates, times)


@dataclass(frozen=True)
class StationModel(optq.MarkovModel):
    station: Station
    tails: Tails
    rates: dict  # of the exponential times, by name
    times: dict  # the others

    def start(self):
        return State(away=self.leaves_when_empty())

    def transitions(self, state):
        yield from self.arrivals(state)
        yield from self.services(state)
        if self.station.patience:
            yield from self.after("patience", state._replace(present=state.present - 1), self.waiting(state))
        if self.station.breakdowns:
            yield from self.breakdowns(state)
        if self.station.vacations and state.away:
            leaves_again = self.station.vacations.multiple and state.present == 0
            yield from self.after("vacation", state._replace(away=leaves_again))
        if self.station.stops:
            if self.station.stops.by_calendar or not state.stopped:
                yield from self.after("interval", state._replace(stopped=True))
            if state.stopped:
                yield from self.after("stop", state._replace(stopped=False))

    def waiting_line(self, state):
        return self.waiting(state), self.at_servers(state)

    def rewards(self, state):
        return {
            "present": state.present,
            "waiting": self.waiting(state),
            "serving": 0 if state.stopped else self.at_sound_servers(state),
            "halted": state.broken > 0 or state.away or state.stopped,
            "empty": state.present == 0,
            "short": state.present <= self.tails.short,
            "long": state.present > self.tails.long,
        }

    def arrivals(self, state):
        station = self.station
        target = state
        if station.room is None or state.present < station.room:
            target = state._replace(present=state.present + 1)
        if station.threshold and target.present >= station.threshold:
            target = target._replace(away=False)
        yield from self.after("arrival", target, station.sources - state.present if station.sources else 1)

    def services(self, state):
        target = state._replace(present=state.present - 1, away=state.present == 1 and self.leaves_when_empty())
        if state.broken and self.station.breakdowns.resumes:
            yield from self.after("service", target, self.at_servers(state), is_paused=True)
        else:
            yield from self.after("service", target, self.at_sound_servers(state), is_paused=state.stopped)

    def breakdowns(self, state):
        breakdowns = self.station.breakdowns
        failed, repaired = state._replace(broken=state.broken + 1), state._replace(broken=state.broken - 1)
        yield from self.after("repair", repaired, state.broken, is_paused=state.stopped)
        if breakdowns.singly:
            yield from self.after("life", failed, self.at_sound_servers(state), is_paused=state.stopped)
        elif not state.broken:
            wears = not state.away and not state.stopped and (breakdowns.when_idle or state.present > 0)
            yield from self.after("life", failed, is_paused=not wears)

    def after(self, name, target, copies=1, is_paused=False):
        """The transition that ends one of `copies` times: a rate if they are exponential, and otherwise a clock."""
        if copies and name in self.times:
            yield target, optq.Clock(name, self.times[name], copies=copies, speed=0 if is_paused else 1)
        elif copies and not is_paused:
            rate = copies * self.rates[name]
            yield target, optq.Abandon(rate) if name == "patience" else rate

    def leaves_when_empty(self):
        return bool(self.station.vacations or self.station.threshold)

    def at_servers(self, state):
        return 0 if state.away else min(state.present, self.station.servers)

    def at_sound_servers(self, state):
        if state.broken and not self.station.breakdowns.singly:
            return 0
        return self.at_servers(state) - state.broken

    def waiting(self, state):
        return state.present - self.at_servers(state)


class EndlessStationModel(StationModel):
    def level(self, state):
        return state.present
