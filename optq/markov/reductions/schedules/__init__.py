"""Models whose parameters follow a schedule. docs/schedules.md gives the method and its limits.

`route` is the reduction, and `cycle` has the slots and the model in each.

    slots       what becomes of a slot's process: joined to the one before, truncated, or stopped at a failure
    chains      the slots' chains on one list of states, as numbers for a batch of designs
    finite      the answers of those chains, by `solvers/cycle/`
    tagged      a tagged customer in each slot
    waits       the functions of a wait, for those who arrive in a slot
    averaged    one process with the states and rewards of all the slots
    unbounded   the stability of a queue's cycle, and its truncations; `network` has several queues
"""
