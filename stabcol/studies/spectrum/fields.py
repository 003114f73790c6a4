"""The steady flow and its eigenmodes, written for ParaView."""

from collections.abc import Iterator

import numpy as np

from stabcol.core.arrays import Array
from stabcol.families.kinds import Kind
from stabcol.flow.model import Flow
from stabcol.job.case import Case
from stabcol.mesh.whole import Whole, whole_flow
from stabcol.store.files import open_hdf5
from stabcol.store.xdmf import write_fields, write_wholes
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.survey import Survey

_WHOLE_MODES = 3  # each takes some thirty times the room of a plain one


def write_flow_and_modes(
    case: Case, base: BaseFlow, flow: Flow, survey: Survey, count: int
) -> None:
    """The `count` rightmost modes, read from the checkpoint. Local."""
    if not case.writes:
        return
    mesh, mirrors = flow.spaces.mesh, flow.conditions.symmetries.mirrors
    apart = flow.spaces.apart
    write_fields(case.folder / "flow", mesh, [(0, apart(base.fields))])
    steps = (apart(fields) for _, fields in _modes(survey, count))
    write_fields(case.folder / "eigenmodes", mesh, enumerate(steps, 1))

    def whole(kind: Kind, mode: dict[str, Array]) -> Whole:
        signs = [-1 if is_odd else 1 for is_odd in kind.odd]
        planes = [(one.normal, one.offset, sign) for one, sign in zip(mirrors, signs, strict=True)]
        steady = {f"steady_{name}": field for name, field in apart(base.fields).items()}
        return whole_flow(mesh, planes, kind.wavenumber, apart(mode), steady)

    if mirrors or mesh.axisymmetric or any(one.kind.wavenumber for one in survey.found):
        modes = _modes(survey, min(count, _WHOLE_MODES))
        write_wholes(case.folder / "whole_modes", (whole(*mode) for mode in modes))


def _modes(survey: Survey, count: int) -> Iterator[tuple[Kind, dict[str, Array]]]:
    for one, place in survey.ranked(count):
        with open_hdf5(one.checkpoint / "spectrum.h5") as file:
            velocity, pressure = (file[name][place] for name in ("modes", "pressures"))
        fields = {"velocity": one.kind.physical(velocity), "pressure": pressure}
        yield one.kind, {name: np.asarray(field, complex) for name, field in fields.items()}
