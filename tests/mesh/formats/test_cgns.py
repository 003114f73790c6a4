"""CGNS files as Gmsh writes them, and trees in the forms that other programs choose."""

import h5py
import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st

from stabcol.core.errors import InputError
from tests.mesh.cases import DATA, by_gmsh, cavity, foam, opened, patches
from tests.mesh.formats.samples import assert_alike
from tests.mesh.shapes import CURVED, OCC, assert_sound, meshed


def node(name, label, value=None, *children):
    value = np.frombuffer(value.encode(), "i1") if isinstance(value, str) else value
    return name, f"{label}_t", None if value is None else np.asarray(value), children


def zone(name, sizes, points, *children):
    axes = [node(f"Coordinate{x}", "DataArray", points[..., n]) for n, x in enumerate("XY")]
    return node(
        name, "Zone", sizes, node("GridCoordinates", "GridCoordinates", None, *axes), *children
    )


def condition(name, kind, selection, values, location="Vertex"):
    chosen = node(selection, "IndexArray", values), node("GridLocation", "GridLocation", location)
    return node(name, "BC", kind, *chosen)


def section(name, kind, first, count, data, *more):
    parts = node("ElementRange", "IndexRange", [first, first + count - 1]), *more
    return node(name, "Elements", [kind, 0], node("ElementConnectivity", "DataArray", data), *parts)


def saved(path, *zones):
    def write(parent, name, label, value, children):
        group = parent.create_group(name, track_order=True)
        group.attrs.update(name=np.bytes_(name), label=np.bytes_(label))
        if value is not None:
            group[" data"] = value
        for child in children:
            write(group, *child)

    with h5py.File(path, "w") as file:
        write(file, *node("Base", "CGNSBase", [2, 2], *zones))
    return path


def adf(*zones):
    """The same tree in ADF's version A, as bytes."""
    content = bytearray(b"@(#)ADF Database Version A02011>".ljust(100) + b"L").ljust(266)

    def address(at):
        return b"%08X%04X" % divmod(at, 4096)

    def record(tag, data, end):
        content.extend(tag + address((at := len(content)) + 16 + len(data)) + data + end)
        return address(at)

    def write(name, label, value, children):
        table = b"".join(child[0].encode().ljust(32) + write(*child) for child in children)
        value = np.empty(0, "i1") if value is None else value
        kind = {"i1": b"C1", "i8": b"I8", "f8": b"R8"}[value.dtype.str[1:]]
        fields = [name.encode().ljust(32), label.encode().ljust(32), b"%08X" % len(children) * 2]
        fields += [
            record(b"SNTb", table, b"snTE"),
            kind.ljust(32),
            b"01%08X" % value.size,
            b"0" * 88,
        ]
        fields += [b"0001", record(b"DaTa", value.tobytes(), b"dEnD")]
        content.extend(b"NoDe" + b"".join(fields) + b"TaiL")
        return address(len(content) - 246)

    content[134:146] = write(*node("root", "Root", None, node("Base", "CGNSBase", [2, 2], *zones)))
    return bytes(content)


def structured():
    """The cavity as two zones, with ranges of vertices and of faces."""
    points = cavity()[0].reshape(4, 5, 2)

    def half(name, own, side):
        conditions = [
            condition("lid", "BCWallViscous", "PointRange", [[1, 4], [3, 4]]),
            condition("floor", "BCGeneral", "PointRange", [[1, 1], [2, 1]], "JFaceCenter"),
            condition("side", "BCGeneral", "PointRange", [[side, 4], [side, 1]]),
        ]
        family = node("FamilyName", "FamilyName", "walls")
        conditions[1:] = [(*c[:3], (*c[3], family)) for c in conditions[1:]]
        return zone(
            name, [[3, 4], [2, 3], [0, 0]], own, node("ZoneBC", "ZoneBC", None, *conditions)
        )

    return half("west", points[:, :3], 1), half("east", points[:, 2:], 3)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return opened(by_gmsh(tmp_path_factory.mktemp("cavity") / "a.msh"))


def test_structured_zones_are_joined_in_both_containers(tmp_path, expected):
    (other := tmp_path / "b.cgns").write_bytes(adf(*structured()))
    for path in (saved(tmp_path / "a.cgns", *structured()), other):
        assert_alike(mesh := opened(path), expected)
        assert patches(mesh) == {"lid": ("wall", 4), "walls": (None, 10)}
        assert len(opened(path, fluid=("east",)).cells) == 6


def test_an_o_grid_is_closed_along_its_cut(tmp_path):
    ring = np.outer([1, 1.5, 2], np.exp(2j * np.pi * np.arange(13) / 12))
    own = zone("ring", [[13, 3], [12, 2], [0, 0]], np.stack([ring.real, ring.imag], axis=2))
    assert patches(opened(saved(tmp_path / "a.cgns", own))) == {"unnamed": (None, 24)}


@pytest.mark.parametrize("form", ["sections", "mixed", "polygons", "vertices"])
def test_the_ways_to_list_cells_and_boundaries(tmp_path, expected, form):
    points, cells, edges = cavity(1)
    lid, walls = (edges[n][:, :2] + 1 for n in (7, 8))
    parts = [section("lid", 3, 13, 4, lid), section("walls", 3, 17, 10, walls)]
    if form == "mixed":
        data = np.r_[np.c_[[7] * 12, cells + 1].ravel(), np.c_[[3] * 14, np.r_[lid, walls]].ravel()]
        conditions = [
            condition("lid", "BCWall", "ElementRange", [13, 16]),
            condition("walls", "BCWall", "PointList", np.arange(17, 27), "EdgeCenter"),
        ]
        parts = [section("all", 20, 1, 26, data), node("ZoneBC", "ZoneBC", None, *conditions)]
    elif form == "polygons":
        offsets = node("ElementStartOffset", "DataArray", np.arange(13) * 4)
        parts.append(section("cells", 22, 1, 12, cells + 1, offsets))
    else:
        parts.append(section("cells", 7, 1, 12, cells + 1))
    if form == "vertices":
        named = {"lid": lid, "walls": walls}.items()
        conditions = [condition(name, "BCWall", "PointList", np.unique(own)) for name, own in named]
        parts[:2] = [node("ZoneBC", "ZoneBC", None, *conditions)]
    assert_alike(
        opened(saved(tmp_path / "a.cgns", zone("z", [20, 12, 0], points, *parts))), expected
    )


def test_cells_that_are_given_by_their_faces(tmp_path):
    grid = pyvista.ImageData(dimensions=(3, 2, 2)).cast_to_unstructured_grid()
    faces = [[0, 3, 9, 6], [1, 4, 10, 7], [2, 5, 11, 8]]
    sides = np.array([[0, 1, 7, 6], [3, 4, 10, 9], [0, 1, 4, 3], [6, 7, 10, 9]])
    data = np.c_[[4] * 11, np.r_[faces, sides, sides + 1] + 1]
    cells = [6, 1, 2, 4, 5, 6, 7, 6, -2, 3, 8, 9, 10, 11]
    inlet = node(
        "ZoneBC", "ZoneBC", None, condition("in", "BCInflow", "PointList", [1], "FaceCenter")
    )
    axes = [node(f"Coordinate{x}", "DataArray", grid.points[:, n]) for n, x in enumerate("XYZ")]
    parts = section("faces", 22, 1, 11, data), section("cells", 23, 12, 2, cells), inlet
    own = node(
        "z", "Zone", [12, 2, 0], node("GridCoordinates", "GridCoordinates", None, *axes), *parts
    )
    mesh = opened(saved(tmp_path / "a.cgns", own))
    assert patches(mesh) == {"in": ("inlet", 1), "unnamed": (None, 9)}
    assert mesh.cell_volumes == pytest.approx([1, 1])


@pytest.mark.parametrize("recombine", ["", "Recombine Surface{1};"])
def test_curved_solids_keep_their_nodes(tmp_path, recombine):
    text = OCC + f"Disk(1) = {{2, 0, 0, 1}}; Mesh.MeshSizeMin = 1; {recombine} {CURVED}"
    text += "Extrude {{0, 1, 0}, {0, 0, 0}, 1} {Surface{1}; Layers{2}; Recombine;}"
    mesh = opened(by_gmsh(tmp_path / "a.cgns", text))
    np.testing.assert_allclose(np.sort(mesh.cell_volumes), np.sort(meshed(text).cell_volumes))


def test_all_four_solids(tmp_path):
    mesh = opened(by_gmsh(tmp_path / "a.cgns", (DATA / "solids.geo").read_text()))
    assert_sound(mesh)
    assert mesh.cell_volumes.sum() == pytest.approx(opened(foam("solids")).cell_volumes.sum())
    assert set(patches(mesh)) == {"floor", "rest"}


@given(st.floats(0.01, 0.98), st.booleans())
def test_a_file_cut_short_is_refused(tmp_path_factory, share, is_adf):
    path = saved(tmp_path_factory.mktemp("cut") / "a.cgns", *structured())
    content = adf(*structured()) if is_adf else path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"damaged|no zones"):
        opened(path)


def test_a_huge_header_allocates_nothing(tmp_path):
    for sizes in ([20, 10**12, 0], [[10**6] * 2, [10**6] * 2, [0, 0]]):
        with pytest.raises(InputError, match="1,000,000,000,000 cells"):
            opened(saved(tmp_path / "a.cgns", zone("z", sizes, cavity()[0])))


def test_a_mixed_section_that_lacks_cells_is_refused(tmp_path):
    points, cells, _ = cavity()
    short = section("all", 20, 1, 12, np.c_[[7] * 11, cells[:11] + 1].ravel())
    with pytest.raises(InputError, match="'all' declares 12 elements, and has fewer"):
        opened(saved(tmp_path / "a.cgns", zone("z", [20, 12, 0], points, short)))
