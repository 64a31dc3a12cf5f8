"""optq finds the cheapest service, repair and maintenance rates for queues and machine shops that break down."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from optq.moved import MovedModules

if TYPE_CHECKING:
    from optq.analysis.compare import compare
    from optq.analysis.sensitivity import sensitivity
    from optq.analysis.statistics import friedman
    from optq.analysis.sweep import sweep
    from optq.analysis.tradeoff import tradeoff
    from optq.analysis.uncertainty import uncertainty
    from optq.analysis.verify import verify
    from optq.errors import AccuracyError, InfeasibleError, InputError, Notice, OptqError, UnstableError
    from optq.markov.model import DiscreteModel, MarkovModel
    from optq.markov.process.clock import Abandon, Clock, Restart
    from optq.model import Model, Stability
    from optq.optimizers.conformance import check_optimizer
    from optq.optimizers.minimize import minimize
    from optq.parameters import Count, NonNegative, Positive, Probability, Range, Rate
    from optq.problem.problem import Problem
    from optq.records.fitting import fit
    from optq.report.diagram import diagram
    from optq.report.figures import figures
    from optq.report.write import write_report
    from optq.study.results import load_results
    from optq.study.study import load_study
    from optq.times.time import Time

__version__ = "0.2.0"

sys.meta_path.insert(0, MovedModules())  # first, or a module of a moved package would be loaded a second time

# Imported on first use, so that `optq --help` does not wait for NumPy and Numba.
_HOMES = {
    "analysis.compare": "compare",
    "analysis.sensitivity": "sensitivity",
    "analysis.statistics": "friedman",
    "analysis.sweep": "sweep",
    "analysis.tradeoff": "tradeoff",
    "analysis.uncertainty": "uncertainty",
    "analysis.verify": "verify",
    "errors": "AccuracyError InfeasibleError InputError Notice OptqError UnstableError",
    "markov.process.clock": "Abandon Clock Restart",
    "markov.model": "DiscreteModel MarkovModel",
    "model": "Model Stability",
    "optimizers.conformance": "check_optimizer",
    "optimizers.minimize": "minimize",
    "parameters": "Count NonNegative Positive Probability Range Rate",
    "problem.problem": "Problem",
    "records.fitting": "fit",
    "report.diagram": "diagram",
    "report.figures": "figures",
    "report.write": "write_report",
    "study.results": "load_results",
    "study.study": "load_study",
    "times.time": "Time",
}
__all__ = [
    "Abandon",
    "AccuracyError",
    "Clock",
    "Count",
    "DiscreteModel",
    "InfeasibleError",
    "InputError",
    "MarkovModel",
    "Model",
    "NonNegative",
    "Notice",
    "OptqError",
    "Positive",
    "Probability",
    "Problem",
    "Range",
    "Rate",
    "Restart",
    "Stability",
    "Time",
    "UnstableError",
    "check_optimizer",
    "compare",
    "diagram",
    "figures",
    "fit",
    "friedman",
    "load_results",
    "load_study",
    "minimize",
    "sensitivity",
    "sweep",
    "tradeoff",
    "uncertainty",
    "verify",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"optq.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'optq' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
