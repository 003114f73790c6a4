"""pyoomph and TransiFlow on our benchmarks, each told where to look. Needs no stabcol.

Run it with a Python that has both:  peers.py NAME [ARGUMENT]. It prints its result as JSON.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import newton


def _onset(growth: Callable[[float], float]) -> float:
    return float(newton(growth, 2000, x1=2400, tol=1e-2))


def pyoomph_square(cells: str) -> float:
    """The critical Ra of the square heated from below."""
    import pyoomph as oomph
    from pyoomph.equations.advection_diffusion import AdvectionDiffusionEquations
    from pyoomph.equations.navier_stokes import NavierStokesEquations, NoSlipBC
    from pyoomph.expressions import var, vector

    with oomph.Problem() as problem:
        rayleigh = problem.define_global_parameter(Ra=2000)
        problem += oomph.RectangularQuadMesh(N=int(cells))
        force = vector(0, rayleigh * (var("T") - 1 + var("coordinate_y")))
        flow = NavierStokesEquations(bulkforce=force).with_pressure_fixation()
        flow += AdvectionDiffusionEquations("T") + NoSlipBC() @ ["left", "right", "top", "bottom"]
        flow += oomph.DirichletBC(T=1) @ "bottom" + oomph.DirichletBC(T=0) @ "top"
        problem += flow @ "domain"
        problem.solve()

        def growth(value: float) -> float:
            rayleigh.value = value
            return problem.solve_eigenproblem(1, quiet=True)[0][0].real

        return _onset(growth)


def transiflow_square(cells: str) -> float:
    """The same, with SciPy's ARPACK on TransiFlow's matrices."""
    from scipy.sparse.linalg import eigs
    from transiflow import Interface

    parameters = {"Problem Type": "Rayleigh-Benard Perturbation", "Prandtl Number": 1}
    parameters |= {"Reynolds Number": 1, "Biot Number": 1e9, "Grid Stretching Factor": 1.0}

    def walls(conditions: Any, atom: Any) -> Any:
        for side in ("east", "west", "north", "south"):
            thermal = "heat_flux" if side in ("east", "west") else "temperature"
            getattr(conditions, f"{thermal}_{side}")(atom, 0)
            getattr(conditions, f"no_slip_{side}")(atom)
        return conditions.get_forcing()

    interface = Interface(parameters, int(cells), int(cells), boundary_conditions=walls)

    def growth(value: float) -> float:
        interface.set_parameter("Rayleigh Number", value)
        jacobian, mass = interface.jacobian(interface.vector()).tolil(), interface.mass_matrix()
        jacobian[2, 2] = 1  # Fixes the pressure's constant.
        return eigs(jacobian.tocsc(), 1, mass.tocsc(), sigma=0, tol=1e-8)[0][0].real

    return _onset(growth)


def pyoomph_confined(mesh_file: str) -> list[float]:
    """λ of the confined cylinder at 1/ν = 124, given the shift."""
    import pyoomph as oomph
    from pyoomph.equations.navier_stokes import NavierStokesEquations, NoSlipBC
    from pyoomph.expressions import var

    with oomph.Problem() as problem:
        reynolds = problem.define_global_parameter(Re=50)
        problem += oomph.GmshTemplate(mesh_file)
        inflow = oomph.DirichletBC(velocity_x=1 - var("coordinate_y") ** 2, velocity_y=0)
        flow = NavierStokesEquations(dynamic_viscosity=1 / reynolds)
        problem += (flow + inflow @ "inlet" + NoSlipBC() @ "walls") @ "fluid"
        problem.solve()
        reynolds.value = 124
        problem.solve()
        values = problem.solve_eigenproblem(1, shift=2.1j, quiet=True)[0]
        return [values[0].real, abs(values[0].imag)]


if __name__ == "__main__":
    runs: dict[str, Any] = {
        one.__name__: one for one in (pyoomph_square, transiflow_square, pyoomph_confined)
    }
    name, argument = sys.argv[1:]
    del sys.argv[1:]  # pyoomph reads the command line.
    print(f"RESULT {json.dumps(np.asarray(runs[name](argument)).tolist())}")
