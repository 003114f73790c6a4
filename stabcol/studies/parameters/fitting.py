"""From the parameters' nodes and the central field's surrogates to joint ones, and their error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stabcol.config.collocation import CollocationConfig
from stabcol.core.arrays import Array
from stabcol.eigen.perturbed import Solution
from stabcol.job.case import Case
from stabcol.parallel.groups import on_root
from stabcol.studies.collocate.fitting import Fit
from stabcol.studies.parameters.box import most_nodes
from stabcol.studies.parameters.nodes import PointSolves
from stabcol.surrogate.distribution import draw, stream, variance
from stabcol.surrogate.eigenvalue import rightmost_of
from stabcol.surrogate.grid import Key, SparseGrid, new_nodes, next_indices
from stabcol.surrogate.parameters import coordinates, joint_polynomial
from stabcol.surrogate.polynomial import Polynomial

_TOP_LEVEL = 5  # 33 nodes along one range. If they are too few, λ is not smooth there.
_HIDDEN = 0.05  # of a parameter's slope: how much it may interact, though it is straight itself


@dataclass(frozen=True)
class Fitter:
    """Fits Λ(ξ, p) for each σ, as in docs/parameters.md. Collective on the team."""

    case: Case
    settings: CollocationConfig
    solves: PointSolves
    central: Sequence[Fit]  # for each σ, at the central values

    def fit(self, grid: SparseGrid, corners: Array) -> list[Fit]:
        """The grid grows until every σ's surrogate passes, or more nodes would not help.

        The `corners` are solved already, and may show that checking the first grid is a waste.
        """
        case, most = self.case, most_nodes(self.settings, grid.variables)
        checks, is_fresh = "check", True
        if all(len(index) < 2 for index in grid.indices) and grid.variables > 1:
            entries, truths = self._entries(grid.coordinates()), self._entries(corners)
            if on_root(case.team.comm, lambda: self._interact(grid, entries, corners, truths)):
                grid.add(on_root(case.team.comm, lambda: _next(grid, entries, most - len(grid))))
        while True:
            fits, fails = self._fit_once(grid, checks)
            choose = partial(_next, grid, self._entries(grid.coordinates()), most - len(grid))
            if fails and (indices := on_root(case.team.comm, choose)):
                error = max(one.error for one in fits)
                case.say(f"{len(grid):,} parameter nodes leave an error of {error:.1e}")
                grid.add(indices)
                is_fresh = False
            elif is_fresh:
                return fits
            else:  # The points that ended the refinement would flatter it.
                checks, is_fresh = f"check {len(grid)}", True

    def _entries(self, xs: Array) -> Array:
        return np.array([node.entries for node in self.solves.at_nodes(xs)])

    def _interact(self, grid: SparseGrid, entries: Array, corners: Array, truths: Array) -> bool:
        """Serial. Whether a sum of each parameter's own effect misses the corners by too much."""
        additive, solves = Polynomial.interpolating(grid, entries), self.solves
        trial = coordinates(solves.ranges, draw(stream(0, "spread"), 2000, grid.variables))
        samples, predicted, true = (
            rightmost_of(rows, solves.cluster_sizes, solves.signed)
            for rows in (additive(trial), additive(corners), truths)
        )
        allowed = self.settings.surrogate_tolerance * samples.real.std() + 10 * solves.tolerance
        # At a corner, all pairs add up, each nine times as large as at one deviation.
        return bool(np.abs(predicted - true).max() > 3 * grid.variables * allowed)

    def _fit_once(self, grid: SparseGrid, checks: str) -> tuple[list[Fit], bool]:
        """Also whether more nodes are called for. `checks` names the points that measure that."""
        settings, solves, modes = self.settings, self.solves, self.solves.modes
        nodes, count = solves.at_nodes(grid.coordinates()), modes + grid.variables
        entries, slopes = np.array([n.entries for n in nodes]), np.array([n.slopes for n in nodes])
        points = _spread_out(settings, checks, modes, grid.variables)
        xi, xs = points[:, :modes], coordinates(solves.ranges, points[:, modes:])
        sigmas = np.array([one.size.sigma for one in self.central])
        with self.case.progress.stage("checks"):
            labels = [f"{checks}: {i}" for i in range(len(xs))]
            truths = solves.at(labels, xs, [np.outer(sigmas, row) for row in xi], "checks")
        trial, fits, fails = draw(stream(settings.seed, "spread"), 2000, count), [], False
        rightmost = partial(rightmost_of, sizes=solves.cluster_sizes, signed=solves.signed)
        for s, one in enumerate(self.central):
            own, norm = one.surrogate.polynomial, one.size.sigma * np.sqrt(variance())
            polynomial = joint_polynomial(own, grid, entries, slopes, norm)
            surrogate = replace(one.surrogate, polynomial=polynomial, ranges=solves.ranges)
            predicted = surrogate.extended(points)
            error = np.abs(predicted - rightmost(np.array([n.perturbed[s] for n in truths]))).max()
            # What the surrogate would give if each check were a node.
            best = [
                n.entries - entries[0] + t @ (n.slopes - slopes[0])
                for n, t in zip(truths, one.size.sigma * xi, strict=True)
            ]
            curable = np.abs(predicted - rightmost(best + (own(xi) if modes else entries[0]))).max()
            # So few samples may overstate the spread by a few per cent.
            spread = 0.95 * surrogate.extended(trial).real.std()
            allowed = settings.surrogate_tolerance * spread + 10 * solves.tolerance
            fails |= bool(error > allowed and curable > allowed / 2)
            further = [Solution(node.entries, node.error, node.method) for node in nodes[1:]]
            fits.append(Fit(one.size, [*one.nodes, *further], surrogate, float(error)))
        return fits, self.case.team.comm.bcast(fails)  # Groups must decide alike.


def _spread_out(settings: CollocationConfig, name: str, modes: int, count: int) -> Array:
    """A Latin hypercube in the parameters, so that few points reach both sides of each range."""
    generator, checks = stream(settings.seed, name), settings.checks
    strata = np.sort(draw(generator, 200 * checks, count), axis=0).reshape(checks, 200, count)
    chosen = np.take_along_axis(strata, generator.integers(200, size=(checks, 1, count)), 1)[:, 0]
    return np.c_[draw(generator, checks, modes), generator.permuted(chosen, axis=0)]


def _next(grid: SparseGrid, entries: Array, room: int) -> list[Key]:
    """Two parameters are taken to interact as much as each bends the branches by itself."""
    rows = [[grid.numbers[((v, p),)] for v in range(grid.variables)] for p in (1, 2)]
    low, high = entries[rows] - entries[0]
    bends = np.linalg.norm(low + high, axis=1) + _HIDDEN * np.linalg.norm(high - low, axis=1)
    curvature = np.sqrt(np.outer(bends, bends)) / 9
    wanted = max(len(grid) // 2, 4 * grid.variables - 1)
    indices = next_indices(grid, entries, curvature, nodes=wanted, top_level=_TOP_LEVEL)
    return indices[: np.searchsorted(np.cumsum([*map(new_nodes, indices)]), room, "right")]
