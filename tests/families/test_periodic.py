import numpy as np
import pytest

from stabcol.core.errors import InputError
from stabcol.families.kinds import Kind
from tests.families.lattices import Steady, distances, lattice, problem
from tests.support import make_flow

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


def test_ends_that_differ_are_refused_with_the_place():
    def skewed(points):
        x, y = np.moveaxis(points, -1, 0)
        return np.stack([x, y + 0.05 * x * np.isclose(y, 2 / 3)], axis=-1)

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
