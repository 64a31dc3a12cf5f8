"""The queues of kinds.py written out again as dense generators, and solved without optq.

A state is a tuple that starts with the number of customers. Each function gives a state's (target, rate) pairs.
"""

import numpy as np
from scipy.linalg import expm

from combinations.kinds import BATCH_GOES_ON, DOWN_FROM, SECOND_STATION, STEPS

TOP = 20  # an unbounded queue is longer for under 1e-12 of the time


def single(room=TOP, servers=1):
    def moves(arrival, speed, n=0):
        return [((min(n + 1, room),), arrival), ((n - 1,), min(n, servers) * speed)]

    return moves


def batches(arrival, speed, n=0):
    rises = [((m,), arrival * (1 - BATCH_GOES_ON) * BATCH_GOES_ON ** (m - n - 1)) for m in range(n + 1, TOP + 1)]
    return [*rises, ((n - 1,), speed * (n > 0))]


def tandem(arrival, speed, n=0, second=0):
    return [
        ((min(n + 1, TOP), second), arrival),
        ((n, second + 1), speed * (n > second) * (second < TOP / 2)),
        ((n - 1, second - 1), SECOND_STATION * (second > 0)),
    ]


def erlang(room=TOP, arrival_stages=1):
    def moves(arrival, speed, n=0, served=0, waited=0):
        arrives = waited + 1 == arrival_stages
        after_arrival_stage = (min(n + 1, room), served, 0) if arrives else (n, served, waited + 1)
        after_service_stage = (n - 1, 0, waited) if served else (n, 1, waited)
        return [(after_arrival_stage, arrival_stages * arrival), (after_service_stage, 2 * speed * (n > 0))]

    return moves


class Chain:
    def __init__(self, moves, arrival, speed):
        self.states = [(0,) * len(moves.__defaults__)]
        index, entries = {self.states[0]: 0}, []
        for row, state in enumerate(self.states):
            for target, rate in moves(arrival, speed, *state):
                if rate and target not in index:
                    index[target] = len(self.states)
                    self.states.append(target)
                if rate:
                    entries.append((row, index[target], rate))
        self.q = np.zeros((len(index), len(index)))
        for row, column, rate in entries:
            self.q[row, column] += rate
            self.q[row, row] -= rate
        self.customers = np.array([state[0] for state in self.states])
        self.up = self.customers < DOWN_FROM

    def evolved(self, q, time):
        return expm(q * time)[0]

    def mean(self):
        return gain_and_bias(self.q, self.customers)[0]

    def share_with(self, customers):
        return gain_and_bias(self.q, self.customers == customers)[0]

    def share_who_wait(self):
        """Of those who join, all but the first to find nobody there."""
        rise = np.maximum(self.customers - self.customers[:, None], 0)
        first = (self.q * (rise > 0)).sum(axis=1) * (self.customers == 0)
        return 1 - gain_and_bias(self.q, first)[0] / gain_and_bias(self.q, (self.q * rise).sum(axis=1))[0]

    def mean_at(self, time):
        return self.evolved(self.q, time) @ self.customers

    def mean_over(self, time):
        """The mean's integral is gain × time + h(start) − E h(state at that time), for the bias h."""
        gain, bias = gain_and_bias(self.q, self.customers)
        return gain - self.evolved(self.q, time) @ bias / time

    def reliability(self, time):
        return self.evolved(self.q[self.up][:, self.up], time).sum()

    def mttf(self):
        return np.linalg.solve(-self.q[self.up][:, self.up], np.ones(self.up.sum()))[0]


class Slotted(Chain):
    def __init__(self, moves, arrival, speed):
        super().__init__(moves, arrival / STEPS, speed / STEPS)

    def evolved(self, q, time):
        return np.linalg.matrix_power(np.eye(len(q)) + q, time)[0]


def gain_and_bias(q, reward):
    """Solves Poisson's equation, reward + Q·bias = gain, with a bias of 0 at the start."""
    gain, *bias = np.linalg.solve(np.column_stack([np.ones(len(q)), -q[:, 1:]]), reward)
    return gain, np.array([0, *bias])


def least_gain(generators, costs):
    """Policy iteration, with a generator and a cost in each state for each action."""
    generators, costs = np.array(generators), np.array(costs)
    states = np.arange(costs.shape[1])
    policy = np.zeros_like(states)
    while True:
        gain, bias = gain_and_bias(generators[policy, states], costs[policy, states])
        better = (costs + generators @ bias).argmin(axis=0)
        if (better == policy).all():
            return gain
        policy = better
