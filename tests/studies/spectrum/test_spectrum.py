from itertools import groupby

import numpy as np
import pytest

from stabcol.spectrum import spectrum
from tests.support import OBSTACLE, reference

PROBLEMS = [
    (key, list(rows))
    for key, rows in groupby(reference("eigenvalues"), lambda row: tuple(row.values())[:5])
    if key[2] != "6"
]


@pytest.mark.parametrize(("key", "rows"), PROBLEMS, ids=[" ".join(key) for key, _ in PROBLEMS])
def test_ifiss_eigenvalues(tmp_path, key, rows):
    geometry, grid, level, inverse_viscosity, potential = key
    result = spectrum(
        {
            "mesh": {"geometry": geometry, "grid": grid, "level": level},
            "viscosity": f"1/{inverse_viscosity}",
            "spectrum": {"count": len(rows), "potential": potential or None, "adjoints": 1},
            "report": False,
            "output": tmp_path,
        }
    )
    expected = [complex(float(row["real"]), float(row["imag"])) for row in rows]
    np.testing.assert_allclose(result.eigenvalues(), expected, rtol=0, atol=1e-9)
    assert not result.summary["cases"][0]["warnings"]


def test_result_lists_the_smallest_and_ends_with_a_verdict(tmp_path):
    settings = {"count": 2, "smallest": 20}
    result = spectrum(
        {
            "mesh": OBSTACLE,
            "viscosity": [1 / 175, 1 / 100],
            "spectrum": settings,
            "mesh_error": False,
            "output": tmp_path,
        }
    )
    assert len(result.summary["cases"][0]["smallest"]) == 20
    assert str(result).splitlines()[-3:-1] == [
        "1/ν = 175: linearly unstable, oscillating at Im λ = 2.098.",
        "1/ν = 100: linearly stable.",
    ]


def test_petsc_options_reach_the_solvers_and_strays_are_named(tmp_path, capfd):
    options = {"newton_snes_monitor": None, "eigen_pc_factor_mat_solver_type": "mumps", "stray": 1}
    config = {"mesh": OBSTACLE, "viscosity": 0.1, "spectrum": {"count": 1}, "report": False}
    result = spectrum({**config, "petsc": options, "output": tmp_path / "a"})
    assert "SNES Function norm" in capfd.readouterr().out
    assert [warning.split()[0] for warning in result.summary["warnings"]] == ["petsc.stray"]
    spectrum({**config, "output": tmp_path / "b"})
    assert "SNES Function norm" not in capfd.readouterr().out
