"""XDMF, as DOLFINx, FEniCS and meshio write it, and in the other ways that the format allows."""

import re

from mpi4py import MPI

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
from hypothesis import given

from stabcol.core.errors import InputError
from stabcol.mesh.files import read_mesh
from stabcol.mesh.formats.xdmf import read_xdmf
from tests.mesh.formats.samples import (
    DATA,
    SEEDS,
    assert_alike,
    assert_channel,
    assert_refused_by_line,
    broken,
    channel,
    leading,
    outline,
    read,
    rows,
)
from tests.mesh.shapes import CURVED, OCC, meshed
from tests.mesh.test_formats import saved

SHARED = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'


def item(array):
    return f'<DataItem Dimensions="{" ".join(map(str, array.shape))}">\n{rows(array)}</DataItem>'


def geometry(points, store=item):
    return f'<Geometry GeometryType="XY">{store(points)}</Geometry>'


def grid(name, kind, nodes, points, labels=None, store=item, extra=""):
    text = f'<Grid Name="{name}"><Topology TopologyType="{kind}" {extra}>{store(nodes)}</Topology>'
    if labels is not None:
        text += f'<Attribute Name="{name}" Center="Cell">{store(labels)}</Attribute>'
    return f"{text}{points}</Grid>\n"


def written(path, *grids):
    path.write_text(f"<Xdmf><Domain>\n{''.join(grids)}</Domain></Xdmf>")
    return path


def plain(seed=None):
    points, cells, edges, labels = channel(seed)
    return grid("mesh", "Triangle", cells, geometry(points)), grid(
        "f", "Polyline", edges, SHARED, labels
    )


@given(SEEDS)
def test_variations_do_not_matter(tmp_path_factory, seed):
    folder, random = tmp_path_factory.mktemp("xdmf"), np.random.default_rng(seed)
    points, cells, edges, labels = channel(seed)

    def store(array):
        array, name = array.ravel() if random.integers(2) else array, f"a:{random.integers(10**9)}"
        head = f'<DataItem Dimensions="{" ".join(map(str, array.shape))}" Format='
        match random.integers(3):
            case 0:
                with h5py.File(folder / "a:b.h5", "a") as file:
                    file[name] = array
                return f'{head}"HDF"> C:/elsewhere/a:b.h5:/{name} </DataItem>'
            case 1:
                (folder / name).write_bytes(b"abc" + array.astype(">f4").tobytes())
                return f'{head}"Binary" Endian="Big" Seek="3">{name}</DataItem>'
        return item(array)

    own = geometry(points, store)
    include = '<xi:include xpointer="xpointer(//Grid[@Name=&quot;mesh&quot;]/*[self::Geometry])"/>'
    whole = grid("mesh", "Triangle", cells + 1, own, store=store, extra='BaseOffset="1"')
    facets = grid("f", "Polyline", edges, random.choice([SHARED, include]), labels, store)
    match seed % 5:
        case 0:
            mixed = np.r_[
                np.c_[[[2, 2]] * 20, edges].ravel(), 1, 1, 0, np.c_[[4] * 48, cells].ravel()
            ]
            grids = [grid("mesh", "Mixed", mixed, own, np.r_[labels, [0] * 49], store)]
        case 1:
            used, nodes = np.unique(edges, return_inverse=True)
            written(folder / "f.xdmf", grid("f", "Polyline", nodes, geometry(points[used]), labels))
            grids = [whole]
        case 2:
            halves = [np.unique(half, return_inverse=True) for half in np.split(cells, 2)]
            pieces = "".join(grid("", "Triangle", n, geometry(points[used])) for used, n in halves)
            grids = [f'<Grid GridType="Collection">{pieces}</Grid>']
            grids.append(grid("f", "Polyline", edges, own, labels))
        case 3:
            series = '<Grid GridType="Collection" CollectionType="Temporal">'
            grids = [whole, facets, f"{series}{2 * grid('u', 'Triangle', cells, own)}</Grid>"]
        case _:
            grids = [
                whole,
                facets,
                facets,
                grid("c", "Triangle", cells[:9, ::-1], SHARED, labels[:9] * 0),
            ]
    assert_channel(read(read_xdmf, written(folder / "a.xdmf", *grids)))


@given(SEEDS)
def test_damage_is_named_at_or_before_its_line(tmp_path_factory, seed):
    path = written(tmp_path_factory.mktemp("xdmf") / "a.xdmf", *plain(seed))
    text, line = broken(path.read_text(), seed)
    path.write_text(text)
    assert assert_refused_by_line(read_xdmf, path) <= line


@pytest.mark.parametrize("name", ["empty-tags", "flat-topology", "fenics/mesh"])
def test_files_that_were_refused(name):
    assert_channel(read(read_xdmf, DATA / f"{name}.xdmf"))


def test_cell_labels_from_a_file_beside_it():
    mesh = read(read_xdmf, DATA / "fenics/mesh.xdmf", fluid=("5",))
    assert mesh.cell_volumes.sum() == pytest.approx(2)


def test_two_sets_of_tags_are_never_merged_by_number():
    mesh = read(read_xdmf, path := DATA / "two-tag-sets.xdmf")
    assert set(outline(mesh)) == {"", "boundaries_1", "2", "3", "flux_section_1"}
    assert "mesh.labels" in mesh.notes[0]
    with pytest.raises(InputError, match="boundaries_1"):
        leading(path)
    assert leading(path, labels="boundaries") == pytest.approx(-0.646751, abs=1e-6)
    with pytest.raises(InputError, match="Did you mean 'boundaries'"):
        read(read_xdmf, path, labels="boundary")


def test_dolfinx_with_a_colon_and_a_file_that_is_open(tmp_path):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, -1], [3, 1]], [6, 4])
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    x = dolfinx.mesh.compute_midpoints(mesh, 1, facets)[:, 0]
    tags = dolfinx.mesh.meshtags(mesh, 1, facets, (1 + (x < 0.1) + 2 * (x > 2.9)).astype("i4"))
    tags.name = "gmsh:physical"
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path := tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    for mode, locking in (("r", None), ("r", False)):
        with h5py.File(tmp_path / "m.h5", mode, locking=locking):
            assert_channel(read(read_xdmf, path))
    with h5py.File(tmp_path / "m.h5", "a"):
        assert_channel(read_mesh(path))
    (tmp_path / "m.h5").write_bytes((tmp_path / "m.h5").read_bytes()[:3000])
    with pytest.raises(InputError, match=r"m\.h5 is damaged"):
        read(read_xdmf, path)


@pytest.mark.parametrize("incomplete", [0, 1])
def test_second_order_prisms_from_meshio(tmp_path, incomplete):
    text = f"{OCC}Disk(1) = {{0, 0, 0, 1}}; {CURVED} Mesh.SecondOrderIncomplete = {incomplete};"
    text += "Extrude {0, 0, 1} {Surface{1}; Layers{2}; Recombine;} Mesh.MeshSizeMin = 0.6;"
    source = meshio.gmsh.read(saved(tmp_path / "a.msh", text.replace("te = 1", "te = 0")))
    if incomplete:  # meshio cannot hold these, so they are written here, in XDMF's order.
        nodes = source.cells[-1].data[:, [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11]]
        written(tmp_path / "a.xdmf", grid("a", "Wedge_15", nodes, geometry(source.points)))
    else:
        meshio.write(tmp_path / "a.xdmf", meshio.Mesh(source.points, source.cells[-1:]))
    mesh = read(read_xdmf, tmp_path / "a.xdmf")
    assert mesh.cell_volumes.sum() == pytest.approx(meshed(text).cell_volumes.sum(), rel=1e-9)
    assert any("Gmsh's order" in note for note in mesh.notes) != incomplete


def test_an_order_of_nodes(tmp_path):
    square = geometry(np.array([[0, 0], [1, 0], [0, 1], [1, 1]]))
    cell = grid("a", "Quadrilateral", np.arange(4)[None], square, extra='Order="0 1 3 2"')
    assert read(read_xdmf, written(tmp_path / "a.xdmf", cell)).cell_volumes == pytest.approx(1)


def test_several_meshes_are_zones(tmp_path):
    points, cells, *_ = channel()
    path = written(
        tmp_path / "a.xdmf", *plain(), grid("plate", "Triangle", cells, geometry(points + 9))
    )
    with pytest.raises(InputError, match=r"mesh\.fluid"):
        read(read_xdmf, path)
    assert_channel(read(read_xdmf, path, fluid=("mesh",)))


def test_sets_and_a_moving_mesh_are_not_passed_over(tmp_path):
    points, cells, *_ = channel()
    steps = "".join(grid("u", "Triangle", cells, geometry(scale * points)) for scale in (1, 2))
    series = f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>'
    mesh = read(read_xdmf, written(tmp_path / "a.xdmf", series))
    assert (mesh.extent, "changes in time" in mesh.warnings[0]) == (3, True)
    with_set = grid("a", "Triangle", cells, geometry(points) + '<Set SetType="Edge"/>')
    assert "sets of the grid" in read(read_xdmf, written(tmp_path / "a.xdmf", with_set)).warnings[0]


def test_the_labels_of_a_coarser_mesh_are_not_taken(tmp_path):
    points, *_ = channel()
    path = written(tmp_path / "a.xdmf", plain()[0])
    bare = read(read_xdmf, path)
    coarse = grid("f", "Polyline", np.array([[0, 2], [2, 4]]), geometry(points), np.array([1, 1]))
    other = written(tmp_path / "coarse.xdmf", coarse)
    assert_alike(mesh := read(read_xdmf, path), bare)
    assert mesh.notes == mesh.warnings == ()
    with pytest.raises(InputError, match="holds no labelled facets of it"):
        read(read_xdmf, path, facets=other)


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ('"Triangle"', f'"Triangle" NumberOfElements="{10**12}"', "cells, and the limit"),
        ('"48 3"', f'"{10**12} 3"', "line 2 declares 3,000,000,000,000 numbers"),
        ('"Triangle"', '"Triangle" NumberOfElements="47"', "declares 47 elements, but holds 48"),
        ('"Triangle"', '"2DCoRectMesh"', "as an unstructured grid"),
        ('"Triangle"', '"Mixed"', "element 0 has the unknown type 0"),
        ('"Triangle"', '"Tetrahedron"', "48 element(s) of type tetrahedron with 3 nodes"),
        ('"48 3"', '"48 3" ItemType="HyperSlab"', "HyperSlab"),
        (SHARED, '<xi:include href="file://nowhere/a.xdmf"/>', "names a URL"),
        (SHARED, '<Geometry Reference="/Xdmf/None"/>', "refers to nothing"),
        (
            "</Domain>",
            2 * '<xi:include xpointer="xpointer(/Xdmf/Domain/*)"/>' + "</Domain>",
            "never end",
        ),
    ],
    ids=lambda value: value[-12:],
)
def test_faults_are_named(tmp_path, old, new, phrase):
    path = written(tmp_path / "a.xdmf", *plain())
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(phrase)):
        read(read_xdmf, path)
