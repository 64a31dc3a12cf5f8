"""Reductions that turn clocks into rates. docs/clocks.md gives the methods and their limits.

`survey` reads a model's clocks and counts the states that an expansion would have. `routes` has the reductions:

    exact           `phase_type`; `mrgp/embedded` and `mrgp/uniformized`, if need be on a `truncated` queue; `timeline`
    approximate     `coxian` and `smoothing`, whose orders `convergence` judges and `rhythm` bounds from below
"""
