"""Queues whose counts have no upper bound. docs/unbounded.md gives the methods and their limits.

`method` picks a solver, from the counts that `counts` finds in a state.

    job                     one count: `queue`                  several: `network`
    probing far up          `levels`                            `axes`
    the stability test      `drift`                             `network_drift`, by `faces` and `workload`
    the solution            `geometric` and `reduction`,        cuts that `growth` tries and `sizing` chooses
                            or cuts that double

Both read the model through `reader` and `endless`, probe where `landmarks` suggests, truncate with `cut`, and let
`accuracy` judge the result.
"""
