"""The steady flow anywhere in the parameters' box, on the branch through its centre."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stabcol.continuation.branch import ContinuationPoint, fold_near, walk
from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Family
from stabcol.families.kinds import Kind
from stabcol.flow.model import Flow
from stabcol.job.case import Case
from stabcol.job.variation import Variant, Variation
from stabcol.studies.parameters.box import place
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.surrogate.distribution import BOUND
from stabcol.surrogate.parameters import Range, values_at

NUDGE = 0.01  # in a coordinate, for slopes
_SHORT_WAY = 10  # the most that a whole change of the flow counts for, in ways to the point


@dataclass(frozen=True)
class NodeFlow:
    """The steady flow at one point of the box. It is valid until `Flows` makes the next."""

    variant: Variant
    viscosity: float
    velocity: Array  # this rank's share
    rate: float  # the central flow's

    @contextmanager
    def pencil(self, kind: Kind) -> Iterator[tuple[Family, Pencil]]:
        with (
            self.variant.families.open(kind) as family,
            family.pencil(self.velocity, self.viscosity, self.rate) as pencil,
        ):
            yield family, pencil


def name_of(x: Array) -> str:
    """The same for any rank count's rounding."""
    return hashlib.sha256((x.round(6) + 0.0).tobytes()).hexdigest()[:12]


class Flows:
    """Points are given by their coordinates x. Collective on the group; making it, on the team."""

    def __init__(
        self, case: Case, variation: Variation, ranges: Sequence[Range], base: BaseFlow
    ) -> None:
        self.variation, self.ranges, self.base, self._case = variation, ranges, base, case
        self._last: tuple[bytes, NodeFlow] | None = None

        def tangents() -> dict[str, Any]:
            nudged = (self._walk(x, None, 50) for x in NUDGE * np.eye(len(ranges)))
            return {"tangents": [(u - base.fields["velocity"]) / NUDGE for u in nudged]}

        self._tangents = case.stored("tangents", tangents)["tangents"]

    @property
    def change(self) -> float:
        """Of the velocity over the box, to first order and relative to its size."""
        return float(BOUND * np.abs(self._tangents).sum(axis=0).max() / self.base.scales.speed)

    def place(self, x: Array) -> str:
        return place(values_at(self.ranges, x))

    def at(self, x: Array, *, store: bool = False) -> NodeFlow:
        """The flow at x, continued from the centre. With `store`, all groups can read it."""
        if not self._last or self._last[0] != x.tobytes():
            self._last = None
            case, name = self._case.alone, f"flows/{name_of(x)}"
            if store or case.has(case.checkpoint / f"{name}.h5"):
                velocity = case.stored(name, lambda: {"velocity": self._solve(x)})["velocity"]
            else:
                velocity = self._solve(x)
            self._last = x.tobytes(), self._point(x, velocity)
        return self._last[1]

    def nudged(self, index: int) -> NodeFlow:
        """Where one coordinate is NUDGE. It takes no solve."""
        self._last = None
        velocity = self.base.fields["velocity"] + NUDGE * self._tangents[index]
        return self._point(NUDGE * np.eye(len(self.ranges))[index], velocity)

    def _point(self, x: Array, velocity: Array) -> NodeFlow:
        variant = (
            self.variation.at(values_at(self.ranges, x)) if x.any() else self.variation.central
        )
        viscosity = variant.config.viscosity[self._case.place]
        return NodeFlow(
            variant, viscosity, variant.flow.spaces.vector(velocity), self.base.scales.rate
        )

    def _solve(self, x: Array) -> Array:
        if not x.any():
            return self.base.fields["velocity"]
        tangent = np.tensordot(x, self._tangents, 1)
        change = np.abs(tangent).max() / self.base.scales.speed
        return self._walk(x, tangent, 1 / np.clip(change, 1 / _SHORT_WAY, 1))

    def _on_ray(self, x: Array, share: float) -> tuple[Flow, float]:
        variant = self.variation.at(values_at(self.ranges, share * x))
        return variant.flow, variant.config.viscosity[self._case.place]

    def _walk(self, x: Array, tangent: Array | None, unit: float) -> Array:
        fields, flows, factors = self.base.fields, partial(self._on_ray, x), self.variation.factors
        centre = ContinuationPoint(
            0, fields["velocity"], fields["pressure"], self.base.residual, tangent
        )
        if (last := walk(flows, centre, 1, unit, factors)).parameter == 1:
            return last.velocity
        if fold := fold_near(flows, last, unit, factors):
            end = f"ends in a fold at {self.place(fold[0].parameter * x)}"
        else:
            end = f"is lost beyond {self.place(last.parameter * x)}, at a fold or for want of cells"
        raise SolverError(
            f"On the way from the central values to {self.place(x)}, the steady flow {end}. Past "
            "that point it has no eigenvalue, so there are no statistics. Narrow the ranges to "
            "stop short of it; a normal parameter reaches three standard deviations."
        )
