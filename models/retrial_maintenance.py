"""Rathinasamy, Krishnasamy, Karnakumar and Ponnusamy (2023), Navigating Customer Demand in a Failure Prone Retrial
Queuing System with Predictive Maintenance. Solved by looking at the orbit each time the server turns idle."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from optq import Rate, Stability, Time
from optq.models.retrial_simulation import simulate_maintenance
from optq.transforms import FirstBreakdown, RetrialModel, Series

MODES = ("idle", "busy", "repair", "maintenance")


@dataclass(frozen=True)
class RetrialMaintenance(RetrialModel):
    """An M/G/1 retrial queue whose server breaks down while serving and is maintained while idle."""

    arrival_rate: Rate = 2.0
    breakdown_rate: Rate = 3.0
    maintenance_rate: Rate = 3.0
    retrial: Time = Time.of("exponential", rate=100)
    service: Time = Time.of("exponential", rate=6)
    repair: Time = Time.of("exponential", rate=2)
    maintenance: Time = Time.of("exponential", rate=1)
    interrupted: Literal["lost", "orbit"] = "lost"

    simulate = simulate_maintenance

    def stability(self) -> Stability:
        retry, _, _, per_service, per_interruption = self._arrivals(1.0)
        load = np.divide(retry * per_service + (1 - retry) * per_interruption, retry)
        return Stability(load, "the number who join the orbit for each one who leaves it")

    def steady_state(self) -> dict[str, Any]:
        parts = self._parts(Series(1.0, 1.0))
        total = sum(part.value for part in parts)
        p = {f"p_{mode}": part.value / total for mode, part in zip(MODES, parts)}
        orbit = {f"orbit_{mode}": part.slope / total for mode, part in zip(MODES, parts)}
        mean_orbit = sum(orbit.values())
        return {
            "p_empty": 1 / (self.arrival_rate + self.maintenance_rate) / total,
            **p,
            "mean_orbit": mean_orbit,
            **orbit,
            "mean_system": mean_orbit + p["p_busy"],
            "mean_orbit_time": mean_orbit / self.arrival_rate,
            "mean_system_time": (mean_orbit + p["p_busy"]) / self.arrival_rate,
            "availability": p["p_idle"] + p["p_busy"],
            "1 - availability": p["p_repair"] + p["p_maintenance"],
            "failure_frequency": self.breakdown_rate * p["p_busy"],
        }

    def orbit_transform(self, z: np.ndarray) -> Any:
        return sum(self._parts(z)) / sum(self._parts(1.0))

    def first_breakdown(self) -> FirstBreakdown:
        arrival = self.arrival_rate
        return FirstBreakdown(
            arrival, arrival, self.breakdown_rate, self.service, self.retrial, self.maintenance_rate, self.maintenance
        )

    def _parts(self, z: Any) -> list[Any]:
        """The orbit's generating function in each of MODES, up to one constant."""
        retry, serving, away, per_service, per_interruption = self._arrivals(z)
        waiting = per_interruption / (retry * (1 - per_service) - (1 - retry) * per_interruption * z)
        idle = (1 + (1 - retry) * waiting * z) / (self.arrival_rate + self.maintenance_rate)
        busy = (self.arrival_rate * idle + retry * waiting) * serving
        rejoin = z if self.interrupted == "orbit" else 1
        return [idle, busy, self.breakdown_rate * busy * rejoin * away[0], self.maintenance_rate * idle * away[1]]

    def _arrivals(self, z: Any) -> tuple[Any, ...]:
        """The chance that a retrial comes first; the tail transforms; and (1 − K)/(1 − z) and (1 − F)/(1 − z), where K
        and F count those who join the orbit in a service and after an interruption of the retrial time."""
        arrival, breakdown, maintain = self.arrival_rate, self.breakdown_rate, self.maintenance_rate
        h = arrival * (1 - z)
        retry = np.maximum(1 - (arrival + maintain) * self.retrial.tail(arrival + maintain), 0.0)
        serving, repairing, maintaining = (
            self.service.tail(h + breakdown),
            self.repair.tail(h),
            self.maintenance.tail(h),
        )
        rejoining = 1 - h * repairing if self.interrupted == "orbit" else 0
        per_service = serving * (arrival + breakdown * (arrival * repairing + rejoining))
        per_interruption = arrival * (per_service + maintain * maintaining) / (arrival + maintain)
        return retry, serving, (repairing, maintaining), per_service, per_interruption
