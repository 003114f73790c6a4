"""Converged eigenpairs: `Pairs`, which groups of ranks pass round and join while they search, and
`Spectrum`, the result, with what the search has ruled out.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import STEADY, Pencil
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import norms, total

type PressureField = Callable[[Array], Array]  # from this rank's share to a form free of partition

_CLOSE = 1e-4  # times the rate: two runs may differ by this much on an ill-conditioned eigenvalue
_REPEATED = 1e-9  # times |λ| + rate, as residuals are
_INDEPENDENT = 1e-3  # of a mode's length, outside the span of others with its eigenvalue


@dataclass(frozen=True)
class Pair:
    """An eigenvalue with its mode. Vectors are whole, in the order of the pencil's labels."""

    value: complex
    mode: Array
    pressure: Array
    residual: float
    adjoint: Array | None = None  # of any length


@dataclass(frozen=True)
class Pairs:
    """Rightmost first. Of a real pencil's conjugate pairs, only the upper one."""

    items: tuple[Pair, ...] = ()

    @classmethod
    def within(
        cls,
        pencil: Pencil,
        solver: SaddleSolver,
        pole: complex,
        basis: Array,
        near: Array,
        pressure_field: PressureField,
    ) -> Self:
        """Those of an invariant subspace that are close to the values `near`. Collective."""
        values, modes = pencil.eigenpairs(solver, pole, basis)
        distances = np.abs(values[:, None] - near)
        chosen = (distances < _CLOSE * pencil.rate).any(axis=1)
        chosen[distances.argmin(axis=0)] = True
        values, modes = values[chosen], modes[chosen]
        if pencil.is_real and solver.is_complex:
            values, modes = _made_real(pencil, values, modes)
            # Just below the axis, a value may be all that this run has seen of its pair.
            close = (values.imag < 0) & (values.imag > -_CLOSE * pencil.rate)
            if not (np.abs(values[close, None].conj() - values) < -values[close, None].imag).any():
                values = np.where(close, values.conj(), values)
                modes = np.where(close[:, None], modes.conj(), modes)
        if pencil.is_real:
            values, modes = values[values.imag >= 0], modes[values.imag >= 0]
        if not len(values):
            return cls()
        residuals, pressures = pencil.residuals(solver, values, modes)
        pairs = []
        for value, mode, pressure, residual in zip(
            values, modes, pressures, residuals, strict=True
        ):
            mode, pressure = (mode, pressure) if value.imag else (mode.real, pressure.real)
            whole = gathered(pencil, mode)
            pairs.append(Pair(complex(value), whole, pressure_field(pressure), float(residual)))
        return cls(tuple(pairs))

    def __len__(self) -> int:
        return len(self.items)

    @property
    def values(self) -> Array:
        return np.array([pair.value for pair in self.items], dtype=complex)

    def right_of(self, edge: float) -> "Pairs":
        return Pairs(tuple(pair for pair in self.items if pair.value.real >= edge))

    def basis(self, pencil: Pencil, *, real: bool) -> Array:
        """This rank's share of the modes; if `real`, of their real and imaginary parts."""
        modes = [pair.mode[pencil.labels] for pair in self.items]
        if real:
            modes = [m.real for m in modes] + [m.imag for m in modes if np.iscomplexobj(m)]
        return np.reshape(modes, (len(modes), len(pencil.labels)))

    def orthogonalised(self, pencil: Pencil) -> "Pairs":
        """With each repeated eigenvalue's modes at right angles in L2. Collective.

        In another basis of the eigenspace, their condition numbers would be too large.
        """
        items, labels = list(self.items), pencil.labels
        for i, j in combinations(range(len(items)), 2):
            one, other = items[i], items[j]
            gap = abs(one.value - other.value) / (abs(one.value) + pencil.rate)
            if gap > _REPEATED or bool(one.value.imag) != bool(other.value.imag):
                continue
            cosine = total(pencil.comm, np.vdot(one.mode[labels], pencil.mass(other.mode[labels])))
            sine = np.sqrt(max(1 - abs(cosine) ** 2, 0))
            # Nearly parallel modes belong to a defective eigenvalue, and their difference is none.
            if (residual := other.residual + abs(cosine) * (one.residual + gap)) < _REPEATED * sine:
                mode = (other.mode - cosine * one.mode) / sine
                pressure = (other.pressure - cosine * one.pressure) / sine
                items[j] = Pair(other.value, mode, pressure, float(residual / sine))
        return Pairs(tuple(items))

    def joined(self, other: "Pairs", rate: float) -> "Pairs":
        """Without those that both sets hold. A repeated eigenvalue keeps all its modes."""
        both, values = (*self.items, *other.items), np.r_[self.values, other.values]
        _, labels = connected_components(np.abs(values[:, None] - values) < _CLOSE * rate)
        distinct: list[Pair] = []
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            sides = [[both[i] for i in members if (i < len(self)) == own] for own in (True, False)]
            # Each side is free of duplicates, however nearly parallel its modes are.
            first, second = sorted(sides, key=lambda s: (-len(s), sum(p.residual for p in s)))
            for pair in second:
                span = np.linalg.qr(np.transpose([one.mode for one in first])).Q
                outside = pair.mode - span @ (pair.mode @ span.conj())
                if np.linalg.norm(outside) > _INDEPENDENT * np.linalg.norm(pair.mode):
                    first.append(pair)
                elif len(first) == 1 and first[0].adjoint is None:
                    first[0] = replace(first[0], adjoint=pair.adjoint)
            distinct += first
        return Pairs(tuple(sorted(distinct, key=lambda pair: (-pair.value.real, -pair.value.imag))))


def gathered(pencil: Pencil, vector: Array) -> Array:
    """The whole vector on every rank, in the order of the pencil's labels. Collective."""
    whole = np.zeros(pencil.size, dtype=vector.dtype)
    whole[pencil.labels] = vector
    return total(pencil.comm, whole)


def _made_real(pencil: Pencil, values: Array, modes: Array) -> tuple[Array, Array]:
    """A complex pole leaves rounding errors in the imaginary part of a real eigenvalue."""
    heights = np.abs(values.imag) / (np.abs(values) + pencil.rate)
    flat = norms(pencil.comm, modes.imag) < 1e-5 * norms(pencil.comm, modes.real)
    real = (heights < STEADY / 2) | (flat & (heights < 1e-6))
    energies = total(pencil.comm, np.vecdot(modes.real, pencil.mass(modes.real)))
    modes = np.where(real[:, None], modes.real / np.sqrt(energies)[:, None], modes)
    return np.where(real, values.real, values), modes


@dataclass(frozen=True)
class Spectrum:
    """Converged eigenpairs, rightmost first. Of a real pencil's conjugate pairs, the upper one."""

    values: Array
    modes: Array
    pressures: Array
    residuals: Array
    # For each value, the |Im λ| up to which nothing to its right has been missed.
    complete_to: Array
    band: float  # how far the search tried to show that: the bound, or the user's lower limit
    steps: int
    # Over the whole band, nothing right of this real part has been missed. ∞ if nothing is proven.
    complete_from: float = np.inf
    floor: float = -np.inf  # left of this, no ranking was asked for
    factorisations: int = 0
    # Unscaled, for the first few values. A row is zero where the search had none to spare.
    adjoints: Array = field(default_factory=lambda: np.zeros((0, 0)))
    near: complex | None = None  # the one place that was searched, if not the band
    has_nearest: bool = True  # if not, eigenvalues nearer to that place did not converge
    frequency_bound: float | None = None  # no eigenvalue has a larger |Im λ|

    @classmethod
    def of(cls, pencil: Pencil, pairs: Pairs, steps: int, **claims: Any) -> Self:
        pairs = pairs.orthogonalised(pencil)
        items, labels = pairs.items, pencil.labels
        count = max((i + 1 for i, pair in enumerate(items) if pair.adjoint is not None), default=0)
        adjoints = [0.0 * labels if p.adjoint is None else p.adjoint[labels] for p in items[:count]]
        return cls(
            values=pairs.values,
            modes=pairs.basis(pencil, real=False),
            pressures=np.array([pair.pressure for pair in items]),
            residuals=np.array([pair.residual for pair in items]),
            steps=steps,
            adjoints=np.reshape(adjoints, (count, len(labels))),
            **claims,
        )

    @property
    def is_cleared(self) -> bool:
        """Whether Re λ ≥ 0 holds no unknown eigenvalue, over the whole band."""
        return bool(self.complete_from <= 0)

    @property
    def proven(self) -> Array:
        """For each value, whether it is known to have its rank."""
        return (self.complete_to >= self.band) & (self.near is None)

    def first(self, count: int) -> "Spectrum":
        """The `count` rightmost, with no claim to the left of any that is dropped."""
        arrays = ("values", "modes", "pressures", "residuals", "complete_to", "adjoints")
        rows = {name: getattr(self, name)[:count] for name in arrays}
        dropped = self.values[count:].real.max(initial=-np.inf)
        return replace(self, **rows, complete_from=max(self.complete_from, dropped))
