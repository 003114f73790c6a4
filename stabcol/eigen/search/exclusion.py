"""Where one Arnoldi run shows that no eigenvalue can be (docs/search.md). Nothing is collective.

The basis vectors are vⱼ = pⱼ(T) v₀, for T = (s − L)⁻¹ and pⱼ(θ) = Πᵢ (θ − θᵢ) / hᵢ₊₁,ᵢ, whose roots
are the Ritz values after j steps. If T has an eigenvalue θ with the unit left vector y, then

    Σⱼ |pⱼ(θ)|² |yᴴv₀|² ≤ 1,

since the vⱼ are orthonormal. A random v₀ has |yᴴv₀|² ≈ 1/n. So no eigenvalue hides where the sum,
or any part of it, is far above n, however non-normal T is. The roots bound |pⱼ| from below on a
whole disc, so nothing slips between sampled points.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stabcol.core.arrays import Array

MISS_PROBABILITY = 1e-4  # that a start vector all but lacks a given eigenvector
CONVERGED = 1e-12  # a Ritz value's relative residual
SAME = 1e-6  # times the rate: values this close are taken for one in planning
_RESOLUTION = 1e-4  # times the rate: a run does not look for a second eigenvalue this near a first
_NEUTRAL = 1e-10  # times the rate: nearer to the axis than this, no verdict is given anyway
_TINY = 1e-300
_HUGE = 1e200


@dataclass(frozen=True)
class Evidence:
    """The outcome of some Arnoldi steps with the pole s."""

    pole: complex
    hessenberg: Array  # (steps + 1, steps); real if the start vector is
    images: Array  # the Ritz values θ = 1/(s − λ)
    residuals: Array  # relative to θ, so that nothing converges where λ is infinite
    size: int  # n
    rate: float
    earlier_images: tuple[Array, ...] = ()  # the Ritz values after some fewer steps
    recorded_from: float = -np.inf  # converged values left of this were dropped
    # Eigenvalues first found here. One run sees one vector of an eigenspace, so there may be more.
    first_found: Array = field(default_factory=lambda: np.zeros(0, dtype=complex))
    caution: float = 1.0  # a factor on the logarithm of the threshold

    @property
    def steps(self) -> int:
        return self.hessenberg.shape[1]

    @cached_property
    def values(self) -> Array:
        """The Ritz values as λ."""
        return self.pole - 1 / (self.images + _TINY)

    @property
    def converged(self) -> Array:
        return self.residuals < CONVERGED

    @cached_property
    def recorded(self) -> Array:
        """Which Ritz values join the known eigenvalues."""
        return self.converged & (self.values.real >= self.recorded_from)

    @property
    def threshold(self) -> float:
        """For log Σ|pⱼ|². A complex start has two parts, and is far less likely to be small."""
        parts = 1 if np.iscomplexobj(self.hessenberg) else 2
        return self.caution * float(np.log(self.size / MISS_PROBABILITY**parts))

    @cached_property
    def _resolutions(self) -> Array:
        """Round each recorded value, the radius that it answers for. None crosses the axis."""
        to_axis = np.maximum(-self.values.real / 2, _NEUTRAL * self.rate)
        radii = np.minimum(np.where(self.values.real > 0, np.inf, to_axis), _RESOLUTION * self.rate)
        return radii * self.recorded

    def excludes(self, centres: Array, radii: Array | None = None) -> Array:
        """True for each disc of λ, or point, with no eigenvalue but those deflated or recorded."""
        radii = np.zeros(len(centres)) if radii is None else radii
        logs = np.cumsum(np.log(np.abs(np.diagonal(self.hessenberg, -1)) + _TINY))
        gaps, levels = self.pole - centres, np.full(len(centres), -np.inf)
        active = np.arange(len(centres))
        for roots in (self.images, *self.earlier_images):
            # |θ − θᵢ| = |θᵢ| |λ − λᵢ| / |s − λ|, and λ keeps its distance from a recorded λᵢ.
            spared = np.abs(roots) * self._resolutions if roots is self.images else np.zeros(0)
            least = _least_log_product(roots, spared, gaps[active], radii[active])
            levels[active] = np.logaddexp(levels[active], 2 * (least - logs[len(roots) - 1]))
            if not len(active := active[levels[active] <= self.threshold]):
                break
        reaches = np.abs(centres[:, None] - self.values[self.recorded]) + radii[:, None]
        return (levels > self.threshold) | (reaches < self._resolutions[self.recorded]).any(axis=1)

    def steps_to_exclude(self, points: Array) -> Array:
        """How many steps each λ took, or by the sum's latest growth will take. For planning."""
        images = 1 / (self.pole - points + 1e-14j * self.rate)
        columns = np.array(self.hessenberg.T, dtype=complex, order="C")
        values = np.ones((self.steps + 1, len(points)), dtype=complex)  # pⱼ(θ), by the recurrence
        with np.errstate(all="ignore"):
            for j in range(self.steps):
                rest = images * values[j] - columns[j, : j + 1] @ values[: j + 1]
                values[j + 1] = rest * (1 / (columns[j, j + 1].real + _TINY))
            levels = np.log(np.cumsum(np.fmin(np.abs(values) ** 2, _HUGE), axis=0))
        recent, needed = max(1, self.steps // 4), self.threshold
        # Growth starts late where the flow must first carry a transient away, so expect some.
        slopes = np.maximum((levels[-1] - levels[-1 - recent]) / recent, 1.6 / self.steps)
        ahead = self.steps + (needed - levels[-1]) / slopes
        return np.where(levels[-1] > needed, np.argmax(levels > needed, axis=0), ahead)


def _least_log_product(roots: Array, spared: Array, gaps: Array, radii: Array) -> Array:
    """A lower bound on Σᵢ log |1/w − rootᵢ| over each disc |w − gap| ≤ radius.

    Term i is taken to be at least log (sparedᵢ / |w|), if `spared` is given.

    1/w fills the disc of centre conj(gap)/D and radius radius/D, for D = |gap|² − radius², or its
    outside if D < 0. Each term is bounded by its root's distance from that set. For D > 0 the
    terms' slopes partly cancel, and log |1 + z| ≥ Re z + |z| + log (1 − |z|) wins that back.
    """
    scales = np.abs(gaps) ** 2 - radii**2
    with np.errstate(all="ignore"):
        if not radii.any():  # The same for points, in a third of the time.
            floors = spared / np.abs(gaps)[:, None] if len(spared) else 0.0
            least = np.log(np.fmax(np.abs(1 / gaps[:, None] - roots), floors)).sum(axis=1)
            return np.where(np.isfinite(least), least, -np.inf)
        offsets = scales[:, None] * roots - gaps.conj()[:, None]
        lengths = np.sqrt(offsets.real**2 + offsets.imag**2)
        distances = (lengths - radii[:, None]) / scales[:, None]
        floors = spared / (np.abs(gaps) + radii)[:, None] if len(spared) else 0.0
        shares = np.where(distances > floors, 1 / lengths, 0)
        slopes = np.abs(np.einsum("ij,ij->i", offsets, shares**2))
        regained = np.where(scales > 0, radii * (shares.sum(axis=1) - slopes), 0)
        least = np.log(np.fmax(distances, floors)).sum(axis=1) + regained
    return np.where(np.isfinite(least), least, -np.inf)
