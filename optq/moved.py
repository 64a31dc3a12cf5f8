"""Keeps the import paths of earlier releases working, for the modules that have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "optq.analysis.comparison": "optq.results.comparison",
    "optq.analysis.many_searches": "optq.analysis.batch_search",
    "optq.analysis.walk": "optq.markov.solvers.simulation.paths",
    "optq.analysis.walk_kernel": "optq.markov.solvers.simulation.kernel",
    "optq.analysis.workers": "optq.workers",
    "optq.markov.clocks": "optq.markov.reductions.clocks",
    "optq.markov.clocks.capped": "optq.markov.reductions.clocks.truncated",
    "optq.markov.clocks.counts": "optq.markov.reductions.clocks.mrgp.counts",
    "optq.markov.clocks.embedded": "optq.markov.reductions.clocks.mrgp.embedded",
    "optq.markov.clocks.expansion": "optq.markov.reductions.clocks.expansion",
    "optq.markov.clocks.fits": "optq.markov.reductions.clocks.coxian",
    "optq.markov.clocks.ladder": "optq.markov.reductions.clocks.convergence",
    "optq.markov.clocks.phases": "optq.markov.reductions.clocks.phase_type",
    "optq.markov.clocks.poisson": "optq.markov.reductions.clocks.mrgp.poisson",
    "optq.markov.clocks.routes": "optq.markov.reductions.clocks.routes",
    "optq.markov.clocks.smoothing": "optq.markov.reductions.clocks.smoothing",
    "optq.markov.clocks.space": "optq.markov.plan",
    "optq.markov.clocks.ticks": "optq.markov.reductions.clocks.mrgp.uniformized",
    "optq.markov.clocks.timers": "optq.markov.reductions.clocks.mrgp.timers",
    "optq.markov.space": "optq.markov.solvers.finite",
    "optq.markov.steady": "optq.markov.solvers.steady",
    "optq.markov.steady.aggregation": "optq.markov.solvers.steady.aggregation",
    "optq.markov.steady.elimination": "optq.markov.solvers.steady.elimination",
    "optq.markov.steady.graph": "optq.markov.solvers.steady.graph",
    "optq.markov.steady.gth": "optq.markov.solvers.steady.gth",
    "optq.markov.steady.irreducible": "optq.markov.solvers.steady.irreducible",
    "optq.markov.steady.iterative": "optq.markov.solvers.steady.iterative",
    "optq.markov.steady.long_run": "optq.markov.solvers.steady.long_run",
    "optq.markov.steady.multilevel": "optq.markov.solvers.steady.multilevel",
    "optq.markov.steady.ordering": "optq.markov.solvers.steady.ordering",
    "optq.markov.steady.straight_code": "optq.markov.solvers.steady.straight_code",
    "optq.markov.steady.wide_range": "optq.markov.solvers.steady.wide_range",
    "optq.markov.transient": "optq.markov.solvers.transient",
    "optq.markov.transient.design": "optq.markov.solvers.transient.design",
    "optq.markov.transient.march": "optq.markov.solvers.transient.stiff_integrator",
    "optq.markov.transient.over_time": "optq.markov.solvers.transient.over_time",
    "optq.markov.transient.pade": "optq.markov.solvers.transient.pade",
    "optq.markov.transient.periodic": "optq.markov.solvers.transient.periodic",
    "optq.markov.transient.poisson": "optq.markov.solvers.transient.poisson",
    "optq.markov.transient.resolvent": "optq.markov.solvers.transient.resolvent",
    "optq.markov.transient.runge_kutta": "optq.markov.solvers.transient.runge_kutta",
    "optq.markov.transient.squaring": "optq.markov.solvers.transient.squaring",
    "optq.markov.transient.uniformization": "optq.markov.solvers.transient.uniformization",
    "optq.markov.unbounded": "optq.markov.reductions.unbounded",
    "optq.markov.unbounded.accuracy": "optq.markov.reductions.unbounded.edge",
    "optq.markov.unbounded.axes": "optq.markov.reductions.unbounded.axes",
    "optq.markov.unbounded.counts": "optq.markov.reductions.unbounded.counts",
    "optq.markov.unbounded.cut": "optq.markov.reductions.unbounded.region",
    "optq.markov.unbounded.drift": "optq.markov.reductions.unbounded.drift",
    "optq.markov.unbounded.faces": "optq.markov.reductions.unbounded.faces",
    "optq.markov.unbounded.geometric": "optq.markov.reductions.unbounded.qbd",
    "optq.markov.unbounded.growth": "optq.markov.reductions.unbounded.growth",
    "optq.markov.unbounded.levels": "optq.markov.reductions.unbounded.levels",
    "optq.markov.unbounded.method": "optq.markov.plan",
    "optq.markov.unbounded.network": "optq.markov.reductions.unbounded.network",
    "optq.markov.unbounded.network_drift": "optq.markov.reductions.unbounded.network_drift",
    "optq.markov.unbounded.queue": "optq.markov.reductions.unbounded.queue",
    "optq.markov.unbounded.reader": "optq.markov.reductions.unbounded.reader",
    "optq.markov.unbounded.reduction": "optq.markov.solvers.logarithmic_reduction",
    "optq.markov.unbounded.sizing": "optq.markov.reductions.unbounded.sizing",
    "optq.markov.unbounded.workload": "optq.markov.reductions.unbounded.workload",
    "optq.markov.chain": "optq.markov.states.chain",
    "optq.markov.clocks.clock": "optq.markov.process.clock",
    "optq.markov.clocks.timetable": "optq.markov.process.timetable",
    "optq.markov.states.process": "optq.markov.process.reading",
    "optq.markov.unbounded.endless": "optq.markov.process.infinite_batches",
    "optq.markov.unbounded.landmarks": "optq.tracing.introspection.landmarks",
    "optq.markov.elimination": "optq.markov.solvers.steady.elimination",
    "optq.markov.explore": "optq.markov.states.explore",
    "optq.markov.geometric": "optq.markov.reductions.unbounded.qbd",
    "optq.markov.gth": "optq.markov.solvers.steady.gth",
    "optq.markov.infinite": "optq.markov.reductions.unbounded.queue",
    "optq.markov.iterative": "optq.markov.solvers.steady.iterative",
    "optq.markov.levels": "optq.markov.reductions.unbounded.levels",
    "optq.markov.reduction": "optq.markov.solvers.logarithmic_reduction",
    "optq.markov.stiff": "optq.markov.solvers.transient.squaring",
    "optq.markov.uniformization": "optq.markov.solvers.transient.uniformization",
    "optq.optimizers.evidence": "optq.results.evidence",
    "optq.optimizers.stages.combinations": "optq.optimizers.stages.enumeration",
    "optq.optimizers.stages.examine": "optq.optimizers.stages.optimality",
    "optq.optimizers.stages.explore": "optq.optimizers.stages.global_search",
    "optq.optimizers.stages.improve": "optq.optimizers.stages.local_search",
    "optq.optimizers.stages.ledger": "optq.optimizers.stages.archive",
    "optq.optimizers.stages.narrow": "optq.optimizers.stages.golden_section",
    "optq.optimizers.steps": "optq.optimizers.discontinuities",
    "optq.policy.blend": "optq.policy.master_lp",
    "optq.policy.charges": "optq.policy.cost_rates",
    "optq.policy.decisions": "optq.policy.mdp",
    "optq.policy.evaluator": "optq.policy.outer",
    "optq.policy.follower": "optq.policy.induced_chain",
    "optq.policy.iteration": "optq.policy.policy_iteration",
    "optq.policy.multipliers": "optq.policy.column_generation",
    "optq.policy.plain": "optq.policy.deterministic",
    "optq.policy.points": "optq.policy.continuous_actions",
    "optq.policy.survey": "optq.policy.state_space",
    "optq.problem.design": "optq.results.design",
    "optq.proof.classes": "optq.proof.closed_classes",
    "optq.proof.expression": "optq.proof.formulas",
    "optq.proof.far_level": "optq.markov.process.symbolic_level",
    "optq.proof.forms": "optq.proof.affine",
    "optq.proof.meanings": "optq.proof.translation",
    "optq.proof.queues": "optq.proof.qbd",
    "optq.proof.search": "optq.proof.branch_and_bound",
    "optq.records.choice": "optq.records.model_selection",
    "optq.records.evidence": "optq.records.goodness_of_fit",
    "optq.study.across": "optq.study.benchmark",
    "optq.study.record": "optq.study.provenance",
    "optq.proof.users_code": "optq.tracing.introspection.frames",
    "optq.tracing.linear": "optq.tracing.cancellation",
    "optq.tracing.stand_ins": "optq.tracing.introspection.stand_ins",
    "optq.tracing.surroundings": "optq.tracing.introspection.surroundings",
    "optq.tracing.refine": "optq.refinement",
    "optq.transforms.closed_form": "optq.times",
    "optq.transforms.log_scale": "optq.times.log_scale",
    "optq.transforms.series": "optq.tracing.series",
    "optq.transforms.times": "optq.times.time",
}
# By earlier path: the present names of classes and functions that were renamed when their module moved.
RENAMED = {
    "optq.analysis.many_searches": {"ManySearches": "BatchSearch"},
    "optq.optimizers.stages.ledger": {"Ledger": "Archive"},
    "optq.optimizers.stages.narrow": {"dear_axes": "expensive_axes"},
    "optq.optimizers.steps": {"Steps": "Jumps", "find_steps": "find_jumps", "steps_along": "jumps_along"},
    "optq.proof.classes": {"Classes": "ClosedClasses"},
    "optq.proof.forms": {"Form": "AffineForm"},
    "optq.proof.meanings": {"Reader": "Translator", "NoMeaning": "NoErrorBound"},
    "optq.study.across": {"Entrant": "BenchmarkStudy", "read_entrants": "read_studies"},
}


class MovedModules:
    """Answers an import of an earlier path with the module itself."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self  # importlib.abc, which has the base class, is slow to import
        return ModuleSpec(name, loader) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(MOVED[module.__name__])
        for earlier, present in RENAMED.get(module.__name__, {}).items():
            setattr(moved, earlier, getattr(moved, present))
        sys.modules[module.__name__] = moved
