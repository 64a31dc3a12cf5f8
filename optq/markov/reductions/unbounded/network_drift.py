"""The stability of a network, by the tests of `faces` and `workload`.

Either test can show that a network is unstable. No test can always show that one is stable (Gamarnik, 2002), so a
network that passes both is still answered only if its truncated tail falls.
"""

import math
from functools import cache, cached_property, reduce

import numpy as np

from optq.markov.reductions.unbounded.axes import Axis, Lattice
from optq.markov.reductions.unbounded.edge import all_of
from optq.markov.reductions.unbounded.faces import LATEST_CHANGE, Face
from optq.markov.reductions.unbounded.levels import FAR
from optq.markov.reductions.unbounded.reader import Counts
from optq.markov.reductions.unbounded.workload import Workload
from optq.model import Stability
from optq.tracing.symbol import Number, Symbol

HEIGHT_RATIO = 3  # between the faces that are tried on a count whose rates keep changing
AS_HIGH = 0.99  # a face with this share of the load of a workload names the count that grows
FEW_STRETCHES = 8  # with no more than these above the cut, each gets a face


class NetworkDrift:
    def __init__(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._face = cache(lambda axis, height: Face.of(lattice, axis, height))

    @cached_property
    def stability(self) -> Stability | None:
        """The highest load. None if neither test applies."""
        faces = self._far_faces
        if not faces:
            return None
        workload = self._workload(list(faces.values()))
        highest = reduce(np.maximum, (face.load for face in faces.values()))
        load = np.maximum(highest, workload.load(highest)) if workload else highest
        if type(load) is Symbol:
            return Stability(load, "the highest utilisation of any queue")
        if workload and highest < AS_HIGH * load:
            names = " and ".join(self._lattice.axes[number].name for number in workload.growing())
            return Stability(load, f"the joint utilisation of {names}")
        name = max(faces, key=lambda axis: faces[axis].load).name
        return Stability(load, f"the utilisation of {name}")

    def drains_beyond(self, caps: Counts) -> list[Number]:
        """Whether each count falls at all heights above its cap. If not, most of the probability may lie there."""
        drains: list[Number] = [True] * len(caps)
        for axis, cap in zip(self._lattice.axes, caps):
            faces = [self._face(axis, height) for height in self._stretches(axis, cap)]
            drains[axis.number] = all_of(*(face.load < 1 for face in faces if face))
        return drains

    def steady_loads(self, dimension: int) -> list[Number]:
        """The load of each count whose rates soon stop changing, and 0 for the others."""
        loads: list[Number] = [0.0] * dimension
        for axis, face in self._far_faces.items():
            if axis.repeats_from <= LATEST_CHANGE:
                loads[axis.number] = face.load
        return loads

    @cached_property
    def _far_faces(self) -> dict[Axis, Face]:
        faces = {axis: self._face(axis, FAR) for axis in self._lattice.axes}
        return {axis: face for axis, face in faces.items() if face}

    def _stretches(self, axis: Axis, cap: int) -> list[int]:
        """A height in each stretch of like rates that may reach past `cap`. If there are many, a geometric series."""
        heights = [within for end, within in axis.changes.items() if end > cap]
        if len(heights) <= FEW_STRETCHES:
            return heights
        return list({round(math.log(height, HEIGHT_RATIO)): height for height in heights}.values())

    def _workload(self, faces: list[Face]) -> Workload | None:
        lattice = self._lattice
        if any(axis.is_cyclic for axis in lattice.axes):
            return None
        states = [*lattice.sample, *lattice.corner(FAR)]
        states += [state for face in faces for state in face.states]
        states += [state for axis in lattice.axes for height in axis.changes for state in axis.states(height)]
        return Workload.of(lattice, states)
