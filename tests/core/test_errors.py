"""How a failed allocation is explained, whichever library met it."""

import errno
import mmap

import numpy as np
import pytest
from petsc4py import PETSc

from stabcol.core.errors import (
    InputError,
    OutOfMemoryError,
    SolverError,
    as_solver_error,
    explain,
    is_out_of_memory,
)


@pytest.mark.parametrize(
    "allocate",
    [
        lambda: np.empty(2**55),
        lambda: mmap.mmap(-1, 2**58),
        lambda: PETSc.Mat().createDense((2**27, 2**27), comm=PETSc.COMM_SELF).setUp(),
    ],
    ids=["numpy", "system", "petsc"],
)
def test_a_failed_allocation_is_named(allocate):
    with pytest.raises((MemoryError, OSError, PETSc.Error)) as caught:
        allocate()
    status, message = explain(caught.value)
    assert (status, message[:13]) == (1, "out of memory")


def test_other_failures_are_not_taken_for_one():
    others = InputError("bad_alloc.msh is missing"), SolverError("x"), OSError(errno.ENOSPC, "full")
    assert not any(map(is_out_of_memory, others))


def test_a_caller_can_catch_a_lack_of_memory_as_a_solvers_failure():
    with pytest.raises(SolverError) as caught, as_solver_error():
        raise OutOfMemoryError("memory ran out in MUMPS")
    assert explain(caught.value)[1].startswith("out of memory")
