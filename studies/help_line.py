"""The model of half_hourly_agents.toml: Erlang's A queue, written as transitions so that it can follow a schedule."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import optq


@dataclass(frozen=True)
class HelpLine(optq.MarkovModel):
    """Agents who answer calls in turn. The state is the number of callers, of whom those who wait may hang up."""

    arrival_rate: optq.Rate = 2.0
    agents: optq.Count = 15
    talk: optq.Positive = 6.0  # the mean times
    patience: optq.Positive = 10.0

    def start(self) -> int:
        return 0

    def level(self, callers: int) -> int:
        return callers

    def waiting_line(self, callers: int) -> tuple[int, int]:
        return max(callers - self.agents, 0), min(callers, self.agents)

    def transitions(self, callers: int) -> Iterator[tuple[int, Any]]:
        waiting, talking = self.waiting_line(callers)
        yield callers + 1, self.arrival_rate
        yield callers - 1, talking / self.talk
        yield callers - 1, optq.Abandon(waiting / self.patience)

    def rewards(self, callers: int) -> dict[str, float]:
        waiting, talking = self.waiting_line(callers)
        return {"waiting": waiting, "talking": talking, "hang_ups": waiting / self.patience}
