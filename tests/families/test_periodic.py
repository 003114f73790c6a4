from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol.core.errors import InputError
from stabcol.families.kinds import Kind
from stabcol.mesh.data import Boundary
from stabcol.mesh.files import read_mesh
from tests.families.lattices import Steady, distances, lattice, problem
from tests.support import ROOT, make_flow

CHANNEL = {"left": {"periodic": "right"}, "bottom": "no-slip", "top": "no-slip"}
TICKS = np.linspace(0, 1, 4)


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("wall", ["no-slip", "slip"])
def test_it_does_not_matter_where_a_wavy_channel_is_cut(simplices, wall):
    def spectrum(start, periods=1):
        def wavy(points):
            x, y = np.moveaxis(points, -1, 0)
            return np.stack([x, y * (1 + 0.05 * np.sin(np.pi * x))], axis=-1)

        along = start + np.arange(5 * periods + 1) * 0.4
        mesh = lattice(along, TICKS, simplices=simplices, bend=wavy)
        sides = CHANNEL | {"top": wall}
        return Steady(mesh, 0.05, boundaries=sides, body_force=[0.3, 0]).eigenvalues(Kind())[:30]

    # A curved slip wall leaks a little, so it matters slightly which pressure is pinned.
    tolerance = 1e-5 if wall == "slip" else 1e-9
    assert distances(spectrum(0)[:10], spectrum(0.8)).max() < tolerance
    assert distances(spectrum(0)[:5], spectrum(0, periods=2)).max() < tolerance


@pytest.mark.parametrize("simplices", [False, True])
def test_couette_flow_between_two_pairs_of_ends(simplices):
    sides = CHANNEL | {"top": {"velocity": [1, 0, 0.5]}, "front": {"periodic": "back"}}
    flow = Steady(lattice(TICKS[:3], TICKS, TICKS[:3], simplices=simplices), 1, boundaries=sides)
    exact = np.outer(flow.problem.mesh.points[:, 1], [1, 0, 0.5])
    np.testing.assert_allclose(flow.flow.spaces.field(flow.velocity), exact, atol=1e-12)
    np.testing.assert_allclose(flow.eigenvalues(Kind())[:2], -(np.pi**2), rtol=3e-3)


def test_a_uniform_force_drives_a_periodic_flow_but_gravity_does_not():
    mesh = lattice(TICKS, TICKS)
    assert problem(mesh, boundaries=CHANNEL, body_force=[1, 0]).is_driven
    assert not problem(mesh, boundaries=CHANNEL, body_force=[0, 1]).is_driven


def test_one_group_may_hold_both_ends(tmp_path):
    (geo := tmp_path / "m.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; MeshSize{:} = 0.4;\n'
        "Periodic Curve{2} = {-4} Translate{2, 0, 0}; Physical Surface(1) = {1};\n"
        'Physical Curve("ends") = {2, 4}; Physical Curve("walls") = {1, 3};\n'
    )
    sides = {"ends": {"periodic": "ends"}, "walls": "no-slip"}
    posed, _ = make_flow(mesh={"file": str(geo)}, boundaries=sides)
    np.testing.assert_allclose(np.abs(posed.conditions.symmetries.periods), [[2, 0]], atol=1e-12)


def in_one_group(mesh):
    facets = np.concatenate([part.facets for part in mesh.boundaries])
    mesh = replace(mesh, boundaries=(Boundary("sides", 1, facets),))
    return problem(mesh, boundaries={"sides": {"periodic": "sides"}}).conditions.symmetries


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([2, 3]), st.booleans(), st.integers(0, 1000), st.integers(-6, 3))
def test_all_sides_of_any_cell_may_be_in_one_group(size, simplices, seed, power):
    random = np.random.default_rng(seed)
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    edges = 10.0**power * (np.eye(size) + random.uniform(-0.25, 0.25, (size, size))) @ turn

    def bend(points):
        return (points + 0.02 * np.sin(2 * np.pi * np.roll(points, 1, axis=-1))) @ edges

    found = in_one_group(lattice(*[TICKS] * size, simplices=simplices, bend=bend))
    steps = np.abs(found.periods @ np.linalg.inv(edges))
    np.testing.assert_allclose(steps[np.argsort(steps.argmax(axis=1))], np.eye(size), atol=1e-9)
    assert len(np.unique(found.masters)) == 6**size


@pytest.mark.parametrize(
    ("corners", "lengths"),
    [
        ([(np.cos(n * np.pi / 3), np.sin(n * np.pi / 3)) for n in range(6)], [3**0.5] * 3),
        # A step in each upright side leaves it two equal pieces.
        ([(0, 0), (3, 0), (3, 1), (4, 1), (4, 2), (1, 2), (1, 1), (0, 1)], [5**0.5, 3]),
    ],
)
def test_a_cell_need_not_have_four_sides(tmp_path, corners, lengths):
    count = len(corners)
    lines = [f"Point({n + 1}) = {{{x}, {y}, 0}};" for n, (x, y) in enumerate(corners)]
    lines += [f"Line({n + 1}) = {{{n + 1}, {(n + 1) % count + 1}}};" for n in range(count)]
    lines += [
        f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}}; Transfinite Curve{{:}} = 4;"
    ]
    (geo := tmp_path / "m.geo").write_text("\n".join(lines) + "\n")
    found = in_one_group(read_mesh(geo, {}))
    np.testing.assert_allclose(sorted(np.linalg.norm(found.periods, axis=1)), lengths)


def test_a_cell_in_one_group_is_the_cell_in_four():
    cell = {"file": str(ROOT / "tests/data/flows/periodic-one-group/cell.geo")}
    sides = {"wall": "no-slip", "periodic": {"periodic": "periodic"}}
    one = make_flow(mesh=cell, boundaries=sides)[0]
    groups = {
        "left": "x < -0.999",
        "right": "x > 0.999",
        "bottom": "y < -0.999",
        "top": "y > 0.999",
    }
    pairs = {"wall": "no-slip", "left": {"periodic": "right"}, "bottom": {"periodic": "top"}}
    four = make_flow(mesh=cell | {"groups": groups}, boundaries=pairs)[0]
    assert np.array_equal(one.conditions.symmetries.masters, four.conditions.symmetries.masters)
    with pytest.raises(InputError, match="holds 2 pairs of ends"):
        problem(one.mesh, boundaries=sides | {"periodic": {"periodic": "periodic", "flow_rate": 1}})


def skewed(points):
    x, y = np.moveaxis(points, -1, 0)
    return np.stack([x, y + 0.05 * x * np.isclose(y, 2 / 3)], axis=-1)


def test_a_side_without_a_partner_is_named():
    with pytest.raises(InputError, match=r"its side at \([01], 0\.5.* matches no other"):
        in_one_group(lattice(TICKS, TICKS, bend=skewed))


def test_ends_that_differ_are_refused_with_the_place():
    with pytest.raises(InputError, match=r"do not match.* at \([01], 0\.[5-8].*Periodic Curve"):
        problem(lattice(TICKS, TICKS, bend=skewed), boundaries=CHANNEL)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"top": "outflow", "bottom": "slip"}, r"nothing holds back a uniform flow along \(1, 0\)"),
        ({"top": {"velocity": ["x", 0]}}, "differs by 1 from that at the other periodic end"),
        ({"right": "outflow"}, "'left' is periodic with it"),
        ({"left": {"periodic": "rihgt"}}, "Did you mean 'right'"),
        ({"left": "periodic"}, "name the group at the other end"),
        ({"left": {"periodic": "left"}, "right": "outflow"}, "holds only one end"),
    ],
)
def test_bad_input_is_named(change, phrase):
    with pytest.raises(InputError, match=phrase):
        problem(lattice(TICKS, TICKS), boundaries=CHANNEL | change)
