"""Uncertain parameters as variables of a surrogate (docs/parameters.md).

A parameter's *coordinate* x runs evenly over its range, from −3 to 3, and the polynomials are in x.
Its *standard variable* is distributed like ξ. The two differ only for a uniform parameter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from stabcol.core.arrays import Array
from stabcol.surrogate.distribution import BOUND
from stabcol.surrogate.grid import Key, SparseGrid
from stabcol.surrogate.polynomial import Polynomial


@dataclass(frozen=True)
class Range:
    """An uncertain parameter's interval, which its coordinate maps to [−3, 3]."""

    name: str
    low: float
    high: float
    is_normal: bool  # cut at three standard deviations; or else uniform

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    def value(self, x: Array) -> Array:
        return self.centre + (self.high - self.low) / (2 * BOUND) * x

    def coordinate(self, value: Array) -> Array:
        return (value - self.centre) * (2 * BOUND) / (self.high - self.low)


def coordinates(ranges: Sequence[Range], standard: Array) -> Array:
    """x for standard variables of shape (..., parameter). A uniform x has the same quantile."""
    even = BOUND * erf(standard / np.sqrt(2)) / erf(BOUND / np.sqrt(2))
    return np.where([one.is_normal for one in ranges], standard, even)


def values_at(ranges: Sequence[Range], x: Array) -> dict[str, float]:
    """Each parameter's value, by name, at one row of coordinates."""
    return {one.name: float(one.value(own)) for one, own in zip(ranges, x, strict=True)}


def joint_polynomial(
    central: Polynomial, grid: SparseGrid, entries: Array, slopes: Array, norm: float
) -> Polynomial:
    """Λ(ξ, x) = `central`(ξ) + what the parameters add to Λ and to each ∂Λ/∂ξⱼ.

    At the grid's nodes, `entries` is (node, output) and `slopes` (node, j, output). Each ξⱼ is
    `norm` times its polynomial of degree 1.
    """
    modes, terms = central.variables, dict[Key, Array]()
    for factors, coefficient in zip(central.factors.tolist(), central.coefficients, strict=True):
        terms[tuple((v, degree) for v, degree in factors if degree)] = coefficient
    changes = np.concatenate([entries[:, None], norm * slopes], axis=1)
    changes = changes - changes[0]
    added = grid.coefficients(changes.reshape(len(grid), -1)).reshape(changes.shape)
    heads: list[Key] = [(), *(((j, 1),) for j in range(modes))]
    for key, row in zip(grid.numbers, added, strict=True):
        tail = tuple((modes + v, degree) for v, degree in key)
        for head, coefficient in zip(heads, row, strict=True):
            terms[head + tail] = terms.get(head + tail, 0) + coefficient
    return Polynomial.of_terms(modes + grid.variables, list(terms), np.array([*terms.values()]))
