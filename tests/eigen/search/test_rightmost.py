"""The search against dense linear algebra, on small and varied flows."""

import numpy as np
import pytest

from stabcol.eigen.search.rightmost import rightmost
from tests.support import OBSTACLE, box, dense_eigenvalues, rectangle, solve, walls

SWIRL = {"velocity": ["0.5 - y", "x - 0.5"]}


def random_flow(seed):
    generator = np.random.default_rng(seed)
    a, b, c = generator.uniform(-1, 1, 3).round(3)
    shape = {"width": generator.choice([1, 2, 4]), "nx": int(generator.integers(6, 11)), "ny": 6}
    boundaries = [
        walls(top={"velocity": [f"1 + {a}*x", 0]}),
        walls(left={"velocity": ["4*y*(1 - y)", f"{a}*y*(1 - y)"]}, right="outflow"),
        walls("slip", left={"velocity": [f"1 + {a}*cos(2*pi*y)/2", 0]}, right="outflow"),
        walls("slip", bottom="no-slip"),
    ][seed % 4]
    return {
        "viscosity": 10 ** generator.uniform(-2.3, -1),
        "mesh": rectangle(**shape, recombine=seed // 4 % 2),
        "boundaries": boundaries,
        "body_force": [f"{b}*sin(6*y)/4", f"{c}*cos(3*x)/4"],
    }


FLOWS = {
    **{f"random-{seed}": random_flow(seed) for seed in range(16)},
    "hopf pair behind nearer modes": {"viscosity": 1 / 175, "mesh": OBSTACLE},
    # Frequencies hundreds of times the growth rates.
    "fast rotation": {"viscosity": 1e-3, "mesh": rectangle(nx=8, ny=8), "boundaries": walls(SWIRL)},
    "lid": {
        "viscosity": 1e-3,
        "mesh": rectangle(nx=10, ny=10, grading=0.3),
        "boundaries": walls(top={"velocity": [1, 0]}),
    },
    "double": {"viscosity": 1, "mesh": rectangle(nx=6, ny=6), "boundaries": walls()},
    "sixfold": {
        "viscosity": 1,
        "mesh": box(nx=3, ny=3, nz=3),
        "boundaries": walls("slip", front="slip", back="slip"),
    },
    "tetrahedra": {
        "viscosity": 0.03,
        "mesh": box(nx=3, ny=3, nz=3, recombine=0),
        "boundaries": walls(top={"velocity": [1, 0, 0]}, front="slip", back="no-slip"),
    },
    "fewer than asked for": {"viscosity": 1, "mesh": rectangle(nx=2, ny=2), "boundaries": walls()},
}


@pytest.mark.parametrize("name", FLOWS)
def test_search_equals_dense_linear_algebra(name):
    solved = solve(**FLOWS[name])
    found = rightmost(solved.pencil, 8, repeated=solved.problem.eigenvalues_may_repeat).first(8)
    expected = dense_eigenvalues(solved.pencil)[:8]
    np.testing.assert_allclose(found.values, expected, rtol=1e-7, atol=1e-9 * solved.pencil.rate)
    assert found.residuals.max() < 1e-9
    assert found.complete_to[0] >= found.band
