"""Arnoldi's method on T = (s − L)⁻¹, for a real or a complex pole s. Collective.

After m steps T Vₘ = Vₘ₊₁ H, with orthonormal rows in V and a Hessenberg matrix H. The inner product
is that of diag Q, and each product with T is one saddle-point solve.

It is never restarted, which would lose the polynomials that exclusion.py needs. The basis is a
NumPy block, since SLEPc's is real here.
"""

import numpy as np

from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.exclusion import Evidence
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import affordable_rows, norms, total

_INDEPENDENT = 1e-6  # less of a known mode outside the others' span is too inexact to deflate
_TINY = 1e-300


class Arnoldi:
    """One run of up to `most` steps, in the complement of the invariant subspace `known`.

    `solver` is factorised at the pole. `start` is weighted; the other vectors are velocities.
    """

    def __init__(
        self,
        pencil: Pencil,
        solver: SaddleSolver,
        pole: complex,
        start: Array,
        most: int,
        known: Array | None = None,
        *,
        transpose: bool = False,
    ) -> None:
        most = affordable_rows(pencil.comm, start, most)
        self.pencil, self.pole, self.most = pencil, pole, most
        self.steps, self.exhausted = 0, False
        self._solver, self._transpose = solver, transpose
        known = start[None][:0] if known is None else known
        # Rows take memory only once they are written.
        self._basis = np.empty((len(known) + most + 1, len(start)), dtype=start.dtype)
        self._hessenberg = np.zeros((most + 1, most), dtype=start.dtype)
        self._coordinates: Array = np.zeros((0, 0))
        self._known = 0
        self._earlier_images: tuple[Array, ...] = ()
        for vector in known * pencil.weights:
            column = self._append(self._known, vector.astype(start.dtype))
            self._known += bool(column[-1].real > _INDEPENDENT * np.linalg.norm(column))
        self._append(self._known, start.copy())

    @property
    def deflated(self) -> Array:
        return self._basis[: self._known] / self.pencil.weights

    def _append(self, row: int, vector: Array) -> Array:
        """Orthonormalise into the basis; returns the coefficients and the remaining length."""
        comm, column = self.pencil.comm, np.zeros(row + 1, dtype=vector.dtype)
        length = 0.0
        # Most of T v lies along the latest vectors. Without that part, one full pass mostly does.
        for first in (max(row - 4, 0), 0, 0, 0):
            basis = self._basis[first:row]
            overlaps = total(comm, basis @ vector.conj()).conj()
            vector -= overlaps @ basis
            column[first:row] += overlaps
            before, length = length, float(norms(comm, vector))
            if before and length > 0.5 * before:
                break
        self._basis[row], column[row] = vector * (1 / max(length, _TINY)), length
        return column

    def extend(self, steps: int) -> Evidence:
        """Take this many more steps, or as many as remain, and compute the Ritz values."""
        pencil, known, weights = self.pencil, self._known, self.pencil.weights
        for step in range(self.steps, min(self.steps + steps, self.most)):
            force = pencil.weighted_mass(self._basis[known + step])
            image = self._solver.solve(force, transpose=self._transpose) * weights
            column = self._append(known + step + 1, image)
            self._hessenberg[: step + 2, step] = column[known:]
            self.steps = step + 1
            if abs(column[-1]) < 1e-14 * np.abs(self._hessenberg[:, 0]).max():
                self.exhausted = True
                break
        hessenberg = self._hessenberg[: self.steps + 1, : self.steps].copy()
        # Ranks must not differ in rounding here.
        images, self._coordinates = pencil.comm.bcast(np.linalg.eig(hessenberg[:-1]))
        residuals = np.abs(hessenberg[-1, -1] * self._coordinates[-1])
        residuals = np.maximum(residuals, 1e-16 * np.abs(images).max()) / (np.abs(images) + _TINY)
        images, earlier = images.astype(complex), self._earlier_images
        self._earlier_images = (images, *earlier[:2])
        earlier = tuple(one for one in earlier if len(one) < self.steps)
        return Evidence(self.pole, hessenberg, images, residuals, pencil.size, pencil.rate, earlier)

    def vectors(self, chosen: Array) -> Array:
        """The chosen Ritz vectors."""
        return self._combined(self._coordinates[:, chosen])

    def subspace(self, chosen: Array) -> Array:
        """A basis of their span, orthogonal to `deflated`. A real run needs whole pairs."""
        vectors = self._coordinates[:, chosen]
        if not np.iscomplexobj(self._basis):
            # LAPACK lists a pair as neighbours, and the second is the first's conjugate.
            second = np.cumsum(vectors.imag.any(axis=0)) % 2 == 0
            vectors = np.where(second & vectors.imag.any(axis=0), vectors.imag, vectors.real)
        return self._combined(np.linalg.qr(vectors).Q)

    def _combined(self, coordinates: Array) -> Array:
        basis = self._basis[self._known : self._known + self.steps]
        if np.iscomplexobj(coordinates) and not np.iscomplexobj(basis):
            return self._combined(coordinates.real) + 1j * self._combined(coordinates.imag)
        return np.ascontiguousarray(coordinates.T) @ basis / self.pencil.weights
