"""Published and exact values, from the shipped examples or coarser versions of them."""

import numpy as np
import pytest
import pyvista

from stabcol.advice.check import check
from stabcol.collocate import collocate
from stabcol.config import load_config
from stabcol.core.errors import SolverError
from stabcol.spectrum import spectrum
from stabcol.store.xdmf import read_fields
from stabcol.transient import transient
from tests.studies.collocate.test_collocate import node_values
from tests.support import ROOT, box, dense_eigenvalues, example, rectangle, solve, study, walls

LID = walls(top={"velocity": ["4*x*(1 - x)", 0]})


@pytest.mark.parametrize("path", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda p: p.stem)
def test_every_shipped_config_is_valid(path):
    coarse = ["mesh.level=4"] if load_config(path).mesh.geometry else []
    report = check(load_config(path, coarse))
    assert "Nothing drives" in report if path.stem.startswith("rest") else report.endswith("valid.")


@pytest.mark.parametrize("recombine", [0, 1])
def test_the_first_stokes_eigenvalue_converges_at_fourth_order(tmp_path, recombine):
    errors = [
        study(
            spectrum,
            tmp_path / str(n),
            mesh=rectangle(nx=n, ny=n, recombine=recombine),
            boundaries=walls(),
            viscosity=2,
            spectrum={"count": 1},
        )
        .eigenvalues()[0]
        .real
        + 2 * 52.344691
        for n in (8, 16)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.25)


def test_a_slip_cube_has_its_repeated_eigenvalues(tmp_path):
    coarse = ("mesh.parameters={nx: 4, ny: 4, nz: 4}", "spectrum.adjoints=3")
    result = spectrum(example("rest-cube", tmp_path, *coarse))
    expected = -(np.pi**2) * np.repeat([2, 3, 5], [3, 2, 6])
    np.testing.assert_allclose(result.eigenvalues(), expected, rtol=0.01)
    assert result.summary["cases"][0]["condition_numbers"][0] >= 1 - 1e-9


def test_an_extruded_flow_contains_the_plane_spectrum():
    plane = solve(0.01, mesh=rectangle(nx=4, ny=4), boundaries=LID)
    solid = walls(top={"velocity": ["4*x*(1 - x)", 0, 0]}, front="slip", back="slip")
    deep = dense_eigenvalues(solve(0.01, mesh=box(nx=4, ny=4, nz=1), boundaries=solid).pencil)
    assert np.abs(dense_eigenvalues(plane.pencil)[:, None] - deep).min(axis=1).max() < 1e-8


def test_the_pressure_drop_across_a_cylinder(tmp_path):
    """Schäfer and Turek (1996), case 2D-1."""
    spectrum(example("cylinder-channel", tmp_path, "spectrum.count=1"))
    fields = read_fields(tmp_path / "case-1" / "flow")
    front, back = (
        np.linalg.norm(fields["points"] - [x, 0.2, 0], axis=1).argmin() for x in (0.15, 0.25)
    )
    assert fields["pressure"][front] - fields["pressure"][back] == pytest.approx(0.117520, rel=1e-3)


@pytest.mark.parametrize(
    ("recombine", "kind"), [(1, "TRIQUADRATIC_HEXAHEDRON"), (0, "QUADRATIC_TETRA")]
)
def test_three_dimensions_through_the_whole_product(tmp_path, recombine, kind):
    small = [
        f"mesh.parameters={{nx: 3, ny: 3, nz: 3, recombine: {recombine}}}",
        "perturbation.modes=4",
    ]
    small += [
        "collocation={samples: 1000, level: 1, checks: 1}",
        "transient.tolerance=1e-3",
        "transient.runs={node: 1, scale: 1}",
    ]
    fast = collocate(example("cavity-3d", tmp_path / "fast", *small, f"report={recombine}"))
    collocate(example("cavity-3d", tmp_path / "direct", *small, "collocation.method=direct"))
    np.testing.assert_allclose(
        node_values(fast.folder), node_values(tmp_path / "direct"), atol=1e-9
    )
    assert fast.summary["cases"][0]["sigmas"][0]["std_real"] > 1e-6

    grid = pyvista.read(fast.folder / "case-1" / "random_field.xdmf")
    assert (set(grid.celltypes), grid["potential"].shape[1]) == ({pyvista.CellType[kind]}, 3)
    assert np.abs(grid.compute_cell_sizes()["Volume"]).sum() == pytest.approx(1)
    (one,) = transient(example("cavity-3d", tmp_path / "t", *small)).summary["cases"][0]["runs"]
    assert one["verdict"] == "same steady state"


@pytest.mark.parametrize("operator", ["skew", "jacobian"])
def test_other_units_give_the_same_scaled_answer(tmp_path, operator):
    def answer(length, speed):
        inflow = {"velocity": [f"{speed}*4*(y/{length})*(1 - y/{length})", 0]}
        config = {
            "mesh": rectangle(width=2 * length, height=length, nx=8, ny=5),
            "boundaries": walls(left=inflow, right="outflow", bottom={"velocity": [-speed / 4, 0]}),
            "viscosity": length * speed / 40,
            "spectrum": {"count": 4},
            "perturbation": {"operator": operator},
            "collocation": {"samples": 1000},
            "transient": {"phase2": {"steps": 5}, "phase1": {"steps": 25}},
        }
        result = study(collocate, tmp_path / f"{length}-{speed}", **config)
        case, rate = result.summary["cases"][0], speed / length
        one = case["sigmas"][-1]
        assert not [text for text in case["warnings"] if "surrogate" in text or "search" in text]
        first = study(transient, tmp_path / f"t{length}-{speed}", **config).summary["cases"][0][
            "phase1"
        ]
        return np.r_[
            result.eigenvalues() / rate, one["std_real"] / rate, one["intensity"], case["modes"]
        ], first["time"] * rate

    plain, time = answer(1, 1)
    for units in ((1000, 1000), (1, 1000), (1e-3, 1e-3)):
        scaled, own_time = answer(*units)
        np.testing.assert_allclose(scaled, plain, rtol=1e-6)
        assert own_time == pytest.approx(time, rel=0.1)  # Rounding sets the first steps.


def test_a_failed_continuation_says_how_far_it_got(tmp_path):
    with pytest.raises(SolverError, match=r"got as far as 1/ν = \d"):
        study(spectrum, tmp_path, mesh=rectangle(nx=4, ny=4), boundaries=LID, viscosity=1e-7)
