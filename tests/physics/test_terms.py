"""A slip wall is free of shear stress, however it bends."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jv, spherical_jn, spherical_yn, yv

import stabcol
from stabcol.families.family import Family
from stabcol.spectrum import spectrum
from tests.families.lattices import Steady, lattice
from tests.support import ROOT, dense_system

# The slowest swirl between a fixed cylinder of radius 1 and a free one of radius 2 is −ν k².
K = brentq(lambda k: jv(1, k) * yv(2, 2 * k) - yv(1, k) * jv(2, 2 * k), 0.5, 1.5)
RADII = np.linspace(1, 2, 4)


def slowest(mesh, **config):
    steady = Steady(mesh, 1, **config)
    with Family(steady.flow).pencil(steady.velocity, 1, 1) as pencil:
        return np.linalg.eigvals(dense_system(pencil)[0]).real.max()


def rolled(points):
    """The last two coordinates are the radius and the angle."""
    *rest, r, angle = np.moveaxis(points, -1, 0)
    return np.stack([*rest, r * np.cos(angle), r * np.sin(angle)], axis=-1)


@pytest.mark.parametrize(("order", "accuracy"), [(2, 2e-4), (1, 5e-3)])
def test_a_ring_turns_rigidly_on_curved_cells_and_on_a_polygon(tmp_path, order, accuracy):
    folder = ROOT / "tests" / "data" / "flows" / "curved-slip"
    script = (folder / "ring.geo").read_text().replace("Order = 2", f"Order = {order}")
    (tmp_path / "ring.geo").write_text(script)
    settings = ["mesh_error=false", f"mesh.file={tmp_path / 'ring.geo'}"]
    result = spectrum(stabcol.load_config(folder / "flow.yaml", settings, output=tmp_path / "out"))
    assert result.eigenvalues()[0] == pytest.approx(-0.04 * K**2, rel=accuracy)


def test_a_straight_wall_bends_round_the_axis():
    sides = {"bottom": "no-slip", "top": "slip", "left": "slip", "right": "slip"}
    found = slowest(lattice([0, 0.5, 1], RADII), boundaries=sides, coordinates="axisymmetric")
    assert found == pytest.approx(-(K**2), rel=1e-3)


def test_a_spherical_wall_bends_both_ways():
    def shell(points):
        return rolled(points[..., ::-1])

    sides = {"bottom": "no-slip", "top": "slip", "left": "axis", "right": "axis"}
    mesh = lattice(np.linspace(0, np.pi, 9), RADII, bend=shell)
    j, y = spherical_jn, spherical_yn
    k = brentq(lambda k: j(1, k) * y(2, 2 * k) - y(1, k) * j(2, 2 * k), 0.3, 1.5)
    found = slowest(mesh, boundaries=sides, coordinates="axisymmetric")
    assert found == pytest.approx(-(k**2), rel=2e-3)


def test_a_cylinder_in_3d():
    sides = {"bottom": "no-slip", "top": "slip", "left": "slip", "right": "slip"}
    angles = np.linspace(0, 2 * np.pi, 13)
    mesh = lattice([0, 0.3, 0.6], RADII[[0, 1, 3]], angles, bend=rolled, closed=True)
    assert slowest(mesh, boundaries=sides) == pytest.approx(-(K**2), rel=1e-2)
