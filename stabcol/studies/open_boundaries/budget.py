"""The first mode's energy budget, and the test of whether an open boundary makes its growth.

For a mode γ of unit L2 norm about the steady flow U, the pressure does no work, and so

    Re λ = −Re γᴴFγ = production − dissipation − ½ ∮ (U·n) |γ|².

The dissipation is Re γᴴF₀γ, where F₀ is the operator at zero wind. The production is the rest.

The budget cannot tell whether a boundary makes the growth. A trace of energy that comes in may be
amplified on its way downstream, and an outlet that cuts an eddy short destabilises it while taking
energy out. So the modes are sought again with F + N, where N = θ ∫ |U·n| γ·v damps disturbances

- wherever fluid enters by an open boundary, and
- where it leaves by one that the wavemaker |γ| |γ⁺| reaches, γ⁺ being the adjoint mode.

A wake's wavemaker ends far short of its outlet. To first order N moves λ by no more than
θ ∫ |U·n| |γ| |γ⁺|, with γ⁺ᴴγ = 1. If that is far too little to matter, there is no second search.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from stabcol.core.arrays import Array
from stabcol.families.family import Family
from stabcol.families.kinds import Kind
from stabcol.job.case import Case
from stabcol.job.problem import Problem
from stabcol.parallel.linalg import Operator, destroying, total
from stabcol.records.collocation import AtSigma
from stabcol.records.energy import EnergyBudget
from stabcol.studies.open_boundaries.fluxes import Opening, Passage, damping, openings
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.sensitivity import adjoint_modes
from stabcol.studies.spectrum.survey import Opened, Surveyor

_STRENGTH = 10  # θ. From ½ on no energy comes in, but an outlet across an eddy takes up to 4.
_REACHES = 0.1  # of the wavemaker's peak. Wakes have below 0.05 on an outlet 8 diameters away.
_SAFETY = 4  # on the first-order bound
_NAMED = 0.1  # of the largest passage's bound: one with less is damped, but not blamed
_ALIKE = 0.9  # the cosine of the angle between a mode and its damped self
_CRITICAL = 0.02  # of the dissipation: such a fall in Re λ moves an onset by about that share
_SPREAD = 0.25  # of the standard deviation of Re λ


@dataclass(frozen=True)
class Eigentriple:
    """An eigenvalue of one family, with its mode and its adjoint as fields at all nodes."""

    kind: Kind
    value: complex
    field: Array
    weighted: Array  # Q γ
    adjoint: Array

    @classmethod
    def first_of(cls, one: Opened, *, adjoint: bool = True) -> Self:
        """Without `adjoint`, the mode stands in for it. Collective on the team."""
        mode = one.spectrum.modes[0]
        left = adjoint_modes(one).left[0] if adjoint else mode
        fields = map(one.family.spaces.field, (mode, one.family.mass(mode), left))
        return cls(one.family.kind, complex(one.spectrum.values[0]), *fields)

    @property
    def wavemaker(self) -> Array:
        return np.linalg.norm(self.field, axis=1) * np.linalg.norm(self.adjoint, axis=1)


def tolerated_fall(sigmas: Sequence[AtSigma]) -> float:
    """The fall in Re λ that would change a probability of instability; ∞ if they are all 0."""
    spreads = [one.spread for one in sigmas if one.probability.probability_unstable]
    return min((max(one.min_real, _SPREAD * one.std_real) for one in spreads), default=np.inf)


@dataclass(frozen=True)
class BoundaryTest:
    """For one steady flow. Collective on the case's team; every search is stored."""

    case: Case  # the one that the surveyor has searched under
    problem: Problem
    base: BaseFlow
    surveyor: Surveyor

    def __call__(
        self, tolerance: float = np.inf, *, is_critical: bool = False
    ) -> tuple[EnergyBudget, Eigentriple]:
        """The first mode's budget, and the rightmost mode that is left once boundaries are damped.

        The first mode depends on a boundary if damping there removes it, stops its growth, or
        lowers Re λ by more than `tolerance`.
        """
        with self.surveyor.survey(self.case, self.base) as (survey, leader):
            found = openings(self.problem, self.base.fields["velocity"])
            first = Eigentriple.first_of(leader, adjoint=bool(found))
            budget = self._budget(leader, first, found)
        if is_critical:
            tolerance = _CRITICAL * budget.dissipation
        elif first.value.real > 0:
            tolerance = min(tolerance, first.value.real)
        floor, mode = first.value.real - tolerance, first
        # At a critical point only its own family counts: others may be as near to neutral.
        others = [one.kind for one in survey.in_order if one.growth > 0 and one.kind != first.kind]
        others = [] if is_critical else others
        damped: list[Passage] = []
        blamed: list[str] = []
        # The mode that leads once a boundary is damped may in turn depend on another.
        while mode.value.real > floor and (suspects := _suspects(found, mode, damped)):
            bounds = {one: _STRENGTH * one.integral(mode.field, mode.adjoint) for one in suspects}
            if _SAFETY * sum(bounds.values()) < mode.value.real - floor:
                break
            damped += suspects
            blamed += [one.name for one in bounds if bounds[one] > _NAMED * max(bounds.values())]
            case, surveyor = self._damped(damped)
            with surveyor.open(case, self.base, first.kind, hints=[first.value]) as own:
                mode = Eigentriple.first_of(own)
            is_same = self._is_same(mode, first, tolerance)
            if not is_same or mode.value.real <= first.value.real - tolerance:
                budget = replace(budget, depends_on=tuple(dict.fromkeys(blamed)))
                floor = np.inf if is_critical else 0  # It remains to see whether any mode grows.
                for kind in others:
                    edge = max(mode.value.real, 0)
                    with surveyor.open(case, self.base, kind, brief=True, floor=edge) as other:
                        if (other.spectrum.values[:1].real > edge).any():
                            mode = Eigentriple.first_of(other)
            is_same = is_same and mode.kind == first.kind
            budget = replace(budget, damped_eigenvalue=mode.value, is_same_mode=is_same)
        return budget, mode

    def _budget(self, leader: Opened, first: Eigentriple, found: Sequence[Opening]) -> EnergyBudget:
        base, mode = self.base, leader.spectrum.modes[0]
        with leader.family.pencil(0 * base.velocity, base.viscosity, base.scales.rate) as at_rest:
            # Field by field, which leaves what buoyancy passes between them to the production.
            spaces = leader.family.spaces
            is_scalar = np.arange(len(mode)) % spaces.components >= spaces.velocity_components
            parts = np.array([mode * is_scalar, mode * ~is_scalar])
            dissipation = float(total(at_rest.comm, np.vdot(parts, at_rest.apply(parts)).real))
        dissipation = self.case.team.comm.bcast(dissipation)  # Groups must decide alike.
        boundaries = tuple(one.record(first.field, first.wavemaker) for one in found)
        carried = sum(one.energy_in + one.energy_out for one in boundaries)
        return EnergyBudget(first.value.real + dissipation - carried, dissipation, boundaries)

    def _damped(self, passages: Sequence[Passage]) -> tuple[Case, Surveyor]:
        """A checkpoint, and a surveyor for one eigenvalue, with N on these passages."""
        self.case.say("searching again, with disturbances damped on open boundaries")
        wanted = replace(self.surveyor.wanted, count=1, adjoints=1)
        added = partial(_with_damping, self.surveyor.added, tuple(passages))
        case = replace(self.case, name=f"{self.case.name}/damped-{len(passages)}")
        return case, replace(self.surveyor, wanted=wanted, listed=1, added=added)

    def _is_same(self, damped: Eigentriple, first: Eigentriple, tolerance: float) -> bool:
        """A repeated eigenvalue's mode may come out in any direction, so there λ decides."""
        is_near = abs(damped.value - first.value) < tolerance / _SAFETY
        cosine = abs(np.vdot(damped.field, first.weighted))
        return self.case.team.comm.bcast(
            bool(cosine > _ALIKE or (self.surveyor.wanted.repeated and is_near))
        )


def _suspects(
    found: Sequence[Opening], mode: Eigentriple, damped: Sequence[Passage]
) -> list[Passage]:
    """The passages that should be damped for this mode, and are not yet."""
    passages = [one.inflow for one in found]
    passages += [one.outflow for one in found if one.share(mode.wavemaker) > _REACHES]
    return [one for one in passages if one.weights.any() and one not in damped]


def _with_damping(
    other: Callable[[Family], Operator] | None, passages: Sequence[Passage], family: Family
) -> Operator:
    """A new operator: N, plus the `other` term that the surveyor adds to F."""
    term = damping(family.spaces, passages, _STRENGTH)
    if other is None:
        return term
    with destroying(term), destroying(given := other(family)):
        matrix = given.expanded()
        with destroying(more := term.expanded()):
            matrix.axpy(1, more, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    return Operator(matrix)
