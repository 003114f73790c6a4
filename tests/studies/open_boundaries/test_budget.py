"""The energy budget against integrals that share no code with it."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

from stabcol.job.run import start
from stabcol.studies.open_boundaries.budget import BoundaryTest
from stabcol.studies.spectrum.cases import base_flow
from stabcol.studies.spectrum.survey import Surveyor
from tests.flows import quick_meshes  # noqa: F401
from tests.support import QUICK, box, rectangle, walls

NU = 0.05
DUCT = {"left": {"pressure": 1}, "right": "outflow"}
PLANE = {"mesh": rectangle(nx=8, ny=6), "boundaries": walls(**DUCT)}
PIPE = PLANE | {"coordinates": "axisymmetric", "boundaries": walls(**DUCT, bottom="axis")}
SIDES = dict.fromkeys(("front", "back"), "no-slip")
CUBE = {"mesh": box(nx=3, ny=3, nz=3), "boundaries": walls(**DUCT) | SIDES}


def integrals(spaces, steady, mode, k):
    """Production, dissipation and the energy carried in, of a flow along x with no swirl."""

    def function(field):
        f = fem.Function(spaces.component)
        f.x.array[:] = field[spaces.nodes]
        return f

    size, is_round = spaces.dimension, spaces.mesh.axisymmetric
    r = ufl.SpatialCoordinate(spaces.domain)[1] if is_round else 1
    u = ufl.as_vector([function(own) for own in steady.T[:size]])
    across = ufl.dot(u, ufl.FacetNormal(spaces.domain))
    found = np.zeros(3)
    for part in (mode.real, mode.imag):  # The third component is i times the stored one.
        g = ufl.as_vector([function(own) for own in part.T])
        plane = ufl.as_vector([g[i] for i in range(size)])
        shear = ufl.inner(ufl.grad(g), ufl.grad(g))
        if is_round:
            shear += ((k * g[0]) ** 2 + (k * g[1] - g[2]) ** 2 + (g[1] - k * g[2]) ** 2) / r**2
        else:
            shear += k**2 * g**2
        production = -ufl.dot(plane, ufl.dot(ufl.grad(u), plane))
        production += ufl.div(r * u) / r * g**2 / 2 - is_round * u[1] / r * g[len(g) - 1] ** 2
        forms = production * r * ufl.dx, NU * shear * r * ufl.dx, -across * g**2 / 2 * r * ufl.ds
        found += [fem.assemble_scalar(fem.form(form)) for form in forms]
    return found


@pytest.mark.parametrize(("flow", "k"), [(PLANE, 0), (PLANE, 2), (PIPE, 1), (CUBE, 0)])
def test_each_term_is_its_integral_and_they_add_up_to_the_growth_rate(tmp_path, flow, k):
    config = {"output": tmp_path, **QUICK, **flow, "viscosity": NU}
    config["spectrum"] = {"count": 1, "wavenumbers": [k]}
    with start("spectrum", config, MPI.COMM_SELF) as job:
        (case,) = job.cases()
        base = base_flow(case, job.flow)
        budget, mode = BoundaryTest(case, job.problem, base, Surveyor.of(job))()
        exact = integrals(job.flow.spaces, base.fields["velocity"], mode.field, k)
    inlet, outlet = sorted(budget.boundaries, key=lambda one: one.name)
    assert (inlet.role, outlet.role) == ("inlet", "outlet")
    assert inlet.flow_in == pytest.approx(outlet.flow_out)
    assert inlet.energy_in > 0 > outlet.energy_out
    found = budget.production, budget.dissipation, inlet.energy_in + outlet.energy_out
    assert found == pytest.approx(exact, abs=2e-4 * budget.dissipation)
    assert exact @ [1, -1, 1] == pytest.approx(mode.value.real, abs=2e-4 * budget.dissipation)
