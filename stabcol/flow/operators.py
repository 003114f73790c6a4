"""The equations' vectors and matrices on one mesh, assembled from the forms of `physics`.

Each form is compiled when it is first needed, and then serves every viscosity, wavenumber and value
of the coefficients. All methods are collective, and the caller destroys the matrices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.core.expr import Expr

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.compiler import assemble_matrix, assemble_vector, compile_form
from stabcol.flow.spaces import Spaces, assign
from stabcol.parallel.linalg import Operator
from stabcol.physics.forms import Forms
from stabcol.physics.statement import ADDED, VISCOSITY, Coefficients, Physics, Term
from stabcol.physics.terms import TERMS

type Weights = tuple[float, float]  # of the linear and of the nonlinear terms

_ROUNDING = 1e-13  # of F's real part: a smaller imaginary part is zero


class _Inputs:
    """The functions and constants that compiled forms read, and those forms."""

    def __init__(self, spaces: Spaces, physics: Physics) -> None:
        self._spaces, self._loaded = spaces, Physics()
        self.terms = tuple(one for one in (*TERMS, *ADDED) if physics.has(one))
        self.wind = fem.Function(spaces.velocity)
        self.k, *self.weights = (fem.Constant(spaces.domain, 1.0) for _ in range(3))
        self.coefficients = self._holders({VISCOSITY: 1.0, **physics.coefficients})
        facets = [
            (n, spaces.local_facets(one.facets).ravel()) for n, one in enumerate(physics.walls)
        ]
        measure = ufl.Measure("ds", subdomain_data=facets)
        self.walls = [
            (one.kind, measure(n), self._holders(one.coefficients))
            for n, one in enumerate(physics.walls)
        ]
        self.compiled: dict[object, fem.Form] = {}
        self.pairs: dict[int, tuple[fem.Function, fem.Function]] = {}

    def _holders(self, coefficients: Coefficients) -> dict[str, fem.Function | fem.Constant]:
        spaces = self._spaces
        return {
            need: fem.Function(spaces.nodal(value.shape[1:]))
            if isinstance(value, np.ndarray) and len(value) == len(spaces.mesh.points)
            else fem.Constant(spaces.domain, np.asarray(value, dtype=float))
            for need, value in coefficients.items()
        }

    def load(self, physics: Physics) -> None:
        """Give the coefficients these values."""
        if physics is self._loaded:
            return
        holders = [self.coefficients, *(own for _, _, own in self.walls)]
        values = [physics.coefficients, *(wall.coefficients for wall in physics.walls)]
        for own, given in zip(holders, values, strict=True):
            for need, value in given.items():
                if isinstance(own[need], fem.Function):
                    own[need].x.array[:] = np.asarray(value)[self._spaces.nodes].ravel()
                else:
                    own[need].value = value
        self._loaded = physics


@dataclass(frozen=True)
class Operators:
    """On the unknowns of `spaces`: the steady flow's, or a wave's, which has a third component.

    A `wind` is always a vector of the steady flow's unknowns.
    """

    spaces: Spaces
    physics: Physics
    _inputs: _Inputs

    @classmethod
    def of(cls, spaces: Spaces, physics: Physics) -> Self:
        return cls(spaces, physics, _Inputs(spaces, physics))

    def for_waves(self) -> Self:
        return replace(self, spaces=self.spaces.with_third_component)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self._inputs.terms

    @property
    def wavenumber(self) -> fem.Constant:
        """The k that forms read."""
        return self._inputs.k

    @property
    def is_similar(self) -> bool:
        """Whether weighting the nonlinear terms by θ is the same as dividing the viscosity by θ."""
        return all(one.is_linear == (VISCOSITY in one.needs) for one in self.terms if one.steady)

    def mass(self) -> Operator:
        """Q, as one component's block."""
        trial, test = self.arguments(block=True)
        form = self.compiled("mass", lambda forms: forms.coordinates.integral(trial * test))
        return Operator(assemble_matrix(form), self.spaces.components)

    def divergence(self, k: float = 0) -> PETSc.Mat:
        """B, the negative divergence at the wavenumber k."""
        trial, test = self.arguments()[0], ufl.TestFunction(self.spaces.pressure)
        along, self._inputs.k.value = self._inputs.k if k else None, k
        return assemble_matrix(
            self.compiled(("B", bool(k)), lambda forms: forms.divergence(trial, test, along))
        )

    def forces(self, velocity: Array, viscosity: float) -> Array:
        """The linear and the nonlinear terms of the residual, as a block of two vectors."""
        self.set_inputs(velocity, viscosity)
        test = self.arguments()[1]

        def force(terms: tuple[Term, ...]) -> Array:
            form = self.compiled(("residual", terms), lambda forms: forms.residual(terms, test))
            return assemble_vector(form)

        return np.array([force(self._chosen(linear)) for linear in (True, False)])

    def linear(self, viscosity: float) -> Operator:
        """The matrix of the linear terms, which is that of creeping flow."""
        self.set_inputs(None, viscosity)
        return self._frozen(self._chosen(True), self.terms)

    def transport(self, wind: Array, viscosity: float, into: Operator | None = None) -> Operator:
        """The matrix of the nonlinear terms with the wind held. It has `linear`'s sparsity."""
        self.set_inputs(wind, viscosity)
        return self._frozen(self._chosen(False), self.terms, into)

    def dissipation(self, viscosity: float) -> Operator:
        """The matrix of the terms that can only take energy away, at k = 0."""
        self.set_inputs(None, viscosity)
        terms = tuple(one for one in self.terms if one.dissipative)
        return self._frozen(terms, terms)

    def jacobian(
        self, wind: Array, viscosity: float, into: Operator | None = None, weights: Weights = (1, 1)
    ) -> Operator:
        """The steady equations' F, new or in place. It lacks what acts on disturbances alone."""
        self.set_inputs(wind, viscosity, 0, weights)
        terms = tuple(one for one in self.terms if one.steady)
        return Operator(assemble_matrix(self._plain_jacobian(terms), into and into.matrix))

    def jacobian_parts(
        self, wind: Array, viscosity: float, k: float, weights: Weights = (1, 1)
    ) -> list[Operator]:
        """The disturbances' F at the wavenumber k: its real part, and any imaginary one."""
        self.set_inputs(wind, viscosity, k, weights)
        if not k:
            return [Operator(assemble_matrix(self._plain_jacobian(self.terms)))]

        def part(imaginary: bool) -> Operator:
            form = self.compiled(
                ("F", imaginary), lambda forms: self._jacobian(forms, self.arguments(), imaginary)
            )
            return Operator(assemble_matrix(form))

        parts = [part(False)]
        if not self._is_isotropic or self.spaces.has_third_velocity(wind):
            parts.append(part(True))
            if parts[1].matrix.norm() <= _ROUNDING * parts[0].matrix.norm():
                parts.pop().destroy()
        return parts

    def second_derivative(
        self, wind: Array, viscosity: float, k: float, left: Array, right: Array
    ) -> Array:
        """The gradient of leftᵀ F right in the wind, at the wavenumber k. Both may be complex."""
        self.set_inputs(wind, viscosity, k)
        inputs, space = self._inputs, self.spaces.velocity
        pair = inputs.pairs.get(self.spaces.components) or (
            fem.Function(space),
            fem.Function(space),
        )
        inputs.pairs[self.spaces.components] = pair
        direction = ufl.TestFunction(inputs.wind.function_space)

        def slope(imaginary: bool | None) -> fem.Form:
            return self.compiled(
                ("F'", imaginary),
                lambda forms: forms.second_derivative(
                    self._jacobian(forms, pair, imaginary), direction
                ),
            )

        parts: list[tuple[complex, fem.Form]] = [(1, slope(False if k else None))]
        if k and (self.spaces.mesh.components == 3 or not self._is_isotropic):
            parts.append((1j, slope(True)))
        gradient = np.zeros(len(wind), dtype=complex)
        for unit, one in _real_parts(right):
            assign(pair[0], one)
            for other_unit, other in _real_parts(left):
                assign(pair[1], other)
                gradient += unit * other_unit * sum(w * assemble_vector(form) for w, form in parts)
        return gradient

    @property
    def _is_isotropic(self) -> bool:
        """If so, only a third component of the wind can tell k from −k."""
        return all(one.componentwise for one in self.terms)

    def _chosen(self, linear: bool) -> tuple[Term, ...]:
        return tuple(one for one in self.terms if one.steady and one.is_linear == linear)

    def _plain_jacobian(self, terms: tuple[Term, ...]) -> fem.Form:
        return self.compiled(
            ("F", terms), lambda forms: replace(forms, terms=terms).jacobian(*self.arguments())
        )

    def arguments(self, *, block: bool = False) -> tuple[Expr, Expr]:
        """A trial and a test function; for a `block`, scalar ones."""
        space = self.spaces.component if block else self.spaces.velocity
        return ufl.TrialFunction(space), ufl.TestFunction(space)

    def _jacobian(self, forms: Forms, pair: Sequence[Expr], imaginary: bool | None) -> ufl.Form:
        """One part of a wave's F, or with None the steady flow's own."""
        if imaginary is None:
            return forms.jacobian(*pair)
        return forms.wave_jacobian(pair[0], pair[1], self._inputs.k, imaginary=imaginary)

    def _frozen(
        self, terms: tuple[Term, ...], alike: Sequence[Term], into: Operator | None = None
    ) -> Operator:
        """As one component's block, if all the terms `alike` allow it."""
        block = not self.spaces.mesh.axisymmetric and all(one.componentwise for one in alike)
        arguments = self.arguments(block=block)
        form = self.compiled(
            ("frozen", terms, block), lambda forms: forms.frozen(terms, *arguments)
        )
        matrix = assemble_matrix(form, into and into.matrix)
        return Operator(matrix, self.spaces.components if block else 1)

    def set_inputs(
        self, wind: Array | None, viscosity: float, k: float = 0, weights: Weights = (1, 1)
    ) -> None:
        """Gives the forms their values for the next assembly. With None, the wind stays."""
        inputs = self._inputs
        inputs.load(self.physics)
        if viscosity + (least := self.physics.coefficients.get("least_eddy_viscosity", 1)) <= 0:
            raise InputError(
                f"base_flow.eddy_viscosity: is as low as {least:g}, so at ν = {viscosity:g} the "
                "total viscosity is not above 0. Clip it with max(0, …)."
            )
        if wind is not None:
            assign(inputs.wind, wind)
        inputs.coefficients[VISCOSITY].value, inputs.k.value = viscosity, k
        for constant, weight in zip(inputs.weights, weights, strict=True):
            constant.value = weight

    def compiled(self, name: object, build: Callable[[Forms], ufl.Form]) -> fem.Form:
        """The form that `build` makes, compiled once for each name."""
        inputs, size = self._inputs, self.spaces.velocity_components
        if (key := (name, size)) not in inputs.compiled:
            forms = Forms(
                self.spaces.coordinates, size, inputs.terms, inputs.wind, inputs.coefficients,
                inputs.walls, (inputs.weights[0], inputs.weights[1]),
            )  # fmt: skip
            inputs.compiled[key] = compile_form(build(forms))
        return inputs.compiled[key]


def _real_parts(vector: Array) -> list[tuple[complex, Array]]:
    return [(1, vector.real), (1j, vector.imag)][: 1 + np.iscomplexobj(vector)]
