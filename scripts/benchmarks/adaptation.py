"""Whole runs on the confined cylinder, beside pyoomph, which is given the shift."""

from collections.abc import Iterator
from pathlib import Path

import gmsh

from scripts.benchmarks.harness import ROOT, peer, row, run, scratch

_CONFIG = "../scripts/flows/confined"
_LIMIT = 0.001444 + 2.136687j  # extrapolated from uniform meshes, to 2e-6
_PLAIN, _FINE = 0.125, 0.0884  # cell sizes; the second meets about 1.4e-4


def _meshed(path: Path, size: float) -> str:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.parser.setNumber("h", [size])
    gmsh.merge(str(ROOT / "scripts" / "flows" / "confined.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return str(path)


def confined() -> Iterator[str]:
    with scratch() as folder:
        plain, fine = (_meshed(folder / f"{size}.msh", size) for size in (_PLAIN, _FINE))
        given = ("report=no", "mesh.parameters=", f"mesh.file={plain}")
        blind = [run("spectrum", _CONFIG, folder / f"blind{n}", *given) for n in range(2)][-1]
        settings = ("report=no", "mesh_error=auto", "far=[]", "mesh.adapt=1.2e-4")
        adapted = run("spectrum", _CONFIG, folder / "adapted", *settings)
        theirs = [peer(folder, "pyoomph_confined", mesh) for mesh in (plain, fine)]
    error = abs(complex(*adapted.summary["cases"][0]["eigenvalues"][0]) - _LIMIT)
    yield row("h = 0.125, no hint: whole process", blind.wall, "s")
    yield row("adapted to 1.2e-4: whole process", adapted.wall, "s")
    yield row("its error", error, "", at_most=1.2e-4)
    yield row("its size", adapted.summary["unknowns"], "unknowns", at_most=18_000)
    if theirs[0] and theirs[1]:
        yield row("h = 0.125, against pyoomph", blind.wall / theirs[0][1], "×", at_most=1)
        error = abs(complex(*theirs[1][0]) - _LIMIT)
        measure = f"adapted, against pyoomph on a uniform mesh with the error {error:.1e}"
        yield row(measure, adapted.wall / theirs[1][1], "×", at_most=0.5)
