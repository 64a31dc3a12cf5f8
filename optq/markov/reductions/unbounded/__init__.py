"""Queues whose counts have no upper bound. docs/unbounded.md gives the methods and their limits.

`counts` finds the counts in a state, and `reader` reads them.

    job                     one count: `queue`         several: `network`
    looking far up          `levels`                   `axes`
    the stability test      `drift`                    `network_drift`, by `faces` and `workload`
    the reductions          `qbd`, `truncation`        `truncation`, with cuts that `growth` and `sizing` choose

A truncation takes its finite chains from `region`, and `edge` says when one is large enough.
"""
