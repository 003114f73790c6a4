"""Sobol indices of f = Re ĝ: the share of its variance that each variable, or group, causes.

first_j = Var E[f | ξⱼ] / Var f,    total_j = 1 − Var E[f | all but ξⱼ] / Var f
"""

from collections import defaultdict

import numpy as np

from stabcol.core.arrays import Array
from stabcol.surrogate.distribution import BOUND, draw, polynomials, stream
from stabcol.surrogate.eigenvalue import Surrogate

_SAMPLES = 4096
_SAMPLES_OF_GROUPS = 32_768


def sobol_indices(
    surrogate: Surrogate, seed: int, groups: Array | None = None
) -> tuple[Array, Array]:
    """First-order and total indices. Exact for one branch; for more, good to about 0.02.

    `groups` numbers each variable's group from 0. By default each is one of its own.
    """
    samples = _SAMPLES if groups is None else _SAMPLES_OF_GROUPS
    groups = np.arange(surrogate.variables) if groups is None else groups
    if surrogate.cluster_sizes != (1,):
        return _sampled(surrogate, seed, groups, samples)
    # The basis is orthonormal, so each term's variance is its coefficient squared.
    squares = _orthonormal(surrogate)[1:] ** 2
    variables, degrees = np.moveaxis(surrogate.polynomial.factors[1:], 2, 0)
    count, members = groups.max() + 1, np.where(degrees > 0, groups[variables], -1)
    counted = np.diff(members, prepend=-1) > 0  # A term's factors are in order, so once a group.
    shares = counted * (squares / (squares.sum() or 1))[:, None]
    alone, members = np.count_nonzero(counted, axis=1) == 1, np.maximum(members, 0)
    first = np.bincount(members[alone].ravel(), shares[alone].ravel(), count)
    return first, np.bincount(members.ravel(), shares.ravel(), count)


def _orthonormal(surrogate: Surrogate) -> Array:
    """The real coefficients, with Legendre's polynomials in each uniform parameter."""
    polynomial = surrogate.polynomial
    coefficients = polynomial.coefficients[:, 0].real
    uniform = [v for v, one in enumerate(surrogate.ranges, surrogate.modes) if not one.is_normal]
    if not uniform:
        return coefficients
    top = polynomial.factors[:, :, 1].max()
    x, weights = np.polynomial.legendre.leggauss(top + 1)
    legendre = np.polynomial.legendre.legvander(x, top) * np.sqrt(2 * np.arange(top + 1) + 1)
    change = polynomials(BOUND * x, top) * weights / 2 @ legendre
    keys = [frozenset((v, d) for v, d in row if d) for row in polynomial.factors.tolist()]
    terms = dict(zip(keys, coefficients, strict=True))
    for variable in uniform:
        changed: dict[frozenset[tuple[int, int]], float] = defaultdict(float)
        for key, coefficient in terms.items():
            degree = dict(key).get(variable, 0)
            for lower in range(degree + 1):
                new = (key - {(variable, degree)} | {(variable, lower)}) - {(variable, 0)}
                changed[new] += coefficient * change[degree, lower]
        terms = changed
    return np.array([terms[key] for key in keys])


def _sampled(surrogate: Surrogate, seed: int, groups: Array, samples: int) -> tuple[Array, Array]:
    """Saltelli's and Jansen's estimators: the rightmost of several branches is no polynomial."""
    a, b = np.split(draw(stream(seed, "sobol"), 2 * samples, surrogate.variables), 2)
    at_a, at_b = surrogate.extended(a).real, surrogate.extended(b).real
    mean, variance = np.mean([at_a, at_b]), np.var([at_a, at_b]) or 1
    changes = np.array(
        [
            surrogate.extended(np.where(groups == j, b, a)).real - at_a
            for j in range(groups.max() + 1)
        ]
    )
    first, total = changes @ (at_b - mean) / samples, np.mean(changes**2, axis=1) / 2
    return np.clip(first / variance, 0, 1), np.clip(total / variance, 0, 1)
