"""The terms of the Navier–Stokes and Boussinesq equations, in weak form (docs/method.md).

This is the only place that states them. A gradient has a row for each component, so `grad · w` is
the derivative along w. The pressure is no term: it is the multiplier of the constraint ∇·u = 0.
"""

from dataclasses import replace

from ufl import cross, dot, inner, max_value, tr
from ufl.core.expr import Expr

from stabcol.physics.coordinates import Fields, padded
from stabcol.physics.statement import NORMAL, VISCOSITY, WIND, term


@term(VISCOSITY, componentwise=True, dissipative=True)
def viscous_stress(q: Fields, test: Fields, nu: Expr) -> Expr:
    """ν ∇u:∇v. Its natural boundary condition is the outflow's, ν ∂u/∂n = p n."""
    return nu * inner(q.grad_velocity, test.grad_velocity)


@term(WIND, componentwise=True)
def convection(q: Fields, test: Fields, wind: Fields) -> Expr:
    """(w·∇u)·v."""
    return inner(dot(q.grad_velocity, wind.velocity), test.velocity)


@term(VISCOSITY, NORMAL, wall="slip")
def wall_curvature(q: Fields, test: Fields, nu: Expr, n: Expr) -> Expr:
    """ν (∇uᵀ n − n ∇·u)·v, which frees a curved slip wall of the whole shear stress.

    Without it only ∂u/∂n would vanish there. It is −ν κ u·v for the wall's curvature κ along u,
    and needs no formula for κ. The divergence cancels the derivative across the wall.
    """
    return nu * inner(dot(n, q.grad_velocity) - tr(q.grad_velocity) * n, test.velocity)


# An eddy viscosity's least value joins the molecular one, so a uniform one is just that.
least_eddy_stress = replace(viscous_stress, needs=("least_eddy_viscosity",))
least_eddy_curvature = replace(wall_curvature, needs=("least_eddy_viscosity", NORMAL))


@term("eddy_viscosity", dissipative=True)
def eddy_stress(q: Fields, test: Fields, excess: Expr) -> Expr:
    """ν' (∇u + ∇uᵀ):∇v, for the eddy viscosity's excess ν' over its least value.

    Between nodes a quadratic may dip below 0, and that is cut off, here and in a sponge.
    """
    return max_value(excess, 0) * inner(q.grad_velocity + q.grad_velocity.T, test.grad_velocity)


@term("sponge", componentwise=True, dissipative=True, steady=False)
def sponge(q: Fields, test: Fields, rate: Expr) -> Expr:
    """σ u·v."""
    return max_value(rate, 0) * inner(q.velocity, test.velocity)


@term("sponge", "diffusivity", dissipative=True, steady=False)
def heat_sponge(q: Fields, test: Fields, rate: Expr, _: Expr) -> Expr:
    """σ T S."""
    return max_value(rate, 0) * q.temperature * test.temperature


@term("rotation")
def coriolis_force(q: Fields, test: Fields, omega: Expr) -> Expr:
    """2 (Ω × u)·v, in a frame that turns at Ω."""
    return 2 * inner(cross(omega, padded(q.velocity, 3)), padded(test.velocity, 3))


@term("diffusivity", dissipative=True)
def conduction(q: Fields, test: Fields, kappa: Expr) -> Expr:
    """κ ∇T·∇S. Its natural boundary condition is an insulated wall."""
    return kappa * inner(q.grad_temperature, test.grad_temperature)


@term(WIND, "diffusivity")
def heat_advection(q: Fields, test: Fields, wind: Fields, _: Expr) -> Expr:
    """(w·∇T) S."""
    return dot(wind.velocity, q.grad_temperature) * test.temperature


@term("buoyancy")
def buoyancy(q: Fields, test: Fields, force: Expr) -> Expr:
    """−T b·v, where b is the force on fluid of unit temperature."""
    return -q.temperature * inner(force, padded(test.velocity, 3))


@term("transfer", wall="transfer", dissipative=True)
def heat_transfer(q: Fields, test: Fields, h: Expr) -> Expr:
    """h T S. The ambient temperature's part is a load."""
    return h * q.temperature * test.temperature


TERMS = (
    *(viscous_stress, convection, wall_curvature, coriolis_force),
    *(least_eddy_stress, least_eddy_curvature, eddy_stress, sponge, heat_sponge),
    *(conduction, heat_advection, buoyancy, heat_transfer),
)
