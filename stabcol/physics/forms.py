"""Every weak form of the equations, derived from their terms.

Let a(w; q, v) be the sum of the terms, for the wind w and the test function v. Then

    the residual at U is                a(U; U, v),
    the Jacobian, on γ, is              F(U) = d/dε a(U + εγ; U + εγ, v)  at ε = 0,
    its second derivative is            d/dε F(U + εδ),
    and a time step's operator is       a(w; γ, v), with w held.

UFL takes the derivatives. F is linear in the values and gradients of γ and v, so at a wavenumber
it is a sum over their real and imaginary parts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from stabcol.physics.coordinates import Coordinates, Fields
from stabcol.physics.statement import NORMAL, WIND, Term, WallKind


@dataclass(frozen=True)
class Forms:
    """For velocities of `size` components. `wind` is the function that holds U or w."""

    coordinates: Coordinates
    size: int
    terms: tuple[Term, ...]
    wind: ufl.Coefficient
    coefficients: Mapping[str, Expr]  # by need
    walls: Sequence[tuple[WallKind, ufl.Measure, Mapping[str, Expr]]]  # with their coefficients
    weights: tuple[Expr, Expr]  # of the linear and of the nonlinear terms, in F

    def residual(self, terms: Sequence[Term], test: Expr) -> ufl.Form:
        """These terms' part of a(U; U, v)."""
        return self.frozen(terms, self.wind, test)

    def frozen(self, terms: Sequence[Term], trial: Expr, test: Expr) -> ufl.Form:
        """These terms' part of a(w; γ, v). Scalar functions give one component's block."""
        fields = self._steady(self.wind), self._steady(trial), self._steady(test, is_test=True)
        return sum(self.integral(one, *fields) for one in terms)

    def jacobian(self, trial: Expr, test: Expr) -> ufl.Form:
        """F, for disturbances that do not vary in the third coordinate."""
        return self._linearised(self._steady(trial), self._steady(test, is_test=True))

    def wave_jacobian(self, trial: Expr, test: Expr, k: Expr, *, imaginary: bool) -> ufl.Form:
        """The real or the imaginary part of F at the wavenumber k."""
        real, imag = self.coordinates.wave(trial, k)
        test_real, test_imag = self.coordinates.wave(test, k, is_test=True)
        if imaginary:
            return self._linearised(imag, test_real) - self._linearised(real, test_imag)
        return self._linearised(real, test_real) + self._linearised(imag, test_imag)

    def second_derivative(self, jacobian: ufl.Form, direction: Expr) -> ufl.Form:
        """Of one of the Jacobians above, for a change of U in this direction."""
        return ufl.derivative(jacobian, self.wind, direction)

    def divergence(self, trial: Expr, test: Expr, k: Expr | None = None) -> ufl.Form:
        """B = −∫ (∇·γ) test. It is real at any wavenumber."""
        fields = self._steady(trial) if k is None else self.coordinates.wave(trial, k)[0]
        return self.coordinates.integral(-ufl.tr(fields.grad_velocity) * test)

    def _steady(self, unknowns: Expr, *, is_test: bool = False) -> Fields:
        return self.coordinates.steady(unknowns, self.size, is_test=is_test)

    def integral(self, one: Term, wind: Fields, q: Fields, test: Fields, weight: Expr = 1) -> Expr:
        """One term, over the fluid or over each of its walls."""
        offered = {**self.coefficients, WIND: wind, NORMAL: self.coordinates.normal(self.size)}
        parts = []
        for kind, measure, own in [(None, ufl.dx, {}), *self.walls]:
            if kind == one.wall:
                integrand = one.integrand(q, test, *({**offered, **own}[n] for n in one.needs))
                parts.append(self.coordinates.integral(weight * integrand, measure))
        return sum(parts)

    def _linearised(self, change: Fields, test: Fields) -> ufl.Form:
        base, (linear, nonlinear) = self._steady(self.wind), self.weights
        # ε multiplies values and gradients alike, which lets the gradient be that of a wave.
        epsilon = ufl.Coefficient(_scalars(self.wind))
        moved, parts = base.plus(epsilon, change), []
        for one in self.terms:
            if one.is_linear:
                parts.append(self.integral(one, base, change, test, linear))
            elif (form := self.integral(one, moved, moved, test, nonlinear)).integrals():
                slope = ufl.derivative(form, epsilon, ufl.as_ufl(1))
                parts.append(ufl.replace(slope, {epsilon: ufl.zero()}))
        return sum(parts)


def _scalars(function: ufl.Coefficient) -> ufl.FunctionSpace:
    space = function.ufl_function_space()
    return ufl.FunctionSpace(space.ufl_domain(), space.ufl_element().sub_elements[0])
