import numpy as np
import scipy.linalg

from stabcol.eigen.shift_invert import nearest, smallest
from stabcol.parallel.linalg import local_rows
from tests.support import benchmark, dense, dense_eigenvalues


def with_conjugates(values):
    return np.r_[values, values[values.imag > 1e-9].conj()]


def test_the_100_smallest_are_those_of_dense_algebra():
    pencil = benchmark("obstacle").pencil
    truth = with_conjugates(dense_eigenvalues(pencil))
    values, residuals = smallest(pencil, 100)
    np.testing.assert_allclose(np.abs(values), np.sort(np.abs(truth))[:100], rtol=1e-6)
    assert np.abs(values[:, None] - truth).min(axis=1).max() < 1e-5
    assert residuals.max() < 1e-8


def test_a_complex_shift_finds_the_pair_whichever_way_it_misses():
    pencil = benchmark("obstacle").pencil
    pair = 3.7676450285e-02 + 2.0976643848j  # IFISS
    # The image of λ is real when the miss is imaginary, which is the awkward case.
    for miss in (0.01, 0.01j):
        values, _ = nearest(
            pencil, pencil.factorised(pair + miss), pair + miss, 2, pencil.random(1, 0)[0]
        )
        assert np.abs(values - pair).min() < 1e-9


def test_the_alpha_pencil_has_the_same_finite_eigenvalues():
    pencil, alpha = benchmark("obstacle").pencil, -0.1
    free = pencil.constraints.velocity
    f, q = (free @ dense(operator) @ free.T for operator in (pencil.terms[0], pencil.mass))
    b = local_rows(pencil.constraints.divergence).toarray()
    zero = np.zeros((len(b), len(b)))
    left, right = np.block([[f, b.T], [b, zero]]), np.block([[-q, alpha * b.T], [alpha * b, zero]])
    values = 1 / scipy.linalg.eigvals(np.linalg.solve(left, right))
    spurious = np.abs(values - 1 / alpha) < 1e-3
    assert spurious.sum() == 2 * len(b)
    ours, _ = smallest(pencil, 30)
    np.testing.assert_allclose(np.abs(ours), np.sort(np.abs(values[~spurious]))[:30], rtol=1e-7)
