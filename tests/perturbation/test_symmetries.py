"""The perturbation round an axis, between periodic ends and beside a mirror."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from stabcol.config import load_config
from stabcol.core.errors import InputError
from stabcol.families.kinds import Kind
from stabcol.flow.compiler import assemble_matrix, assemble_vector, compile_form
from stabcol.job.problem import potential_at_vertices
from stabcol.parallel.linalg import local_rows
from stabcol.perturbation.operators import Perturbation, curl, elementwise_form
from stabcol.studies.collocate.randomness import covariance, random_field
from tests.families.lattices import Steady, lattice
from tests.support import dense, rectangle

ALONG, ACROSS = np.linspace(0, 2, 7), np.linspace(0, 1, 5)


def config(**perturbation):
    return load_config({"mesh": rectangle(), "viscosity": 1, "perturbation": perturbation})


@pytest.fixture(scope="module", params=["axis", "mirror"])
def steady(request):
    coordinates = "axisymmetric" if request.param == "axis" else "cartesian"
    sides = {"left": {"periodic": "right"}, "bottom": request.param, "top": "no-slip"}
    mesh = lattice(ALONG, ACROSS)
    return Steady(mesh, 0.1, coordinates=coordinates, boundaries=sides, body_force=[0.3, 0])


def sample(steady):
    field = random_field(config(modes=8), steady.problem)
    return field.potential(np.random.default_rng(0).standard_normal(8))


@pytest.mark.parametrize("kernel", ["gaussian", "exponential"])
def test_the_field_repeats_and_vanishes_in_the_middle(steady, kernel):
    settings, (x, y) = (
        config(covariance=kernel, variance_fraction=0.8),
        steady.problem.mesh.vertices.T,
    )
    field = random_field(settings, steady.problem)
    assert not field.shapes[:, y == 0].any()
    ends = [field.shapes[:, x == end][:, y[x == end].argsort()] for end in (0, 2)]
    np.testing.assert_allclose(*ends, atol=1e-12)
    assert field.error < 1e-2
    # No place along the channel is special, so the variance is the same at each.
    variances = np.diag(covariance(settings, steady.problem)(np.eye(len(x))))
    assert np.ptp(variances[y == 1]) < 0.02 * variances.max()
    masses = steady.problem.mesh.vertex_volumes
    held = (field.shapes**2).sum(axis=0) @ masses / (variances @ masses)
    assert held == pytest.approx(field.variance_fraction, rel=0.02)


def test_delta_has_no_divergence_and_n_is_the_elementwise_form(steady):
    spaces, potential = steady.flow.spaces, sample(steady)
    phi = fem.Function(spaces.potential)
    phi.x.array[:] = potential[spaces.vertices].ravel()
    delta, test = curl(spaces.coordinates, phi), ufl.TestFunction(spaces.component)
    weak = assemble_vector(
        compile_form(spaces.coordinates.integral(ufl.dot(delta, ufl.grad(test))))
    )
    masters = steady.problem.conditions.symmetries.masters[spaces.owned_nodes]
    below_the_wall = spaces.mesh.points[:, 1] < 1
    assert np.abs(np.bincount(masters, weak, len(masters))[below_the_wall]).max() < 1e-13
    assert np.abs(weak).max() > 1e-2

    form = elementwise_form(spaces.coordinates, delta, ufl.TrialFunction(spaces.component), test)
    defined = local_rows(assemble_matrix(compile_form(form)))
    used = local_rows(Perturbation(steady.flow).matrix(potential).matrix)
    assert abs(defined - used).max() < 1e-13 * abs(used).max()


@pytest.mark.parametrize("kind", ["skew", "jacobian"])
@pytest.mark.parametrize("k", [0, 1])
def test_n_and_its_gradient_on_a_family(steady, kind, k):
    perturbation, potential = Perturbation(steady.flow, kind), sample(steady)
    with steady.families.open(Kind(k, steady.families.parities[-1])) as family:
        n = dense(perturbation.matrix(potential, family))
        left, right = np.random.default_rng(1).standard_normal((2, len(n), 2)) @ [1, 1j]
        gradient = perturbation.gradient(left, right, family)
    assert np.sum(gradient * potential) == pytest.approx(left @ n @ right)
    assert (np.abs(n + n.T).max() < 1e-14 * np.abs(n).max()) == (kind == "skew")


@pytest.mark.parametrize(("text", "phrase"), [("x*y", "both periodic ends"), ("1 + y", "be 0 ")])
def test_a_potential_that_breaks_a_symmetry_is_refused(steady, text, phrase):
    with pytest.raises(InputError, match=phrase):
        potential_at_vertices("potential", [text], config(), steady.problem)
