"""The value of what varies up to which no disturbance gains energy.

It solves μ(p) = 1, where μ is the largest ratio of production to dissipation over the families
(families/production.py). The secant method in log μ and log p follows one family from the onset. A
look at all the others then confirms the result, or names the family to follow next.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.families import peaks
from stabcol.families.kinds import Kind
from stabcol.families.production import FINE, ROUGH, production
from stabcol.flow.steady import steady_state
from stabcol.job.variation import Variation
from stabcol.records.critical import EnergyLimit
from stabcol.studies.critical.control import Control
from stabcol.studies.spectrum.survey import Survey

_SETTLED = 1e-4  # of log μ
_RIVAL = 0.8  # a family whose rough μ is larger gets a closer look
_MOST_STEPS, _ROUNDS = 8, 5
_LONGEST_STEP = np.log(300)
_LEAST_SLOPE = 0.05  # of log μ in log p; with less, the parameter does not bring μ down to 1


@dataclass
class EnergySearch:
    """Collective on a group. `velocity` is the steady flow's field at `place`."""

    control: Control
    variation: Variation
    survey: Survey
    place: float
    velocity: Array
    scale: float = 1.0  # of the temperature, against the flow's own weight

    def __call__(self, unstable: str) -> EnergyLimit:
        """`unstable` is "above" or "below". Raises SolverError with the reason for no limit."""
        central, kind = self.variation.central, self.survey.leader.kind
        reweigh = bool(central.config.heat and not central.config.heat.weight)
        # The sign of the change in log |p| that leads to the stable side.
        toward = (-1 if unstable == "above" else 1) * np.sign(self.place)
        for number in range(_ROUNDS):
            # Families may prefer different weights, so after two rounds the weight stays.
            self._follow(kind, toward, reweigh=reweigh and number < 2)
            rival, ratio = self._strongest(kind)
            if ratio < 1 + 2 * _SETTLED:
                break
            kind = rival
        else:
            raise SolverError("the families kept taking the lead from each other")
        thermal, ends = central.flow.conditions.thermal, central.flow.conditions.open_nodes
        has_waves = central.problem.mesh.axisymmetric or central.config.wavenumbers != [0]
        return EnergyLimit(
            value=self.place,
            wavenumber=kind.wavenumber if has_waves else None,
            parity=kind.parity,
            weight=thermal.weight * self.scale**2 if thermal else None,
            is_open=bool(len(ends)),
        )

    def _follow(self, kind: Kind, toward: float, *, reweigh: bool) -> None:
        """Moves to where this family's μ is 1."""
        slope, last = -toward, None
        for _ in range(_MOST_STEPS):
            excess = np.log(max(self._ratio(kind, reweigh=reweigh), 1e-3))
            if last:
                slope = (excess - last[0]) / last[1]
            if abs(excess) < _SETTLED:
                return
            if not -toward * slope > _LEAST_SLOPE:
                break
            step = float(np.clip(-excess / slope, -_LONGEST_STEP, _LONGEST_STEP))
            self._move(self.place * float(np.exp(step)), is_near=abs(step) < 0.5)
            last = excess, step
        label = self.control.axis.label(self.place)
        raise SolverError(f"the search for it ended at {label}, with none found")

    def _move(self, place: float, *, is_near: bool) -> None:
        """Where no disturbance gains energy there is only one steady flow, so any start will do."""
        flow, viscosity = self.control.flow(self.variation, place)
        start = (viscosity, flow.spaces.vector(self.velocity)) if is_near else None
        state = steady_state(flow, viscosity, start=start)
        self.place, self.velocity = place, flow.spaces.field(state.velocity)

    def _ratio(self, kind: Kind, *, reweigh: bool = False, tolerance: float = FINE) -> float:
        variant, viscosity = self.control.variant(self.variation, self.place)
        velocity = variant.flow.spaces.vector(self.velocity)
        with variant.families.open(kind) as family:
            found = production(
                family, velocity, viscosity, self.scale, reweigh=reweigh, tolerance=tolerance
            )
        self.scale = found.scale
        return found.ratio

    def _strongest(self, followed: Kind) -> tuple[Kind, float]:
        """The family with the largest μ, and that μ. The followed one's is 1."""
        ratios = {followed: 1.0}
        for parity, searched in self.survey.curves().items():
            ks = list(searched)
            if self.survey.span:  # μ is smoother in k than a growth rate is.
                ks = sorted({*ks[:3], *ks[::2], ks[-1]})
            kinds = {k: Kind(k, parity) for k in ks}
            rough = {k: ratios.get(kinds[k]) or self._ratio(kinds[k], tolerance=ROUGH) for k in ks}
            for k in peaks.peaks(rough) if self.survey.span else ks:
                if rough[k] < _RIVAL * max(1, *rough.values(), *ratios.values()):
                    continue
                ratios[kinds[k]] = ratios.get(kinds[k]) or self._ratio(kinds[k])
                if self.survey.span and len(ks) > 1:
                    at = ks.index(k)
                    ends = ks[max(at - 1, 0)], ks[min(at + 1, len(ks) - 1)]
                    ratios |= self._peak(kinds[k], ends)
        return max(ratios.items(), key=lambda pair: pair[1])

    def _peak(self, kind: Kind, ends: tuple[float, float]) -> dict[Kind, float]:
        top = minimize_scalar(
            lambda k: -self._ratio(replace(kind, wavenumber=float(k))),
            bounds=ends,
            options={"xatol": 0.01 * ends[1]},
        )
        return {replace(kind, wavenumber=float(top.x)): -float(top.fun)}
