"""Timings that need stabcol's insides: python -m scripts.benchmarks.probes NAME [ARGUMENT]..."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401  PETSc needs it loaded first.

import numpy as np
from petsc4py import PETSc

from scripts.benchmarks.harness import scratch
from stabcol.config import load_config
from stabcol.config.spectrum import SpectrumConfig
from stabcol.eigen.clusters import Resolvents
from stabcol.eigen.gains import resolvent_gains
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.shift_invert import direct_solve
from stabcol.families.family import Family
from stabcol.flow.saddle import SaddleSolver
from stabcol.flow.spaces import count_unknowns
from stabcol.flow.steady import steady_state
from stabcol.job.problem import build_problem
from stabcol.job.run import Job, start
from stabcol.perturbation.operators import Perturbation
from stabcol.store.surrogates import load_surrogate
from stabcol.studies.collocate.randomness import random_field
from stabcol.studies.spectrum.cases import base_flow
from stabcol.studies.spectrum.search import Wanted, find_spectrum
from stabcol.studies.spectrum.sensitivity import leading_branches
from stabcol.surrogate.sampling import chunk_count, sample


@contextmanager
def linearised(config: str, *settings: str) -> Iterator[tuple[Job, Pencil]]:
    """A job in a scratch folder, and its first viscosity's pencil."""
    with (
        scratch() as folder,
        start("collocate", load_config(config, settings, output=folder), None) as job,
        base_flow(job.cases()[0], job.flow).pencil(Family(job.flow)) as pencil,
    ):
        yield job, pencil


def direct_nodes(config: str, *settings: str) -> list[float]:
    """Seconds for each of seven node solves, done as `method: direct` does them."""
    with linearised(config, *settings) as (job, pencil):
        case, wanted = job.cases()[0], Wanted.of(SpectrumConfig(count=1), job.problem)
        spectrum = find_spectrum(case, Family(job.flow), pencil, wanted)
        leading = leading_branches(case, Family(job.flow), Resolvents(pencil), spectrum)
        field, perturbation = random_field(job.config, job.problem), Perturbation(job.flow)
        seconds = []
        for j in range(8):
            xi = 3.0 * np.isin(np.arange(len(field)), [j % len(field), (j + 2) % len(field)])
            begin = time.perf_counter()
            matrix = perturbation.matrix(field.potential(0.3 / 32**2 * xi))
            direct_solve(pencil.plus(matrix), leading)
            matrix.destroy()
            seconds.append(time.perf_counter() - begin)
    return seconds[1:]  # The first loads the compiled form.


def factorisation(config: str, *settings: str) -> dict[str, float]:
    """The median seconds of MUMPS's analysis and factorisation, and the entries of its factors."""
    with linearised(config, *settings) as (_, pencil):
        PETSc.Log.begin()
        seconds = []
        for _ in range(5):
            before = _factorising()
            pencil.factorised(pencil.rate).destroy()
            seconds.append(_factorising() - before)
        solver = pencil.factorised(pencil.rate)
        entries = solver.factors.entries
    return {"seconds": float(np.median(seconds)), "entries": entries}


def three_gains(config: str, *settings: str) -> dict[float, dict[str, float]]:
    """By frequency: the solves, and the CPU time over that of the factorisation it includes."""
    costs = {}
    with linearised(config, *settings) as (_, pencil):
        pencil.factorised(1j).destroy()  # The first also orders the unknowns.
        for frequency in (0.5, 2.0, 4.0):
            begin = time.process_time()
            pencil.factorised(1j * frequency).destroy()
            middle = time.process_time()
            solves = resolvent_gains(pencil, frequency, 3).products
            ratio = (time.process_time() - middle) / (middle - begin)
            costs[frequency] = {"solves": solves, "factorisations": ratio}
    return costs


def steady(config: str, *settings: str) -> dict[str, float]:
    """Seconds for the steady state, and for the analysis and factorisation of its Jacobian."""
    with (
        scratch() as folder,
        start("spectrum", load_config(config, settings, output=folder), None) as job,
    ):
        flow, viscosity = job.flow, job.config.viscosity[0]
        flow.momentum(flow.boundary_velocity, viscosity)  # These load the compiled forms.
        flow.jacobian(flow.boundary_velocity, viscosity).destroy()
        begin = time.perf_counter()
        state = steady_state(flow, viscosity)
        seconds = time.perf_counter() - begin
        terms = [(1, flow.jacobian(state.velocity, viscosity))]
        begin = time.perf_counter()
        SaddleSolver(flow.constraints, "steady_").factorise(terms)
        factorising, unknowns = time.perf_counter() - begin, count_unknowns(flow.spaces.mesh)
    return {"seconds": seconds, "factorisation": factorising, "unknowns": unknowns}


def _factorising() -> float:
    return PETSc.Log.Event("PCSetUp").getPerfInfo()["time"]


def field(config: str, *settings: str) -> dict[str, float]:
    checked = load_config(config, settings)
    problem, begin = build_problem(checked), time.perf_counter()
    random_field(checked, problem)
    return {"seconds": time.perf_counter() - begin, "vertices": len(problem.mesh.vertices)}


def million_samples(folder: str) -> list[float]:
    """Seconds to draw and evaluate 10⁶ samples for one σ alone, five times."""
    surrogate, seconds = load_surrogate(folder, sigma=-1), []
    for seed in range(5):
        begin = time.perf_counter()
        sample([surrogate], 10**6, seed, range(chunk_count(10**6)))
        seconds.append(time.perf_counter() - begin)
    return seconds


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
