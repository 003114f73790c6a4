"""The bounds against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from scripts.random_flows import check, linearised, random_flow
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.bounds import mass_floor, spectral_bounds
from stabcol.parallel.linalg import Operator
from tests.eigen.planted import FirstEntryIsZero, matrix
from tests.support import dense


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_the_numerical_range_lies_within_the_bounds(seed, is_real):
    generator, size = np.random.default_rng(seed), 12
    real, imaginary, mixing, root = generator.standard_normal((4, size, size))
    scales = 10 ** generator.uniform(-4, 4, size)
    mass = scales[:, None] * (mixing @ mixing.T + np.eye(size)) * scales
    viscous = 10 ** generator.uniform(-2, 4) * root @ root.T
    pencil = Pencil(
        (Operator(matrix(real)), Operator(matrix(viscous))),
        Operator(matrix(mass)),
        FirstEntryIsZero(size),
        np.arange(size),
        rate=1e-20,
        imaginary=() if is_real else (Operator(matrix(imaginary)),),
        dissipation=(lambda: Operator(matrix(viscous))) if seed % 2 else None,
    )
    whole, bounds = -(real + viscous + 1j * imaginary * (not is_real)), spectral_bounds(pencil)
    growths, frequencies = (
        scipy.linalg.eigvalsh((part + part.conj().T) / 2, mass) for part in (whole, 1j * whole)
    )
    assert growths.max() <= bounds.growth
    assert np.abs(frequencies).max() <= bounds.frequency < 200 * np.abs(frequencies).max()


@pytest.mark.parametrize("seed", [0, 3, 7])  # Graded quadrilaterals; both shapes round an axis.
def test_the_mass_floor_is_true_and_near(seed):
    with linearised(random_flow(seed)) as pencil:
        least = scipy.linalg.eigvalsh(dense(pencil.mass) / np.outer(*[pencil.weights] * 2))[0]
        assert 0.5 * least < mass_floor(pencil) <= least


@pytest.mark.parametrize("seed", [1, 4, 7, 9])
def test_random_flows_against_dense_eigenvalues(seed):
    verdict, faults = check(seed)
    assert verdict != "undecided"
    assert not faults
