"""One mode, followed to a nearby flow or wavenumber, at a small part of a search's cost.

A mode is known again by its shape. Following proves nothing about other eigenvalues.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.following import refined
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.shift_invert import continued
from stabcol.families.family import Families, Family
from stabcol.families.kinds import Kind
from stabcol.flow.saddle import SaddleSolver
from stabcol.parallel.linalg import Operator, destroying, total
from stabcol.store.files import open_hdf5
from stabcol.studies.spectrum.cases import BaseFlow

_SAME_MODE = 0.6  # cosine of the angle between the modes at two steps
_OFFSET = 1e-4  # of a shift from the guess, times the rate
_EXACT, _ROUGH = 1e-10, 1e-6  # tolerances; the rough one is enough for slopes and curvatures in k
# Relative to the wavenumber.
_STENCIL = 0.02
_LONGEST_SHIFT = 0.15
_SHARED_FACTORS = 0.06  # factors serve wavenumbers this near to their own
_SETTLED = 1e-4
_MOST_PARABOLAS = 6


@dataclass(frozen=True)
class Mode:
    value: complex
    kind: Kind
    field: Array  # at all nodes

    @classmethod
    def read(cls, checkpoint: Path, kind: Kind, place: int = 0) -> "Mode":
        """One that a family's search has stored. Not collective."""
        with open_hdf5(checkpoint / "spectrum.h5") as file:
            return cls(complex(file["values"][place]), kind, file["modes"][place])

    def at(self, wavenumber: float, guess: complex) -> "Mode":
        """As a guess at another wavenumber, which is rounded so that it names files well."""
        return Mode(guess, replace(self.kind, wavenumber=float(f"{wavenumber:.6g}")), self.field)

    def padded(self, components: int) -> Array:
        """The field. A plane mode of k = 0 gains a spanwise velocity of zero, if one is wanted."""
        is_short = self.field.shape[1] < components
        return np.insert(self.field, 2, 0, axis=1) if is_short else self.field

    def resembles(self, other: "Mode") -> bool:
        """Whether the two are plainly on one branch, by their nodal values. Not collective."""
        one, two = self.padded(other.field.shape[1]), other.padded(self.field.shape[1])
        return bool(abs(np.vdot(one, two)) > 0.8 * np.linalg.norm(one) * np.linalg.norm(two))


class Sample(NamedTuple):
    """The growth rate that a search found at one wavenumber."""

    wavenumber: float
    growth: float


class Follower:
    """Follows modes of one steady flow. Collective on a group.

    It keeps its last factors for the next wavenumber, so the caller destroys it. `added` gives a
    further term of a family's F.
    """

    def __init__(
        self, families: Families, base: BaseFlow, added: Callable[[Family], Operator] | None = None
    ) -> None:
        self._families, self._base, self._added = families, base, added
        self._stack = ExitStack()  # holds the factors, and the family that they belong to
        self._factors: tuple[Mode, SaddleSolver] | None = None  # and the guess they were made at

    @contextmanager
    def open(self, kind: Kind) -> Iterator[tuple[Family, Pencil]]:
        with self._families.open(kind) as family, self._base.pencil(family) as plain:
            terms = [self._added(family)] if self._added else []
            with destroying(*terms):
                yield family, plain.plus(*terms) if terms else plain

    def like(self, guess: Mode, *, rough: bool = False) -> Mode | None:
        """The eigenpair near the guess whose mode is like it, if there is one.

        It tries the last factors, then new ones, and last a Krylov method that sees several modes.
        """
        tolerance = _ROUGH if rough else _EXACT
        if self._factors and self._serve(self._factors[0], guess):
            with self.open(guess.kind) as (family, pencil):
                if mode := _refined(family, pencil, self._factors[1], guess, tolerance):
                    return mode
        self.destroy()
        family, pencil = self._stack.enter_context(self.open(guess.kind))
        shift = guess.value + _OFFSET * pencil.rate
        solver = pencil.factorised(shift if shift.imag else shift.real, many_solves=True)
        self._stack.callback(solver.destroy)
        if mode := _refined(family, pencil, solver, guess, tolerance):
            self._factors = guess, solver
            return mode
        solver.destroy()
        like = _vector(family, guess)
        try:
            values, modes, _ = continued(
                pencil,
                np.array([guess.value]),
                like[None] / family.norm(like),
                same_mode=_SAME_MODE,
            )
        except SolverError:
            return None
        return _if_alike(family, guess, complex(values[0]), modes[0])

    def _serve(self, factorised: Mode, guess: Mode) -> bool:
        k = factorised.kind.wavenumber
        return (
            factorised.kind.parity == guess.kind.parity
            and bool(factorised.value.imag) == bool(guess.value.imag)
            and abs(guess.kind.wavenumber - k) < _SHARED_FACTORS * k
        )

    def beside(self, mode: Mode, side: int, slope: complex = 0) -> Mode | None:
        """At a slightly higher or lower wavenumber. `slope` is a guess of dλ/dk."""
        shift = side * _STENCIL * mode.kind.wavenumber
        return self.like(
            mode.at(mode.kind.wavenumber + shift, mode.value + slope * shift), rough=True
        )

    def parabola(self, mode: Mode, above: Mode | None = None) -> Array | None:
        """λ as a polynomial in the change of k, highest power first. `above` is `beside` it."""
        if (above := above or self.beside(mode, 1)) is None:
            return None
        if (below := self.beside(mode, -1, slope(mode, above))) is None:
            return None
        modes = below, mode, above
        shifts = [one.kind.wavenumber - mode.kind.wavenumber for one in modes]
        return np.linalg.solve(np.vander(shifts), [one.value for one in modes])

    def summit(
        self, mode: Mode, low: float, high: float, above: Mode | None = None, *, rough: bool = False
    ) -> Mode | None:
        """The same mode where it grows fastest, from k = `low` to `high`, by parabolas in k.

        None if the mode is lost at once. If it is lost later, this is the best that was reached.
        """
        for count in range(_MOST_PARABOLAS):
            if (parabola := self.parabola(mode, None if count else above)) is None:
                return mode if count else None
            k, (curve, rise, _) = mode.kind.wavenumber, parabola.real
            shift = -rise / (2 * curve) if curve < 0 else np.sign(rise) * k
            shift = np.clip(shift, -_LONGEST_SHIFT * k, _LONGEST_SHIFT * k)
            shift = np.clip(k + shift, low, high) - k
            for _ in range(3):
                if abs(shift) < _SETTLED * k:
                    return mode
                guess = mode.at(k + shift, complex(np.polyval(parabola, shift)))
                moved = self.like(guess, rough=rough)
                if moved and moved.value.real >= mode.value.real:
                    break
                shift = shift / 3 if abs(shift) > _STENCIL * k else 0
            else:
                return mode
            mode = moved
            if abs(shift) < _STENCIL * k or not low < k + 1.001 * shift < high:
                break
        return mode

    def peak(self, mode: Mode, below: Sample | None, above: Sample | None) -> Mode | None:
        """The mode's peak between the wavenumbers searched on each side; itself if none is there.

        None if the mode is lost.
        """
        k = mode.kind.wavenumber
        low, high = (one.wavenumber if one else k for one in (below, above))
        start: Mode | None = mode
        if not k:  # λ has no slope at 0.
            start, beside = self.like(mode.at(high / 4, mode.value), rough=True), None
            if start and start.value.real <= mode.value.real:
                return mode
        elif (beside := self.beside(mode, 1)) is None:
            return None
        else:
            rise = slope(mode, beside).real
            uphill = above if rise > 0 else below
            # A parabola that peaks before there gains less than half of what its tangent does.
            if not uphill or uphill.growth > mode.value.real + rise * (uphill.wavenumber - k) / 2:
                return mode
        low = low or (k or high) / 16
        top = start and self.summit(start, low, high, beside, rough=True)
        return top if top is None or low * 1.001 < top.kind.wavenumber < high * 0.999 else mode

    def destroy(self) -> None:
        self._factors = None
        self._stack.close()


def slope(one: Mode, other: Mode) -> complex:
    """dλ/dk, by the secant."""
    return (other.value - one.value) / (other.kind.wavenumber - one.kind.wavenumber)


def _vector(family: Family, mode: Mode) -> Array:
    return family.spaces.vector(mode.padded(family.spaces.components))


def _refined(
    family: Family, pencil: Pencil, solver: SaddleSolver, guess: Mode, tolerance: float
) -> Mode | None:
    is_real = pencil.is_real and not solver.is_complex
    start = _vector(family, guess)
    if (found := refined(pencil, solver, start.real if is_real else start + 0j, tolerance)) is None:
        return None
    if pencil.is_real and not is_real and found[0].imag < _OFFSET * pencil.rate:
        return None  # The pair has become real, or this is its lower half.
    return _if_alike(family, guess, *found)


def _if_alike(family: Family, guess: Mode, value: complex, mode: Array) -> Mode | None:
    like, mode = _vector(family, guess), mode / family.norm(mode)
    overlap = abs(total(family.flow.comm, np.vdot(like, family.mass(mode))))
    if overlap < _SAME_MODE * family.norm(like):
        return None
    return Mode(value, guess.kind, family.spaces.field(mode))
