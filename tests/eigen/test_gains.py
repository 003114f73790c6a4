"""The Golub–Kahan iteration on small matrices whose singular values are known."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol.eigen.gains import largest_gains

SIZE = 40


def solved(values, count, seed):
    """A = U diag(values) Vᴴ between diagonal masses, of which the image's is singular."""
    rng = np.random.default_rng(seed)
    source, image = rng.uniform(0.1, 10, (2, SIZE))
    u, v = np.linalg.qr(rng.standard_normal((2, SIZE, SIZE, 2)) @ [1, 1j]).Q
    image[-5:], u = 0, u[:, : len(values)]
    u = np.linalg.qr(u * (image > 0)[:, None]).Q
    matrix = (u / np.sqrt(image + (image == 0))[:, None] * values) @ v[:, : len(values)].conj().T
    matrix *= np.sqrt(source)
    start = rng.standard_normal((max(3, count), SIZE))
    pencil = SimpleNamespace(
        comm=MPI.COMM_SELF, labels=range(SIZE), random=lambda *_, **__: start[:1]
    )
    found = largest_gains(
        pencil,
        lambda block: block @ matrix.T,
        lambda block: (image * block) @ matrix.conj() / source,
        start,
        count,
        (lambda block: source * block, lambda block: image * block),
    )
    np.testing.assert_allclose(found.images, found.sources @ matrix.T, atol=1e-12 * values[0])
    return found, source


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1, 0.99, 0.7, 0.02]), min_size=4, max_size=4), st.integers(1, 5))
def test_repeated_close_and_distant_gains(ratios, count):
    values = 1e4 * np.cumprod([1, *ratios, *[0.9] * 25])
    found, source = solved(values, count, seed=count)
    assert found.converged
    np.testing.assert_allclose(found.norms, values[:count], rtol=1e-3)
    assert (found.norms <= values[:count] + 1e-12 * values[0]).all()
    gram = found.sources.conj() @ (source * found.sources).T
    np.testing.assert_allclose(gram, np.eye(count), atol=1e-9)


def test_gains_past_the_rank_are_zero_and_not_called_converged():
    found, _ = solved(np.array([5.0, 2.0]), 3, seed=0)
    np.testing.assert_allclose(found.norms, [5, 2, 0])
    assert not found.converged
