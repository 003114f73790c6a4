"""The leading eigenvalues' adjoint modes, and what they tell of where λ is sensitive.

For a unit mode x and its adjoint y, with yᵀQx = 1, a term N added to F moves λ by −yᵀNx. So ‖y‖ is
λ's condition number, |x| |y| is the wavemaker, and −yᵀ(∂N/∂φ)x is the gradient in the potential φ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.clusters import Branches, Resolvents, with_adjoints, with_ties
from stabcol.eigen.search.rightmost import Spectrum
from stabcol.families.family import Family
from stabcol.job.case import Case
from stabcol.mesh.data import Mesh
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.operators import Perturbation
from stabcol.records.spectrum import Sensitivity
from stabcol.store.xdmf import write_fields
from stabcol.studies.spectrum.survey import Opened


def leading_branches(
    case: Case, family: Family, resolvents: Resolvents, spectrum: Spectrum, count: int = 1
) -> Branches:
    """The `count` rightmost eigenvalues, and any that tie. Collective on the team."""

    def solve() -> list[Branches]:
        first = spectrum.first(with_ties(resolvents.pencil, spectrum.values, count))
        return [with_adjoints(resolvents, first.values, first.modes, first.adjoints)]

    return stored_branches(case, family, "leading", solve)[0]


def adjoint_modes(one: Opened, count: int = 1) -> Branches:
    """`leading_branches`, for a caller with no further use for the factorisation."""
    with destroying(resolvents := Resolvents(one.pencil)):
        return leading_branches(one.case, one.family, resolvents, one.spectrum, count)


def stored_branches(
    case: Case, family: Family, name: str, compute: Callable[[], Sequence[Branches]]
) -> list[Branches]:
    """`Case.stored` for clusters of branches."""
    spaces = family.spaces

    def as_arrays() -> dict[str, Any]:
        clusters = compute()
        return {
            "sizes": [len(cluster) for cluster in clusters],
            "values": np.concatenate([cluster.values for cluster in clusters]),
            "right": np.concatenate([spaces.fields(cluster.right) for cluster in clusters]),
            "left": np.concatenate([spaces.fields(cluster.left) for cluster in clusters]),
        }

    arrays = case.stored(name, as_arrays)
    whole = Branches(arrays["values"], *(spaces.vectors(arrays[k]) for k in ("right", "left")))
    return [
        whole[rows] for rows in np.split(np.arange(len(whole)), np.cumsum(arrays["sizes"])[:-1])
    ]


@dataclass(frozen=True)
class ModeSensitivity:
    """Of one eigenvalue, on the whole mesh."""

    condition_number: float
    adjoint: dict[str, Array]  # its velocity and any scalars, by name
    wavemaker: Array
    gradient: Array  # the derivative by φ's vertex values


def sensitivities(
    family: Family, perturbation: Perturbation, branches: Branches
) -> list[ModeSensitivity]:
    """Each branch's condition number and fields, by the formulas above. Collective."""
    found = []
    for right, left in zip(branches.right, branches.left, strict=True):
        # With leftᵀQ right = 1, the adjoint mode of the L2 inner product is left's conjugate.
        mode, adjoint = family.spaces.field(right), family.spaces.field(left).conj().astype(complex)
        wavemaker = np.linalg.norm(mode, axis=1) * np.linalg.norm(adjoint, axis=1)
        gradient = -perturbation.gradient(left, right, family)
        named = family.spaces.apart({"adjoint": family.kind.physical(adjoint)})
        found.append(ModeSensitivity(family.norm(left), named, wavemaker, gradient))
    return found


def write_sensitivity(case: Case, mesh: Mesh, modes: Sequence[ModeSensitivity]) -> Sensitivity:
    """Write sensitivity.xdmf. Local."""

    def fields(mode: ModeSensitivity) -> dict[str, Array]:
        density = mesh.from_vertices((mode.gradient / mesh.vertex_volumes[:, None]).astype(complex))
        return {**mode.adjoint, "wavemaker": mode.wavemaker, "dlambda_dphi": density}

    if case.writes:
        write_fields(case.folder / "sensitivity", mesh, enumerate(map(fields, modes), 1))
    peaks = (np.argmax(mode.wavemaker > (1 - 1e-6) * mode.wavemaker.max()) for mode in modes)
    conditions = tuple(mode.condition_number for mode in modes)
    return Sensitivity(conditions, tuple(tuple(mesh.points[node]) for node in peaks))
