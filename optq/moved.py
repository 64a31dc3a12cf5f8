"""Keeps the import paths of earlier releases working, for the modules that have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "optq.analysis.comparison": "optq.results.comparison",
    "optq.markov.chain": "optq.markov.states.chain",
    "optq.markov.clocks.clock": "optq.markov.process.clock",
    "optq.markov.clocks.timetable": "optq.markov.process.timetable",
    "optq.markov.states.process": "optq.markov.process.reading",
    "optq.markov.unbounded.endless": "optq.markov.process.infinite_batches",
    "optq.markov.unbounded.landmarks": "optq.tracing.introspection.landmarks",
    "optq.markov.elimination": "optq.markov.steady.elimination",
    "optq.markov.explore": "optq.markov.states.explore",
    "optq.markov.geometric": "optq.markov.unbounded.geometric",
    "optq.markov.gth": "optq.markov.steady.gth",
    "optq.markov.infinite": "optq.markov.unbounded.queue",
    "optq.markov.iterative": "optq.markov.steady.iterative",
    "optq.markov.levels": "optq.markov.unbounded.levels",
    "optq.markov.reduction": "optq.markov.unbounded.reduction",
    "optq.markov.stiff": "optq.markov.transient.squaring",
    "optq.markov.uniformization": "optq.markov.transient.uniformization",
    "optq.optimizers.evidence": "optq.results.evidence",
    "optq.policy.blend": "optq.policy.master_lp",
    "optq.policy.charges": "optq.policy.cost_rates",
    "optq.policy.decisions": "optq.policy.mdp",
    "optq.policy.follower": "optq.policy.induced_chain",
    "optq.policy.iteration": "optq.policy.policy_iteration",
    "optq.policy.multipliers": "optq.policy.column_generation",
    "optq.policy.plain": "optq.policy.deterministic",
    "optq.policy.points": "optq.policy.continuous_actions",
    "optq.policy.survey": "optq.policy.state_space",
    "optq.problem.design": "optq.results.design",
    "optq.proof.classes": "optq.proof.closed_classes",
    "optq.proof.expression": "optq.proof.formulas",
    "optq.proof.far_level": "optq.proof.symbolic_level",
    "optq.proof.forms": "optq.proof.affine",
    "optq.proof.meanings": "optq.proof.translation",
    "optq.proof.queues": "optq.proof.qbd",
    "optq.proof.search": "optq.proof.branch_and_bound",
    "optq.tracing.linear": "optq.tracing.cancellation",
    "optq.tracing.stand_ins": "optq.tracing.introspection.stand_ins",
    "optq.tracing.surroundings": "optq.tracing.introspection.surroundings",
    "optq.transforms.closed_form": "optq.times",
    "optq.transforms.log_scale": "optq.times.log_scale",
    "optq.transforms.series": "optq.tracing.series",
    "optq.transforms.times": "optq.times.time",
}


class MovedModules:
    """Answers an import of an earlier path with the module itself."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self  # importlib.abc, which has the base class, is slow to import
        return ModuleSpec(name, loader) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
