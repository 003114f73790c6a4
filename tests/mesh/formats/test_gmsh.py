"""Gmsh's .msh, UNV and MED, all written by Gmsh; and one flow from every format of this folder."""

import re

import h5py
import meshio
import pytest
from hypothesis import given, settings

from stabcol.core.errors import InputError
from stabcol.mesh.files import read_mesh
from stabcol.mesh.formats.gmsh import read_med, read_msh, read_unv
from stabcol.mesh.gmsh_model import gmsh_session
from tests.mesh.formats.samples import (
    DATA,
    SEEDS,
    assert_channel,
    assert_refused_by_line,
    broken,
    channel,
    leading,
    outline,
    read,
)
from tests.mesh.formats.test_medit import freefem, medit, meshb
from tests.mesh.formats.test_su2 import su2

READERS = {".msh": read_msh, ".unv": read_unv, ".med": read_med}
HALVES = """
Point(1) = {0, -1, 0}; Point(2) = {2, -1, 0}; Point(3) = {3, -1, 0};
Point(4) = {3, 1, 0}; Point(5) = {2, 1, 0}; Point(6) = {0, 1, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Transfinite Curve{1, 3, 5, 6, 7} = 5; Transfinite Curve{2, 4} = 3;
Transfinite Surface{1} = {1, 2, 5, 6} Right; Transfinite Surface{2} = {2, 3, 4, 5} Right;
"""
SIDES = "Physical Curve(1) = {1, 2, 4, 5}; Physical Curve(2) = {6}; Physical Curve(3) = {3};"
CHANNEL = HALVES + SIDES + "Physical Surface(9) = {1, 2};"


def saved(path, text=CHANNEL, parts=0, **options):
    (script := path.with_suffix(".geo")).write_text(text + "\n")
    with gmsh_session() as gmsh:
        gmsh.merge(str(script))
        gmsh.model.mesh.generate(2)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(path))
    return path


def here(path, **options):
    return read(READERS[path.suffix], path, **options)


def test_one_flow_from_every_format(tmp_path):
    texts = {"a.su2": su2(1), "a.mesh": medit(2), "b.msh": freefem(3)}
    for name, content in {**{n: t.encode() for n, t in texts.items()}, "a.meshb": meshb(5)}.items():
        (tmp_path / name).write_bytes(content)
    paths = [*tmp_path.iterdir(), *(saved(tmp_path / f"g{suffix}") for suffix in READERS)]
    paths += [DATA / name for name in ("one-entity.msh", "dolfin.xml.gz", "fenics/mesh.xdmf")]
    values = {path.name: leading(path) for path in paths}
    assert values["a.su2"] == pytest.approx(-0.646751, abs=1e-6)
    assert values == pytest.approx(dict.fromkeys(values, values["a.su2"]), rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        *({"MshFileVersion": version} for version in (1, 3, 4)),
        *({"MshFileVersion": v, "Binary": b} for v in (2.2, 4.1) for b in (0, 1)),
        *({"MshFileVersion": v, "SaveParametric": 1} for v in (2.2, 4.1)),
        *({"MshFileVersion": v, "parts": 3, "PartitionCreateGhostCells": 1} for v in (2.2, 4.1)),
        {"MshFileVersion": 2.2, "parts": 3, "PartitionOldStyleMsh2": 0},
        {"MshFileVersion": 2.2, "parts": 3, "PartitionOldStyleMsh2": 0, "Binary": 1},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_versions_partitions_and_signed_tags_change_nothing(tmp_path, options):
    text = CHANNEL.replace("{1, 2, 4, 5}", "{1, -2, -4, 5}").replace(
        "(9) = {1, 2}", "(9) = {1, -2}"
    )
    assert_channel(mesh := here(saved(tmp_path / "a.msh", text, **options)))
    assert mesh.notes == ()


def test_partitions_keep_the_names(tmp_path):
    text, old = CHANNEL.replace("Curve(2) =", 'Curve("inlet", 2) ='), {"MshFileVersion": 2.2}
    mesh = here(saved(tmp_path / "a.msh", text, 2, PartitionOldStyleMsh2=0, **old))
    assert [(part.name, part.number) for part in mesh.boundaries] == [
        ("1", 1),
        ("inlet", 2),
        ("3", 3),
    ]


def test_one_partition_of_several_is_refused(tmp_path):
    saved(tmp_path / "a.msh", parts=2, PartitionSplitMeshFiles=1)
    with pytest.raises(InputError, match=r"only partition 2 of 2.*PartitionSplitMeshFiles = 0"):
        here(tmp_path / "a_2.msh")


@pytest.mark.parametrize("binary", [False, True])
def test_each_element_of_format_2_has_its_own_tag(tmp_path, binary):
    points, cells, edges, labels = channel(0)
    regions = (points[cells].mean(axis=1)[:, 0] > 2).astype(int)
    data = {"gmsh:physical": [labels, regions], "gmsh:geometrical": [0 * labels, 0 * regions]}
    source = meshio.Mesh(points, [("line", edges), ("triangle", cells)], cell_data=data)
    meshio.write(path := tmp_path / "a.msh", source, "gmsh22", binary=binary)
    assert_channel(here(path))
    assert here(path, fluid=("1",)).cell_volumes.sum() == pytest.approx(2)


@pytest.mark.parametrize("suffix", READERS)
def test_names_and_solid_regions(tmp_path, suffix):
    text = HALVES + 'Physical Curve("walls") = {1, 2, 4, 5}; Physical Curve("inlet") = {6};'
    text += (
        'Physical Surface("water") = {1}; Physical Surface("solid") = {2}; Mesh.ElementOrder = 2;'
    )
    path = saved(tmp_path / f"a{suffix}", text)
    assert "'solid'" in here(path).warnings[0]
    mesh = here(path, fluid=("water",))
    assert (mesh.cell_volumes.sum(), mesh.warnings) == (pytest.approx(4), ())
    assert len(outline(mesh)["walls"]) == 8
    assert len(outline(mesh)["inlet"]) == 4


@pytest.mark.parametrize("suffix", [".unv", ".med"])
def test_cells_in_no_group_stay_where_groups_are_optional(tmp_path, suffix):
    text = HALVES + SIDES + "Physical Surface(9) = {2};"
    assert_channel(here(saved(tmp_path / f"a{suffix}", text, SaveAll=1)))


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    return [saved(folder / f"{v}.msh", MshFileVersion=v).read_text() for v in (2.2, 4.1)]


@settings(max_examples=25)
@given(seed=SEEDS)
def test_damage_is_named_by_its_line(tmp_path_factory, texts, seed):
    head, _, tail = texts[seed % 2].replace(" \n", "\n").partition("$Nodes")
    (path := tmp_path_factory.mktemp("msh") / "a.msh").write_text(
        f"{head}$Nodes{broken(tail, seed)[0]}"
    )
    assert_refused_by_line(read_msh, path)


@pytest.mark.parametrize(
    ("which", "old", "new", "phrase"),
    [
        (0, r"\$Elements\n68", f"$Elements\n{10**12}", "cells, and the limit"),
        (0, r"\$Nodes\n35", f"$Nodes\n{10**12}", "declares 1,000,000,000,000 rows"),
        (1, r"(\$Elements\n\d+) 68", rf"\1 {10**12}", "cells, and the limit"),
        (1, r"\n2 1 2 32", f"\n2 1 2 {10**12}", "this block declares"),
    ],
)
def test_huge_counts_allocate_nothing(tmp_path, texts, which, old, new, phrase):
    (path := tmp_path / "a.msh").write_text(re.sub(old, new, texts[which]))
    with pytest.raises(InputError, match=phrase):
        here(path)


def test_what_gmsh_would_pass_over_in_a_unv_file(tmp_path):
    text = (path := saved(tmp_path / "a.unv")).read_text()
    units = (
        "    -1\n   164\n         5mm (milli-newton)            2\n  1.0D+03  1.0D+03  1.0D+00\n"
    )
    path.write_text(f"{units}  2.7315D+02\n    -1\n{text}", newline="\r\n")
    assert "mesh.scale: 0.001" in here(path).notes[0]
    assert here(path, scale=0.001).extent == pytest.approx(0.003)
    path.write_text(text.replace("  2477", "  2429"))
    assert "dataset 2429" in here(path).warnings[0]
    lines = text.splitlines(keepends=True)
    for spoilt, phrase in (
        (text[: len(text) // 2], r"line \d+: the dataset .* cut short"),
        ("".join(lines[:9] + lines[10:]), "line 10: this is no part of a node"),
        ("".join(lines[:150] + lines[151:]), r"line 1[45]\d: this element"),
        (text.replace("        91", "        99", 2), "(?i)unknown|reads only"),
    ):
        path.write_text(spoilt)
        with pytest.raises(InputError, match=phrase):
            here(path)


def test_unv_groups_as_salome_writes_them(tmp_path):
    """In dataset 2467, with spaces in names, and one property and material for all elements."""
    text = (path := saved(tmp_path / "a.unv")).read_text().replace("  2477", "  2467")
    text = re.sub(r"(?m)^(.{18}[29]1).{20}( {9}7 {9}[23])$", rf"\1{2:10}{1:10}\2", text)
    path.write_text(text.replace("PhysicalLine", "side "))
    sizes = {name: len(centres) for name, centres in outline(here(path)).items()}
    assert sizes == {"": 48, "side 1": 12, "side 2": 4, "side 3": 4}


def test_the_meshes_of_a_med_file_are_zones(tmp_path):
    with h5py.File(path := saved(tmp_path / "a.med"), "a") as file:
        for group in (file["ENS_MAA"], file["FAS"]):
            (name,) = group
            group.move(name, "water")
            group.copy("water", "plate")
        (step,) = file["ENS_MAA/plate"].values()
        step["NOE/COO"][:35] += 9  # All x come first.
    with pytest.raises(InputError, match=r"'plate', 'water'.*mesh\.fluid"):
        here(path)
    assert_channel(here(path, fluid=("water",)))
    with h5py.File(path, "a") as file:
        (step,) = file["ENS_MAA/plate"].values()
        step.create_dataset("MAI/POG/INN", data=[1, 6, 11]).attrs["NBR"] = 3
    with pytest.raises(InputError, match="2 polygons or polyhedra"):
        here(path)


def test_a_damaged_med_file(tmp_path):
    content = (path := saved(tmp_path / "a.med")).read_bytes()
    for spoilt in (content[: len(content) // 2], b"text"):
        path.write_bytes(spoilt)
        with pytest.raises(InputError, match=r"a\.med.*(damaged|no MED)"):
            read_mesh(path)
