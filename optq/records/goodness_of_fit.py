"""Goodness of fit: the Kaplan–Meier estimate, how well a fit agrees with it, and a test for a trend.

The survival curve is that of Kaplan and Meier (1958), with late entries, and its variance is Greenwood's. The test for
a trend is that of Lewis and Robinson (1974), which unlike Laplace's does not assume exponential gaps.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from optq.records.estimate import Estimate
from optq.records.sample import Sample
from optq.results.fit import Agreement, Trend

ENOUGH_AT_RISK = 10  # with fewer, one early failure among late entries drags the whole curve down
GRID_POINTS = 600
SURPRISE = 3.0  # standard errors
TREND_SIGNIFICANCE = 0.01
TREND_CHANGE = 1.1  # a smaller ratio between the two halves matters to no decision, however sure it is
TIMES_FOR_A_TREND = 8


@dataclass(frozen=True)
class KaplanMeier:
    """`survival` just after each failure in `times`, for a unit that has reached the age `since`."""

    since: float
    oldest: float
    times: np.ndarray
    survival: np.ndarray
    log_variance: np.ndarray  # of log survival
    at_risk: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> "KaplanMeier":
        exits, entries = np.sort(sample.time), np.sort(sample.entry)
        times, failures = np.unique(sample.time[sample.failed], return_counts=True)
        # A unit is at risk after its entry; or from it, if it was new then or failed at once.
        at_once = np.sort(sample.time[sample.failed & (sample.time == sample.entry) & (sample.time > 0)])
        entered = np.where(times > 0, entries.searchsorted(times), entries.searchsorted(0, side="right"))
        entered += at_once.searchsorted(times, side="right") - at_once.searchsorted(times)
        at_risk = entered - exits.searchsorted(times)
        # Units that leave at age 0 do not count, or a few such failures could take the whole curve to 0 there.
        left = np.maximum(exits.searchsorted(entries), (exits == 0).sum())
        watched = np.arange(1, len(entries) + 1) - left
        since = float(entries[np.argmax(watched >= min(ENOUGH_AT_RISK, watched.max() / 2))])
        kept = times >= since
        times, failures, at_risk = times[kept], failures[kept], at_risk[kept].astype(float)
        with np.errstate(divide="ignore"):
            log_variance = np.cumsum(failures / (at_risk * (at_risk - failures)))
        return cls(since, float(exits[-1]), times, np.cumprod(1 - failures / at_risk), log_variance, at_risk)

    def moment(self, power: int) -> float:
        """E[min(T, oldest)^power]."""
        chances = -np.diff(self.survival, prepend=1.0, append=0.0)
        return float(chances @ np.append(self.times, self.oldest) ** power)

    def middles(self) -> np.ndarray:
        """The survival halfway down each step, which is where a probability plot puts its points."""
        return (self.survival + np.append(1.0, self.survival[:-1])) / 2


def agreement(estimate: Estimate, sample: Sample, curve: KaplanMeier) -> Agreement:
    """Sets the fit's mean and spread beside the data's. If some lives are unfinished, both are cut at the oldest."""
    first, second, third, fourth = _moments(estimate, curve)
    data_mean, data_second = curve.moment(1), curve.moment(2)
    data_variance, variance = max(data_second - data_mean**2, 0.0), max(second - first**2, 0.0)
    central_fourth = fourth - 4 * third * first + 6 * second * first**2 - 3 * first**4
    # The standard errors are those under the fit: the question is whether it could have produced these records.
    failures = int(sample.failed.sum())
    mean_error = math.sqrt(variance / failures)
    variance_error = math.sqrt(max(central_fourth - variance**2, 0.0) / failures)
    is_surprising = (
        abs(data_mean - first) > SURPRISE * mean_error or abs(data_variance - variance) > SURPRISE * variance_error
    )
    if sample.is_complete:
        values = estimate.values()
        mean, cv = values["mean"], values["cv"]
    else:
        mean, cv = first, math.sqrt(variance) / first
    data_cv = math.sqrt(data_variance) / data_mean
    return Agreement(mean, cv, data_mean, data_cv, is_surprising, _distance(estimate, curve))


def _conditional_survival(estimate: Estimate, curve: KaplanMeier, times: np.ndarray) -> np.ndarray:
    return estimate.survival(times) / max(estimate.survival(np.array([curve.since]))[0], 1e-300)


def _moments(estimate: Estimate, curve: KaplanMeier) -> list[float]:
    """E[min(T, oldest)^k | T > since] for k = 1 to 4, with each cell of a fine grid at its middle."""
    shortest = max(curve.since, estimate.likelihood.resolution / 100)
    near_failures = curve.times[:: len(curve.times) // GRID_POINTS + 1]
    grid = np.concatenate([[curve.since], np.geomspace(shortest, curve.oldest, GRID_POINTS), near_failures])
    if len(curve.times):
        grid = np.append(
            grid, np.linspace(max(2 * curve.times[0] - curve.oldest, curve.since), curve.oldest, GRID_POINTS)
        )
    grid = np.unique(grid)
    chances = -np.diff(_conditional_survival(estimate, curve, grid), append=0.0)
    places = np.append((grid[1:] + grid[:-1]) / 2, curve.oldest)
    return [float(chances @ places**power) for power in (1, 2, 3, 4)]


def _distance(estimate: Estimate, curve: KaplanMeier) -> float:
    """The widest gap between the fit and the curve, among those too wide for chance; or 0."""
    shown = slice(None, None, len(curve.times) // GRID_POINTS + 1)
    fitted = _conditional_survival(estimate, curve, curve.times[shown])
    after, middle = curve.survival[shown], curve.middles()[shown]
    gaps = np.abs(fitted - middle) - (middle - after)  # rounded times make tall steps, and any height on one will do
    with np.errstate(invalid="ignore"):
        errors = np.maximum(after, fitted) * np.sqrt(curve.log_variance[shown])
    is_real = (gaps > SURPRISE * errors) & (curve.at_risk[shown] >= ENOUGH_AT_RISK)
    return float(gaps[is_real].max(initial=0.0))


def trend(sample: Sample) -> Trend | None:
    """The Lewis–Robinson test of whether the times grow or shrink over the calendar."""
    time, count = sample.time, len(sample.time)
    if not (sample.in_order and sample.is_complete and count >= TIMES_FOR_A_TREND and time.std() > 0):
        return None
    moments = time.cumsum()[:-1] / time.sum()  # uniform on (0, 1) for a Poisson process
    laplace = (moments.mean() - 0.5) * math.sqrt(12 * (count - 1))
    # Successive differences give a spread that the trend itself does not inflate.
    cv = math.sqrt((np.diff(time) ** 2).mean() / 2) / time.mean()
    p_value = float(2 * special.ndtr(-abs(laplace / cv)))
    earlier, later = float(time[: count // 2].mean()), float(time[count // 2 :].mean())
    if p_value > TREND_SIGNIFICANCE or max(earlier, later) < TREND_CHANGE * min(earlier, later):
        return None
    return Trend(earlier, later, p_value)
