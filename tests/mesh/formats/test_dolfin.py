"""DOLFIN's XML. DOLFIN 2019.1 wrote the packed files, and gave the lists of labels here."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given

from stabcol.core.errors import InputError
from stabcol.mesh.files import read_mesh
from stabcol.mesh.formats.dolfin import read_dolfin
from stabcol.mesh.listing import Options
from tests.mesh.formats.samples import (
    DATA,
    SEEDS,
    assert_channel,
    assert_refused_by_line,
    channel,
    read,
)

BY_FACET_NUMBER = {
    "dolfin": "1201001001001001003020000000000000000302000000000000000030200000000000000003111111",
    "cube": "6606600660006606000600005566666666",
}


def function(labels, dimension=1):
    """As dolfin-convert writes it."""
    rows = "".join(f'<entity index="{n}" value="{label}"/>\n' for n, label in enumerate(labels))
    head = f'<mesh_function type="uint" dim="{dimension}" size="{len(labels)}">'
    return f"<dolfin>{head}\n{rows}</mesh_function></dolfin>"


def xml(seed=None):
    """The mesh and its markers. The seed chooses how those are stored."""
    points, cells, edges, labels = channel(seed)
    random = np.random.default_rng(seed or 0)
    vertices = [f'<vertex index="{n}" y="{y}" x="{x}"/>\n' for n, (x, y) in enumerate(points)]
    triangles = [
        f'<triangle index="{n}" v0="{a}" v1="{b}" v2="{c}" />\n'
        for n, (a, b, c) in enumerate(cells)
    ]
    text = '<dolfin>\n<mesh celltype="triangle" dim="2">\n<vertices size="35">\n'
    text += "".join(random.permutation(vertices)) + '</vertices>\n<cells size="48">\n'
    text += "".join(random.permutation(triangles)) + "</cells>\n"
    marked = {tuple(sorted(edge)): label for edge, label in zip(edges, labels, strict=True)}
    facets = [pair for a, b, c in np.sort(cells) for pair in ((b, c), (a, c), (a, b))]
    values = [(n // 3, n % 3, marked[facet]) for n, facet in enumerate(facets) if facet in marked]
    match (seed or 0) % 4:
        case 0:
            text += '<domains><mesh_value_collection type="uint" dim="1" size="20">\n'
            row = '<value cell_index="{}" local_entity="{}" value="{}"/>\n'
            text += (
                "".join(row.format(*each) for each in values) + "</mesh_value_collection></domains>"
            )
        case 1:
            text += "<data>"
            for k, name in enumerate(("facet cells", "facet numbers", "indicators")):
                text += f'<array name="boundary {name}" type="uint" size="20">\n'
                text += "".join(
                    f'<element index="{n}" value="{v[k]}"/>\n' for n, v in enumerate(values)
                )
                text += "</array>"
            text += "</data>"
        case order:
            numbered = sorted(set(facets)) if order == 2 else dict.fromkeys(facets)
            return text + "</mesh></dolfin>", function([marked.get(facet, 0) for facet in numbered])
    return text + "</mesh></dolfin>", None


def saved(folder, mesh, markers):
    if markers:
        (folder / "a[1]_facet_region.xml").write_text(markers)
    (path := folder / "a[1].xml").write_text(mesh)
    return path


def sizes(mesh):
    return {
        part.name: mesh.facet_sizes(part.facets).sum() for part in (*mesh.boundaries, *mesh.inner)
    }


def test_files_that_dolfin_wrote():
    for name in ("domains.xml.gz", "dolfin.xml.gz"):
        assert_channel(mesh := read_mesh(DATA / name))
    assert "Markers are from dolfin_facet_region.xml.gz." in mesh.notes
    part = read_mesh(DATA / "dolfin.xml.gz", options=Options(fluid=("5",)))
    assert part.cell_volumes.sum() == pytest.approx(2)
    assert sizes(read_mesh(DATA / "cube.xml.gz")) == pytest.approx({"5": 1, "6": 5})
    assert sizes(read_mesh(DATA / "square.xml")) == pytest.approx({"1": 1, "2": 3})


@pytest.mark.parametrize(("name", "dimension"), [("dolfin", 1), ("cube", 2)])
def test_facets_are_numbered_as_dolfin_does(tmp_path, name, dimension):
    (path := tmp_path / "f.xml").write_text(function(BY_FACET_NUMBER[name], dimension))
    found = read_mesh(DATA / f"{name}.xml.gz", options=Options(facets=path))
    assert sizes(found) == sizes(read_mesh(DATA / f"{name}.xml.gz"))


@given(SEEDS)
def test_variations_do_not_matter(tmp_path_factory, seed):
    assert_channel(read(read_dolfin, saved(tmp_path_factory.mktemp("xml"), *xml(seed))))


@given(SEEDS)
def test_damage_is_named_by_its_line(tmp_path_factory, seed):
    random, texts = np.random.default_rng(seed), list(xml(seed))
    which = random.integers(2) if texts[1] else 0
    lines = texts[which].split("\n")
    n = random.choice([n for n, line in enumerate(lines) if line.endswith("/>")])
    spoilt = [re.sub(r'(index|v1)="\d+"', new, lines[n]) for new in ("", r'\1="999"', r'\1="1x"')]
    lines[n] = random.choice([*spoilt, "", 2 * lines[n], lines[n][:-5]])
    texts[which] = "\n".join(lines[: n if seed % 7 == 0 else None])
    assert_refused_by_line(read_dolfin, saved(tmp_path_factory.mktemp("xml"), *texts))


def test_markers_under_another_name_are_asked_about(tmp_path):
    mesh, markers = xml(2)
    (other := tmp_path / "sides.xml.gz").write_bytes(gzip.compress(markers.encode()))
    path = saved(tmp_path, mesh, None)
    assert re.match(r"sides.xml.gz may hold .* mesh.facets", read_mesh(path).warnings[0])
    assert_channel(read_mesh(path, options=Options(facets=other)))


@pytest.mark.parametrize(
    ("mesh", "markers", "phrase"),
    [
        (xml()[0].replace('size="48"', f'size="{10**12}"'), None, "cells, and the limit"),
        (xml(2)[0], function([1, 2]), "for another mesh"),
        (xml(2)[0], function(np.arange(82)), "not clear how"),
        (function([1, 2]), None, "this as mesh.facets"),
        ('<NEKTAR><GEOMETRY DIM="2"><V ID="0">0 0 0</V></GEOMETRY></NEKTAR>', None, "Nektar"),
    ],
    ids=["size", "other", "unclear", "markers", "nektar"],
)
def test_faults_are_named(tmp_path, mesh, markers, phrase):
    with pytest.raises(InputError, match=phrase) as caught:
        read_mesh(saved(tmp_path, mesh, markers))
    assert "convert" not in str(caught.value)
