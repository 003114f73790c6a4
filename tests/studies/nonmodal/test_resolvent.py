"""Sweeps of the resolvent, against dense singular values and against a wave's exact gains."""

import shutil
import tarfile

import numpy as np
import pytest
import scipy.linalg

import stabcol
from stabcol.advice.check import check
from stabcol.config import load_config
from stabcol.families.family import Families
from stabcol.families.kinds import Kind
from stabcol.nonmodal import nonmodal
from stabcol.studies.nonmodal.regions import Region
from tests.support import ROOT, box, dense_system, rectangle, run, solve, study, walls, write_config

ALONE = {"cloud": False, "growth": False, "pseudospectra": False}
HALF = {
    "mesh": rectangle(width=4, nx=8, ny=3),
    "boundaries": walls(left={"velocity": ["1 - y^2", 0]}, right="outflow", bottom="mirror"),
    "viscosity": 1 / 200,
}
SWEEP = ALONE | {"gains": 3, "frequencies": {"from": 0, "to": 1, "points": 2}}
SWEEP |= {"wavenumbers": [0, 2], "forcing": "x < 1.5", "response": "(x > 2)*x/4"}
CONFIG = HALF | {"spectrum": {"count": 1}, "nonmodal": SWEEP}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return study(nonmodal, tmp_path_factory.mktemp("gains"), **CONFIG, report=True)


def sampled(mesh, weight):
    """S with |S u|² = ∫ w² u² for a nodal scalar u, by a rule of its own on rectangles."""
    line, sizes = np.polynomial.legendre.leggauss(4)
    at = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2) / 2 + 0.5
    values, sizes = mesh.reference.values(at), np.outer(sizes, sizes).ravel() / 4
    rows = np.zeros((len(mesh.cells), len(at), len(mesh.points)))
    for own, nodes, volume in zip(rows, mesh.cells, mesh.cell_volumes, strict=True):
        factors = weight(*(values @ mesh.points[nodes]).T) * np.sqrt(sizes * volume)
        own[:, nodes] = factors[:, None] * values
    return rows.reshape(-1, len(mesh.points))


def dense_gains(solved, viscosity, kind, frequencies, forcing, response):
    with (
        Families(solved.flow).open(kind) as family,
        family.pencil(solved.state.velocity, viscosity, 1) as pencil,
    ):
        operator, basis = dense_system(pencil)
        fields, mesh = family.spaces.fields(basis), family.spaces.mesh
    source, image = (
        np.linalg.qr((sampled(mesh, w) @ fields).reshape(len(basis), -1).T, mode="r")
        for w in (forcing, response)
    )
    shifted = (1j * frequency * np.eye(len(operator)) - operator for frequency in frequencies)
    return np.array([scipy.linalg.svdvals(image @ np.linalg.solve(a, source.T)) for a in shifted])


def all_gains(record):
    return np.array([record["gains"], *record["further_gains"]]).T


def test_gains_with_regions_waves_and_parities(result):
    solved, found = solve(**HALF), result.summary["cases"][0]["resolvents"]
    assert len({(one["wavenumber"], *one["parity"]) for one in found}) == 4
    for one in found:
        kind = Kind(one["wavenumber"], tuple(one["parity"]))
        exact = dense_gains(
            solved, 1 / 200, kind, [0, 1], lambda x, _: x < 1.5, lambda x, _: (x > 2) * x / 4
        )
        np.testing.assert_allclose(all_gains(one), exact[:, :3], rtol=1e-4)
        assert not one["unconverged"]
    best = result.summary["cases"][0]["resolvent"]
    assert best["peak_gain"] == max(result.tables["gains"]["gain"])


def test_stored_responses_are_orthogonal_and_as_large_as_their_gains(result):
    mesh, record = solve(**HALF).problem.mesh, result.summary["cases"][0]["resolvents"][-1]
    grid = result.fields(record["file"], index=1)
    assert grid.field_data["time"] == [1]
    measure = sampled(mesh, lambda x, _: (x > 2) * x / 4)
    names = ("response", "response_2", "response_3")
    images = np.array(
        [(measure @ (grid[f"{n}_real"] + 1j * grid[f"{n}_imag"])).ravel() for n in names]
    )
    gains = all_gains(record)[1]
    np.testing.assert_allclose(images.conj() @ images.T / gains**2, np.eye(3), atol=1e-3)
    assert grid["forcing_real"].any()
    assert not grid["forcing_2_real"][grid.points[:, 0] > 1.51].any()


def test_the_result_says_what_it_covers_and_skips_the_rest(result):
    text, files = str(result), {path.stem for path in result.folder.rglob("*")}
    assert "k = 2, where no eigenvalue was sought" in text
    assert "the forcing by 'x < 1.5'" in text
    assert "norms of the resolvent" not in text
    assert {"gain-map-1", "gains-1", "forcing-1"} <= files
    assert not {"optimal_growth", "pseudospectra", "surrogate"} & files
    page = result._repr_html_()
    assert "x &lt; 1.5" in page
    assert "x < 1.5" not in page
    assert page.count("<img") == (result.folder / "report.html").read_text().count("<img") > 3


@pytest.mark.parametrize("per_solve", [1, 2])
def test_two_ranks_resume_what_one_began(result, tmp_path, per_solve):
    shutil.copytree(result.folder / "checkpoint", checkpoint := tmp_path / "out" / "checkpoint")
    stored = sorted(checkpoint.glob("case-1/gains*/*.h5"))
    for path in (checkpoint / "case-1" / "summary.json", *stored[1:]):
        path.unlink()
    stamp = stored[0].stat().st_mtime_ns
    run("nonmodal", write_config(tmp_path, **CONFIG, ranks_per_solve=per_solve), ranks=2)
    resumed = stabcol.load_result(tmp_path / "out")
    assert stored[0].stat().st_mtime_ns == stamp
    np.testing.assert_allclose(
        resumed.tables["gains"]["gain"], result.tables["gains"]["gain"], 1e-7
    )
    for name in ("forcing_real", "response_2_imag"):
        now, before = (one.fields("resolvent-4", index=1)[name] for one in (resumed, result))
        np.testing.assert_allclose(now, before, atol=1e-6)


def test_repeated_gains_of_a_heated_fluid_at_rest(tmp_path):
    """u_x and T each diffuse as sin πy, so σ = 1/|iω + k² + π²| twice."""
    ends = {"top": {"temperature": 0}, "bottom": {"temperature": 1}}
    config = {"mesh": rectangle(nx=2, ny=6), "viscosity": 1, "spectrum": {"count": 1}}
    config["boundaries"] = {"top": "no-slip", "bottom": "no-slip", "left": {"periodic": "right"}}
    config["heat"] = {"diffusivity": 1, "boundaries": ends, "weight": 1e-10}
    settings = ALONE | {"gains": 2, "frequencies": 3, "wavenumbers": 2}
    result = study(nonmodal, tmp_path, **config, nonmodal=settings)
    exact = 1 / abs(3j + 4 + np.pi**2)  # of u_x, and of T
    np.testing.assert_allclose(result.tables["gains"]["gain"], [exact, exact], rtol=1e-3)
    grid = result.fields("resolvent")
    energies = sum(
        np.abs(grid[f"{name}_temperature_real"] + 1j * grid[f"{name}_temperature_imag"]) ** 2
        for name in ("response", "response_2")
    )
    assert 1e-10 * energies.max() == pytest.approx(2 * exact**2, rel=1e-2)


def test_an_unstable_flow_and_a_missed_resonance_are_named(tmp_path):
    ends = {"top": {"temperature": 0}, "bottom": {"temperature": 1}}
    config = {"mesh": rectangle(nx=2, ny=6), "viscosity": 1}
    config["boundaries"] = {"top": "no-slip", "bottom": "no-slip", "left": {"periodic": "right"}}
    config["heat"] = {"diffusivity": 1, "buoyancy": [0, 1800], "boundaries": ends}
    config["spectrum"] = {"count": 1, "wavenumbers": 3.117}
    result = study(nonmodal, tmp_path, **config, nonmodal=ALONE | {"frequencies": 5})
    assert "the gains are norms of the resolvent" in str(result)
    assert "resonates at ω = 0," in str(result)
    again = study(nonmodal, tmp_path, **config, nonmodal=ALONE | {"frequencies": [0, 5]})
    assert "resonates" not in str(again)
    assert again.tables["gains"]["gain"][0] >= (1 - 1e-6) / result.eigenvalues()[0].real


def test_a_released_checkpoint_resumes(tmp_path, monkeypatch):
    with tarfile.open(ROOT / "tests" / "data" / "format-2.tar.xz") as archive:
        own = [one for one in archive if not one.name.startswith(("./killed", "./c", "./t"))]
        archive.extractall(tmp_path, own, filter="data")
    monkeypatch.chdir(tmp_path)
    before, path = stabcol.load_result("nonmodal"), tmp_path / "nonmodal/checkpoint/case-1"
    fields, stamp = before.fields("resolvent"), (path / "resolvent-1.h5").stat().st_mtime_ns
    after = nonmodal(load_config("nonmodal.yaml", ["mesh_error=false"]))
    assert (path / "resolvent-1.h5").stat().st_mtime_ns == stamp
    assert after.tables["gains"] == before.tables["gains"]
    np.testing.assert_array_equal(after.fields("resolvent")["forcing_imag"], fields["forcing_imag"])


def test_a_weighted_mass_on_triangles_round_an_axis():
    flow = {"mesh": rectangle(nx=3, ny=3, recombine=0), "coordinates": "axisymmetric"}
    flow |= {"boundaries": walls(bottom="axis"), "viscosity": 1}
    solved, config = solve(**flow), load_config(flow | {"nonmodal": {"forcing": "sqrt(x)"}})
    assert solved.problem.mesh.cell_type == "triangle"
    mass = Region.of("forcing", config, solved.problem.mesh).mass(spaces := solved.flow.spaces)
    radial = spaces.vector(solved.problem.mesh.points[:, 1:] * [0, 1, 0])
    assert mass.norm(radial) ** 2 == pytest.approx(1 / 8)  # ∫ x r² r


def test_check_describes_the_sweep():
    settings = SWEEP | {"forcing": "x < edge"}
    text = check(load_config(HALF | {"nonmodal": settings, "parameters": {"edge": 1}}))
    assert "3 gain(s) at 2 ω from 0 to 1, in 4 families; 8 factorisations" in text
    assert "forcing: in 6 of 24 cells" in text


@pytest.mark.parametrize(
    ("settings", "others", "phrase"),
    [
        ({"forcing": "x > 9"}, {}, "nonmodal.forcing: .* is 0 in every cell"),
        ({"response": "x - 1"}, {}, "cannot be negative"),
        ({"response": "z < 1"}, {}, "the mesh is 2D"),
        ({"wavenumbers": "all"}, {}, "has no end"),
        ({"gains": 21}, {}, "nonmodal.gains"),
        ({"frequencies": {"from": 1, "to": 0}}, {}, "is empty"),
        ({"frequencies": {"from": 0, "to": 1, "points": 1e9}}, {}, "'points' must be"),
        ({"wavenumbers": {"from": 0, "to": 1, "points": 900}}, {}, "the limit is 10,000"),
        (
            {"wavenumbers": 0.5},
            {"coordinates": "axisymmetric", "boundaries": walls(bottom="axis")},
            "nonmodal.wavenumbers: round an axis",
        ),
        (
            {"wavenumbers": 1},
            {"mesh": box(nx=2, ny=2, nz=2), "boundaries": walls(front="no-slip", back="no-slip")},
            "no direction left",
        ),
    ],
)
def test_bad_input_is_refused(settings, others, phrase):
    with pytest.raises(stabcol.InputError, match=phrase):
        check(load_config(HALF | others | {"nonmodal": settings}))


def test_a_given_flow_with_a_uniform_sponge(tmp_path):
    """The sponge turns L into L − 0.3, so Poiseuille's own operator gives the truth."""
    flow = {"mesh": rectangle(width=2, nx=4, ny=3), "viscosity": 1 / 100}
    flow["boundaries"] = walls(left={"velocity": ["4*y*(1 - y)", 0]}, right="outflow")
    given = flow | {"base_flow": {"velocity": ["4*y*(1 - y)", 0]}, "sponge": 0.3}
    settings = ALONE | {"gains": 2, "frequencies": 1, "wavenumbers": 2, "forcing": "x < 1"}
    result = study(nonmodal, tmp_path, **given, spectrum={"count": 1}, nonmodal=settings)
    weights = lambda x, _: x < 1, lambda x, _: 1 + 0 * x
    exact = dense_gains(solve(**flow), 1 / 100, Kind(2.0), [1 - 0.3j], *weights)[0]
    np.testing.assert_allclose(result.tables["gains"]["gain"], exact[:2], rtol=1e-4)
    system = stabcol.linearise(given)
    values = scipy.linalg.eigvals(system.A.toarray(), system.M.toarray())
    assert np.abs(values - result.eigenvalues()[0]).min() < 1e-8
