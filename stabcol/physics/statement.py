"""What a statement of the physics is made of: fields, terms and their coefficients.

With q all the fields and Q their mass matrix, the equations are

    Q ∂q/∂t + Σ terms(q) + Bᵀp = f,    B q = 0.

This file holds no UFL, so a config can be checked against it without a solver.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from stabcol.core.arrays import Array

WIND, VISCOSITY, NORMAL = "wind", "viscosity", "normal"  # the needs that every flow meets
PARAMETER = "parameters."  # begins the need for one of the config's parameters

type WallKind = Literal["slip", "transfer"]
# A number, a vector of three, or one of these for each of the mesh's nodes.
type Coefficients = Mapping[str, float | Array]


@dataclass(frozen=True)
class Field:
    """An unknown on the quadratic nodes: the velocity, or a scalar, which a mirror leaves as it is.

    The disturbance's energy is ½ Σ weight ∫ |field|². The unknowns that are solved for are
    √weight times the fields, which gives them all the units of a velocity and the same mass.
    """

    name: str
    weight: float = 1.0


VELOCITY, TEMPERATURE = Field("velocity"), Field("temperature")


@dataclass(frozen=True)
class Term:
    """One term of the weak form, on the left-hand side.

    `integrand(q, test, *needs)` returns UFL that is linear in `q` and in `test`. Both have each
    field's value and gradient, as `q.velocity` and `q.grad_velocity`. A nonlinear term needs the
    "wind": the same fields again, on which it may depend in any way. The residual has wind = q,
    the Jacobian differentiates in both, and a time step holds the wind fixed.
    """

    integrand: Callable[..., Any]
    needs: tuple[str, ...] = ()  # the term counts only in flows that have all of these
    wall: WallKind | None = None  # it is an integral over each such wall, not over the fluid
    # Two promises that only save work. On a Cartesian mesh it acts on each component of the
    # velocity alone and alike; its matrix is symmetric and positive semi-definite.
    componentwise: bool = False
    dissipative: bool = False
    steady: bool = True  # if not, it is linear and acts on disturbances alone

    @property
    def is_linear(self) -> bool:
        return WIND not in self.needs


def term(*needs: str, **traits: Any) -> Callable[[Callable[..., Any]], Term]:
    """Makes a `Term` of the function that it decorates."""
    return lambda integrand: Term(integrand, needs, **traits)


ADDED: list[Term] = []


@contextmanager
def added(*terms: Term) -> Iterator[None]:
    """Within this, flows have these terms too. Every rank must enter it."""
    ADDED.extend(terms)
    try:
        yield
    finally:
        del ADDED[-len(terms) :]


def added_parameters() -> list[str]:
    """The names of the config's parameters that added terms need."""
    needs = (need for one in ADDED for need in one.needs)
    return [need.removeprefix(PARAMETER) for need in needs if need.startswith(PARAMETER)]


@dataclass(frozen=True)
class Wall:
    """Facets, as rows of (cell, facet of that cell), and the coefficients that hold there."""

    kind: WallKind
    facets: Array
    coefficients: Coefficients = field(default_factory=dict)


@dataclass(frozen=True)
class Physics:
    """What one flow gives its terms. It is plain data, the same on every rank."""

    coefficients: Coefficients = field(default_factory=dict)  # by need
    fields: tuple[Field, ...] = (VELOCITY,)  # the velocity, and then any scalars
    walls: tuple[Wall, ...] = ()
    # Fields of the unknowns, at the mesh's nodes.
    given: Array | None = None  # the flow itself, if it is not solved for
    data_error: Array | None = None  # the true flow less `given`, from the data's resolution
    guess: Array | None = None  # where Newton's method starts, if not from Stokes flow

    def has(self, one: Term) -> bool:
        """Whether the flow meets all of this term's needs."""
        places = [wall.coefficients for wall in self.walls if wall.kind == one.wall]
        wanted = set(one.needs) - {WIND, VISCOSITY, NORMAL, *self.coefficients}
        return any(wanted <= set(own) for own in places) if one.wall else not wanted
