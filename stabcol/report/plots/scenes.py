"""Which stored fields a report shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stabcol.core.arrays import Array
from stabcol.records.summary import CaseResult
from stabcol.store.files import load_arrays
from stabcol.store.snapshots import snapshot_files
from stabcol.store.xdmf import read_fields

_MOST_RUNS = 6
_MOST_GAINS = 3


@dataclass(frozen=True)
class Panel:
    label: str
    values: Array  # a scalar at the nodes
    flow: Array | None = None  # a velocity whose streamlines to draw


@dataclass(frozen=True)
class Scene:
    name: str
    caption: str
    panels: list[Panel]


def _size(label: str, vector: Array, *, streamlines: bool = False) -> Panel:
    return Panel(label, np.linalg.norm(vector, axis=1), vector if streamlines else None)


def _scalar(label: str, field: Array) -> Panel:
    """In 3D a potential is a vector."""
    return Panel(label, field) if field.ndim == 1 else _size(f"|{label}|", field)


def _strongest(
    title: str, symbol: str, fields: dict[str, Array], name: str, least: float = 0.02
) -> Panel:
    """The y component shows a wave best, unless it has under the `least` share of the largest."""
    parts = np.hstack(
        [fields[key] for key in (name, f"{name}_real", f"{name}_imag") if key in fields]
    )
    sizes = np.abs(parts).max(axis=0)
    column = 1 if sizes[1] > least * sizes.max() else int(sizes.argmax())
    part, component = ("Re", "Im")[column // 3], "xyz"[column % 3]
    return Panel(f"{title}, {part} {symbol}_{component}", parts[:, column])


def scenes(folder: Path, number: int, case: CaseResult) -> Iterator[Scene]:
    own = folder / f"case-{number}"
    makers = {"flow": _flow, "mode": _mode, "force": _force, "mesh-error": _mesh_error}
    makers |= {"snapshots": _snapshots, "potentials": _potentials, "optimal": _optimal}
    makers |= {"forcing": _forcing}
    for name, make in makers.items():
        caption, panels = make(own, case)
        if panels:
            yield Scene(f"{name}-{number}", f"{case.title}: {caption}", panels)


def _flow(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    fields = read_fields(folder / "flow")
    speed = _size("speed", fields["velocity"], streamlines=True)
    panels = [speed, Panel("pressure", fields["pressure"])]
    if fields["velocity"][:, 2].any() and not fields["points"][:, 2].any():
        panels.append(Panel("third component", fields["velocity"][:, 2]))
    if "temperature" in fields:
        panels.append(Panel("temperature", fields["temperature"]))
    return "the steady flow.", panels


def _mode(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    mode = read_fields(folder / "eigenmodes")
    panels = [_strongest("mode", "u", mode, "velocity")]
    if "temperature_real" in mode:
        panels.append(Panel("mode, Re T", mode["temperature_real"]))
    if not case.sensitivity:
        return "the rightmost eigenmode.", panels
    fields = read_fields(folder / "sensitivity")
    panels += [
        _strongest("adjoint mode", "u†", fields, "adjoint"),
        Panel("wavemaker |u||u†|", fields["wavemaker"]),
        _scalar("Re ∂λ/∂φ", fields["dlambda_dphi_real"]),
    ]
    if (found := case.collocation) and found.modes:
        worst = read_fields(folder / "worst", found.sigmas.index(found.largest))
        panels.append(_scalar("worst φ", worst["potential"]))
    condition = f"Its condition number is {case.sensitivity.condition_numbers[0]:.3g}."
    return f"the rightmost eigenmode, and where its eigenvalue is sensitive. {condition}", panels


def _mesh_error(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    found = case.mesh_doubt and case.mesh_doubt.estimate
    if not found or not found.peak:
        return "", []
    fields = read_fields(folder / "mesh_error")
    caption = f"each cell's part of the mesh's error in Re λ, which is {found.total.real:+.1e}."
    return f"{caption} Refine where it is large.", [
        Panel("through the steady flow", fields["steady"]),
        Panel("through the mode", fields["mode"]),
    ]


def _force(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    if not (case.derivatives and case.derivatives.force_peak):
        return "", []
    fields = read_fields(folder / "force_sensitivity")
    growth = fields["dlambda_dforce_real"]
    panels = [Panel(f"Re ∂λ/∂f, {'xy'[n]} component", growth[:, n]) for n in range(2)]
    if growth[:, 2].any():
        panels.append(Panel("Re ∂λ/∂f, third component", growth[:, 2]))
    if case.leading.imag:
        panels.append(_size("|Im ∂λ/∂f|", fields["dlambda_dforce_imag"]))
    return "how a steady force f moves the rightmost eigenvalue: δλ = ∫ ∂λ/∂f · δf.", panels


def _snapshots(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    panels = []
    for run in (case.runs or ())[:_MOST_RUNS]:
        for path in snapshot_files(folder, run.name)[-1:]:
            label = f"{run.name}: speed at t = {run.course.ending.time:.4g}"
            panels.append(_size(label, load_arrays(path)["velocity"], streamlines=True))
    return "the last state of each run.", panels


def _potentials(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    names = [run.name for run in case.runs or () if run.intensity][:_MOST_RUNS]
    fields = {name: read_fields(folder / f"potential-{name}")["potential"] for name in names}
    panels = [_scalar(f"φ of {name}", field) for name, field in fields.items()]
    return "the potentials added at the interrupt.", panels


def _optimal(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    if not (growth := case.nonmodal and case.nonmodal.growth):
        return "", []
    fields = read_fields(folder / "optimal_growth", growth.times.index(growth.peak_time))
    return "the disturbance that grows most.", [
        _strongest("at t = 0", "u", fields, "initial"),
        _strongest(f"at t = {growth.peak_time:.3g}", "u", fields, "final"),
    ]


def _forcing(folder: Path, case: CaseResult) -> tuple[str, list[Panel]]:
    if not case.nonmodal:
        return "", []
    found, panels = case.nonmodal.resolvent, []
    step = found.frequencies.index(found.peak_frequency)
    fields = read_fields(folder / found.file, step)
    for rank, gains in enumerate((found.gains, *found.further_gains)[:_MOST_GAINS], 1):
        end = f"_{rank}" * (rank > 1)
        titles = {"forcing": f"forcing {rank}", "response": f"its response, gain {gains[step]:.3g}"}
        for (name, title), symbol in zip(titles.items(), "fu", strict=True):
            panels.append(_strongest(title, symbol, fields, name + end, least=0.5))
        for name, symbol in zip(titles, ("heating", "T"), strict=True):
            if rank == 1 and (key := f"{name}_temperature_real") in fields:
                panels.append(Panel(f"{name} 1, Re {symbol}", fields[key]))
    where = f"ω = {found.peak_frequency:.3g}, where the gain is largest"
    return f"the optimal forcing and its response at {where}.", panels
