"""Rare instability: the largest Re ĝ, small probabilities and the margin (docs/method.md).

- The maxima of Re ĝ over the box [−3, 3]^m come from bounded climbs with several starts.
- P(Re ĝ > 0) = E_q[1(Re ĝ > 0) ρ/q], by importance sampling. ρ is the density of ξ, and q a mixture
  of tilted densities ρ(ξ) exp(μ·ξ), which are again truncated normals. Each tilt μ has its mean on
  the edge of the unstable region, near one of the maxima.
- The margin is the least σ at which that probability reaches a given level. The operator depends
  on σξ alone, so a surrogate made at σ̂ serves every σ, as ĝ(ξ σ/σ̂). Uncertain parameters keep their
  ranges; if they reach the level alone, the margin is 0.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # It loads scipy.optimize on first use, which most studies never come to.
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from stabcol.core.arrays import Array
from stabcol.surrogate.distribution import BOUND, draw, stream
from stabcol.surrogate.eigenvalue import Surrogate
from stabcol.surrogate.sampling import chunk_count, chunk_points

_DIFFERENCE_STEP = 1e-4
_STARTS = 4  # from samples, and as many from corners

_SAMPLES_PER_TILT = 4000
_LARGEST_TILT = 1e4

FARTHEST = 100  # times the surrogate's σ
_UNSTABLE_SAMPLES = 1000
_HIGHEST = 4  # times as many samples as are unstable: the rest are too stable to matter
_WITNESSES = 3


def slopes(surrogate: Surrogate, xi: Array) -> Array:
    """∂ Re ĝ/∂ξ at one point, by central differences."""
    steps = _DIFFERENCE_STEP * np.eye(len(xi))
    ahead, behind = np.split(surrogate.extended(np.vstack([xi + steps, xi - steps])).real, 2)
    return (ahead - behind) / (2 * _DIFFERENCE_STEP)


def local_maxima(surrogate: Surrogate, seed: int) -> Array:
    """Rows of ξ where climbs up Re ĝ end, the highest first. They need not be distinct."""
    samples = draw(stream(seed, "worst"), 2000, surrogate.variables)
    values = surrogate.extended(samples).real
    centre, spread = values.mean(), values.std() or 1

    def objective(xi: Array) -> tuple[float, Array]:
        value = surrogate.extended(xi[None])[0].real
        return (centre - value) / spread, -slopes(surrogate, xi) / spread

    # Where ĝ is nearly linear, the slopes point to the answer; else a high corner may be nearer.
    corners = BOUND * np.unique(np.sign(samples), axis=0)
    starts = [
        BOUND * np.sign(slopes(surrogate, xi)) for xi in samples[np.argsort(-values)[:_STARTS]]
    ]
    starts += list(corners[np.argsort(-surrogate.extended(corners).real)[:_STARTS]])
    bounds = [(-BOUND, BOUND)] * surrogate.variables
    climbs = [
        scipy.optimize.minimize(objective, xi, jac=True, bounds=bounds, options={"maxiter": 50})
        for xi in starts
    ]
    # Mirror images tie; rounding must not choose between them.
    return np.array([climb.x for climb in sorted(climbs, key=lambda climb: round(climb.fun, 4))])


def tail_probability(surrogate: Surrogate, maxima: Array, seed: int) -> tuple[float, float]:
    """P(Re ĝ > 0) and its standard error, for a stable origin and some unstable `maxima`."""
    tilts = np.array([_tilt(surrogate, xi) for xi in maxima[surrogate.extended(maxima).real > 0]])
    means = np.repeat(tilts, _SAMPLES_PER_TILT, axis=0)
    uniform = stream(seed, "tail").random(means.shape)
    below, above = _log_tails(means)
    xi = np.abs(means) + ndtri_exp(above + np.log1p(uniform * np.expm1(below - above)))
    xi = np.clip(np.copysign(1, means) * xi, -BOUND, BOUND)

    log_norms = (_log_norm(tilts) - _log_norm(np.zeros(1))).sum(axis=1)
    log_ratios = logsumexp(xi @ tilts.T - log_norms, axis=1) - np.log(len(tilts))
    logs = np.where(surrogate.extended(xi).real > 0, -log_ratios, -np.inf)
    if (top := logs.max()) == -np.inf:
        return 0.0, 0.0
    weights = np.exp(logs - top)  # Squares of the weights themselves could underflow.
    return float(np.exp(top) * weights.mean()), float(np.exp(top) * weights.std() / len(xi) ** 0.5)


def _log_tails(tilt: Array) -> tuple[Array, Array]:
    """log Φ at the box's two ends, for a normal of mean |μ|."""
    return log_ndtr(-BOUND - np.abs(tilt)), log_ndtr(BOUND - np.abs(tilt))


def _log_norm(tilt: Array) -> Array:
    """log ∫ exp(μξ − ξ²/2) dξ/√(2π) over [−3, 3]."""
    below, above = _log_tails(tilt)
    return tilt**2 / 2 + above + np.log(-np.expm1(below - above))


def _mean(tilt: Array) -> Array:
    """The mean of each ξⱼ under the density that is tilted by μⱼ."""
    size = np.abs(tilt)
    densities = np.exp(BOUND * size - BOUND**2 / 2 - _log_norm(tilt)) / np.sqrt(2 * np.pi)
    return np.sign(tilt) * np.minimum(size + densities * np.expm1(-2 * BOUND * size), BOUND)


def _tilt(surrogate: Surrogate, maximum: Array) -> Array:
    """The μ along ∇Re ĝ whose mean is neutral. The gradient is taken at that mean, in rounds."""

    def growth(size: float, direction: Array) -> float:
        return surrogate.extended(_mean(size * direction)[None])[0].real

    tilt, xi = _LARGEST_TILT * maximum / BOUND, maximum
    for _ in range(5):
        direction = slopes(surrogate, xi)
        direction /= np.abs(direction).max() or 1
        if not growth(0, direction) < 0 < growth(_LARGEST_TILT, direction):
            break
        tilt = (
            scipy.optimize.brentq(growth, 0, _LARGEST_TILT, args=(direction,), rtol=1e-4)
            * direction
        )
        xi = _mean(tilt)
    return tilt


@dataclass(frozen=True)
class Margin:
    """The σ at which the probability of instability reaches the level."""

    sigma: float
    error: float  # from sampling
    witnesses: Array  # some ξ that are just neutral at this σ, for a full solve to check


def stability_margin(surrogate: Surrogate, probability: float, seed: int) -> Margin | None:
    """The σ at which the (1 − `probability`) quantile of Re ĝ is 0, for a stable origin.

    All σ share the samples, so the quantile is continuous in σ and Brent's method finds its root.
    None if there is none up to `FARTHEST` times the surrogate's σ.
    """
    samples, origin = round(_UNSTABLE_SAMPLES / probability), surrogate.eigenvalue.real

    def growth(scale: float, xi: Array) -> Array:
        return surrogate.extended(surrogate.scaled(xi, scale)).real

    def highest(scale: float) -> Array:
        points, values = np.zeros((0, surrogate.variables)), np.zeros(0)
        for chunk in range(chunk_count(samples)):
            fresh = chunk_points(seed, chunk, samples, surrogate.variables)
            values = np.r_[values, growth(scale, fresh)]
            order = np.argsort(-values)[: _HIGHEST * _UNSTABLE_SAMPLES]
            points, values = np.vstack([points, fresh])[order], values[order]
        return points

    def root(xi: Array, rank: int) -> float | None:
        @cache
        def quantile(scale: float) -> float:
            return float(np.sort(growth(scale, xi))[-rank])

        if surrogate.ranges and quantile(0) > 0:
            return 0.0
        # Far out the polynomial means little, so approach from where it is near linear.
        low, high = 0.0, min(1.0, -origin / max(quantile(1) - origin, 1e-300))
        while quantile(high) <= 0:
            if high == FARTHEST:
                return None
            low, high = high, min(1.5 * high, FARTHEST)
        return scipy.optimize.brentq(quantile, low, high, rtol=1e-7, xtol=1e-300)

    if surrogate.ranges and np.sort(growth(0, xi := highest(0)))[-_UNSTABLE_SAMPLES] > 0:
        return Margin(0.0, 0.0, xi[:0])
    scale = root(xi := highest(1), _UNSTABLE_SAMPLES)
    # At another scale, other samples may be the least stable.
    if scale and (surrogate.ranges or not 1 / 3 < scale < 3):
        scale = root(xi := highest(scale), _UNSTABLE_SAMPLES)
    if scale is None:
        return None
    one_deviation = round(np.sqrt(_UNSTABLE_SAMPLES * (1 - probability)))
    error = scale - (root(xi, _UNSTABLE_SAMPLES - one_deviation) or 0)
    nearest = np.argsort(np.abs(growth(scale, xi)))[:_WITNESSES]
    return Margin(surrogate.sigma * scale, surrogate.sigma * error, xi[nearest])
