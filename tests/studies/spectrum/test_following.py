"""Following a mode in the wavenumber, against dense eigenvalues."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from stabcol.eigen.pencil import Pencil
from stabcol.families.kinds import Kind
from stabcol.flow.scales import flow_scales
from stabcol.parallel.linalg import destroying
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.following import Follower, Mode, Sample
from tests.families.lattices import Steady, lattice
from tests.support import dense_system, walls

TICKS = np.linspace(0, 1, 5)


@pytest.fixture(scope="module")
def flow():
    return Steady(lattice(TICKS, TICKS), 1 / 100, boundaries=walls(top={"velocity": [1, 0]}))


@pytest.fixture
def follower(flow):
    scales = flow_scales(flow.flow, flow.velocity, flow.viscosity)
    base = BaseFlow(flow.viscosity, flow.velocity, {}, 0, scales)
    with destroying(follower := Follower(flow.families, base)):
        yield follower


def first_mode(follower, k, *, oscillating):
    with follower.open(Kind(k)) as (family, pencil):
        system, basis = dense_system(pencil)
        values, vectors = np.linalg.eig(system)
        allowed = values.imag > 0 if oscillating else values.imag == 0
        first = np.where(allowed, values.real, -np.inf).argmax()
        return Mode(complex(values[first]), Kind(k), family.spaces.field(vectors[:, first] @ basis))


@pytest.mark.parametrize("oscillating", [False, True])
def test_near_wavenumbers_share_one_factorisation(flow, follower, monkeypatch, oscillating):
    mode = first_mode(follower, 4, oscillating=oscillating)
    shifts, factorised = [], Pencil.factorised

    def counted(pencil, shift, **options):
        shifts.append(shift)
        return factorised(pencil, shift, **options)

    monkeypatch.setattr(Pencil, "factorised", counted)
    for k in (4.05, 3.95, 4.1):
        value = follower.like(mode.at(k, mode.value)).value
        exact = flow.eigenvalues(Kind(k))
        assert value == pytest.approx(exact[np.abs(exact - mode.value).argmin()], abs=1e-9)
        assert bool(value.imag) == oscillating
    assert len(shifts) == 1


def test_a_peak_is_found_though_the_samples_only_fall(flow, follower):
    def growth(k):
        return flow.eigenvalues(Kind(k))[0].real

    best = minimize_scalar(lambda k: -growth(k), bounds=(1, 4), options={"xatol": 1e-3})
    k = 1.2 * best.x
    mode = first_mode(follower, k, oscillating=bool(flow.eigenvalues(Kind(k))[0].imag))
    below, above = Sample(best.x / 2, mode.value.real + 1e-6), Sample(2 * k, growth(2 * k))
    top = follower.peak(mode, below, above)
    assert top.kind.wavenumber == pytest.approx(best.x, rel=3e-3)
    assert top.value.real == pytest.approx(-best.fun, abs=1e-5)
    assert follower.peak(mode, Sample(1.1 * best.x, growth(1.1 * best.x)), above) is mode
