"""Sobol indices, worst cases, small probabilities, margins and adaptivity on known functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import truncnorm

from stabcol.surrogate.distribution import draw
from stabcol.surrogate.eigenvalue import Surrogate
from stabcol.surrogate.extremes import local_maxima, stability_margin, tail_probability
from stabcol.surrogate.grid import SparseGrid, next_indices, total_level
from stabcol.surrogate.polynomial import Polynomial
from stabcol.surrogate.sobol import sobol_indices

XI = truncnorm(-3, 3)


def surrogate(variables, *branches):
    grid = SparseGrid(variables, total_level(variables, 2))
    values = np.column_stack([branch(*grid.coordinates().T) for branch in branches])
    return Surrogate(
        1, 1, complex(values[0].max()), (1,) * len(branches), Polynomial.interpolating(grid, values)
    )


@pytest.mark.parametrize(
    ("others", "tolerance"), [([], 1e-10), ([lambda a, b, c, d: a - 1e3], 0.04)]
)
def test_sobol_indices_of_a_known_function(others, tolerance):
    first, total = sobol_indices(
        surrogate(4, lambda a, b, c, d: 2 * a + b**2 + 2 * a * c, *others), 0
    )
    alone = np.array([4 * XI.var(), XI.moment(4) - XI.var() ** 2, 0, 0])
    joint = 4 * XI.var() ** 2
    np.testing.assert_allclose(first, alone / (alone.sum() + joint), atol=tolerance)
    np.testing.assert_allclose(
        total, (alone + joint * np.array([1, 0, 1, 0])) / (alone.sum() + joint), atol=tolerance
    )


@given(st.integers(0, 1000))
def test_no_point_is_worse_than_the_worst(seed):
    generator = np.random.default_rng(seed)
    slope, bend = generator.standard_normal(4), 0.05 * generator.standard_normal((4, 4))
    g = surrogate(4, lambda *xi: slope @ np.array(xi) + np.einsum("an,ab,bn->n", xi, bend, xi))
    points = np.clip(generator.uniform(-6, 6, (2000, 4)), -3, 3)
    assert g(local_maxima(g, 0)[0]).real >= g(points).real.max() - 1e-6


def test_a_maximum_inside_the_box():
    worst = local_maxima(surrogate(2, lambda a, b: b - (a - 1) ** 2), 0)[0]
    assert worst == pytest.approx([1, 3], abs=1e-4)


@pytest.mark.parametrize("level", [5, 5.9, 5.999])
@pytest.mark.parametrize("signs", [[1], [1, -1]])
def test_small_probabilities_against_quadrature(level, signs):
    g = surrogate(3, *(lambda a, b, c, s=s: s * (a - b) - level for s in signs))
    exact = len(signs) * quad(lambda a: XI.pdf(a) * XI.sf(level - a), level - 3, 3)[0]
    probability, error = tail_probability(g, local_maxima(g, 0), 0)
    assert abs(probability - exact) < 4 * error < 0.1 * exact


@pytest.mark.parametrize("slope", [30, 1, 0.05])
def test_margin_of_a_linear_function(slope):
    margin = stability_margin(surrogate(2, lambda a, b: slope * a - 1), 0.01, 0)
    assert abs(margin.sigma - 1 / (slope * XI.isf(0.01))) < 4 * margin.error < 0.03 * margin.sigma


def test_no_margin_within_reach():
    assert stability_margin(surrogate(2, lambda a, b: 1e-4 * a - 1), 0.01, 0) is None


def test_an_adaptive_grid_goes_where_the_function_varies():
    weights = 0.1 * 0.5 ** np.arange(60)
    grid = SparseGrid(60, total_level(60, 1))
    while len(grid) < 600:
        values = np.exp(grid.coordinates() @ weights)[:, None]
        grid.add(next_indices(grid, values, np.outer(weights, weights), nodes=60, top_level=8))
    polynomial = Polynomial.interpolating(grid, np.exp(grid.coordinates() @ weights)[:, None])
    xi = np.vstack([draw(np.random.default_rng(0), 500, 60), grid.coordinates()])
    errors = np.abs(polynomial(xi)[:, 0] - np.exp(xi @ weights))
    full = surrogate(60, lambda *xi: np.exp(weights @ np.array(xi)))  # 7,321 nodes
    assert errors[:500].max() < np.abs(full(xi[:500]) - np.exp(xi[:500] @ weights)).max() / 10
    assert errors[500:].max() < 1e-13
