"""SciPy's eigenpairs of `linearise`, against a run's."""

import numpy as np
import pytest
from scipy.sparse.linalg import eigs

import stabcol
from stabcol.spectrum import spectrum
from tests.support import ROOT, python, rectangle, study, walls

INLET = {"velocity": ["1 - y^2", 0]}
HALF = {"mesh": rectangle(width=3, nx=5, ny=3), "viscosity": [1 / 20, 1 / 100]}
HALF["boundaries"] = walls(left=INLET, right="outflow", bottom="mirror")
LID = {"mesh": rectangle(nx=4, ny=4), "viscosity": 1 / 100}
LID["boundaries"] = walls(top={"velocity": ["16*x^2*(1 - x)^2", 0]})
FLOWS = {
    "mirror and waves": (HALF, {"wavenumbers": [0, 1]}),
    "enclosed, with a potential": (LID, {"potential": "x*y*(1 - x)*(1 - y)"}),
    "heat": (
        LID
        | {
            "heat": {
                "diffusivity": 0.02,
                "buoyancy": [0, 1],
                "boundaries": {"left": {"temperature": 3}, "right": {"temperature": 0}},
            }
        },
        {},
    ),
    "swirl": (
        {
            "mesh": rectangle(width=2, bottom=1, nx=4, ny=4),
            "coordinates": "axisymmetric",
            "boundaries": walls(bottom={"velocity": [0, 0, "x*(2 - x)^2"]}),
            "viscosity": 1 / 100,
        },
        {"wavenumbers": 1},
    ),
}


def complex_fields(grid):
    names = [name.removesuffix("_real") for name in grid.point_data if name.endswith("_real")]
    return {name: grid[f"{name}_real"] + 1j * grid[f"{name}_imag"] for name in names}


@pytest.mark.parametrize("name", FLOWS)
def test_scipy_finds_the_run_s_eigenpairs(tmp_path, name):
    flow, settings = FLOWS[name]
    config = flow | {"spectrum": {"count": 2, "adjoints": 1, **settings}}
    result = study(spectrum, tmp_path, **config)
    table = result.tables["eigenvalues"]
    for row in (-2, -1):
        case, index, k, parity, real, imag = (
            table[key][row] for key in ("case", "index", "wavenumber", "parity", "real", "imag")
        )
        family = {"wavenumber": k, "parity": parity} if parity else {}
        system = stabcol.linearise(config, case, **family)
        assert np.iscomplexobj(system.A) == (name == "swirl")
        value = complex(real, imag)
        values, vectors = eigs(system.A.astype(complex), 1, system.M, sigma=value + 1e-3)
        assert values[0] == pytest.approx(value, abs=1e-8)
        grid, stored = system.field(vectors[:, 0]), result.fields("eigenmodes", case, index)
        np.testing.assert_array_equal(grid.cells, stored.cells)
        found, expected = complex_fields(grid), complex_fields(stored)
        assert set(found) == set(expected) >= {"velocity", "pressure"}
        for key, field in expected.items():
            np.testing.assert_allclose(found[key], field, atol=1e-6, err_msg=key)
    once, twice = (system.field(n * vectors, normalise=False)["velocity_real"] for n in (1, 2))
    np.testing.assert_allclose(twice, 2 * once)


@pytest.mark.parametrize(
    ("config", "choice", "phrase"),
    [
        (HALF, {}, "parity='symmetric' or parity='antisymmetric'"),
        (HALF, {"parity": "odd"}, "parity='symmetric' or"),
        (LID, {"parity": "symmetric"}, "no mirror"),
        (LID | {"spectrum": {"wavenumbers": "all"}}, {}, "Choose one"),
        (LID, {"wavenumber": -1}, "not negative"),
        (LID, {"case": 1}, "1 case"),
    ],
)
def test_no_family_is_chosen_in_silence(config, choice, phrase):
    with pytest.raises(stabcol.InputError, match=phrase):
        stabcol.linearise(config, **choice)


def test_opening_results_loads_no_solver_and_no_vtk():
    script = "import sys, stabcol; stabcol.load_result('tests/data/format-1').tables\n"
    script += "print({'mpi4py', 'petsc4py', 'dolfinx', 'pyvista', 'pandas'} & set(sys.modules))"
    assert python("-c", script, cwd=ROOT).stdout == "set()\n"
