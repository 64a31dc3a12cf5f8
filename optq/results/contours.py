"""The cost on a grid, over which the trajectories of a comparison are drawn."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Contours:
    """Over one or two variables, with the others at their best. A design that is not feasible costs NaN."""

    axes: dict[str, list[float]]
    costs: list[float]  # with the last of `axes` changing fastest
    optimum: list[float]
