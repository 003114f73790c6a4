from mpi4py import MPI

import numpy as np
import pytest

from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.families.family import Families
from stabcol.flow.steady import steady_state
from stabcol.job.problem import build_problem
from stabcol.job.variation import Variation
from stabcol.parallel.linalg import destroying
from tests.support import rectangle, walls


@pytest.fixture
def variation():
    """A channel whose flow is u = U y/H + G Re y (H − y)/2."""
    config = load_config(
        {
            "parameters": {"U": 1, "G": 1, "H": 1, "Re": 2},
            "mesh": rectangle(nx=3, ny=3, height="H"),
            "boundaries": walls(left="outflow", right="outflow", top={"velocity": ["U", 0]}),
            "body_force": ["G", 0],
            "viscosity": "1/Re",
        }
    )
    problem = build_problem(config)
    flow = problem.flow(MPI.COMM_SELF)
    with destroying(varied := Variation(config, problem, Families(flow)), flow):
        yield varied


def test_each_variant_has_its_exact_flow_and_builds_only_what_changed(variation):
    rng, central, start = np.random.default_rng(0), variation.central, None
    for names in ("Re", "U G", "H", "U G H Re", "G", ""):
        values = {name: rng.uniform(0.8, 1.2) for name in names.split()}
        variant = variation.at(values)
        flow, (viscosity,), v = variant.flow, variant.config.viscosity, variant.config.values
        assert (flow.mass is central.flow.mass) == ("H" not in names)
        state = steady_state(flow, viscosity, start=start, factors=variation.factors)
        start, y = (viscosity, state.velocity), variant.problem.mesh.points[:, 1]
        exact = v["U"] * y / v["H"] + v["G"] * v["Re"] * y * (v["H"] - y) / 2
        np.testing.assert_allclose(flow.spaces.field(state.velocity).T, [exact, 0 * y], atol=1e-11)


def test_a_shape_that_the_mesh_cannot_take_is_refused(variation):
    with pytest.raises(InputError, match="height = -1"):
        variation.at({"H": -1})
    assert variation.at({}).flow is variation.central.flow
