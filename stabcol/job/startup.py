"""Starting MPI and PETSc for the command line, before any import starts them with defaults.

A build of the solvers on which stabcol's numbers have not been checked is refused.
"""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from types import ModuleType

import numpy as np

from stabcol.core.errors import InputError, explain
from stabcol.core.memory import ulimits
from stabcol.parallel import launcher
from stabcol.parallel.watcher import Watcher

_DOLFINX = "0.11"
_LEAST_ULIMITS = {"-v": 1_100_000, "-d": 650_000}  # in KiB; below these, MPI or BLAS may abort
NEEDS_SOLVERS = (
    f"stabcol needs DOLFINx {_DOLFINX}, petsc4py and slepc4py: use conda, Spack or the Dockerfile, "
    "or on Linux x86-64 install stabcol with its 'solver' extra."
)


def check_ulimits() -> None:
    """Refuse a limit on address space that the libraries alone would fill."""
    for flag, limit in ulimits().items():
        if limit < 1024 * (least := _LEAST_ULIMITS[flag]):
            raise InputError(
                f"ulimit {flag} is {limit / 1024:.0f}, which the solvers' libraries alone would "
                f"fill. Raise it to {least} or more; `stabcol check` then tells what fits."
            )


def check_build() -> None:
    """Refuse any other build, by name."""
    import dolfinx
    from petsc4py import PETSc

    if dolfinx.__version__.split(".")[:2] != _DOLFINX.split("."):
        raise InputError(f"This is DOLFINx {dolfinx.__version__}. {NEEDS_SOLVERS}")
    scalar, index = np.dtype(PETSc.ScalarType), np.dtype(PETSc.IntType)
    faults = {
        "has complex scalars": scalar.kind == "c",
        f"has {np.finfo(scalar).bits}-bit precision": np.finfo(scalar).bits != 64,
        "has 64-bit indices": index != np.int32,
        "lacks MUMPS": not PETSc.Sys.hasExternalPackage("mumps"),
    }
    if found := [fault for fault, present in faults.items() if present]:
        raise InputError(
            f"This PETSc {' and '.join(found)}. stabcol needs a build with real scalars in double "
            "precision, 32-bit indices and MUMPS, such as that of its 'solver' extra or its "
            "Dockerfile. Where several are installed, PETSC_DIR and PETSC_ARCH choose."
        )


def solver_module(name: str) -> ModuleType:
    """Import a module that may need DOLFINx, PETSc or MPI."""
    try:
        return import_module(name)
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter if it finds no MPI.
        raise InputError(f"{str(error).splitlines()[0]}. {NEEDS_SOLVERS}") from None


def start_solvers(petsc_words: Sequence[str]) -> None:
    """Collective. From here on, SIGTERM ends the job with one line."""
    check_ulimits()
    watcher = _start_mpi()
    _start_petsc(petsc_words)
    if watcher:
        watcher.catch_termination()
    else:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    solver_module("dolfinx")
    check_build()


def speaks() -> bool:
    """Whether this rank is the one to report an error that all ranks have met at the start."""
    return launcher.launcher_rank() == 0


def _start_mpi() -> Watcher | None:
    solver_module("mpi4py").rc(initialize=False, finalize=True)
    mpi = solver_module("mpi4py.MPI")
    library = mpi.Get_library_version()
    if not mpi.Is_initialized():
        launcher.check_before_start(library)
    aborted = f"stabcol: error: MPI did not start. Most often {launcher.mismatch_advice(library)}"
    watcher = None
    if speaks():
        with suppress(OSError):  # The job can do without its last words.
            watcher = Watcher(aborted)
    if not mpi.Is_initialized():
        mpi.Init_thread()
    if watcher:
        watcher.started()
    return watcher


def _start_petsc(words: Sequence[str]) -> None:
    if "petsc4py.PETSc" in sys.modules:  # A script has called the command line.
        options = solver_module("petsc4py.PETSc").Options()
        options.insertString(" ".join(f'"{word}"' if " " in word else word for word in words))
        return
    try:  # Only now does PETSc read flags such as -log_view and -info.
        solver_module("petsc4py").init(["stabcol", *words])
    except (ImportError, RuntimeError) as error:
        given = " ".join([os.environ.get("PETSC_OPTIONS", ""), *words]).strip()
        if isinstance(error, ImportError) or not given:
            raise InputError(f"{explain(error)[1]} {NEEDS_SOLVERS}") from None
        raise InputError(f"PETSc cannot start with the options '{given}'.") from None
    solver_module("petsc4py.PETSc")
