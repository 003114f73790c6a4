"""λ(exact) − λ(this mesh), from the same problem with every cell split (docs/doubt.md).

If splitting moves λ by d, and leaves the share ρ = RATIO of the error, the error is d / (1 − ρ).
The steady flow's part of d is its change times the derivative of λ in it; the rest is the mode's.
Unless the flow is unstable beyond that error, the split mesh is also checked for rivals.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from stabcol.config import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, OutOfMemoryError, SolverError, explain, is_out_of_memory
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Family
from stabcol.families.kinds import Kind
from stabcol.flow.spaces import count_unknowns
from stabcol.job.problem import Problem, spectrum_potential
from stabcol.mesh.data import Mesh
from stabcol.mesh.faceting import faceted_walls, wall_offsets
from stabcol.mesh.refinement import Refinement, refine
from stabcol.parallel.linalg import destroying, total
from stabcol.perturbation.operators import Perturbation
from stabcol.records.doubt import RATIO, Estimate, MeshDoubt
from stabcol.studies.mesh_error.indicators import mode_shares, steady_shares
from stabcol.studies.mesh_error.matching import (
    Listed,
    Match,
    NoMatchError,
    Search,
    matching,
    rival,
    threatens,
)
from stabcol.studies.mesh_error.neighbour import Neighbour, neighbour

_CHEAP_SEARCH = {2: 40_000, 3: 8_000}  # unknowns of the split mesh, by dimension
_ODD = 1e-4  # what is left of terms that a symmetry cancels
_WELL_MATCHED = 0.98
_BENDS = (1, 1 / 4, 1 / 16, 1 / 64)  # shares of the walls' offsets, for ever thinner cells

type Shares = dict[str, Array]  # each cell's part of the error in λ


@dataclass(frozen=True)
class Known:
    """One family's eigenvalues, rightmost first, and their modes as fields."""

    kind: Kind
    values: Array
    modes: Array


@dataclass(frozen=True)
class ModeError:
    """What the split mesh tells of one mode."""

    estimate: Estimate
    shares: Array  # (2, cell), complex: the cells' parts of the mode's and the steady flow's error
    drift: complex  # the change of λ for a given change of the steady flow, to first order
    is_odd: bool  # it is steady, and adding it to the flow does not move λ, as at a pitchfork


@dataclass(frozen=True)
class Estimator:
    """For one steady flow, whose `velocity` is a field. Collective."""

    comm: MPI.Comm
    config: Config
    problem: Problem
    viscosity: float
    rate: float
    velocity: Array
    perturbed: bool = False  # whether the pencil holds spectrum.potential's N

    def __call__(self, known: Iterator[Known], search: Search | None) -> tuple[MeshDoubt, Shares]:
        """The first eigenvalue is the first family's. With no `search`, it has no rivals."""
        found = MeshDoubt()
        shares: Shares = {}
        try:
            walls, found = self._walls(first := next(known))
            split = refine(self.problem.mesh)
            with self._on(split.fine, split.at_nodes(self.velocity)) as fine, ExitStack() as stack:
                family, pencil = stack.enter_context(self._pencil(fine, first.kind))
                listed = _carried(split, family, first)
                growth, match = listed.values[0].real, None
                try:
                    match = stack.enter_context(_matching(fine, family, pencil, listed))
                except NoMatchError:
                    found = MeshDoubt(unmatched=True)
                    if search is None or growth >= 0:  # Else a search decides instead.
                        raise
                else:
                    estimate, shares = _estimate(split, fine, family, pencil, listed, match)
                    shares = {name: own.real for name, own in shares.items() if estimate.peak}
                    found = replace(found, estimate=(estimate := replace(estimate, walls=walls)))
                    if search is None or (growth > 0 and not estimate.leaves_open(growth)):
                        return found, shares
                assert search is not None
                if not match or match.solver is not fine.solver:
                    fine.solver.destroy()  # From here on, one set of factors at a time.
                found = _checked(found, family, pencil, search, listed, match)
                stack.close()
                fine.solver.destroy()
                for other in known:
                    if found.rival is None:
                        with self._pencil(fine, other.kind) as (family, pencil):
                            listed = _carried(split, family, other)
                            found = _checked(found, family, pencil, search, listed, None)
        except (SolverError, InputError) as error:
            return replace(found, failure=_first_sentence(error)), shares
        except Exception as error:
            is_known_to_all = self.comm.size == 1 or isinstance(error, OutOfMemoryError)
            if not (is_out_of_memory(error) and is_known_to_all):
                raise
            reason = str(error) if isinstance(error, OutOfMemoryError) else "memory ran out"
            if found.estimate or found.unmatched:  # The verdict needed the search that is missing.
                return replace(found, failure=reason, out_of_memory=True), shares
            return MeshDoubt(skipped=f"{reason}. Give the job more memory", out_of_memory=True), {}
        return found, shares

    def each(self, known: list[Known], drift: Array) -> tuple[list[ModeError | None], Array]:
        """The error of each one's first eigenvalue, or None where the split mesh lacks its mode.

        `drift` is a change of the steady flow, as a field. The second result is that flow's largest
        error in each cell, over its largest value. Raises SolverError if there is no steady flow.
        """
        split, found = refine(self.problem.mesh), list[ModeError | None]()
        with self._on(split.fine, split.at_nodes(self.velocity)) as fine:
            moved = fine.flow.spaces.vector(split.at_nodes(drift))
            for one in known:
                with self._pencil(fine, one.kind) as (family, pencil), ExitStack() as stack:
                    listed = _carried(split, family, one)
                    try:
                        match = stack.enter_context(_matching(fine, family, pencil, listed))
                    except NoMatchError:
                        found.append(None)
                        continue
                    estimate, shares = _estimate(split, fine, family, pencil, listed, match)
                    gradient = family.flow_gradient(
                        fine.velocity, fine.viscosity, match.mode, match.adjoint
                    )
                is_odd = False
                if one.kind.is_plain and not match.value.imag:
                    parts = gradient * match.mode
                    net, gross = total(self.comm, np.array([parts.sum(), np.abs(parts).sum()]))
                    is_odd = bool(abs(net) < _ODD * gross.real)
                cells = np.array([shares["mode"], shares["steady"]])
                effect = complex(total(self.comm, gradient @ moved))
                found.append(ModeError(estimate, cells, effect, is_odd))
            change = np.abs(fine.flow.spaces.field(fine.velocity - fine.carried)).max(axis=1)
        if first := found[0]:
            walls = self._walls(known[0])[0]
            found[0] = replace(first, estimate=replace(first.estimate, walls=walls))
        change = change[split.fine.cells].reshape(len(split.coarse.cells), -1).max(axis=1)
        return found, change / (np.abs(self.velocity).max() or 1)

    def _on(self, mesh: Mesh, start: Array) -> AbstractContextManager[Neighbour]:
        return neighbour(self.comm, self.config, self.problem, mesh, self.viscosity, start)

    @contextmanager
    def _pencil(self, near: Neighbour, kind: Kind) -> Iterator[tuple[Family, Pencil]]:
        with (
            near.families.open(kind) as family,
            family.pencil(near.velocity, self.viscosity, self.rate) as pencil,
        ):
            if not self.perturbed:
                yield family, pencil
                return
            flow = near.flow
            problem = replace(self.problem, mesh=flow.spaces.mesh, conditions=flow.conditions)
            potential = spectrum_potential(self.config, problem)
            assert potential is not None
            perturbation = Perturbation(near.flow, self.config.perturbation.operator)
            with destroying(perturbation), destroying(n := perturbation.matrix(potential, family)):
                yield family, pencil.plus(n)

    def _walls(self, first: Known) -> tuple[complex, MeshDoubt]:
        """Splitting keeps a polygon's shape, so its error takes a solve with the cells bent."""
        mesh = self.problem.mesh
        if not (names := tuple(dict.fromkeys(wall.part.name for wall in faceted_walls(mesh)))):
            return 0j, MeshDoubt()
        offsets = wall_offsets(mesh)
        for share in _BENDS:
            bent = replace(mesh, points=mesh.points + share * offsets, curved=True)
            if np.array_equal(bent.orientations, mesh.orientations):
                break
        else:
            return 0j, MeshDoubt(walls_left_out=names)
        try:
            with self._on(bent, self.velocity) as near, ExitStack() as stack:
                family, pencil = stack.enter_context(self._pencil(near, first.kind))
                listed = Listed(first.values[:1], family.spaces.vectors(first.modes[:1]))
                match = stack.enter_context(_matching(near, family, pencil, listed))
                return (match.value - first.values[0]) / share, MeshDoubt(rounded_walls=names)
        except (SolverError, InputError):
            return 0j, MeshDoubt(walls_left_out=names)


def _matching(
    near: Neighbour, family: Family, pencil: Pencil, listed: Listed
) -> AbstractContextManager[Match]:
    steady = near.solver if family.kind.is_plain else None
    return matching(pencil, complex(listed.values[0]), listed.modes[0], steady)


def _carried(split: Refinement, family: Family, known: Known) -> Listed:
    modes = [family.spaces.vector(split.at_nodes(mode)) for mode in known.modes]
    return Listed(known.values, np.array(modes))


def _estimate(
    split: Refinement, fine: Neighbour, family: Family, pencil: Pencil, listed: Listed, match: Match
) -> tuple[Estimate, Shares]:
    value, mesh = complex(listed.values[0]), split.coarse
    gradient = family.flow_gradient(fine.velocity, fine.viscosity, match.mode, match.adjoint)
    steady = complex(total(pencil.comm, gradient @ (fine.velocity - fine.carried)))
    shares = {
        "mode": mode_shares(split, family, pencil, match, value, listed.modes[0]) / (1 - RATIO),
        "steady": steady_shares(split, fine, gradient) / (1 - RATIO),
    }
    sizes = np.abs((shares["mode"] + shares["steady"]).real)
    centres = mesh.points[mesh.cell_vertices[sizes >= (1 - 1e-3) * sizes.max()]].mean(axis=1)
    peak = max(map(tuple, centres.round(12).tolist()))  # Mirror images tie.
    mode, steady = (part / (1 - RATIO) for part in (match.value - value - steady, steady))
    # The shares are of first order, and mean nothing where an ill-conditioned mode has moved far.
    summed = sum(cells.real.sum() for cells in shares.values())
    if not abs(summed - (mode + steady).real) < abs(mode) + abs(steady):
        peak = ()
    error = fine.flow.data_error
    data = None if error is None else complex(total(pencil.comm, gradient @ error))
    return Estimate(mode, steady, 0j, match.value, match.likeness, peak, data), shares


def _checked(
    found: MeshDoubt,
    family: Family,
    pencil: Pencil,
    search: Search,
    listed: Listed,
    first: Match | None,
) -> MeshDoubt:
    """With this family's rival, if any. It is searched if that is cheap, or the screen fails."""
    mesh = family.spaces.mesh
    needed = found.unmatched or count_unknowns(mesh) <= _CHEAP_SEARCH[mesh.dimension]
    if first and not needed:
        # Where the first mode has changed much, one that was not listed may now lead.
        is_decided = bool(found.estimate and not found.estimate.leaves_open(listed.values[0].real))
        needed = is_decided and first.likeness < _WELL_MATCHED
        needed = needed or threatens(pencil, first.solver, first.shift, listed, first)
    elif not needed:
        shift = complex(abs(listed.values[0].real) + 1e-3 * pencil.rate, listed.values[0].imag)
        with destroying(solver := pencil.factorised(shift)):
            needed = threatens(pencil, solver, shift, listed, None)
    if not needed:
        return replace(found, rivals="screened")
    method = found.rivals or "searched"
    return replace(found, rivals=method, rival=rival(pencil, search, listed, first))


def _first_sentence(error: Exception) -> str:
    return explain(error)[1].split(". ")[0].rstrip(".")
