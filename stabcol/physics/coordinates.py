"""The measure and the gradient of plane, axisymmetric and 3D coordinates, and of waves.

A 2D mesh has a third coordinate s that it does not show: z, or the angle θ round the x axis. The
gradient of a field f is G₀ f + G₁ ∂f/∂s. A steady flow has ∂/∂s = 0, and a wave has ∂/∂s = ik.

A wave's third component of velocity is i times the one solved for. That makes its matrices real
unless the flow tells s from −s, as swirl does.
"""

from dataclasses import dataclass
from typing import Any, Self

import ufl
from ufl.core.expr import Expr

from stabcol.physics.statement import VELOCITY, Field

# Three Gauss points per direction, as in IFISS.
_DEGREE = 5


class Fields(dict[str, Expr]):
    """Each field's value and gradient as attributes, such as `velocity` and `grad_velocity`."""

    def __getattr__(self, name: str) -> Expr:
        if name not in self:
            raise AttributeError(f"there is no '{name}' among {', '.join(self)}")
        return self[name]

    def plus(self, weight: Expr, other: Self) -> "Fields":
        return Fields({name: value + weight * other[name] for name, value in self.items()})


@dataclass(frozen=True)
class Coordinates:
    """Cartesian, or (x, r, θ) with the mesh's y as the radius. Integrals are over one radian."""

    domain: Any  # the mesh, as UFL takes it
    axisymmetric: bool
    fields: tuple[Field, ...] = (VELOCITY,)

    @property
    def radius(self) -> Expr | int:
        """The length of a unit step in the third coordinate."""
        return ufl.SpatialCoordinate(self.domain)[1] if self.axisymmetric else 1

    @property
    def degree(self) -> int:
        """Of the quadrature."""
        return _DEGREE + self.axisymmetric

    def integral(self, integrand: Expr, measure: ufl.Measure = ufl.dx) -> ufl.Form:
        return integrand * self.radius * measure(domain=self.domain, degree=self.degree)

    def normal(self, size: int) -> Expr:
        """The boundary's outward normal, with `size` components."""
        return padded(ufl.FacetNormal(self.domain), size)

    def steady(self, unknowns: Expr, size: int, *, is_test: bool = False) -> Fields:
        """The fields of a function that does not vary with s. The velocity gets `size` components.

        A scalar function stands for the velocity's first component.
        """
        return self._fields(unknowns, size, (1, 1), (0, 0), is_test)

    def wave(self, unknowns: Expr, k: Expr, *, is_test: bool = False) -> tuple[Fields, Fields]:
        """The real and imaginary parts of the fields of a function that goes like exp(iks)."""
        return (
            self._fields(unknowns, 3, (1, 0), (0, -k), is_test),
            self._fields(unknowns, 3, (0, 1), (k, 0), is_test),
        )

    def _fields(
        self, unknowns: Expr, size: int, own: tuple[Any, Any], along: tuple[Any, Any], is_test: bool
    ) -> Fields:
        """f = own · unknowns and ∂f/∂s = along · unknowns; each pair's second serves u₃."""
        gradient, scalars = ufl.grad(unknowns), self.fields[1:]
        dimension = gradient.ufl_shape[-1]
        if unknowns.ufl_shape:
            rows = [
                (unknowns[c], *(gradient[c, j] for j in range(dimension)))
                for c in range(len(unknowns))
            ]
        else:
            rows = [(unknowns, *gradient), *[(0,) * (dimension + 1)] * len(scalars)]
        held = len(rows) - len(scalars)
        rows[held:held] = [(0,) * (dimension + 1)] * (size - held)

        values, gradients = [], []
        for c, (value, *slopes) in enumerate(rows):
            # A test function has the inverse scale, so that the mass matrix stays as it is.
            scale = 1 if c < size else scalars[c - size].weight ** (0.5 if is_test else -0.5)
            a, b = (scale * pair[c == 2 and size == 3] for pair in (own, along))
            values.append(a * value)
            gradients.append([*(a * slope for slope in slopes), b * value / self.radius][:size])
        if self.axisymmetric:  # The unit vectors turn with θ.
            gradients[1][2] -= values[2] / self.radius
            gradients[2][2] += values[1] / self.radius

        found = Fields(
            velocity=ufl.as_vector(values[:size]), grad_velocity=ufl.as_matrix(gradients[:size])
        )
        for one, value, row in zip(scalars, values[size:], gradients[size:], strict=True):
            found |= {one.name: ufl.as_ufl(value), f"grad_{one.name}": ufl.as_vector(row)}
        return found


def padded(vector: Expr, size: int) -> Expr:
    """With zeros appended, up to `size` components."""
    return vector if len(vector) == size else ufl.as_vector([*vector, *[0] * (size - len(vector))])
