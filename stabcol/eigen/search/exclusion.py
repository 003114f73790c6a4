"""Where Arnoldi's steps show that no eigenvalue can be (docs/search.md). All is local.

The basis vectors are vⱼ = pⱼ(T) v₀, for T = (s − L)⁻¹ and polynomials that the Hessenberg matrix
defines. If T has an eigenvalue θ with unit left vector y, then Σ |pⱼ(θ)|² |yᴴv₀|² ≤ 1, since the
vⱼ are orthonormal. A random v₀ has |yᴴv₀|² ≈ 1/n. So no eigenvalue hides where the sum is far above
n, however non-normal T is.

The part of the complex plane that a search must clear, cut into small boxes. All is local.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stabcol.core.arrays import Array

MISS_CHANCE = 1e-4  # that a start vector all but lacks a given eigenvector
CONVERGED = 1e-12
SAME = 1e-6  # times the rate: one run does not look for a second eigenvalue this near to a first
_TINY = 1e-300
_HUGE = 1e200
_STRIDE = 16

TIE = 1e-3  # times the rate: eigenvalues this near the last one wanted are kept with it
_FINEST, _GROWTH = 0.004, 0.02  # a box's height: times the rate, and times its frequency
_COLUMNS = np.array([0, 0.02, 0.15, 1, 4])  # their sides, right of the edge, times the rate
_CREDIBLE = 1e-3  # a Ritz value with a smaller residual keeps its box in doubt, whatever the bound


@dataclass(frozen=True)
class Evidence:
    """The outcome of some Arnoldi steps with the pole s."""

    pole: complex
    hessenberg: Array  # (steps + 1, steps); real if the start vector is
    images: Array  # the Ritz values θ = 1/(s − λ)
    residuals: Array  # relative to θ, so that nothing converges where λ is infinite
    size: int  # n
    rate: float
    kept_from: float = -np.inf  # converged values left of this were not kept
    # Eigenvalues first found here. One run sees one vector of an eigenspace, so there may be more.
    single: Array = field(default_factory=lambda: np.zeros(0, dtype=complex))

    @property
    def steps(self) -> int:
        return self.hessenberg.shape[1]

    @property
    def values(self) -> Array:
        return self.pole - 1 / (self.images + _TINY)

    @property
    def converged(self) -> Array:
        return self.residuals < CONVERGED

    @property
    def kept(self) -> Array:
        return self.converged & (self.values.real >= self.kept_from)

    @property
    def bound(self) -> float:
        """A complex start has two parts, and is far less likely to be small in both."""
        return self.size / MISS_CHANCE ** (1 if np.iscomplexobj(self.hessenberg) else 2)

    def excludes(self, points: Array) -> Array:
        """True at each λ that is no eigenvalue, or only one that was deflated or kept."""
        sums, active = np.ones(len(points)), np.arange(len(points))
        values = np.ones((1, len(points)), dtype=complex)
        while len(active) and (done := len(values)) <= self.steps:
            values = self._continued(points[active], values, _STRIDE)
            sums[active] += _squares(values[done:]).sum(axis=0)
            below = sums[active] <= self.bound
            active, values = active[below], values[:, below]
        distances = np.abs(points[:, None] - self.values[self.kept])
        return (sums > self.bound) | (distances < SAME * self.rate).any(axis=1)

    def steps_to_exclude(self, points: Array) -> Array:
        """How many steps it took, or by the sum's latest growth will take, to pass the bound."""
        values = self._continued(points, np.ones((1, len(points)), dtype=complex), self.steps)
        levels, needed = np.log(np.cumsum(_squares(values), axis=0)), np.log(self.bound)
        recent = max(1, self.steps // 4)
        # Growth starts late where the flow must first carry a transient away, so expect some.
        slopes = np.maximum((levels[-1] - levels[-1 - recent]) / recent, 1.6 / self.steps)
        ahead = self.steps + (needed - levels[-1]) / slopes
        return np.where(levels[-1] > needed, np.argmax(levels > needed, axis=0), ahead)

    def _continued(self, points: Array, values: Array, steps: int) -> Array:
        """The rows pⱼ(θ) of `values`, and up to `steps` more. Any that overflow are not finite."""
        images = 1 / (self.pole - points + 1e-14j * self.rate)
        hessenberg, done = self.hessenberg, len(values)
        result = np.empty((min(done + steps, len(hessenberg)), len(images)), dtype=complex)
        result[:done] = values
        with np.errstate(all="ignore"):
            earlier = hessenberg[:done, done - 1 : len(result) - 1].T @ values
            for j in range(done, len(result)):
                sums = earlier[j - done] + hessenberg[done:j, j - 1] @ result[done:j]
                result[j] = (images * result[j - 1] - sums) / (hessenberg[j, j - 1].real + _TINY)
        return result


def _squares(values: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.fmin(np.abs(values) ** 2, _HUGE)


@dataclass(frozen=True)
class Boxes:
    """Each by its lower left and its upper right corner."""

    starts: Array
    ends: Array

    @classmethod
    def right_of(cls, edge: float, band: float, rate: float, *, signed: bool) -> Self:
        """Up to the frequency `band`; from −band if `signed`, and else from zero."""
        scale = rate * _FINEST / _GROWTH
        count = int(np.log1p(band / scale) / _GROWTH) + 1
        levels = scale * np.expm1(_GROWTH * np.arange(count + 1))
        # Rounding may put a real eigenvalue a little below the axis.
        levels = np.r_[-levels[:0:-1] if signed else -10 * SAME * rate, levels[1:]]
        corners = edge + np.maximum(np.abs(levels[:, None]) / 4, rate) * _COLUMNS
        sides = np.where(
            np.abs(levels[:-1, None]) < np.abs(levels[1:, None]), corners[1:], corners[:-1]
        )
        starts, ends = sides[:, :-1] + 1j * levels[:-1, None], sides[:, 1:] + 1j * levels[1:, None]
        return cls(starts.ravel(), ends.ravel())

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Array | slice) -> "Boxes":
        return Boxes(self.starts[chosen], self.ends[chosen])

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(np.r_[self.starts, other.starts], np.r_[self.ends, other.ends])

    @property
    def points(self) -> Array:
        """The middle of each one's left side, where it is hardest to clear."""
        return self.starts.real + 0.5j * (self.starts.imag + self.ends.imag)

    @property
    def lowest(self) -> float:
        """The least |Im λ| in any of them."""
        low, high = self.starts.imag, self.ends.imag
        return float(np.maximum(np.maximum(low, -high), 0).min(initial=np.inf))

    def leftmost(self) -> "Boxes":
        """One for each frequency, in rising order."""
        ordered = self[np.argsort(self.starts.real, kind="stable")]
        return ordered[np.unique(ordered.starts.imag, return_index=True)[1]]

    def left_by(self, evidence: Evidence, *, copies: bool = False) -> "Boxes":
        """Those that may still hold an unknown eigenvalue, or with `copies` a known one again."""
        if not len(self):
            return self
        starts, ends = self.starts, self.ends
        corners = [starts, starts.real + 1j * ends.imag, ends.real + 1j * starts.imag, ends]
        cleared = _excluded(evidence, np.array(corners[:2])).all(axis=0)
        cleared[cleared] = _excluded(evidence, np.array(corners[2:])[:, cleared]).all(axis=0)

        # The bound has a hole at each unsettled Ritz value, which may slip between the corners.
        values, residuals = evidence.values[~evidence.kept], evidence.residuals[~evidence.kept]
        heights = (ends - starts).imag[:, None]
        beside = np.abs(self.points.imag[:, None] - values.imag) <= 1.5 * heights
        box, value = np.nonzero(beside & cleared[:, None])
        nearest = self[box]._nearest_to(values[value])
        inside = np.abs(nearest - values[value]) < SAME * evidence.rate
        cleared[box[inside & (residuals[value] < _CREDIBLE)]] = False
        cleared[box[~_excluded(evidence, nearest)]] = False
        for single in evidence.single if copies else ():
            cleared &= np.abs(self._nearest_to(single) - single) > TIE * evidence.rate
        return self[~cleared]

    def _nearest_to(self, points: Array) -> Array:
        real = np.clip(points.real, self.starts.real, self.ends.real)
        return real + 1j * np.clip(points.imag, self.starts.imag, self.ends.imag)


def _excluded(evidence: Evidence, points: Array) -> Array:
    distinct, where = np.unique(points, return_inverse=True)
    return evidence.excludes(distinct)[where].reshape(points.shape)
