"""Surrogates with parameters, against polynomials whose statistics are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from stabcol.surrogate.distribution import draw, stream, variance
from stabcol.surrogate.eigenvalue import Surrogate
from stabcol.surrogate.extremes import stability_margin
from stabcol.surrogate.grid import SparseGrid, total_level
from stabcol.surrogate.parameters import Range, coordinates, joint_polynomial
from stabcol.surrogate.polynomial import Polynomial
from stabcol.surrogate.sobol import sobol_indices

RANGES = Range("a", -1, 1, is_normal=False), Range("b", -3, 3, is_normal=True)


def built(alone, slope, sizes=(1,)):
    """alone(a, b) + slope(a, b) ξ₁ + 2 ξ₂; any further branch lies far to the left."""
    field, grid = SparseGrid(2, total_level(2, 1)), SparseGrid(2, total_level(2, 3))
    a, b = (one.value(x) for one, x in zip(RANGES, grid.coordinates().T, strict=True))
    far = np.full(len(sizes) - 1, -1e3)

    def outputs(values):
        return np.concatenate([values[..., None], far + 0 * values[..., None]], axis=-1)

    values = alone(0, 0) + field.coordinates() @ [slope(0, 0), 2]
    central = Polynomial.interpolating(field, outputs(values))
    slopes = outputs(np.c_[slope(a, b) + 0 * a, 2 + 0 * a])
    joint = joint_polynomial(central, grid, outputs(alone(a, b)), slopes, np.sqrt(variance()))
    return Surrogate(1, 1, alone(0, 0), sizes, joint, ranges=RANGES)


@given(st.lists(st.floats(-1, 1), min_size=4, max_size=4))
def test_what_is_linear_in_the_field_is_met_exactly(point):
    g, (a, b, *xi) = built(lambda a, b: a**3 - a * b**2, lambda a, b: 1 + a * b), point
    assert g(xi, a=a, b=b) == pytest.approx(
        a**3 - a * b**2 + (1 + a * b) * xi[0] + 2 * xi[1], abs=1e-9
    )


def test_a_uniform_parameter_is_sampled_evenly():
    x = coordinates(RANGES, draw(stream(0, "test"), 20_000, 2))
    assert kstest(x[:, 0], "uniform", (-3, 6)).pvalue > 0.01
    assert kstest(x[:, 1], "truncnorm", (-3, 3)).pvalue > 0.01


@pytest.mark.parametrize(("sizes", "error"), [((1,), 1e-10), ((1, 1), 0.015)])
def test_each_source_gets_its_sobol_indices(sizes, error):
    g = built(lambda a, b: 6 * a**2 + b, lambda a, _: 3 * a, sizes)
    field, a, b, both = 4 * variance(), 36 * 4 / 45, variance(), 3 * variance()
    first, total = sobol_indices(g, 0, np.array([0, 0, 1, 2]))
    whole = field + a + b + both
    assert first == pytest.approx(np.array([field, a, b]) / whole, abs=error)
    assert total == pytest.approx(np.array([field + both, a + both, b]) / whole, abs=error)


def test_the_margin_scales_the_field_alone():
    g = built(lambda a, _: a - 2, lambda *_: 0)
    margin, points = stability_margin(g, 0.05, 0), draw(stream(1, "test"), 200_000, 4)
    a = coordinates(RANGES, points[:, 2:])[:, 0] / 3
    assert np.mean(a - 2 + 2 * margin.sigma * points[:, 1] > 0) == pytest.approx(0.05, abs=0.005)
    assert stability_margin(built(lambda a, _: a - 0.5, lambda *_: 0), 0.05, 0).sigma == 0
