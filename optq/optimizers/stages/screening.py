"""Screening: rules out the combinations of integers that miss a constraint which the rates cannot change.

Limits on weight, volume or head count often leave few enough of very many combinations to look at each. A constraint is
taken to concern the integers alone if it is the same at several settings of the rates, in a sample of the combinations.
A combination is ruled out if it misses such a constraint, by the same amount at two settings.
"""

import numpy as np

from optq.optimizers.stages.archive import Archive
from optq.optimizers.stages.enumeration import every_combination
from optq.optimizers.stages.golden_section import SHAPES_OF_A_SWARM

SAMPLE, SETTINGS = 128, 4  # combinations, and settings of the rates for each
SCREENED_PER_KEPT = 64  # if a smaller share remains, the sample would seldom hold any of it
SHARE_FOR_SCREENING = 0.5  # of the budget that remains
SAMPLING_ERROR = 2  # the sample may overstate how many remain by about this factor
BATCH = 20_000


def remaining_combinations(archive: Archive, most: int) -> np.ndarray | None:
    """A point for each combination that is not ruled out. None if over `most` remain, or screening costs too much."""
    objective, count = archive.objective, archive.count(archive.whole_axes)
    passes = 2 if len(archive.real_axes) else 1
    is_affordable = passes * count + SAMPLE * SETTINGS <= SHARE_FOR_SCREENING * objective.remaining
    if not (objective.constraints and is_affordable and count <= SCREENED_PER_KEPT * most):
        return None
    if archive.count(archive.shaping_axes) > SHAPES_OF_A_SWARM:
        return None
    points = every_combination(archive)
    sample = points[objective.rng.integers(count, size=SAMPLE)]
    excess = np.array([_excess(archive, sample, objective.rng.random(sample.shape)) for _ in range(SETTINGS)])
    varies = np.fmax.reduce(excess) > np.fmin.reduce(excess)  # an unstable design has NaN, and is passed over
    fixed = np.flatnonzero(~varies.any(axis=1))
    share_kept = 1 - (excess[:, fixed] > 0).any(axis=(0, 1)).mean()
    if share_kept * count > SAMPLING_ERROR * most:
        return None
    first = _excess(archive, points, archive.best.point)[fixed]
    misses = first > 0
    suspects = misses.any(axis=0)
    if passes == 2 and suspects.any():
        elsewhere = objective.rng.random(points[suspects].shape)
        misses[:, suspects] &= _excess(archive, points[suspects], elsewhere)[fixed] == first[:, suspects]
    kept = points[~misses.any(axis=0)]
    return kept if 0 < len(kept) <= most else None


def _excess(archive: Archive, points: np.ndarray, settings: np.ndarray) -> np.ndarray:
    """Constraints × points, with the integers of `points` and the rates of `settings`."""
    points = np.where(archive.objective.cells > 0, points, settings)
    batches = [points[first : first + BATCH] for first in range(0, len(points), BATCH)]
    return np.hstack([archive.objective.measure(batch)[1].excess for batch in batches])
