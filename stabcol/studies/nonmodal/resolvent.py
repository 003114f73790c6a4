"""The resolvent's gains over frequencies and families, with their forcings and responses.

The force w_f f exp(iωt) has the response u exp(iωt), where (iω − L) u = w_f f. The gains are the
singular values of the map from f to w_r u in the energy norm, and w_f and w_r are the weights of
regions.py, or 1. Each pair of a family and a frequency takes one factorisation. Groups of ranks
share out the pairs, and each is stored as it finishes.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import groupby, product
from pathlib import Path
from typing import Any, Self

import numpy as np

from stabcol.config import Config
from stabcol.config.nonmodal import POINTS, evenly
from stabcol.config.spectrum import WavenumberRange, azimuthal
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.eigen.gains import resolvent_gains
from stabcol.eigen.pencil import Pencil
from stabcol.families.family import Family
from stabcol.families.kinds import Kind, parities
from stabcol.job.case import Case
from stabcol.job.problem import Problem
from stabcol.parallel.groups import on_root, wait
from stabcol.parallel.linalg import Operator, destroying
from stabcol.records.nonmodal import FrequencyResponse
from stabcol.store.files import load_arrays, open_hdf5, save_arrays
from stabcol.store.xdmf import write_fields
from stabcol.studies.nonmodal.regions import Region
from stabcol.studies.spectrum.following import Follower
from stabcol.studies.spectrum.survey import Opened, Survey

_RESONANCES = 3  # eigenvalues whose frequencies join the default ones


@dataclass(frozen=True)
class GainSweep:
    """The gains that a config asks for, checked against its mesh."""

    count: int  # at each frequency
    frequencies: list[float] | None  # None leaves them to the flow
    kinds: list[Kind] | None  # None is the rightmost eigenvalue's family
    regions: dict[str, Region]  # "forcing" and "response", where they are given

    @classmethod
    def of(cls, config: Config, problem: Problem) -> Self:
        """Raises InputError for what could not be solved. Local."""
        settings, mesh = config.nonmodal, problem.mesh
        regions = {key: Region.of(key, config, mesh) for key in settings.regions}
        frequencies = settings.frequencies and sorted(set(settings.frequencies))
        if (ks := settings.wavenumbers) is None:
            return cls(settings.gains, frequencies, None, regions)
        try:
            ks = azimuthal(ks) if mesh.axisymmetric else ks
        except ValueError as error:
            raise InputError(str(error).replace("spectrum.", "nonmodal.")) from None
        ks = evenly(ks.first, ks.last, ks.points) if isinstance(ks, WavenumberRange) else ks
        if mesh.dimension == 3 and any(ks):
            raise InputError(
                "nonmodal.wavenumbers: a 3D mesh has no direction left for a wave. Remove the key, "
                "or write 0 for the gains of every parity."
            )
        mirrors = problem.conditions.symmetries.mirrors
        kinds = [Kind(k, parity) for parity in parities(mirrors) for k in ks]
        sweep = cls(settings.gains, frequencies, kinds, regions)
        if sweep.size > limits.RESOLVENTS:
            raise InputError(
                f"nonmodal: {len(kinds)} families at {sweep.size // len(kinds)} frequencies take "
                f"{sweep.size:,} factorisations, and the limit is {limits.RESOLVENTS:,}. Give "
                "fewer wavenumbers or frequencies."
            )
        return sweep

    @property
    def size(self) -> int:
        """The number of factorisations; about that, if the flow is to choose the frequencies."""
        each = len(self.frequencies) if self.frequencies else POINTS + _RESONANCES
        return each * len(self.kinds or [None])

    def describe(self, problem: Problem) -> Iterator[str]:
        """Lines for `check`."""
        mesh, given = problem.mesh, self.frequencies
        span = f"{len(given)} ω from {given[0]:g} to {given[-1]:g}" if given else "the flow's own ω"
        families = f"{len(self.kinds)} families" if self.kinds else "the first mode's family"
        # Two complex fields to a gain, in the checkpoint and again in the results.
        disk = 64 * (3 + mesh.scalars) * len(mesh.points) * self.count * self.size
        yield (
            f"resolvent: {self.count} gain(s) at {span}, in {families}; {'about ' * (not given)}"
            f"{self.size:,} factorisations and up to {disk / 1e9:.2g} GB of disk for each viscosity"
        )
        for key, region in self.regions.items():
            yield f"  {key}: in {region.cells:,} of {len(mesh.cells):,} cells"


def frequency_responses(
    case: Case, sweep: GainSweep, follower: Follower, survey: Survey, leader: Opened
) -> tuple[FrequencyResponse, ...]:
    """Each family's gains. It also writes their fields. Collective on the team."""
    team, kinds = case.team, sweep.kinds or [leader.family.kind]

    def opened(kind: Kind) -> AbstractContextManager[tuple[Family, Pencil]]:
        is_open = kind == leader.family.kind
        return nullcontext((leader.family, leader.pencil)) if is_open else follower.open(kind)

    def path(kind: Kind, n: int) -> Path:
        folder = f"gains{kind.tag}" if sweep.kinds else ""
        return case.checkpoint / folder / f"resolvent-{n + 1}.h5"

    if not (frequencies := sweep.frequencies):
        resonances = leader.spectrum.values[:_RESONANCES].imag
        with opened(kinds[-1]) as (_, pencil):  # The shortest wave is the fastest.
            frequencies = team.comm.bcast(_usual_frequencies(pencil, resonances))

    def unsolved() -> list[tuple[Kind, int]]:
        pairs = product(kinds, enumerate(frequencies))
        given = bool(sweep.frequencies)
        return [(kind, n) for kind, (n, at) in pairs if not _holds(path(kind, n), at, given)]

    # Dealt in turn, since the cost changes with the frequency.
    own = on_root(team.comm, unsolved)[team.index :: team.groups]
    masses = {key: one.mass(leader.family.spaces) for key, one in sweep.regions.items()}
    bar = case.progress.bar(case.label("resolvent gain"), len(own))
    with destroying(*masses.values()), bar as advance:
        for kind, pairs in groupby(own, lambda pair: pair[0]):
            with opened(kind) as (family, pencil):
                for _, n in pairs:
                    arrays = _solve(sweep, masses, family, pencil, frequencies[n])
                    if team.group.rank == 0:
                        save_arrays(path(kind, n), arrays)
                    advance()
    wait(team.comm)

    searched = {one.kind: one.values for one in (*survey.found, *survey.damped)}

    def gather() -> Iterator[FrequencyResponse]:
        for number, kind in enumerate(kinds, 1):
            name = f"resolvent-{number}" if len(kinds) > 1 else "resolvent"
            paths = [path(kind, n) for n in range(len(frequencies))]
            spaces = leader.family.flow.spaces
            steps = (spaces.apart(_named(kind, load_arrays(one))) for one in paths)
            write_fields(case.folder / name, spaces.mesh, zip(frequencies, steps, strict=True))
            yield replace(
                _record(frequencies, paths),
                wavenumber=kind.wavenumber,
                parity=kind.parity,
                eigenvalue=next(iter(searched.get(kind, ())), None),
                is_searched=kind in searched,
                file=name,
            )

    return on_root(team.comm, lambda: tuple(gather()))


def unconverged(responses: Sequence[FrequencyResponse]) -> list[str]:
    """A warning, if any gain fell short."""
    rough = sorted({frequency for one in responses for frequency in one.unconverged})
    if not rough:
        return []
    listed = ", ".join(f"{frequency:.4g}" for frequency in rough)
    text = f"The resolvent gain has not converged at ω = {listed}, so it may be too low there."
    if any(0 in gains for one in responses for gains in (one.gains, *one.further_gains)):
        text += (
            " A gain of 0 is lost in the first one's rounding, or a region is too small to hold so "
            "many. Lower nonmodal.gains."
        )
    return [text]


def _usual_frequencies(pencil: Pencil, resonances: Array) -> list[float]:
    """Even steps, and the resonances among them. With a complex pencil, negative ones too."""
    top = 1.5 * max(pencil.rate, abs(resonances[0]))
    even = np.linspace(0, top, POINTS)
    even = even if pencil.is_real else np.r_[-even[:0:-1], even]
    resonances = resonances[np.abs(resonances) < top]
    apart = np.abs(even[:, None] - resonances).min(axis=1) > 1e-3 * top
    return np.unique(np.r_[even[apart], resonances]).tolist()


def _holds(path: Path, frequency: float, is_given: bool) -> bool:
    """Whether this frequency is stored there. Formats 1 and 2 did not note which they held."""
    if not path.exists():
        return False
    with open_hdf5(path) as file:
        if "frequency" not in file:
            return is_given
        return bool(np.isclose(file["frequency"][()], frequency, rtol=1e-10, atol=0))


def _solve(
    sweep: GainSweep, masses: dict[str, Operator], family: Family, pencil: Pencil, frequency: float
) -> dict[str, Any]:
    spaces = family.spaces
    forcing, response = (
        replace(masses[key], copies=spaces.components) if key in masses else pencil.mass
        for key in ("forcing", "response")
    )
    found = resolvent_gains(pencil, frequency, sweep.count, (forcing, response))
    # A source s stands for f = w_f s, and so for the force w_f² s.
    weights = sweep.regions["forcing"].at_nodes[:, None] if "forcing" in masses else 1
    return {
        "frequency": frequency,
        "gain": found.norms,
        "converged": found.converged,
        "solves": found.products,
        "is_even": pencil.is_real,
        "forcing": weights**2 * spaces.fields(found.sources),
        "response": spaces.fields(found.images),
    }


def _named(kind: Kind, arrays: dict[str, Any]) -> dict[str, Array]:
    """forcing, response, forcing_2 and so on. Formats 1 and 2 hold one field, not a stack."""
    return {
        name + f"_{rank}" * (rank > 1): kind.physical(field).astype(complex)
        for name in ("forcing", "response")
        for rank, field in enumerate(arrays[name].reshape(-1, *arrays[name].shape[-2:]), 1)
    }


def _record(frequencies: list[float], paths: list[Path]) -> FrequencyResponse:
    rows = []
    for path in paths:
        with open_hdf5(path) as file:
            rows.append({name: data[()] for name, data in file.items() if data.ndim < 2})
    first, *further = np.array([np.ravel(row["gain"]) for row in rows]).T.tolist()
    return FrequencyResponse(
        tuple(frequencies),
        tuple(first),
        frequencies[int(np.argmax(first))],
        max(first),
        further_gains=tuple(map(tuple, further)),
        unconverged=tuple(
            f for f, row in zip(frequencies, rows, strict=True) if not row["converged"]
        ),
        is_even=all(row.get("is_even", True) for row in rows),
        solves=sum(int(row.get("solves", 0)) for row in rows) or None,
    )
