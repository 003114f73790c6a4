"""How much memory a solve needs, and how many ranks should share it. A model, not a measurement.

The memory that each rank of a job may use.
"""

import socket
from collections import Counter

from mpi4py import MPI

import numpy as np

from stabcol.config import Config
from stabcol.core.errors import InputError
from stabcol.core.memory import host_limit
from stabcol.flow.spaces import count_unknowns
from stabcol.mesh.data import Mesh

BYTES_PER_RANK = 250e6  # Python and its libraries
_BYTES_PER_GROUP_RANK = 2e9  # the most that `auto` lets one rank's share of a solve take
_UNKNOWNS_PER_RANK = {2: 100_000, 3: 15_000}  # below this, sharing a solve gains little
_BYTES_FOR_FIELDS = 400  # per unknown: every rank holds the whole mesh and a few fields
_CELLS_PER_RANK = 8
_UNKNOWNS_AT_LEVEL_6 = {"step": 116_930, "obstacle": 45_056}


def solve_bytes(unknowns: int, dimension: int, oscillating: bool = True) -> float:
    """The peak of one group. A complex shift makes the factorisation four times as large."""
    n = unknowns
    entries = 7.5 * n * np.log2(n) if dimension == 2 else 28 * n ** (4 / 3)
    return float((48 if oscillating else 12) * entries + (6_000 if dimension == 2 else 20_000) * n)


def largest_solve(mesh: Mesh, waves: bool) -> int:
    """Its unknowns. A spanwise wave has a third component."""
    return count_unknowns(mesh) + len(mesh.points) * (waves and mesh.components == 2)


def split_bytes(mesh: Mesh, ranks: int, *, oscillating: bool, waves: bool = False) -> float:
    """Each rank's peak while the mesh's error is estimated, on a mesh with every cell split."""
    unknowns = count_unknowns(mesh) * 2**mesh.dimension
    size = largest_solve(mesh, waves) * 2**mesh.dimension
    shared = solve_bytes(size, mesh.dimension, oscillating) / ranks
    return BYTES_PER_RANK + _BYTES_FOR_FIELDS * unknowns + shared


def check_split(config: Config, mesh: Mesh, ranks: int) -> None:
    """Refuse an estimate that was demanded, and could not fit even with all ranks' help."""
    need, host = split_bytes(mesh, ranks, oscillating=False), host_limit()
    if config.mesh_error and need > 1.5 * host:
        raise InputError(
            f"mesh_error: with every cell split, each of {ranks} rank(s) needs about "
            f"{need / 1e9:,.1f} GB, and this job may use {host / 1e9:.1f} GB of this machine. "
            "Write auto or false, or run on several machines."
        )


def describe_split(config: Config, mesh: Mesh) -> str:
    if config.mesh_error is False:
        return "not estimated, as mesh_error is false"
    waves, host = config.spectrum.has_waves, host_limit()
    real, most = (split_bytes(mesh, 1, oscillating=k, waves=waves) for k in (False, True))
    outcome = "it fits on one rank here"
    if most > host:
        when = " if the mode oscillates" * (real <= host)
        outcome = (
            f"on this machine it {'may fail' if config.mesh_error else 'will be skipped'}{when}"
        )
    return f"about {real / 1e9:.2g} GB, or {most / 1e9:.2g} GB if the mode oscillates: {outcome}"


def group_size(config: Config, mesh: Mesh, ranks: int, command: str, per_rank: float) -> int:
    """`per_rank` is the memory that each rank may use."""
    most = max(1, len(mesh.cells) // _CELLS_PER_RANK)
    unknowns = largest_solve(mesh, config.spectrum.has_waves)
    if config.ranks_per_solve:
        if (size := min(config.ranks_per_solve, ranks)) > most:
            raise InputError(
                f"ranks_per_solve: {len(mesh.cells)} cells are too few for {size} ranks. Use at "
                f"most {most}, or auto."
            )
        return size
    room = np.clip(per_rank - BYTES_PER_RANK, BYTES_PER_RANK, _BYTES_PER_GROUP_RANK)
    for_memory = int(np.ceil(solve_bytes(unknowns, mesh.dimension) / room))
    # Direct or parameter nodes, and wavenumbers, are independent. Else spare ranks share a solve.
    has_many = config.collocation.method == "direct" or config.uncertain
    has_several = not isinstance(ks := config.wavenumbers, list) or len(ks) > 1
    spare = 1 if (command == "collocate" and has_many) or has_several else ranks
    cases = 1 if command == "critical" else len(config.viscosity)
    useful = unknowns // _UNKNOWNS_PER_RANK[mesh.dimension]
    return max(1, min(ranks, most, max(for_memory, min(spare // cases, useful))))


def check_level(config: Config, ranks: int) -> None:
    """Before Gmsh spends minutes on a benchmark grid that could never be solved."""
    if geometry := config.mesh.geometry:
        unknowns = int(_UNKNOWNS_AT_LEVEL_6[geometry] * 4.0 ** (config.mesh.level - 6))
        check_memory(unknowns, 2, min(config.ranks_per_solve or ranks, ranks))


def check_memory(unknowns: int, dimension: int, group: int) -> None:
    """Refuse a solve whose share on one rank could not fit even if it had the whole host."""
    host = host_limit()
    if (share := solve_bytes(unknowns, dimension, oscillating=False) / group) > 1.5 * host:
        raise InputError(
            f"mesh: {unknowns:,} unknowns need about {share / 1e9:,.1f} GB on each of {group} "
            f"rank(s), and this job may use {host / 1e9:.1f} GB of this machine. Use a coarser "
            "mesh, ask for more memory, or share each solve among more ranks on several machines."
        )


def shortage(unknowns: int, dimension: int, group: int, per_rank: float) -> str | None:
    """A warning, since a job that outgrows its memory is killed without a word."""
    need = BYTES_PER_RANK + solve_bytes(unknowns, dimension, oscillating=False) / group
    if need <= per_rank:
        return None
    return (
        f"warning: each rank needs about {need / 1e9:.2f} GB, and may use {per_rank / 1e9:.2f} GB. "
        "If the job is killed, ask for more memory, raise ranks_per_solve, or put fewer ranks on "
        "each machine."
    )


def rank_limit(comm: MPI.Comm) -> float:
    """Collective. Bytes for each rank, on the host where they are fewest."""
    hosts, limits = zip(*comm.allgather((socket.gethostname(), host_limit())), strict=True)
    ranks = Counter(hosts)
    return min(limit / ranks[host] for host, limit in zip(hosts, limits, strict=True))
