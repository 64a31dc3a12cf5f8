"""A service station in plain data, from which both the optq model and the simulation are made.

Every station starts empty, with all its times fresh. Servers who take vacations or wait for a threshold start away.
"""

from dataclasses import dataclass

# What a station is asked for: the mean numbers present, waiting, and being worked on; and the chances that a server is
# broken, stopped or away, that nobody is present, that at most `Tails.short` are, and that more than `Tails.long` are.
MEANS = ("present", "waiting", "serving", "halted")
CHANCES = ("empty", "short", "long")
MEASURES = MEANS + CHANCES


@dataclass(frozen=True)
class Tails:
    short: int = 0
    long: int = 0


@dataclass(frozen=True)
class Duration:
    """A random time.

    `spread` is the stages of an Erlang time, the shape of a Weibull one, and half the width of a uniform one over its
    mean. For a gamma, lognormal or hyperexponential time it is the coefficient of variation. Each of the two phases of
    a hyperexponential time carries half of the mean.
    """

    family: str
    mean: float
    spread: float = 0

    def __str__(self):
        return f"{self.family}({self.mean:g}, {self.spread:g})" if self.spread else f"{self.family}({self.mean:g})"


@dataclass(frozen=True)
class Breakdowns:
    """A customer stays at a broken server. Service then resumes, or starts again with a new time."""

    life: Duration
    repair: Duration
    resumes: bool
    when_idle: bool = False  # otherwise the life is used up only by serving; never while the servers are away
    singly: bool = False  # each server fails and is repaired by itself; otherwise all do together

    def __str__(self):
        who = "each server fails" if self.singly else "fails"
        clock = "on duty" if self.when_idle else "serving"
        then = "resumes" if self.resumes else "repeats"
        return f"{who} after {self.life} {clock}, repair {self.repair}, service {then}"


@dataclass(frozen=True)
class Vacations:
    """All servers leave when the station empties."""

    length: Duration
    multiple: bool  # they leave again if they come back to an empty station

    def __str__(self):
        return f"{'multiple' if self.multiple else 'single'} vacations {self.length}"


@dataclass(frozen=True)
class Stops:
    """A planned stop pauses service, wear and repair. Arrivals and impatience go on."""

    interval: float
    length: Duration
    by_calendar: bool  # the interval runs from the start of the last stop; otherwise from its end

    def __str__(self):
        return f"stops for {self.length} {'every' if self.by_calendar else 'after each'} {self.interval:g}"


@dataclass(frozen=True)
class Station:
    arrival: Duration  # between arrivals; with `sources`, the time that each spends outside
    service: Duration
    servers: int = 1
    sources: int | None = None
    room: int | None = None  # counts those in service too; an arrival that finds it full is lost
    patience: Duration | None = None  # of a customer who has not reached a server
    random_order: bool = False  # otherwise first come, first served
    breakdowns: Breakdowns | None = None
    vacations: Vacations | None = None
    threshold: int | None = None  # the servers leave when the station empties, until so many are present
    stops: Stops | None = None

    @property
    def durations(self):
        """The times that the station has, by name."""
        named = {"arrival": self.arrival, "service": self.service}
        if self.patience:
            named["patience"] = self.patience
        if self.breakdowns:
            named |= {"life": self.breakdowns.life, "repair": self.breakdowns.repair}
        if self.vacations:
            named["vacation"] = self.vacations.length
        if self.stops:
            named |= {"stop": self.stops.length, "interval": Duration("fixed", self.stops.interval)}
        return named

    @property
    def is_endless(self):
        return self.sources is None and self.room is None

    @property
    def arrival_rate(self):
        """While the station is empty."""
        return (self.sources or 1) / self.arrival.mean

    def __str__(self):
        parts = [
            f"{self.sources} sources {self.arrival}" if self.sources else f"arrivals {self.arrival}",
            f"{self.servers} × service {self.service}",
            self.room and f"room {self.room}",
            self.patience and f"patience {self.patience}",
            self.random_order and "random order",
            self.breakdowns,
            self.vacations,
            self.threshold and f"threshold {self.threshold}",
            self.stops,
        ]
        return "; ".join(str(part) for part in parts if part)
