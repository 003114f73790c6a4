"""From the keys `base_flow` and `sponge` to fields on one mesh, with notes and refusals. Serial.

Their expressions may use the file's fields by name: a scalar as it is, and a vector's components
with _x, _y and _z appended. A velocity may also be one expression in whole vectors, as U/2.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import basix
import numpy as np

from stabcol.config.parameters import behind
from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.core.expressions import known_as, names_in
from stabcol.flow.boundaries import NodeConditions, Parts, in_force
from stabcol.job.conditions import evaluate
from stabcol.job.findings import Findings, listed
from stabcol.job.flow_data import FlowData, flow_data
from stabcol.job.thin import MidPlane
from stabcol.mesh.data import Mesh
from stabcol.mesh.sampling import INSIDE, MARGIN
from stabcol.mesh.survey import place
from stabcol.records.given import GivenFlow

_PLANE = 1e-6  # of the top speed: a smaller velocity out of a 2D mesh's plane is rounding
_MISFIT, _DIVERGENCE = 0.1, 0.1  # beyond these, a warning
_TEMPERATURES = ("t", "tmean", "temperature", "temp")
_BATCH = 20_000  # cells


@dataclass(frozen=True)
class Supplied:
    """What the two keys give at a mesh's nodes."""

    coefficients: dict[str, float | Array] = field(default_factory=dict)  # of the terms, by need
    flow: Array | None = None  # (node, component), with any temperature last
    error: Array | None = None  # the true flow less this, from the resolution of a file's data
    reach: Array | None = None  # each node's distance from that data, in its spacings
    velocity: str = ""  # what it was taken from


def is_given(config: Config) -> bool:
    """Whether the flow is used as it is, and not solved for."""
    return bool(config.base_flow and config.base_flow.is_given)


def moves_across(config: Config) -> bool:
    """Whether `base_flow` has a velocity along z. It does not depend on parameters' values."""
    if not (config.base_flow and config.base_flow.has_velocity):
        return False
    data = flow_data(config)
    if len(texts := _velocity(config, data)) > 1 or not data:
        return len(texts) == 3
    vectors = [data.fields[name] for name in _used(texts, data, config)]
    sizes = [np.nan_to_num(np.abs(one)).max(axis=0) for one in vectors if one.ndim == 2]
    return any(one[2] > _PLANE * one.max() for one in sizes)


def supplied_on(mesh: Mesh, config: Config) -> Supplied:
    """Data from a file is interpolated anew for each mesh."""
    coefficients: dict[str, float | Array] = {}
    if config.sponge:
        sponge = evaluate("sponge", [config.sponge], config.values, mesh, mesh.points, 1)[:, 0]
        if sponge.min() < 0:
            raise InputError(
                f"sponge: is {sponge.min():g} at {place(mesh.points[sponge.argmin()])}, where it "
                "would feed disturbances. Keep it at 0 or above, as max(0, x - 40) does."
            )
        coefficients["sponge"] = sponge
    if not (settings := config.base_flow):
        return Supplied(coefficients)

    data = flow_data(config)
    velocity, temperature = _velocity(config, data), _temperature(config, data)
    values, errors, reach = dict[str, Array](), dict[str, Array](), None
    if data:
        names = _used([*velocity, *temperature, *settings.formulas], data, config)
        found = data.at_nodes(mesh, names)
        values, errors, reach = found.values, found.errors, found.reach
        if settings.outside == "refuse":
            data.refuse_gaps(mesh, reach)

    def scalar(key: str, text: str, fields: Mapping[str, Array], direction: int = -1) -> Array:
        named = _scalars(fields)
        if direction >= 0:
            named |= {name: one[:, direction] for name, one in fields.items() if one.ndim == 2}
        if text in named:
            return named[text]
        known: dict[str, Any] = {n: a for n, a in named.items() if n.lower() not in "xyz"}
        try:
            return evaluate(key, [text], known | config.values, mesh, mesh.points, 1)[:, 0]
        except InputError as error:
            raise InputError(f"{error} {data.listing}" if data else str(error)) from None

    def flow(fields: Mapping[str, Array]) -> Array:
        key = "base_flow.velocity"
        if len(velocity) == 1:
            parts = [scalar(key, velocity[0], fields, direction) for direction in range(3)]
        else:
            parts = [scalar(key, text, fields) for text in velocity]
        heat = [scalar("base_flow.temperature", text, fields) for text in temperature]
        return np.column_stack([_in_mesh(mesh, np.column_stack(parts)), *heat])

    if settings.eddy_viscosity:
        eddy = scalar("base_flow.eddy_viscosity", settings.eddy_viscosity, values)
        if (least := float(eddy.min())) + min(config.viscosity) <= 0:
            raise InputError(
                f"base_flow.eddy_viscosity: is {least:g} at {place(mesh.points[eddy.argmin()])}, "
                "so the total viscosity is not above 0. Clip it, as in "
                f"max(0, {settings.eddy_viscosity})."
            )
        coefficients |= {"least_eddy_viscosity": least, "eddy_viscosity": eddy - least}
    if not velocity:
        return Supplied(coefficients)
    given = flow(values)
    error = flow({n: values[n] + errors[n] for n in values}) - given if data else None
    return Supplied(coefficients, given, error, reach, ", ".join(velocity))


def _velocity(config: Config, data: FlowData | None) -> list[str]:
    assert config.base_flow
    texts = config.base_flow.velocity or ([data.plain_velocity()] if data else [])
    if len(texts) == 1 and not (
        data and any(data.fields[name].ndim == 2 for name in _used(texts, data, config, False))
    ):
        raise InputError(
            f"base_flow.velocity: '{texts[0]}' is no vector. {f'{data.listing} ' if data else ''}"
            f"{'Name one, or give' if data else 'Give'} a list of components, such as [1 - y^2, 0]."
        )
    return texts


def _temperature(config: Config, data: FlowData | None) -> list[str]:
    """Its text, if the flow has one."""
    settings = config.base_flow
    assert settings
    if settings.temperature and not config.heat:
        raise InputError("base_flow.temperature: it needs the section 'heat'. Add that.")
    if settings.temperature or not (config.heat and settings.has_velocity):
        return [settings.temperature] if settings.temperature else []
    if len(names := [n for n in (data.fields if data else ()) if n.lower() in _TEMPERATURES]) != 1:
        raise InputError(
            "base_flow.temperature: with 'heat' the flow needs one. Give a field's name or an "
            f"expression. {data.listing if data else ''}".strip()
        )
    return names


def _scalars(fields: Mapping[str, Array]) -> dict[str, Array]:
    vectors = {name: one for name, one in fields.items() if one.ndim == 2}
    parts = {f"{n}_{axis}": a[:, i] for n, a in vectors.items() for i, axis in enumerate("xyz")}
    return parts | {name: one for name, one in fields.items() if one.ndim == 1}


def _used(texts: list[str], data: FlowData, config: Config, parts: bool = True) -> frozenset[str]:
    """The fields that these texts name: as a whole or, with `parts`, by a component."""
    owners = {n: name for name, one in data.fields.items() for n in _scalars({name: one}) if parts}
    owners |= {name: name for name in data.fields}
    words = set(texts) & set(owners)
    for text in set(texts) - words:
        words |= names_in(text, [*{*owners, *config.values}]) - set(config.values)
    return frozenset(owners[word] for word in words)


def _in_mesh(mesh: Mesh, vectors: Array) -> Array:
    """With the mesh's own components."""
    if vectors.shape[1] < mesh.dimension:
        raise InputError("base_flow.velocity: on a 3D mesh give 3 components, not 2.")
    across = mesh.axis if isinstance(mesh, MidPlane) and vectors.shape[1] == 3 else 2
    vectors = np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
    vectors = np.column_stack([np.delete(vectors, across, axis=1), vectors[:, across]])
    if np.abs(vectors[:, mesh.components :]).max(initial=0) > 10 * _PLANE * np.abs(vectors).max():
        raise InputError(
            f"base_flow.velocity: its {'xyz'[across]} component is not 0, and a mesh one cell "
            "thick has none. Give the other two as a list, or give the 2D mesh itself."
        )
    return vectors[:, : mesh.components]


def acting_parameters(config: Config) -> frozenset[str]:
    """Those that can move an eigenvalue while the flow is given."""
    heat, reach = config.heat, config.reach
    texts = [*(config.base_flow.formulas if config.base_flow else []), config.sponge]
    texts += config.rotation or []
    if heat:
        transfers = [one.transfer for one in heat.boundaries.values()]
        texts += [heat.diffusivity, *(heat.buoyancy or []), *transfers]
    return behind(config.parameters, texts) | reach.viscosity | reach.mesh | reach.potentials


def refuse_responses(config: Config, command: str = "") -> None:
    """Whatever needs the steady flow to respond, in any command or in this one."""
    settings = config.base_flow
    if command == "transient" and config.sponge:
        raise InputError("sponge: `transient` has no sponge. Remove the key for that command.")
    if not (settings and settings.is_given):
        return
    solve = "To solve for the steady flow from this one, set 'base_flow.solve: true'."
    if command not in ("", "spectrum", "collocate", "nonmodal", "critical"):
        raise InputError(f"base_flow: `{command}` needs a flow that obeys the equations. {solve}")
    if settings.file and (shaping := sorted(config.reach.mesh)):
        raise InputError(
            f"mesh.parameters: the file's flow cannot follow the mesh as {listed(shaping)} "
            f"changes. Write numbers there. {solve}"
        )
    varied = list(config.uncertain)
    if command == "critical":
        varied.append(known_as(config.critical.parameter or "", config.parameters) or "1/ν")
    # A formula holds for any parameters. A file's flow is known only at those that made it.
    free = acting_parameters(config) | {"1/ν"}
    if settings.file:
        drivers = config.model_copy(update={"base_flow": None, "sponge": None}).reach
        free -= {"1/ν", *drivers.viscosity, *drivers.conditions}
    for name in (name for name in varied if name not in free):
        raise InputError(
            f"base_flow: a given flow does not respond to {name}, so that cannot be varied. Vary a "
            f"parameter of its own expressions, of the eddy viscosity or of the sponge. {solve}"
        )


def given_findings(
    mesh: Mesh, config: Config, parts: Parts, conditions: NodeConditions, supplied: Supplied
) -> tuple[Findings, GivenFlow | None]:
    """What was taken from where; and for a given flow, how well it fits."""
    found, data = _term_findings(config, supplied), flow_data(config)
    if supplied.flow is None:
        return found, None
    source, reach, coverage = data.name if data else "expressions", supplied.reach, 1.0
    if data and reach is not None:
        coverage, beyond = float(np.mean(reach <= INSIDE)), reach > MARGIN
        clauses = [f"The velocity is '{supplied.velocity}' of {source}", *data.notes]
        note = f"{'; '.join(clauses)}. The data covers {100 * coverage:.4g} % of the mesh's nodes."
        if near := np.count_nonzero(reach[~beyond] > INSIDE):
            note += (
                f" It is continued linearly to {near:,} more, by up to "
                f"{reach[~beyond].max():.2g} of its own spacings."
            )
        warnings = [f"base_flow.file: {source}: {clause}." for clause in data.warnings]
        if beyond.any() and (is_given(config) or "eddy_viscosity" in supplied.coefficients):
            warnings.append(
                f"{source} has no data at {beyond.sum():,} of the mesh's {len(reach):,} nodes, "
                f"such as {place(mesh.points[reach.argmax()])}. They have the nearest point's "
                "values, so a mode that lives there means nothing."
            )
        found += Findings(warnings=tuple(warnings), notes=(note,))
    if not is_given(config):
        scope = "The steady state is the one that Newton's method reaches from base_flow."
        return found + Findings(scope=(scope,)), None

    velocity = supplied.flow[:, : mesh.components]
    divergence, misfits = _divergence(mesh, velocity), _misfits(mesh, parts, conditions, velocity)
    worst, misfit = max(misfits.items(), key=lambda pair: pair[1])
    warnings = []
    if divergence > _DIVERGENCE:
        warnings.append(
            f"The given flow is far from divergence-free: ‖∇·U‖ is {divergence:.2g} of ‖∇U‖, which "
            "by itself can make modes grow. Check the order and the signs of its components, "
            "and that the data and the mesh resolve it."
        )
    if misfit > _MISFIT:
        warnings.append(
            f"The given flow misses the condition on '{worst}' by {misfit:.2g} of its top speed. "
            "Disturbances obey that condition all the same. Check the data's units, or give that "
            "boundary the flow's own velocity."
        )
    note = (
        f"The given flow has ‖∇·U‖/‖∇U‖ = {divergence:.2g}. It misses no boundary's condition by "
        f"more than {misfit:.2g} of its top speed, on average."
    )
    scope = (
        f"The flow was given, by {source}, and not solved for: it responds to neither the "
        "viscosity nor the mesh. If it is a time mean, its eigenvalues are not the stability of a "
        "steady state."
    )
    found += Findings(tuple(warnings), (scope,), (note,))
    return found, GivenFlow(source, divergence, misfit, coverage)


def _term_findings(config: Config, supplied: Supplied) -> Findings:
    found, scope, notes = supplied.coefficients, list[str](), list[str]()
    if (excess := found.get("eddy_viscosity")) is not None:
        least = found["least_eddy_viscosity"]
        scope.append(
            f"The eddy viscosity, from {least:.3g} to {least + np.max(excess):.3g}, is frozen: "
            f"disturbances do not change it{', and it conducts no heat' * bool(config.heat)}."
        )
    if not np.any(sponge := found.get("sponge", 0)):
        notes += ["The sponge is 0 on all of the mesh."] * ("sponge" in found)
    else:
        scope.append(
            f"A sponge damps disturbances at rates up to {np.max(sponge):.3g}, on "
            f"{100 * np.mean(sponge > 0):.3g} % of the nodes; a mode that lives there is hidden."
        )
    return Findings(scope=tuple(scope), notes=tuple(notes))


def _divergence(mesh: Mesh, velocity: Array) -> float:
    """‖∇·U‖ / ‖∇U‖ in L1, which a singular corner does not sway."""
    at, weights = map(np.asarray, basix.make_quadrature(basix.CellType[mesh.cell_type], 3))
    basis, slopes, sums = mesh.reference.values(at), mesh.reference.gradients(at), np.zeros(2)
    for cells in np.array_split(np.arange(len(mesh.cells)), 1 + len(mesh.cells) // _BATCH):
        jacobians, nodal = mesh.jacobians(at, cells), velocity[mesh.cells[cells]]
        gradients = np.einsum("cnu,Xpn->cpuX", nodal, slopes) @ np.linalg.inv(jacobians)
        divergence = np.trace(gradients, axis1=2, axis2=3)
        squares, volumes = (gradients**2).sum(axis=(2, 3)), abs(np.linalg.det(jacobians)) * weights
        if mesh.axisymmetric:
            radii = mesh.points[mesh.cells[cells], 1] @ basis.T
            turning = basis @ nodal[:, :, 1:] / radii[..., None]
            divergence, squares = divergence + turning[..., 0], squares + (turning**2).sum(axis=2)
            volumes *= radii
        sums += np.vdot(volumes, np.abs(divergence)), np.vdot(volumes, np.sqrt(squares))
    # A uniform flow's gradient is rounding alone.
    floor = 1e-6 * np.abs(velocity).max() / mesh.extent * mesh.cell_masses.sum()
    return float(sums[0] / (max(sums[1], floor) or 1))


def _misfits(
    mesh: Mesh, parts: Parts, conditions: NodeConditions, velocity: Array
) -> dict[str, float]:
    """By how much it misses each boundary's condition or periodic image, over its top speed.

    That is a mean over the boundary, so that a corner between two velocities does not count.
    """
    fixed = np.matvec(conditions.axes, velocity - conditions.values) * ~conditions.free
    jumps = velocity - velocity[conditions.symmetries.master(np.arange(len(velocity)))]
    sizes = np.linalg.norm([fixed, jumps], axis=2).max(axis=0)
    sizes /= np.linalg.norm(velocity, axis=1).max() or conditions.speed or 1
    return {
        part.name: float(
            np.average(
                sizes[mesh.facet_nodes(part.facets)].mean(axis=1),
                weights=mesh.facet_sizes(part.facets),
            )
        )
        for part, _ in in_force(parts)
    }
