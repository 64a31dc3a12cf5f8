"""A queue whose server wears out, and in which maintenance prevents failure. docs/writing-a-model.md builds it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import optq
from optq import Range, Rate, Time


class State(NamedTuple):
    customers: int
    mode: str  # working, inspection, maintenance or repair
    wear: int = 0


@dataclass(frozen=True)
class WearMaintenance(optq.MarkovModel):
    """A queue whose server wears through stages, with inspections that trigger preventive work."""

    arrival_rate: Rate = 1.0
    service_rate: Rate = 2.0
    stages: Annotated[int, Range(1, 100)] = 3
    wear_rate: Rate = 0.3
    maintenance_rate: Rate = 0.5
    inspection_speed: Rate = 20.0
    threshold: Annotated[int, Range(0, 100)] = 1
    preventive_rate: Rate = 4.0
    repair_rate: Rate = 0.5
    service: Time | None = None  # in place of an exponential time at `service_rate`; it resumes after any stop
    repair: Time | None = None  # in place of an exponential time at `repair_rate`

    def start(self) -> State:
        return State(0, "working")

    def level(self, state: State) -> int:
        return state.customers

    def transitions(self, state: State) -> Iterator[tuple[State, Any]]:
        n, mode, wear = state
        yield State(n + 1, mode, wear), self.arrival_rate
        if mode == "working":
            yield State(n, "inspection", wear), self.maintenance_rate
            if n > 0:
                served = optq.Clock("service", self.service) if self.service else self.service_rate
                yield State(n - 1, mode, wear), served
                yield State(n, mode, wear + 1) if wear + 1 < self.stages else State(n, "repair"), self.wear_rate
        elif mode == "inspection":
            worn = wear >= self.threshold
            yield State(n, "maintenance") if worn else State(n, "working", wear), self.inspection_speed
        elif mode == "maintenance":
            yield State(n, "working"), self.preventive_rate
        else:
            yield State(n, "working"), optq.Clock("repair", self.repair) if self.repair else self.repair_rate
        if self.service and n > 0 and mode != "working":
            yield state, optq.Clock("service", self.service, speed=0)

    def waiting_line(self, state: State) -> tuple[int, int]:
        """Service begins only while the server works. A customer whom a stop interrupts is the next to be served."""
        in_service = min(state.customers, 1) if state.mode == "working" else 0
        return state.customers - in_service, in_service

    def rewards(self, state: State) -> dict[str, float]:
        n, mode, wear = state
        busy = mode == "working" and n > 0
        return {
            "mean_system": n,
            "p_idle": mode == "working" and n == 0,
            "p_busy": busy,
            "p_inspection": mode == "inspection",
            "p_maintenance": mode == "maintenance",
            "p_repair": mode == "repair",
            "mean_wear": wear,
            "failure_frequency": self.wear_rate * (busy and wear + 1 == self.stages),
            "inspection_frequency": self.maintenance_rate * (mode == "working"),
            "maintenance_frequency": self.preventive_rate * (mode == "maintenance"),
        }

    def derived(self, measures: Mapping[str, float]) -> dict[str, float]:
        return {"mean_system_time": measures["mean_system"] / self.arrival_rate}

    def input_warnings(self, inputs: Any) -> Iterator[str]:
        if self.service is not None:
            yield from inputs.overridden("service_rate", by="service")
        if self.repair is not None:
            yield from inputs.overridden("repair_rate", by="repair")

    def is_up(self, state: State) -> bool:
        return state.mode != "repair"
