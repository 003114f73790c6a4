"""The ways a run can fail. Their messages are written for the user."""

import difflib
import errno
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from stabcol.core.memory import ulimits

__all__ = ["InputError", "SolverError"]

_PETSC_ERR_MEM = 55
# How MUMPS, SuperLU, C++ and the dynamic loader say that an allocation failed.
_NO_MEMORY = ("INFOG(1)=-13", "SUPERLU_MALLOC", "bad_alloc", "failed to map segment")


class InputError(ValueError):
    """The config, the mesh or the launch is wrong. Exit status 2."""


class SolverError(RuntimeError):
    """A numerical method failed on valid input. Exit status 1."""


class OutOfMemoryError(MemoryError):
    """Raised by all ranks of a group together, so that they can go on without that work."""


class ExhaustedError(OutOfMemoryError, SolverError):
    """What a study's caller gets for it. Inside, it must not pass for a method's failure."""


@contextmanager
def as_solver_error() -> Iterator[None]:
    """Programs catch SolverError for a factorisation that ran out of memory."""
    try:
        yield
    except OutOfMemoryError as error:
        exhausted = ExhaustedError(*error.args)
        exhausted.__notes__ = list(getattr(error, "__notes__", ()))
        raise exhausted from error


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed, in whichever library."""
    return (
        isinstance(error, MemoryError)
        or getattr(error, "ierr", None) == _PETSC_ERR_MEM
        or getattr(error, "errno", None) == errno.ENOMEM
        or (not isinstance(error, InputError) and any(sign in str(error) for sign in _NO_MEMORY))
        or (error.__cause__ is not None and is_out_of_memory(error.__cause__))
    )


def _out_of_memory(error: BaseException) -> str:
    """Notes added to the error say where it happened, and what else would help."""
    limits = [f"ulimit {flag} allows {limit / 1e9:.2g} GB" for flag, limit in ulimits().items()]
    return " ".join(
        [
            f"out of memory{f' ({", ".join(limits)} of address space)' if limits else ''}.",
            *getattr(error, "__notes__", ()),
            "With more memory, the same command resumes from the stored work. Or use a coarser "
            "mesh, or raise ranks_per_solve and spread the ranks over more machines.",
        ]
    )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt word, or else all of them."""
    known = list(choices)
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(known)}."


def explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message for any error."""
    if os.environ.get("STABCOL_TRACEBACK"):
        traceback.print_exception(error)
    match error:
        case InputError():
            return 2, str(error)
        case SolverError() if not isinstance(error, MemoryError):
            return 1, str(error)
        case KeyboardInterrupt():
            return 130, "interrupted. The same command resumes from the stored work."
        case _ if is_out_of_memory(error):
            return 1, _out_of_memory(error)
        case OSError():
            return 1, f"{error}. Once that is mended, the same command resumes."
    if isinstance(error.__cause__, InputError | SolverError | KeyboardInterrupt):
        return explain(error.__cause__)  # It was raised inside a callback from PETSc.
    if hasattr(error, "ierr"):
        details = [line for line in str(error).splitlines()[1:] if "() at " not in line]
        text = " ".join(line.split("] ", 1)[-1] for line in details) or str(error).splitlines()[0]
        return 1, f"PETSc failed: {text}. Check any PETSc options that you set."
    return 1, f"{type(error).__name__}: {error}. This is a bug; STABCOL_TRACEBACK=1 shows where."
