"""Goodness of fit: the Kaplan–Meier estimate, how well a fit agrees with it, and a test for a trend.

The survival curve is that of Kaplan and Meier (1958), with late entries, and its variance is Greenwood's. If some
failures lie between inspections, it is Turnbull's. The test for a trend is that of Lewis and Robinson (1974), which
unlike Laplace's does not assume exponential gaps.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from optq.records.estimate import Estimate
from optq.records.likelihood import Tally
from optq.records.sample import Sample
from optq.records.turnbull import turnbull
from optq.results.fit import Agreement, Trend

ENOUGH_AT_RISK = 10  # with fewer, one early failure among late entries drags the whole curve down
GRID_POINTS = 600
SURPRISE = 3.0  # standard errors
TREND_SIGNIFICANCE = 0.01
TREND_CHANGE = 1.1  # a smaller ratio between the two halves matters to no decision, however sure it is
TIMES_FOR_A_TREND = 8


class _Counter:
    """Counts the units whose ages lie below given ones."""

    def __init__(self, ages: np.ndarray, counts: np.ndarray) -> None:
        self.ages, counts = Tally.of(ages, counts)
        self._totals = np.append(0.0, counts.cumsum())

    def below(self, ages: np.ndarray) -> np.ndarray:
        return self._totals[self.ages.searchsorted(ages)]

    def up_to(self, ages: np.ndarray | float) -> np.ndarray:
        return self._totals[self.ages.searchsorted(ages, side="right")]


@dataclass(frozen=True)
class KaplanMeier:
    """`survival` just after each failure in `times`, for a unit that has reached the age `since`."""

    since: float
    oldest: float
    times: np.ndarray
    survival: np.ndarray
    log_variance: np.ndarray  # of log survival
    at_risk: np.ndarray
    is_turnbull: bool = False

    @classmethod
    def of(cls, sample: Sample) -> "KaplanMeier":
        time, entry, count = sample.time, sample.entry, sample.count
        latest = time + sample.width
        exits, entries = _Counter(latest, count), _Counter(entry, count)
        # Units that leave at age 0 do not count, or a few such failures could take the whole curve to 0 there.
        watched = entries.up_to(entries.ages) - np.maximum(exits.below(entries.ages), exits.up_to(0.0))
        since = float(entries.ages[np.argmax(watched >= min(ENOUGH_AT_RISK, watched.max() / 2))])
        oldest = float(latest.max())
        if sample.width.any():
            rows = (time >= since) | ((latest > since) & ~sample.failed)
            high = np.where(sample.failed, latest, np.inf)
            steps = turnbull(time[rows], high[rows], np.where(entry > since, entry, 0)[rows], count[rows])
            return cls(since, oldest, *steps, entries.below(steps.times) - exits.below(steps.times), is_turnbull=True)
        times, failures = Tally.of(time[sample.failed], count[sample.failed])
        # A unit is at risk after its entry; or from it, if it was new then or failed at once.
        rows = sample.failed & (time == entry) & (time > 0)
        at_once = _Counter(time[rows], count[rows])
        entered = np.where(times > 0, entries.below(times), entries.up_to(0.0))
        at_risk = entered + at_once.up_to(times) - at_once.below(times) - exits.below(times)
        kept = times >= since
        times, failures, at_risk = times[kept], failures[kept], at_risk[kept].astype(float)
        with np.errstate(divide="ignore"):
            log_variance = np.cumsum(failures / (at_risk * (at_risk - failures)))
        return cls(since, oldest, times, np.cumprod(1 - failures / at_risk), log_variance, at_risk)

    def moment(self, power: int) -> float:
        """E[min(T, oldest)^power]."""
        chances = -np.diff(self.survival, prepend=1.0, append=0.0)
        return float(chances @ np.append(self.times, self.oldest) ** power)

    def middles(self) -> np.ndarray:
        """The survival halfway down each step, which is where a probability plot puts its points."""
        if self.is_turnbull:  # whose times are inspections, at which the whole step has been taken
            return self.survival
        return (self.survival + np.append(1.0, self.survival[:-1])) / 2


def agreement(estimate: Estimate, sample: Sample, curve: KaplanMeier) -> Agreement:
    """Sets the fit's mean and spread beside the data's. If some lives are unfinished, both are cut at the oldest."""
    first, second, third, fourth = _moments(estimate, curve)
    if curve.is_turnbull:  # the data's own moments are not known, so only the curves are compared
        cv = math.sqrt(max(second - first**2, 0.0)) / first
        return Agreement(first, cv, first, cv, False, _distance(estimate, curve))
    data_mean, data_second = curve.moment(1), curve.moment(2)
    data_variance, variance = max(data_second - data_mean**2, 0.0), max(second - first**2, 0.0)
    central_fourth = fourth - 4 * third * first + 6 * second * first**2 - 3 * first**4
    # The standard errors are those under the fit: the question is whether it could have produced these records.
    failures = sample.units(sample.failed)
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
    if curve.is_turnbull:  # a last inspection may find all the rest failed, and then the error is the fit's, binomial
        errors = np.where(after > 0, errors, np.sqrt(fitted * (1 - fitted) / np.maximum(curve.at_risk[shown], 1)))
    is_real = (gaps > SURPRISE * errors) & (curve.at_risk[shown] >= ENOUGH_AT_RISK)
    return float(gaps[is_real].max(initial=0.0))


def trend(sample: Sample) -> Trend | None:
    """The Lewis–Robinson test of whether the times grow or shrink over the calendar."""
    if sample.asset.any():
        return _trend_within_assets(sample.time[sample.failed], sample.asset[sample.failed])
    if sample.in_order and sample.failed[:-1].all():  # the last time may still be running
        sample = sample.rows(sample.failed)
    time, count = sample.time, len(sample.time)
    if not (sample.in_order and sample.is_complete and count >= TIMES_FOR_A_TREND and time.std() > 0):
        return None
    moments = time.cumsum()[:-1] / time.sum()  # uniform on (0, 1) for a Poisson process
    laplace = (moments.mean() - 0.5) * math.sqrt(12 * (count - 1))
    # Successive differences give a spread that the trend itself does not inflate.
    cv = math.sqrt((np.diff(time) ** 2).mean() / 2) / time.mean()
    return _real_trend(laplace / cv, time[: count // 2], time[count // 2 :])


def _trend_within_assets(time: np.ndarray, asset: np.ndarray) -> Trend | None:
    """Without a trend, an asset's gaps x are as likely in any order.

    With each gap's rank r counted from the middle of its asset's, Σ r·x then has the mean 0, and the variance Σ r²·s²,
    where s² is the variance of that asset's gaps (Wald and Wolfowitz, 1944, Statistical tests based on permutations of
    the observations).
    """
    _, firsts, asset, sizes = np.unique(asset, return_index=True, return_inverse=True, return_counts=True)
    rank = np.arange(len(time)) - (firsts + (sizes - 1) / 2)[asset]
    deviation = time - (np.bincount(asset, time) / sizes)[asset]
    variance = rank**2 @ (np.bincount(asset, deviation**2) / np.maximum(sizes - 1, 1))[asset]
    if np.count_nonzero(rank) < TIMES_FOR_A_TREND or variance == 0:
        return None
    return _real_trend(rank @ deviation / math.sqrt(variance), time[rank < 0], time[rank > 0])


def _real_trend(score: float, first_half: np.ndarray, second_half: np.ndarray) -> Trend | None:
    """`score` is standard normal if there is no trend."""
    p_value = float(2 * special.ndtr(-abs(score)))
    earlier, later = float(first_half.mean()), float(second_half.mean())
    if p_value > TREND_SIGNIFICANCE or max(earlier, later) < TREND_CHANGE * min(earlier, later):
        return None
    return Trend(earlier, later, p_value)
