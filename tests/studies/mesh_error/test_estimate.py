"""The estimate against exact eigenvalues, and against plain solves on finer meshes."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import jn_zeros

from stabcol.config import load_config
from stabcol.eigen.search.rightmost import rightmost
from stabcol.eigen.search.targeted import near
from stabcol.families.kinds import Kind
from stabcol.mesh.refinement import refined
from stabcol.studies.mesh_error import estimate
from stabcol.studies.mesh_error.estimate import Estimator, Known
from tests.families.lattices import Steady, lattice
from tests.mesh.shapes import CURVED, OCC, meshed
from tests.support import rectangle, walls

STOKES = -52.344691  # in the unit square
ROUND = -(jn_zeros(1, 1)[0] ** 2)  # and in the unit disc
DISC = OCC + 'Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.4; Physical Curve("rim") = {1};'
DISC += "Physical Surface(2) = {1};"
SLIPPING = {"boundaries": walls("slip", front="slip", back="slip")}
PIPE = {
    "coordinates": "axisymmetric",
    "boundaries": {"bottom": "axis", "top": "no-slip", "left": {"periodic": "right"}},
    "body_force": [0.04, 0],
}
TURNING = {
    "coordinates": "axisymmetric",
    "boundaries": walls(bottom="axis", left={"velocity": [0, 0, "4*y*(1 - y^2)"]}),
}
LID = {"boundaries": walls(top={"velocity": ["sin(pi*x)^2", 0]})}
JET = {"boundaries": walls(bottom="mirror", left={"velocity": ["cos(pi*y/2)", 0]}, right="outflow")}


def grid(*cells, width=1, simplices=False):
    ticks = [np.linspace(0, 1, n + 1) for n in cells]
    return lattice(width * ticks[0], *ticks[1:], simplices=simplices)


def known(steady, kind, guess, count=1):
    with (
        steady.families.open(kind) as family,
        family.pencil(steady.velocity, steady.viscosity, 1) as pencil,
    ):
        found = near(pencil, complex(guess), count).first(count)
        return Known(kind, found.values, family.spaces.fields(found.modes))


def estimator(steady, config):
    settings = load_config({"mesh": rectangle(), "viscosity": 1, **config})
    velocity = steady.flow.spaces.field(steady.velocity)
    return Estimator(MPI.COMM_SELF, settings, steady.problem, steady.viscosity, 1, velocity)


def estimated(mesh, viscosity, guess, config, kind=Kind()):  # noqa: B008
    """The eigenvalue nearest to the guess, its mesh's doubt, and the cells' shares."""
    steady = Steady(mesh, viscosity, **config)
    first = known(steady, kind, guess)
    return first.values[0], *estimator(steady, config)(iter([first]), None)


@pytest.mark.parametrize(
    ("mesh", "exact", "config"),
    [
        (lambda: grid(5, 5), STOKES, {"boundaries": walls()}),
        (lambda: grid(6, 6, simplices=True), STOKES, {"boundaries": walls()}),
        (lambda: meshed(DISC + CURVED), ROUND, {"boundaries": {"rim": "no-slip"}}),
        (lambda: grid(2, 2, 2), -2 * np.pi**2, SLIPPING),
        (lambda: grid(3, 3, 2, simplices=True), -2 * np.pi**2, SLIPPING),
    ],
    ids=["quadrilaterals", "triangles", "curved", "hexahedra, triple", "tetrahedra, triple"],
)
def test_fluid_at_rest_against_its_exact_eigenvalue(mesh, exact, config):
    value, doubt, shares = estimated(mesh(), 1, exact, config)
    found = doubt.estimate
    assert 0.5 < (found.total / (exact - value)).real < 2
    assert abs(exact - value) < found.doubt
    assert (found.steady, found.walls, doubt.rounded_walls) == (0, 0, ())
    assert shares["mode"].sum() == pytest.approx(found.mode.real, rel=0.3)


def test_the_pipe_against_its_published_eigenvalue():
    exact = -0.1471366653 + 0.5725629712j  # Meseguer and Trefethen (2003), at 1/ν = 100
    value, doubt, shares = estimated(grid(6, 6, width=2 * np.pi), 0.01, exact, PIPE, Kind(1))
    assert abs(doubt.estimate.total / (exact - value) - 1.25) < 0.5
    assert shares["mode"].sum() == pytest.approx(doubt.estimate.mode.real, rel=0.3)


def test_straight_cells_on_a_round_wall_have_a_part_of_their_own(monkeypatch):
    arguments = meshed(DISC), 1, ROUND, {"boundaries": {"rim": "no-slip"}}
    value, doubt, _ = estimated(*arguments)
    assert doubt.rounded_walls == ("rim",)
    assert doubt.estimate.total == pytest.approx(ROUND - value, rel=0.1)
    assert abs(doubt.estimate.walls) > 5 * abs(doubt.estimate.mode)
    monkeypatch.setattr(estimate, "_BENDS", (-64, 1 / 16))  # As if the cells were too thin.
    assert estimated(*arguments)[1].estimate.walls == pytest.approx(doubt.estimate.walls, rel=0.1)
    monkeypatch.setattr(estimate, "_BENDS", (-64,))
    doubt = estimated(*arguments)[1]
    assert (doubt.walls_left_out, doubt.estimate.walls) == (("rim",), 0)


FAMILIES = {
    "plain": (Kind(), LID, -0.5),
    "spanwise": (Kind(3.0), LID, -0.5),
    "antisymmetric": (Kind(0, ("antisymmetric",)), JET, 0),
    "swirl, m = 0": (Kind(), TURNING, -0.2),
    "swirl, m = 1": (Kind(1), TURNING, -0.3 - 0.5j),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_against_finer_meshes(name):
    (kind, config, guess), mesh = FAMILIES[name], grid(7, 7, simplices="s" in name[:2])
    value, doubt, shares = estimated(mesh, 0.01, guess, config, kind)
    found = doubt.estimate
    near_it = found.refined_eigenvalue + 1e-4
    once, twice = (Steady(refined(mesh, n), 0.01, **config).nearest(kind, near_it) for n in (1, 2))
    assert abs(found.refined_eigenvalue - once) < 1e-3 * abs(once - value)
    assert 0.5 < abs(found.total / (twice - value)) < 2
    size = abs(found.mode) + abs(found.steady)
    for part, cells in shares.items():
        assert cells.sum() == pytest.approx(getattr(found, part).real, abs=0.25 * size)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_gradient_in_the_steady_flow_is_that_of_the_pencil(name):
    (kind, config, _), random = FAMILIES[name], np.random.default_rng(0)
    steady = Steady(grid(3, 3), 0.1, **config)
    change = random.standard_normal(len(steady.velocity))
    with steady.families.open(kind) as family:
        right, left = random.standard_normal((2, len(family.spaces.labels), 2)) @ [1, 1j]
        products = []
        for velocity in (steady.velocity, steady.velocity + change):
            with family.pencil(velocity, 0.1, 1) as pencil:
                products.append(left @ pencil.apply(right))
        gradient = family.flow_gradient(steady.velocity, 0.1, right, left)
    assert gradient @ change == pytest.approx(products[0] - products[1], rel=1e-10)


@pytest.mark.parametrize(("cells", "is_damped"), [(1, True), (6, False)])
def test_only_a_poorly_resolved_mode_of_another_family_costs_a_search(
    monkeypatch, cells, is_damped
):
    monkeypatch.setitem(estimate._CHEAP_SEARCH, 2, 0)
    sides = {"bottom": {"velocity": [0, 0, 1]}, "top": "no-slip", "left": {"periodic": "right"}}
    config = {"coordinates": "axisymmetric", "boundaries": sides}
    mesh = lattice(np.linspace(0, 0.7, cells + 1), np.linspace(1, 2, 5 if is_damped else 9))
    steady = Steady(mesh, 1 / 160 if is_damped else 1 / 60, **config)
    families = [known(steady, Kind(1), 0), known(steady, Kind(), 0, 4)]

    def search(pencil, count, floor):
        found = rightmost(pencil, count, repeated=False, floor=floor)
        return found.values, found.modes

    doubt, _ = estimator(steady, config)(iter(families), search)
    assert (doubt.rivals, doubt.failure) == ("screened", None)
    assert (doubt.rival is not None) == is_damped
