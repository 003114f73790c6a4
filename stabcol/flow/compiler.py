"""Compiling and assembling forms.

Compiling is safe between groups of ranks, jobs and hosts, and after a kill. Each form is compiled
in a private folder, which is then renamed into the cache. So nobody meets a half-made form, and a
lock only saves compiling one twice.
"""

import os
import shutil
import sysconfig
import tempfile
import time
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

from mpi4py import MPI

import cffi  # type: ignore[import-untyped]
import ffcx.naming
import numpy as np
import ufl
from dolfinx import fem, jit, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from stabcol.core import locks
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError

_ABANDONED = 86_400  # seconds, after which a private folder can only be a killed job's


def compile_form(form: ufl.Form) -> fem.Form:
    """Collective on the form's mesh. The first rank to ask compiles; the others load the result."""
    folder = cache_folder() / f"form-{_signature(form)}"
    with ExitStack() as cleanup:
        if not _is_whole(folder):
            with (folder.parent / "lock").open("a") as lock:
                locks.acquire(lock, wait=True)
                if not _is_whole(folder):
                    folder = _compile(form, folder, cleanup)
        options = {"cache_dir": folder}
        return fem.form(form, dtype=np.float64, jit_options=options, jit_comm=MPI.COMM_SELF)


def assemble_matrix(form: fem.Form, into: PETSc.Mat | None = None) -> PETSc.Mat:
    """A new matrix, or new values in one with the form's sparsity."""
    if into is None:
        into = petsc.create_matrix(form)
    into.zeroEntries()
    petsc.assemble_matrix(into, form)
    into.assemble()
    return into


def assemble_vector(form: fem.Form) -> Array:
    """The entries that this rank owns."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size].copy()


@cache
def cache_folder() -> Path:
    """The user's cache if code can be written and run there, else a private temporary folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    temporary = Path(tempfile.gettempdir()) / f"stabcol-{os.getuid()}"
    for folder in (home / "stabcol", temporary):
        try:
            if folder.is_absolute():
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                runs = not os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0)
                # Code is loaded from here, so nobody else may own it.
                if runs and folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                    return folder
        except OSError:
            continue
    raise InputError(
        "Compiled forms need a writable folder that allows execution. Set XDG_CACHE_HOME to one; "
        "in a read-only container, add --tmpfs /tmp:exec."
    )


def _signature(form: ufl.Form) -> str:
    """Of all that FFCx names its module by, so that one folder never needs a second module."""
    options = jit.get_options({"cache_dir": ""}), ffcx.get_options()
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    return ffcx.naming.compute_signature([form], repr((options, python)))


def _is_whole(folder: Path) -> bool:
    """Clusters purge old files one by one."""
    return all(any(folder.glob(pattern)) for pattern in ("*.c", "*.c.cached", "*.so"))


def _compile(form: ufl.Form, folder: Path, cleanup: ExitStack) -> Path:
    """Where the form now is: in `folder`, unless another host was quicker."""
    for old in folder.parent.glob("partial-*"):
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > _ABANDONED:
                shutil.rmtree(old)
    if folder.exists() and not _is_whole(folder):
        shutil.rmtree(folder, ignore_errors=True)
    private = Path(tempfile.mkdtemp(prefix="partial-", dir=folder.parent))
    cleanup.callback(shutil.rmtree, private, ignore_errors=True)
    try:
        jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, {"cache_dir": private})
    except cffi.VerificationError as error:
        raise InputError(f"Forms cannot be compiled: {_compiler_trouble(error)}") from None
    with suppress(OSError):
        return private.rename(folder)
    return private


def _compiler_trouble(error: Exception) -> str:
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        package = f"python{sysconfig.get_python_version()}-dev"
        return f"Python's headers are missing. Install them; on Debian or Ubuntu, {package}."
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    source = "from CC" if os.environ.get("CC") else "this Python's own"
    return (
        f"the C compiler '{compiler}' ({source}) failed: {str(error)[-200:].rstrip('.')}. Set CC "
        "to one that works, such as gcc, and check CFLAGS and LDFLAGS."
    )
