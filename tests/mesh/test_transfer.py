"""Fields carried between meshes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol.core.errors import InputError
from stabcol.mesh.transfer import interpolation, moved_with
from tests.mesh.shapes import BALL, CURVED, DISC, OCC, QUADS, meshed

STRIP = """
Point(1) = {0, 0, 0}; a[] = Extrude {50, 0, 0} {Point{1}; Layers{3};};
Extrude {0, 1, 0} {Curve{a[1]}; Layers{40};}"""


@pytest.mark.parametrize("text", [DISC, DISC + CURVED, DISC + QUADS + CURVED, BALL + CURVED, STRIP])
@settings(max_examples=3, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), components=st.integers(1, 5))
def test_a_field_has_its_own_value_anywhere_in_a_cell(text, seed, components):
    mesh, random = meshed(text), np.random.default_rng(seed)
    cell, cells = mesh.reference, random.integers(len(mesh.cells), size=60)
    places = random.dirichlet(np.ones(cell.vertex_count), 60) @ cell.nodes[: cell.vertex_count]
    field, weights = random.normal(size=(len(mesh.points), components)), cell.values(places)
    points, expected = (
        np.einsum("pn,pnx->px", weights, one[mesh.cells[cells]]) for one in (mesh.points, field)
    )
    np.testing.assert_allclose(interpolation(mesh, points) @ field, expected, atol=1e-7)


def test_points_beyond_a_faceted_wall_get_the_nearest_polynomial():
    mesh, points = meshed(DISC), meshed(DISC + CURVED).points
    found = interpolation(mesh, points) @ mesh.points.prod(axis=1)
    np.testing.assert_allclose(found, points.prod(axis=1), atol=1e-10)
    linear = interpolation(mesh, points, linear=True) @ mesh.vertices
    np.testing.assert_allclose(linear, points, atol=1e-10)


def test_another_mesh_follows_a_change_of_shape():
    coarse = meshed(DISC + CURVED)
    fine = meshed(OCC + "Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.15;" + CURVED)
    moved = moved_with(fine, coarse, replace(coarse, points=coarse.points * [1.3, 0.9]))
    np.testing.assert_allclose(moved.points, fine.points * [1.3, 0.9], atol=1e-9)
    with pytest.raises(InputError, match="inverts"):
        moved_with(fine, coarse, replace(coarse, points=coarse.points * [-1, 1]))
