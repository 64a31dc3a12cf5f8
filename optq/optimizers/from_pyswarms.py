import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np

from optq.errors import InputError
from optq.optimizers.isolation import isolated
from optq.optimizers.objective import Objective
from optq.optimizers.pso import Inertia, ParticleSwarm, Pull
from optq.optimizers.registry import Population
from optq.parameters import Checked, Positive, Range


@dataclasses.dataclass(frozen=True)
class PySwarms(Checked):
    """Particle swarms from pyswarms: `pyswarms:global`, or `pyswarms:local` with `k` neighbours in the `p`-norm."""

    variant: Literal["global", "local"] = "global"
    population: Population = 30
    w: Inertia = ParticleSwarm.w
    c1: Pull = ParticleSwarm.c1
    c2: Pull = ParticleSwarm.c2
    max_velocity: Positive | None = None
    # The library's own default, "periodic", never lands on a bound.
    bh_strategy: Literal["nearest", "periodic", "random", "shrink", "reflective", "intermediate"] = "nearest"
    vh_strategy: Literal["unmodified", "adjust", "invert", "zero"] = "unmodified"
    k: Annotated[int, Range(2)] | None = None
    p: Literal[1, 2] | None = None

    @classmethod
    def configure(cls, variant: str, options: Mapping[str, Any]) -> Self:
        return cls.build({"variant": variant or "global", **options}, "option of pyswarms")

    def __post_init__(self) -> None:
        if self.variant == "global" and (self.k or self.p):
            raise InputError("`k` and `p` belong to pyswarms:local. Use that, or remove them.")
        if self.k and self.k > self.population:
            raise InputError(f"is {self.k}, but must be at most the population, {self.population}.", "k")

    def search(self, objective: Objective) -> None:
        size = objective.dimension
        with isolated("pyswarms", objective.rng), _no_log_file():
            from pyswarms.single import GlobalBestPSO, LocalBestPSO

            swarm = (GlobalBestPSO if self.variant == "global" else LocalBestPSO)(
                self.population, size, {"w": self.w, "c1": self.c1, "c2": self.c2, "k": self.k or 3, "p": self.p or 2},
                bounds=(np.zeros(size), np.ones(size)), bh_strategy=self.bh_strategy, vh_strategy=self.vh_strategy,
                velocity_clamp=self.max_velocity and (-self.max_velocity, self.max_velocity),
            )  # fmt: skip
            swarm.optimize(objective, -(-objective.budget // self.population), verbose=False)


@contextmanager
def _no_log_file() -> Iterator[None]:
    """Unless LOG_CFG names a configuration, pyswarms writes report.log and replaces the root logger's handlers."""
    before = os.environ.get("LOG_CFG")
    os.environ["LOG_CFG"] = str(Path(__file__).with_name("pyswarms_logging.yaml"))
    try:
        yield
    finally:
        del os.environ["LOG_CFG"]
        if before is not None:
            os.environ["LOG_CFG"] = before
