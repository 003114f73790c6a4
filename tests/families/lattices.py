"""Structured meshes that are symmetric about each coordinate plane, and their families' spectra."""

from itertools import permutations, product

from mpi4py import MPI

import numpy as np

from stabcol.config import load_config
from stabcol.families.family import Families
from stabcol.flow.steady import steady_state
from stabcol.job.problem import problem_on
from stabcol.mesh.build import built
from stabcol.mesh.listing import Block, Group, Listing
from stabcol.mesh.reference import reference_cell
from tests.support import dense_system, rectangle

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
_SHAPES = {(2, False): "quadrilateral", (2, True): "triangle", (3, False): "hexahedron"}


def lattice(*ticks, simplices=False, bend=lambda points: points, closed=False):
    """With `closed`, `bend` lays the last direction's end on its start."""
    size, shape = len(ticks), [len(own) for own in ticks]
    cell = reference_cell(_SHAPES.get((size, simplices), "tetrahedron"))
    if simplices:
        paths = [np.eye(size, dtype=int)[list(order)] for order in permutations(range(size))]
        pieces = [np.vstack([0 * path[0], path.cumsum(axis=0)]) for path in paths]
    else:
        pieces = [cell.nodes[: cell.vertex_count].astype(int)]
    cells = []
    for start in product(*(range(n - 1) for n in shape)):
        below = np.array([own[i] < 0 for own, i in zip(ticks, start, strict=True)])
        cells += [start + np.where(below, 1 - piece, piece) for piece in pieces]
    places = np.array(cells)
    corners = np.stack([np.asarray(own)[places[..., d]] for d, own in enumerate(ticks)], axis=-1)
    wrapped = [*shape[:-1], shape[-1] - closed]
    labels = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), wrapped, mode="wrap")
    groups = []
    for axis, end in product(range(size - closed), (0, 1)):
        on = (places[:, cell.facet_vertices, axis] == end * (shape[axis] - 1)).all(axis=2)
        groups.append(
            Group(SIDES[axis][end], len(groups) + 1, [labels[:, cell.facet_vertices][on]])
        )
    positions = np.pad(bend(cell.straight(corners)), [(0, 0), (0, 0), (0, 3 - size)])
    points = np.zeros((labels.max() + 1, 3))
    points[labels] = positions[:, : cell.vertex_count]
    return built(Listing(points, [Block(cell.name, labels, positions)], groups))


def problem(mesh, **config):
    return problem_on(mesh, load_config({"mesh": rectangle(), "viscosity": 1, **config}))


class Steady:
    def __init__(self, mesh, viscosity, **config):
        self.problem = posed = problem(mesh, **config)
        self.flow = posed.flow(MPI.COMM_SELF)
        self.velocity, self.viscosity = steady_state(self.flow, viscosity).velocity, viscosity
        self.families = Families(self.flow)

    def eigenvalues(self, kind):
        """All of one family, rightmost first, by dense linear algebra."""
        with (
            self.families.open(kind) as family,
            family.pencil(self.velocity, self.viscosity, 1) as pencil,
        ):
            values = np.linalg.eigvals(dense_system(pencil)[0])
        return values[np.argsort(-values.real)]

    def nearest(self, kind, guess):
        """By inverse iteration."""
        with (
            self.families.open(kind) as family,
            family.pencil(self.velocity, self.viscosity, 1) as pencil,
        ):
            solver, mode = pencil.factorised(guess), pencil.random(1, 0)[0]
            for _ in range(15):
                last, mode = mode, solver.solve(pencil.mass(mode))
            solver.destroy()
        return guess - np.vdot(mode, last) / np.vdot(mode, mode)


def distances(values, among):
    return np.abs(np.asarray(values)[:, None] - among).min(axis=1)
