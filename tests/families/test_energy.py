"""The bound on growing wavenumbers, against dense algebra on the pencils at each wavenumber."""

from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from stabcol.core.errors import SolverError
from stabcol.families.energy import energy_bound
from stabcol.families.kinds import Kind
from tests.families.lattices import Steady, lattice
from tests.support import walls

TICKS = np.linspace(0, 1, 4)
ROUND = {"coordinates": "axisymmetric"}
FLOWS = {
    "lid": (1 / 300, {"boundaries": walls(top={"velocity": [1, 0]})}),
    "inflow by an open end": (
        1 / 30,
        {"boundaries": walls("slip", left="outflow", right={"velocity": [1, 0]})},
    ),
    "swirl": (
        1 / 200,
        ROUND | {"boundaries": walls(bottom="axis", left={"velocity": [0, 0, "y"]})},
    ),
}


@cache
def steady(name):
    viscosity, config = FLOWS[name]
    return Steady(lattice(TICKS, TICKS), viscosity, **config)


def pencils(flow):
    @contextmanager
    def pencil_at(k):
        with (
            flow.families.open(Kind(k)) as family,
            family.pencil(flow.velocity, flow.viscosity, 1) as pencil,
        ):
            yield pencil

    return pencil_at


def largest_gain(flow, k):
    """The right end of the numerical range, on all free velocities."""
    with pencils(flow)(k) as pencil:
        free = pencil.constraints.velocity.toarray()
        operator, mass = free @ pencil.apply(free).T, free @ pencil.mass(free).T
    return -scipy.linalg.eigvalsh(operator + operator.conj().T, 2 * mass)[0]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(list(FLOWS)), st.floats(-2, 0), st.floats(0.1, 50))
def test_it_is_the_first_wavenumber_at_which_nothing_gains_energy(name, edge, scale):
    flow, ks = steady(name), np.arange(2.0, 200).tolist()
    bound = energy_bound(pencils(flow), ks, 1 if name == "swirl" else scale, edge)
    assert largest_gain(flow, bound - 1) > edge > largest_gain(flow, bound)
    for k in (bound, 5 * bound):
        assert flow.eigenvalues(Kind(k))[0].real < edge


@pytest.mark.parametrize("name", FLOWS)
def test_too_few_candidates_are_no_bound(name):
    with pytest.raises(SolverError, match="no bound on the wavenumbers that can grow, up to 4"):
        energy_bound(pencils(steady(name)), [2.0, 3.0, 4.0], 1)


def test_at_rest_it_is_where_viscosity_damps_at_the_rate_asked():
    flow = Steady(lattice(TICKS, TICKS), 1, boundaries=walls())
    bound = energy_bound(pencils(flow), np.arange(1, 20, 0.05).tolist(), 1, edge=-100)
    assert bound == pytest.approx(np.sqrt(100 - 2 * np.pi**2), abs=0.06)
