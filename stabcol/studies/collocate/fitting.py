"""Surrogates of the rightmost eigenvalue: the sparse grid, its refinement, and the measured error.

Each cluster's matrix Λ(ξ) is interpolated at the grid's nodes. The error is the largest difference
from full solves at random points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stabcol.config.collocation import CollocationConfig
from stabcol.core import limits
from stabcol.core.errors import InputError
from stabcol.eigen.perturbed import Solution
from stabcol.job.case import Case
from stabcol.parallel.groups import on_root
from stabcol.studies.collocate.nodes import Solves
from stabcol.studies.collocate.randomness import Size
from stabcol.surrogate.distribution import draw, stream
from stabcol.surrogate.eigenvalue import Surrogate
from stabcol.surrogate.grid import SparseGrid, count_nodes, next_indices, total_level
from stabcol.surrogate.polynomial import Polynomial

_LARGEST_FULL = 5000  # nodes

_MOST_ADAPTIVE = 30_000  # nodes


def is_adaptive(settings: CollocationConfig, modes: int) -> bool:
    if settings.grid == "auto":
        return settings.level == 2 and count_nodes(modes, 2) > _LARGEST_FULL
    return settings.grid == "adaptive"


def _first_level(settings: CollocationConfig, modes: int) -> int:
    level = 1 if is_adaptive(settings, modes) else settings.level
    if (nodes := count_nodes(modes, level)) > limits.NODES:
        raise InputError(
            f"collocation.level: level {level} with {modes} modes has {nodes:,} nodes; the limit "
            f"is {limits.NODES:,}. Lower the level, store fewer modes, or set grid: adaptive."
        )
    return level


def first_grid(settings: CollocationConfig, modes: int) -> SparseGrid:
    """The full grid, or the one that refinement starts from."""
    return SparseGrid(modes, total_level(modes, _first_level(settings, modes)))


def describe_size(settings: CollocationConfig, modes: int) -> str:
    """Without building the grid. One that is too large is refused."""
    nodes = f"{count_nodes(modes, _first_level(settings, modes)):,}"
    return f"{nodes} at first, then adaptive" if is_adaptive(settings, modes) else nodes


@dataclass(frozen=True)
class Fit:
    """One σ's surrogate, with what it was built from and how well it does elsewhere."""

    size: Size
    nodes: list[Solution]
    surrogate: Surrogate
    error: float  # the largest against full solves at random points


def fit(
    case: Case, settings: CollocationConfig, solves: Solves, grid: SparseGrid, sizes: Sequence[Size]
) -> list[Fit]:
    """An adaptive grid grows until every σ's surrogate passes. Collective on the team."""
    progress = case.progress
    fits = _fit_once(case, settings, solves, grid, sizes, "check")
    if not is_adaptive(settings, grid.variables):
        return fits
    trial, comm = draw(stream(settings.seed, "spread"), 2000, grid.variables), case.team.comm

    def failing(fits: list[Fit]) -> Fit | None:
        # So few samples may overstate the spread by a few per cent.
        spreads = 0.95 * np.array([one.surrogate(trial).real.std() for one in fits])
        allowed = settings.surrogate_tolerance * spreads + 10 * solves.tolerance
        excess = comm.bcast([one.error for one in fits] / allowed)  # Groups must decide alike.
        return fits[excess.argmax()] if excess.max() > 1 else None

    while len(grid) < _MOST_ADAPTIVE:
        if not (worst := failing(fits)):
            # The points that ended the refinement would flatter it, so new ones measure it.
            fits = _fit_once(case, settings, solves, grid, sizes, f"check {len(grid)}")
            if not (worst := failing(fits)):
                break
        case.say(f"{len(grid):,} nodes leave an error of {worst.error:.1e}")
        with progress.stage("nodes"):
            values = np.array([node.entries for node in worst.nodes])
            curvature = worst.size.sigma**2 * solves.follower.pair_sizes
            room = {"nodes": max(len(grid) // 2, 8), "top_level": limits.GRID_LEVEL}
            if not (
                indices := on_root(comm, partial(next_indices, grid, values, curvature, **room))
            ):
                break
            grid.add(indices)
        fits = _fit_once(case, settings, solves, grid, sizes, "check")
    return fits


def _fit_once(
    case: Case,
    settings: CollocationConfig,
    solves: Solves,
    grid: SparseGrid,
    sizes: Sequence[Size],
    checks: str,
) -> list[Fit]:
    """`checks` names the set of random points that measure the error."""
    progress = case.progress
    with progress.stage("nodes"):
        at_nodes = solves.at_nodes(grid, [size.sigma for size in sizes])
    with progress.stage("checks"):
        xi = draw(stream(settings.seed, checks), settings.checks, grid.variables)
        labels = [f"{checks}: {s} {i}" for s in range(len(sizes)) for i in range(len(xi))]
        points = np.concatenate([size.sigma * xi for size in sizes])
        truths = np.split(solves.rightmost(solves.at_points(labels, points, "checks")), len(sizes))
        eigenvalue, fits = complex(solves.follower.clusters[0].values[0]), []
        for size, nodes, truth in zip(sizes, at_nodes, truths, strict=True):
            polynomial = Polynomial.interpolating(grid, np.array([node.entries for node in nodes]))
            surrogate = Surrogate(
                case.viscosity,
                size.sigma,
                eigenvalue,
                solves.cluster_sizes,
                polynomial,
                solves.follower.signed,
            )
            fits.append(Fit(size, nodes, surrogate, float(np.abs(surrogate(xi) - truth).max())))
    return fits
