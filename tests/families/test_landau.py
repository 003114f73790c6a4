"""The expansion on a 2D mesh with waves, against the same flow with its third direction meshed."""

import numpy as np
import pytest
from ufl import inner, sqrt

from stabcol.families.kinds import Kind
from stabcol.families.landau import DegenerateError, Expansion
from stabcol.flow.interaction import Interaction, Wave, is_quadratic
from stabcol.physics.statement import added, term
from stabcol.studies.mesh_error.matching import matching
from tests.families.lattices import Steady, distances, lattice
from tests.support import walls

TICKS, K, VISCOSITY = np.linspace(0, 1, 4), 3.0, 1 / 60


def cavity(*lid):
    return Steady(lattice(TICKS, TICKS), VISCOSITY, boundaries=walls(top={"velocity": list(lid)}))


def expanded(steady, kind, guess, width=1e-6):
    """The formulas hold off the axis too, so any mode will do."""
    with (
        steady.families.open(kind) as family,
        family.pencil(steady.velocity, steady.viscosity, 1) as pencil,
    ):
        solver, mode = pencil.factorised(guess + 1e-4), pencil.random(1, 0)[0]
        for _ in range(8):
            mode = solver.solve(pencil.mass(mode / family.norm(mode)))
        with matching(pencil, guess, mode, None) as one:
            expansion = Expansion(steady.families, steady.velocity, steady.viscosity, 1, width)
            return expansion(family, pencil, one.value.imag, one.mode, one.adjoint, one.solver, 0)


@pytest.fixture(scope="module")
def travelling():
    steady = cavity("4*x*(1 - x)", 0)
    value = next(one for one in steady.eigenvalues(Kind(K)) if one.imag > 0.1)
    return steady, value, expanded(steady, Kind(K), value)


def test_a_travelling_wave_drives_a_spanwise_mean_flow(travelling):
    _, value, found = travelling
    with_third = expanded(cavity("4*x*(1 - x)", 0, 0), Kind(K), value)
    assert [found.cubic, found.standing] == pytest.approx([with_third.cubic, with_third.standing])


def test_a_standing_wave_is_the_mode_of_a_box_between_slip_walls(travelling):
    _, value, found = travelling
    ends = {"back": "slip", "front": "slip", "top": {"velocity": ["4*x*(1 - x)", 0, 0]}}
    box = lattice(TICKS, TICKS, np.linspace(0, np.pi / K, 7))
    whole = expanded(Steady(box, VISCOSITY, boundaries=walls(**ends)), Kind(), value)
    assert 2 * np.pi / K * whole.cubic == pytest.approx(found.standing, rel=0.03)
    assert found.standing != pytest.approx(3 * found.cubic, rel=0.1)


def test_a_harmonic_beside_an_eigenvalue_is_a_resonance(travelling, monkeypatch):
    steady, value, _ = travelling
    monkeypatch.setattr(Expansion, "_check_simple", lambda *_: None)
    gap = np.abs(steady.eigenvalues(Kind())).min()
    with pytest.raises(DegenerateError, match="resonance"):
        expanded(steady, Kind(K), value, width=3 * gap)


def test_with_a_steady_change_it_is_the_change_of_the_jacobian(travelling):
    steady, generator = travelling[0], np.random.default_rng(0)
    operators = steady.flow.operators.for_waves()
    change = generator.standard_normal(len(steady.velocity))
    mode = [1, 1j] @ generator.standard_normal((2, len(operators.spaces.labels)))
    before, after = (
        operators.jacobian_parts(wind, 1, K)[0](mode)
        for wind in (steady.velocity, steady.velocity + change)
    )
    interact = Interaction(operators, 1, has_waves=True)
    padded = np.insert(change.reshape(-1, 2), 2, 0, axis=1).ravel()
    force = interact(Wave(interact.phases * mode, K, 0), Wave(padded, 0, 0))
    assert force.vector / interact.phases == pytest.approx(after - before, abs=1e-10)


def test_a_drag_of_degree_two_is_not_quadratic(travelling):
    @term("wind")
    def drag(q, test, wind):
        return sqrt(1e-30 + inner(wind.velocity, wind.velocity)) * inner(q.velocity, test.velocity)

    steady = travelling[0]
    assert is_quadratic(steady.flow.operators, steady.velocity)
    with added(drag):
        flow = steady.problem.flow(steady.flow.comm)
    assert not is_quadratic(flow.operators, steady.velocity)


def test_an_azimuthal_wave_in_a_swirling_flow_is_the_mode_of_a_plane_annulus():
    def bend(points):
        radius, angle = points[..., 0], points[..., 1]
        return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)

    radii, length = np.linspace(1, 2, 5), 0.05
    sides = {"bottom": {"velocity": [0, 0, 1]}, "top": "no-slip", "left": {"periodic": "right"}}
    strip = lattice(np.linspace(0, length, 3), radii)
    round_ = Steady(strip, 0.02, coordinates="axisymmetric", boundaries=sides)
    ring = lattice(radii, np.linspace(0, 2 * np.pi, 25), bend=bend, closed=True)
    plane = Steady(ring, 0.02, boundaries={"left": {"velocity": ["-y", "x"]}, "right": "no-slip"})
    # Some are waves of the axial velocity alone, which the plane flow lacks.
    values = round_.eigenvalues(Kind(1))
    value = values[distances(values[:4], plane.eigenvalues(Kind())).argmin()]
    found, whole = expanded(round_, Kind(1), value), expanded(plane, Kind(), value.conjugate())
    assert found.cubic * length / (2 * np.pi) == pytest.approx(whole.cubic.conjugate(), rel=0.02)
