"""The random field and its sizes σ that a config describes."""

from dataclasses import dataclass

import numpy as np

from stabcol.config import Config
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.job.problem import Problem
from stabcol.mesh.data import Mesh
from stabcol.perturbation.covariance import Covariance
from stabcol.perturbation.field import RandomField, karhunen_loeve
from stabcol.perturbation.operators import Perturbation
from stabcol.records.collocation import FieldModes
from stabcol.surrogate.distribution import variance

_PAPER_SIGMAS = [beta / 32**2 for beta in (0.1, 0.2, 0.3)]
_PAPER_LENGTH = 2.0
_INTENSITIES = [1e-4, 2e-4, 3e-4]  # about what the paper's σ give on its flows


@dataclass(frozen=True)
class Size:
    """One size of perturbation, said both ways."""

    sigma: float
    intensity: float  # the rms of |δ| over the flow's speed


def correlation_lengths(config: Config, mesh: Mesh) -> Array:
    default = _PAPER_LENGTH if config.mesh.geometry else mesh.width
    lengths = config.perturbation.correlation_length or [default]
    if len(lengths) not in (1, mesh.dimension):
        raise InputError(
            f"perturbation.correlation_length: give 1 or {mesh.dimension} lengths for this mesh, "
            f"not {len(lengths)}. Write decimals with a point."
        )
    return np.broadcast_to(lengths, mesh.dimension)


def covariance(config: Config, problem: Problem) -> Covariance:
    mesh, kernel = problem.mesh, config.perturbation.covariance
    lengths = correlation_lengths(config, mesh)
    return Covariance(mesh.vertices, lengths, kernel, problem.conditions.symmetries)


def weighting(config: Config) -> str:
    """The paper weights all vertices alike, but users' meshes are graded."""
    is_papers = config.mesh.geometry and not config.mesh.adapt
    return config.perturbation.weighting or ("uniform" if is_papers else "mass")


def random_field(config: Config, problem: Problem, modes: int | None = None) -> RandomField:
    """Serial. `modes` overrides the config's truncation."""
    if config.perturbation.sigma == [0]:
        raise InputError("perturbation.sigma: this study needs a random field. Give a σ above 0.")
    return karhunen_loeve(
        problem.mesh.vertices,
        covariance(config, problem),
        variance_fraction=config.perturbation.variance_fraction,
        modes=modes or config.perturbation.modes,
        masses=problem.mesh.vertex_volumes if weighting(config) == "mass" else None,
    )


def field_by_share(config: Config, problem: Problem, gradient: Array) -> RandomField:
    """Serial. The fewest modes that hold `variance_share` of Re λ's first-order variance."""
    if not gradient.any():
        return random_field(config, problem)
    share, product = config.perturbation.variance_share or 0, covariance(config, problem)
    count, most = 16, min(limits.MODES, gradient.size)
    while True:
        field = random_field(config, problem, min(count := 2 * count, most))
        if (held := field.variance_share(gradient, product)) >= share or count >= most:
            break
    if held < share:
        raise InputError(
            f"perturbation.variance_share: all {most} modes allowed hold only {held:.1%} of the "
            "eigenvalue's variance. Lower it, or choose a smoother covariance."
        )
    squares = field.slopes(gradient) ** 2
    order = np.argsort(-squares)
    needed = np.searchsorted(held * np.cumsum(squares[order]), share * squares.sum()) + 1
    return field.subset(np.sort(order[:needed]))


def describe(config: Config, mesh: Mesh, field: RandomField) -> FieldModes:
    lengths, theta = tuple(correlation_lengths(config, mesh)), tuple(field.theta)
    return FieldModes(lengths, weighting(config), theta, field.variance_fraction, field.error)


def sizes(
    config: Config, perturbation: Perturbation, field: RandomField, speed: float
) -> list[Size]:
    """Each σ of the config with its intensity, the rms of |δ| over `speed`. Collective."""
    mean_square = sum(perturbation.mean_square(field.mode(j)) for j in range(len(field)))
    per_sigma = float(np.sqrt(variance() * mean_square)) / speed
    settings = config.perturbation
    if settings.sigma or (config.mesh.geometry and not settings.intensity):
        return [Size(sigma, sigma * per_sigma) for sigma in settings.sigma or _PAPER_SIGMAS]
    return [Size(size / per_sigma, size) for size in settings.intensity or _INTENSITIES]
