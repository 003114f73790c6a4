"""ĝ, the surrogate of the rightmost eigenvalue: in the field's ξ, and in any parameters."""

from dataclasses import dataclass

import numpy as np
import scipy  # It loads scipy.optimize on first use, which most studies never come to.
from numpy.typing import ArrayLike

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, suggestion
from stabcol.surrogate.distribution import BOUND
from stabcol.surrogate.parameters import Range, coordinates
from stabcol.surrogate.polynomial import Polynomial


@dataclass(frozen=True)
class Surrogate:
    """Interpolates each cluster's small matrix Λ(ξ), whose eigenvalues are the branches.

    A branch that meets no other is a cluster of size 1, and Λ is then its eigenvalue.
    """

    viscosity: float
    sigma: float
    eigenvalue: complex  # the unperturbed rightmost one
    cluster_sizes: tuple[int, ...]
    polynomial: Polynomial
    signed: tuple[bool, ...] = ()  # the clusters whose eigenvalues have no conjugates
    ranges: tuple[Range, ...] = ()  # of the parameters, whose variables follow the field's

    @property
    def variables(self) -> int:
        return self.polynomial.variables

    @property
    def modes(self) -> int:
        """The number of the random field's variables."""
        return self.variables - len(self.ranges)

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """Each uncertain parameter's range."""
        return {one.name: (one.low, one.high) for one in self.ranges}

    def __call__(self, xi: ArrayLike | None = None, /, **values: ArrayLike) -> Array:
        """The rightmost eigenvalue at points (..., modes) in [−3, 3]; of a pair, the upper.

        Parameters go by name, and broadcast. Whatever is left out stands at its centre.
        """
        points = self._checked(xi, values)
        return self._rightmost(points.reshape(-1, self.variables)).reshape(points.shape[:-1])

    def extended(self, points: Array) -> Array:
        """ĝ at rows of standard variables, unchecked, so also outside the box."""
        return self._rightmost(self.coordinates(points))

    def _rightmost(self, points: Array) -> Array:
        return rightmost_of(self.polynomial(points), self.cluster_sizes, self.signed)

    def coordinates(self, points: Array) -> Array:
        """The polynomial's arguments, for standard variables."""
        if all(one.is_normal for one in self.ranges):
            return points
        moved = points.copy(order="K")
        moved[..., self.modes :] = coordinates(self.ranges, points[..., self.modes :])
        return moved

    def scaled(self, points: Array, factor: float) -> Array:
        """Rows of standard variables, with the field's times this factor, as if σ were."""
        return np.where(np.arange(self.variables) < self.modes, factor, 1) * points

    def branches(self, xi: ArrayLike | None = None, /, **values: ArrayLike) -> Array:
        """Every followed eigenvalue, of shape (..., branch), each in the place of its mode."""
        points = self._checked(xi, values)
        return self.branches_at(points.reshape(-1, self.variables)).reshape(*points.shape[:-1], -1)

    def branches_at(self, points: Array) -> Array:
        """Every followed eigenvalue, (row, branch), at rows of the polynomial's arguments.

        Branch j is the eigenvalue in which the unperturbed mode j takes the largest part.
        """
        columns = []
        for matrices in _matrices(self.polynomial(points), self.cluster_sizes):
            values, vectors = np.linalg.eig(matrices)
            shares = np.abs(vectors * np.linalg.inv(vectors).mT)
            places = [
                scipy.optimize.linear_sum_assignment(share, maximize=True)[1] for share in shares
            ]
            columns.append(np.take_along_axis(values, np.array(places), axis=1))
        return np.hstack(columns)

    def _checked(self, xi: ArrayLike | None, values: dict[str, ArrayLike]) -> Array:
        """The polynomial's arguments for a caller's ξ and parameters, or an InputError."""
        if xi is None and "xi" not in self.parameters:
            xi = values.pop("xi", None)
        points = np.zeros(self.modes) if xi is None else np.asarray(xi, dtype=float)
        if points.shape[-1:] != (self.modes,):
            by_name = f" Give {', '.join(self.parameters)} by name." if self.ranges else ""
            raise InputError(
                f"xi must have the shape (..., {self.modes}), not {points.shape}.{by_name}"
            )
        if not (np.abs(points) <= BOUND * (1 + 1e-12)).all():
            raise InputError("xi must lie in [-3, 3], where the surrogate interpolates.")
        for name in values.keys() - self.parameters.keys():
            hint = suggestion(name, self.parameters) if self.ranges else "It has none."
            raise InputError(f"the surrogate has no uncertain parameter '{name}'. {hint}")
        columns = [_coordinate(one, values.get(one.name, one.centre)) for one in self.ranges]
        try:
            shape = np.broadcast_shapes(points.shape[:-1], *(x.shape for x in columns))
        except ValueError:
            raise InputError("the shapes of xi and the parameters do not broadcast.") from None
        parts = [points, *(x[..., None] for x in columns)]
        return np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], axis=-1)


def _coordinate(one: Range, value: ArrayLike) -> Array:
    x = np.asarray(one.coordinate(np.asarray(value, dtype=float)))
    if not (np.abs(x) <= BOUND * (1 + 1e-6)).all():
        raise InputError(
            f"{one.name} must lie in [{one.low:g}, {one.high:g}], where the surrogate interpolates."
        )
    return x


def _matrices(entries: Array, sizes: tuple[int, ...]) -> list[Array]:
    parts = np.split(entries, np.cumsum(np.square(sizes))[:-1], axis=1)
    return [part.reshape(-1, size, size) for part, size in zip(parts, sizes, strict=True)]


def rightmost_of(entries: Array, sizes: tuple[int, ...], signed: tuple[bool, ...] = ()) -> Array:
    """The rightmost eigenvalue for each row of the clusters' matrix entries, laid end to end.

    Of a conjugate pair it is the upper, except in the clusters that are `signed`.
    """
    keeps_sign = np.repeat(signed or [False] * len(sizes), sizes)
    if sizes == (1,):
        best, keeps_sign = entries[:, 0], keeps_sign[0]
    else:
        blocks = _matrices(entries, sizes)
        values = np.hstack([m[:, 0] if m.shape[1] == 1 else np.linalg.eigvals(m) for m in blocks])
        places = values.real.argmax(axis=1)
        best, keeps_sign = values[np.arange(len(values)), places], keeps_sign[places]
    upper = best.real + 1j * np.abs(best.imag)
    return np.where(keeps_sign, best, upper) if any(signed) else upper
