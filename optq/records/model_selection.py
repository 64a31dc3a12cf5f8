"""Model selection: chooses a family by likelihood-ratio tests, BIC, and agreement with the data's mean and cv.

1. The exponential stands unless a likelihood-ratio test rejects it. Otherwise the likeliest family leads.
2. A queue's length depends on a time's mean and spread, and the likeliest family can miss both, since the likelihood
   weighs a few very long times lightly. If it does, the likeliest family that keeps them takes its place.
3. A hyperexponential is tried when the times vary more than an exponential's, with the number of phases that
   Schwarz's criterion prefers. It is used under rule 2, or if that criterion is strongly for it.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from optq.errors import InputError
from optq.records.estimate import Estimate, maximize
from optq.records.families import Hyperexponential
from optq.records.likelihood import Likelihood
from optq.results.fit import Agreement, Reason

CLEARLY_LIKELIER = 1.92  # in log-likelihood: half the 95% point of χ² with one degree of freedom
STRONG_EVIDENCE = 6.0  # in Schwarz's criterion (Kass and Raftery, 1995)
MAX_PHASES = 4
FAILURES_PER_PHASE = 5


class Choice(NamedTuple):
    """`leader` is the family that rule 1 gives."""

    family: str
    reason: Reason
    leader: str


def best_mixture(exact: Likelihood, condensed: Likelihood) -> Estimate | None:
    best = None
    for phases in range(2, MAX_PHASES + 1):
        if best and exact.events < FAILURES_PER_PHASE * phases:
            break
        estimate = maximize(Hyperexponential(phases), exact, condensed)
        if estimate is None or (best and estimate.bic >= best.bic):
            break
        best = estimate
    return best


def is_overdispersed(estimates: Mapping[str, Estimate], agreements: Mapping[str, Agreement]) -> bool:
    """Whether a mixture of exponentials, whose cv is above 1, could do better than one."""
    exponential = agreements["exponential"]
    has_falling_hazard = "weibull" in estimates and estimates["weibull"].values()["shape"] < 1
    enough = estimates["exponential"].likelihood.events >= 2 * FAILURES_PER_PHASE
    return enough and (has_falling_hazard or exponential.data_cv > exponential.cv)


def choose(estimates: Mapping[str, Estimate], agreements: Mapping[str, Agreement], asked: str | None) -> Choice:
    usable = {name: estimate for name, estimate in estimates.items() if estimate.is_usable}
    standard = [name for name in usable if name != Hyperexponential.name]
    leader = max(standard, key=lambda name: usable[name].log_likelihood)
    if usable[leader].log_likelihood - usable["exponential"].log_likelihood < CLEARLY_LIKELIER:
        leader = "exponential"
    if asked:
        _require_usable(asked, estimates)
        return Choice(asked, "asked", leader)
    if len(standard) == 1:
        _require_some_spread(estimates)
    if agreements[leader].fails:
        faithful = [name for name in usable if not agreements[name].fails]
        if faithful:
            return Choice(min(faithful, key=lambda name: usable[name].bic), "moments", leader)
    mixture = usable.get(Hyperexponential.name)
    if mixture and mixture.bic < usable[leader].bic - STRONG_EVIDENCE:
        return Choice(Hyperexponential.name, "mixture", leader)
    return Choice(leader, "simplest" if leader == "exponential" else "likeliest", leader)


def _require_some_spread(estimates: Mapping[str, Estimate]) -> None:
    """Refuses times that are too steady for the other families, which the exponential would fit worst of all."""
    likeliest = max(estimates.values(), key=lambda estimate: estimate.log_likelihood)
    found = likeliest.values()
    if found["cv"] < 1 and likeliest.log_likelihood - estimates["exponential"].log_likelihood >= CLEARLY_LIKELIER:
        raise InputError(
            f"The times hardly vary: their cv is {found['cv']:.2g}. Check that the column holds durations, and if it "
            f'does, type the time as {{ dist = "deterministic", mean = {found["mean"]:.7g} }}.'
        )


def _require_usable(asked: str, estimates: Mapping[str, Estimate]) -> None:
    remedy = "Leave `dist` out, and optq chooses a family."
    if asked not in estimates:
        cause = "they have too few different failure times"
        if asked == Hyperexponential.name:
            cause = "it needs times that vary more than an exponential's"
        raise InputError(f"no {asked} time can be fitted to these records: {cause}. {remedy}", "dist")
    cv = estimates[asked].values()["cv"]
    if not estimates[asked].is_usable and not 1 < cv < math.inf:  # a very wide fit is shown, with a warning
        raise InputError(f"the {asked} fit has a cv of {cv:.3g}, which is too extreme for the models. {remedy}", "dist")
