"""Models with a waiting line, and a way to ask them."""

from dataclasses import dataclass

import optq


@dataclass(frozen=True)
class Desks(optq.MarkovModel):
    arrival_rate: float = 8.0
    service_rate: float = 1.0
    servers: int = 10
    impatience: float = 0.0
    batch: int = 1
    service: optq.Time | None = None

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        busy = min(n, self.servers)
        yield n + self.batch, self.arrival_rate
        yield n - 1, optq.Clock("service", self.service, copies=busy) if self.service else busy * self.service_rate
        yield n - 1, optq.Abandon((n - busy) * self.impatience)

    def waiting_line(self, n):
        return max(n - self.servers, 0), min(n, self.servers)

    def rewards(self, n):
        return {"present": n}


def value(model, formula, **parameters):
    return optq.Problem(model, {}, formula, parameters=parameters).solve({}).cost
