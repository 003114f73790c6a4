"""The memory that a job may use, the forecast of its needs, and what it does if they differ."""

import re
import subprocess
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol import load_result
from stabcol.config import load_config
from stabcol.core import memory
from stabcol.core.errors import InputError
from stabcol.eigen.clusters import Resolvents
from stabcol.eigen.search.rightmost import rightmost
from stabcol.flow.saddle import SaddleSolver
from stabcol.flow.spaces import count_unknowns
from stabcol.job import memory as resources
from stabcol.job.problem import build_problem, make_mesh
from stabcol.mesh.refinement import refine
from stabcol.parallel.linalg import affordable_rows, destroying
from tests.support import (
    STEP,
    assert_refused,
    benchmark,
    box,
    command_line,
    environment,
    make_flow,
    python,
    rectangle,
    run,
    walls,
    write_config,
)

SIZE = resources.Size("quadrilateral", 2, 36_000, 0, 2.75)


@pytest.mark.parametrize(
    ("own", "folder", "name", "none"),
    [
        ("0::/job/step", "", "memory.max", "max"),
        ("5:cpu:/other\n4:memory:/job/step\n0::/", "memory", "memory.limit_in_bytes", str(2**63)),
    ],
    ids=["v2", "v1"],
)
def test_a_limit_on_any_cgroup_above_binds(tmp_path, monkeypatch, own, folder, name, none):
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(own)
    (step := tmp_path / folder / "job" / "step").mkdir(parents=True)
    (step / name).write_text(none)
    resources.check_memory(SIZE, 1)
    (step.parent / name).write_text("300000000\n")
    assert memory.host_limit() == 3e8
    with pytest.raises(InputError, match=r"may use 0\.3 GB"):
        resources.check_memory(SIZE, 1)


def test_the_most_crowded_host_sets_a_ranks_share():
    ranks = SimpleNamespace(allgather=lambda _: [("a", 9e9), ("a", 9e9), ("a", 9e9), ("b", 4e9)])
    assert resources.host_share(ranks) == 3e9


def test_groups_grow_until_a_solve_fits_beside_the_libraries(monkeypatch):
    config = load_config({"mesh": STEP, "viscosity": 1, "collocation": {"method": "direct"}})
    mesh = build_problem(config).mesh
    monkeypatch.setattr(resources, "solve_bytes", lambda *_, **__: 4e9)
    sizes = [resources.group_size(config, mesh, 64, "collocate", gb * 1e9) for gb in (8, 2, 0.75)]
    assert sizes == [2, 3, 8]


def test_too_little_memory_from_slurm_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    config = write_config(tmp_path, mesh=STEP, viscosity=0.1, spectrum={"count": 1})
    assert "may use 0.21 GB" in run("spectrum", config).stderr


def test_several_wavenumbers_get_groups_of_their_own(monkeypatch):
    monkeypatch.setattr(resources, "_UNKNOWNS_PER_RANK", {2: 100})
    flow = {"mesh": {"geometry": "obstacle", "level": 4}, "viscosity": 1}
    sizes = []
    for wavenumbers in (1, [0, 1], {"from": 0, "to": 1}):
        config = load_config(flow | {"spectrum": {"wavenumbers": wavenumbers}})
        sizes.append(resources.group_size(config, make_mesh(config.mesh), 4, "spectrum", 4e9))
    assert sizes == [4, 1, 1]


BOX = walls(front="no-slip", back="no-slip")


@pytest.mark.parametrize(
    ("mesh", "boundaries"),
    [
        (lambda: rectangle(nx=30, ny=24), walls()),
        (lambda: rectangle(nx=30, ny=24, recombine=0), walls()),
        (lambda: box(nx=6, ny=6, nz=7), BOX),
    ],
    ids=["quadrilaterals", "triangles", "hexahedra"],
)
def test_the_forecast_knows_the_factors_and_the_split_mesh(mesh, boundaries):
    problem, flow = make_flow(mesh=mesh(), boundaries=boundaries)
    size, solver = resources.Size.of(problem.mesh, False), SaddleSolver(flow.constraints, "test_")
    with destroying(solver, jacobian := flow.jacobian(flow.boundary_velocity, 1)):
        solver.factorise([(1, jacobian)])
        assert 0.7 < solver.factors.entries / size.entries < 1.25
    assert size.unknowns == count_unknowns(problem.mesh)
    assert size.split().unknowns == pytest.approx(count_unknowns(refine(problem.mesh).fine), 0.03)
    third = resources.Size.of(problem.mesh, True).unknowns - size.unknowns
    assert third == len(problem.mesh.points) * (problem.mesh.dimension == 2)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(3, 6.5), st.floats(8.5, 11), st.integers(1, 16), st.booleans(), st.booleans())
def test_auto_plans_within_any_limit_that_the_first_mesh_fits(
    nodes, limit, ranks, flat, oscillating
):
    shape = ("triangle", 2) if flat else ("tetrahedron", 3)
    size = resources.Size(*shape, 10**nodes, 10 ** (0.6 * nodes), shape[1] + 0.2)
    forecast = resources.Forecast(size, ranks, 10, oscillating)
    config = load_config({"mesh": STEP, "viscosity": 1, "report": False})
    least = max(forecast.search(short=True), forecast.cached_factors(sets=1))
    assert max(forecast.stages(config, 10**limit).values()) <= max(10**limit, least)


def test_a_basis_is_shortened_only_where_memory_is_short():
    row = np.zeros(10**6)
    assert affordable_rows(MPI.COMM_SELF, row[:1000], 200) == 200
    with memory.limited_to(memory.in_use() + 200 * row.nbytes):
        assert 100 < affordable_rows(MPI.COMM_SELF, row, 400) < 200


def test_short_bases_find_the_same_eigenvalues():
    pencil = benchmark("obstacle").pencil
    usual = rightmost(pencil, 2, repeated=False)
    with memory.limited_to(0):
        short = rightmost(pencil, 2, repeated=False)
    assert short.is_cleared
    assert short.factorisations > usual.factorisations
    np.testing.assert_allclose(short.values[:2], usual.values[:2], rtol=1e-8)


def test_cached_factors_make_room_and_give_the_same_answers():
    pencil, values = benchmark("obstacle").pencil, [0.1 + 1j, 0.2, 0.1 + 1j]
    force, answers = pencil.random(1, 0), []
    for limit, live in ((np.inf, 2), (0, 1)):
        with memory.limited_to(limit), destroying(resolvents := Resolvents(pencil)):
            answers.append([resolvents.solve(value, force) for value in values])
            assert len(resolvents._solvers) == live
    np.testing.assert_allclose(*answers, rtol=1e-9, atol=1e-12)


CUBE = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};
Physical Surface("lid") = {6}; Physical Surface("walls") = {1:5}; Physical Volume("fluid") = {1};
Mesh.MeshSizeMax = 0.15; Mesh.MeshSizeMin = 0.15;"""


def limited(ulimit, *arguments):
    command = ["bash", "-c", f'ulimit {ulimit}; exec "$@"', "-"]
    command += command_line("-m", "stabcol", *arguments)
    return subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=300)


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_ulimit_too_low_for_the_libraries_is_refused_with_one_that_serves(tmp_path, flag):
    config = write_config(tmp_path, mesh=STEP, viscosity=0.1, spectrum={"count": 1})
    done = limited(f"{flag} 500000", "spectrum", config)
    assert_refused(done, f"ulimit {flag} is 500000")
    enough = re.search(r"Raise it to (\d+)", done.stderr)[1]
    assert "linearly stable" in limited(f"{flag} {enough}", "spectrum", config).stdout


def test_a_ulimit_is_heeded_and_no_larger_mesh_is_advised(tmp_path):
    (tmp_path / "cube.geo").write_text(CUBE)
    flow = {"mesh": {"file": "cube.geo"}, "viscosity": "1/20", "spectrum": {"count": 1}}
    flow["boundaries"] = {"lid": {"velocity": [1, 0, 0]}, "walls": "no-slip"}
    config = write_config(tmp_path, **flow, mesh_error="auto")
    assert re.search(
        r"(?s)under ulimit -d.*will be skipped\n", limited("-d 1500000", "check", config).stdout
    )
    verdict = limited("-v 2000000", "spectrum", config).stdout.splitlines()[-1]
    assert re.search("linearly stable.*not estimated.*under ulimit -v. Give the job more", verdict)
    assert "refine" not in verdict


def test_superlu_leaves_address_space_for_a_basis():
    """It would take a half or a quarter of the 270 MB that it asks for, and leave little."""
    script = """
import resource
from stabcol.core import memory
from tests.support import benchmark
pencil = benchmark("step").pencil
pencil.factorised(1j).destroy()
for room in (75e6, 145e6):
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (int(memory.in_use("VmSize") + room), hard))
    solver = pencil.factorised(1j)
    print(type(solver.factors).__name__, memory.spare() / room)
    solver.destroy()
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[::2] == ["SuperFactors"] * 2
    assert min(map(float, done.stdout.split()[1::2])) > 0.25


def test_ranks_whose_factors_do_not_fit_skip_the_split_mesh_together(tmp_path):
    """MUMPS may use so many MB on each rank: enough for this mesh alone."""
    flow = {"mesh": STEP, "viscosity": 0.1, "spectrum": {"count": 1}, "ranks_per_solve": 2}
    petsc = {"steady_mat_mumps_icntl_23": 20}
    run("spectrum", write_config(tmp_path, **flow, petsc=petsc, mesh_error=True), ranks=2)
    result = load_result(tmp_path / "out")
    (case,) = result.summary["cases"]
    assert (case["verdict"], case["mesh_doubt"]["out_of_memory"]) == ("stable", True)
    assert "not estimated (memory ran out in MUMPS" in str(result)
