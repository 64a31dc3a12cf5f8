"""`optq.fit`: reads the records, fits every family, chooses one, and gathers what the user should know."""

import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from optq.errors import InputError, notice
from optq.progress import waiting
from optq.records.estimate import Estimate, maximize
from optq.records.families import STANDARD, Exponential, Hyperexponential
from optq.records.file import RecordsFile
from optq.records.goodness_of_fit import KaplanMeier, agreement, trend
from optq.records.likelihood import Likelihood
from optq.records.model_selection import best_mixture, choose, is_overdispersed
from optq.records.query import Query
from optq.records.sample import Sample, read_sample
from optq.results.fit import Fit, Plot

PLOT_POINTS = 150
CURVE_POINTS = 80


class FreshFit(Fit):
    """A fit that still has its likelihood, which draws need, and the `request` that made it."""

    estimate: Estimate
    request: dict[str, Any]


def fit(records: Any, **keys: Any) -> Fit:
    """Fits a distribution to failure or repair records by maximum likelihood, with censoring and late entry.

    Warnings about the fit, and any rows that were left out, also come as `Notice` warnings.

    Args:
        records: The path of a CSV or .xlsx file, a list of times, a dict of columns, or a data frame.
        **keys: Any of the following.
            time: The column of durations. Records with a single column need no key.
            start, end: In place of `time`, two columns of dates, times of day or meter readings. Each may also be a
                list of two: the dates, and their times of day.
            events: In place of `time`, one such column. The gaps between its sorted rows are the times.
            asset: The column that names the machine. The gaps of `events` are then taken within each.
            since: The date or reading at which all assets were new.
            until: The one at which the records end. Open jobs and lives count as running up to it.
            after, before: In place of `time`, the columns of ages between which a unit failed (interval-censored).
                A unit with no `before` is still running.
            count: The column with the number of units that each row stands for.
            status: The column that says whether a unit failed. Without it, all did.
            running: That column's value, or list of values, for a unit that had not failed (right-censored).
            entry: The column of ages at which units came under observation (left-truncated).
            where: The rows to keep, such as `{"System": [8, 20], "Kind": {"not": "PM"}, "Day": {"min": "2024-01-01"}}`.
            missing: "skip" leaves out rows without a value, which are otherwise refused.
            unit: The unit to which dates are converted, from "seconds" to "years"; "hours" by default.
            dist: "exponential", "weibull", "lognormal", "gamma" or "hyperexponential", in place of optq's choice.
            level: The confidence level of the intervals; 0.9 by default.
            sheet: The sheet of a workbook.
            dates: "day-first", "month-first" or "year-first", if the file leaves it open.
            decimal: "point" or "comma", if the file leaves it open.

    Returns:
        A fit, with the `chosen` distribution, its `mean`, `warnings`, and each family's estimates and intervals in
        `fits`. It can stand wherever a time can.

    Example:
        >>> log = {"hours": [120, 340, 90, 410, 240], "state": ["failed", "failed", "failed", "running", "failed"]}
        >>> life = optq.fit(log, time="hours", status="state", running="running", dist="exponential")
        >>> round(life.mean, 1)
        300.0
    """
    found = fit_file(RecordsFile.read(records), keys)
    for text in [*found.reading, *found.warnings]:
        notice(text)
    return found


def fit_file(file: RecordsFile, keys: dict[str, Any]) -> FreshFit:
    fields, estimate = _fitted(file, Query.build(keys, "key for records"))
    found = FreshFit(**copy.deepcopy(fields))
    found.estimate, found.request = estimate, {"records": file, **keys}
    return found


@lru_cache(maxsize=4)  # a study's scenarios often name the same records
def _fitted(file: RecordsFile, query: Query) -> tuple[dict[str, Any], Estimate]:
    with waiting(f"reading {file}"):
        sample = read_sample(file, query)
    _require_information(file, sample)
    with waiting(f"fitting {file}"):
        exact = Likelihood.of(sample)
        condensed, curve = exact.condensed(), KaplanMeier.of(sample)
        estimates = _standard_estimates(file, exact, condensed)
        agreements = {name: agreement(estimate, sample, curve) for name, estimate in estimates.items()}
        wants_mixture = query.dist == Hyperexponential.name or is_overdispersed(estimates, agreements)
        if wants_mixture and (mixture := best_mixture(exact, condensed)):
            estimates[Hyperexponential.name] = mixture
            agreements[Hyperexponential.name] = agreement(mixture, sample, curve)
        choice = choose(estimates, agreements, query.dist)
        if choice.family != Hyperexponential.name and not agreements[choice.family].fails:
            estimates.pop(Hyperexponential.name, None)  # it is shown only where it is needed
        fields = {
            "records": file.name,
            "digest": file.digest,
            "count": sample.units(),
            "failures": sample.units(sample.failed),
            "late_entries": sample.units(sample.entry > 0),
            "zeros": sample.units(sample.failed & (sample.time + sample.width == 0)),
            "between_inspections": sample.units(sample.width > 0),
            "unused": list(sample.unused),
            "is_usable": estimates[choice.family].is_usable,
            "oldest": curve.oldest,
            "unit": sample.unit,
            "level": query.level,
            "chosen": estimates[choice.family].as_time(),
            "reason": choice.reason,
            "leader": choice.leader,
            "fits": {name: _described(estimate, query.level) for name, estimate in estimates.items()},
            "agreements": {name: agreements[name] for name in estimates},
            "trend": trend(sample),
            "reading": list(sample.notes),
            "doubts": list(sample.doubts),
            "plot": _plot(curve, estimates, choice.family, query.level),
        }
    return fields, estimates[choice.family]


def _standard_estimates(file: RecordsFile, exact: Likelihood, condensed: Likelihood) -> dict[str, Estimate]:
    estimates = {family.name: found for family in STANDARD if (found := maximize(family, exact, condensed))}
    if "exponential" not in estimates:
        raise InputError(
            f"Every unit in {file} had failed when it was first seen, so the records set no lower bound on its life. "
            "Add the units that were found sound, with `before` empty."
        )
    if len(exact.rounded.times):
        # All families are scored on the one likelihood, but a rate must stay the failures over the total time.
        plain = maximize(Exponential(), exact.as_recorded(), condensed.as_recorded())
        if plain:
            estimates["exponential"] = replace(plain, log_likelihood=estimates["exponential"].log_likelihood)
    return estimates


def _require_information(file: RecordsFile, sample: Sample) -> None:
    if not sample.failed.any():
        raise InputError(
            f"None of the {sample.units():,} units in {file} has failed, so no time can be fitted. Check `status` "
            "and `running`, or type a time from experience."
        )
    if not (sample.time + sample.width > sample.entry).any():
        raise InputError(f"Every unit in {file} was watched for a time of 0. Check the columns, or record finer times.")


def _described(estimate: Estimate, level: float) -> dict[str, Any]:
    return {
        **estimate.values(),
        "log_likelihood": estimate.log_likelihood,
        "intervals": estimate.intervals(level),
        "standard_errors": estimate.standard_errors(),
    }


def _plot(curve: KaplanMeier, estimates: dict[str, Estimate], chosen: str, level: float) -> Plot:
    # The curve knows nothing of the ages before `since`, so the chosen fit says how many had failed by then.
    reached = estimates[chosen].survival(np.array([curve.since]))[0]
    survival = reached * curve.middles()
    visible = np.flatnonzero((curve.times > 0) & (survival > 0) & (survival < 1))
    if len(visible) > PLOT_POINTS:  # evenly in the log odds, which keeps every point of both tails
        odds = special.logit(1 - survival[visible])
        visible = visible[np.unique(odds.searchsorted(np.linspace(odds[0], odds[-1], PLOT_POINTS)))]
    times, survival = curve.times[visible], survival[visible]
    # The band is normal in log(−log S), and so stays between 0 and 1.
    after = reached * curve.survival[visible]
    with np.errstate(all="ignore"):
        factor = np.exp(special.ndtri((1 + level) / 2) * np.sqrt(curve.log_variance[visible]) / -np.log(after))
    is_known = np.isfinite(factor)  # not where the curve has fallen to 0, so the band goes on as it was there
    factor[~is_known] = factor[is_known][-1] if is_known.any() else 1.0
    grid = np.geomspace(times.min(initial=curve.oldest) / 1.5, curve.oldest * 1.2, CURVE_POINTS)
    curves = {name: estimate.survival(grid).tolist() for name, estimate in estimates.items()}
    low, high = survival**factor, survival ** (1 / factor)
    return Plot(times.tolist(), survival.tolist(), low.tolist(), high.tolist(), grid.tolist(), curves)
