"""El-Hadidy and Elshenawy (2023), A probabilistic early fault detection model for a feedback machining system with
multiple types of spares."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

import optq
from optq import Count, NonNegative, Probability, Rate, Time

PAPERS_FAILURE_RATE, PAPERS_SPARE_FAILURE_RATE = 2.3, 2.0
PAPERS_SERVICE_RATE, PAPERS_PASS_PROBABILITY = 4.72, 0.604


@dataclass(frozen=True)
class SparesFeedback(optq.MarkovModel):
    """Machines with cold, warm or hot spares and a repair crew whose work must pass inspection."""

    machines: Count = 4
    spares: Count = 3
    repairers: Count = 2
    failure_rate: Rate = PAPERS_FAILURE_RATE
    spare_failure_rate: Rate = PAPERS_SPARE_FAILURE_RATE
    service_rate: Rate = PAPERS_SERVICE_RATE
    pass_probability: Probability = PAPERS_PASS_PROBABILITY
    search_effort: NonNegative = 20.0
    min_operating: Count | None = None
    spare_failures: Literal["remaining", "constant"] = "remaining"
    uninspected: tuple[Count, ...] = ()
    repair: Time | None = None  # of one attempt, in place of an exponential time at `service_rate`

    def start(self) -> int:
        return 0

    def transitions(self, failed: int) -> Iterator[tuple[int, Any]]:
        yield failed + 1, self.failure_flow(failed)
        if failed in self.uninspected:
            return
        busy = min(failed, self.repairers)
        if self.repair is None:
            yield failed - 1, busy * self.passing_rate
        else:
            yield failed - 1, optq.Clock("repair", self.repair, chance=self.pass_probability, copies=busy)
            yield failed, optq.Clock("repair", self.repair, chance=1 - self.pass_probability, copies=busy)

    def waiting_line(self, failed: int) -> tuple[int, int]:
        """A machine that fails its inspection stays with its repairer, so its sojourn is its whole downtime."""
        return max(failed - self.repairers, 0), min(failed, self.repairers)

    def rewards(self, failed: int) -> dict[Any, float]:
        return {
            "p_empty": failed == 0,
            "mean_failed": failed,
            "mean_waiting": max(failed - self.repairers, 0),
            "mean_operating": min(self.machines, self.machines + self.spares - failed),
            "mean_spares": max(self.spares - failed, 0),
            "mean_busy_repairers": min(failed, self.repairers),
            "throughput": self.failure_flow(failed),
            "mean_detection": self.detection_chance if 1 <= failed <= self.machines else 0,
            ("p_failed", failed): 1,
            ("detection", failed): self.detection_chance * (1 / failed) if failed else 0,
        }

    def derived(self, measures: Mapping[str, float]) -> dict[str, float]:
        return {"mean_downtime": measures["mean_failed"] / measures["throughput"]}

    def is_up(self, failed: int) -> bool:
        needed = self.machines if self.min_operating is None else self.min_operating
        return self.machines + self.spares - failed >= needed

    def input_warnings(self, inputs: Any) -> Iterator[str]:
        if self.repair is not None:
            yield from inputs.overridden("service_rate", by="repair")
        may_have_spares = self.spares > 0 or inputs.varies("spares")
        spares_as_in_paper = inputs.is_default("spare_failure_rate") and (
            self.spare_failure_rate == PAPERS_SPARE_FAILURE_RATE
        )
        if may_have_spares and spares_as_in_paper and self.spare_failure_rate > self.failure_rate:
            yield (
                f"spare_failure_rate is left at its default, a paper's {self.spare_failure_rate:g}, so a spare on the "
                "shelf fails faster than a running machine. Set it; 0 is for spares that do not fail."
            )
        has_own_repairs = self.repair is not None or self.service_rate != PAPERS_SERVICE_RATE
        is_own_shop = has_own_repairs and self.failure_rate != PAPERS_FAILURE_RATE
        if is_own_shop and inputs.is_default("pass_probability") and self.pass_probability == PAPERS_PASS_PROBABILITY:
            yield (
                f"pass_probability is left at its default, a paper's {self.pass_probability:g}, so "
                f"{1 - self.pass_probability:.0%} of all repairs fail and are done again. Set it; 1 is for repairs "
                "that always succeed."
            )

    def failure_flow(self, failed: int) -> float:
        if failed >= self.spares:
            return (self.machines + self.spares - failed) * self.failure_rate
        standing_by = self.spares if self.spare_failures == "constant" else self.spares - failed
        return self.machines * self.failure_rate + standing_by * self.spare_failure_rate

    @cached_property
    def passing_rate(self) -> float:
        return self.pass_probability * self.service_rate

    @cached_property
    def detection_chance(self) -> float:
        return self.pass_probability * -np.expm1(-self.search_effort)
