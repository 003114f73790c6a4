"""What one round knows of one viscosity, and whether that meets the tolerance. Serial.

A mode meets it if its estimated error does, and if its eigenvalues on the split meshes of this
round and the last agree to half the tolerance. The estimate is the change from the mesh to the
split one, so the second test bounds what the first cannot see, and no single round can pass it.

The given mesh may have a symmetry that a steady mode breaks, and that new meshes lack. Near that
pitchfork their flow drifts along the mode, even onto the stable branch beside it. With the drift A,
λ = λ₀ − c A², so half of A dλ/dA counts as error too, and each round starts with A taken out.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from stabcol.config.adapt import VERDICT, AdaptConfig
from stabcol.core.arrays import Array
from stabcol.families.kinds import Kind
from stabcol.mesh.data import Mesh
from stabcol.records.codec import decode, encode
from stabcol.records.doubt import Estimate
from stabcol.studies.spectrum.following import Mode

_CANCELLING = 1 / 4  # of the sizes of the estimate's parts: the error is taken to be no less
_CELLS_CANCELLING = 1 / 10  # likewise of the cells' moduli, when a rival is to be dropped
_STORED = ("records", "field", "shares", "bias", "before")
_RIVAL = 3  # a mode this many errors behind the first cannot overtake it


@dataclass(frozen=True)
class Tracked:
    """A mode that leads or could, with its error on this mesh."""

    mode: Mode
    estimate: Estimate
    shares: Array  # (2, cell), complex: the cells' parts of the mode's and the steady flow's error
    bias: float  # what the drift adds to the error
    before: complex  # the last round's `limit`; NaN if this round found the mode

    @property
    def limit(self) -> complex:
        """The best value known: on the split mesh, with smooth walls."""
        return self.estimate.refined_eigenvalue + self.estimate.walls

    @property
    def moduli(self) -> Array:
        """Of the cells' parts of the whole error."""
        return np.abs(self.shares.sum(axis=0))

    @property
    def reach(self) -> float:
        """How far the eigenvalue may yet move, even if this mesh was a lucky one."""
        size = abs(self.estimate.total) + self.bias
        # An ill-conditioned mode's cells have huge parts, which mean nothing, and give no peak.
        moduli = self.moduli.sum() if self.estimate.peak else 0
        return float(np.clip(_CELLS_CANCELLING * moduli, size, 10 * size))


@dataclass(frozen=True)
class State:
    """A steady flow on one mesh, and its modes."""

    viscosity: float
    rate: float
    velocity: Array  # a field
    leading: complex  # the first eigenvalue on this mesh
    place: float = np.nan  # for `critical`: the value of what varies, and dλ by it
    slope: complex = np.nan
    # The given mesh's flow, and then its modes that break a symmetry; or nothing.
    symmetric: Array = field(default_factory=lambda: np.zeros(0))
    flow_errors: Array | float = np.inf  # for each cell, over the top speed
    tracked: tuple[Tracked, ...] = ()  # empty if the split mesh does not know the first mode
    obstacle: str = ""  # why no other mesh would help
    is_confirmed: bool = False  # a whole search found that these modes lead, and within tolerance

    @property
    def first(self) -> Tracked | None:
        return max(self.tracked, key=lambda one: one.mode.value.real, default=None)

    @property
    def critical_value(self) -> float | None:
        """Where the first mode is neutral on this mesh, to first order."""
        if np.isnan(self.place) or not self.slope.real:
            return None
        return float(f"{self.place - self.leading.real / self.slope.real:.9g}")

    def drift(self, mesh: Mesh) -> Array:
        """The part of the flow's change since the given mesh that lies along those modes."""
        if not len(self.symmetric):
            return 0 * self.velocity
        weights = np.bincount(mesh.cells.ravel(), mesh.cell_masses.repeat(mesh.cells.shape[1]))
        given, *modes = self.symmetric * np.sqrt(weights)[:, None]
        change = (self.velocity * np.sqrt(weights)[:, None] - given).ravel()
        amplitudes = np.linalg.lstsq(np.reshape(modes, (len(modes), -1)).T, change)[0]
        return np.tensordot(amplitudes, self.symmetric[1:], 1)

    def contenders(self) -> tuple[Tracked, ...]:
        """Without the modes that cannot lead on any finer mesh."""
        best = max(self.tracked, key=lambda one: one.limit.real, default=None)
        return tuple(
            one
            for one in self.tracked
            if best is None
            or one is self.first
            or (best.limit - one.limit).real <= _RIVAL * (one.reach + best.reach)
        )

    def arrays(self) -> dict[str, Any]:
        """As it is stored. The keys of mode n start with 'n-'."""
        arrays = {name: value for name, value in vars(self).items() if name != "tracked"}
        for n, one in enumerate(self.tracked):
            records = json.dumps(encode([one.mode.value, one.mode.kind, one.estimate]))
            own = records, one.mode.field, one.shares, one.bias, one.before
            arrays |= {f"{n}-{name}": value for name, value in zip(_STORED, own, strict=True)}
        return arrays

    @classmethod
    def read(cls, arrays: Mapping[str, Any]) -> Self:
        tracked: list[Tracked] = []
        while f"{len(tracked)}-field" in arrays:
            records, values, *others = (arrays[f"{len(tracked)}-{name}"] for name in _STORED)
            value, kind, estimate = json.loads(records)
            mode = Mode(complex(*value), decode(Kind, kind), values)
            tracked.append(Tracked(mode, decode(Estimate, estimate), *others))
        own: dict[str, Any] = {
            name: value if np.ndim(value) else np.asarray(value).item()
            for name, value in arrays.items()
            if "-" not in name
        }
        own["obstacle"] = own["obstacle"].decode()
        return cls(**own, tracked=tuple(tracked))


@dataclass(frozen=True)
class Goal:
    """The config's tolerance, as it applies to a state's modes."""

    settings: AdaptConfig

    @property
    def is_real(self) -> bool:
        """Whether only Re λ counts."""
        return isinstance(self.settings.tolerance, str)

    def tolerance(self, state: State) -> float:
        """On the first eigenvalue."""
        if share := self.settings.share:
            return share * abs(state.place * state.slope.real)
        if self.settings.tolerance != VERDICT:
            return float(self.settings.tolerance)
        growth = max((one.limit.real for one in state.tracked), default=state.leading.real)
        return max(abs(growth) / 2, 1e-12 * state.rate)

    def size(self, change: complex) -> float:
        return abs(change.real if self.is_real else change)

    def error(self, estimate: Estimate) -> float:
        """At least the estimate's size, and more where its parts cancel."""
        if self.is_real:
            return estimate.doubt / 2
        parts = abs(estimate.mode) + abs(estimate.steady) + abs(estimate.walls)
        return max(abs(estimate.total), _CANCELLING * parts)

    def allows(self, state: State, estimate: Estimate, value: complex) -> bool:
        """Whether this is error enough for the first eigenvalue."""
        if self.settings.tolerance == VERDICT and estimate.leaves_open(value.real):
            return False
        return self.error(estimate) <= self.tolerance(state)

    def is_met(self, state: State) -> bool:
        first = state.first
        return bool(first and self.allows(state, first.estimate, first.mode.value)) and all(
            self.error(one.estimate) + one.bias <= allowed
            and self.size(one.limit - one.before) <= allowed / 2
            for one, allowed in self._allowances(state)
        )

    def cell_errors(self, state: State) -> list[Array]:
        """For each mode, the cells' moduli, scaled so that they add up to error over tolerance.

        Parts with random signs leave the root of their squares' sum; any less is luck.
        """
        rows = []
        for one, allowed in self._allowances(state):
            least = np.linalg.norm(one.moduli) if one.estimate.peak else 0
            likely = max(self.error(one.estimate) + one.bias, float(least))
            rows.append(one.moduli / (one.moduli.sum() or 1) * likely / allowed)
        return rows

    def _allowances(self, state: State) -> list[tuple[Tracked, float]]:
        """A rival need only be known well enough to stay behind."""
        best = max((one.limit.real for one in state.tracked), default=0)
        tolerance = self.tolerance(state)
        return [
            (one, max(tolerance, (best - one.limit.real) / _RIVAL)) for one in state.contenders()
        ]
