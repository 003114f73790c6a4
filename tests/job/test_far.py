"""Which boundaries stand for infinity, and the motions that push them outwards."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol.advice.check import check
from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.flow.boundaries import in_force
from stabcol.job.far import far_field, motions
from stabcol.job.problem import build_problem, problem_on
from tests.mesh.shapes import meshed
from tests.support import STEP

STREAM = {"velocity": [1, 0]}
_BODY = """SetFactory("OpenCASCADE"); {}; Disk(2) = {{0, 0, 0, 0.5}};
BooleanDifference(3) = {{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}};
Physical Surface(1) = {{3}}; Mesh.MeshSizeMax = 1.5; Mesh.ElementOrder = 2;"""
SHAPES = {
    "box": (
        _BODY.format("Rectangle(1) = {-6, -5, 0, 16, 10}"),
        {"inlet": "x < -5.9999", "sides": "abs(y) > 4.9999", "outlet": "x > 9.9999"},
        {"inlet": STREAM, "sides": "slip", "outlet": "outflow"},
    ),
    "disc": (
        _BODY.format("Disk(1) = {0, 0, 0, 8}"),
        {"inlet": "x^2 + y^2 > 9 and x < 3", "outlet": "x > 0.6"},
        {"inlet": STREAM, "outlet": "outflow"},
    ),
    "duct": (
        'SetFactory("OpenCASCADE"); Cylinder(1) = {-4, 0, 0, 9, 0, 0, 2}; Physical Volume(1) = {1};'
        "Mesh.MeshSizeMin = 1.2;",
        {"inlet": "x < -3.9999", "outlet": "x > 4.9999"},
        {"inlet": {"flow_rate": 1}, "outlet": "outflow"},
    ),
}


def posed(shape, far=None, **boundaries):
    script, groups, usual = SHAPES[shape]
    config = {"mesh": {"file": __file__, "groups": groups}, "viscosity": 1}
    config["boundaries"] = usual | boundaries | {"unnamed": "no-slip"}
    config = load_config(config | ({} if far is None else {"far": far}))
    problem = problem_on(_meshed(script), config)
    return problem, far_field(config, problem)


_meshed = cache(meshed)


@cache
def all_far(shape):
    return posed(shape, list(SHAPES[shape][1]))


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(centre=st.tuples(*[st.floats(-1, 1)] * 3))
def test_a_motion_pushes_its_own_boundary_out_and_deforms_no_other(shape, centre):
    problem, far = all_far(shape)
    mesh, centre = problem.mesh, np.array(centre[: problem.mesh.dimension])
    found = motions(mesh, far.faces, centre)
    assert sorted(name for names in found for name in names) == sorted(SHAPES[shape][1])
    for motion in found.values():
        for part, _ in in_force(problem.parts):
            nodes, normals = mesh.facet_nodes(part.facets), mesh.facet_normals(part.facets)
            expected = np.vecdot(mesh.points[nodes] - centre, normals) * (part.name in motion.names)
            moves = motion.displacement[nodes]
            if shape == "duct" and part.name == "unnamed":  # Its facets lean, so ask the cylinder.
                assert np.allclose(moves[..., 1:], 0, atol=1e-9)
            else:
                assert np.allclose(np.vecdot(moves, normals), expected, atol=1e-9)
        points = mesh.points + motion.depth / motion.distance * motion.displacement
        assert np.array_equal(replace(mesh, points=points).orientations, mesh.orientations)


def test_by_default_the_outflows_are_far_and_the_rest_is_named():
    far = posed("box")[1]
    assert (far.names, set(far.not_far), far.is_plane) == (("outlet",), {"inlet", "sides"}, True)
    assert not far.faces[0].lengthens_wall
    far = posed("duct")[1]
    assert (far.faces[0].lengthens_wall, far.is_plane) == (True, False)


def test_what_cannot_be_moved_is_named_with_its_reason():
    assert "do not run straight" in posed("disc")[1].immovable["outlet"]
    far = posed("duct", inlet={"pressure": 1})[1]
    assert not far.faces
    assert "another flow rate" in far.immovable["outlet"]


@pytest.mark.parametrize(
    ("far", "phrase"),
    [(["outlett"], "far: 'outlett': the mesh has no such boundary.*outlet"), ("sides", "goes on")],
)
def test_a_bad_name_is_refused(far, phrase):
    with pytest.raises(InputError, match=phrase):
        posed("box", far, sides="mirror")


def test_check_says_what_the_estimate_covers():
    def said(**more):
        return check(load_config({"mesh": STEP, "viscosity": 0.01, **more}))

    assert "for moving outlet to infinity; not in 'far', and so left out: inlet" in said()
    assert "domain error: not estimated, as mesh_error is false" in said(mesh_error=False)
    assert "for moving outlet to infinity" in said(mesh_error=False, far="outlet")
    assert "not estimated, as 'far' is empty" in said(far=[])


def test_an_enclosed_flow_has_nothing_far():
    closed = {"inlet": "no-slip", "outlet": "no-slip"}
    config = load_config({"mesh": STEP, "viscosity": 1, "boundaries": closed})
    assert not far_field(config, build_problem(config)).is_open
