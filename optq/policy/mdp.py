"""A Markov decision process (MDP) in continuous time, as arrays.

An action has a *setting*, which is one combination of the integers and choices, and a *point* of the unit cube for the
real variables. An *option* is a setting in a state. Each option has a few *amounts* that depend on its point, and every
rate and cost in that state is a weighted sum of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from optq.policy.bias import Links

CHUNK_NUMBERS = 500_000  # amounts worked out at a time, which keeps them in the cache


class Rule(NamedTuple):
    """A decision rule, or deterministic policy: one action for each state."""

    setting: np.ndarray  # (states,)
    point: np.ndarray  # (states, real variables)

    def where(self, changed: np.ndarray, other: "Rule") -> "Rule":
        """This rule, with the actions of `other` in the states marked as changed."""
        return Rule(np.where(changed, other.setting, self.setting), np.where(changed[:, None], other.point, self.point))


class Effects(NamedTuple):
    rates: np.ndarray  # (links,)
    charges: np.ndarray  # (rows, states), per unit of time


@dataclass(frozen=True, eq=False)
class MDP:
    """The rows of charges are the cost terms, the constraints' excesses, and anything else whose mean is wanted."""

    links: Links
    settings: int
    dimension: int  # the number of real variables
    amounts: Callable[[np.ndarray], np.ndarray]  # points (options, trials, dimension) to (amounts, trials)
    option: np.ndarray  # of each amount; a setting's number times the number of states, plus the state's
    varies: np.ndarray  # whether each amount depends on the point
    rates: sparse.csr_array  # links × amounts
    charges: sparse.csr_array  # (row, state) × amounts

    @property
    def size(self) -> int:
        return self.links.size

    def effects(self, rule: Rule) -> Effects:
        """The rates and charges while a rule is in force."""
        setting, state = np.divmod(self.option, self.size)
        points = np.tile(rule.point, (self.settings, 1))[:, None]
        in_force = np.where(rule.setting[state] == setting, self.amounts(points)[:, 0], 0.0)
        return Effects(self.rates @ in_force, (self.charges @ in_force).reshape(-1, self.size))

    @cached_property
    def weighing(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What each amount adds to each rate and charge, and the size of that."""
        weighing = sparse.csr_array(sparse.vstack((self.rates, self.charges)).T)
        return weighing, abs(weighing)

    @cached_property
    def by_option(self) -> sparse.csr_array:
        """Adds up the amounts of each option."""
        count = len(self.option)
        return sparse.csr_array((np.ones(count), (self.option, np.arange(count))), (self.settings * self.size, count))


class Scorer:
    """The score of action a in state s is c(s, a) + Σ q(s, t, a) (h(t) − h(s)). One without a finite score gets inf."""

    def __init__(self, mdp: MDP, steps: np.ndarray, prices: np.ndarray) -> None:
        """`steps` are those of h along the links, and `prices` make c of the rows of charges."""
        self._mdp = mdp
        values = np.append(steps, np.repeat(prices, mdp.size))
        signed, absolute = mdp.weighing
        self.weights, self.sizes = signed @ values, absolute @ np.abs(values)
        self._varying = np.where(mdp.varies, self.weights, 0.0)[:, None]

    def varying(self, points: np.ndarray) -> np.ndarray:
        """Scores (options, trials) without the part that no point changes, whose rounding would blur the minimum."""
        mdp = self._mdp
        chunk = max(1, CHUNK_NUMBERS // len(self.weights))
        pieces = [points[:, first : first + chunk] for first in range(0, points.shape[1], chunk)]
        with np.errstate(all="ignore"):
            scores = np.hstack([mdp.by_option @ (self._varying * mdp.amounts(piece)) for piece in pieces])
        return np.where(np.isfinite(scores), scores, np.inf)

    def whole(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score of each option at its one point, and the size of what was added up, both as (settings, states)."""
        mdp = self._mdp
        with np.errstate(all="ignore"):
            amounts = mdp.amounts(points[:, None])[:, 0]
            scores = mdp.by_option @ (self.weights * amounts)
            sizes = mdp.by_option @ (self.sizes * np.abs(amounts))
        scores, sizes = np.where(np.isfinite(scores), scores, np.inf), np.where(np.isfinite(scores), sizes, 0.0)
        return scores.reshape(mdp.settings, -1), sizes.reshape(mdp.settings, -1)
