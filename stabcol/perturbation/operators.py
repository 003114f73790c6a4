"""The paper's perturbation: from a potential φ at the vertices to δ = curl φ and the matrix N of

    c(u, v; δ) = Σₖ ∫ₖ (δ·∇u)·v − ½ ∫∂ₖ (u·v) δ·n

(Elman and Silvester; docs/method.md, section 3). It is no term of the steady equations: it enters
the eigenproblem alone.
"""

from functools import cached_property
from typing import Literal

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from stabcol.core.arrays import Array
from stabcol.families.family import Family
from stabcol.flow.compiler import assemble_matrix, assemble_vector, compile_form
from stabcol.flow.model import Flow
from stabcol.flow.saddle import SaddleSolver
from stabcol.flow.spaces import Spaces, assign
from stabcol.parallel.linalg import Operator, destroying, total
from stabcol.physics.coordinates import Coordinates, padded


def curl(coordinates: Coordinates, potential: Expr) -> Expr:
    """δ. In 2D it is (−∂φ/∂y, ∂φ/∂x), the opposite of UFL's curl of a scalar."""
    if potential.ufl_shape:
        return ufl.curl(potential)
    spreading = potential / coordinates.radius if coordinates.axisymmetric else 0
    return ufl.as_vector([-potential.dx(1) - spreading, potential.dx(0)])


def elementwise_form(coordinates: Coordinates, delta: Expr, u: Expr, v: Expr) -> ufl.Form:
    """The definition: Σₖ ∫ₖ (δ·∇u)·v − ½ ∫∂ₖ (u·v) δ·n."""
    normal = ufl.FacetNormal(ufl.domain.extract_unique_domain(u))
    flux, degree = ufl.inner(u, v) * ufl.dot(delta, normal), coordinates.degree
    if coordinates.axisymmetric:  # Nothing crosses the axis, where δ's formula divides by zero.
        flux = ufl.conditional(coordinates.radius > 1e-12, coordinates.radius * flux, 0)
    facets = (flux("+") + flux("-")) * ufl.dS(degree=degree) + flux * ufl.ds(degree=degree)
    return _transport(coordinates, delta, u, v) - 0.5 * facets


def skew_form(coordinates: Coordinates, delta: Expr, u: Expr, v: Expr) -> ufl.Form:
    """The same form after integration by parts.

    This is the one that is assembled: it is skew on any cell, and couples no neighbouring cells.
    """
    return 0.5 * (_transport(coordinates, delta, u, v) - _transport(coordinates, delta, v, u))


def _transport(coordinates: Coordinates, delta: Expr, u: Expr, v: Expr) -> ufl.Form:
    """δ has no part round an axis, so it carries each component by itself."""
    return coordinates.integral(ufl.inner(ufl.dot(ufl.grad(u), delta), v))


class Perturbation:
    """N is linear in φ. For the kind "jacobian" it is J(u + δ) − J(u), with δ projected first.

    That kind takes the nonlinear terms to be quadratic. All methods are collective.
    Where a `family` is not given, it is the one with the steady flow's symmetries.
    """

    def __init__(self, flow: Flow, kind: Literal["skew", "jacobian"] = "skew") -> None:
        self.flow, self.kind, self._coordinates = flow, kind, flow.spaces.coordinates
        self._potential = fem.Function(flow.spaces.potential)
        self._delta = curl(self._coordinates, self._potential)
        self._pairings: dict[int, tuple[fem.Function, fem.Function, fem.Form]] = {}
        self._projected = fem.Function(flow.spaces.velocity)
        self._projector = SaddleSolver(flow.constraints, "projection_")

    def _assign(self, potential: Array) -> None:
        self._potential.x.array[:] = potential[self.flow.spaces.vertices].ravel()

    def _product(self, delta: Expr, velocity: Expr) -> ufl.Form:
        """∫ δ·velocity. δ has no third component on a 2D mesh, and no scalar fields."""
        return self._coordinates.integral(ufl.inner(padded(delta, len(velocity)), velocity))

    @cached_property
    def _skew(self) -> fem.Form:
        space = self.flow.spaces.component
        scalars = ufl.TrialFunction(space), ufl.TestFunction(space)
        return compile_form(skew_form(self._coordinates, self._delta, *scalars))

    def matrix(self, potential: Array, family: Family | None = None) -> Operator:
        """A new N for a potential of shape (vertex, component)."""
        family = family or Family(self.flow)
        if self.kind == "jacobian":
            wind, k = self.velocity(potential), family.kind.wavenumber
            real, *others = family.operators.jacobian_parts(wind, 1, k, weights=(0, 1))
            with destroying(*others):  # δ has no third component, so these are rounding.
                return real
        self._assign(potential)
        return Operator(assemble_matrix(self._skew), family.spaces.components)

    @cached_property
    def _load(self) -> fem.Form:
        test = ufl.TestFunction(self.flow.spaces.velocity)
        return compile_form(self._product(self._delta, test))

    def _project(self, force: Array) -> Array:
        if not self._projector.factorisations:
            self._projector.factorise([(1, self.flow.mass)])
        return self._projector.solve(force)

    def velocity(self, potential: Array) -> Array:
        """δ projected in L2 onto the divergence-free velocities that keep the boundary data."""
        self._assign(potential)
        return self._project(assemble_vector(self._load))

    @cached_property
    def _energy(self) -> fem.Form:
        return compile_form(self._product(self._delta, self._delta))

    def mean_square(self, potential: Array) -> float:
        """The mean of |δ|² over the domain."""
        self._assign(potential)
        volume = np.sum(self.flow.spaces.mesh.cell_masses)
        return float(total(self.flow.comm, fem.assemble_scalar(self._energy)) / volume)

    def _pairing(self, spaces: Spaces) -> tuple[fem.Function, fem.Function, fem.Form]:
        """Functions u and v, and vᵀN u as a linear form in φ."""
        if spaces.components not in self._pairings:
            u, v = fem.Function(spaces.velocity), fem.Function(spaces.velocity)
            delta = curl(self._coordinates, ufl.TestFunction(spaces.potential))
            form = compile_form(skew_form(self._coordinates, delta, u, v))
            self._pairings[spaces.components] = u, v, form
        return self._pairings[spaces.components]

    @cached_property
    def _load_transposed(self) -> fem.Form:
        delta = curl(self._coordinates, ufl.TestFunction(self.flow.spaces.potential))
        return compile_form(self._product(delta, self._projected))

    def gradient(self, left: Array, right: Array, family: Family | None = None) -> Array:
        """The derivative of leftᵀ N right by φ's vertex values: (vertex, component), everywhere."""
        if np.iscomplexobj(left):
            real, imag = (self.gradient(part, right, family) for part in (left.real, left.imag))
            return real + 1j * imag
        if np.iscomplexobj(right):
            real, imag = (self.gradient(left, part, family) for part in (right.real, right.imag))
            return real + 1j * imag
        family = family or Family(self.flow)
        spaces = family.spaces
        if self.kind == "jacobian":
            slopes = -family.flow_gradient(0 * self.flow.load, 1, right, left).real
            assign(self._projected, self._project(slopes))
            owned = assemble_vector(self._load_transposed)
        else:
            u, v, pairing = self._pairing(spaces)
            assign(u, right)
            assign(v, left)
            owned = assemble_vector(pairing)
        whole = np.zeros((len(spaces.mesh.vertices), spaces.potential.dofmap.bs))
        whole[spaces.owned_vertices] = owned.reshape(-1, whole.shape[1])
        return total(self.flow.comm, whole)

    def destroy(self) -> None:
        self._projector.destroy()
