"""Speed must never cost a mode, and no claim may go beyond what is true."""

import numpy as np
import pytest
from scipy import sparse

from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search import rightmost as module
from stabcol.eigen.search.rightmost import rightmost
from stabcol.eigen.search.targeted import near
from stabcol.parallel.linalg import Operator
from tests.eigen.planted import FirstEntryIsZero, cloud, matrix, pencil_with


def assert_claims_hold(found, truth):
    missed = truth[np.abs(truth[:, None] - found.values).min(axis=1) > 1e-7]
    assert np.abs(found.values[:, None] - truth).min(axis=1).max() < 1e-7
    assert not (missed.real > found.complete_from).any()
    for value, top in zip(found.values, found.complete_to, strict=True):
        assert not ((missed.real > value.real) & (np.abs(missed.imag) < top)).any()


PLANTED = {
    "at a high frequency behind many slow ones": [1e-3 + 3.95j],
    "barely right of the axis": [1e-9 + 0.41j],
    "barely right of the axis, and real": [1e-9],
    "beside a stable one": [1e-7 + 1.3j, -1e-6 + 1.3j],
    "far to the right": [3.5 + 0.2j, 1e-3 + 0.1j],
    "at a thousand times the rate": [1e-3 + 1000j],
    "a thousand times the rate to the right": [1000 + 0.2j, 1e-3 + 0.1j],
    "stable": [-0.015 + 2.2j],
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_eigenvalue_is_found(name):
    pencil, truth = pencil_with(PLANTED[name], cloud(1))
    said = []
    found = rightmost(pencil, 1, repeated=False, announce=said.append)
    assert found.values[0] == pytest.approx(truth[0], abs=1e-11)
    assert found.proven[0]
    assert [text.startswith("unstable") for text in said] == [truth[0].real > 0]
    assert_claims_hold(found, truth)


def test_a_second_unstable_mode_is_sought_over_the_whole_band():
    pencil, truth = pencil_with([0.3 + 0.2j, 1e-6 + 3.9j, -1e-3 + 0.1j], cloud(170, size=250))
    found = rightmost(pencil, 3, repeated=False)
    np.testing.assert_allclose(found.values[:3], truth[:3], atol=1e-10)
    assert found.is_cleared


def test_one_on_the_edge_between_two_bands_is_found(monkeypatch):
    edges, search_band = [], module.search_band

    def noting(pole, task, *others):
        edges.append(task.band.high)
        return search_band(pole, task, *others)

    monkeypatch.setattr(module, "search_band", noting)
    rightmost(pencil_with([-0.5 + 1j], cloud(4))[0], 1, repeated=False, effort=0)
    inner = [edge for edge in edges[:4] if edge < 4]
    assert len(inner) >= 2
    for edge in inner:
        found = rightmost(pencil_with([1e-5 + 1j * edge], cloud(4))[0], 1, repeated=False)
        assert found.values[0] == pytest.approx(1e-5 + 1j * edge, abs=1e-11)
        assert len(found.values) == 1  # Two bands may both find it.


@pytest.mark.parametrize("value", [2e-3, 2e-3 + 1.7j])
def test_a_double_one_is_listed_twice(value):
    pencil, truth = pencil_with([value, value, 1e-4 + 0.6j], cloud(3))
    found = rightmost(pencil, 3).first(3)
    np.testing.assert_allclose(found.values, truth[:3], atol=1e-10)
    assert np.linalg.svdvals(found.modes[:2]).min() > 1e-2
    assert found.proven.all()
    np.testing.assert_allclose(near(pencil, value + 0.001, 2).values, truth[:2], atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_claims_hold_whatever_the_effort_hints_and_floor(seed):
    generator, is_real = np.random.default_rng(seed), seed % 2 == 0
    heights = generator.uniform(0 if is_real else -4, 4, 2)
    planted = generator.uniform(-0.02, 0.004, 2) + 1j * heights
    pencil, truth = pencil_with(planted, cloud(seed, signed=not is_real, size=300), is_real=is_real)
    found = rightmost(
        pencil,
        int(generator.integers(1, 5)),
        repeated=seed % 3 == 0,
        effort=int(generator.choice([0, 200, 600])),
        hints=[[], [planted[0] + 0.02j], [0.3 + 3j]][seed % 3],  # The last misleads.
        floor=[None, -0.01][seed // 4],
    )
    assert_claims_hold(found, truth)
    assert found.residuals.max() < 1e-9
    assert found.complete_from <= max(0, truth[0].real) + 1e-9  # The verdict needs no effort.


def test_a_complex_pencil_is_searched_at_negative_frequencies():
    pencil, truth = pencil_with([1e-4 - 3.1j, -5e-3 + 0.8j], cloud(4, signed=True), is_real=False)
    found = rightmost(pencil, 2, repeated=False)
    np.testing.assert_allclose(found.values, truth[:2], atol=1e-11)
    assert found.proven.all()
    assert near(pencil, -3.1j, 1).values == pytest.approx(truth[:1], abs=1e-11)


def test_more_effort_proves_what_less_leaves_open():
    pencil, truth = pencil_with([-0.01 + 2j], cloud(5, size=1000))
    hasty, full = (rightmost(pencil, 3, repeated=False, effort=e).first(3) for e in (40, 6000))
    assert hasty.is_cleared
    assert not hasty.proven.all()
    assert_claims_hold(hasty, truth)
    assert full.proven.all()
    np.testing.assert_allclose(full.values, truth[:3], atol=1e-9)


def test_a_floor_spares_the_ranking():
    pencil, truth = pencil_with([-0.019 + 2j], cloud(6))
    cold = rightmost(pencil, 1, repeated=False)
    warm = rightmost(pencil, 1, repeated=False, hints=[-0.02 + 2.02j], floor=0.1)
    assert warm.values[0] == pytest.approx(truth[0], abs=1e-11)
    assert warm.complete_from <= 0.1
    assert warm.factorisations < cold.factorisations


@pytest.mark.parametrize("value", [-0.5 + 1j, -0.005 + 30j])
def test_a_count_of_zero_lists_only_what_lies_right_of_the_floor(value):
    pencil, truth = pencil_with([value], cloud(7, size=150))
    found = rightmost(pencil, 0, floor=-0.01)
    np.testing.assert_allclose(found.values, truth[truth.real > -0.01], atol=1e-10)
    assert found.complete_from <= max(-0.01, truth[0].real) + 1e-10


def test_near_finds_the_eigenvalue_that_stands_out_from_a_dense_cloud():
    """Seen from the place, the cloud's members are all but equally near, and nearer than it."""
    line = -0.3 + 1j * np.linspace(1.5, 2.5, 1200)
    block = [[[z.real, z.imag], [-z.imag, z.real]] for z in (0.01 + 2.4j, *line)]
    rows = sparse.block_diag([-sparse.eye_array(1), *block])
    size = rows.shape[0]
    operators = (Operator(matrix(part)) for part in (-rows, sparse.eye_array(size)))
    pencil = Pencil((next(operators),), next(operators), FirstEntryIsZero(size), np.arange(size), 1)
    found = near(pencil, 2j, 1)
    assert found.values == pytest.approx([0.01 + 2.4j], abs=1e-11)
    assert not found.has_nearest
    assert near(pencil, 2j - 0.3, 1).has_nearest  # As the warning advises.
