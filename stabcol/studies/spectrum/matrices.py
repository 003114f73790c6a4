"""The linearised flow as SciPy's matrices, for a user's own algebra.

The unknowns v are the free velocities, with any temperature, and then the free pressures:

    A v = λ M v,    A = −[F Bᵀ; B 0],    M = [Q 0; 0 0].
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from stabcol.config import Config, ConfigSource, load_config
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.core.progress import Progress
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Families, Family
from stabcol.families.kinds import Kind, parities
from stabcol.flow.model import Flow
from stabcol.job import memory
from stabcol.job.case import Case
from stabcol.job.petsc_options import petsc_options
from stabcol.job.problem import Problem, build_problem, spectrum_potential
from stabcol.job.startup import check_build
from stabcol.parallel.groups import Team
from stabcol.parallel.linalg import Operator, destroying, local_rows
from stabcol.perturbation.operators import Perturbation
from stabcol.store.grids import grid
from stabcol.store.xdmf import field_arrays, mesh_arrays
from stabcol.studies.spectrum.cases import BaseFlow, base_flow
from stabcol.studies.spectrum.following import Follower


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A v = λ M v for one family of disturbances, which grow like exp(λt)."""

    A: sparse.csr_array
    M: sparse.csr_array  # vᴴMv is the squared energy norm; the pressures' rows are zero
    wavenumber: float
    parity: tuple[str, ...]
    _family: Family = field(repr=False)
    _phase: Array = field(repr=False)  # a stored mode's product with this is positive

    def field(self, v: Array, *, normalise: bool = True) -> Any:
        """A PyVista grid with v's velocity and pressure, named as in `eigenmodes`.

        It gets the unit norm and the phase of a stored mode, unless `normalise` is false.
        """
        family, size = self._family, self.A.shape[0]
        if np.shape(v) not in ((size,), (size, 1)):
            raise InputError(
                f"field: give one vector of {size} entries, such as vectors[:, 0], not an array of "
                f"shape {np.shape(v)}."
            )
        v, constraints, spaces = np.ravel(v).astype(complex), family.constraints, family.spaces
        free = constraints.velocity.shape[0]
        velocity, pressure = constraints.velocity.T @ v[:free], constraints.pressure.T @ v[free:]
        scale = np.sqrt(np.vdot(v, self.M @ v).real) * np.sign(self._phase @ velocity)
        scale = scale if normalise and scale else 1
        fields = {
            "velocity": family.kind.physical(spaces.field(velocity / scale)),
            "pressure": family.pressure_field(pressure / scale),
        }
        return grid(**mesh_arrays(spaces.mesh), fields=field_arrays(spaces.apart(fields)))


def linearise(
    config: ConfigSource,
    case: int = 0,
    *,
    wavenumber: float | None = None,
    parity: str | Sequence[str] | None = None,
) -> Linearisation:
    """The matrices whose eigenvalues `spectrum` finds at the viscosity number `case`, from 0.

    Where the flow has several families, `wavenumber` and `parity` must choose one. The steady flow
    is solved anew, on this rank alone, and nothing is stored.
    """
    check_build()
    config = load_config(config)
    if not -(count := len(config.viscosity)) <= case < count:
        raise InputError(f"case: the config has {count} case(s), counted from 0, so not {case}.")
    if config.mesh.adapt:
        raise InputError(
            "mesh.adapt: `linearise` does not adapt its mesh. Let `spectrum` do so, and give the "
            "adapted.msh that it writes as mesh.file."
        )
    memory.check_level(config, ranks=1)
    problem = build_problem(config)
    kind = Kind(_wavenumber(config, problem, wavenumber), _parity(problem, parity))
    memory.check_memory(memory.Size.of(problem.mesh, bool(kind.wavenumber)), 1)
    potential, progress = spectrum_potential(config, problem), Progress(speaks=True)
    for warning in problem.warnings:
        progress.say(f"warning: {warning}")
    with petsc_options(config.petsc), destroying(flow := problem.flow(MPI.COMM_SELF)):
        base = _steady(flow, config.viscosity[: case % count + 1], progress)

        def added(potential: Array, family: Family) -> Operator:
            with destroying(term := Perturbation(flow, config.perturbation.operator)):
                return term.matrix(potential, family)

        term = None if potential is None else partial(added, potential)
        with Follower(Families(flow), base, term).open(kind) as (family, pencil):
            phase = pencil.random(1, seed=0)[0]
            return Linearisation(*_matrices(pencil), kind.wavenumber, kind.parity, family, phase)


def _steady(flow: Flow, viscosities: list[float], progress: Progress) -> BaseFlow:
    """At the last viscosity. Each starts from the one before, to stay on the branch of a run."""
    team, base = Team(flow.comm, flow.comm, 0, 1), None
    with TemporaryDirectory() as folder:
        for n, viscosity in enumerate(viscosities, 1):
            case = Case(f"case-{n}", viscosity, team, Path(folder), progress)
            base = base_flow(case, flow, (base.viscosity, base.velocity) if base else None)
    assert base
    return base


def _matrices(pencil: Pencil) -> tuple[sparse.csr_array, sparse.csr_array]:
    def on_free(operator: Operator) -> sparse.csr_array:
        with destroying(whole := operator.expanded(), free := pencil.constraints.reduce(whole)):
            return local_rows(free).copy()

    jacobian = sum(map(on_free, pencil.terms)) + sum(1j * on_free(t) for t in pencil.imaginary)
    divergence = local_rows(pencil.constraints.divergence)
    zero = sparse.csr_array((divergence.shape[0],) * 2)
    system = sparse.block_array([[jacobian, divergence.T], [divergence, zero]], format="csr")
    return -system, sparse.block_diag([on_free(pencil.mass), zero], format="csr")


def _wavenumber(config: Config, problem: Problem, given: float | None) -> float:
    if given is None:
        if isinstance(ks := config.wavenumbers, list) and len(ks) == 1:
            return ks[0]
        raise InputError(
            "wavenumber: the config has several under spectrum.wavenumbers, and each has its own "
            "matrices. Choose one, as in linearise(config, wavenumber=1)."
        )
    if not isinstance(given, int | float | np.number) or not 0 <= given <= limits.LARGEST_NUMBER:
        raise InputError(f"wavenumber: give one number that is not negative, not {given!r}.")
    if given and problem.mesh.dimension == 3:
        raise InputError("wavenumber: a 3D mesh has no direction left for a wave. Leave it out.")
    if problem.mesh.axisymmetric and given % 1:
        raise InputError(f"wavenumber: round an axis it is a whole number, not {given:g}.")
    return float(given)


def _parity(problem: Problem, given: str | Sequence[str] | None) -> tuple[str, ...]:
    mirrors = problem.conditions.symmetries.mirrors
    words = (given,) if isinstance(given, str) else tuple(given or ())
    if words in (choices := parities(mirrors)):
        return words
    if not mirrors:
        raise InputError("parity: this flow has no mirror. Leave it out.")
    listed = " or ".join(f"parity={one if len(one) > 1 else one[0]!r}" for one in choices)
    raise InputError(
        f"parity: the mesh ends at the mirror(s) {' and '.join(one.equation for one in mirrors)}, "
        f"and each parity has its own matrices. Give {listed}."
    )
