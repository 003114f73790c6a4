"""Timings for search.py: python -m scripts.benchmarks.search_probes NAME [ARGUMENT]..."""

import json
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

from mpi4py import MPI  # noqa: F401  PETSc needs it loaded first.

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from scripts.benchmarks.probes import linearised
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.rightmost import rightmost
from stabcol.job.petsc_options import petsc_options
from stabcol.parallel.linalg import local_rows

_SHIFT = 0.74j


def wake(config: str, folder: str) -> dict[str, Any]:
    """The peer's time and the cost of a complex shift. The matrices are left in the folder."""
    with linearised(config) as (_, pencil):
        free, b = pencil.constraints.velocity, local_rows(pencil.constraints.divergence)
        f, q = (free @ local_rows(o.expanded()) @ free.T for o in (pencil.terms[0], pencil.mass))
        operator = -sparse.block_array([[f, b.T], [b, None]], format="csc")
        mass = sparse.block_diag([q, sparse.csc_array((b.shape[0],) * 2)], format="csc")
        for name, matrix in (("operator", operator), ("mass", mass)):
            sparse.save_npz(Path(folder) / name, matrix, compressed=False)
        peer = sorted((_peer(operator, mass) for _ in range(3)), key=lambda one: one["seconds"])[1]
        real = _factorising(pencil, abs(_SHIFT))
        ratios = {"one rank": _factorising(pencil, _SHIFT) / real}
        with petsc_options({"eigen_pc_type": "lu"}):
            ratios["in the form for several ranks"] = _factorising(pencil, _SHIFT) / real
    return {"peer": peer, "complex_over_real": ratios}


def _peer(operator: sparse.csc_array, mass: sparse.csc_array) -> dict[str, Any]:
    begin = time.perf_counter()
    lu = splu(operator - _SHIFT * mass, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    inverse = LinearOperator(mass.shape, lambda x: lu.solve(mass @ x), dtype=complex)
    start = np.random.default_rng(0).standard_normal(mass.shape[0]) + 0j
    value = _SHIFT + 1 / eigs(inverse, 1, v0=start, tol=1e-12)[0][0]
    return {"seconds": time.perf_counter() - begin, "value": [value.real, value.imag]}


def _factorising(pencil: Pencil, shift: complex) -> float:
    seconds = []
    for _ in range(3):
        begin = time.perf_counter()
        pencil.factorised(shift).destroy()
        seconds.append(time.perf_counter() - begin)
    return median(seconds)


def timed_search(config: str, *settings: str) -> dict[str, Any]:
    """The seconds from the job's start to the search's verdict, and to its end."""
    with linearised(config, *settings) as (job, pencil):
        times: dict[str, float] = {}
        found = rightmost(
            pencil,
            job.config.spectrum.count,
            repeated=job.problem.eigenvalues_may_repeat,
            announce=lambda _: times.update(verdict=job.progress.elapsed),
        )
        times["ranked"] = job.progress.elapsed
    claims = {"cleared": found.is_cleared, "proven": bool(found.proven[0])}
    return {**times, **claims, "steps": found.steps}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
