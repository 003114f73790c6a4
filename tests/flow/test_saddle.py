import numpy as np
import pytest

from stabcol.core.errors import SolverError
from stabcol.flow.saddle import PetscFactors, SaddleSolver, SuperFactors, _RowLU
from stabcol.job.petsc_options import petsc_options
from tests.support import benchmark


@pytest.mark.parametrize("shift", [0.5, 0.1 + 2j, 1e9])
@pytest.mark.parametrize("transpose", [False, True])
def test_solves_the_constrained_system(shift, transpose):
    solved = benchmark("obstacle")
    pencil, constraints = solved.pencil, solved.flow.constraints
    forces = pencil.random(30, 1) + 1j * pencil.random(30, 2)
    u, p = pencil.factorised(shift).solve_with_pressure(forces, transpose=transpose)
    balance = pencil.apply(u, transpose=transpose) + shift * pencil.mass(u) - forces
    assert np.abs(constraints.free_part(balance + constraints.gradient_of(p))).max() < 1e-9
    assert np.abs(solved.flow.divergence(u[0].real)).max() < 1e-12 * np.abs(u).max()
    assert np.array_equal(constraints.free_part(u), u)


def test_a_failed_factorisation_says_so():
    solved = benchmark("obstacle")
    with pytest.raises(SolverError, match="factorisation failed"):
        SaddleSolver(solved.flow.constraints, "test_").factorise([(0, solved.flow.mass)])


@pytest.mark.parametrize(("options", "most"), [({}, 1.2), ({"eigen_pc_type": "lu"}, 4.4)])
def test_a_complex_shift_fills_no_more_than_it_must(options, most):
    """In complex arithmetic as a real one does, and four times that in the real-equivalent form."""
    pencil = benchmark("step").pencil
    forces = pencil.random(1, 1)
    with petsc_options(options):
        real, solver = pencil.factorised(0.1), pencil.factorised(0.1 + 0.7j)
    assert isinstance(solver.factors, PetscFactors if options else SuperFactors)
    assert solver.factors.entries < most * real.factors.entries
    u = solver.solve(forces)
    other = pencil.factorised(0.1 - 0.7j).solve(forces).conj()
    np.testing.assert_allclose(u, other, atol=1e-9 * np.abs(u).max())


@pytest.mark.parametrize("transpose", [False, True])
def test_the_lu_by_rows_agrees_with_mumps_and_gives_way_if_it_is_wrong(transpose, monkeypatch):
    pencil = benchmark("step").pencil
    forces = pencil.random(3, 1) + 1j * pencil.random(3, 2)
    expected = pencil.factorised(0.1).solve(forces, transpose=transpose)
    for is_sound in (True, False):
        solver = pencil.factorised(0.1, many_solves=True)
        assert isinstance(solver.factors._lu, _RowLU) == is_sound
        found = solver.solve(forces, transpose=transpose)
        np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())
        monkeypatch.setattr(_RowLU, "solve", lambda _, columns: columns)
