"""The force with which two disturbances drive a third, through the nonlinear terms.

Let n(w; q, v) be the sum of the terms that need a wind (physics/terms.py). If it is linear in w,
the residual is quadratic, and its second derivative between a exp(ik₁s) and b exp(ik₂s) is

    H(a, b) = n(a; b, ·) + n(b; a, ·),    at the wavenumber k₁ + k₂.

Forms are real, so n is summed over the real and imaginary parts of its three arguments.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from stabcol.core.arrays import Array
from stabcol.flow.compiler import assemble_vector
from stabcol.flow.operators import Operators
from stabcol.flow.spaces import assign
from stabcol.parallel.linalg import norms
from stabcol.physics.coordinates import Fields
from stabcol.physics.forms import Forms


@dataclass(frozen=True)
class Wave:
    """vector · exp(iks + iωt). Its third velocity is the fluid's own, not the one solved for."""

    vector: Array
    wavenumber: float
    frequency: float

    def conjugate(self) -> Self:
        return type(self)(self.vector.conj(), -self.wavenumber, -self.frequency)


def is_quadratic(operators: Operators, velocity: Array) -> bool:
    """Whether the nonlinear terms are even and of degree two, as tried on this vector."""
    once, twice = (operators.forces(factor * velocity, 1)[1] for factor in (1, -2))
    misfit, size = norms(operators.spaces.comm, np.array([twice - 4 * once, twice]))
    return bool(misfit <= 1e-10 * size)


class Interaction:
    """H on the unknowns of `operators`: a wave's if it `has_waves`, else the flow's. Collective."""

    def __init__(self, operators: Operators, viscosity: float, *, has_waves: bool) -> None:
        spaces = operators.spaces
        self._operators, self._viscosity, self._has_waves = operators, viscosity, has_waves
        self._parts = [(fem.Function(spaces.velocity), fem.Function(spaces.velocity)) for _ in "ab"]
        self._wavenumbers = [fem.Constant(spaces.domain, 1.0) for _ in "abv"]
        is_third = has_waves & (np.arange(len(spaces.labels)) % spaces.components == 2)
        self.phases = np.where(is_third, 1j, 1)  # a wave's vector, over the one solved for
        self._form = operators.compiled(self, self._real_part)

    def __call__(self, one: Wave, other: Wave) -> Wave:
        """H, as a force: its vector holds the integrals against each basis function."""
        self._operators.set_inputs(None, self._viscosity)
        force = sum(
            unit * self._assembled(replace(wind, vector=wind.vector / unit), carried)
            for wind, carried in ((one, other), (other, one))
            for unit in (1, 1j)
        )
        k, frequency = one.wavenumber + other.wavenumber, one.frequency + other.frequency
        return Wave(self.phases * force, k, frequency)

    def _assembled(self, wind: Wave, carried: Wave) -> Array:
        for (real, imag), wave in zip(self._parts, (wind, carried), strict=True):
            assign(real, (wave.vector / self.phases).real)
            assign(imag, (wave.vector / self.phases).imag)
        ks = wind.wavenumber, carried.wavenumber, wind.wavenumber + carried.wavenumber
        for constant, k in zip(self._wavenumbers, ks, strict=True):
            constant.value = k
        return assemble_vector(self._form)

    def _real_part(self, forms: Forms) -> ufl.Form:
        """Re n(a; b, v̄)."""

        def fields(unknowns: Expr, k: Expr, *, is_test: bool = False) -> tuple[Fields, Fields]:
            if self._has_waves:
                return forms.coordinates.wave(unknowns, k, is_test=is_test)
            real = forms.coordinates.steady(unknowns, forms.size, is_test=is_test)
            return real, Fields({name: 0 * value for name, value in real.items()})

        def whole(parts: tuple[Expr, Expr], k: Expr) -> tuple[Fields, Fields]:
            (rr, ri), (ir, ii) = (fields(part, k) for part in parts)
            return rr.plus(-1, ii), ri.plus(1, ir)

        a, b = map(whole, self._parts, self._wavenumbers)
        test = ufl.TestFunction(self._operators.spaces.velocity)
        v = fields(test, self._wavenumbers[2], is_test=True)
        products = [(0, 0, 0, 1), (1, 1, 0, -1), (0, 1, 1, 1), (1, 0, 1, 1)]
        return sum(
            forms.integral(term, a[i], b[j], v[n], sign)
            for term in forms.terms
            if not term.is_linear
            for i, j, n, sign in products[: 4 if self._has_waves else 2]
        )
