"""Given flows from files: each format, against the formula that filled it or our own solve."""

from types import SimpleNamespace

from mpi4py import MPI

import dolfinx
import h5py
import numpy as np
import pytest
import pyvista
from petsc4py import PETSc

import stabcol
from stabcol.core.errors import InputError
from stabcol.critical import critical
from stabcol.families.kinds import Kind
from stabcol.spectrum import spectrum
from stabcol.store.xdmf import read_fields, write_fields
from stabcol.studies.transient.phases import Phase, TimeMean
from stabcol.transient import transient
from tests.families.lattices import Steady, lattice, problem
from tests.job.test_given import SHEAR
from tests.support import example, rectangle, run, study, walls, write_config

TICKS = np.linspace(0, 1, 5)
SQUARE = lattice(TICKS, TICKS)
LID = walls(top={"velocity": ["16*x^2*(1 - x)^2", 0]})
FINE = np.linspace(0, 1, 8)
GRID = np.stack(np.meshgrid(FINE, FINE), axis=-1).reshape(-1, 2)


def linear(points):
    """A velocity that every kind of data holds exactly, and then an eddy viscosity."""
    x, y = points[:, 0], points[:, 1]
    return np.column_stack([x + 2 * y, 3 * x - y, 1 + x])


def vectors(points):
    return linear(points) * [1, 1, 0]


def posed(path, mesh=SQUARE, **keys):
    return problem(mesh, boundaries=walls(), base_flow={"file": path, **keys})


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


def from_vtk(path):
    grid = pyvista.RectilinearGrid(FINE, FINE, [0, 0.1] if path.suffix == ".vtr" else [0])
    grid = grid.triangulate() if path.suffix == ".vtu" else grid
    grid["U"], grid.cell_data["nut"] = (
        vectors(grid.points),
        linear(grid.cell_centers().points)[:, 2],
    )
    grid.save(path)


def from_dolfinx(path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1, (2,))), name="u")
    nut = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name="nut")
    nut.interpolate(lambda x: linear(x.T)[:, 2])
    with dolfinx.io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for time in (0, 1):
            u.interpolate(lambda x, time=time: time * linear(x.T)[:, :2].T)
            file.write_function(u, time)
            file.write_function(nut, time)


def from_hdf5(path):
    points = np.stack(np.meshgrid(FINE, TICKS), axis=-1).reshape(-1, 2)
    with h5py.File(path, "w") as file:
        file.update(x=FINE, y=TICKS)
        file.create_group("mean").update(
            zip(("u", "v", "nut"), linear(points).T.reshape(3, 5, 8), strict=True)
        )


def from_cloud(path):
    points = np.vstack([np.random.default_rng(0).random((300, 2)), GRID[[0, 7, -8, -1]]])
    table(path, "x,y,u,v,nut", points, linear(points))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        *((f"a.{ending}", from_vtk) for ending in ("vtu", "vtk", "vtr")),
        ("a.xdmf", from_dolfinx),
        ("a.h5", from_hdf5),
        ("a.csv", from_cloud),
    ],
)
def test_each_format_gives_a_linear_field_exactly(tmp_path, name, write):
    write(tmp_path / name)
    physics, exact = posed(tmp_path / name, eddy_viscosity="2*nut").physics, linear(SQUARE.points)
    assert physics.given == pytest.approx(exact[:, :2], abs=1e-6)
    found = physics.coefficients
    assert found["eddy_viscosity"] + found["least_eddy_viscosity"] == pytest.approx(2 * exact[:, 2])


@pytest.mark.parametrize("simplices", [False, True])
def test_our_own_flow_read_back_has_its_own_eigenvalue_and_is_steady(tmp_path, simplices):
    mesh = lattice(
        TICKS, TICKS, simplices=simplices, bend=lambda p: p + [0.1, 0] * p[..., ::-1] ** 2
    )
    solved = Steady(mesh, 0.01, boundaries=walls(top={"velocity": ["(x - 0.1)*(1.1 - x)*4", 0]}))
    write_fields(
        tmp_path / "flow", mesh, [(0, {"velocity": solved.flow.spaces.field(solved.velocity)})]
    )
    given = Steady(mesh, 0.01, boundaries=walls(), base_flow={"file": tmp_path / "flow.xdmf"})
    assert given.eigenvalues(Kind())[0].real == pytest.approx(
        solved.eigenvalues(Kind())[0].real, abs=1e-10
    )


def test_quadratic_data_is_exact_on_another_mesh(tmp_path):
    other = lattice(FINE, FINE, simplices=True)
    write_fields(tmp_path / "flow", other, [(0, {"velocity": other.points[:, ::-1] ** 2})])
    assert posed(tmp_path / "flow.xdmf").physics.given == pytest.approx(SQUARE.points[:, ::-1] ** 2)


def vortex(points):
    x, y = np.pi * points.T
    return np.column_stack([np.sin(x) ** 2 * np.sin(2 * y), -np.sin(2 * x) * np.sin(y) ** 2])


@pytest.mark.parametrize("is_cloud", [True, False])
def test_the_eigenvalue_converges_as_a_cloud_or_another_mesh_is_refined(tmp_path, is_cloud):
    """Each error's sign is random, so three sets of data are taken together."""

    def first(**flow):
        return Steady(SQUARE, 0.01, boundaries=walls(), base_flow=flow).nearest(Kind(), -0.5)

    def from_data(count):
        if is_cloud:
            points = lattice(*[np.linspace(-0.1, 1.1, count)] * 2).points
            points += np.random.default_rng(0).uniform(-0.2, 0.2, points.shape) / count
            return first(file=table(tmp_path / f"{count}.csv", "x,y,u,v", points, vortex(points)))
        other = lattice(*[np.linspace(0, 1, count)] * 2, simplices=True)
        write_fields(tmp_path / str(count), other, [(0, {"U": vortex(other.points)})])
        return first(file=tmp_path / f"{count}.xdmf")

    exact = first(velocity=["sin(pi*x)^2*sin(2*pi*y)", "-sin(2*pi*x)*sin(pi*y)^2"])
    coarse, fine = ([from_data(n) - exact for n in own] for own in ((6, 7, 8), (26, 27, 28)))
    assert np.linalg.norm(fine) < min(np.linalg.norm(coarse) / 8, 1e-3)


def test_data_too_coarse_for_the_sign_leaves_the_verdict_open(tmp_path):
    """A sponge moves Re λ to just right of the axis; with the profile in 17 points it is left."""

    def case(name, flow, sponge):
        config = SHEAR | {"base_flow": flow, "sponge": sponge, "mesh_error": sponge > 0}
        config["mesh"] = config["mesh"] | {"refine": 1}
        return study(spectrum, tmp_path / name, **config).summary["cases"][0]

    growth = case("exact", {"velocity": ["tanh(y)", 0]}, 0)["eigenvalues"][0][0]
    y = np.linspace(-6, 6, 17)
    flow = {"file": table(tmp_path / "a.csv", "y,u,v", y, np.tanh(y), 0 * y)}
    found = case("coarse", flow, growth - 1e-3)
    assert found["eigenvalues"][0][0] < found["mesh_doubt"]["estimate"]["bounds"][0]
    assert found["verdict"] == "undecided"
    errors = found["mesh_error"][0] + found["mesh_doubt"]["estimate"]["data"][0]
    assert found["eigenvalues"][0][0] + errors == pytest.approx(1e-3, abs=0.2 * errors)


def test_scale_and_axes_place_the_data_and_turn_its_vectors(tmp_path):
    u, v, _ = linear(GRID).T
    path = table(
        tmp_path / "a.csv", "x,z,u,v,w", -1000 * GRID[:, 1], 1000 * GRID[:, 0], -v, 0 * u, u
    )
    found = posed(path, scale=1e-3, axes=["z", "-x"], velocity="velocity/2").physics.given
    assert found == pytest.approx(linear(SQUARE.points)[:, :2] / 2)


def test_a_profile_is_uniform_along_the_coordinate_that_it_lacks(tmp_path):
    path = table(tmp_path / "a.csv", "y,U+,W+", FINE, FINE, 2 * FINE)
    found = posed(path, velocity=["U+", 0, "W+"]).physics.given
    assert found == pytest.approx(SQUARE.points[:, 1:] * [1, 0, 2])


@pytest.mark.parametrize("how", ["nan", "mask", "missing"])
def test_a_hole_in_the_data_is_refused_or_filled_aloud(tmp_path, how):
    ticks = np.linspace(0, 1, 41)
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    points += (how == "missing") * np.random.default_rng(0).normal(0, 2e-3, points.shape)
    valid, values = np.linalg.norm(points - 0.5, axis=1) > 0.2, linear(points)[:, :2]
    values[~valid] = np.nan if how == "nan" else 99
    rows = valid | (how != "missing")
    path = table(
        tmp_path / "a.csv",
        "x,y,u,v,valid",
        points[rows],
        values[rows],
        (valid | (how == "nan"))[rows],
    )
    with pytest.raises(
        InputError, match=r"no valid data at \d of the mesh's 81 nodes, such as \(0.[3-6]"
    ):
        posed(path)
    filled = posed(path, outside="nearest")
    assert filled.physics.given.max() < 3.1
    assert filled.given.coverage < 0.9
    assert any("nearest point's values" in warning for warning in filled.warnings)


@pytest.mark.parametrize(
    ("header", "columns", "keys", "message"),
    [
        ("x,y,u,v,a", (GRID / 1000, linear(GRID)), {}, r"span \(0, 0\) to \(0.001, 0.001\).*scale"),
        ("x,y,u,v,a", (GRID + 5, linear(GRID)), {}, "no valid data at 81"),
        ("x,y,u,v,a", (GRID, linear(GRID)), {"eddy_viscosity": "nut"}, "a.csv has 'u', 'v', 'a'"),
        ("x,y,u,v,a", (GRID, linear(GRID)), {"eddy_viscosity": "-a"}, "total viscosity"),
        ("x,y,u,v,a", (GRID, linear(GRID)), {"velocity": "U_mean"}, "no vector. a.csv has"),
        ("x,z,y,u,v", (GRID, 0 * GRID[:, 0], GRID), {}, "do not vary in y.*base_flow.axes"),
        ("x,y,u,v", ([*GRID, *GRID], [*GRID, *2 * GRID]), {}, "series of snapshots"),
    ],
)
def test_bad_data_is_refused_before_any_solve(tmp_path, header, columns, keys, message):
    with pytest.raises(InputError, match=message):
        posed(table(tmp_path / "a.csv", header, *columns), **keys)


def test_two_velocities_must_be_told_apart(tmp_path):
    write_fields(tmp_path / "a", SQUARE, [(0, {"U": SQUARE.points, "UMean": 2 * SQUARE.points})])
    with pytest.raises(InputError, match=r"several fields.*'U' \(a vector\), 'UMean'"):
        posed(tmp_path / "a.xdmf")
    assert posed(tmp_path / "a.xdmf", velocity="UMean").physics.given == pytest.approx(
        2 * SQUARE.points
    )


def test_other_data_is_another_problem_and_cannot_respond(tmp_path):
    digests = {posed(table(tmp_path / "a.csv", "x,y,u,v", GRID, n * GRID)).digest for n in (1, 2)}
    assert len(digests) == 2
    config = {"mesh": rectangle(), "boundaries": walls(), "base_flow": {"file": tmp_path / "a.csv"}}
    with pytest.raises(InputError, match="does not respond to 1/ν"):
        study(critical, tmp_path / "out", viscosity=1, **config)


def test_a_short_runs_mean_is_near_its_start_and_can_be_given_on_two_ranks(tmp_path):
    config = {"mesh": rectangle(nx=4, ny=4), "boundaries": LID, "viscosity": 0.02}
    runs = [{"potential": "sin(pi*x)^2*sin(pi*y)^2/10", "name": "a"}]
    settings = {"start": "steady", "runs": runs, "mean_from": 0, "phase2": {"steps": 6}}
    study(transient, tmp_path / "run", **config, transient=settings, perturbation={"modes": 2})
    folder = tmp_path / "run" / "case-1"
    mean, steady = (read_fields(folder / name)["velocity"] for name in ("mean-a", "flow"))
    delta = read_fields(folder / "potential-a")["delta"]
    assert np.abs(mean - steady - delta).max() < 0.2 * np.abs(delta).max()

    config |= {"base_flow": {"file": str(folder / "mean-a.xdmf"), "eddy_viscosity": "x/50"}}
    config |= {"sponge": "y", "spectrum": {"count": 1}, "mesh_error": True}
    one = study(spectrum, tmp_path / "one", **config).summary["cases"][0]
    run("spectrum", write_config(tmp_path, **config), ranks=2)
    two = stabcol.load_result(tmp_path / "out").summary["cases"][0]
    for key in ("mesh_error", "steady_residual"):
        assert two[key] == pytest.approx(one[key], rel=1e-4)
    assert two["eigenvalues"][0] == pytest.approx(one["eigenvalues"][0])


def test_the_mean_of_a_ramp_begins_within_a_step():
    mean = TimeMean(0.5, 0, np.zeros(1), np.zeros(1))
    for time in (0.2, 0.9, 2):
        mean.add(SimpleNamespace(time=time, velocity=np.array([time])))
    assert mean.integral == pytest.approx((2**2 - 0.5**2) / 2)


def test_the_mean_survives_an_interruption(tmp_path, monkeypatch):
    runs = [{"potential": "sin(pi*x)^2*sin(pi*y)^2/10", "name": "a"}]
    settings = {"start": "steady", "runs": runs, "mean_from": 0, "checkpoint_every": 2}
    config = {"mesh": rectangle(nx=3, ny=3), "boundaries": LID, "viscosity": 0.02}
    config |= {"transient": settings | {"phase2": {"steps": 6}}, "perturbation": {"modes": 2}}
    study(transient, tmp_path / "whole", **config)
    record = Phase._record

    def failing(self, state):
        if state.step == 5:
            raise InputError("interrupted")
        record(self, state)

    with monkeypatch.context() as patch:
        patch.setattr(Phase, "_record", failing)
        with pytest.raises(PETSc.Error):
            study(transient, tmp_path / "resumed", **config)
    study(transient, tmp_path / "resumed", **config)
    whole, resumed = (read_fields(tmp_path / n / "case-1" / "mean-a") for n in ("whole", "resumed"))
    assert resumed["velocity"] == pytest.approx(whole["velocity"], abs=1e-9)


def test_a_case_that_openfoam_computed_has_nearly_our_own_eigenvalue(tmp_path):
    given, solved = (
        spectrum(example("openfoam-cavity", tmp_path / solve, f"base_flow.solve={solve}")).summary
        for solve in ("false", "true")
    )
    ours = complex(*solved["cases"][0]["eigenvalues"][0])
    assert complex(*given["cases"][0]["eigenvalues"][0]) == pytest.approx(ours, rel=1e-3)
    assert given["warnings"] == []
    assert not solved.get("given_flow")
