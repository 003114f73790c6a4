"""Convection and rotating flows, against exact, classical and spectral values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scripts.reproduction.runner import ROOT, Runner, table

_SIDES = ("left", "right", "top", "bottom")
_STRIP = {"top": "no-slip", "bottom": "no-slip", "left": {"periodic": "right"}}
_ENDS = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
_NUSSELT = {1e3: 1.118, 1e4: 2.245, 1e5: 4.522, 1e6: 8.825}  # de Vahl Davis's square


def _mesh(name: str = "rectangle", **parameters: float) -> dict[str, Any]:
    return {"file": str(ROOT / "meshes" / f"{name}.geo"), "parameters": parameters}


def _flows() -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each with the config of its `critical` run in the parameter P, and the reference."""
    strip, waves = _mesh(width=0.1, nx=2, ny=24), {"count": 1, "wavenumbers": "all"}
    below = {"viscosity": 1, "heat": {"diffusivity": 1, "buoyancy": [0, "P"], "boundaries": _ENDS}}
    square = {
        "mesh": _mesh(nx=14, ny=14, grading=0.5),
        "boundaries": dict.fromkeys(_SIDES, "no-slip"),
    }
    yield "square, Ra", below | square | {"parameters": {"P": 2000}}, "2585.019"

    walls = dict.fromkeys(("right", "top", "bottom", "front"), "no-slip")
    cube = {"mesh": _mesh("box", width=0.5, depth=0.5, nx=3, ny=6, nz=3)}
    cube |= {"boundaries": walls | {"left": "mirror", "back": "mirror"}, "viscosity": 1}
    cube |= {"heat": {"diffusivity": 1, "buoyancy": [0, "P", 0], "boundaries": _ENDS}}
    yield "cube, Ra", cube | {"parameters": {"P": 3000}}, "3389"

    # Up is z, so that the wave runs along gravity.
    sides = {"bottom": {"temperature": 0.5}, "top": {"temperature": -0.5}}
    heat = {"diffusivity": 1 / 0.71, "buoyancy": [0, 0, "P"], "boundaries": sides}
    slot = {"mesh": strip, "boundaries": _STRIP, "viscosity": 1, "heat": heat}
    span = {"count": 1, "wavenumbers": {"from": 1, "to": 5, "points": 4}}
    yield "slot, Gr", slot | {"parameters": {"P": 7000}, "spectrum": span}, "8037.6, k = 2.810"

    moving = {"top": {"velocity": [1, 0]}, "bottom": {"velocity": [-1, 0]}}
    couette = {"mesh": _mesh(width=0.1, bottom=-1, height=2, nx=2, ny=24), "viscosity": "1/P"}
    couette |= {"boundaries": _STRIP | moving, "rotation": [0, 0, "5/P"], "spectrum": waves}
    yield "Couette at R = 10, Re", couette | {"parameters": {"P": 18}}, "20.6735, k = 1.558"

    outer = np.array([np.cos(angle := np.radians(23.33)), 0, -np.sin(angle)])
    force = [f"{2 * part}/P" for part in np.cross([0, 1, 0], outer)]
    ekman = {"mesh": _mesh(width=1, height=40, nx=2, ny=100, grading=0.1), "viscosity": "1/P"}
    ekman |= {"boundaries": _STRIP | {"top": {"velocity": outer.tolist()}}, "body_force": force}
    ekman |= {"rotation": [0, "1/P", 0], "spectrum": {"count": 1, "wavenumbers": 0.3162}}
    yield "Ekman layer, Re", ekman | {"parameters": {"P": 50}}, "54.155"


def onsets(runner: Runner) -> Iterator[str]:
    def row(name: str, found: dict[str, Any], reference: str) -> list[str]:
        k = found.get("critical_wavenumber")
        return [name, f"{found['critical_value']:.7g}", "" if k is None else f"{k:.4g}", reference]

    examples = {"heated-layer": "1707.762, k = 3.1163", "turning-layer": "2151.341, k = 3.485"}
    rows = [
        row(name, runner.run(f"heat/{name}", "critical", f"examples/{name}", "report=no"), value)
        for name, value in (examples | {"heated-cylinder": "2260"}).items()
    ]
    for name, config, reference in _flows():
        config = {"spectrum": {"count": 1}, "critical": {"parameter": "P"}, **config}
        found = runner.posed(f"heat/{name.split()[0].strip(',')}", "critical", config)
        rows.append(row(name, found, reference))
    yield table(["flow", "onset", "k", "reference"], rows)

    rows = []
    for rayleigh, nusselt in _NUSSELT.items():
        settings = f"parameters.Ra={rayleigh}", "report=no", "spectrum.count=1"
        run = runner.run(f"heat/{rayleigh:g}", "spectrum", "examples/side-heated-square", *settings)
        case = run["cases"][0]
        rows.append(
            [f"{rayleigh:g}", f"{case['heat_fluxes']['left']:.5g}", nusselt, case["verdict"]]
        )
    yield table(["side-heated square, Ra", "Nu", "reference", "verdict"], rows)
