"""A term that the package knows nothing of, a linear drag, is right in every result."""

import numpy as np
import pytest
import pyvista
from ufl import inner

from stabcol.physics.statement import added, term
from stabcol.spectrum import spectrum
from stabcol.transient import transient
from tests.support import rectangle, study, walls


@term("parameters.alpha")
def drag(q, test, alpha):
    return alpha * inner(q.velocity, test.velocity)


@pytest.fixture(autouse=True)
def with_drag():
    with added(drag):
        yield


CAVITY = {"mesh": rectangle(nx=6, ny=6), "viscosity": 0.02}
CAVITY["boundaries"] = walls(top={"velocity": ["sin(pi*x)^2", 0]})


def first(folder, alpha, **config):
    result = study(spectrum, folder, parameters={"alpha": alpha}, **config)
    return result.eigenvalues()[0], result.summary["cases"][0]


def test_the_steady_flow_is_brinkmans(tmp_path):
    sides = {"top": "no-slip", "bottom": "no-slip", "left": {"periodic": "right"}}
    config = {"mesh": rectangle(nx=3, ny=16), "boundaries": sides, "body_force": [1, 0]}
    value, _ = first(tmp_path, 2, viscosity=0.1, spectrum={"count": 1}, **config)
    grid = pyvista.read(tmp_path / "case-1" / "flow.xdmf")
    depth = np.sqrt(0.1 / 2)
    exact = (1 - np.cosh((grid.points[:, 1] - 0.5) / depth) / np.cosh(0.5 / depth)) / 2
    np.testing.assert_allclose(grid["velocity"][:, 0], exact, atol=1e-5)
    assert value == pytest.approx(-0.1 * np.pi**2 - 2, rel=1e-5)


@pytest.mark.parametrize("k", [0, 2])
def test_at_rest_it_moves_the_exact_eigenvalue_and_keeps_the_mode_its_own_adjoint(tmp_path, k):
    settings = {"count": 1, "wavenumbers": [k]}
    config = {"mesh": rectangle(nx=8, ny=8), "boundaries": walls("slip"), "spectrum": settings}
    value, case = first(tmp_path, 3, viscosity=0.1, **config)
    # The slowest mode has half a wavelength across the box, in one direction if it is a wave.
    squares = np.pi**2 + k**2 if k else 2 * np.pi**2
    assert value == pytest.approx(-0.1 * squares - 3, rel=2e-5)
    assert case["derivatives"]["alpha"] == pytest.approx([-1, 0], abs=1e-7)


@pytest.mark.parametrize("k", [0, 3])
def test_the_adjoints_give_the_derivative_in_its_coefficient(tmp_path, k):
    config = CAVITY | {"spectrum": {"count": 1, "wavenumbers": [k]}}
    (below, _), (_, case), (above, _) = (
        first(tmp_path / str(alpha), alpha, **config) for alpha in (0.499, 0.5, 0.501)
    )
    slope = complex(*case["derivatives"]["alpha"])
    assert slope == pytest.approx((above - below) / 0.002, rel=1e-6)
    assert abs(slope + 1) > 1e-3  # The steady flow responds.


def test_the_mesh_error_has_it_on_the_split_mesh(tmp_path):
    config = CAVITY | {"spectrum": {"count": 1}}
    coarse, case = first(tmp_path / "coarse", 2, mesh_error=True, **config)
    fine, finest = (
        first(tmp_path / str(n), 2, **config | {"mesh": CAVITY["mesh"] | {"refine": n}})[0]
        for n in (1, 2)
    )
    refined = complex(*case["mesh_doubt"]["estimate"]["refined_eigenvalue"])
    assert abs(refined - fine) < 1e-2 * abs(fine - coarse)
    assert 0.5 < case["mesh_error"][0] / (finest - coarse).real < 2


def test_a_transient_decays_at_the_eigenvalue(tmp_path):
    run = {"potential": "1e-3*(sin(pi*x)*sin(pi*y))^2"}
    steps = {"start": "steady", "runs": [run]}
    steps["phase2"] = {
        "steps": 400,
        "end_time": 4,
        "tolerance": 1e-9,
        "max_dt": 0.02,
        "stabilised": False,
    }
    result = study(transient, tmp_path, parameters={"alpha": 1}, transient=steps, **CAVITY)
    (fitted,) = (run["fit"]["rate"] for run in result.summary["cases"][0]["runs"])
    assert result.eigenvalues()[0].real < -2
    assert fitted == pytest.approx(result.eigenvalues()[0].real, rel=0.01)
