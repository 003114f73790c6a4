"""From the keys `heat` and `rotation` to data on one mesh, with notes and refusals. Serial."""

from dataclasses import replace

import numpy as np

from stabcol.config.heat import HeatConfig
from stabcol.config.schema import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.core.expressions import number
from stabcol.flow.boundaries import (
    FLUX_IMBALANCE,
    Given,
    NodeConditions,
    Parts,
    in_force,
    is_periodic,
)
from stabcol.flow.heat import Thermal, ThermalWall
from stabcol.flow.integrals import Integral, moments
from stabcol.flow.surface import surface
from stabcol.flow.symmetries import Symmetries
from stabcol.job.assignment import find_group
from stabcol.job.conditions import Values, evaluate, vectors
from stabcol.job.findings import Findings, among, key_of
from stabcol.job.thin import MidPlane
from stabcol.mesh.data import Boundary, Mesh

_ROUNDING = 1e-9
_ENTERING = 0.01  # of the speed on a boundary: with less inflow, it is a wall


def rotation_on(mesh: Mesh, config: Config) -> Array:
    """Ω, in the mesh's directions and then the third."""
    omega = np.array([number(text, config.values) for text in config.rotation or "000"])
    if mesh.axisymmetric and omega[1:].any():
        raise InputError(
            "rotation: an axisymmetric flow can turn only about its axis, which is x. Write "
            "[Omega, 0, 0], or mesh it in 3D."
        )
    if isinstance(mesh, MidPlane) and not mesh.axisymmetric:
        if np.delete(omega, mesh.axis).any():
            raise InputError(
                f"rotation: on a mesh one cell thick it must be about {'xyz'[mesh.axis]}. For "
                "another axis, give the 2D mesh itself."
            )
        return np.array([0, 0, omega[mesh.axis] * (-1) ** mesh.axis])
    return omega


def buoyancy_on(mesh: Mesh, config: Config) -> Array:
    """The force on fluid of unit temperature: (node, 3)."""
    if not config.heat or not config.heat.buoyancy:
        return np.zeros((len(mesh.points), 3))
    found = vectors("heat.buoyancy", config.heat.buoyancy, config.values, mesh, mesh.points)
    return np.pad(found, ((0, 0), (0, 3 - found.shape[1])))


def breaker(normal: Array, buoyancy: Array, omega: Array) -> str | None:
    """What a mirror with this normal would reverse, given the buoyancy on it."""
    normal = np.pad(normal, (0, 3 - len(normal)))
    if np.abs(buoyancy @ normal).max() > 1e-6 * np.abs(buoyancy).max():
        return "heat.buoyancy: it points across"
    if np.linalg.norm(np.cross(omega, normal)) > 1e-6 * np.linalg.norm(omega):
        return "rotation: its axis is not at right angles to"
    return None


def refuse_broken_symmetries(
    mesh: Mesh, symmetries: Symmetries, buoyancy: Array, omega: Array
) -> None:
    for mirror in symmetries.mirrors:
        if why := breaker(mirror.normal, buoyancy[mirror.nodes], omega):
            raise InputError(
                f"{why} the mirror {mirror.equation}, so the flow has no such symmetry. Mesh the "
                "whole flow, or for a wall without friction write slip."
            )
    size = np.abs(buoyancy).max()
    if np.abs(buoyancy[symmetries.axis, 1:]).max(initial=0) > _ROUNDING * size:
        raise InputError(
            "heat.buoyancy: on the axis it must point along it, and the axis is x. Write "
            "[Ra, 0]; for gravity across the axis, mesh the flow in 3D."
        )
    images = symmetries.master(np.arange(len(buoyancy)))
    if np.abs(buoyancy - buoyancy[images]).max() > 1e-6 * size:
        raise InputError("heat.buoyancy: it differs between periodic ends. Make it periodic too.")


def diffusivity(heat: HeatConfig, values: Values) -> float:
    if not (kappa := number(heat.diffusivity, values)) > 0:
        raise InputError(f"heat.diffusivity: is {kappa:g}, but must be above 0.")
    return kappa


def with_heat(
    mesh: Mesh, config: Config, parts: Parts, conditions: NodeConditions, buoyancy: Array
) -> NodeConditions:
    """With the temperature's conditions. If they leave a constant open, its mean is held at 0."""
    heat, values = config.heat, config.values
    assert heat
    walls = tuple(_walls(mesh, heat, values, parts))
    source = evaluate("heat.source", [heat.source or "0"], values, mesh, mesh.points, 1)[:, 0]
    masters = conditions.symmetries.master(np.arange(len(source)))
    thermal = Thermal.of(mesh, walls, masters, source, 1)
    _refuse_jumps(mesh, thermal)
    _refuse_bare_inlets(mesh, parts, conditions, walls)
    # With this weight, buoyancy passes about as much energy each way between u and T.
    kappa, length = diffusivity(heat, values), _height(mesh, buoyancy)
    contrast = _contrast(mesh, thermal, kappa, length) or 1
    speed_squared = np.linalg.norm(buoyancy, axis=1).max() * contrast * length
    weight = heat.weight or float(f"{(speed_squared + (kappa / length) ** 2) / contrast**2:.3g}")
    conditions = replace(conditions, thermal=replace(thermal, weight=weight))
    if thermal.held.any() or any(one.transfer is not None and one.transfer.any() for one in walls):
        return conditions
    if not conditions.enclosed:
        raise InputError(
            "heat.boundaries: no boundary has a temperature, so that of the fluid which enters is "
            "not known. Give the inlet one, as {temperature: 0}."
        )
    volumes = moments(mesh, np.ones((len(source), 1)))[:, 0]
    gains = thermal.load + volumes * source
    if abs(gains.sum()) > FLUX_IMBALANCE * np.abs(gains).sum():
        raise InputError(
            f"heat: a net {gains.sum() * (2 * np.pi if mesh.axisymmetric else 1):.6g} enters and "
            "cannot leave, so there is no steady state. Give a wall a temperature or a transfer "
            "coefficient, or balance the fluxes and the source."
        )
    mean = np.pad(volumes[:, None] / mesh.extent, ((0, 0), (mesh.components, 0)))
    return replace(conditions, integrals=(*conditions.integrals, Integral(mean, 0, np.zeros(0))))


def _walls(mesh: Mesh, heat: HeatConfig, values: Values, parts: Parts) -> list[ThermalWall]:
    outer, walls, taken = {key_of(part): part for part in mesh.boundaries}, [], list[Boundary]()
    seams = [p for p, to in in_force(parts) if to in ("mirror", "axis") or is_periodic(to)]
    for name, given in heat.boundaries.items():
        key = f"heat.boundaries.{name}"
        try:
            part = outer.get(find_group(mesh, name))
        except InputError as error:
            raise InputError(f"heat.{error}") from None
        if part is None:
            raise InputError(f"{key}: it lies inside the fluid. Make it a wall under boundaries.")
        if seams and among(part.facets, seams).any():
            raise InputError(
                f"{key}: a mirror, an axis or a periodic end sets the temperature's condition "
                "itself. Remove the line."
            )
        if twice := [one.name for one in taken if among(part.facets, [one]).any()]:
            raise InputError(f"{key}: it shares facets with '{twice[0]}'. Keep one of the two.")
        taken.append(part)
        nodes, found = np.unique(mesh.facet_nodes(part.facets)), {}
        for word, text in given:
            if text and word != "kind":
                found[word] = np.zeros(len(mesh.points))
                at = mesh.points[nodes]
                found[word][nodes] = evaluate(f"{key}.{word}", [text], values, mesh, at, 1)[:, 0]
        if "transfer" in found:
            if found["transfer"].min() < 0:
                raise InputError(f"{key}.transfer: is {found['transfer'].min():g}. Make it ≥ 0.")
            found["flux"] = found["transfer"] * found.pop("ambient")
        walls += [ThermalWall(part, **found)] if found else []
    return walls


def _refuse_jumps(mesh: Mesh, thermal: Thermal) -> None:
    """A wall's temperature must be the same at both periodic ends, where it has two nodes."""
    size, last = np.abs(thermal.values).max(), np.zeros(len(mesh.points))
    for wall in thermal.walls:
        if wall.temperature is not None:
            nodes = mesh.facet_nodes(wall.part.facets)
            last[nodes] = wall.temperature[nodes] - thermal.values[nodes]
    if np.abs(last).max() > 1e-6 * size:
        raise InputError(
            f"heat.boundaries: a wall's temperature differs by {np.abs(last).max():.3g} between "
            "the periodic ends. Give one that is periodic too."
        )


def _refuse_bare_inlets(
    mesh: Mesh, parts: Parts, conditions: NodeConditions, walls: tuple[ThermalWall, ...]
) -> None:
    """Given velocities that point in, and the boundary with the highest given pressure."""
    known = [wall.part for wall in walls if wall.temperature is not None]
    pressures = conditions.open_pressures
    highest = conditions.open_nodes[
        (pressures > pressures.min(initial=np.inf)) & (pressures == pressures.max(initial=-np.inf))
    ]
    for part, condition in in_force(parts):
        bare = part.facets[~among(part.facets, known)] if known else part.facets
        if not len(bare) or not (isinstance(condition, Given) or condition == "outflow"):
            continue
        rule = surface(mesh, bare)
        velocities = rule.at_points(conditions.values)
        fluxes = np.vecdot(velocities[:, :, : mesh.dimension], rule.areas).sum(axis=1)
        swept = np.vdot(np.linalg.norm(velocities, axis=2), np.linalg.norm(rule.areas, axis=2))
        is_pressed = not conditions.speed and np.isin(rule.nodes, highest).all()
        if -fluxes[fluxes < 0].sum() > _ENTERING * swept or is_pressed:
            raise InputError(
                f"heat.boundaries: fluid enters by '{part.name}', so its temperature is needed. "
                f"Add '{part.name}: {{temperature: 0}}', with its value."
            )


def _height(mesh: Mesh, buoyancy: Array) -> float:
    """The domain's extent along the mean buoyancy, or else its width."""
    up = buoyancy.mean(axis=0)[: mesh.dimension]
    if np.linalg.norm(up) <= 0.5 * np.abs(buoyancy).max():
        return mesh.width
    return float(np.ptp(mesh.vertices @ up) / np.linalg.norm(up))


def _contrast(mesh: Mesh, thermal: Thermal, kappa: float, length: float) -> float:
    """ΔT: the range of the given temperatures, or what conduction needs to carry the given heat."""
    given, needed = [thermal.values[thermal.held]], [np.abs(thermal.source).max() * length]
    for wall in thermal.walls:
        if wall.transfer is not None and wall.flux is not None:
            given.append(wall.flux[wall.transfer > 0] / wall.transfer[wall.transfer > 0])
        elif wall.flux is not None:
            needed.append(np.abs(wall.flux).max())
    temperatures = np.concatenate(given)
    spread = np.ptp(temperatures) if len(temperatures) else 0
    return float(max(spread, max(needed) * length / kappa))


def hydrostatic_force(
    mesh: Mesh, conditions: NodeConditions, buoyancy: Array, kappa: float
) -> Array | None:
    """b T̄, for the T̄ that is linear in height and fits the walls' conditions best: (node, 3).

    That is a gradient, so in a closed domain it moves nothing. The discrete pressure cannot quite
    balance it, and taking it out keeps a conducting fluid exactly at rest on any mesh.
    """
    up, thermal = buoyancy[0], conditions.thermal
    size, periods = np.linalg.norm(up), conditions.symmetries.periods
    if not (thermal and size and conditions.enclosed) or np.ptp(buoyancy, axis=0).any():
        return None
    unit = up[: mesh.dimension] / size
    if np.linalg.norm(unit) < 1 - _ROUNDING or any(
        abs(unit @ p) > 1e-6 * mesh.extent for p in periods
    ):
        return None
    length = _height(mesh, buoyancy)
    heights = (mesh.points - mesh.points.mean(axis=0)) @ unit / length
    rows = [np.zeros((1, 3))]
    for wall in thermal.walls:  # Each condition is α T + β ∂T/∂n = γ, for T = a + b · height.
        nodes = mesh.facet_nodes(wall.part.facets).ravel()
        alpha, beta, gamma = np.ones(len(nodes)), 0.0, wall.temperature
        if wall.flux is not None:
            alpha = 0 * alpha if wall.transfer is None else wall.transfer[nodes]
            beta, gamma = kappa / length, wall.flux
        assert gamma is not None
        slopes = beta * (mesh.facet_normals(wall.part.facets) @ unit).ravel()
        row = np.column_stack([alpha, alpha * heights[nodes] + slopes, gamma[nodes]])
        rows.append(row / (alpha + beta)[:, None])
    system = np.concatenate(rows)
    offset, slope = np.linalg.lstsq(system[:, :2], system[:, 2], rcond=1e-6)[0]
    return buoyancy * (offset + slope * heights)[:, None]


def heat_findings(mesh: Mesh, config: Config, conditions: NodeConditions) -> Findings:
    """The numbers Ra, Pr and Ta at the first viscosity, and how the temperature was treated."""
    buoyancy, omega, nu = buoyancy_on(mesh, config), rotation_on(mesh, config), config.viscosity[0]
    length, notes, scope = _height(mesh, buoyancy), [], []
    if omega.any():
        taylor = (2 * np.linalg.norm(omega) * length**2 / nu) ** 2
        notes.append(
            f"Ta = (2 Ω L²/ν)² = {taylor:.6g}, with L = {length:.6g}. Velocities are relative to "
            "the turning frame, and the pressure holds the centrifugal force."
        )
    if not (config.heat and (thermal := conditions.thermal)):
        return Findings(notes=tuple(notes))
    kappa = diffusivity(config.heat, config.values)
    contrast = _contrast(mesh, thermal, kappa, length)
    rayleigh = np.linalg.norm(buoyancy, axis=1).max() * contrast * length**3 / (nu * kappa)
    walls = [
        f"'{name}' has {given}" for name, given in config.heat.boundaries.items() if not given.kind
    ]
    notes.append(
        f"Ra = |buoyancy| ΔT L³/(ν κ) = {rayleigh:.6g}, with ΔT = {contrast:.6g} and L = "
        f"{length:.6g}; Pr = {nu / kappa:.6g}. {'; '.join([*walls, 'other walls are insulated'])}. "
        f"A disturbance's energy is ½ ∫ |u|² + {thermal.weight:g} T²."
    )
    if any(one.weights.shape[1] > mesh.components for one in conditions.integrals):
        notes.append("Nothing fixes the temperature's level, so its mean is held at 0.")
    if hydrostatic_force(mesh, conditions, buoyancy, kappa) is not None:
        notes.append("The pressure leaves out the hydrostatic part of a linear temperature.")
    if buoyancy.any() and not (config.base_flow and config.base_flow.has_velocity):
        scope.append(
            "The steady state is the one that continues from pure conduction. Other convecting "
            "states may exist beside it, and were not sought."
        )
    return Findings(notes=tuple(notes), scope=tuple(scope))
