"""The terms of the incompressible Navier–Stokes equations, in weak form (docs/method.md).

This is the only place that states them. A gradient has a row for each component, so `grad · w` is
the derivative along w. The pressure is no term: it is the multiplier of the constraint ∇·u = 0.
"""

from ufl import dot, inner, tr
from ufl.core.expr import Expr

from stabcol.physics.coordinates import Fields
from stabcol.physics.statement import NORMAL, VISCOSITY, WIND, term


@term(VISCOSITY, componentwise=True, dissipative=True)
def viscous_stress(q: Fields, test: Fields, nu: Expr) -> Expr:
    """ν ∇u:∇v. Its natural boundary condition is the outflow's, ν ∂u/∂n = p n."""
    return nu * inner(q.grad_velocity, test.grad_velocity)


@term(WIND, componentwise=True)
def convection(q: Fields, test: Fields, wind: Fields) -> Expr:
    """(w·∇u)·v."""
    return inner(dot(q.grad_velocity, wind.velocity), test.velocity)


@term(VISCOSITY, NORMAL, over="slip walls")
def wall_curvature(q: Fields, test: Fields, nu: Expr, n: Expr) -> Expr:
    """ν (∇uᵀ n − n ∇·u)·v, which frees a curved slip wall of the whole shear stress.

    Without it only ∂u/∂n would vanish there. It is −ν κ u·v for the wall's curvature κ along u,
    and needs no formula for κ. The divergence cancels the derivative across the wall.
    """
    return nu * inner(dot(n, q.grad_velocity) - tr(q.grad_velocity) * n, test.velocity)


TERMS = (viscous_stress, convection, wall_curvature)
