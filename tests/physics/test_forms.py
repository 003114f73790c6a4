"""Taylor tests of the derived operators, in every coordinate system."""

from mpi4py import MPI

import numpy as np
import pytest
from ufl import dot, inner

from stabcol.families.family import Families
from stabcol.families.kinds import Kind
from stabcol.physics.statement import WIND, added, term
from tests.families.lattices import lattice, problem
from tests.support import dense, walls

TICKS = np.linspace(1, 2, 4)
BOX = walls() | {"front": "no-slip", "back": "no-slip"}
SYSTEMS = {
    "plane": (lattice(TICKS, TICKS), {"boundaries": walls()}),
    "axisymmetric": (lattice(TICKS, TICKS), {"boundaries": walls(), "coordinates": "axisymmetric"}),
    "3D": (lattice(*[TICKS[:3]] * 3, simplices=True), {"boundaries": BOX}),
}
CASES = [(name, k) for name in SYSTEMS for k in (0, 2)[: 1 if name == "3D" else 2]]


@term(WIND)
def cubic_drag(q, test, wind):
    return dot(wind.velocity, wind.velocity) * inner(q.velocity, test.velocity)


def flow_in(name):
    mesh, config = SYSTEMS[name]
    with added(cubic_drag):  # With convection alone, the second test would be exact.
        return problem(mesh, **config).flow(MPI.COMM_SELF)


def order(remainder):
    return np.log2(np.linalg.norm(remainder(1e-2)) / np.linalg.norm(remainder(5e-3)))


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_jacobian_is_the_derivative_of_the_residual(name):
    flow = flow_in(name)
    base, change = np.random.default_rng(0).standard_normal((2, len(flow.load)))
    start, slope = flow.momentum(base, 0.3), flow.jacobian(base, 0.3)(change)
    found = order(lambda h: flow.momentum(base + h * change, 0.3) - start - h * slope)
    assert found == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(("name", "k"), CASES)
def test_the_second_derivative_is_that_of_the_jacobian(name, k):
    flow, random = flow_in(name), np.random.default_rng(1)
    base, change = random.standard_normal((2, len(flow.load)))
    with Families(flow).open(Kind(k)) as family:
        left, right = random.standard_normal((2, len(family.spaces.labels), 2)) @ [1, 1j]

        def product(h):
            with family.pencil(base + h * change, 0.3, 1) as pencil:
                return left @ pencil.apply(right)

        slope = family.operators.second_derivative(base, 0.3, k, left, right) @ change
        assert order(lambda h: product(h) - product(0) - h * slope) == pytest.approx(2, abs=0.02)


def test_a_time_steps_blocks_are_the_residuals_terms():
    flow = problem(SYSTEMS["plane"][0], boundaries=walls()).flow(MPI.COMM_SELF)
    operators, u = flow.operators, np.random.default_rng(2).standard_normal(len(flow.load))
    parts = operators.linear(0.3), operators.transport(u, 0.3)
    assert [part.copies for part in parts] == [2, 2]
    np.testing.assert_allclose([part(u) for part in parts], operators.forces(u, 0.3), atol=1e-13)
    assert np.linalg.eigvalsh(dense(operators.dissipation(0.3))).min() > -1e-13
