"""From one round's errors to the next round's mesh. Serial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from stabcol.config import Config
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.flow.spaces import count_unknowns
from stabcol.job.assignment import with_inner_walls
from stabcol.job.findings import Findings
from stabcol.job.problem import Problem, build_problem, posed_on
from stabcol.mesh.bisection import bisected
from stabcol.mesh.data import Mesh
from stabcol.mesh.domain import Cells, Domain, Geometry
from stabcol.mesh.listing import Options
from stabcol.mesh.remeshing import Outline, remeshed
from stabcol.mesh.sizing import Sizing, at_vertices, cell_sizes, curvature_sizes, volumes_of
from stabcol.mesh.transfer import locate
from stabcol.studies.adapt.state import Goal, State

_AIM = 0.7  # of the tolerance
_GROWTH = 2.0  # the most that the unknowns grow in a round
_CHANGE = 1.15  # and the least, so that two rounds are independent
_COARSER = 2.0  # the most that a cell's size grows in a round
_RESOLVED = 1e-3  # the steady flow's error, over its top speed, up to which a cell may grow
_ARC = {2: 1000, 3: 150}  # see `_turn`
_OWN = ("cell_type", "points", "cells", "curved", "boundaries", "inner")
_TRIES = 8


@dataclass(frozen=True)
class Mesher:
    """Makes meshes of the config's domain. Its methods raise InputError where they cannot."""

    config: Config
    given: Problem
    goal: Goal
    coarsest: float  # a cell's largest size, over the given mesh's there

    @cached_property
    def domain(self) -> Domain:
        settings, problem, geometry = self.config.mesh, self.given, None
        if settings.refine:  # Splitting hides which facets are the .geo file's.
            unsplit = settings.model_copy(update={"refine": 0})
            problem = build_problem(self.config.model_copy(update={"mesh": unsplit}))
        mesh, found = problem.mesh, problem.conditions.symmetries
        if settings.file and settings.file.suffix.lower() == ".geo":
            options = Options.of(settings)
            geometry = Geometry.of(settings.file, settings.parameters, options, mesh.dimension)
        ends = [(shift, one) for shift, (one, _) in zip(found.periods, found.ends, strict=True)]
        return Domain.of(mesh, geometry, ends)

    @cached_property
    def outline(self) -> Outline | None:
        """None where the cells are bisected instead."""
        is_plain = self.domain.mesh.dimension == 2 and not self.domain.has_seams
        return Outline(self.domain) if is_plain else None

    def mesh(self, cells: Cells) -> Mesh:
        """As it is solved: cut along inner walls, with the given mesh's coordinates and fields."""
        new = with_inner_walls(self.domain.labelled(cells), self.given.chosen)[0]
        own = {name: getattr(new, name) for name in _OWN}
        # With no offsets, its straight facets stand for no curved wall.
        return replace(self.given.mesh, **own, offsets=np.zeros_like(new.points))

    def after(
        self, last: Mesh, states: Sequence[State], most: int, *, is_given: bool
    ) -> Cells | None:
        """The next mesh; None if one that is finer by enough would have over `most` unknowns."""
        now, d = count_unknowns(last), last.dimension
        fewest = now / 4 if is_given else _CHANGE * now
        if fewest > most:
            return None
        sizing = self._sizing(last, states)
        per_cell = now / sizing.cells(at_vertices(last, cell_sizes(last)))
        ceiling = min(_GROWTH * now, 0.95 * most)
        sizes = sizing.choose(_AIM, min(fewest, ceiling) / per_cell, ceiling / per_cell)
        # A forecast of the number of cells may be off, most of all for bisection.
        scale, too_small, too_large, best = 1.0, 0.0, np.inf, None
        for _ in range(_TRIES):
            cells = self.cells(last, scale * sizes)
            unknowns = count_unknowns(mesh := self.mesh(cells))
            is_new = mesh.cells.shape != last.cells.shape and (is_given or unknowns > 1.05 * now)
            best = (cells, mesh) if is_new and unknowns <= most else best
            if unknowns > min(most, 1.5 * ceiling):
                too_small, scale = scale, scale * (unknowns / (0.97 * ceiling)) ** (1 / d)
            elif not is_new:
                too_large, scale = scale, scale * (unknowns / (_CHANGE**2 * now)) ** (1 / d)
            else:
                break
            if too_small and too_large < np.inf:
                scale = np.sqrt(too_small * too_large)
        if best:
            config = self.given.pinned(self.config)
            posed_on(best[1], config, self.given.chosen, Findings(), Findings())
            return best[0]
        if too_small:
            return None
        raise InputError(f"{_TRIES} tries gave no finer one.")

    def cells(self, last: Mesh, sizes: Array) -> Cells:
        """With these sizes at the vertices of `last`."""
        if self.outline:
            return remeshed(self.outline, last, sizes)
        tree = KDTree(last.points[last.cell_vertices].mean(axis=1))
        volumes = volumes_of(sizes[last.cell_vertices].mean(axis=1), last.dimension)
        return bisected(self.domain, lambda points: volumes[tree.query(points)[1]])

    def _sizing(self, last: Mesh, states: Sequence[State]) -> Sizing:
        own, given = cell_sizes(last), self.given.mesh
        errors = [row for state in states for row in self.goal.cell_errors(state)]
        # Only where the steady flow is well resolved: a mode that no search has seen lives on it.
        worst = np.max([np.broadcast_to(state.flow_errors, own.shape) for state in states], axis=0)
        factors = np.cbrt(_RESOLVED / worst.clip(1e-100)).clip(1, _COARSER)
        if not all(state.tracked for state in states):  # Nothing tells where, so refine everywhere.
            factors[:] = _GROWTH ** (-1 / last.dimension)
        centres = last.points[last.cell_vertices].mean(axis=1)
        first = cell_sizes(given)[locate(given, centres)[0]]
        first = np.minimum(self.coarsest * first, np.maximum(first, given.width / 2))
        largest = at_vertices(last, np.minimum(factors * own, first))
        largest = np.minimum(largest, curvature_sizes(last, self._turn(states)).clip(largest / 4))
        singular = np.zeros(0, dtype=np.int64)
        if outline := self.outline:
            tree, vertices = KDTree(last.vertices), self.domain.mesh.vertices
            singular, ends = tree.query(vertices[outline.is_sharp])[1], vertices[outline.is_end]
            gaps = KDTree(ends).query(ends, [2])[0][:, 0]  # Every mesh has these vertices.
            np.minimum.at(largest, tree.query(ends)[1], 1.5 * gaps.clip(1e-9 * last.extent))
        return Sizing(last, np.array(errors or [0 * own]), largest, singular)

    def _turn(self, states: Sequence[State]) -> float:
        """The angle that a facet may span.

        A quadratic facet of angle θ misses a circle by θ⁴/1000 of its radius on average, and a
        sphere by θ⁴/150. The split mesh shares that error, and so cannot show it. If λ moves by
        that share of the flow's rate, it takes a thirtieth of the tolerance.
        """
        least = min(self.goal.tolerance(state) / state.rate for state in states)
        return float(min(0.6, (_ARC[self.given.mesh.dimension] * least / 30) ** (1 / 4)))
