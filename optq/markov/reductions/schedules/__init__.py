"""Models whose parameters follow a schedule. docs/schedules.md gives the method and its limits.

cycle       the slots, and the model in each
slots       what becomes of a slot's process: truncated, or stopped at a failure
chains      the slots' chains on one list of states, as numbers for a batch of designs
finite      the answers of those chains, by `solvers/cycle/`
unbounded   the stability of a cycle, and its truncations
route       the reduction
"""
