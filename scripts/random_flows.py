"""The search against dense eigenvalues on seeded random flows: python -m scripts.random_flows [N]

Each flow is a given velocity on a tiny mesh. It is searched with no hint. Two in three are searched
again in other units and, if they have a spanwise wave, from a frame that moves along the span. The
exit status is 1 if any verdict, eigenvalue or bound is wrong.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import stabcol  # noqa: F401  # isort: skip  It limits BLAS to one thread, which must precede NumPy.
from tests.support import dense_system, rectangle, walls  # isort: skip  It starts MPI first.

from mpi4py import MPI

import numpy as np

from stabcol.config import load_config
from stabcol.core.arrays import Array
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.bounds import spectral_bounds
from stabcol.eigen.search.rightmost import rightmost
from stabcol.families.family import Families
from stabcol.families.kinds import Kind
from stabcol.flow.scales import flow_scales
from stabcol.job.problem import build_problem, problem_on
from stabcol.mesh.data import Mesh
from stabcol.parallel.linalg import combine, destroying

KINDS = ("small fast eddy", "carried layer", "stretched cells", "swirl")
_CELLS = 7, 6


@dataclass(frozen=True)
class RandomFlow:
    """In a box of unit height."""

    kind: str
    mesh: Mesh
    boundaries: dict[str, object]
    velocity: Array  # (node, component)
    viscosity: float
    wavenumber: float


@cache
def _unit_square(recombine: int) -> Mesh:
    mesh = rectangle(nx=_CELLS[0], ny=_CELLS[1], recombine=recombine)
    return build_problem(load_config({"viscosity": 1, "mesh": mesh, "boundaries": walls()})).mesh


def _graded(fractions: Array, cells: int, centre: float, finest: float) -> Array:
    """Moves grid lines on [0, 1] towards the centre, where cells are about `finest` wide."""
    lines = np.linspace(0, 1, cells + 1)
    ends = np.arcsinh(np.array([-centre, 1 - centre]) / finest)
    return np.interp(fractions, lines, centre + finest * np.sinh(np.interp(lines, [0, 1], ends)))


def random_flow(seed: int) -> RandomFlow:
    generator, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def spread(low: float, high: float) -> float:
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    square, (a, b) = _unit_square(seed // 4 % 2), generator.uniform(0.3, 0.7, 2)
    width, size = spread(1, 1000 if kind == "stretched cells" else 8), spread(0.003, 0.15)
    finest = size / width if kind == "small fast eddy" else 10
    x = width * _graded(square.points[:, 0], _CELLS[0], a, finest)
    y = _graded(square.points[:, 1], _CELLS[1], b, size)
    dx, dy, reynolds = (x - a * width) / size, (y - b) / size, spread(2, 300)
    wavenumber, channel = spread(0.3, 1 / size) * (seed // 8 % 2), walls(left={"periodic": "right"})
    del channel["right"]
    if kind == "small fast eddy":  # It is carried by a slow shear flow that dissipates more.
        eddy = spread(1, 10) * np.exp(-(dx**2 + dy**2) / 2)
        parts, boundaries = [5 * y * (1 - y) - 0.6 * dy * eddy, dx * eddy], walls(right="outflow")
        reynolds /= 4
    elif kind == "carried layer":
        parts, boundaries = [spread(1, 100) + np.tanh(dy), 0 * y], channel
    elif kind == "stretched cells":
        parts, boundaries = [1 / np.cosh(dy) ** 2 + generator.uniform(-1, 1), 0 * y], channel
    else:
        spin = spread(0.1, 30) + 1 / (1 + np.exp(np.minimum(dy, 50)))
        y, wavenumber = y + 0.5, float(generator.integers(0, 4))
        parts, boundaries = (
            [generator.uniform(0, 2) * (y - 0.5) * (1.5 - y), 0 * y, y * spin],
            channel,
        )
    mesh = replace(square, points=np.c_[x, y])
    return RandomFlow(kind, mesh, boundaries, np.transpose(parts), size / reynolds, wavenumber)


@contextmanager
def linearised(given: RandomFlow, length: float = 1, time: float = 1) -> Iterator[Pencil]:
    """With all lengths and times multiplied by these."""
    is_round, viscosity = given.kind == "swirl", given.viscosity * length**2 / time
    settings = {"viscosity": viscosity, "mesh": rectangle(), "boundaries": given.boundaries}
    config = load_config(settings | ({"coordinates": "axisymmetric"} if is_round else {}))
    problem = problem_on(replace(given.mesh, points=given.mesh.points * length), config)
    flow = problem.flow(MPI.COMM_SELF)
    velocity, families = flow.spaces.vector(given.velocity * length / time), Families(flow)
    with (
        destroying(flow),
        families.open(Kind(given.wavenumber / (1 if is_round else length))) as family,
        family.pencil(velocity, viscosity, flow_scales(flow, velocity, viscosity).rate) as pencil,
    ):
        yield pencil


def _searched(pencil: Pencil, count: int, truth: Array) -> tuple[str, list[str]]:
    """The verdict, and what is wrong with the search, given all eigenvalues."""
    found, bounds = rightmost(pencil, count, repeated=False), spectral_bounds(pencil)
    first, best = found.values[0], truth[truth.real.argmax()]
    verdict = "unstable" if first.real > 0 else "stable" if found.is_cleared else "undecided"
    tolerance = 1e-6 * (abs(best) + pencil.rate)
    faults = {
        "stable with a growing mode": verdict == "stable" and best.real > 0,
        "unstable with none": verdict == "unstable" and best.real < 0,
        "proven first, but not": found.proven[0] and abs(first.real - best.real) > tolerance,
        "above the frequency bound": np.abs(truth.imag).max() > bounds.frequency,
        "right of the growth bound": best.real > bounds.growth,
    }
    return verdict, [fault for fault, holds in faults.items() if holds]


def check(seed: int) -> tuple[str, list[str]]:
    """This flow's verdict in words, and its faults."""
    given, generator = random_flow(seed), np.random.default_rng([seed, 1])
    with linearised(given) as pencil:
        truth = np.linalg.eigvals(dense_system(pencil)[0])
        verdict, faults = _searched(pencil, 1 if seed % 5 else 10, truth)
        growing = truth[truth.real > 0]
        is_fast = len(growing) and np.abs(growing.imag).min() > 4 * pencil.rate
    words = verdict + ", only above 4 times the rate" * bool(is_fast)
    if seed % 3 == 2:
        return words, faults
    length, time = 10 ** generator.uniform(-6, 3), 10 ** generator.uniform(-6, 4)
    with linearised(given, length, time) as pencil:
        # A frame that moves at W along the span adds ikW to every eigenvalue, and nothing else.
        doppler = pencil.rate * 10 ** generator.uniform(0, 3) * bool(given.wavenumber)
        with destroying(carried := combine([pencil.mass], [-doppler])):
            moved = replace(pencil, imaginary=(*pencil.imaginary, carried)) if doppler else pencil
            other, more = _searched(moved, 1, truth / time + 1j * doppler)
    faults += more + [f"{other} in another frame and units"] * (other != verdict)
    return words, faults


def main(count: int) -> int:
    tally, wrong = Counter[tuple[str, str]](), 0
    for seed in range(count):
        verdict, faults = check(seed)
        tally[KINDS[seed % len(KINDS)], verdict] += 1
        if faults:
            wrong += 1
            print(f"seed {seed}, {verdict}: {'; '.join(faults)}", flush=True)
    for (kind, verdict), number in sorted(tally.items()):
        print(f"{number:4} {kind}: {verdict}")
    print(f"{wrong} of {count} flows had a fault")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 300))
