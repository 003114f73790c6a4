"""stabcol init: a commented config to start from. Serial."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stabcol.advice.guesses import Guess, guesses, is_axisymmetric, without_default_types
from stabcol.config import load_config
from stabcol.config.document import quoted
from stabcol.config.mesh import MeshConfig
from stabcol.core.errors import InputError
from stabcol.core.progress import Progress
from stabcol.job.assignment import config_name, groups
from stabcol.job.findings import Key
from stabcol.mesh.data import UNNAMED, Mesh
from stabcol.mesh.files import read_mesh
from stabcol.mesh.listing import NeedsOption, Options
from stabcol.mesh.slab import Slab, one_cell_thick
from stabcol.mesh.survey import describe

_BENCHMARK = """\
# A flow that is built in: the symmetric step, near its pitchfork. Level 6 is the paper's grid.
# For your own flow, run: stabcol init my-flow.yaml --mesh my-flow.msh
mesh: {geometry: step, level: 4}
viscosity: 1/217                # one, or a list such as [1/210, 1/217]
"""
_AXISYMMETRIC = "coordinates: axisymmetric       # x is the axis, and y the radius"
_AT_REST = "Nothing drives this flow yet: give a velocity, a flow_rate or a body_force."
_UNITS = "Lengths are the file's. To turn millimetres into metres, run init with --scale 0.001."
_UNNAMED = "To name a part by its place, add to mesh: groups: {inlet: x < 0.001}"
_REST = """
# All below is optional. docs/config.md lists every key.
spectrum:
  count: 4                      # how many rightmost eigenvalues
perturbation:
  intensity: [1e-4, 3e-4]       # the rms of the perturbation over the flow's speed
  # correlation_length: 2       # one, or one per direction
  # covariance: gaussian        # or exponential, matern32, matern52
collocation:
  samples: 1e6
  seed: 0
# output: results/my-flow       # by default, results/ and this file's name
"""


def write_starter(path: Path, mesh_file: Path | None, **keys: Any) -> str:
    """Writes the config, and returns what to tell the user. `keys` are more of those of `mesh`."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists. Name another file, as in: stabcol init other.yaml")
    text, remarks = (
        _own_flow({"file": mesh_file, **keys}, path.parent) if mesh_file else (_BENCHMARK, [])
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text + _REST)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}). Name another file.") from None
    last = f"Wrote {path}. Edit it, then run 'stabcol check' or 'stabcol collocate' on it."
    return "\n".join([*remarks, last])


def _read(keys: Mapping[str, Any]) -> tuple[Mesh, MeshConfig, list[str]]:
    """The mesh, and the keys that read it: these, and those that the file settles, with why."""
    keys, reasons = dict(keys), list[str]()
    while True:
        section = load_config({"mesh": keys, "viscosity": 1}).mesh
        try:
            options, say = Options.of(section), Progress(speaks=True).say
            return read_mesh(keys["file"], options=options, report=say), section, reasons
        except NeedsOption as error:
            if keys.get(error.key):
                raise
            keys[error.key] = list(error.value)
            reasons.append(f"mesh.{error.key} is set, as {error.reason.split(': ', 1)[-1]}")


def _mesh_line(section: MeshConfig, folder: Path) -> str:
    def written(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        is_path = isinstance(value, Path)
        return quoted(os.path.relpath(value.resolve(), folder.resolve()) if is_path else str(value))

    entries = section.model_dump(exclude_defaults=True).items()
    return f"mesh: {{{', '.join(f'{key}: {written(value)}' for key, value in entries)}}}"


def _own_flow(keys: Mapping[str, Any], folder: Path) -> tuple[str, list[str]]:
    """The config's text for this mesh, and the lines of it to print."""
    mesh, section, reasons = _read(keys)
    mesh = without_default_types(mesh)
    notes = (*reasons, *mesh.notes, *[_UNITS] * (mesh.scale == 1 and mesh.extent >= 100))
    slab, parts = one_cell_thick(mesh), groups(mesh)
    found, entries = guesses(mesh, slab), []
    for key, guess in found.items():
        where = describe(mesh, parts[key].facets)
        entry = f"  {quoted(config_name(mesh, parts[key]))}: {guess.condition}"
        entries.append(f"{entry:<31} # {_one_line('; '.join(filter(None, [where, guess.remark])))}")
    length, zeros = _length(mesh, slab, found), ", 0" * (mesh.dimension - 1)
    round_axis = [_AXISYMMETRIC] if is_axisymmetric(mesh) else []
    lines = [
        f"# {len(mesh.cells):,} cells of type {mesh.cell_type}.",
        *(f"# {_one_line(note)}" for note in notes + mesh.warnings),
        _mesh_line(section, folder),
        *round_axis,
        "",
        "# From types, names and shapes: check each guess. A condition is no-slip, slip, outflow,",
        f"# {{flow_rate: 1}} or, in x, y and z, {{velocity: [1 - y^2{zeros}]}}.",
        "boundaries:",
        *entries,
        "",
        f"# A Reynolds number of 50, at speed 1 and length {length:.3g}. Set your own, or a list.",
        f"viscosity: {length / 50:.3g}",
    ]
    remarks = [*(f"note: {note}" for note in notes), *round_axis, "boundaries:", *entries]
    remarks += [f"warning: {warning}" for warning in mesh.warnings]
    if (UNNAMED, None) in found:
        remarks.append(_UNNAMED)
        lines.insert(lines.index("boundaries:"), f"# {_UNNAMED}")
    if marks := sum(guess.condition == "choose" for guess in found.values()):
        remarks.append(f"{marks} marked 'choose': the config runs once each has a condition.")
    elif not any(re.match("{(velocity|flow_rate)", guess.condition) for guess in found.values()):
        remarks.append(_AT_REST)
        lines.insert(-3, f"# {_AT_REST}")
    return "\n".join(lines) + "\n", remarks


def _length(mesh: Mesh, slab: Slab | None, found: dict[Key, Guess]) -> float:
    """The domain's width, or the size of the walls where they are only a body in a stream."""
    plane = slab.plane if slab else mesh
    walls = [
        plane.facet_vertices(part.facets).ravel()
        for key, part in groups(plane).items()
        if key in found and (found[key].condition == "no-slip" or "turns" in found[key].remark)
    ]
    sizes = [np.ptp(plane.points[np.concatenate(walls)], axis=0).max()] if walls else []
    return float(min([plane.width, *sizes]))


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
