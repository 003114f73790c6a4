"""The random potential, as a discrete Karhunen–Loève expansion (docs/method.md). Serial.

    φ(ξ) = σ Σⱼ √θⱼ vⱼ ξⱼ,    C W vⱼ = θⱼ vⱼ

C is the covariance of the vertices, and W holds their weights. It is found on the whole mesh, so no
partition can change it. Where the domain is symmetric in y, `breaking_shares` tells how much of a
potential breaks that symmetry.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, SolverError
from stabcol.mesh.data import Mesh
from stabcol.perturbation.covariance import Covariance

_RESIDUAL = 1e-7  # of each wanted eigenpair, relative to its θ; θ itself is then good to 1e-14
_SWEEPS = 100
_EQUAL = 1e-6


@dataclass(frozen=True)
class RandomField:
    """One entry per random variable. In 3D each vⱼ serves the potential's three components."""

    theta: Array
    shapes: Array  # √θⱼ vⱼ, of shape (mode, vertex)
    components: Array  # which component of the potential; 0 in 2D
    dimension: int
    variance_fraction: float  # of φ's variance, held by these modes
    error: float  # of C vⱼ = θⱼ vⱼ on sampled rows of the exact C, relative to θ₁ v₁

    def __len__(self) -> int:
        return len(self.theta)

    def potential(self, xi: Array) -> Array:
        """φ(ξ) for σ = 1, of shape (vertex, component)."""
        count = potential_components(self.dimension)
        return np.column_stack([(xi * (self.components == c)) @ self.shapes for c in range(count)])

    def mode(self, j: int) -> Array:
        """∂φ/∂ξⱼ for σ = 1."""
        return np.outer(
            self.shapes[j], np.eye(potential_components(self.dimension))[self.components[j]]
        )

    def slopes(self, gradient: Array) -> Array:
        """∂f/∂ξⱼ for σ = 1, from `gradient`, which is ∂f/∂φ of shape (vertex, component)."""
        return (self.shapes @ gradient)[np.arange(len(self)), self.components]

    def subset(self, chosen: Array) -> "RandomField":
        """The field of only the modes with these indices."""
        fraction = self.variance_fraction * self.theta[chosen].sum() / self.theta.sum()
        parts = {name: getattr(self, name)[chosen] for name in ("theta", "shapes", "components")}
        return replace(self, **parts, variance_fraction=float(fraction))

    def variance_share(self, gradient: Array, covariance: Covariance) -> float:
        """Σⱼ (∂f/∂ξⱼ)² / gᵀCg for g = ∂f/∂φ: these modes' share of f's first-order variance."""
        whole = np.vdot(gradient, covariance(gradient))
        return min(1.0, float(np.sum(self.slopes(gradient) ** 2) / whole)) if whole > 0 else 1.0


def potential_components(dimension: int) -> int:
    """δ = curl φ takes a stream function in 2D, and a vector potential in 3D."""
    return 3 if dimension == 3 else 1


def karhunen_loeve(
    points: Array,
    covariance: Covariance,
    *,
    variance_fraction: float = 0.95,
    modes: int | None = None,
    masses: Array | None = None,
) -> RandomField:
    """The fewest modes that hold `variance_fraction`, or a fixed number of `modes`.

    Every vertex has the weight 1, unless `masses` gives its weight.
    """
    copies = potential_components(points.shape[1])
    roots = np.sqrt(np.ones(len(points)) if masses is None else masses)[:, None]
    trace = np.sum((roots[:, 0] * covariance.deviations) ** 2)
    if modes is not None and modes > copies * len(points):
        raise InputError(f"perturbation.modes: this mesh has only {copies * len(points)}.")

    def needed(theta: Array) -> int:
        """How many eigenpairs; if these do not hold enough, a lower bound."""
        if modes is not None:
            return -(-modes // copies)
        partial_sums, goal = np.cumsum(theta), min(variance_fraction, 1 - 1e-9) * trace
        if partial_sums[-1] >= goal:
            count = int(np.searchsorted(partial_sums, goal)) + 1
        else:
            count = len(theta) + int(
                np.ceil((goal - partial_sums[-1]) / max(theta[-1], 1e-12 * trace))
            )
            count = min(count, len(points), 4 * len(theta))
        if copies * count > limits.MODES and copies * len(theta) >= limits.MODES / 2:
            raise InputError(
                f"perturbation: {variance_fraction:.1%} of the variance needs over {limits.MODES} "
                "modes, the limit. Lengthen correlation_length, lower variance_fraction or set "
                "modes."
            )
        return count

    theta, vectors = _leading_eigenpairs(lambda v: roots * covariance(roots * v), points, needed)
    vectors = _with_fixed_signs(points, theta, vectors)[:, : needed(theta)] / roots
    vectors[covariance.deviations == 0] = 0
    theta = np.maximum(theta[: vectors.shape[1]], 0)

    rows = np.random.default_rng(0).choice(len(points), min(32, len(points)), replace=False)
    defects = covariance.exact_rows(rows) @ (roots**2 * vectors) - theta * vectors[rows]
    error = np.abs(defects).max() / (theta[0] * np.abs(vectors[:, 0]).max())
    index, components = np.divmod(np.arange(modes or copies * len(theta)), copies)
    return RandomField(
        theta=theta[index],
        shapes=(vectors * np.sqrt(theta)).T[index],
        components=components,
        dimension=points.shape[1],
        variance_fraction=float(theta[index].sum() / (copies * trace)),
        error=float(error),
    )


def _leading_eigenpairs(
    product: Callable[[Array], Array], points: Array, needed: Callable[[Array], int]
) -> tuple[Array, Array]:
    """The largest θ and their vectors, for the symmetric matrix that `product` applies.

    `needed` says, from the θ so far, how many must converge. This is subspace iteration: unlike
    Lanczos's method, it finds every copy of a repeated θ.
    """
    size, generator = len(points), np.random.default_rng(0)
    images = product(generator.standard_normal((size, min(size, 48))))
    for _ in range(_SWEEPS):
        basis = scipy.linalg.qr(images, mode="economic", overwrite_a=True)[0]
        images = product(basis)
        theta, rotation = np.linalg.eigh(basis.T @ images)
        theta, rotation = theta[::-1], np.ascontiguousarray(rotation[:, ::-1])
        basis, images = basis @ rotation, images @ rotation
        count = needed(theta)
        if (width := min(size, count + max(10, count // 2))) > len(theta):
            fresh = generator.standard_normal((size, min(size, width + count // 2) - len(theta)))
            images = np.hstack([images, product(fresh)])
            continue
        defects = np.linalg.norm(images[:, :count] - basis[:, :count] * theta[:count], axis=0)
        if (defects <= _RESIDUAL * theta[:count] + 1e-13 * theta[0]).all():
            return theta, basis
        images = images[:, : 2 * width]
    raise SolverError("The random field's modes did not converge. Ask for fewer modes.")


def _with_fixed_signs(points: Array, theta: Array, vectors: Array) -> Array:
    """Fix signs, and the basis of each repeated θ, by the vertices' positions alone.

    A mode is positive at the first vertex, in order of x, then y, then z, where it reaches 0.37 of
    its largest size. The other modes of the same θ vanish there.
    """
    grid = np.round((points - points.min(axis=0)) / np.ptp(points, axis=0), 9)
    order = np.lexsort(grid.T[::-1])
    vectors = vectors.copy()
    for j in range(len(theta)):
        equal = vectors[:, j : np.count_nonzero(theta > theta[j] - _EQUAL * abs(theta[j]))]
        if equal.size:
            sizes = np.linalg.norm(equal[order], axis=1)
            anchor = order[np.argmax(sizes > 0.37 * sizes.max())]
            equal[:] = equal @ scipy.linalg.qr(equal[anchor][:, None])[0]
            equal[:, 0] *= np.sign(equal[anchor, 0])
    return vectors


def mirror_vertices(mesh: Mesh) -> Array | None:
    """The vertex nearest to each one's mirror image, or None if the domain is not symmetric."""
    if mesh.axisymmetric:
        return None
    images = mesh.vertices.copy()
    images[:, 1] = images[:, 1].min() + images[:, 1].max() - images[:, 1]
    distances, nearest = KDTree(mesh.vertices).query(images)
    diameters = np.zeros(len(images))
    sizes = np.linalg.norm(np.ptp(mesh.points[mesh.cells], axis=1), axis=1)
    np.maximum.at(diameters, mesh.cell_vertices, sizes[:, None])
    return nearest if (distances <= diameters[nearest]).all() else None


def breaking_shares(field: RandomField, mirror: Array, xi: Array) -> tuple[Array, Array]:
    """For each row of ξ: the share of ‖φ‖² whose curl breaks the symmetry, and ‖φ‖²."""
    # A symmetric flow has an odd φ; of a vector potential, the y component is even instead.
    signs = np.where(field.components == 1, -1, 1)[:, None]
    breaking = (field.shapes + signs * field.shapes[:, mirror]) / 2
    same_component = field.components[:, None] == field.components
    part, whole = (np.vecdot(xi @ (a @ a.T * same_component), xi) for a in (breaking, field.shapes))
    return part / np.where(whole > 0, whole, 1), whole
