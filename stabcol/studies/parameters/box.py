"""The parameters' ranges, the grid that covers them, and what can be checked unsolved. Serial."""

from itertools import product

import numpy as np

from stabcol.config import Config
from stabcol.config.collocation import CollocationConfig
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.mesh.listing import Options
from stabcol.mesh.morphing import Morph
from stabcol.surrogate.distribution import BOUND
from stabcol.surrogate.grid import SparseGrid, count_nodes, total_level
from stabcol.surrogate.parameters import Range, values_at

_FEW = 2  # parameters. With more, refinement starts from the ends of their ranges alone.
_NODES_EACH = 65  # for each parameter, where refinement gives up
_ALL_CORNERS = 4  # parameters of the shape


def ranges_of(config: Config) -> tuple[Range, ...]:
    return tuple(Range(name, u.low, u.high, u.is_normal) for name, u in config.uncertain.items())


def place(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def ends(count: int) -> Array:
    """Both ends of each range, with the other parameters at their centres."""
    return np.kron(np.eye(count), [[-BOUND], [BOUND]]) + 0.0


def ends_to_search(slopes: Array, rivals_known: bool) -> Array:
    """The corners where these slopes lead furthest; unless all rivals are known, each end too."""
    corner = np.where(slopes >= -1e-6 * np.abs(slopes).max(), BOUND, -BOUND)
    corners = np.array([-corner, corner])
    return corners if rivals_known or len(slopes) == 1 else np.r_[corners, ends(len(slopes))]


def _first_level(settings: CollocationConfig, count: int) -> int:
    starts_low = settings.grid == "adaptive" or (settings.grid == "auto" and count > _FEW)
    level = 1 if starts_low and settings.level == 2 else settings.level
    if (nodes := count_nodes(count, level)) > limits.PARAMETER_NODES:
        raise InputError(
            f"collocation.level: level {level} with {count} uncertain parameters has {nodes:,} "
            f"nodes, each a steady flow; the limit is {limits.PARAMETER_NODES:,}. Lower the level, "
            "fix some parameters, or remove collocation.level and collocation.grid."
        )
    return level


def first_grid(settings: CollocationConfig, count: int) -> SparseGrid:
    return SparseGrid(count, total_level(count, _first_level(settings, count)))


def most_nodes(settings: CollocationConfig, count: int) -> int:
    first = count_nodes(count, _first_level(settings, count))
    grown = min(max(_NODES_EACH * count, 2 * first), limits.PARAMETER_NODES)
    return first if settings.grid == "full" else grown


def describe_cost(config: Config) -> str:
    """For each viscosity. A grid that is too large is refused."""
    settings, count = config.collocation, len(config.uncertain)
    first, most = count_nodes(count, _first_level(settings, count)), most_nodes(settings, count)
    nodes = f"{first:,} at first and at most {most:,}" if most > first else f"{first:,}"
    return (
        f"{nodes}, and {settings.checks} checks; each is a steady flow and an eigenvalue. "
        f"Then 2 to {3 + 2 * count * (count > 1)} searches of all families look for other modes"
    )


def refuse_bad_shapes(config: Config) -> None:
    """Move the mesh to the corners of the ranges, where a cell is likeliest to invert."""
    ranges = [one for one in ranges_of(config) if one.name in config.reach.mesh]
    if not ranges or not config.mesh.file:
        return
    morph = Morph(config.mesh.file, config.mesh.parameters, Options.of(config.mesh))
    points = ends(len(ranges))
    if 1 < len(ranges) <= _ALL_CORNERS:
        points = np.r_[points, list(product((-BOUND, BOUND), repeat=len(ranges)))]
    moves = [
        morph.at(config.at(values_at(ranges, x)).mesh.parameters) is not morph.central
        for x in points
    ]
    elsewhere = config.reach.viscosity | config.reach.conditions
    for n, one in enumerate(ranges):
        if one.name not in elsewhere and not any(moves[2 * n : 2 * n + 2]):
            raise InputError(
                f"parameters.{one.name}: it does not change the domain's shape, and all nodes "
                "share the central mesh's cells. Give it one value."
            )
