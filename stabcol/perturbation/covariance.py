"""Products with the vertices' covariance matrix, which is never formed. Serial.

C ≈ W K Wᵀ, where W interpolates from a regular grid to the vertices and K, the covariance on that
grid, is applied by FFT (structured kernel interpolation; Wilson and Nickisch, 2015). The cost is
linear in the vertices on any mesh. A Gaussian K factors by direction, which is faster still.

The field shares the flow's symmetries: between periodic ends the kernel is summed over all periods,
and towards a mirror or the axis the field fades to zero.
"""

from collections.abc import Callable
from itertools import product
from math import prod

import numpy as np
from scipy import fft, sparse
from scipy.linalg import toeplitz

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.symmetries import Symmetries

# Functions of the distance in units of the correlation lengths.
KERNELS: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "exponential": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 / 3 * r**2) * np.exp(-(5**0.5) * r),
}
_REACH = {"gaussian": 6, "exponential": 30, "matern32": 20, "matern52": 16}  # 1e-13 lies beyond
_MOST_IMAGES = 2000
_WORK_ARRAY = 2**21  # entries
_LONGEST_DENSE = 2000  # grid points in one direction


class Covariance:
    """C between `points`, for a name in `KERNELS` and a correlation length in each direction."""

    def __init__(
        self, points: Array, lengths: Array, kernel: str, symmetries: Symmetries | None = None
    ) -> None:
        symmetries = symmetries or Symmetries()
        self.deviations = _fading(points, lengths, symmetries)  # the field's, at each point
        self._kernel, self._reach = KERNELS[kernel], _REACH[kernel]
        self._periods = np.reshape(symmetries.periods, (-1, len(lengths))) / lengths
        points = points[symmetries.master(np.arange(len(points)))]
        self._points = (points - points.min(axis=0)) / lengths
        spacing, stencil = _resolution(self._points, kernel)
        self._shape = tuple(int(n) + stencil for n in self._points.max(axis=0) / spacing)
        if prod(self._shape) > limits.COVARIANCE_GRID_POINTS:
            raise InputError(
                "perturbation.correlation_length: the domain holds too many correlation lengths "
                f"(its covariance grid would have over {limits.COVARIANCE_GRID_POINTS:,} points). "
                "Choose a longer one."
            )
        self._interpolation = _interpolation(self._points / spacing, self._shape, stencil)
        self._interpolation.data *= np.repeat(self.deviations, stencil ** len(lengths))
        self._factors = []
        if kernel == "gaussian" and max(self._shape) <= _LONGEST_DENSE and not symmetries.periods:
            axes = zip(spacing, self._shape, strict=True)
            # Subnormal numbers would slow the products.
            self._factors = [toeplitz(self._kernel(h * np.arange(n)).round(20)) for h, n in axes]
            return
        self._padded = tuple(fft.next_fast_len(2 * n - 1, real=True) for n in self._shape)
        lags = np.ix_(*(h * n * fft.fftfreq(n) for h, n in zip(spacing, self._padded, strict=True)))
        self._symbol = fft.rfftn(self._correlation(np.stack(np.broadcast_arrays(*lags), -1))).real

    def _correlation(self, lags: Array) -> Array:
        """The kernel, summed over any periods, at lags (..., dimension) in correlation lengths."""
        periods = self._periods
        if not len(periods):
            return self._kernel(np.linalg.norm(lags, axis=-1))
        lags = lags - np.round(lags @ np.linalg.pinv(periods)) @ periods
        counts = np.ceil(self._reach * np.linalg.norm(np.linalg.pinv(periods), axis=0)).astype(int)
        counts = np.minimum(counts, int(_MOST_IMAGES ** (1 / len(periods)) / 2))
        shifts = np.array(list(product(*(range(-n, n + 1) for n in counts)))) @ periods
        images = sum(self._kernel(np.linalg.norm(lags + shift, axis=-1)) for shift in shifts)
        return images / self._kernel(np.linalg.norm(shifts, axis=1)).sum()

    def __call__(self, columns: Array) -> Array:
        """C times each column of an array of shape (vertex, k)."""
        on_grid = self._by_direction if self._factors else self._by_fft
        batch = max(1, _WORK_ARRAY // prod(self._shape))
        parts = (columns[:, start : start + batch] for start in range(0, columns.shape[1], batch))
        return np.hstack([self._interpolation @ on_grid(self._interpolation.T @ p) for p in parts])

    def _by_direction(self, columns: Array) -> Array:
        values = columns
        for axis, factor in enumerate(self._factors):
            values = factor @ values.reshape(prod(self._shape[:axis]), len(factor), -1)
        return values.reshape(columns.shape)

    def _by_fft(self, columns: Array) -> Array:
        inside = (slice(None), *(slice(n) for n in self._shape))
        spectra = fft.rfftn(columns.T.reshape(-1, *self._shape), self._padded)
        return fft.irfftn(spectra * self._symbol, self._padded)[inside].reshape(columns.T.shape).T

    def exact_rows(self, rows: Array) -> Array:
        """A few rows of C itself, to measure the approximation."""
        exact = np.array([self._correlation(self._points - self._points[row]) for row in rows])
        return self.deviations[rows, None] * exact * self.deviations


def _fading(points: Array, lengths: Array, symmetries: Symmetries) -> Array:
    """The field's deviation at each point: tanh(2 d/ℓ) at a distance d from a mirror or the axis.

    It rises as that of a Gaussian field does which is odd about the mirror.
    """
    planes = [(mirror.normal, mirror.offset, mirror.nodes) for mirror in symmetries.mirrors]
    if len(symmetries.axis):
        planes.append((np.array([0, -1]), 0, symmetries.axis))
    factors = np.ones(len(points))
    for normal, offset, nodes in planes:
        factors *= np.tanh(2 * np.abs(offset - points @ normal) / np.linalg.norm(normal * lengths))
        factors[nodes[nodes < len(points)]] = 0
    return factors


def _resolution(points: Array, kernel: str) -> tuple[Array, int]:
    """The grid's spacings in correlation lengths, and the nodes per direction of a stencil."""
    extent, planar = points.max(axis=0), points.shape[1] == 2
    if kernel == "gaussian":
        return np.full(len(extent), 1 / 12 if planar else 1 / 7), 8 if planar else 6
    # A kernel with a cusp gains from a finer grid, not from a higher order.
    return np.minimum(1 / 24 if planar else 1 / 10, extent / (48 if planar else 20)), 4


def _interpolation(positions: Array, shape: tuple[int, ...], stencil: int) -> sparse.csr_array:
    """Tensor Lagrange interpolation, each point in the middle interval of its stencil."""
    count, nodes = len(positions), np.arange(stencil)
    weights, columns = np.ones((count, 1)), np.zeros((count, 1), dtype=np.int32)
    for coordinate, size in zip(positions.T, shape, strict=True):
        first = coordinate.astype(np.int32)
        local = (coordinate - first + stencil // 2 - 1)[:, None]
        others = [np.delete(nodes, node) for node in nodes]
        basis = np.column_stack(
            [((local - o) / (n - o)).prod(axis=1) for n, o in enumerate(others)]
        )
        weights = (weights[:, :, None] * basis[:, None, :]).reshape(count, -1)
        indices = (first[:, None] + nodes).astype(np.int32)
        columns = (size * columns[:, :, None] + indices[:, None, :]).reshape(count, -1)
    offsets = weights.shape[1] * np.arange(count + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), offsets), (count, prod(shape)))
