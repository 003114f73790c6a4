"""The potential that each phase-2 run adds at the interrupt. Serial."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stabcol.config import Config
from stabcol.config.transient import RunConfig
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.problem import Problem, potential_at_vertices
from stabcol.perturbation.field import RandomField, breaking_shares, mirror_vertices
from stabcol.records.summary import Summary
from stabcol.records.transient import Origin, SamplePoint, StoredWorst
from stabcol.store.files import read_record
from stabcol.store.surrogates import load_worst
from stabcol.studies.collocate.fitting import first_grid

_PURE = 0.9  # the share of φ that must have the asked-for symmetry


@dataclass(frozen=True)
class Disturbance:
    """The potential φ, at the vertices, whose curl one run adds to the velocity."""

    name: str
    potential: Array  # with its scale
    times_sigma: bool  # whether σ is still to be applied
    origin: Origin


def disturbances(
    config: Config, problem: Problem, field: RandomField, viscosity: float
) -> list[Disturbance]:
    """One for each of `transient.runs`.

    By default: no disturbance, and the nodes that best keep ("benign") and best break ("lively")
    the symmetry in y. Where no node breaks it, node 1 stands in for those two.
    """
    if config.perturbation.variance_share and not all(
        r.worst or r.potential or r.kind == "none"
        for r in config.transient.runs or [RunConfig(node=1)]
    ):
        raise InputError(
            "perturbation.variance_share: only collocate chooses modes so, and its nodes and xi "
            "would mean others here. Remove it, or give the runs as worst or potential."
        )
    mesh, nodes = problem.mesh, first_grid(config.collocation, len(field)).coordinates()
    mirror = mirror_vertices(mesh)
    chosen = {} if mirror is None else _by_symmetry(*breaking_shares(field, mirror, nodes))
    usual = [RunConfig(kind=kind) for kind in chosen] if "lively" in chosen else [RunConfig(node=1)]

    def make(run: RunConfig) -> Disturbance:
        key = f"transient.runs ({run.label})"
        usual_scale = 1.0 if run.potential else config.transient.scale
        scale = usual_scale if run.scale is None else run.scale
        if run.potential:
            values = potential_at_vertices(key, run.potential, config, problem)
            return Disturbance(run.label, scale * values, False, Origin(scale))
        if run.worst:
            values, source = _worst(key, run.worst.expanduser(), problem, viscosity)
            return Disturbance(run.label, scale * values, False, Origin(scale, worst=source))
        if run.kind in ("benign", "lively") and run.kind not in chosen:
            lack = "the domain is not symmetric in y" if mirror is None else "no node is that"
            raise InputError(f"{key}: {lack}. Keep more modes, or give a node, xi or potential.")
        node = {"none": 0, **chosen}[run.kind] if run.kind else run.node
        if node is not None and node >= len(nodes):
            raise InputError(f"{key}: the nodes are numbered 0 to {len(nodes) - 1}.")
        xi = np.array(run.xi) if node is None else nodes[node]
        if len(xi) != len(field):
            raise InputError(f"{key}: xi needs {len(field)} values, one per mode, not {len(xi)}.")
        breaking = None
        if mirror is not None and xi.any():
            breaking = breaking_shares(field, mirror, xi[None])[0][0]
        origin = Origin(scale, SamplePoint(tuple(xi), node, breaking))
        return Disturbance(run.label, scale * field.potential(xi), True, origin)

    return [make(run) for run in config.transient.runs or [RunConfig(kind="none"), *usual]]


def _worst(key: str, folder: Path, problem: Problem, viscosity: float) -> tuple[Array, StoredWorst]:
    """The worst potential that `collocate` stored in this folder, for the same mesh."""
    try:
        if read_record(folder / "summary.json", Summary).provenance.mesh_sha256 != problem.digest:
            raise InputError(f"{folder} holds results for another mesh. Run collocate on this one.")
        return load_worst(folder, viscosity)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _by_symmetry(shares: Array, sizes: Array) -> dict[Any, int]:
    """The node that best keeps the symmetry, and the one that best breaks it, where any does.

    The arguments come from `breaking_shares`. Among equals the largest wins, then the first.
    """
    chosen = {}
    for kind, purity in (("benign", 1 - shares), ("lively", shares)):
        purity = np.where(sizes > 0, purity, 0)
        if purity.max() >= _PURE:
            candidates = np.where(purity > purity.max() - 1e-6, sizes, 0)
            chosen[kind] = int(np.argmax(candidates > (1 - 1e-6) * candidates.max()))
    return chosen
