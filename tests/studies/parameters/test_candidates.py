"""The choice of branches, for matrices whose eigenvalues are known."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stabcol.families.kinds import Kind
from stabcol.studies.parameters.candidates import BranchSet, RetryState, choose_branch_sets


def chosen(values, slope):
    values, modes = np.array(values, dtype=complex), np.eye(len(values))
    candidates = BranchSet(
        Kind(), True, values, modes, modes, slope[None], np.zeros((0, *slope.shape)), values
    )
    return [one.values.real.tolist() for one in choose_branch_sets([candidates], RetryState(), 1)]


@given(st.floats(-5, 5))
def test_the_basis_of_a_repeated_eigenvalue_does_not_count(shear):
    basis = np.eye(3) + np.diag([0, shear], 1)

    def slope(block):
        return basis @ np.pad(block, (1, 0)) @ np.linalg.inv(basis)

    values = [-0.1, -0.3, -0.3]
    assert chosen(values, slope([[0, 0.1], [-0.1, 0]])) == [[-0.1]]  # They part along Im λ.
    assert chosen(values, slope([[0, 0.1], [0.1, 0]])) == [[-0.1], [-0.3, -0.3]]


def test_only_coupled_branches_share_a_cluster():
    assert chosen([-0.1, -0.2], np.diag([0, 0.1])) == [[-0.1], [-0.2]]
    assert chosen([-0.1, -0.2], np.array([[0, 1e-3], [1e-3, 0.1]])) == [[-0.1, -0.2]]
