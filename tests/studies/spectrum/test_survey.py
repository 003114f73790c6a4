"""Whole studies over several families. Published values are those of docs/validation.md."""

import signal

import numpy as np
import pytest
import pyvista as pv
from scipy.optimize import brentq

from stabcol import load_result, load_surrogate
from stabcol.collocate import collocate
from stabcol.core.errors import InputError
from stabcol.families.kinds import Kind
from stabcol.nonmodal import nonmodal
from stabcol.spectrum import spectrum
from stabcol.store.files import load_arrays
from stabcol.transient import transient
from tests.families.lattices import Steady, lattice
from tests.support import box, example, killed, rectangle, run, study, walls, write_config

CAVITY = {
    "mesh": rectangle(nx=6, ny=6, grading=0.4),
    "boundaries": walls(top={"velocity": [1, 0]}),
    "viscosity": 1 / 150,
}
COUETTE = {
    "coordinates": "axisymmetric",
    "mesh": rectangle(width=2 * np.pi / 3.16, bottom=1, nx=6, ny=4, recombine=0),
    "boundaries": {
        "bottom": {"velocity": [0, 0, 1]},
        "top": "no-slip",
        "left": {"periodic": "right"},
    },
    "viscosity": 1 / 60,
}
# Between slip walls the slowest modes of a fluid at rest are known: λ = −ν (k² + π² n²/4).
HALF_BOX = {
    "mesh": rectangle(nx=4, ny=4),
    "boundaries": walls("slip", left="mirror"),
    "viscosity": 1,
}


def first_case(result):
    return result.summary["cases"][0]


def values(listing):
    return np.array(listing["eigenvalues"]) @ [1, 1j]


def test_families_merge_into_one_list_and_the_mode_is_drawn_whole(tmp_path):
    settings = {"count": 3, "wavenumbers": [0, 1]}
    result = study(spectrum, tmp_path, **HALF_BOX, spectrum=settings)
    case = first_case(result)
    exact = -np.array([1 + np.pi**2 / 4, 1 + np.pi**2, 1 + np.pi**2])
    np.testing.assert_allclose(values(case), exact, rtol=2e-3)
    leader = case["families"][case["family_of"][0]]
    assert (leader["wavenumber"], leader["parity"]) == (1, ["antisymmetric"])
    assert len(case["families"]) == 4
    assert case["condition_numbers"] == pytest.approx([1, 1, 1], rel=1e-6)
    assert "Both parities about x = 0" in str(result)
    assert "k = 0, 1 were searched" in str(result)

    whole = pv.get_reader(tmp_path / "case-1" / "whole_modes.xdmf").read()
    assert whole.bounds == pytest.approx((-1, 1, 0, 1, 0, 2 * np.pi))
    assert whole.volume == pytest.approx(4 * np.pi)
    (x, _, z), mode = whole.points.T, whole["velocity_real"] + 1j * whole["velocity_imag"]
    shape = np.column_stack([np.cos(np.pi * x / 2), 0 * x, -0.5j * np.pi * np.sin(np.pi * x / 2)])
    shape *= np.exp(1j * z)[:, None]
    assert abs(np.vdot(shape, mode)) > 0.9999 * np.linalg.norm(shape) * np.linalg.norm(mode)


def test_a_revolved_mode_is_smooth_on_the_axis_and_free_of_divergence(tmp_path):
    settings = ("spectrum={count: 1, wavenumbers: 1}", "mesh.parameters={width: 1, nx: 3, ny: 6}")
    result = spectrum(example("pipe", tmp_path, *settings))
    assert values(first_case(result))[0] == pytest.approx(-0.14681971, abs=1e-4)
    assert "Only m = 1 was searched" in str(result)
    whole = pv.get_reader(tmp_path / "case-1" / "whole_modes.xdmf").read()
    assert whole.volume == pytest.approx(np.pi, rel=0.01)
    on_axis = np.linalg.norm(whole.points[:, 1:], axis=1) == 0
    assert np.ptp(whole["velocity_real"][on_axis], axis=0).max() < 1e-6
    slopes = whole.compute_derivative("velocity_real", divergence=True)
    assert (
        np.abs(slopes["divergence"]).mean() < 0.05 * np.abs(slopes["gradient"]).max(axis=1).mean()
    )


def test_the_advice_on_spanwise_waves_finds_the_most_unstable(tmp_path):
    plane = study(spectrum, tmp_path / "plane", **CAVITY, spectrum={"count": 1})
    line = str(plane).partition("write 'wavenumbers: ")[2].partition("'")[0]
    config = write_config(tmp_path, **CAVITY, spectrum={"count": 2}, report=True)
    done = run("spectrum", config, "--set", f"spectrum.wavenumbers={line}", ranks=2)
    case = first_case(load_result(tmp_path / "out"))
    assert "By the energy, no wave with k ≥" in done.stdout
    assert "Spanwise waves from k = 0" in done.stdout
    assert values(case["families"][0])[0] == pytest.approx(values(first_case(plane))[0], abs=1e-10)
    assert {"wavenumbers.png", "families-1.png"} <= {p.name for p in tmp_path.glob("out/plots/*")}

    best = case["families"][case["family_of"][0]]["wavenumber"]
    others = {"count": 1, "wavenumbers": [0.98 * best, 1.02 * best, 1.3, 3.3, 6.1, 9.7]}
    beside = first_case(study(spectrum, tmp_path / "beside", **CAVITY, spectrum=others))
    assert values(case)[0].real > values(beside)[0].real > values(first_case(plane))[0].real


def test_all_round_an_axis_reaches_past_every_growing_m_on_a_shared_solve(tmp_path):
    flow = COUETTE | {"viscosity": 1 / 110, "mesh": rectangle(width=2, bottom=1, nx=5, ny=4)}
    settings = {"count": 1, "wavenumbers": "all"}
    config = write_config(tmp_path, **flow, spectrum=settings, ranks_per_solve=2)
    assert "Every lower m was searched" in run("spectrum", config, ranks=2).stdout
    case = first_case(load_result(tmp_path / "out"))
    alone = first_case(study(spectrum, tmp_path / "alone", **flow, spectrum=settings))
    assert case["sweep"] == alone["sweep"]
    steady = Steady(
        lattice(np.linspace(0, 2, 6), np.linspace(1, 2, 5)),
        flow["viscosity"],
        **{key: flow[key] for key in ("coordinates", "boundaries")},
    )
    exact = {m: steady.eigenvalues(Kind(m))[0].real for m in range(int(case["sweep"]["bound"]) + 2)}
    found = {one["wavenumber"]: values(one)[0].real for one in case["families"]}
    growing = {m: growth for m, growth in exact.items() if growth > 0}
    assert len(growing) > 1
    assert {m: growth for m, growth in found.items() if growth > 0} == pytest.approx(growing)


def test_all_finds_the_slowest_wave_of_a_fluid_at_rest(tmp_path):
    """Nothing can gain energy, but a wave decays more slowly than any mode in the plane."""
    flow = {"mesh": rectangle(nx=4, ny=4), "boundaries": walls(), "viscosity": 1}
    case = first_case(
        study(spectrum, tmp_path, **flow, spectrum={"count": 1, "wavenumbers": "All"})
    )
    ticks = np.linspace(0, 1, 5)
    steady = Steady(lattice(ticks, ticks), 1, boundaries=walls())
    exact = max(steady.eigenvalues(Kind(k))[0].real for k in np.arange(0, 5, 0.25))
    assert exact - 1e-6 < values(case)[0].real < exact + 0.05


@pytest.mark.parametrize(
    ("flow", "word", "phrase"),
    [
        (CAVITY, "every", "write all, a list"),
        (
            {"mesh": box(nx=2, ny=2, nz=2), "boundaries": walls(back="slip", front="slip")},
            "all",
            "a 3D mesh",
        ),
    ],
)
def test_wavenumbers_that_are_refused(tmp_path, flow, word, phrase):
    with pytest.raises(InputError, match=rf"spectrum\.wavenumbers: {phrase}"):
        study(spectrum, tmp_path, **{"viscosity": 1, **flow}, spectrum={"wavenumbers": word})


@pytest.mark.parametrize(
    "sides", [{"left": {"periodic": "right"}}, {"left": "slip", "right": "slip"}]
)
def test_all_finds_convection_rolls_however_thin_the_strip(tmp_path, sides):
    """Just past Ra = 1707.76, where only wavenumbers near 3.12 grow."""
    plates = {"bottom": {"temperature": 1}, "top": {"temperature": 0}}
    result = study(
        spectrum,
        tmp_path,
        mesh=rectangle(width=0.01, nx=2, ny=10),
        boundaries={"top": "no-slip", "bottom": "no-slip", **sides},
        viscosity=1,
        heat={"diffusivity": 1, "buoyancy": [0, 1712], "boundaries": plates},
        spectrum={"count": 1, "wavenumbers": "all"},
    )
    case = first_case(result)
    assert values(case)[0].real > 0
    assert case["families"][case["family_of"][0]]["wavenumber"] == pytest.approx(3.117, abs=0.01)


def test_a_range_that_ends_on_a_rise_says_so(tmp_path):
    span = {"count": 1, "wavenumbers": {"from": 1, "to": 2, "points": 3}}
    (warning,) = first_case(study(spectrum, tmp_path, **CAVITY, spectrum=span))["warnings"]
    assert "still rises at k = 2" in warning


def test_a_killed_sweep_resumes_on_other_ranks(tmp_path):
    config = {**COUETTE, "spectrum": {"count": 2, "wavenumbers": {"from": 0, "to": 8}}}
    expected = first_case(study(spectrum, tmp_path / "serial", **config))
    path, stored = write_config(tmp_path, **config), "out/checkpoint/case-1/brief-*/spectrum.h5"
    killed(
        ["-m", "stabcol.spectrum", path], lambda: len([*tmp_path.glob(stored)]) > 1, signal.SIGKILL
    )
    before = {file: file.stat().st_mtime_ns for file in tmp_path.glob(stored)}
    run("spectrum", path, "--set", "ranks_per_solve=2", ranks=4)  # Periodic ends on two ranks.
    assert 1 < len(before) < 9
    assert {file: file.stat().st_mtime_ns for file in before} == before
    case = first_case(load_result(tmp_path / "out"))
    for one, other in zip(
        [case, *case["families"]], [expected, *expected["families"]], strict=True
    ):
        np.testing.assert_allclose(values(one), values(other), atol=1e-9)
    assert values(case["families"][1])[0].imag < 0


def test_taylor_vortices_set_in_at_the_published_speed(tmp_path):
    settings = ("viscosity=[1/67.9, 1/68.5]", "spectrum={count: 2}", "mesh.parameters.nx=10")
    before, after = spectrum(example("taylor-couette", tmp_path, *settings)).summary["cases"]
    assert values(before)[0].real < 0 < values(after)[0].real
    assert values(after)[1] == pytest.approx(values(after)[0])  # The vortices may sit anywhere.


def test_a_rival_in_another_family_is_followed(tmp_path):
    """The families of k = 0 and of a k beyond the hump, where their growth rates are equal."""
    flow = CAVITY | {"mesh": rectangle(nx=5, ny=5), "viscosity": 1 / 200}
    ticks = np.linspace(0, 1, 6)
    steady = Steady(lattice(ticks, ticks), 1 / 200, boundaries=flow["boundaries"])
    plane = steady.eigenvalues(Kind())[0].real
    k = brentq(lambda k: steady.eigenvalues(Kind(k))[0].real - plane, 4, 12, xtol=1e-6)
    flow |= {"perturbation": {"modes": 2, "intensity": 1e-3}}
    flow |= {"collocation": {"samples": 2000, "checks": 2}}
    surrogates = []
    for name, chosen in {"plane": [0], "wave": [k], "both": [0, k]}.items():
        study(
            collocate,
            tmp_path / name,
            **flow,
            spectrum={"count": 1, "wavenumbers": chosen},
        )
        surrogates.append(load_surrogate(tmp_path / name))
    xi = np.random.default_rng(0).uniform(-2, 2, (50, 2))
    one, other, both = (surrogate(xi).real for surrogate in surrogates)
    assert 5 < np.count_nonzero(one > other) < 45
    np.testing.assert_allclose(both, np.maximum(one, other), atol=1e-9)


def test_over_an_uncertain_parameter_each_search_has_its_own_bound(tmp_path):
    flow = CAVITY | {"mesh": rectangle(nx=4, ny=4), "viscosity": "1/Re"}
    flow |= {"parameters": {"Re": {"uniform": [60, 180]}}, "collocation": {"samples": 200}}
    study(collocate, tmp_path, **flow, spectrum={"count": 1, "wavenumbers": "all"})
    files = tmp_path.glob("checkpoint/case-1/**/wavenumber_bound.h5")
    assert len({float(load_arrays(file)["bound"]) for file in files}) > 1


def test_collocation_and_gains_with_swirl_keep_the_sign_of_the_frequency(tmp_path):
    config = {**COUETTE, "spectrum": {"count": 1, "wavenumbers": 1}, "perturbation": {"modes": 2}}
    config["collocation"] = {"samples": 500, "checks": 2}
    settings = {"eigenvalues": 4, "times": [1e-2, 30], "frequencies": [-0.35, 0.35]}
    case = first_case(study(nonmodal, tmp_path, **config, nonmodal=settings))
    leading = values(case)[0]
    assert leading.imag < -0.1
    assert load_surrogate(tmp_path)(np.zeros(2)) == pytest.approx(leading)
    assert complex(*case["sigmas"][-1]["mean"]) == pytest.approx(leading, abs=1e-4)
    assert case["sigmas"][-1]["surrogate_error"] < 1e-6
    with_it, against = case["resolvent"]["gains"]
    assert with_it >= 1 / abs(leading + 0.35j) > against
    assert case["growth"]["gains"][1] >= np.exp(60 * leading.real)


def test_transient_decays_at_the_eigenvalue_of_an_axisymmetric_periodic_flow(tmp_path):
    runs = [{"name": "rings", "potential": "1e-2*sin(3.16*x)*(y - 1)^2*(2 - y)^2"}]
    flow = COUETTE | {"mesh": rectangle(width=2 * np.pi / 3.16, bottom=1, nx=6, ny=4)}
    settings = {"start": "steady", "runs": runs, "phase2": {"steps": 110, "max_dt": 1}}
    case = first_case(study(transient, tmp_path, **flow, spectrum={"count": 1}, transient=settings))
    assert case["runs"][0]["fit"]["rate"] == pytest.approx(values(case)[0].real, rel=0.03)


def test_transient_refuses_what_needs_the_whole_mesh(tmp_path):
    with pytest.raises(InputError, match=r"boundaries\.left: transient cannot simulate a mirror"):
        study(transient, tmp_path, **HALF_BOX)
    with pytest.raises(InputError, match=r"spectrum\.wavenumbers: transient cannot"):
        study(transient, tmp_path, **CAVITY, spectrum={"wavenumbers": 2})
