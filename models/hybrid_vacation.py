"""Sapna, Jain and Agrawal (2025), Reliability Analysis of a Limited-Capacity Dual-Repair System with Hybrid Vacation
Policies. The inflows are the paper's; the outflows follow from them, so probability is conserved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import optq
from optq import Count, Probability, Range, Rate


class State(NamedTuple):
    failed: int
    mode: str


@dataclass(frozen=True)
class HybridVacation(optq.MarkovModel):
    """A machine shop with spares, whose repairer retries, takes working vacations and breaks down."""

    machines: Count = 6
    spares: Count = 3
    failure_rate: Rate = 0.5
    spare_failure_rate: Rate = 0.2
    service_rate: Rate = 15.0
    vacation_service_rates: Annotated[tuple[Rate, ...], Range(1, 100, "the number of vacations")] = (14, 13, 12, 11, 10)
    retrial_rate: Rate = 0.7
    return_rate: Rate = 0.7
    breakdown_rate: Rate = 0.5
    repair_rate: Rate = 1.0
    stay_probability: Probability = 0.2
    vacation_stay_probability: Probability = 0.8
    major_breakdown_probability: Probability = 0.5
    major_repair_share: Probability = 0.5
    min_operating: Count | None = None

    def start(self) -> State:
        return State(0, "busy")

    def transitions(self, state: State) -> Iterator[tuple[State, float]]:
        n, mode = state
        if mode != "retrial":
            yield State(n + 1, mode), self.failure_flow(n)
        if mode == "retrial":
            yield State(n, "busy"), self.failure_rate
            if n >= 1:
                yield State(n - 1, "busy"), self.retrial_rate
        elif mode == "off":
            yield State(n, "busy"), self.return_rate
        elif mode.endswith("repair"):
            share = self.major_repair_share if mode == "major_repair" else 1 - self.major_repair_share
            for working in ["busy", *self.vacations()]:
                yield State(n, working), share * self.repair_rate
        else:
            yield State(n, "minor_repair"), (1 - self.major_breakdown_probability) * self.breakdown_rate
            yield State(n, "major_repair"), self.major_breakdown_probability * self.breakdown_rate
            if mode == "busy":
                yield State(n, "retrial"), self.stay_probability * self.service_rate
                if n >= 1:
                    yield State(n - 1, "vacation_1"), (1 - self.stay_probability) * self.service_rate
            elif n >= 1:
                i = int(mode.removeprefix("vacation_")) - 1
                rate, following = self.vacation_service_rates[i], [*self.vacations(), "off"][i + 1]
                yield State(n - 1, mode), self.vacation_stay_probability * rate
                yield State(n - 1, following), (1 - self.vacation_stay_probability) * rate

    def rewards(self, state: State) -> dict[Any, float]:
        n, mode = state
        rewards: dict[Any, float] = {}
        if state == self.start():  # name every mode, even one that these rates never reach
            modes = ["busy", "retrial", "off", *self.vacations(), "minor_repair", "major_repair", "repair"]
            rewards = {f"{prefix}_{name}": 0 for prefix in ("p", "failed") for name in modes}
        if mode.endswith("repair"):
            rewards |= {"p_repair": 1, "failed_repair": n}
        return rewards | {
            f"p_{mode}": 1,
            f"failed_{mode}": n,
            "mean_failed": n,
            "mean_waiting": max(n - 1, 0),
            "throughput": 0 if mode == "retrial" else self.failure_flow(n),
            ("p_failed", n): 1,
        }

    def derived(self, measures: Mapping[str, float]) -> dict[str, float]:
        return {"mean_downtime": measures["mean_failed"] / measures["throughput"]}

    def is_up(self, state: State) -> bool:
        needed = self.machines if self.min_operating is None else self.min_operating
        return self.machines + self.spares - state.failed >= needed

    def failure_flow(self, n: int) -> float:
        if n <= self.spares:
            return self.machines * self.failure_rate + (self.spares - n) * self.spare_failure_rate
        return (self.machines + self.spares - n) * self.failure_rate

    def vacations(self) -> list[str]:
        return [f"vacation_{i + 1}" for i in range(len(self.vacation_service_rates))]
