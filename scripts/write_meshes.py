"""Have OpenFOAM write the small meshes of tests/data/meshes/openfoam.tar.xz.

Run `python -m scripts.write_meshes` with OpenFOAM's programs on the path. The archive was written
with Debian's OpenFOAM 1912.
"""

import math
import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from stabcol.mesh.gmsh_model import gmsh_session

DATA = Path(__file__).parents[1] / "tests" / "data" / "meshes"
SCHEMES = " ".join(
    f"{kind}Schemes {{}}" for kind in ("ddt", "grad", "div", "laplacian", "interpolation", "snGrad")
)
# The cavity of tests/mesh/test_agreement.py. Single precision cannot hold its points.
CAVITY = """
vertices ((0 0 0) (1 0.1 0) (1.1 1 0) (0 1 0) (0 0 0.1) (1 0.1 0.1) (1.1 1 0.1) (0 1 0.1));
blocks (hex (0 1 2 3 4 5 6 7) (4 3 1) simpleGrading (1 1 1));
boundary (lid {type wall; faces ((3 7 6 2));}
  walls {type wall; faces ((0 4 7 3) (2 6 5 1) (1 5 4 0));}
  frontAndBack {type empty; faces ((0 3 2 1) (4 5 6 7));});
"""
# A channel under a symmetry plane, over a zone that stands for a solid floor.
CHANNEL = """
vertices ((0 -1 0) (2 -1 0) (2 0 0) (0 0 0) (0 -1 1) (2 -1 1) (2 0 1) (0 0 1)
  (2 1 0) (0 1 0) (2 1 1) (0 1 1));
blocks (hex (0 1 2 3 4 5 6 7) floor (3 1 1) simpleGrading (1 1 1)
  hex (3 2 8 9 7 6 10 11) water (3 4 1) simpleGrading (1 1 1));
boundary (top {type symmetryPlane; faces ((9 11 10 8));} bottom {type patch; faces ((0 1 5 4));}
  left {type cyclic; neighbourPatch right; faces ((0 4 7 3) (3 7 11 9));}
  right {type cyclic; neighbourPatch left; faces ((1 2 6 5) (2 8 10 6));});
"""


def pipe(along: int) -> str:
    """A wedge of 5° with radius 1 and length 2, along x or z."""
    c, s = math.cos(math.radians(2.5)), math.sin(math.radians(2.5))
    rows = [(0, 0, 0), (2, 0, 0), (2, c, -s), (0, c, -s), (2, c, s), (0, c, s)]
    points = " ".join("({} {} {})".format(*(row * 2)[3 - along :]) for row in rows)
    return f"""
vertices ({points});
blocks (hex (0 1 2 3 0 1 4 5) (3 4 1) simpleGrading (1 1 1));
boundary (inlet {{type patch; faces ((0 0 5 3));}} outlet {{type patch; faces ((1 2 4 1));}}
  pipe {{type wall; faces ((3 5 4 2));}} axis {{type empty; faces ((0 1 1 0));}}
  back {{type wedge; faces ((0 3 2 1));}} front {{type wedge; faces ((0 1 4 5));}});
"""


def make(folder: Path, *commands: str, blocks: str = "", **settings: object) -> None:
    control = {"writeFormat": "ascii", "writePrecision": 17, "writeControl": "timeStep"}
    control |= {"deltaT": 1, "writeInterval": 1, "startTime": 0, "endTime": 1, **settings}
    (folder / "system").mkdir(parents=True)
    for name, text in {
        "controlDict": " ".join(f"{key} {value};" for key, value in control.items()),
        "fvSchemes": SCHEMES,
        "fvSolution": "",
        "blockMeshDict": blocks,
    }.items():
        header = f"FoamFile {{version 2.0; format ascii; class dictionary; object {name};}}\n"
        (folder / "system" / name).write_text(header + text)
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(folder)}
    for command in commands:
        subprocess.run(
            command.split(), cwd=folder, env=environment, check=True, capture_output=True
        )
    for path in folder.glob("*.obj"):
        path.unlink()
    for name in ("system", "0", "constant/polyMesh/sets"):
        shutil.rmtree(folder / name, ignore_errors=True)


def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        root, solids = Path(temporary, "cases"), Path(temporary, "solids.msh")
        with gmsh_session() as gmsh:
            gmsh.merge(str(DATA / "solids.geo"))
            gmsh.model.mesh.generate(3)
            gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
            gmsh.write(str(solids))
        make(root / "text", "blockMesh", "foamMeshToFluent", "foamToVTK -constant", blocks=CAVITY)
        make(root / "binary", "blockMesh", blocks=CAVITY, writeFormat="binary")
        make(root / "packed", "blockMesh", blocks=CAVITY, writeCompression="on")
        make(root / "channel", "blockMesh", blocks=CHANNEL, writeFormat="binary")
        make(root / "pipe", "blockMesh", blocks=pipe(0))
        make(root / "upright-pipe", "blockMesh", blocks=pipe(2), writePrecision=6)
        make(root / "solids", f"gmshToFoam {solids}", "foamMeshToFluent")
        make(root / "dual", f"gmshToFoam {solids}", "polyDualMesh 30 -overwrite", writePrecision=6)
        shutil.copy(solids, root)
        with tarfile.open(DATA / "openfoam.tar.xz", "w:xz") as archive:
            for path in sorted(root.iterdir()):
                archive.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    main()
