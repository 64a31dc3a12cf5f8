"""A time fitted to records: the estimates, why its family was chosen, and what to beware of."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from optq.table import Presented, Table, cell
from optq.times.time import Time

Reason = Literal["asked", "simplest", "likeliest", "moments", "mixture"]

MEAN_TOLERANCE = 0.1
CV_TOLERANCE = 1.3  # as a ratio. It changes the wait in an M/G/1 queue by a third or so
CURVE_TOLERANCE = 0.1
FEW_FAILURES = 20
CLOSE_RIVAL = 2.0  # in log-likelihood
PASTED_DIGITS = 7
MOST_NAMES = 60


@dataclass(frozen=True)
class Agreement:
    """A fit's mean and coefficient of variation beside the data's, and the widest real gap between their curves.

    `is_surprising` says that chance does not explain the difference in the mean or the variance.
    """

    mean: float
    cv: float
    data_mean: float
    data_cv: float
    is_surprising: bool
    distance: float

    @property
    def misses_mean(self) -> bool:
        return abs(self.mean - self.data_mean) > MEAN_TOLERANCE * self.data_mean

    @property
    def misses_spread(self) -> bool:
        return max(self.cv, self.data_cv) > CV_TOLERANCE * min(self.cv, self.data_cv)

    @property
    def fails(self) -> bool:
        return self.is_surprising and (self.misses_mean or self.misses_spread)


@dataclass(frozen=True)
class Trend:
    """The mean time in the earlier and the later half of the records."""

    earlier: float
    later: float
    p_value: float


@dataclass(frozen=True)
class Plot:
    """The records' own `survival` at `times`, between `low` and `high`; and each family's `curves` on `grid`."""

    times: list[float]
    survival: list[float]
    low: list[float]
    high: list[float]
    grid: list[float]
    curves: dict[str, list[float]]


@dataclass(frozen=True, repr=False)
class Fit(Presented):
    """`chosen` is a time, as a study would write it. The fit itself can also stand wherever a time can.

    `fits` has for each family its keys, `mean`, `cv`, `log_likelihood`, `intervals` and `standard_errors`.
    """

    records: str
    digest: str
    count: int
    failures: int
    late_entries: int
    zeros: int
    oldest: float
    unit: str | None
    level: float
    chosen: dict[str, Any]
    reason: Reason
    leader: str
    fits: dict[str, dict[str, Any]]
    agreements: dict[str, Agreement]
    trend: Trend | None
    reading: list[str]
    doubts: list[str]
    plot: Plot
    between_inspections: int = 0  # how many of the failures
    unused: list[str] = field(default_factory=list)  # columns
    is_usable: bool = True  # by the models

    @property
    def family(self) -> str:
        return str(self.chosen["dist"])

    @property
    def mean(self) -> float:
        return float(self.fits[self.family]["mean"])

    def as_time(self) -> Time:
        return Time.of(**self.chosen)

    def as_dict(self) -> dict[str, Any]:
        """For summary.json and `optq fit --json`."""
        names = ("records", "count", "failures", "late_entries", "oldest", "unit", "level", "chosen", "fits")
        wording = {"why": self.why(), "warnings": self.warnings, "notes": self._remarks(), "line": self.line}
        return {name: getattr(self, name) for name in names} | wording

    @property
    def line(self) -> str:
        """The chosen time in TOML, to paste after a parameter's name."""
        parts = [f'dist = "{self.family}"']
        for name, value in self.chosen.items():
            if name == "probabilities":
                parts.append(f"{name} = [{', '.join(map(_pasted, _adding_to_one(value)))}]")
            elif isinstance(value, list):
                parts.append(f"{name} = [{', '.join(map(_pasted, value))}]")
            elif name != "dist":
                parts.append(f"{name} = {_pasted(value)}")
        return f"{{ {', '.join(parts)} }}"

    def headline(self) -> str:
        if self.failures == self.count and not self.between_inspections:
            source = _counted(self.count, "time")
        else:
            source = f"{_counted(self.failures, 'failure')} among {self.count:,} units"
        if self.late_entries:
            source += f", {self.late_entries:,} of which entered late"
        article = "An" if self.family == "exponential" else "A"
        return (
            f"{article} {title_of(self.family)} time with a mean of {self._amount(self.mean)} "
            f"({self.level * 100:g}% interval {self._interval(self.family, 'mean')}), from {source}."
        )

    def summary(self) -> str:
        """For a study that names the records: the fit, how the file was read, and a choice that may surprise."""
        why = [] if self.reason in ("asked", "likeliest") else [self.why()]
        return " ".join([self.headline(), *why, *self._remarks()])

    def tables(self) -> list[Table]:
        return [self._estimates(), self._families()]

    def notes(self) -> list[str]:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        unused = [f"Columns that are not used: {', '.join(self.unused[:MOST_NAMES])}."] if self.unused else []
        line = [f"In a study: {self.line}"] if self.is_usable else []
        return [self.why(), *warnings, *self._remarks(), *unused, *line]

    def too_wide(self) -> str:
        cv = cell(float(self.fits[self.family]["cv"]), 3)
        return f"The {title_of(self.family)} fit has a cv of {cv}, so wide a spread that the models cannot use it."

    def why(self) -> str:
        """Why this family."""
        name, leader = title_of(self.family), title_of(self.leader)
        if self.reason == "asked":
            lead = self._log_likelihood(self.leader) - self._log_likelihood(self.family)
            if lead > CLOSE_RIVAL:
                return f"The {name} was asked for. The {leader} is clearly likelier, by {lead:.1f} in log-likelihood."
            return f"The {name} was asked for."
        if self.reason == "moments":
            return (
                f"The likeliest of the usual families is the {leader}, but {self._misfit(self.leader)}. A queue "
                f"depends on the mean and the spread, so the {name}, which keeps them, is chosen."
            )
        if self.reason == "mixture":
            return f"The times look like a mix of short and long ones: the {name} is far likelier than the {leader}."
        if self.reason == "simplest":
            return self._why_exponential()
        others = [family for family in self.fits if family not in (self.family, "exponential")]
        gaps = {family: self._log_likelihood(self.family) - self._log_likelihood(family) for family in others}
        rivals = [title_of(family) for family, gap in gaps.items() if abs(gap) < CLOSE_RIVAL]
        said = f"The {name} is the likeliest family, and clearly likelier than the exponential."
        if any(gap < 0 for family, gap in gaps.items() if family != "hyperexponential"):
            said = f"The {name} is the likeliest family whose spread is within the range of optq's times."
        if rivals:
            said += (
                f" The records cannot tell it from the {' or the '.join(rivals)}; try `dist` to see if that matters."
            )
        return said

    @property
    def warnings(self) -> list[str]:
        warnings, agreement = list(self.doubts), self.agreements[self.family]
        if not self.is_usable:
            warnings.append(f"{self.too_wide()} Often a few units are weak from the start, and the rest hardly fail.")
        if agreement.misses_mean or agreement.misses_spread:
            said = f"The {title_of(self.family)} fit is far from the data: {self._misfit(self.family)}."
            if agreement.is_surprising:
                warnings.append(f"{said} A queue that is sized on it may be badly wrong.")
            else:
                warnings.append(f"{said} Chance could explain that, but a queue's length depends on both.")
        if agreement.distance > CURVE_TOLERANCE:
            warnings.append(
                f"The fit misses the share that has failed by up to {agreement.distance * 100:.0f} points. Look at the "
                "plot: the records may mix several kinds, which `where` can part."
            )
        if self.failures < FEW_FAILURES:
            warnings.append(
                f"With only {_counted(self.failures, 'failure')}, the estimates are rough and the family is uncertain. "
                "So few give intervals that are somewhat too narrow."
            )
        if self.mean > self.oldest:
            warnings.append(
                f"The mean lies beyond the oldest unit, at {self._amount(self.oldest)}. It is an extrapolation, which "
                "rests on the family and not on the records."
            )
        if self.trend:
            chance = "p < 0.001" if self.trend.p_value < 0.001 else f"p = {self.trend.p_value:.3f}"
            warnings.append(
                f"The times show a trend: their mean is {self._amount(self.trend.earlier)} in the earlier half and "
                f"{self._amount(self.trend.later)} in the later ({chance}). One "
                "distribution does not describe both, so fit the recent records alone."
            )
        return warnings

    def _why_exponential(self) -> str:
        if "weibull" not in self.fits:
            return "The exponential is chosen, since too few different failure times are known to estimate a shape."
        return (
            "The exponential is chosen, since no other family is clearly likelier. That does not rule out wear: the "
            f"Weibull's shape may be from {self._interval('weibull', 'shape')}. To carry that doubt into a replacement "
            'study, use dist = "weibull".'
        )

    def _remarks(self) -> list[str]:
        remarks = list(self.reading)
        if self.between_inspections:
            remarks.append(f"Of the failures, {self.between_inspections:,} are known only to lie between two ages.")
        if self.zeros:
            remarks.append(
                f"Times of 0, of which there are {self.zeros:,}, count as too short for the records to show."
            )
        return remarks

    def _misfit(self, family: str) -> str:
        found, parts = self.agreements[family], []
        if found.misses_mean:
            side = "below" if found.mean < found.data_mean else "above"
            share = abs(found.mean / found.data_mean - 1)
            parts.append(
                f"its mean of {cell(found.mean, 4)} is {share:.0%} {side} the data's {cell(found.data_mean, 4)}"
            )
        if found.misses_spread:
            parts.append(f"its spread (cv) is {cell(found.cv, 3)} where the data's is {cell(found.data_cv, 3)}")
        said = ", and ".join(parts)
        return said if self._is_complete else f"up to the oldest unit's age, {said}"

    @property
    def _is_complete(self) -> bool:
        return self.failures == self.count and not self.late_entries and not self.between_inspections

    def _estimates(self) -> Table:
        found, rows = self.fits[self.family], []
        names = dict.fromkeys([*self.chosen, "mean", "cv"])
        for name in names:
            if name == "dist" or (name == "cv" and self.family == "exponential"):
                continue
            value, error, interval = found[name], found["standard_errors"][name], found["intervals"][name]
            if isinstance(value, list):
                for phase, (one, its_error, its_interval) in enumerate(zip(value, error, interval), 1):
                    rows.append([f"{name}.{phase}", *map(float, (one, its_error, *its_interval))])
            else:
                rows.append([name, *map(float, (value, error, *interval))])
        title = f"The {title_of(self.family)} fit, with {self.level * 100:g}% intervals"
        formats = {"standard error": ".4g"}
        return Table(title, ["", "estimate", "standard error", "low", "high"], rows, 5, formats)

    def _families(self) -> Table:
        rows: list[list[Any]] = []
        for family, found in self.fits.items():
            remark = "chosen" if family == self.family else ""
            rows.append([family, self._log_likelihood(family), float(found["mean"]), float(found["cv"]), remark])
        if self._is_complete:
            data = self.agreements[self.family]
            rows.append(["the data", None, data.data_mean, data.data_cv, ""])
        formats = {"log-likelihood": ".2f", "cv": ".3g"}
        return Table("Families", ["family", "log-likelihood", "mean", "cv", "remark"], rows, 5, formats)

    def _log_likelihood(self, family: str) -> float:
        return float(self.fits[family]["log_likelihood"])

    def _interval(self, family: str, name: str) -> str:
        return " to ".join(cell(float(end), 4) for end in self.fits[family]["intervals"][name])

    def _amount(self, time: float) -> str:
        return f"{cell(time, 4)} {self.unit}" if self.unit else cell(time, 4)


def title_of(family: str) -> str:
    return "Weibull" if family == "weibull" else family


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _pasted(number: float) -> str:
    return f"{number:.{PASTED_DIGITS}g}"


def _adding_to_one(probabilities: list[float]) -> list[float]:
    """Rounded, with the first taking up what rounding leaves."""
    later = [round(chance, PASTED_DIGITS) for chance in probabilities[1:]]
    return [round(max(1 - math.fsum(later), 0.0), PASTED_DIGITS), *later]
