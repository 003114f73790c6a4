"""Criticality and the energy limit, against exact values and against steady flows past the onset.

Plane Poiseuille flow's coefficients are from a Chebyshev calculation.
"""

import numpy as np
import pytest

from stabcol.core.errors import SolverError
from stabcol.critical import critical
from stabcol.families.landau import Coefficients
from stabcol.flow.steady import steady_state
from stabcol.report.result import load_result
from stabcol.store.files import load_arrays
from stabcol.studies.critical.finite import _judged
from tests.studies.critical.test_critical import four_lids
from tests.support import example, make_flow, rectangle, run, study, walls, write_config

ENDS = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
STRIP = {"top": "no-slip", "bottom": "no-slip", "left": {"periodic": "right"}}
COUETTE = {
    "mesh": rectangle(width=0.2, nx=2, ny=8, height=2),
    "boundaries": STRIP | {"top": {"velocity": [1, 0]}, "bottom": {"velocity": [-1, 0]}},
}
K, PRANDTL = np.pi / np.sqrt(2), 0.7


def heated(mesh, sides, rayleigh=650, wavenumbers=(0,), **heat):
    return {
        "parameters": {"Ra": rayleigh},
        "mesh": mesh,
        "boundaries": sides,
        "viscosity": PRANDTL,
        "heat": {"diffusivity": 1, "buoyancy": [0, f"Ra*{PRANDTL}"], "boundaries": ENDS, **heat},
        "spectrum": {"count": 1, "wavenumbers": wavenumbers},
        "critical": {"parameter": "Ra"},
    }


def rolls(area, weight):
    """g of free-slip rolls as a real mode, from the three modes that take part."""
    square = K**2 + np.pi**2
    return -PRANDTL / (1 + PRANDTL) / 2 / (area * (square / K**2 + weight / square**2))


def stored(folder, name):
    """Of the last search, which is the one at the onset."""
    paths = (folder / "checkpoint").glob(f"next-modes-*/**/{name}.h5")
    return load_arrays(max(paths, key=lambda path: path.stat().st_mtime_ns))


def departure(folder, summary, amplitude, **config):
    """The amplitude of the steady flow that Newton's method finds from this one."""
    flow = make_flow(**config)[1]
    viscosity = config["viscosity"]
    base = steady_state(flow, viscosity).velocity
    mode = flow.spaces.vector(stored(folder, "spectrum")["modes"][0].real)
    found = steady_state(flow, viscosity, start=(viscosity, base + amplitude * mode)).velocity
    return mode @ flow.mass(found - base)


def test_free_slip_rolls_as_a_wave(tmp_path):
    slip = STRIP | {"top": "slip", "bottom": "slip"}
    config = heated(rectangle(width=0.1, nx=2, ny=10), slip, wavenumbers=[K], weight=300)
    result = study(critical, tmp_path, **config)
    found = result.summary
    assert found["landau_coefficient"] == pytest.approx([2 * rolls(0.1, 300), 0], rel=2e-3)
    assert found["criticality"] == "supercritical"
    assert found["energy_limit"]["weight"] == 300
    # With a weight w, the layer is as if it had the Rayleigh number (Ra Pr + w)² / 4 w Pr.
    effective = (found["energy_value"] * PRANDTL + 300) ** 2 / (4 * 300 * PRANDTL)
    assert effective == pytest.approx(found["critical_value"], rel=3e-4)


def test_a_half_and_its_mirror_give_the_whole_mesh_s_rolls(tmp_path):
    config = heated(rectangle(width=np.pi / K / 2, nx=4, ny=8), walls("slip", left="mirror"))
    found = study(critical, tmp_path, **config, mesh_error=True).summary
    limit = found["energy_limit"]
    exact = rolls(np.pi / K, load_weight(found))
    assert found["critical_parity"] == ["antisymmetric"]
    assert found["landau_coefficient"][0] == pytest.approx(exact, rel=5e-3)
    assert abs(found["landau"]["refined"][0] - exact) < abs(found["landau_coefficient"][0] - exact)
    assert found["energy_value"] == pytest.approx(found["critical_value"], rel=3e-4)
    assert limit["weight"] == pytest.approx(found["critical_value"] * PRANDTL, rel=0.02)


def load_weight(summary):
    note = next(note for note in summary["notes"] if " T²." in note)
    return float(note.rpartition("|u|² + ")[2].partition(" T²")[0])


def test_a_pitchfork_s_amplitude_and_a_resumed_run_on_two_ranks(tmp_path):
    settings = {"viscosity": 1 / 120, "spectrum": {"count": 1}, **four_lids()}
    config, folder = write_config(tmp_path, ranks_per_solve=2, **settings), tmp_path / "out"
    found = study(critical, folder, **settings).summary
    step = 0.003 * found["critical_value"]
    amplitude = np.sqrt(-found["critical_slope"][0] * step / found["landau_coefficient"][0])
    past = {**settings, "viscosity": 1 / (found["critical_value"] + step)}
    assert departure(folder, found, amplitude, **past) == pytest.approx(amplitude, rel=0.01)
    for path in (folder / "checkpoint").glob("case-1/[le]*.json"):
        path.unlink()
    assert "the Landau coefficient" in run("critical", config, ranks=2).stderr
    again = load_result(folder).summary
    for key in ("landau_coefficient", "energy_value"):
        assert again[key] == pytest.approx(found[key], rel=1e-5)


def test_cells_that_are_heated_from_within_set_in_transcritically(tmp_path):
    cooled = {"source": 2, "boundaries": {"top": {"temperature": 0}}, "weight": 1000}
    config = heated(rectangle(width=2.4, nx=8, ny=5), walls(), 1800, **cooled)
    result = study(critical, tmp_path, **config)
    found = result.summary
    assert found["criticality"] == "transcritical"
    assert "a steady mode (transcritical)" in str(result)
    a, g = found["landau"]["quadratic"], found["landau_coefficient"][0]
    amplitude = a / g / 4
    growth = -a * amplitude - g * amplitude**2
    config["parameters"]["Ra"] = found["critical_value"] + growth / found["critical_slope"][0]
    assert departure(tmp_path, found, amplitude, **config) == pytest.approx(amplitude, rel=0.02)


@pytest.mark.parametrize(
    ("drive", "exact"),
    [
        ((), 29.694 + 143.77j),
        (("body_force=null", "boundaries.left.flow_rate=2/3"), 30.962 + 172.84j),
    ],
)
def test_poiseuille_flow_is_subcritical(tmp_path, drive, exact):
    coarse = "mesh.parameters={width: 2*pi/1.02056, nx: 14, ny: 20, grading: 0.15}"
    settings = coarse, "parameters.Re=5750", "spectrum={count: 1, near: [0, 0.27]}", *drive
    result = critical(example("poiseuille", tmp_path, *settings))
    centre = np.abs(result.fields("eigenmodes").points[:, 1]) < 1e-9
    assert result.summary["criticality"] == "subcritical"
    assert "below it a finite disturbance can grow" in str(result)
    # The known values are for a stream function of 1 on the centre line of the whole channel.
    speed = np.abs(stored(tmp_path, "family-a*/spectrum")["modes"][0][centre, 1]).mean() / np.sqrt(
        2
    )
    g = complex(*result.summary["landau_coefficient"]) * (1.02056 / speed) ** 2
    assert g == pytest.approx(exact, rel=0.05)


def test_plane_couette_flow_s_energy_limit_does_not_depend_on_its_rotation(tmp_path):
    span = {"count": 1, "wavenumbers": {"from": 0.5, "to": 3, "points": 4}}
    turning = {"parameters": {"Omega": 0.05}, "rotation": [0, 0, "Omega"], "spectrum": span}
    found = study(critical, tmp_path, viscosity=1 / 33, **COUETTE, **turning).summary
    assert found["critical_value"] == pytest.approx(20.6626 / 0.6, rel=2e-3)
    assert found["energy_value"] == pytest.approx(20.6626, rel=2e-3)
    assert found["energy_limit"]["wavenumber"] == pytest.approx(3.1163 / 2, rel=0.02)


def test_a_flow_with_no_onset_still_gets_its_energy_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("stabcol.continuation.crossing._MOST_SEARCHES", 2)
    with pytest.raises(SolverError, match=r"gain energy for a time above 1/ν = 20\.66"):
        study(critical, tmp_path, viscosity=1 / 10, spectrum={"wavenumbers": [1.558]}, **COUETTE)


def test_a_failure_leaves_the_critical_point_and_is_tried_again(tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    config = heated(rectangle(width=0.1, nx=2, ny=4), STRIP, 1700, [3.1])
    with monkeypatch.context() as patch:
        patch.setattr("stabcol.studies.critical.finite.matching", exhausted)
        patch.setattr("stabcol.studies.critical.energy.production", exhausted)
        result = study(critical, tmp_path, **config)
    assert str(result).count("as memory ran out") == 2
    assert not {"criticality", "landau_coefficient", "energy_value"} & set(result.summary)
    assert study(critical, tmp_path, **config).summary["criticality"] == "supercritical"


def test_a_given_flow_has_an_energy_limit_and_no_coefficient(tmp_path):
    given = {"base_flow": {"velocity": ["y - 1", 0]}, "rotation": [0, 0, 0.05]}
    settings = {"count": 1, "wavenumbers": [1.558]}
    result = study(critical, tmp_path, viscosity=1 / 34, spectrum=settings, **COUETTE, **given)
    assert "No Landau coefficient is given, as the flow is given" in str(result)
    assert result.summary["energy_value"] == pytest.approx(20.6626, rel=1e-3)


def test_taylor_vortices_between_periodic_ends_are_double(tmp_path):
    coarse = "mesh.parameters.nx=6", "mesh.parameters.ny=4", "spectrum={count: 1}"
    found = critical(example("taylor-couette", tmp_path, *coarse)).summary
    assert "double" in found["landau"]["skipped"]
    assert not {"criticality", "landau_coefficient"} & set(found)


@pytest.mark.parametrize(
    ("here", "there", "word"),
    [
        ((-1, 1), (-1.1, 1), "supercritical"),
        ((-1, 1), (-0.6, 1), None),
        ((1, 1), (-1, 1), None),
        ((-1, 1, 0.5), (-1, 1, 0.5), "subcritical"),
        ((-1, 1, None, 0.01), (-1, 1, None, 0.001), "supercritical"),
        ((-1, 1, None, 0.01), (-1, 1, None, 0.011), "transcritical"),
        ((-1, 1, None, 1), (-1, 1, None, 0.1), None),
    ],
)
def test_a_sign_must_survive_the_split_mesh(here, there, word):
    assert _judged(Coefficients(*here), Coefficients(*there), 1e-5) == word
