"""A station of the model `network`, and the form of that model's states."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from optq import InputError, Range, Rate, Time

AtLeastOne = Annotated[int, Range(1, 1_000_000, "a count")]
State = tuple[Any, ...]


@dataclass(frozen=True)
class Station:
    service: Time
    servers: AtLeastOne = 1
    room: AtLeastOne | None = None
    failure_rate: Rate | None = None
    repair: Time | None = None

    def __post_init__(self) -> None:
        if self.room is not None and self.room < self.servers:
            raise InputError(f"is {self.room}, but counts those in service too. Give at least {self.servers}.", "room")
        if self.failure_rate is not None and self.repair is None:
            raise InputError("is missing. A station with a failure_rate needs a repair time.", "repair")
        if self.failure_rate is None and self.repair is not None:
            raise InputError("is missing. A station with a repair time needs one.", "failure_rate")

    @property
    def tells_servers_apart(self) -> bool:
        """Copies of one clock cannot be paused one by one, so each such server has a clock of its own."""
        return self.repair is not None and self.servers > 1 and self.service.dist != "exponential"

    @property
    def mean_hold(self) -> Any:
        """For how long a job keeps a server, with its repairs."""
        return self.service.mean * (1 + self.failure_rate * self.repair.mean if self.repair else 1)


class Layout(NamedTuple):
    """A state, taken apart. Where servers are told apart, `down` and `taken` have a bit for each."""

    present: list[int]
    down: list[int]
    taken: list[int]
    blocked: list[tuple[int, int]]  # (where a job is, where it is bound)

    @classmethod
    def of(cls, state: State) -> "Layout":
        size = len(state) // 3
        return cls(list(state[:size]), list(state[size : 2 * size]), list(state[2 * size : -1]), list(state[-1]))

    def blocked_at(self, station: int) -> int:
        return sum(source == station for source, _ in self.blocked)
