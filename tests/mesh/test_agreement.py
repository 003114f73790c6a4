"""One flow gives the same eigenvalues from every format, numbering, unit and plane."""

import gzip
import shutil

import meshio
import numpy as np
import pytest

from tests.mesh import cases
from tests.mesh.cases import CAVITY, LID, NAMED, NUMBERED, by_gmsh, cavity_grid, eigenvalues, foam

SLAB = NAMED | {"frontAndBack": "empty"}


@pytest.fixture(scope="module")
def agrees(tmp_path_factory):
    (path := tmp_path_factory.mktemp("geo") / "a.geo").write_text(CAVITY)
    expected = eigenvalues(path)

    def check(*arguments, **keys):
        np.testing.assert_allclose(eigenvalues(*arguments, **keys), expected, rtol=1e-8)

    return check


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(("a.msh", {"MshFileVersion": v, "Binary": b}) for v in (2.2, 4.1) for b in (0, 1)),
        *((name, {}) for name in ("a.unv", "a.med", "a.cgns", "a.su2", "a.vtk")),
        ("a.cgns", {"ElementOrder": 2}),
        ("a.vtk", {"Binary": 1}),
        ("a.mesh", {"SaveElementTagType": 2}),
    ],
    ids=str,
)
def test_as_gmsh_writes_it(tmp_path, agrees, name, options):
    text = CAVITY + "".join(f"Mesh.{key} = {value};" for key, value in options.items())
    agrees(by_gmsh(tmp_path / name, text), NUMBERED if name in ("a.vtk", "a.mesh") else NAMED)


@pytest.mark.parametrize(
    "name", ["text", "binary/constant/polyMesh", "packed", "text/fluentInterface/text.msh"]
)
def test_as_openfoam_writes_it(agrees, name):
    agrees(foam(name), SLAB)


def test_openfoam_with_other_line_ends(tmp_path, agrees):
    for file in shutil.copytree(foam("text/constant/polyMesh"), tmp_path / "polyMesh").iterdir():
        file.write_text(file.read_text(), newline="\r\n")
    agrees(tmp_path, SLAB)


@pytest.mark.parametrize(("binary", "mixed"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_fluent(tmp_path, agrees, binary, mixed):
    content = cases.fluent(2 * binary + mixed, binary=binary, mixed=mixed)
    content = content if binary else content.replace(b"\n", b"\r\n" if mixed else b"\r")
    (path := tmp_path / "a.cas.gz").write_bytes(gzip.compress(content))
    agrees(path)


def test_exodus(tmp_path, agrees):
    agrees(cases.exodus(tmp_path / "a.exo", 1))


@pytest.mark.parametrize(("name", "binary"), [("a.vtu", 0), ("a.vtu", 1), ("a.vtk", 1)])
def test_as_vtk_writes_it(tmp_path, agrees, name, binary):
    cavity_grid(binary).save(tmp_path / name, binary=binary)
    agrees(tmp_path / name, NUMBERED)


def test_in_pieces(tmp_path, agrees):
    grid, pieces = cavity_grid(3), ""
    for n in range(3):
        grid.extract_cells(range(n, grid.n_cells, 3)).save(tmp_path / f"{n}.vtu")
        pieces += f'<Piece Source="{n}.vtu"/>'
    (path := tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints><PDataArray type="Float64" '
        'NumberOfComponents="3"/></PPoints><PCellData><PDataArray type="Int64" Name="tags"/>'
        f"</PCellData>{pieces}</PUnstructuredGrid></VTKFile>"
    )
    agrees(path, NUMBERED)


@pytest.mark.parametrize("name", ["a.xdmf", "a.meshb"])
def test_as_meshio_writes_it(tmp_path, agrees, name):
    points, cells, edges = cases.cavity(4)
    blocks = [("line", np.r_[edges[7], edges[8]][:, :2]), ("quad", cells)]
    labels = {"medit:ref": [np.repeat([7, 8], [4, 10]), np.full(12, 9)]}
    meshio.write(tmp_path / name, meshio.Mesh(points, blocks, cell_data=labels))
    agrees(tmp_path / name, NUMBERED)


@pytest.mark.parametrize(
    ("matrix", "keys"),
    [
        ([[1000, 0, 0], [0, 1000, 0]], {"scale": 0.001}),
        ([[1, 0, 0], [0, 0, 1]], {"axes": ["x", "z"]}),
        ([[0, 1, 0], [1, 0, 0]], {"axes": ["y", "x"]}),
        ([[0, 0, -25.4], [0, 25.4, 0]], {"axes": ["-z", "y"], "scale": "1/25.4"}),
    ],
)
def test_in_other_units_and_planes(tmp_path, agrees, matrix, keys):
    cavity_grid(5, matrix).save(path := tmp_path / "a.vtu")
    agrees(path, NUMBERED, **keys)


def test_a_script_in_millimetres_in_another_plane(tmp_path, agrees):
    text = CAVITY + "Rotate {{1, 0, 0}, {0, 0, 0}, Pi/2} {Surface{1};} Mesh.ScalingFactor = 1000;"
    (path := tmp_path / "a.geo").write_text(text)
    agrees(path, {"lid": LID, "walls": "no-slip"}, scale=1e-3, axes=["x", "z"])
