"""A forecast of each rank's peak memory, stage by stage, and what a run decides by it.

The LU factors outweigh all else. With m nodes and d unknowns to a node they have c d² m^(1+p)
entries, where p = 1/3 in 3D, as nested dissection gives. The other constants are fitted to MUMPS's
counts and to the resident memory of runs; `scripts/benchmark forecast` tests them. All sizes are in
bytes. What each stage holds is listed in docs/clusters.md.
"""

import socket
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

from mpi4py import MPI

import basix
import numpy as np
from petsc4py import PETSc
from scipy.linalg import blas

from stabcol.config import Config
from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.core.memory import address_space_left, host_limit, in_use, ulimits
from stabcol.flow.saddle import MOST_FOR_SUPERLU, MUMPS_BYTES
from stabcol.flow.spaces import count_unknowns
from stabcol.mesh.data import Mesh
from stabcol.parallel.linalg import FEWEST_ROWS, destroying

BYTES_PER_RANK = 250e6  # Python and its libraries
TOLERANCE = 1.5  # a forecast may be too high, so only one this far over a limit is refused
_BYTES_PER_GROUP_RANK = 2e9  # the most that `auto` lets one rank's share of a solve take
_UNKNOWNS_PER_RANK = {2: 100_000, 3: 15_000}  # below this, sharing a solve gains little
_CELLS_PER_RANK = 8
_UNKNOWNS_AT_LEVEL_6 = {"step": 116_930, "obstacle": 45_056}

# c and p above; the nodes that share a cell with one node; the nodes to a facet of the boundary.
_CELLS = {
    "triangle": (11.7, 0.21, 13, 2),
    "quadrilateral": (15.5, 0.125, 12.5, 2),
    "tetrahedron": (13.8, 1 / 3, 26, 2),
    "hexahedron": (13.8, 1 / 3, 45, 4),
}
_SUPERLU_BYTES = 19  # per complex entry, on the scale of MUMPS's count
_FIELD_BYTES = 400  # per unknown: every rank holds the whole mesh and a few fields
_MODE_BYTES = 60  # per unknown and listed eigenvalue: the mode, its adjoint and their copies
_MATRIX_BYTES = 30  # per nonzero of the Jacobian: the flow's matrices, and a pencil's
_WORK_BYTES = 1000  # per unknown: the blocks of vectors that act on cached factors
_USUAL_MODES = 20  # of the random field, unless the config gives their number
_REPORT_BYTES = 450e6  # Matplotlib, and PyVista in a process of its own
_PICTURE_BYTES = 1500  # per node

_UNTOUCHED = 1.3  # address space over resident memory, for factors and bases
_LATE_MAPPINGS = 80e6  # compiled forms, and what else is mapped after the start


def unknowns_per_node(mesh: Mesh, waves: bool) -> float:
    """With the node's share of the pressures. A spanwise wave adds a third component."""
    return count_unknowns(mesh) / len(mesh.points) + (waves and mesh.components == 2)


@dataclass(frozen=True)
class Size:
    """What the memory of an eigenproblem depends on. Its bytes are those of a whole group."""

    cell_type: str
    dimension: int
    nodes: float
    boundary_nodes: float
    per_node: float  # unknowns

    @classmethod
    def of(cls, mesh: Mesh, waves: bool) -> Self:
        facets = sum(len(part.facets) for part in mesh.boundaries)
        on_boundary = min(_CELLS[mesh.cell_type][3] * facets, len(mesh.points))
        per_node = unknowns_per_node(mesh, waves)
        return cls(mesh.cell_type, mesh.dimension, len(mesh.points), on_boundary, per_node)

    def split(self) -> Self:
        """With every cell split. Half of the boundary's nodes grow as a surface does."""
        growth, surface = 2**self.dimension, self.boundary_nodes
        nodes = growth * (self.nodes - surface / 4)
        return replace(self, nodes=nodes, boundary_nodes=growth / 2 * surface)

    @property
    def unknowns(self) -> int:
        return round(self.nodes * self.per_node)

    @property
    def _free_nodes(self) -> float:
        """Most boundaries fix their velocities."""
        return self.nodes - 0.7 * self.boundary_nodes

    @property
    def entries(self) -> float:
        """Of the factors of a real matrix."""
        scale, power, *_ = _CELLS[self.cell_type]
        return scale * self.per_node**2 * self._free_nodes ** (1 + power)

    @property
    def _nonzeros(self) -> float:
        return _CELLS[self.cell_type][2] * self.per_node**2 * self._free_nodes

    @property
    def matrices(self) -> float:
        return _MATRIX_BYTES * self._nonzeros

    @property
    def scalar_matrix(self) -> float:
        """One that acts on each component alike, as a perturbation does."""
        return 12 * self._nonzeros / self.per_node**2

    def factors(self, ranks: int, *, is_complex: bool) -> float:
        """While they are made. MUMPS is real here, so a complex matrix has twice the order."""
        real = MUMPS_BYTES * self.entries + 36 * self._nonzeros
        if not is_complex:
            return real
        if ranks == 1 and 0.9 * self.per_node * self._free_nodes < MOST_FOR_SUPERLU[self.dimension]:
            return _SUPERLU_BYTES * self.entries + 45 * self._nonzeros
        return 4 * real

    def basis(self, vectors: int, *, is_complex: bool) -> float:
        return (16 if is_complex else 8) * vectors * 0.9 * self.unknowns

    def search(self, ranks: int, count: int, *, oscillating: bool, short: bool = False) -> float:
        """One pole's factors and one Arnoldi basis. In 3D, steady modes need only real poles."""
        is_complex = oscillating or self.dimension == 2
        longest = 170 + 3 * count if self.dimension == 2 else 400 + 4 * count
        basis = self.basis(FEWEST_ROWS if short else longest, is_complex=is_complex)
        return self.factors(ranks, is_complex=is_complex) + basis


@dataclass(frozen=True)
class Forecast:
    """Each rank's peak in each stage, where `ranks` share a solve and `count` modes are listed."""

    size: Size
    ranks: int
    count: int
    oscillating: bool  # whether a mode that leads does
    operators: int = _USUAL_MODES  # one for each mode of the random field

    @classmethod
    def of(cls, config: Config, mesh: Mesh, ranks: int, *, oscillating: bool) -> Self:
        size = Size.of(mesh, config.spectrum.has_waves)
        operators = config.perturbation.modes or _USUAL_MODES
        return cls(size, ranks, config.spectrum.count, oscillating, operators)

    def _per_rank(self, size: Size, shared: float) -> float:
        whole = _FIELD_BYTES + _MODE_BYTES * self.count
        return BYTES_PER_RANK + whole * size.unknowns + (size.matrices + shared) / self.ranks

    def search(self, *, short: bool = False) -> float:
        """The steady flow takes less. `short` bases are what a run falls back on."""
        need = self.size.search(self.ranks, self.count, oscillating=self.oscillating, short=short)
        return self._per_rank(self.size, need)

    def cached_factors(self, sets: int = 2) -> float:
        """Adjoints, derivatives and perturbations hold the first mode's factors, and one more."""
        size = self.size
        factors = size.factors(self.ranks, is_complex=self.oscillating or size.dimension == 2)
        work = _WORK_BYTES * size.unknowns + self.operators * size.scalar_matrix
        return self._per_rank(size, sets * factors + work)

    def estimate(self) -> float:
        """On the split mesh: the steady flow's factors, and those at the first eigenvalue."""
        fine, kind = self.size.split(), self.oscillating
        need = sum(fine.factors(self.ranks, is_complex=one) for one in (False, kind))
        return self._per_rank(fine, need + fine.basis(30, is_complex=kind) + self.size.matrices)

    def split_search(self, *, short: bool = False) -> float:
        """The estimate's factors are freed before it."""
        fine = self.size.split()
        need = fine.search(self.ranks, 2, oscillating=self.oscillating, short=short)
        return self._per_rank(fine, need + self.size.matrices)

    def report(self) -> float:
        return self._per_rank(self.size, 0) + _REPORT_BYTES + _PICTURE_BYTES * self.size.nodes

    def stages(self, config: Config, limit: float) -> dict[str, float]:
        """Those that a run will go through, if each rank may use `limit`."""

        def within(usual: float, least: float) -> float:
            return max(min(usual, limit), least)

        least = self.search(short=True)
        stages = {"search": within(self.search(), least)}
        stages["cached factors"] = within(self.cached_factors(), self.cached_factors(sets=1))
        if config.mesh_error or (config.mesh_error is None and self.estimate() <= limit):
            stages["split mesh"] = self.estimate()
            least = self.split_search(short=True)
            if not config.spectrum.near and (config.mesh_error or least <= limit):
                stages["its search"] = within(self.split_search(), least)
        return stages | ({"report": self.report()} if config.report else {})


def _map_blas_buffers() -> None:
    """Each library's BLAS maps its buffer on first use, and aborts if factors have left no room."""
    square = np.ones((256, 256))
    blas.dgemm(1, square @ square, square)
    basix.create_element(basix.ElementFamily.P, basix.CellType.hexahedron, 2)
    matrix = PETSc.Mat().createDense(square.shape, array=square, comm=MPI.COMM_SELF)
    with destroying(matrix):
        matrix.matMult(matrix).destroy()


@cache
def _idle_address_space() -> dict[str, float]:
    """For each ulimit, what counts against it and is not resident: libraries, stacks, buffers."""
    if ulimits():
        _map_blas_buffers()
    resident, left = in_use(), address_space_left()
    return {flag: limit - left[flag] - resident for flag, limit in ulimits().items()}


def _ulimit() -> float:
    """The resident memory that this process can reach before its address space runs out."""
    idle = _idle_address_space()
    rooms = (limit - idle.get(flag, 0) - _LATE_MAPPINGS for flag, limit in ulimits().items())
    room = max(min(rooms, default=np.inf), 0)
    return min(room, BYTES_PER_RANK + (room - BYTES_PER_RANK) / _UNTOUCHED)


def process_limit() -> float:
    """The resident memory that a rank may use, if it has its host to itself."""
    return min(host_limit(), _ulimit())


def host_share(comm: MPI.Comm) -> float:
    """Each rank's equal part of its host's memory, on the host where that is least. Collective."""
    hosts, bytes_ = zip(*comm.allgather((socket.gethostname(), host_limit())), strict=True)
    ranks = Counter(hosts)
    return min(limit / ranks[host] for host, limit in zip(hosts, bytes_, strict=True))


def rank_limit(comm: MPI.Comm) -> float:
    """The resident memory that every rank may use, under all limits. Collective."""
    return min(host_share(comm), *comm.allgather(_ulimit()))


def allowance(limit: float, digits: str = ".2g") -> str:
    """A limit in words, with the ulimit that sets it."""
    flags = " and ".join(f"ulimit {flag}" for flag in ulimits())
    return f"{limit / 1e9:{digits}} GB{f' under {flags}' if limit >= _ulimit() else ' here'}"


def solve_bytes(size: Size, ranks: int, *, oscillating: bool = True) -> float:
    """What a group of `ranks` shares among them during a search."""
    return size.matrices + size.search(ranks, 10, oscillating=oscillating)


def group_size(config: Config, mesh: Mesh, ranks: int, command: str, per_rank: float) -> int:
    """How many of the job's `ranks` share each solve, if each may use `per_rank`."""
    most = max(1, len(mesh.cells) // _CELLS_PER_RANK)
    forced_waves = command == "nonmodal" and config.nonmodal.wavenumbers not in (None, [0])
    size = Size.of(mesh, config.spectrum.has_waves or forced_waves)
    if config.ranks_per_solve:
        if (given := min(config.ranks_per_solve, ranks)) > most:
            raise InputError(
                f"ranks_per_solve: {len(mesh.cells)} cells are too few for {given} ranks. Use at "
                f"most {most}, or auto."
            )
        return given
    room = np.clip(per_rank - BYTES_PER_RANK, BYTES_PER_RANK, _BYTES_PER_GROUP_RANK)
    for_memory = 1 if solve_bytes(size, 1) <= room else int(np.ceil(solve_bytes(size, 2) / room))
    # Direct or parameter nodes, and wavenumbers, are independent. Else spare ranks share a solve.
    has_many = config.collocation.method == "direct" or config.uncertain
    has_several = not isinstance(ks := config.wavenumbers, list) or len(ks) > 1
    # So are the resolvent's frequencies, but one group steps in time for all.
    has_several |= command == "nonmodal" and not config.nonmodal.growth
    spare = 1 if (command == "collocate" and has_many) or has_several else ranks
    cases = 1 if command == "critical" else len(config.viscosity)
    useful = size.unknowns // _UNKNOWNS_PER_RANK[mesh.dimension]
    return max(1, min(ranks, most, max(for_memory, min(spare // cases, useful))))


def check_level(config: Config, ranks: int) -> None:
    """Before Gmsh spends minutes on a benchmark grid that could never be solved."""
    if geometry := config.mesh.geometry:
        unknowns = _UNKNOWNS_AT_LEVEL_6[geometry] * 4.0 ** (config.mesh.level - 6)
        size = Size("quadrilateral", 2, unknowns / 2.75, 0, 2.75)
        check_memory(size, min(config.ranks_per_solve or ranks, ranks))


def check_memory(size: Size, group: int) -> None:
    """Refuse a search whose share on one rank could not fit even if it had the whole host."""
    need = size.matrices + size.search(group, 1, oscillating=False, short=True)
    if (share := need / group) > TOLERANCE * (limit := process_limit()):
        raise InputError(
            f"mesh: {size.unknowns:,} unknowns need about {share / 1e9:,.1f} GB on each of {group} "
            f"rank(s), and this job may use {allowance(limit, '.1f')}. Use a "
            "coarser mesh, ask for more memory, or share each solve among more ranks on several "
            "machines."
        )


def check_split(config: Config, mesh: Mesh, ranks: int) -> None:
    """Refuse an estimate that was demanded, and could not fit even with all ranks' help."""
    need = Forecast.of(config, mesh, ranks, oscillating=False).estimate()
    if config.mesh_error and need > TOLERANCE * (limit := process_limit()):
        raise InputError(
            f"mesh_error: with every cell split, each of {ranks} rank(s) needs about "
            f"{need / 1e9:,.1f} GB, and this job may use {allowance(limit, '.1f')}. "
            "Write auto or false, or run on several machines."
        )


def shortage(config: Config, mesh: Mesh, group: int, per_rank: float) -> str | None:
    """A warning, since a job that outgrows its memory is killed without a word."""
    need = Forecast.of(config, mesh, group, oscillating=False).search(short=True)
    if need <= per_rank:
        return None
    return (
        f"warning: each rank needs about {need / 1e9:.2f} GB, and may use "
        f"{allowance(per_rank, '.2f')}. If memory runs out, ask for more, raise ranks_per_solve, "
        "or put fewer ranks on each machine."
    )


def too_many_cells(mesh: Mesh) -> bool:
    """Whether the split mesh would pass the stated limit."""
    return len(mesh.cells) * 2**mesh.dimension > limits.MESH_CELLS


def describe(config: Config, mesh: Mesh) -> list[str]:
    """The lines of `stabcol check`, for one rank on this machine."""
    limit = process_limit()
    pair = [Forecast.of(config, mesh, 1, oscillating=one) for one in (False, True)]
    steady, oscillating = (one.stages(config, limit) for one in pair)

    def either(one: float, other: float) -> str:
        texts = [f"{need / 1e9:.2g} GB" for need in (one, other)]
        return texts[0] + f", or {texts[1]} if the first mode oscillates" * (texts[0] != texts[1])

    def stage(name: str) -> str:
        needs = (
            f"{one[name] / 1e9:.2g}" if name in one else "none" for one in (steady, oscillating)
        )
        return f"{name} {' or '.join(dict.fromkeys(needs))}"

    peak = either(*(max(one.values()) for one in (steady, oscillating)))
    lines = [
        f"memory: about {peak}; one rank may use {allowance(limit)}",
        f"  in GB by stage: {', '.join(map(stage, steady | oscillating))}",
    ]
    if config.mesh_error is False:
        return [*lines, "mesh error: not estimated, as mesh_error is false"]
    least, most = (one.estimate() for one in pair)
    outcome = "it fits on one rank here"
    if too_many_cells(mesh):
        outcome = f"it will be skipped, as it passes the limit of {limits.MESH_CELLS:,} cells"
    elif most > limit:
        fate = "may fail" if config.mesh_error else "will be skipped"
        outcome = f"on this machine it {fate}{' if the mode oscillates' * (least <= limit)}"
    elif pair[0].split_search(short=True) > limit:
        outcome += ", but a search of the split mesh would not"
    return [*lines, f"mesh error: about {either(least, most)}: {outcome}"]
