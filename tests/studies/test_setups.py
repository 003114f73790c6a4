"""The right eigenvalues for set-ups that are easy to misread."""

import re

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, eigs

from stabcol import load_result
from stabcol.job.problem import build_problem
from stabcol.spectrum import spectrum
from tests.flows import FLOWS, flow, quick_meshes  # noqa: F401
from tests.support import dense_eigenvalues, rectangle, run, solve, walls, write_config

THIN = 0.13905 + 2.1137j


def settings(config):
    return config.model_dump(mode="json", exclude_unset=True, exclude={"output"})


def nearest(config, shift):
    """By ARPACK, which is quicker than a whole search."""
    pencil = solve(**settings(config) | {"viscosity": config.viscosity[0]}).pencil
    solver = pencil.factorised(shift)
    size, start = len(pencil.labels), pencil.random(1, 0)[0] + 0j
    inverse = LinearOperator((size, size), lambda v: solver.solve(pencil.mass(v)), dtype=complex)
    (value,) = eigs(inverse, 1, v0=start, ncv=8, tol=1e-9, return_eigenvectors=False)
    solver.destroy()
    return shift - 1 / value


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("far-field/stream", 0.05121 + 0.8131j),
        ("half-domain/whole", 0.04393 + 0.8351j),
        ("one-cell-thick/empty", 0.080030 + 0.92867j),
    ],
)
def test_the_unstable_mode_is_there(name, value):
    assert nearest(flow(name), value + 0.01) == pytest.approx(value, abs=6e-5)


def lens(gap):
    mesh = f"mesh={{file: lens.geo, parameters: {{gap: {gap}}}}}"
    return flow("interior-wall/with", mesh)


def test_an_inner_wall_is_the_limit_of_a_thinning_slit():
    wall = nearest(lens(0), THIN)
    gaps = [abs(nearest(lens(gap), THIN) - wall) for gap in (1e-2, 1e-3, 1e-4)]
    assert -np.diff(np.log10(gaps)) == pytest.approx([1, 1], abs=0.05)
    assert gaps[-1] < 1e-5


def test_a_plate_among_the_walls_makes_the_flow_unstable():
    """The meshes differ at the tips, where the error is of first order."""
    assert nearest(flow("interior-wall/in-walls"), THIN) == pytest.approx(THIN, abs=3e-3)


def test_two_pressures_drive_poiseuille_flow():
    solved = solve(**settings(flow("pressure-driven/flow")) | {"viscosity": 1 / 50})
    y = solved.problem.mesh.points[solved.flow.spaces.owned_nodes, 1]
    assert solved.state.velocity == pytest.approx(np.c_[1 - y**2, 0 * y].ravel(), abs=1e-9)


def test_a_free_component_is_slip_on_a_wall_along_an_axis():
    channel = {"mesh": rectangle(nx=4, ny=3), "viscosity": 0.02}
    ends = {"left": {"velocity": ["1 - y^2", 0]}, "right": "outflow"}
    free, slip = (
        dense_eigenvalues(solve(**channel, boundaries=walls(**ends, bottom=bottom)).pencil)
        for bottom in ({"velocity": [None, 0]}, "slip")
    )
    assert free == pytest.approx(slip, rel=1e-8)
    assert build_problem(flow("half-domain/component")).warnings == ()


def test_following_the_advice_on_a_half_domain_finds_the_instability(tmp_path):
    half = spectrum(flow("half-domain/half", output=tmp_path))
    verdict = str(half).splitlines()[-1]
    assert "linearly stable" in verdict
    assert "Only disturbances symmetric about y = 0 and y = 6" in verdict
    name, word = re.search(r"half of the flow, write '(\w+): (\w+)'", verdict).groups()
    whole = spectrum(flow("half-domain/half", f"boundaries.{name}={word}", output=tmp_path))
    # The whole domain's mesh is coarser in the wake. Refined once, it gives this.
    assert whole.eigenvalues()[0] == pytest.approx(0.05585 + 0.84141j, abs=5e-4)


def test_two_ranks_give_what_one_does(tmp_path):
    """With an inner wall, a table, a free component, a pressure and a parameter."""
    ends = {
        "inlet": {"velocity": str(FLOWS / "comparison" / "profile.csv")},
        "outlet": {"velocity": [None, 0], "pressure": "P*y"},
    }
    config = settings(lens(0)) | {"viscosity": 0.05, "parameters": {"P": 0.1}}
    config["boundaries"] |= ends
    one = spectrum(config | {"output": tmp_path / "one"})
    run("spectrum", write_config(tmp_path, **config, ranks_per_solve=2), ranks=2)
    assert load_result(tmp_path / "out").eigenvalues() == pytest.approx(one.eigenvalues(), rel=1e-8)
