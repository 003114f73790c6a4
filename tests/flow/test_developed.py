import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.flow.surface import surface
from stabcol.job.problem import problem_on
from stabcol.spectrum import spectrum
from tests.families.lattices import lattice, problem
from tests.support import rectangle, study

TICKS = np.array([0, 0.2, 0.5, 0.75, 1])
CHANNEL = {"left": {"flow_rate": 2}, "right": "outflow", "bottom": "no-slip", "top": "no-slip"}
DUCT = CHANNEL | {"back": "no-slip", "front": "no-slip"}
ROUND = {"coordinates": "axisymmetric"}


def inlet(posed):
    """The points and velocities of 'left', and the flux that enters by it."""
    mesh, values = posed.mesh, posed.conditions.values
    rule = surface(mesh, next(part.facets for part in mesh.boundaries if part.name == "left"))
    flux = -np.vdot(rule.at_points(values)[..., : mesh.dimension], rule.areas)
    nodes = np.unique(rule.nodes)
    return mesh.points[nodes], values[nodes], flux * (2 * np.pi if mesh.axisymmetric else 1)


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize(
    ("change", "config", "exact"),
    [
        ({}, {}, lambda y: 12 * y * (1 - y)),
        ({"bottom": "mirror"}, {}, lambda y: 3 * (1 - y**2)),
        ({"bottom": {"velocity": [None, 0]}}, {}, lambda y: 3 * (1 - y**2)),
        ({"bottom": "slip", "top": "slip"}, {}, lambda y: 2 + 0 * y),
        ({"top": {"velocity": [1, 0]}}, {}, lambda y: y + 9 * y * (1 - y)),
        ({"bottom": "axis"}, ROUND, lambda r: 4 / np.pi * (1 - r**2)),
    ],
)
def test_profiles_that_are_polynomials_are_exact(simplices, change, config, exact):
    mesh = lattice(TICKS, TICKS, simplices=simplices)
    points, velocity, flux = inlet(problem(mesh, boundaries=CHANNEL | change, **config))
    np.testing.assert_allclose(velocity[:, 0], exact(points[:, 1]), atol=1e-12)
    assert not velocity[:, 1:].any() and flux == pytest.approx(2, rel=1e-13)


def test_an_annulus_has_its_logarithm():
    mesh = lattice(TICKS, np.linspace(1, 2, 13))
    points, velocity, _ = inlet(problem(mesh, boundaries=CHANNEL, **ROUND))
    r, carried = points[:, 1], np.pi / 2 * (15 - 9 / np.log(2))
    np.testing.assert_allclose(velocity[:, 0], 2 * (1 - r**2 + 3 * np.log2(r)) / carried, atol=1e-5)


@pytest.mark.parametrize("simplices", [False, True])
def test_a_square_duct_has_its_series_at_any_angle(simplices):
    turn, ticks = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix(), np.linspace(0, 1, 9)
    mesh = lattice([0, 1, 2], ticks, ticks, simplices=simplices, bend=lambda p: p @ turn.T)
    points, velocity, flux = inlet(problem(mesh, boundaries=DUCT))
    n = np.arange(1, 200, 2) * np.pi
    terms = 1 / (np.outer(n, n) * (n[:, None] ** 2 + n**2))
    _, y, z = (points @ turn).T
    exact = np.vecdot(np.sin(np.outer(y, n)) @ terms, np.sin(np.outer(z, n)))
    exact *= 2 / (2 / n @ terms @ (2 / n))
    np.testing.assert_allclose(velocity, np.outer(exact, turn[:, 0]), atol=0.02)
    assert flux == pytest.approx(2, rel=1e-12)


def test_periodic_sides_are_joined():
    def wavy(points):
        x, y, z = np.moveaxis(points, -1, 0)
        return np.stack([x, y * (1 + 0.2 * np.sin(2 * np.pi * z)), z], axis=-1)

    def profile(start):
        mesh = lattice([0, 1, 2], TICKS, start + np.arange(7) / 6, bend=wavy)
        sides = CHANNEL | {"back": {"periodic": "front"}}
        return np.unique(inlet(problem(mesh, boundaries=sides))[1][:, 0].round(9))

    np.testing.assert_allclose(profile(0), profile(1 / 3), atol=2e-9)


def test_slanting_periodic_sides_do_not_turn_the_inflow():
    mesh = lattice(TICKS, TICKS, bend=lambda p: p @ [[1, 0.5], [0, 1]])
    sides = {"left": {"flow_rate": 2}, "right": "outflow", "bottom": {"periodic": "top"}}
    np.testing.assert_allclose(inlet(problem(mesh, boundaries=sides))[1], [[2, 0]] * 9, atol=1e-12)


def test_a_flow_rate_acts_like_its_profile_in_derivatives(tmp_path):
    def case(name, left):
        mesh = rectangle(width=2, nx=4, ny=4, height="H")
        config = {"mesh": mesh, "parameters": {"Q": 2, "H": 1.5}, "viscosity": 0.1}
        result = study(spectrum, tmp_path / name, boundaries=CHANNEL | {"left": left}, **config)
        return list(result.summary["cases"][0]["derivatives"].values())

    found = case("rate", {"flow_rate": "Q^2"})
    assert np.abs(found)[:, 0].min() > 0.1
    np.testing.assert_allclose(found, case("u", {"velocity": ["6*Q^2*y*(H-y)/H^3", 0]}), atol=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0, 6.3), st.sampled_from([0, 0.02, -0.7]), st.integers(-6, 3), st.floats(-3, 3))
def test_a_channel_cut_at_any_slant_in_any_units_keeps_its_parabola(angle, slant, power, rate):
    turn, unit = Rotation.from_rotvec([0, 0, angle]).as_matrix()[:2, :2], 10.0**power
    shape = unit * turn @ [[1, slant], [0, 1]]
    mesh = lattice(TICKS, TICKS, bend=lambda p: p @ shape.T)
    points, velocity, _ = inlet(problem(mesh, boundaries=CHANNEL | {"left": {"flow_rate": rate}}))
    y = points @ turn[:, 1] / unit
    exact = np.outer(6 * rate * y * (1 - y), turn[:, 0])
    np.testing.assert_allclose(unit * velocity, exact, atol=1e-9)


def slots(**sides):
    """The side 'left' has slots of widths 1 and 2, with the group 'between' between them."""
    settings = rectangle() | {"groups": {"between": "x < 0.01 and y > 0.99 and y < 2.01"}}
    config = load_config({"mesh": settings, "viscosity": 1, "boundaries": CHANNEL | sides})
    return problem_on(lattice([0, 1, 2], np.arange(9) / 2), config)


@pytest.mark.parametrize("between", ["no-slip", {"velocity": [1, 0]}, {"flow_rate": 1}])
def test_pieces_share_one_pressure_gradient(between):
    points, velocity, _ = inlet(slots(between=between))
    y = points[:, 1]
    exact = 4 / 3 * np.where(y < 1.5, y * (1 - y), (y - 2) * (4 - y))
    np.testing.assert_allclose(velocity[:, 0], exact, atol=1e-12)


def test_the_note_says_what_is_counted():
    (note,) = problem(lattice(TICKS, TICKS), boundaries=CHANNEL | {"bottom": "mirror"}).notes
    assert "2 per unit depth enters by 'left', not counting its mirror images" in note
    assert "mean speed of 2 " in note and "(3, 0)" in note


def bowed(points):
    return points + 0.1 * np.sin(np.pi * points[..., ::-1]) * [1, 0]


def fanned(points):
    return points * (1 + points[..., ::-1] * [0, 1])


@pytest.mark.parametrize(
    ("bend", "change", "config", "phrase"),
    [
        (bowed, {}, {}, "is not straight"),
        (fanned, {"top": "slip"}, {}, r"at \(0, 1\) it meets 'top', which the inflow would cross"),
        (None, {"top": "outflow"}, {}, "meets 'top', which is open"),
        (None, {"top": {"velocity": [0, 0, 1]}, "bottom": "axis"}, ROUND, "not along the duct"),
        (None, {"right": "no-slip"}, {}, "2 flows in and 0 flows out .* through 'left'"),
        (None, {"left": {"flow_rate": "1 - y^2"}}, {}, "a plain number is needed"),
        (None, {"left": {"flow_rate": [1, 0]}}, {}, "expected one number"),
        (None, {"left": {"flow_rate": 1, "pressure": 1}}, {}, "write no-slip"),
    ],
)
def test_what_has_no_developed_profile_is_refused(bend, change, config, phrase):
    mesh = lattice(TICKS, TICKS, bend=bend or (lambda points: points))
    with pytest.raises(InputError, match=phrase):
        problem(mesh, boundaries=CHANNEL | change, **config)
