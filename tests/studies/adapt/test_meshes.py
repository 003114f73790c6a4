"""New meshes keep the domain: its shape, labels, inner walls, mirrors and periodic ends."""

from dataclasses import replace

import numpy as np
import pytest

from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.job.findings import Findings
from stabcol.job.problem import build_problem, posed_on
from stabcol.mesh.sizing import Sizing, cell_sizes
from stabcol.store.msh import write_msh
from stabcol.studies.adapt.meshes import Mesher
from stabcol.studies.adapt.state import Goal
from tests.mesh.shapes import CURVED, DISC, OCC, assert_sound, meshed, size
from tests.support import ROOT, box, rectangle, walls

FLOWS = ROOT / "tests" / "data" / "flows"
POSTS = {"file": FLOWS / "periodic-one-group" / "cell.geo"}
IN_POSTS = {"periodic": {"periodic": "periodic"}, "wall": "no-slip"}
CHANNEL = {"inlet": {"velocity": ["1 - y^2", 0]}, "outlet": "outflow", "walls": "no-slip"}


def mesher_of(mesh, boundaries, **others):
    document = {"viscosity": 1, "mesh": {**mesh, "adapt": 1e-3}, "boundaries": boundaries}
    config = load_config(document | others)
    return Mesher(config, build_problem(config), Goal(config.mesh.adapt), 4)


def remade(mesher, sizes):
    """The problem on a mesh whose sizes are this function of the coordinates."""
    given = mesher.given
    mesh = mesher.mesh(mesher.cells(given.mesh, sizes(*given.mesh.vertices.T)))
    assert_sound(mesh)
    assert {part.name for part in mesh.boundaries} == {part.name for part in given.mesh.boundaries}
    return posed_on(mesh, mesher.config, given.chosen, Findings(), Findings())


def written(tmp_path, mesher, mesh):
    write_msh(path := tmp_path / "new.msh", mesh)
    settings = load_config({"viscosity": 1, "mesh": {"file": path}}).mesh
    return build_problem(mesher.config.model_copy(update={"mesh": settings}))


def radii(mesh, name):
    facets = next(part.facets for part in mesh.boundaries if part.name == name)
    return np.linalg.norm(mesh.points[mesh.facet_nodes(facets)], axis=2)


@pytest.fixture(scope="module")
def posts():
    return mesher_of(POSTS, IN_POSTS)


def test_a_geo_file_gives_its_true_walls_and_both_periods(posts, tmp_path):
    assert not posts.given.mesh.curved
    found = remade(posts, lambda x, y: 0.03 + 0.05 * (x + 1) + 0.02 * (y + 1))
    np.testing.assert_allclose(radii(found.mesh, "wall"), 0.4, atol=1e-9)
    assert found.mesh.cell_volumes.sum() == pytest.approx(4 - np.pi * 0.16, abs=1e-5)
    assert len(found.conditions.symmetries.periods) == 2
    x, y = found.mesh.points[found.mesh.cell_vertices].mean(axis=1).T
    ratios = cell_sizes(found.mesh) / (0.03 + 0.05 * (x + 1) + 0.02 * (y + 1))
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    again = written(tmp_path, posts, found.mesh)
    assert again.digest == found.digest


@pytest.mark.parametrize(("curved", "error"), [(True, 2e-5), (False, 2e-3)])
def test_a_bare_mesh_keeps_its_curved_walls(posts, tmp_path, curved, error):
    mesh = remade(posts, lambda x, _: 0.15 + 0 * x).mesh
    if not curved:
        mesh = replace(mesh, points=mesh.from_vertices(mesh.vertices))
    write_msh(path := tmp_path / "bare.msh", mesh)
    found = remade(mesher_of({"file": path}, IN_POSTS), lambda x, y: 0.15 * np.hypot(x, y) ** 2)
    assert len(radii(found.mesh, "wall")) > 4 * len(radii(mesh, "wall"))
    np.testing.assert_allclose(radii(found.mesh, "wall"), 0.4, atol=3 * error)


@pytest.mark.parametrize("plate", ["no-slip", "interior"])
def test_an_inner_group_survives_coarsening(tmp_path, plate):
    mesher = mesher_of({"file": FLOWS / "interior-wall" / "m.geo"}, CHANNEL | {"plate": plate})
    cells = mesher.cells(given := mesher.given.mesh, np.full(len(given.vertices), 0.35))
    again = written(tmp_path, mesher, mesher.domain.labelled(cells))
    for mesh in (mesher.mesh(cells), again.mesh):
        assert_sound(mesh)
        assert len(mesh.cells) < len(given.cells) / 4
        (part,) = [
            p for p in (mesh.inner if plate == "interior" else mesh.boundaries) if p.name == "plate"
        ]
        assert mesh.facet_sizes(part.facets).sum() == pytest.approx(2 * 0.8)
    assert again.warnings == ()


def test_quadrilaterals_round_an_axis_become_triangles_in_the_configs_units():
    boundaries = {"left": "axis", "right": "no-slip", "top": "mirror", "bottom": "no-slip"}
    mesh = rectangle(nx=3, ny=4, height=2) | {"scale": 1e-4, "axes": ["y", "x"], "refine": 1}
    mesher = mesher_of(mesh, boundaries, coordinates="axisymmetric")
    found = remade(mesher, lambda x, _: 1e-5 + x / 10)
    assert mesher.domain.is_true.all()
    assert (found.mesh.cell_type, found.mesh.axisymmetric) == ("triangle", True)
    assert [size(found.mesh, name) for name in ("left", "top")] == pytest.approx([2e-4, 1e-4])
    assert len(found.conditions.symmetries.mirrors) == 1


def test_a_shallow_corner_stays(tmp_path):
    (path := tmp_path / "wedge.geo").write_text("""
        Point(1) = {0, 0, 0}; Point(2) = {1.03, 0.01, 0}; Point(3) = {3, 0, 0};
        Point(4) = {1, 1, 0}; Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4};
        Line(4) = {4, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Mesh.MeshSizeMax = 0.2;
    """)
    mesher = mesher_of({"file": path}, {"unnamed": "no-slip"})
    assert remade(mesher, lambda x, _: 0.45 + 0 * x).mesh.cell_volumes.sum() == pytest.approx(1.485)


def test_tetrahedra_reach_a_true_sphere_between_periodic_ends(tmp_path):
    (path := tmp_path / "ball.geo").write_text(f"""{OCC}
        Box(1) = {{-1, -1, -1, 2, 2, 2}}; Sphere(2) = {{0, 0, 0, 0.5}};
        BooleanDifference(3) = {{Volume{{1}}; Delete;}}{{Volume{{2}}; Delete;}};
        a() = Surface In BoundingBox{{-2, -2, -2, -0.9, 2, 2}};
        b() = Surface In BoundingBox{{0.9, -2, -2, 2, 2, 2}};
        Periodic Surface{{b(0)}} = {{a(0)}} Translate{{2, 0, 0}};
        Physical Surface("a") = {{a()}}; Physical Surface("b") = {{b()}};
        Physical Volume(1) = {{3}};
        Physical Surface("ball") = Surface In BoundingBox{{-0.6, -0.6, -0.6, 0.6, 0.6, 0.6}};
        Mesh.MeshSizeMax = 0.7; Mesh.MeshSizeFromCurvature = 10;
    """)
    mesher = mesher_of(
        {"file": path}, {"a": {"periodic": "b"}, "ball": "no-slip", "unnamed": "slip"}
    )
    found = remade(mesher, lambda x, y, _: 0.1 + 0.12 * (x + 1) + 0.1 * (y + 1))
    assert len(found.mesh.cells) > 2 * len(mesher.given.mesh.cells)
    np.testing.assert_allclose(radii(found.mesh, "ball"), 0.5, atol=1e-4)
    assert found.mesh.cell_volumes.sum() == pytest.approx(8 - np.pi / 6, abs=3e-3)
    assert written(tmp_path, mesher, found.mesh).digest == found.digest


def test_an_inner_wall_survives_in_3d(tmp_path):
    (path := tmp_path / "plate.geo").write_text(f"""{OCC}
        Box(1) = {{-1, -1, -1, 2, 2, 2}}; Disk(10) = {{0, 0, 0, 0.5}};
        BooleanFragments{{Volume{{1}}; Delete;}}{{Surface{{10}}; Delete;}}
        Physical Surface("plate") = {{10}}; Physical Volume(1) = {{1}};
        Mesh.MeshSizeMax = 0.7; Mesh.MeshSizeFromCurvature = 8;
    """)
    mesher = mesher_of({"file": path}, {"plate": "no-slip", "unnamed": "no-slip"})
    found = remade(mesher, lambda x, y, z: 0.02 + 0.3 * np.sqrt(x**2 + y**2 + z**2))
    assert size(mesher.given.mesh, "plate") < 0.94 * np.pi / 2
    assert size(found.mesh, "plate") == pytest.approx(np.pi / 2, rel=0.03)
    assert radii(found.mesh, "plate").max() == pytest.approx(0.5, abs=1e-4)


def test_hexahedra_become_tetrahedra_unless_they_are_periodic():
    boundaries = walls(front="no-slip", back="mirror")
    found = remade(mesher_of(box(nx=2, ny=2, nz=2), boundaries), lambda x, *_: 0.15 + x)
    assert found.mesh.cell_type == "tetrahedron"
    assert [size(found.mesh, name) for name in boundaries] == pytest.approx([1] * 6)
    del boundaries["right"]
    with pytest.raises(InputError, match="Give a mesh of tetrahedra"):
        _ = mesher_of(box(nx=2, ny=2, nz=2), boundaries | {"left": {"periodic": "right"}}).domain


def test_sizes_follow_the_fourth_order_of_the_error():
    mesh = meshed(DISC + CURVED)
    errors, free = (
        np.full((1, len(mesh.cells)), 16 / len(mesh.cells)),
        np.full(len(mesh.vertices), 9.0),
    )
    sizing = Sizing(mesh, errors, free, np.zeros(0, dtype=int))
    assert sizing.cells(sizing.choose(1, 0, 1e9)) == pytest.approx(4 * len(mesh.cells), rel=0.05)
    assert sizing.cells(sizing.choose(1, 0, 100)) == pytest.approx(100, rel=0.01)
    assert sizing.cells(sizing.choose(1, 900, 1e9)) == pytest.approx(900, rel=0.01)
