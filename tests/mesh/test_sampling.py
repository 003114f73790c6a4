"""Interpolation of clouds and grids, against the polynomials that filled them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol.mesh import sampling
from stabcol.mesh.sampling import INSIDE, MARGIN, sample


def grid(*ticks):
    return np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(ticks))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.booleans(), st.floats(-6, 6), st.integers(0, 1000))
def test_a_linear_field_is_exact_in_the_data_and_its_margin(size, is_grid, power, seed):
    random, unit = np.random.default_rng(seed), 10**power
    points = grid(*np.sort(random.random((size, 6)))) if is_grid else random.random((200, size))
    targets, slopes = 1.2 * random.random((30, size)) - 0.1, random.normal(size=(size, 2))
    slopes -= 0.5 * slopes.sum(axis=0)
    found = sample(unit * (points + 3), [], (points - points[0]) @ slopes, unit * (targets + 3))
    near = found.reach <= MARGIN
    exact = (targets - points[0]) @ slopes
    is_clipped = (((points - points[0]) @ slopes).min(axis=0) >= 0) & (exact < 0)
    assert near.any()
    assert np.abs(found.values - exact)[near[:, None] & ~is_clipped].max() < 1e-7


def test_the_estimate_is_the_error_of_a_quadratic_on_a_grid():
    points, targets = (
        grid(*[np.linspace(0, 1, 11)] * 2),
        np.random.default_rng(0).uniform(0.1, 0.9, (50, 2)),
    )
    found = sample(points, [], points**2, targets)
    assert np.abs(found.values - targets**2).max() > 1e-3
    assert found.values + found.errors == pytest.approx(targets**2)


def test_the_estimate_has_the_size_of_the_error_in_quadratic_cells():
    points = np.linspace(0, 1, 21)[:, None]
    cells = [(21, np.arange(0, 20, 2)[:, None] + [0, 2, 1])]
    targets = np.random.default_rng(0).uniform(0.1, 0.9, (50, 1))
    found = sample(points, cells, points**3, targets)
    assert found.errors == pytest.approx(2 * (targets**3 - found.values))


def test_the_margin_is_as_thin_as_the_cells_at_a_wall():
    points = grid(np.linspace(0, 10, 11), np.linspace(0, 1, 101))
    reach = sample(points, [], points, np.array([[10.5, 0.5], [5.5, 1.01], [5.5, 1.1]])).reach
    assert reach == pytest.approx([0.5, 1, 10], rel=0.01)


def test_a_dense_cloud_is_thinned_without_losing_accuracy(monkeypatch):
    monkeypatch.setattr(sampling, "_DENSE", 0)
    random = np.random.default_rng(0)
    points, targets = random.random((20_000, 2)), random.uniform(0.1, 0.9, (200, 2))
    found = sample(points, [], points**2, targets)
    assert found.reach.max() <= INSIDE
    assert np.abs(found.values - targets**2).max() < 5e-4
