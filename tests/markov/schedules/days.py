"""A queue under a schedule, and two references that share no code with optq: matrix exponentials, and customers."""

import random
from dataclasses import dataclass

import numpy as np
from scipy import linalg

import optq


@dataclass(frozen=True)
class Counter(optq.MarkovModel):
    """With `opens_at`, nobody is served until so many are present."""

    arrival_rate: optq.Rate = 3.0
    service_rate: optq.Rate = 2.0
    servers: optq.Count = 3
    impatience: float = 0.0
    opens_at: int = 0
    service: optq.Time | None = None

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        waiting, busy = self.waiting_line(n)
        yield n + 1, self.arrival_rate
        yield n - 1, optq.Clock("service", self.service, copies=busy) if self.service else busy * self.service_rate
        yield n - 1, optq.Abandon(waiting * self.impatience)

    def waiting_line(self, n):
        busy = min(n, self.servers) if n >= self.opens_at else 0
        return n - busy, busy

    def rewards(self, n):
        return {"present": n, "all_busy": n >= self.servers}

    def derived(self, measures):
        return {"for_each_server": measures["present"] / (1 + self.servers)}


def daily(values, period=24, **keys):
    return {"schedule": values, "period": period, **keys}


def values(model, formulas, **parameters):
    """Of a list of formulas, from one solve."""
    return list(optq.Problem(model, {}, dict(zip("abcdefgh", formulas)), parameters=parameters).solve().terms.values())


def in_each_slot(model, formula, slots, **parameters):
    """`by_slot(formula)`, picked apart by a list that has a 1 in one place."""
    picks = {f"pick_{slot}": np.eye(slots)[slot].tolist() for slot in range(slots)}
    terms = {f"of_{name}": f"sum({name} * by_slot({formula}))" for name in picks}
    return list(optq.Problem(model, {}, terms, parameters=parameters, constants=picks).solve().terms.values())


def generator(up, down):
    """Of a birth-and-death chain, from the rates out of each state."""
    q = np.diag(np.asarray(up, float)[:-1], 1) + np.diag(np.asarray(down, float)[1:], -1)
    return q - np.diag(q.sum(axis=1))


def passage(q, length):
    """exp(length · Q), and its integral."""
    size = len(q)
    both = linalg.expm(np.block([[q, np.eye(size)], [np.zeros((size, 2 * size))]]) * length)
    return both[:size, :size], both[:size, size:]


def periodic(generators, lengths):
    """The distribution as each slot starts, and its mean in each."""
    passages = [passage(q, length) for q, length in zip(generators, lengths)]
    cycle = np.linalg.multi_dot([np.eye(len(generators[0])), *(end for end, _ in passages)])
    balance = np.column_stack(((cycle - np.eye(len(cycle)))[:, 1:], np.ones(len(cycle))))
    now, starts, means = np.linalg.solve(balance.T, np.eye(len(cycle))[-1]), [], []
    for (end, spent), length in zip(passages, lengths):
        starts.append(now)
        means.append(now @ spent / length)
        now = now @ end
    return np.array(starts), np.array(means)


def queue(arrival_rate, servers, size, service_rate=2.0, impatience=0.0):
    n = np.arange(size)
    return generator(
        np.full(size, arrival_rate), service_rate * np.minimum(n, servers) + impatience * (n - servers).clip(0)
    )


@dataclass
class Customer:
    arrived: float
    slot: int
    wait: float | None = None  # until service first began
    stay: float | None = None


def follow_customers(arrivals, servers, lengths, service_rate, impatience, opens_at, cycles, seed):
    """Everyone who left a `Counter`. When a server goes, a customer picked at random returns to the front."""
    rng, now, line, served, gone = random.Random(seed), 0.0, [], [], []
    for _ in range(cycles):
        for slot, (rate, crew, length) in enumerate(zip(arrivals, servers, lengths)):
            end = now + length
            while now < end:
                room = crew if len(line) + len(served) >= opens_at else 0
                while len(served) > room:
                    line.insert(0, served.pop(rng.randrange(len(served))))
                while line and len(served) < room:
                    served.append(line.pop(0))
                    if served[-1].wait is None:
                        served[-1].wait = now - served[-1].arrived
                serving, giving_up = service_rate * len(served), impatience * len(line)
                total = rate + serving + giving_up
                now = min(now + rng.expovariate(total), end) if total else end
                if now == end:
                    break
                event = rng.random() * total
                if event < rate:
                    line.append(Customer(now, slot))
                    continue
                group = served if event < rate + serving else line
                gone.append(group.pop(rng.randrange(len(group))))
                gone[-1].stay = now - gone[-1].arrived
    return gone
