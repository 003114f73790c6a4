"""Small flows, dense reference solutions and ways to run the commands."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scipy.linalg

from stabcol.config import load_config
from stabcol.eigen.pencil import Pencil
from stabcol.flow.model import Flow
from stabcol.flow.scales import flow_scales
from stabcol.flow.steady import SteadyState, steady_state
from stabcol.job.problem import Problem, build_problem
from stabcol.parallel.linalg import local_rows

ROOT = Path(__file__).parents[1]
PAPER_SIGMA = 0.3 / 32**2
STEP = {"geometry": "step", "level": 4}
OBSTACLE = {"geometry": "obstacle", "level": 4}
QUICK = {"report": False, "mesh_error": False}  # Each takes seconds.
_FLOWS = []  # A flow's matrices use its communicator, so it must outlive them.


def read_csv(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def reference(name):
    return read_csv(ROOT / "tests" / "data" / f"{name}.csv")


@dataclass(frozen=True)
class Solved:
    problem: Problem
    flow: Flow
    state: SteadyState
    pencil: Pencil


def make_flow(**config):
    problem = build_problem(load_config({"viscosity": 1, **config}))
    _FLOWS.append(problem.flow(MPI.COMM_SELF))
    return problem, _FLOWS[-1]


def solve(viscosity, **config):
    problem, flow = make_flow(**config)
    state = steady_state(flow, viscosity)
    rate = flow_scales(flow, state.velocity, viscosity).rate
    terms = (flow.jacobian(state.velocity, viscosity),)
    pencil = Pencil(terms, flow.mass, flow.constraints, flow.spaces.labels, rate)
    return Solved(problem, flow, state, pencil)


@cache
def benchmark(geometry):
    return solve(
        {"step": 1 / 220, "obstacle": 1 / 175}[geometry], mesh={"geometry": geometry, "level": 4}
    )


def dense(operator):
    return local_rows(operator.expanded()).toarray()


def dense_system(pencil):
    """(L, Z): du/dt = L u in a basis Z of the divergence-free velocities with ZᵀQZ = I."""
    constraints = pencil.constraints
    null = scipy.linalg.null_space(local_rows(constraints.divergence).toarray())
    basis = (constraints.velocity.T @ null).T
    basis = np.linalg.solve(np.linalg.cholesky(basis @ pencil.mass(basis).T), basis)
    return -basis @ pencil.apply(basis).T, basis


def dense_eigenvalues(pencil):
    """All of them, rightmost first, one of each pair."""
    values = np.linalg.eigvals(dense_system(pencil)[0])
    values = values[values.imag > -1e-10 * pencil.rate]
    return values[np.argsort(-values.real)]


def command_line(*arguments, ranks=0):
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    return [*([mpirun, "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def environment(**extra):
    inherited = {k: v for k, v in os.environ.items() if k != "STABCOL_TRACEBACK"}
    return {**inherited, "PYTHONPATH": str(ROOT), **extra}


def python(*arguments, ranks=0, cwd=None, **variables):
    command, env = command_line(*arguments, ranks=ranks), environment(**variables)
    return subprocess.run(command, capture_output=True, text=True, env=env, cwd=cwd, timeout=300)


def write_config(folder, **config):
    path = folder / "config.yaml"
    path.write_text(json.dumps({"output": str(folder / "out"), **QUICK, **config}))
    return path


def study(function, folder, **config):
    """In this process, and by default with no report and no estimate of the mesh's error."""
    return function({"output": folder, **QUICK, **config})


def example(name, folder, *overrides):
    path = ROOT / "configs" / "examples" / f"{name}.yaml"
    return load_config(path, ["report=false", "mesh_error=false", *overrides], output=folder)


def rectangle(**parameters):
    return {"file": str(ROOT / "meshes" / "rectangle.geo"), "parameters": parameters}


def box(**parameters):
    return {"file": str(ROOT / "meshes" / "box.geo"), "parameters": parameters}


def walls(kind="no-slip", **others):
    return dict.fromkeys(("left", "right", "top", "bottom"), kind) | others


def killed(arguments, when, how, ranks=0):
    """Start a command, and send it a signal as soon as `when()` is true."""
    command = command_line(*arguments, ranks=ranks)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment(), **quiet) as process:
        while not when():
            assert process.poll() is None, "it ended before it could be killed"
            time.sleep(0.005)
        process.send_signal(how)
    assert process.returncode != 0


def run(command, config, *options, ranks=0):
    """A study that must succeed, in processes of its own."""
    done = python("-m", f"stabcol.{command}", config, *options, ranks=ranks)
    assert done.returncode == 0, done.stderr
    return done


def assert_refused(done, *phrases, status=2):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    assert done.stderr.count("stabcol: error") == 1, done.stderr
    for phrase in phrases:
        assert phrase in done.stderr
