"""The steady flux U·n on each open boundary, and integrals weighted with it.

A boundary is open if it leaves some component of a disturbance free, and fluid may cross it.
Fields are whole, so every rank computes the same numbers. Only `damping` is collective.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stabcol.core.arrays import Array
from stabcol.flow.boundaries import Given, in_force
from stabcol.flow.spaces import Spaces
from stabcol.flow.surface import Surface, surface
from stabcol.job.problem import Problem
from stabcol.parallel.linalg import Operator, from_rows
from stabcol.records.energy import OpenBoundary

_STEEP = 0.5  # the least |U·n|/|U| of fluid that heads in, rather than grazes the boundary
_NOTICEABLE = 1e-4  # of all that leaves the domain


@dataclass(frozen=True, eq=False)
class Passage:
    """The part of one open boundary where fluid enters, or that where it leaves."""

    name: str
    rule: Surface
    weights: Array  # (facet, point): |U·n| ds on this part, and 0 on the rest

    def integral(self, left: Array, right: Array) -> float:
        """∫ |U·n| |left| |right|, for two vector fields."""
        sizes = [np.linalg.norm(self.rule.at_points(one), axis=2) for one in (left, right)]
        return float(np.sum(self.weights * sizes[0] * sizes[1]))


@dataclass(frozen=True)
class Opening:
    """One open boundary in one steady flow."""

    name: str
    role: str  # as in OpenBoundary
    inflow: Passage
    outflow: Passage
    backflow: float  # the flow rate that heads into an outlet, if it is noticeable
    turn: float  # 2π round an axis, where integrals are per radian, and else 1

    def share(self, values: Array) -> float:
        """The largest of these nodal values on the boundary, over the largest of all."""
        return float(values[self.inflow.rule.nodes].max() / values.max())

    def record(self, mode: Array, wavemaker: Array) -> OpenBoundary:
        """For a mode of unit norm, and its wavemaker at the nodes."""
        passages = self.inflow, self.outflow
        flows = [self.turn * float(one.weights.sum()) for one in passages]
        gain, loss = (one.integral(mode, mode) / 2 for one in passages)
        share = self.share(wavemaker)
        return OpenBoundary(self.name, self.role, flows[0], flows[1], gain, 0 - loss, share)


def openings(problem: Problem, velocity: Array) -> list[Opening]:
    """The open boundaries of a steady `velocity`, by name."""
    mesh, facets, conditions = problem.mesh, defaultdict(list), {}
    for part, condition in in_force(problem.parts):
        if condition == "outflow" or (isinstance(condition, Given) and not all(condition.held)):
            facets[part.name].append(part.facets)
            conditions[part.name] = condition
    if not facets:
        return []
    rules = {name: surface(mesh, np.concatenate(own)) for name, own in facets.items()}
    flux = {name: _flux(rule, velocity) for name, rule in rules.items()}
    leaving = np.maximum(_flux(surface(mesh, mesh.outer_facets), velocity), 0).sum()
    # If the open boundaries balance among themselves, no given velocity supplies the flow.
    is_only_supply = sum(own.sum() for own in flux.values()) < 0.01 * leaving
    turn, found = 2 * np.pi if mesh.axisymmetric else 1, []
    for name, rule in rules.items():
        inward, outward = np.maximum(-flux[name], 0), np.maximum(flux[name], 0)
        swept = np.linalg.norm(rule.at_points(velocity)[:, :, : mesh.dimension], axis=2)
        swept *= np.linalg.norm(rule.areas, axis=2)
        if (inward + outward).sum() <= 1e-9 * swept.sum():  # A wall with a free component.
            continue
        steep_in, steep_out = (one[one > _STEEP * swept].sum() for one in (inward, outward))
        is_given = conditions[name] != "outflow"
        if not np.isin(rule.nodes, problem.conditions.open_nodes).all(axis=1).any():
            role = "velocity"
        elif steep_in > max(2 * outward.sum(), inward.sum() / 2) and (is_given or is_only_supply):
            role = "inlet"
        else:
            role = "outlet" if steep_out > max(inward.sum(), outward.sum() / 2) else "side"
        is_exit = role == "outlet" or (role == "side" and not is_given)
        backflow = turn * float(steep_in) if is_exit and steep_in > _NOTICEABLE * leaving else 0.0
        passages = Passage(name, rule, inward), Passage(name, rule, outward)
        found.append(Opening(name, role, *passages, backflow, turn))
    return found


def _flux(rule: Surface, velocity: Array) -> Array:
    return np.vecdot(rule.at_points(velocity)[:, :, : rule.areas.shape[2]], rule.areas)


def damping(spaces: Spaces, passages: Iterable[Passage], strength: float) -> Operator:
    """A new operator, `strength` ∫ |U·n| γ·v over the passages. Collective."""
    count = len(spaces.mesh.points)
    matrix = sparse.csr_array((count, count))
    for one in passages:
        basis, nodes = one.rule.basis, one.rule.nodes
        blocks = strength * np.einsum("fp,fpi,fpj->fij", one.weights, basis, basis)
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
        matrix += sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), matrix.shape)
    own = spaces.owned_nodes
    in_rank_order = np.concatenate(spaces.comm.allgather(own))
    local = from_rows(spaces.comm, matrix[own][:, in_rank_order], len(own))
    return Operator(local, spaces.components)
