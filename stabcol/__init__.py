"""How far can the linear stability of a steady incompressible flow be trusted?

The public API is listed in docs/python.md; every other name may change between releases.
"""

import os
import sys
from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that reading results loads no solver and --help loads nothing.
_HOMES = {
    "InputError": "stabcol.core.errors",
    "SolverError": "stabcol.core.errors",
    "linearise": "stabcol.studies.spectrum.matrices",
    "load_config": "stabcol.config",
    "load_result": "stabcol.report.result",
    "load_surrogate": "stabcol.store.surrogates",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stabcol' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


# Ranks already fill the cores. This must happen before NumPy loads its BLAS.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
if not any(name in os.environ for name in _THREAD_VARIABLES):
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))

# A container may run as a user with no home at all, and DOLFINx then fails on import.
if os.path.expanduser("~") == "~":  # noqa: PTH111
    os.environ["HOME"] = "/nonexistent"

# `python -m stabcol.STUDY` imports the solvers before it reaches the command line, which would be
# too late to check the launcher or to give PETSc its flags. While -m looks for its module, the
# arguments start with "-m".
if getattr(sys, "argv", [])[:1] == ["-m"]:
    _cli = import_module("stabcol.cli")
    _study = sys.orig_argv[-len(sys.argv)].partition("stabcol.")[2]
    if _study in _cli.STUDIES:
        _cli.prepare(_study)
