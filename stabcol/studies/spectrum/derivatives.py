"""The first eigenvalue's derivative in every parameter, and in a steady force.

With R the steady residual, γ† the adjoint mode and U† the steady flow's adjoint,

    δλ = −γ†ᵀ (F + λQ) γ − U†ᵀ R(U)

to first order, where F, Q and R belong to the new value of a parameter and all the vectors to the
old (Marquet, Sipp and Jacquin, 2008). So one adjoint solve serves all parameters, and each then
costs two assemblies. A given flow has no U†: there F alone changes, with any change in its formula.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from dolfinx import fem

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, SolverError
from stabcol.eigen.clusters import Branches
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Family
from stabcol.flow.constraints import pressure_count
from stabcol.flow.model import Flow
from stabcol.flow.pressure import pressures_of
from stabcol.flow.spaces import Spaces, assign
from stabcol.flow.steady import SteadyState, adjoint_state, steady_state
from stabcol.job.case import Case
from stabcol.job.given import acting_parameters
from stabcol.job.problem import spectrum_potential
from stabcol.job.variation import Variation
from stabcol.parallel.linalg import apply_matrix, by_parts, destroying, inner, total
from stabcol.perturbation.operators import Perturbation
from stabcol.records.spectrum import Derivatives
from stabcol.records.summary import CaseResult
from stabcol.store.xdmf import write_fields
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.survey import Opened

_STEPS = (1e-4, 1e-5, 1e-6, 1e-7)  # relative to the parameter; each is tried if the last fails
_BENT = 1e-3  # the most that a second difference may be, beside the first
_ROUNDING = 1e-11  # times the rate
_REPEATED = 1e-7  # times the rate
_SINGULAR = "λ has no derivatives here: the steady flow is at a fold or a pitchfork, or can slide."


@dataclass(frozen=True)
class ModeTerms:
    """Some modes of one family, as fields that any mesh with the same cells can take."""

    values: Array
    right: Array
    left: Array
    pressures: tuple[Array, Array] | None  # of both. They count only if the mesh moves.

    @classmethod
    def of(cls, family: Family, pencil: Pencil, branches: Branches, *, moving: bool) -> Self:
        """From the modes and adjoints of `branches`; with pressures if the mesh is `moving`."""
        spaces, values = family.spaces, branches.values
        fields = spaces.fields(branches.right), spaces.fields(branches.left)
        if not moving:
            return cls(values, *fields, None)
        forces = [
            pencil.apply(block, transpose=is_left) + values[:, None] * pencil.mass(block)
            for block, is_left in ((branches.right, False), (branches.left, True))
        ]
        found = pressures_of(pencil.constraints, -np.concatenate(forces))
        own, dual = np.split(np.array([_by_cell(spaces, p) for p in found]), 2)
        return cls(values, *fields, (own, dual))

    def change(self, family: Family, pencil: Pencil) -> Array:
        """Λ − diag(values) for this pencil, to first order. Collective."""
        spaces, comm = family.spaces, pencil.comm
        # A slip wall that turns frees other directions.
        right, left = (
            family.constraints.free_part(spaces.vectors(block)) for block in (self.right, self.left)
        )
        sums = inner(comm, left, pencil.apply(right) + self.values[:, None] * pencil.mass(right))
        if self.pressures:
            own, dual = (np.array([_owned(spaces, p) for p in block]) for block in self.pressures)
            with destroying(matrix := family.divergence()):
                divergences = [
                    by_parts(lambda u: apply_matrix(matrix, u), b) for b in (right, left)
                ]
            sums = sums + inner(comm, divergences[1], own) + inner(comm, dual, divergences[0])
        return -sums


@dataclass(frozen=True)
class SteadyTerms:
    """The steady flow and one eigenvalue's steady adjoint, as fields that a moved mesh can take."""

    velocity: Array
    pressure: Array
    adjoint: Array  # δλ = ∫ adjoint · δf for a steady force δf
    multiplier: Array

    @classmethod
    def of(cls, spaces: Spaces, state: SteadyState, adjoint: Array, multiplier: Array) -> Self:
        """From this rank's shares of the steady flow and its adjoint. Collective."""
        steady = spaces.field(state.velocity), _by_cell(spaces, state.pressure)
        return cls(*steady, spaces.field(adjoint), _by_cell(spaces, multiplier))

    def carried(self, flow: Flow) -> Array:
        """The velocity, with this flow's boundary values. Local."""
        free = flow.spaces.vector(self.velocity) - flow.boundary_velocity
        return flow.constraints.free_part(free) + flow.boundary_velocity

    def change(self, flow: Flow, viscosity: float) -> complex:
        """In λ, as the `carried` velocity settles to this flow's steady state. Collective."""
        spaces, u = flow.spaces, self.carried(flow)
        defect = flow.momentum(u, viscosity)
        defect += flow.gradient(_owned(spaces, self.pressure))
        adjoint = flow.constraints.free_part(spaces.vector(self.adjoint))
        continuity = _owned(spaces, self.multiplier) @ flow.continuity(u)
        return -complex(total(flow.comm, adjoint @ defect + continuity))


def _by_cell(spaces: Spaces, pressure: Array) -> Array:
    """Each cell's coefficients and then any multipliers, in an order that no partition changes."""
    if np.iscomplexobj(pressure):
        return _by_cell(spaces, pressure.real) + 1j * _by_cell(spaces, pressure.imag)
    function, numbers = fem.Function(spaces.pressure), spaces.pressure.dofmap.list
    pressure, multipliers = np.split(pressure, [pressure_count(spaces)])
    assign(function, pressure)
    whole = np.zeros((len(spaces.mesh.cells), numbers.shape[1]))
    whole[spaces.domain.topology.original_cell_index] = function.x.array[numbers]
    return np.concatenate([total(spaces.comm, whole).ravel(), *spaces.comm.allgather(multipliers)])


def _owned(spaces: Spaces, by_cell: Array) -> Array:
    dofmap, comm, cells = spaces.pressure.dofmap, spaces.comm, len(spaces.mesh.cells)
    by_cell, multipliers = np.split(by_cell, [cells * dofmap.list.shape[1]])
    local = np.zeros(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, by_cell.dtype)
    local[dofmap.list] = by_cell.reshape(cells, -1)[spaces.domain.topology.original_cell_index]
    return np.r_[local[: pressure_count(spaces)], multipliers if comm.rank == comm.size - 1 else []]


@dataclass(frozen=True)
class Differentiator:
    """Collective on the case's team."""

    variation: Variation
    perturbed: bool = False  # whether the pencil holds spectrum.potential's N

    def added_to(
        self, result: CaseResult, case: Case, base: BaseFlow, leader: Opened, leading: Branches
    ) -> CaseResult:
        """The result with its derivatives, or with a warning. Writes force_sensitivity.xdmf."""
        with case.progress.stage("derivatives", case.label("derivatives")):
            found = case.stored("derivatives", partial(self._solve, case, base, leader, leading))
        mesh, names = self.variation.central.problem.mesh, self._names
        if "slopes" not in found:
            case.say(_SINGULAR)
            return result.warned(_SINGULAR) if names else result
        spaces, peak = self.variation.central.flow.spaces, tuple[float, ...]()
        if "force" in found:
            fields = spaces.apart({"dlambda_dforce": found["force"]}, dual=True)
            if case.writes:
                write_fields(case.folder / "force_sensitivity", mesh, [(0, fields)])
            sizes = np.linalg.norm(fields["dlambda_dforce"].real, axis=1)
            peak = tuple(mesh.points[np.argmax(sizes >= (1 - 1e-6) * sizes.max())])
        viscous, *slopes = map(complex, found["slopes"])
        known = {name: s for name, s in zip(names, slopes, strict=True) if np.isfinite(s)}
        result = replace(result, derivatives=Derivatives(known, viscous, peak))
        if missing := [name for name in names if name not in known]:
            return result.warned(
                f"No derivative in {', '.join(missing)} is given: λ has a kink there, or is "
                "repeated and splits, or the config allows no small change to both sides."
            )
        return result

    @property
    def _names(self) -> list[str]:
        """A parameter that could act only through a given flow has no derivative, rather than 0."""
        config, is_solved = self.variation.central.config, self.variation.central.flow.given is None
        return [name for name in config.values if is_solved or name in acting_parameters(config)]

    def _solve(
        self, case: Case, base: BaseFlow, leader: Opened, leading: Branches
    ) -> dict[str, Any]:
        central = self.variation.central
        config, probes = central.config, _probes(leading, base.scales.rate)
        try:
            steadies = self._steadies(base, leader, probes) if central.flow.given is None else []
        except SolverError:
            return {}
        modes = ModeTerms.of(leader.family, leader.pencil, probes, moving=bool(config.reach.mesh))

        def change(values: dict[str, float], factor: float = 1) -> Array:
            variant = self.variation.at(values) if values else central
            viscosity = factor * variant.config.viscosity[case.place]
            with ExitStack() as stack:
                family = stack.enter_context(variant.families.open(leader.family.kind))
                if (velocity := variant.flow.given) is None:
                    velocity = steadies[0].carried(variant.flow)
                pencil = stack.enter_context(family.pencil(velocity, viscosity, base.scales.rate))
                potential = spectrum_potential(variant.config, variant.problem)
                if self.perturbed and potential is not None:
                    perturbation = Perturbation(variant.flow, config.perturbation.operator)
                    stack.enter_context(destroying(perturbation))
                    stack.enter_context(destroying(term := perturbation.matrix(potential, family)))
                    pencil = pencil.plus(term)
                settling = [one.change(variant.flow, viscosity) for one in steadies]
                return modes.change(family, pencil).diagonal() + (settling or 0)

        def moved(name: str, step: float) -> Array:
            return change({name: config.values[name] + step}) - rest

        rest = change({}) if config.parameters else 0  # Short steps would magnify it.
        slopes = [(change({}, 2) - rest)[0] / base.viscosity]  # Every term is affine in ν.
        for name in self._names:
            unit = max(
                abs(config.values[name]),
                one.half_width if (one := config.uncertain.get(name)) else 0,
            )
            slopes.append(_slope(partial(moved, name), unit or 1, base.scales.rate))
        force = {"force": steadies[0].adjoint.astype(complex)} if steadies else {}
        return {"slopes": slopes, **force}

    def _steadies(self, base: BaseFlow, leader: Opened, probes: Branches) -> list[SteadyTerms]:
        """The steady flow's adjoint for each of these modes."""
        flow, factors = self.variation.central.flow, self.variation.factors
        is_real, steadies = leader.pencil.is_real and not probes.values[0].imag, []
        start = base.viscosity, base.velocity
        state = steady_state(flow, base.viscosity, start=start, factors=factors)
        for right, left in zip(probes.right, probes.left, strict=True):
            gradient = leader.family.flow_gradient(state.velocity, base.viscosity, right, left)
            force = gradient.real.copy() if is_real else gradient
            adjoint = adjoint_state(flow, state, force, factors=factors)
            steadies.append(SteadyTerms.of(flow.spaces, state, *adjoint))
        return steadies


def _probes(leading: Branches, rate: float) -> Branches:
    """The first mode and, if λ is repeated, a mixture of them all, which must respond alike."""
    copies = leading[np.abs(leading.values - leading.values[0]) < _REPEATED * rate]
    if len(copies) == 1:
        return copies
    right, left = np.random.default_rng(0).uniform(0.5, 1, (2, len(copies)))
    mixture = right @ copies.right, left @ copies.left / (left @ right)
    pairs = zip((copies.right[0], copies.left[0]), mixture, strict=True)
    return Branches(copies.values[[0, 0]], *map(np.array, pairs))


def _slope(change: Callable[[float], Array], unit: float, rate: float) -> complex:
    """The central difference, if it is the same for all the probes; or else NaN."""
    for step in _STEPS:
        try:
            ahead, behind = change(step * unit), change(-step * unit)
        except InputError:
            continue
        rise = ahead - behind
        # At a stationary point only the second difference is left, and it falls like step².
        allowed = _BENT * abs(rise[0]) + rate * (_ROUNDING + step**2 * (step < _STEPS[0]))
        if abs(rise[-1] - rise[0]) > allowed:
            break
        if abs(ahead[0] + behind[0]) <= allowed:
            return complex(rise[0] / (2 * step * unit))
    return complex(np.nan)
